"""QICS's CBF for operator perspectives, with QICS itself at the other end."""

import numpy as np
import pytest
import qics
from qics.vectorize import mat_to_vec

import qdds
from qdds import blocks, model
from tests.formats.test_formats import cbf, optimum, read
from tests.model.test_atoms import mean, state

__all__ = ["read"]


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("is_trace", [False, True])
@pytest.mark.parametrize("power", [0, 0.3, -0.5, 1.5])
def test_a_file_that_qics_wrote_is_read_and_written_again(power, is_trace, is_complex, tmp_path):
    x, y = (state(3, seed, is_complex=is_complex) for seed in range(2))
    cone = (qics.cones.OpPerspecTr if is_trace else qics.cones.OpPerspecEpi)(
        3, power or "log", is_complex
    )
    bound = np.ones((1, 1)) if is_trace else mat_to_vec(np.eye(3, dtype=x.dtype))
    h = np.vstack([0 * bound, mat_to_vec(x), mat_to_vec(y)])
    G = -np.pad(bound, [(0, len(h) - len(bound)), (0, 0)])
    qics.io.write_cbf(qics.Model(np.ones((1, 1)), G=G, h=h, cones=[cone]), str(tmp_path / "a.cbf"))
    unit = np.log(2) if power == 0 else -1 if 0 < power < 1 else 1
    values = np.linalg.eigvalsh(unit * mean(x, y, power))

    problem = qdds.read(tmp_path / "a.cbf")
    assert optimum(problem) == (values.sum() if is_trace else values.max())
    qdds.write(problem, tmp_path / "b.cbf")
    theirs = qics.io.read_cbf(str(tmp_path / "b.cbf"))
    assert (type(theirs.cones[0]), theirs.cones[0].func) == (type(cone), cone.func)
    assert theirs.h == pytest.approx(h, abs=1e-15)
    assert (theirs.G @ np.ones((1, 1))) == pytest.approx(G)


def mixed_problem(is_complex):
    x, y = model.state(2), model.state(2)
    a, b = (state(2, seed, is_complex=is_complex) for seed in range(2))
    cost = model.trace(model.operator_relative_entropy(x, a) - model.geometric_mean(y, b, 0.25))
    cost += model.trace(model.geometric_mean(x, y, -0.5)) - model.entropy(x) + 3
    constraints = [
        model.geometric_mean(x, y) >> 0.6 * b,
        model.relative_entropy(y, a) <= 0.5,
        x << 1.2 * a,
        model.expectation(b, y) >= 0.5,
    ]
    return model.minimize(cost, constraints)


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_model_of_many_sets_keeps_its_optimum(is_complex, tmp_path):
    result = mixed_problem(is_complex)
    qdds.write(result.problem, tmp_path / "p.cbf")
    assert optimum(qdds.read(tmp_path / "p.cbf")) == result.value
    theirs = qics.io.read_cbf(str(tmp_path / "p.cbf"))
    assert len(theirs.cones) == 9
    assert theirs.A @ result.solution.x == pytest.approx(theirs.b.ravel(), abs=1e-7)


def test_standard_cones_may_share_the_file(tmp_path):
    """Maximise u with u^2 <= t, and t at most the geometric mean of 2 and 8."""
    parts = [
        blocks.TracePerspective([[0, -1], [0, 0], [0, 0]], [0, 2, 8], power=0.5),
        blocks.GPC([[0, 1], [0, 0], [1, 0]], [0, 1, 0], (2, 1), [0.5, 0.5]),
    ]
    qdds.write(qdds.Problem([1, 0], parts, maximize=True), tmp_path / "p.cbf")
    assert optimum(qdds.read(tmp_path / "p.cbf")) == 2


@pytest.mark.parametrize(
    ("cone", "head", "message"),
    [
        ("@0:SVECMGM 3", "MGMCONES\n1 1\n1\n2.5", "line 9: a power must be from -1 to 2"),
        ("@0:SVECTGM 3", "MGMCONES\n1 1\n1\n0.0", "neither 0 nor 1"),
        ("@0:SVECMGM 3", "MGMCONES\n1 2\n2\n0.5\n0.5", "one parameter"),
        ("@1:SVECMGM 3", "MGMCONES\n1 1\n1\n0.5", "names no entry of MGMCONES"),
        ("SVECTGM 3", "", "names no entry of MGMCONES"),
        ("HVECORE 9", "", "cannot have 9 rows"),
        ("SVECTRE 4", "", "cannot have 4 rows"),
    ],
)
def test_a_bad_cone_is_named(read, cone, head, message):
    rows = int(cone.split()[1])
    with pytest.raises(qdds.InputError, match=message):
        read(cbf(["F 1"], [cone], [1], np.ones((rows, 1)), np.ones(rows), head))
