"""The compiled conjugate gradients of one entropy, against the factoring back ends and QICS."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import qdds
from benchmarks.qics_key_rate import qics_key_rate
from benchmarks.random_key_rates import arguments
from qdds.core.newton import choice, whitened
from qdds.qkd.operators import translate
from qdds.qkd.operators.forms import Setup
from qdds.qkd.operators.reduction import Reduced


@pytest.fixture
def systems(monkeypatch):
    """The whitened systems that solves have made."""
    made = []

    def watched(*given):
        made.append(whitened.WhitenedSystem(*given))
        return made[-1]

    monkeypatch.setattr(choice, "WhitenedSystem", watched)
    return made


def problem(seed, is_complex, room, growth=1):
    kraus, projectors, rows = arguments(10 if is_complex else 14, 12, 2, growth, seed)
    if not is_complex:
        kraus = [np.linalg.qr(kraus[0].real)[0]]
        state = 0.8 * rows[0][0].real + 0.2 * np.eye(14) / 14
        rows = [(matrix.real, np.vdot(matrix.real, state)) for matrix, _ in rows]
    ends = [(matrix, value - room, value + room) for matrix, value in rows[4:]]
    return qdds.KeyRateProblem(kraus, projectors, rows[:4] + ends)


@settings(max_examples=12)
@given(st.integers(0, 999), st.booleans(), st.sampled_from([0, 1e-7, 1e-2]), st.integers(1, 2))
def test_it_agrees_with_a_factorisation(seed, is_complex, room, growth):
    posed = problem(seed, is_complex, room, growth)
    found = qdds.key_rate(posed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choice, "_whitened", lambda form: None)
        factored = qdds.key_rate(posed)
    assert found.upper - found.lower < 1e-6
    assert found.lower == pytest.approx(factored.lower, abs=1e-6)
    assert found.iterations <= factored.iterations + 4


@pytest.mark.parametrize("is_complex", [False, True])
def test_it_takes_every_step_and_agrees_with_qics(systems, is_complex):
    posed = problem(0, is_complex, 1e-3)
    assert qdds.key_rate(posed).lower == pytest.approx(qics_key_rate(posed).rate, abs=1e-6)
    assert [system.has_failed for system in systems] == [False]
    assert "successor" not in vars(systems[0])


def test_a_factorisation_takes_over_after_a_failed_step(systems, monkeypatch):
    posed, record = problem(0, True, 0), whitened.whitened_record
    expected = qdds.key_rate(posed).lower

    def spoilt(form, start, rows):
        return record(form, start, np.nan * rows)

    monkeypatch.setattr(choice, "whitened_record", spoilt)
    assert qdds.key_rate(posed).lower == pytest.approx(expected, abs=1e-7)
    assert systems[-1].has_failed


def test_a_search_for_symmetry_is_skipped_only_where_there_is_none():
    def lacks(posed):
        return translate._lacks_symmetry(Reduced.of(Setup.of(posed).scaled, None))

    kraus, projectors, rows = arguments(6, 12, 2, 1)
    turn = np.linalg.qr(arguments(12, 2, 2, 1)[2][1][0])[0]
    doubled = [
        (turn @ linalg.block_diag(matrix, 2 * matrix) @ turn.conj().T, value)
        for matrix, value in rows
    ]
    assert lacks(qdds.KeyRateProblem(kraus, projectors, rows))
    assert not lacks(qdds.KeyRateProblem([np.eye(12)], [np.eye(12)], doubled))
    assert not lacks(qdds.protocols.mub(4, 3, 0.9))
