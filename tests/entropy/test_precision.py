"""Small eigenvalues that are given exactly, input in single precision, and thin entropy balls."""

import numpy as np
import pytest
from scipy import linalg, optimize, stats

from qdds import entropy, model


def thermal(mean, levels=30):
    weights = (mean / (mean + 1)) ** np.arange(levels)
    return weights / weights.sum()


@pytest.mark.parametrize(("first", "second"), [(0.5, 0.3), (0.3, 0.5), (2, 0.05), (0.1, 0.01)])
def test_the_divergence_of_thermal_states(first, second):
    p, q = thermal(first), thermal(second)
    exact = stats.entropy(p, q, base=2)
    assert entropy.relative(np.diag(p), np.diag(q)) == pytest.approx(exact, rel=1e-10)
    # Each level may be a block, with a basis of its own.
    turn = linalg.expm([[0, 0.3], [-0.3, 0]])
    rho, sigma = (np.kron(np.diag(own), turn * [0.8, 0.2] @ turn.T) for own in (p, q))
    assert entropy.relative(rho, sigma) == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize("alpha", [0.01, 0.1, 0.5])
def test_a_renyi_entropy_of_small_order_counts_every_level(alpha):
    p = thermal(0.1)
    assert entropy.renyi(np.diag(p), alpha) == pytest.approx(np.log2(sum(p**alpha)) / (1 - alpha))


@pytest.mark.parametrize("dtype", ["float32", "complex64"])
@pytest.mark.parametrize("seed", range(5))
def test_a_pure_state_in_single_precision(seed, dtype):
    group = stats.ortho_group if dtype == "float32" else stats.unitary_group
    U, V = group.rvs(3, size=2, random_state=seed)
    weights = np.random.default_rng(seed).dirichlet([1, 1, 1])
    ket, exact = (U * weights**0.5 @ V).ravel(), -stats.entropy(weights, base=2)
    for state in (ket, np.outer(ket, ket.conj())):
        assert entropy.conditional(state.astype(dtype), (3, 3)) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("radius", [1e-3, 1e-5, 1e-6, 1e-7, 1e-8])
@pytest.mark.parametrize("centre", [0.7, 0.05])
def test_the_edge_of_a_thin_entropy_ball(centre, radius):
    x, sigma = model.state(2), [centre, 1 - centre]
    edge = optimize.brentq(lambda p: stats.entropy([p, 1 - p], sigma, 2) - radius, centre, 0.9)
    ball = model.relative_entropy(x, np.diag(sigma)) <= radius
    most = model.maximize(model.expectation(np.diag([1, 0]), x), [ball]).value
    assert most == pytest.approx(edge, abs=1e-6)
