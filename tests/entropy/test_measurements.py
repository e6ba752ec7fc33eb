"""State discrimination and the conditional min-entropy, against closed forms."""

import numpy as np
import pytest
import qutip
from scipy import linalg, special

from qdds import InputError, entropy
from tests.entropy.states import random_ket, random_state, random_unitary, seeded


def holds(result, exact, width=1e-6):
    assert result.lower <= exact <= result.upper and result.upper - result.lower <= width, result
    assert result.lower <= result.value <= result.upper


def outcomes(result):
    """Check the measurement, and return the probability of each outcome for each state."""
    effects = np.array(result.measurement)
    assert effects.sum(axis=0) == pytest.approx(np.eye(effects.shape[1]), abs=1e-12)
    assert np.linalg.eigvalsh(effects).min() > -1e-13
    table = np.einsum("iab,jba->ij", np.array(result.states), effects).real
    assert result.probabilities @ table.diagonal() == pytest.approx(result.value, abs=1e-13)
    return table


def never_wrong(result):
    table = outcomes(result)[:, :-1]
    assert np.abs(table - np.diag(table.diagonal())).max() < 1e-12


@pytest.mark.parametrize(("count", "amplitude"), [(2, 0.5), (3, 0.7), (4, 0.1), (8, 1.5)])
def test_coherent_states_on_a_circle(count, amplitude):
    n, phases = np.arange(60), np.exp(2j * np.pi * np.arange(count) / count)
    poisson = np.exp(2 * n * np.log(amplitude) - amplitude**2 - special.gammaln(n + 1))
    kets, classes = np.sqrt(poisson) * phases[:, None] ** n, np.bincount(n % count, poisson)
    holds(least_error := entropy.discrimination(kets), np.sqrt(classes).sum() ** 2 / count)
    outcomes(least_error)
    holds(no_error := entropy.unambiguous_discrimination(kets), count * classes.min())
    never_wrong(no_error)


@seeded
def test_two_kets(random):
    a, b, p = random_ket(random, 3), random_ket(random, 3), random.uniform(0.01, 0.5)
    overlap = abs(np.vdot(a, b))
    helstrom = (1 + np.sqrt(1 - 4 * p * (1 - p) * overlap**2)) / 2
    holds(entropy.discrimination([a, b], [p, 1 - p]), helstrom, 1e-11)
    holds(entropy.discrimination([a, b, a], [p, 1 - p, 0]), helstrom)
    both = overlap**2 <= p / (1 - p)
    exact = 1 - 2 * np.sqrt(p * (1 - p)) * overlap if both else (1 - p) * (1 - overlap**2)
    holds(result := entropy.unambiguous_discrimination([a, b], [p, 1 - p]), exact)
    never_wrong(result)


@pytest.mark.parametrize("angle", [1e-3, 1e-7, np.pi / 2])
def test_kets_that_are_nearly_the_same_or_orthogonal(angle):
    result = entropy.unambiguous_discrimination([[1, 0], [np.cos(angle), np.sin(angle)]])
    holds(result, 1 - np.cos(angle))
    never_wrong(result)


@seeded
def test_commuting_mixed_states_in_any_basis(random):
    U, p = random_unitary(random, 6), random.dirichlet([1, 1, 1])
    occupied = np.array([[1, 1, 0, 1, 0, 0], [0, 1, 1, 0, 0, 0], [0, 1, 0, 1, 1, 0]])
    table = occupied * 10 ** random.uniform(-5, 0, (3, 6))
    table /= table.sum(axis=1, keepdims=True)
    states, joint = [U * row @ U.conj().T for row in table], p[:, None] * table
    holds(result := entropy.discrimination(states, p), joint.max(axis=0).sum())
    outcomes(result)
    result = entropy.unambiguous_discrimination(states, p)
    holds(result, joint[:, occupied.sum(axis=0) == 1].sum())
    never_wrong(result)


def test_dependent_states():
    trine = [[np.cos(angle), np.sin(angle), 0] for angle in np.pi * np.arange(3) / 3]
    holds(entropy.discrimination(trine), 2 / 3)
    holds(entropy.unambiguous_discrimination(trine), 0, 1e-11)
    holds(result := entropy.unambiguous_discrimination([*trine, [0, 0, 1]]), 1 / 4)
    never_wrong(result)
    for function in (entropy.discrimination, entropy.unambiguous_discrimination):
        holds(function([[0.6, 0.8]]), 1)


@seeded
def test_a_poor_solve_only_widens_the_bounds(random):
    states, rho = [random_state(random, 5, 2) for _ in range(3)], random_state(random, 6, 3)
    for function, arguments in (
        (entropy.discrimination, [states]),
        (entropy.unambiguous_discrimination, [states]),
        (entropy.conditional_min, [rho, (2, 3)]),
    ):
        holds(fine := function(*arguments), fine.value)
        rough = function(*arguments, tol=0.1)
        assert rough.lower <= fine.upper and fine.lower <= rough.upper


@seeded
def test_min_entropy_of_a_pure_state(random):
    ket = random_ket(random, 6)
    exact = -2 * np.log2(np.linalg.norm(ket.reshape(2, 3), "nuc"))
    holds(entropy.conditional_min(ket, (2, 3), given=0), exact)
    holds(result := entropy.conditional_min(ket, (2, 3)), exact)
    cover = 2**-result.value * np.kron(np.eye(2), result.state)
    assert np.linalg.eigvalsh(cover - np.outer(ket, ket.conj()))[0] > -1e-13


@seeded
def test_min_entropy_of_a_classical_value_is_its_guessing_probability(random):
    states, p = [random_state(random, 3, 2) for _ in range(2)], random.dirichlet([1, 1])
    guess = (1 + np.linalg.norm(p[0] * states[0] - p[1] * states[1], "nuc")) / 2
    rho = linalg.block_diag(p[0] * states[0], p[1] * states[1])
    holds(entropy.conditional_min(rho, (2, 3)), -np.log2(guess))


def test_min_entropy_picks_its_subsystems():
    spectator = qutip.Qobj(np.diag([0.5, 0.3, 0.2]))
    rho = qutip.tensor(qutip.bell_state().proj(), spectator).permute([0, 2, 1])
    holds(entropy.conditional_min(rho, given=0, of=2), -1)
    holds(entropy.conditional_min(rho, given=0), 0)
    holds(entropy.conditional_min(rho, given=[], of=1), 1)
    holds(result := entropy.conditional_min(rho, given=[1, 2]), -1)
    assert result.state.dims == [[3, 2], [3, 2]]


def test_qutip_states_give_a_qutip_measurement():
    result = entropy.discrimination([qutip.bell_state(kind) for kind in ("00", "01", "10")])
    holds(result, 1)
    assert result.measurement[0].dims == [[2, 2], [2, 2]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([[]], "states has 0 entries"),
        ([3], "must be a list"),
        ([[[1, 0], [1, 0, 0]]], r"states\[1\] has dimension 3"),
        ([[[1, 0], [1, 1]]], r"states\[1\] is not a state"),
        ([np.eye(2), [1]], "probabilities has 1 entries"),
        ([np.eye(2), [0.5, 0.6]], "sum to 1"),
        ([np.eye(2), [-0.5, 1.5]], "at least 0"),
        ([np.eye(49)], "span 49 dimensions"),
    ],
)
@pytest.mark.parametrize("function", [entropy.discrimination, entropy.unambiguous_discrimination])
def test_bad_ensembles(function, arguments, message):
    with pytest.raises(InputError, match=message):
        function(*arguments)


def test_a_state_past_the_limit():
    with pytest.raises(InputError, match="product is 128"):
        entropy.conditional_min(np.eye(144) / 144, (12, 12))
