"""A time limit holds in every phase of a solve."""

import itertools
import time

import pytest

import qdds
from qdds.core import clock
from tests.core import hard


@pytest.mark.parametrize("build", [lambda: hard.guessing(chsh=2.5), hard.guessing])
def test_a_solve_ends_cleanly_wherever_its_time_runs_out(build, monkeypatch):
    """The clock ticks when it is read, so each limit ends the solve at another place."""
    problem, value = build()
    for limit in itertools.count():
        ticks = itertools.count()
        monkeypatch.setattr(clock.time, "perf_counter", lambda ticks=ticks: float(next(ticks)))
        solution = qdds.solve(problem, time_limit=int(1.15**limit))
        if solution.status != "stopped":
            break
        assert next(ticks) < 1.15**limit + 30 and not solution.check()
    assert solution.status == "optimal" and solution.objective == pytest.approx(value, abs=1e-6)
    assert limit > 5


@pytest.mark.parametrize("name", ["maxG11.dat-s", "ss30.dat-s", "nc_r1_125.cbf", "qrd_sr_32_5.cbf"])
def test_a_large_problem_stops_in_time(shared, name):
    problem = qdds.read(shared / "problems" / "large" / name)
    qdds.solve(problem, time_limit=0.3)  # Compiling does not count.
    began = time.process_time()
    assert qdds.solve(problem, time_limit=0.1).status == "stopped"
    assert time.process_time() - began < 1.5


def test_qap6_ends_optimal(shared):
    solution = qdds.solve(qdds.read(shared / "problems" / "large" / "qap6.dat-s"))
    assert solution.status == "optimal" and solution.check()
    assert solution.objective == pytest.approx(-381.44, abs=5e-3)  # SDPLIB's value
