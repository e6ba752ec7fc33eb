"""Inputs on which a status or a value is easily wrong, and their relatives."""

import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba.core import event

import qdds
from qdds import Problem, blocks
from qdds.blocks import EQ, LP, SOCP
from qdds.core import clock
from tests.core import hard
from tests.core.planted import DISGUISES, FAMILIES, contradicted, planted, rotation, with_ray

SIZES = {
    hard.quadratic: [1e4, 1e9, 1e-7],
    hard.multinomial: [1e9, 1e15, 1e-9],
    hard.exponential: [15, 22, 100],
    hard.idle_bound: [1e8, 1e100, np.inf],
    hard.idle_bound_on_a_norm: [1e9, 1e200],
    hard.box_with_many_optima: [1e8, 1e20],
    hard.binomial_prior: [60, 150],
    hard.congruence: [1e-5, 1e9],
    hard.parabola: [1e3, 1e5, 1e9],
    hard.squares: [4, 6],
}


def assert_solves(problem, value, error=1e-7):
    solution = qdds.solve(problem)
    assert solution.status == "optimal" and solution.check() and solution.accuracy <= 1e-8
    assert solution.objective == pytest.approx(value, rel=error, abs=error)
    return solution


@pytest.mark.parametrize(("make", "size"), [(make, n) for make in SIZES for n in SIZES[make]])
def test_extreme_sizes(make, size):
    assert_solves(*make(size))


@pytest.mark.parametrize("make", [hard.no_cones, hard.no_variables])
def test_empty_parts(make):
    assert_solves(*make())


@pytest.mark.parametrize("name", ["LP", "SOCP", "SOCPR", "QC", "RE", "SDP", "QE", "QRE"])
def test_a_block_may_be_empty(name):
    assert_solves(Problem([1], [LP([[1]], [-1]), getattr(blocks, name)(np.zeros((0, 1)), [])]), 1)


def test_a_far_bound_that_binds_is_put_back():
    assert_solves(Problem([-1, 1], [LP([[-1, 0], [0, 1]], [1e15, -1])]), 1 - 1e15)


def test_only_an_idle_bound_may_be_infinite():
    with pytest.raises(qdds.InputError, match="-inf"):
        LP([[1]], [-np.inf])


def test_an_answer_too_large_to_reach_is_not_called_infeasible():
    problem, value = hard.squares(7)
    solution = qdds.solve(problem)
    assert solution.status in ("ill_conditioned", "stopped") or (
        solution.objective == pytest.approx(value, rel=1e-6)
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_duality_gap_gives_the_primal_value(seed):
    frame = rotation(np.random.default_rng(seed), 3) if seed else None
    assert_solves(*hard.duality_gap(frame))


@pytest.mark.parametrize("seed", range(4))
def test_a_weakly_infeasible_matrix_is_infeasible(seed):
    frame = rotation(np.random.default_rng(seed), 2) if seed else np.eye(2)
    block = hard.lmi(*(frame @ hard.unit(2, 0, j) @ frame.T for j in (1, 0)))
    solution = qdds.solve(Problem([seed % 2], [block]))
    assert solution.status == "infeasible" and solution.check()


def test_a_weakly_infeasible_norm_is_infeasible():
    assert qdds.solve(Problem([0], [SOCP([[1], [1], [0]], [0, 0, 1])])).status == "infeasible"


def test_a_value_that_is_not_attained_is_still_optimal():
    assert_solves(
        Problem([1, 0], [hard.lmi(*(hard.unit(2, *at) for at in [(0, 1), (0, 0), (1, 1)]))]), 0
    )


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_certificates_survive_a_change_of_units(unit):
    ball = SOCP([[0, 0], [unit, 0], [0, 1 / unit]], [1, 0, 0])
    infeasible = qdds.solve(Problem([unit, 0], [ball, EQ([[unit, 1 / unit]], [2])]))
    unbounded = qdds.solve(Problem([-unit, 0], [LP([[unit, -1 / unit], [0, 1]], [1, 0])]))
    assert (infeasible.status, unbounded.status) == ("infeasible", "unbounded")
    assert infeasible.check() and unbounded.check()


def ends_optimal(seed, family, disguises):
    problem, value, error = planted(seed, family, disguises)
    solution = qdds.solve(problem)
    assert solution.status not in ("infeasible", "unbounded")
    if solution.status == "optimal":
        assert abs(solution.objective - value) <= error and solution.check()
    return solution.status == "optimal"


def test_nearly_every_disguised_problem_ends_optimal():
    choices = [*([one] for one in DISGUISES), DISGUISES[:5], DISGUISES]
    cases = [(family, disguises) for disguises in choices for family in FAMILIES]
    assert np.mean([ends_optimal(seed, *case) for seed, case in enumerate(cases)]) >= 0.99


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.sampled_from(FAMILIES), st.sets(st.sampled_from(DISGUISES)))
def test_no_disguise_gives_a_wrong_status_or_value(seed, family, disguises):
    ends_optimal(seed, family, disguises)


@pytest.mark.parametrize(("seed", "family"), list(enumerate(FAMILIES)))
def test_every_block_gives_both_certificates(seed, family):
    for make, status in ((contradicted, "infeasible"), (with_ray, "unbounded")):
        solution = qdds.solve(make(2 * seed, family, DISGUISES[:3]))
        assert solution.status == status and solution.check()


def test_a_near_miss_says_so():
    problem, value = hard.guessing(chsh=2.5)
    full = qdds.solve(problem)
    early = qdds.solve(problem, max_iterations=full.iterations - 1)
    assert early.status == "stopped" and 1e-8 < early.accuracy < 1e-5 and not early.check()
    assert abs(early.objective - value) < 10 * early.accuracy
    assert "near miss" in repr(early) and "near miss" not in repr(full)
    assert "near miss" not in repr(qdds.solve(problem, max_iterations=1))


def test_compiling_does_not_count_against_the_time_limit(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(event, "timer", lambda: now[0])
    with clock.countdown(1.0):
        with event.trigger_event("numba:compiler_lock"):
            now[0] += 30
        assert clock.left() == 1
        now[0] += 2
        assert clock.left() == -1
