"""Large values in towers of cones, objectives far below 1, and long chains of cones."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize

from qdds.cvxpy import QDDS

pytestmark = pytest.mark.filterwarnings("ignore:Power atom", "ignore:geo_mean")


def solved(objective, constraints, **options):
    problem = cp.Problem(objective, constraints)
    problem.solve(solver=QDDS(), **options)
    assert problem.status == "optimal"
    return problem.value


@pytest.mark.parametrize(
    ("power", "least"), [(12, 10), (8, 30), (6, 100), (16, 5), (4, 1e3), (3, 1e4), (2, 1e6)]
)
def test_a_tower_of_cones_with_a_large_value(power, least):
    x = cp.Variable()
    assert solved(cp.Minimize(x**power), [x >= least]) == pytest.approx(least**power, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-2, 1e-4, 1e-6, 1e-8])
def test_a_fit_in_small_units(unit):
    x = cp.Variable(2)
    solved(cp.Minimize(cp.sum_squares(unit * (x - [1.5, 0.1]))), [x >= 0, cp.sum(x) == 1])
    assert x.value == pytest.approx([1, 0], abs=1e-3)


@pytest.mark.parametrize("unit", [1e-3, 1e-6])
@pytest.mark.parametrize("seed", range(5))
def test_least_squares_in_small_units(seed, unit):
    random, x = np.random.default_rng(seed), cp.Variable(4)
    A, b = random.normal(size=(9, 4)), random.normal(size=9)
    solved(cp.Minimize(cp.sum_squares(unit * A @ x - unit * b)), [x >= 0])
    assert x.value == pytest.approx(optimize.nnls(A, b)[0], abs=1e-3)


@pytest.mark.parametrize("unit", [1e-6, 1e-12, 1e-20])
def test_a_linear_objective_in_small_units(unit):
    x = cp.Variable(2)
    value = solved(cp.Minimize(unit * (3 * x[0] + 4 * x[1])), [cp.norm(x) <= 1])
    assert value == pytest.approx(-5 * unit, rel=1e-6, abs=0)


@pytest.mark.parametrize("links", [1000, 1500, 2500])
def test_a_hanging_chain_needs_no_long_search_for_faces(links):
    x, y, load = cp.Variable(links + 1), cp.Variable(links + 1), np.arange(links) - (links - 1) / 2
    pull = optimize.brentq(lambda t: 2 * (t / np.hypot(t, load)).mean() - 1.2, 1, 1e6)
    ends = [x[0] == 0, y[0] == 0, x[-1] == 1.2, y[-1] == 0]
    taut = cp.square(cp.diff(x)) + cp.square(cp.diff(y)) <= (2 / links) ** 2
    height = solved(cp.Minimize(cp.sum(y) / links), [*ends, taut], time_limit=60)
    assert height == pytest.approx(np.cumsum(2 * load / np.hypot(pull, load)).mean() / links, 1e-5)
