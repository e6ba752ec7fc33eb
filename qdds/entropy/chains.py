"""A lower bound on the ground energy of a translation-invariant spin chain."""

from math import isqrt

import numpy as np

from qdds import model
from qdds.arrays import Array
from qdds.errors import InputError
from qdds.model.bounds import Bounds, between, certify, computes
from qdds.quantum.entropies import entropy, logarithm
from qdds.quantum.feasible import interior_points, share_to_mix
from qdds.quantum.hints import OperatorLike
from qdds.quantum.operators import as_count, as_hermitian, inner, lowest, real_if_close
from qdds.quantum.states import Space, space_of
from qdds.quantum.subsystems import partial_trace

MAX_SIDE = 128


@computes("Ground energy per site", "")
def ground_energy(hamiltonian: OperatorLike, sites: int = 4, *, tol: float = 1e-8) -> Bounds:
    """Bound from below the ground energy per site of the infinite chain sum_i h(i, i + 1).

    The bound is the least energy of a state on `sites` sites that looks the same from both ends,
    and whose last site has a conditional entropy that is not negative. Every translation-invariant
    state's marginal is such a state. `lower` bounds the chain's energy. `upper` bounds only this
    relaxation, and may be below the chain's energy.

    Parameters
    ----------
    hamiltonian : Hermitian matrix
        The term h on two neighbouring sites. The result is in its units.
    sites : int
        More sites give a higher bound.
    tol : float
        The solver's tolerance.
    """
    term = real_if_close(as_hermitian(hamiltonian, "hamiltonian"))
    level = isqrt(len(term))
    if level < 2 or level**2 != len(term):
        raise InputError(f"hamiltonian must act on two equal sites, but has side {len(term)}")
    space = space_of(hamiltonian, len(term), (level, level))
    sites = as_count(sites, "sites", 2, 64)
    side = level**sites
    if side > MAX_SIDE:
        raise InputError(f"{sites} sites of dimension {level} give side {side}, over {MAX_SIDE}")
    dims, last, one = (level,) * sites, sites - 1, np.eye(level)
    scale = float(np.linalg.norm(term, 2)) or 1.0
    energy = np.kron(term / scale, np.eye(side // len(term)))

    rho = model.state(dims)
    invariant = model.partial_trace(rho, last) == model.partial_trace(rho, 0)
    extendible = model.conditional_entropy(rho, given=range(last)) >= 0

    def gradient(state: Array) -> Array:
        return logarithm(state) - np.kron(logarithm(partial_trace(state, dims, [last])), one)

    def bound(result: model.Result) -> Bounds:
        shift, price = result.dual(invariant), max(result.dual(extendible), 0.0)
        effective = energy - np.kron(shift, one) + np.kron(one, shift)
        points = interior_points(result[rho])
        lower = max(lowest(effective + price * gradient(point)) for point in points)
        state = _feasible(result[rho], dims)
        best = Space(dims, space.qutip).export(state)
        return between(scale * inner(energy, state), scale * lower, best, "entropy relaxation")

    return certify(model.expectation(energy, rho), [invariant, extendible], bound, tol=tol)


def _feasible(state: Array, dims: tuple[int, ...]) -> Array:
    level, last, side = dims[0], len(dims) - 1, len(state)
    state = state / np.trace(state).real
    # Each pass moves what is left of the mismatch one site along, until it drops off the end.
    for _ in range(last):
        mismatch = partial_trace(state, dims, [last]) - partial_trace(state, dims, [0])
        state = state - np.kron(mismatch, np.eye(level) / level)
    share = share_to_mix(-lowest(state), 1 / side)
    state = (1 - share) * state + share * np.eye(side) / side
    deficit = entropy(partial_trace(state, dims, [last])) - entropy(state)
    share = share_to_mix(deficit, float(np.log2(level)))
    return (1 - share) * state + share * np.eye(side) / side
