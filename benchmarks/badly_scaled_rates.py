"""Feasible key-rate problems that are badly scaled: `python -m benchmarks.badly_scaled_rates`.

Each seed gives one problem, and an interval that holds its entropy H. A bound on the wrong side of
that interval is a fault, and so is any error. Wide bounds are only counted.
"""

import argparse
import math
import time
from collections import Counter, defaultdict
from typing import NamedTuple

import mpmath
import numpy as np
from scipy.stats import ortho_group, unitary_group

import qdds
from qdds import KeyRateProblem, protocols

I2, X, Z = np.eye(2), np.array([[0, 1], [1, 0]]), np.diag([1, -1])
KEY = [np.diag([1, 1, 0, 0]), np.diag([0, 0, 1, 1])]


class Case(NamedTuple):
    """A problem whose entropy, in bits, lies between `least` and `most`."""

    problem: KeyRateProblem
    least: float = 0.0
    most: float = math.inf


def h(p):
    return -(p * math.log(p) + (1 - p) * math.log1p(-p)) / math.log(2) if p else 0.0


def decades(random, low, high):
    return 10 ** random.uniform(low, high)


def small_or_zero(random, low=-12, high=-1):
    return decades(random, low, high) if random.random() < 0.7 else 0.0


def disguised(random, kraus, projectors, rows, may_rotate=True):
    """Return the same problem in other units, and perhaps in another basis."""
    kraus = np.array(kraus)
    if may_rotate and random.random() < 0.4:
        group = unitary_group if random.random() < 0.5 else ortho_group
        turn = group.rvs(kraus.shape[2], random_state=random)
        kraus = kraus @ turn.conj().T
        rows = [(turn @ operator @ turn.conj().T, *ends) for operator, *ends in rows]
    units = 10 ** (random.choice([0, 9]) * random.uniform(-1, 1, len(rows)))
    rows = [tuple(unit * part for part in row) for unit, row in zip(units, rows, strict=True)]
    return KeyRateProblem(kraus, projectors, rows)


def entropy_of(kraus, keys, factor):
    """Return D(G(rho) || Z(G(rho))) at `rho = factor factor^H`, from 60 digits."""

    def entropy(matrix):
        values = mpmath.eigh(matrix, eigvals_only=True)
        return -sum(value * mpmath.log(value, 2) for value in values if value > 0)

    with mpmath.workdps(60):
        images = [mpmath.matrix(k.tolist()) * mpmath.matrix(factor.tolist()) for k in kraus]
        output = sum((image * image.H for image in images[1:]), images[0] * images[0].H)
        pinched = mpmath.matrix((np.array(output.tolist()) * (keys[:, None] == keys)).tolist())
        return max(0.0, float(entropy(pinched) - entropy(output)))


def high_loss(random):
    """BB84 from three rows, at transmittances down to 1e-30."""
    eta = decades(random, random.choice([-12, -30]), 0)
    q_z, q_x = small_or_zero(random), small_or_zero(random)
    click = np.eye(2, 3)
    clicks, zz, xx = (np.kron(pauli, click.T @ pauli @ click) for pauli in (I2, Z, X))
    rows = [(clicks, eta), ((clicks - zz) / 2, q_z * eta)]
    rows.append(((clicks - xx) / 2, random.choice([0, q_x * eta]), q_x * eta))
    if random.random() < 0.5:
        rows += [(np.kron(pauli, np.eye(3)), 0) for pauli in (Z, X)]
    truth = eta * (1 - h(q_x))
    return Case(disguised(random, [np.kron(I2, click)], KEY, rows), truth, truth)


def thin_marginal(random):
    """A dephased sqrt(1 - p) |00> + sqrt(p) |11>, perhaps filtered until its halves are equal."""
    p, noise = decades(random, -18, -3), small_or_zero(random, -6, -0.5)
    amplitudes = np.sqrt([1 - p, 0, 0, p])
    factor = np.outer(amplitudes, np.sqrt([1 - noise, noise]))
    factor[3, 1] *= -1
    state = factor @ factor.T
    operators = [np.diag([0, 0, 1, 1]), np.kron(X, I2), np.diag([0, 1, 1, 0]), np.kron(X, X)]
    rows = [(operator, np.trace(operator @ state)) for operator in operators]
    kraus = [np.diag([p**0.5, p**0.5, 1, 1]) if random.random() < 0.5 else np.eye(4)]
    truth = entropy_of(kraus, np.array([0, 0, 1, 1]), factor)
    return Case(disguised(random, kraus, KEY, rows), truth, truth)


def graded_state(random, complete):
    """Random rows on a state of any rank, whose levels differ by up to fourteen decades."""
    side, outputs, imaginary = *random.integers(2, 6, size=2), random.choice([0, 1j])

    def normal(*shape):
        return random.normal(size=shape) + imaginary * random.normal(size=shape)

    levels = 10 ** (-random.uniform(0, 7) * random.random(side))
    factor = levels[:, None] * normal(side, random.integers(1, side + 1))
    factor /= np.linalg.norm(factor)
    kraus = normal(random.integers(1, 3), outputs, side) / levels ** random.choice([0, 1])
    kraus /= np.linalg.norm(kraus.reshape(-1, side), 2)
    count = side**2 + 1 if complete else random.integers(1, side**2)
    operators = normal(count, side, side)
    if complete or random.random() < 0.5:
        operators += operators.conj().swapaxes(1, 2)
    else:
        operators = operators[:, :, :1] * operators[:, None, :, 0].conj()
    operators /= np.outer(levels, levels) ** random.choice([0, 1])
    values = np.einsum("kij,ji->k", operators, factor @ factor.conj().T).real
    widths = (
        abs(values) * random.choice([0, 1], count) * small_or_zero(random, -14) * (not complete)
    )
    keys = np.arange(outputs) % 2
    rows = list(zip(operators, values - widths, values + widths, strict=True))
    problem = disguised(random, kraus, [np.diag(keys == value) for value in (0, 1)], rows, False)
    truth = entropy_of(kraus, keys, factor)
    return Case(problem, truth * complete, truth)


def tomography(random):
    return graded_state(random, complete=True)


def few_rows(random):
    return graded_state(random, complete=False)


def b92(random):
    """Signals that are nearly orthogonal, or nearly equal."""
    offset = decades(random, -12, 0)
    angle = random.choice([math.pi - offset, math.pi + offset, offset**0.5])
    truth = math.sin(angle / 2) ** 2 / 2
    if random.random() < 0.3:
        # Eve learns no more than the signals hold, which is the entropy of their mixture.
        noise = decades(random, -16, -1)
        kept = (1 - noise) * truth + noise / 2
        return Case(protocols.b92(angle, noise), kept - h(math.sin(angle / 4) ** 2), kept)
    return Case(protocols.b92(angle), truth, truth)


def bb84_lossy(random):
    loss, noise = random.uniform(0, random.choice([100, 300])), small_or_zero(random)
    p_z = random.choice([0.5, 1 - decades(random, -4, -0.3)])
    sifted = 10 ** (-loss / 10) * (p_z**2 + (1 - p_z) ** 2)
    if random.random() < 0.5:
        return Case(protocols.bb84_lossy(loss, noise, decades(random, -8, -0.5), p_z), 0, sifted)
    truth = sifted * (1 - h(noise / 2))
    return Case(protocols.bb84_lossy(loss, noise, 0, p_z), truth, truth)


def finite(random):
    """Up to 1e30 signals, where the intervals are narrower than rounding."""
    signals, p_z = decades(random, random.choice([5, 19]), 30), 1 - decades(random, -3, -0.3)
    link = small_or_zero(random), small_or_zero(random, -8), random.choice([0.5, p_z])
    exact = protocols.bb84_lossy(random.choice([0, random.uniform(0, 80)]), *link)
    protocol, table = exact.protocol, exact.tables[0]
    if random.random() < 0.5:
        return Case(protocol.problem_from_counts(signals * table, f=1))
    ball = protocol.operators, table.ravel(), 100 * signals**-0.5 + 1e-7
    parts = protocol.kraus, protocol.key_projectors, protocol.known, exact.leak
    return Case(qdds.KeyRateProblem(*parts, total_deviation=ball))


def decoy_or_relay(random):
    loss, p_z = random.uniform(0, 100), random.choice([0.5, 0.9, 0.99])
    if random.random() < 0.3:
        return Case(protocols.mdi_bb84(loss, small_or_zero(random), p_z))
    dark, tilt = small_or_zero(random, -12, -5), small_or_zero(random, -6)
    return Case(protocols.decoy_bb84(loss, (0.5, 0.1, random.choice([0, 1e-3])), dark, tilt, p_z))


FAMILIES = [high_loss, thin_marginal, tomography, few_rows, b92, bb84_lossy, finite, decoy_or_relay]


def case(seed):
    return FAMILIES[seed % len(FAMILIES)](np.random.default_rng(seed))


def verdict(seed, verify=False):
    """Return "tight" (to 1e-6 of H), "wide", or the fault."""
    problem, least, most = case(seed)
    try:
        result = qdds.key_rate(problem)
    except (qdds.SolverError, qdds.InfeasibleError) as error:
        return type(error).__name__
    # The closed forms, and this subtraction, are themselves good to a few digits short of sixteen.
    if result.upper < problem.weight * least * (1 - 1e-14) - problem.leak:
        return "upper too low"
    if result.lower > problem.weight * most * (1 + 1e-14) - problem.leak:
        return "lower too high"
    if verify and not qdds.verify(result.certificate):
        return "certificate rejected"
    return "tight" if result.upper - result.lower <= 1e-6 * (result.upper + result.leak) else "wide"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=4000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--verify", action="store_true", help="check each certificate too")
    arguments = parser.parse_args()
    began, tallies, faults = time.process_time(), defaultdict(Counter), defaultdict(list)
    for seed in range(arguments.first, arguments.first + arguments.count):
        found = verdict(seed, arguments.verify)
        tallies[FAMILIES[seed % len(FAMILIES)].__name__][found] += 1
        if found not in ("tight", "wide"):
            faults[found].append(seed)
    for name, tally in tallies.items():
        print(f"{name:16}", ", ".join(f"{count} {found}" for found, count in tally.most_common()))
    for found, seeds in faults.items():
        print(f"{found}: {len(seeds)}, at seeds", *seeds[:30])
    print(f"{time.process_time() - began:.0f} s")


if __name__ == "__main__":
    main()
