"""Who gets the spare cores, and that answers don't depend on it."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import qdds
from benchmarks import relaxations
from benchmarks.threads import nearest_correlations
from qdds.core import threads
from qdds.core.newton.gram import Gram
from qdds.core.newton.null_space import NullSpaceSystem
from qdds.kernels import sharing


def pools():
    found = (pool for pool in threadpool_info() if pool["user_api"] == "blas")
    return sorted(p["num_threads"] for p in found if p.get("threading_layer") != "disabled")


@pytest.fixture
def seen(monkeypatch):
    """The largest pool and whether there are helpers, at each step. Side 24 counts as large."""
    found, factor = set(), Gram.factor

    def watched(self, congruences, **options):
        assert pools()[:-1] == [1] * (len(pools()) - 1)
        found.add((pools()[-1], sharing._helpers.get() is not None))
        factor(self, congruences, **options)

    monkeypatch.setattr(Gram, "factor", watched)
    monkeypatch.setattr("qdds.core.storage.DENSE_ENTRIES", 0)
    monkeypatch.setattr("qdds.core.run.choose_system", NullSpaceSystem)
    monkeypatch.setattr(threads, "_SIDE_A_THREAD", 5)
    monkeypatch.setattr(threads, "_probe", lambda count: 1 / count)
    monkeypatch.setattr(threads, "_is_crowded", lambda: False)
    monkeypatch.setattr(sharing, "_WORTH_WAKING", 0)
    return found


@pytest.mark.parametrize(
    ("make", "expected"), [(relaxations.theta, (2, False)), (nearest_correlations, (1, True))]
)
def test_a_large_solve_takes_spare_cores_in_one_way_unless_in_a_scan(make, expected, seen):
    problem, running = make(40), threading.active_count()
    with threadpool_limits(1):
        alone = qdds.solve(problem)
    with threadpool_limits(2):
        row = qdds.scan(lambda a: problem, {"a": [0]}, workers=1)
        assert seen == {(1, False)} and row.value[0] == alone.objective
        seen.clear()
        helped = qdds.solve(problem)
        assert seen == {expected} and set(pools()) == {2}
    assert helped.status == "optimal" and helped.objective == pytest.approx(alone.objective, 1e-7)
    assert not [each for each in threading.enumerate()[running:] if each.name.startswith("qdds")]


@pytest.mark.parametrize(("name", "sign"), [("_probe", float), ("_is_crowded", lambda: True)])
def test_a_busy_machine_gets_one_thread(name, sign, seen, monkeypatch):
    monkeypatch.setattr(threads, name, sign)
    with threadpool_limits(2):
        assert qdds.solve(relaxations.theta(40)).status == "optimal"
    assert seen == {(1, False)}


def test_shares_cover_the_work_and_pass_on_errors():
    rows = np.arange(21.0).reshape(7, 3)
    with ThreadPoolExecutor(2) as executor, sharing.helped_by(executor, 3):
        assert sharing.in_shares(lambda part: len(rows[part]), 7, np.inf) == [3, 2, 2]
        assert np.array_equal(sharing.by_rows(np.negative, rows, np.inf), -rows)
        with pytest.raises(ZeroDivisionError):
            sharing.together(lambda: 1, lambda: 1 / 0, cost=np.inf)


def test_a_pool_that_has_one_thread_is_left_alone(monkeypatch):
    calls = []
    with threadpool_limits(1), monkeypatch.context() as patch:
        for library in threads._libraries():
            patch.setattr(library, "set_num_threads", calls.append)
        assert qdds.solve(relaxations.theta(12)).status == "optimal"
    assert calls == []


def test_solves_in_other_threads_leave_blas_to_its_user():
    def set_from_no_thread_in_particular(count):
        with ThreadPoolExecutor(1) as executor:
            return executor.submit(threadpool_limits, count).result()

    earlier = set_from_no_thread_in_particular(2)
    with earlier, ThreadPoolExecutor(3) as executor:
        list(executor.map(qdds.solve, [relaxations.theta(8)] * 30))
        assert set(pools()) == {2}
        with threadpool_limits(3):  # The threads that solved are still alive.
            assert set(pools()) == {3}


def test_helpers_need_no_pool_in_blas(seen, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    monkeypatch.setattr(threads, "_libraries", list)
    with threadpool_limits(1):
        assert qdds.solve(nearest_correlations(40)).status == "optimal"
    assert seen == {(1, True)}
