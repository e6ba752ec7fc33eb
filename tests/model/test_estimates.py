"""Results behave in a notebook."""

import inspect

import numpy as np
import pytest

import qdds
from qdds import capacity, channels, entropy, model


def test_a_result_is_a_number():
    result = capacity.entanglement_assisted(channels.erasure(0.25))
    assert (f"{result:.3f}", round(result, 4), round(result)) in [("1.500", 1.5, n) for n in (1, 2)]
    assert f"{result}" == repr(result)
    assert 1.4 < result <= 1.6 and result == result.value and result != "1.5"
    assert result == pytest.approx(1.5) and np.isclose(result, 1.5)
    assert [2 - result, result / 2, 4**result, -result] == pytest.approx([0.5, 0.75, 8, -1.5])
    half = capacity.quantum(channels.erasure(0.25))
    assert max(half, result) is result and result - half == pytest.approx(1)
    assert np.array([half, result]) == pytest.approx([0.5, 1.5])
    assert len({result, result.value}) == 1


def test_a_value_within_its_error_of_zero_is_shown_as_zero():
    result = model.Bounds(-3e-13, -1e-12, 8e-12, None, "")
    assert repr(result).startswith("0 in [") and f"{result:.3f}" == "0.000"
    solved = model.minimize(model.expectation(np.diag([0, 1]), model.state(2)))
    assert solved.value != 0 and "value 0," in repr(solved)
    assert f"{model.Bounds(1e-18, 9e-19, 2e-18, None, ''):g}" == "1e-18"


def test_text_stays_text_in_html():
    page = model.Bounds(0.25, 0.125, 0.5, None, "<script>")._repr_html_()
    assert "0.125" in page and "&lt;script&gt;" in page and "<script>" not in page


@pytest.mark.parametrize("name", ["capacity", "channels", "entropy", "model", "plot", "protocols"])
def test_completion_lists_only_public_names(name):
    module = getattr(qdds, name)
    assert dir(module) == sorted(module.__all__)


@pytest.mark.parametrize("module", [capacity, entropy])
def test_no_argument_of_a_quantity_is_untyped(module):
    for name, function in inspect.getmembers(module, inspect.isfunction):
        for parameter in inspect.signature(function).parameters.values():
            assert "Any" not in (getattr(parameter.annotation, "__name__", ""),), name
