"""What a scan's points share is prepared once, and never changes a result."""

import numpy as np
import pytest

import qdds
from qdds import KeyRateProblem, protocols
from qdds.core.family import Family
from qdds.kernels import time_budget
from qdds.qkd.operators import structure, translate
from tests.qkd.inexact import within_ball


def figures(problem):
    result = qdds.key_rate(problem)
    return result.lower, result.upper, result.iterations, result.state.tobytes()


def test_a_rate_does_not_depend_on_what_came_before():
    time_budget.waive()
    problems = [protocols.bb84_lossy(loss, 0.0371, 0.02) for loss in (1, 12, 12.1, 12.2, 25)]
    forwards = [figures(problem) for problem in problems]
    for p_z in np.linspace(0.6, 0.9, 20):  # More than is remembered.
        qdds.key_rate(protocols.bb84_lossy(10, 0.05, p_z=p_z))
    assert [figures(problem) for problem in problems[::-1]] == forwards[::-1]


def test_a_scan_prepares_its_operators_once(monkeypatch):
    calls = []

    def counted(function):
        return lambda *arguments: calls.append(function.__name__) or function(*arguments)

    monkeypatch.setattr(structure, "output_blocks", counted(structure.output_blocks))
    monkeypatch.setattr(translate, "Family", counted(Family))
    over = {"depolarization": np.linspace(0.01, 0.1, 12)}
    frame = qdds.scan(protocols.bb84_lossy, over, {"loss_db": 1, "p_z": 0.5173}, workers=1)
    assert (frame["status"] == "ok").all()
    assert calls == ["output_blocks", "Family"]


def test_arrays_that_change_in_place_are_read_again():
    flip, key = np.array([[0.0, 1], [1, 0]]), [np.diag([1, 0]), np.diag([0, 1])]
    problem = KeyRateProblem([np.eye(2)], key, [(flip, 1)])
    assert qdds.key_rate(problem).rate == pytest.approx(1)
    problem.kraus *= 0.5
    assert qdds.key_rate(problem).rate == pytest.approx(0.25)
    with pytest.raises(qdds.InputError, match="increases the trace"):
        KeyRateProblem(4 * problem.kraus, key, [])


def test_the_full_solver_takes_over_from_a_family(monkeypatch):
    problem = within_ball(0.01, 0, 0.03)
    quick = qdds.key_rate(problem)
    monkeypatch.setattr(Family, "optimum", lambda *_: None)
    assert qdds.key_rate(problem).lower == pytest.approx(quick.lower, abs=1e-8)
