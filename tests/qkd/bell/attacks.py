"""Eve's states under explicit strategies, and their Rényi weights, from the definitions."""

from itertools import product

import numpy as np

from tests.bell.strategies import Strategy

X, Z = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])


def projectors(*observables):
    return np.array([[(np.eye(2) + sign * own) / 2 for sign in (1, -1)] for own in observables])


def best_attack(overlap, sign=1):
    """Dephase a Bell pair. The CHSH value is ±2√(1 + overlap²)."""
    psi = np.zeros((2, 2, 2))
    psi[0, 0], psi[1, 1] = [1, 0], [overlap, np.sqrt(1 - overlap**2)]
    bob = (sign * (Z + side * overlap * X) / np.hypot(1, overlap) for side in (1, -1))
    return Strategy(psi / np.sqrt(2), projectors(Z, X), projectors(*bob))


def power(matrix, exponent):
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-14 * values.max()
    return (vectors[:, kept] * values[kept] ** exponent) @ vectors[:, kept].conj().T


def weight(rho, sigma, alpha):
    side = power(sigma, (1 - alpha) / (2 * alpha))
    return (np.linalg.eigvalsh(side @ rho @ side).clip(0) ** alpha).sum()


def branches(strategy, gamma, flip):
    """Yield the settings, their chance, the raw bit, the symbol and Eve's state."""
    psi, alice, bob = strategy
    states = np.einsum("ijf,xaik,ybjl,kle->xyabef", psi.conj(), alice, bob, psi)
    for x, y, a, b in product((0, 1), repeat=4):
        yield (x, y), gamma / 4, a, "win" if a ^ b == x & y else "lose", states[x, y, a, b]
    for a, state in enumerate(strategy.eve(flip)):
        yield (0, 2), 1 - gamma, a, "key", state


def exponents(plan):
    """Return the factors' exponents f, from the file."""
    r = plan.certificate.content["proof"]["r"]
    shares = {"win": r, "lose": 1 - r, "key": 1}
    if plan.test_outputs == "announced":
        shares |= {"win": r / 2, "lose": (1 - r) / 2}
    return {name: score - np.log2(shares[name]) for name, score in plan.scores.items()}


def one_round(strategy, f, alpha, gamma, flip=0.0):
    """Return the sum that valid factors keep at or below 1."""
    sigma = strategy.eve().sum(axis=0)
    return sum(
        chance * 2 ** ((alpha - 1) * f[symbol]) * weight(state, sigma, alpha)
        for _, chance, _, symbol, state in branches(strategy, gamma, flip)
    )


def with_public_tests(strategy, f, alpha, gamma, flip):
    """Return the greater sum in which Eve knows the outputs of a test, as a plan supposes."""
    sigma = strategy.eve().sum(axis=0)
    return sum(
        chance
        * 2 ** ((alpha - 1) * f[symbol])
        * weight(state, sigma if symbol == "key" else state, alpha)
        for _, chance, _, symbol, state in branches(strategy, gamma, flip)
    )


def two_rounds(plan, first, second):
    """Return Σ 2^(βs) x over what is public, if `second(a, symbol)` picks the next measurements.

    Eve holds a system from each round, and learns the settings and the symbols. She learns the
    tests' outputs too, if the plan lets them be announced.
    """
    alpha, gamma, flip = plan.alpha, plan.test_fraction, plan.flip
    sigma = np.kron(first.eve().sum(axis=0), second(0, "key").eve().sum(axis=0))
    public = {}
    for _, chance, a, symbol, state in branches(first, gamma, flip):
        for _, later, last, then, other in branches(second(a, symbol), gamma, flip):
            tests = np.prod([1 - gamma if name == "key" else gamma for name in (symbol, then)])
            own = chance * later / tests * weight(np.kron(state, other), sigma, alpha)
            told = [bit for bit, name in ((a, symbol), (last, then)) if name != "key"]
            seen = symbol, then, tests, *told * (plan.test_outputs == "announced")
            public[seen] = public.get(seen, 0) + own
    return sum(
        tests * (2 ** ((alpha - 1) * (plan.scores[one] + plan.scores[two])) * total) ** (1 / alpha)
        for (one, two, tests, *_), total in public.items()
    )
