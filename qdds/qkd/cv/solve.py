"""A cyclic programme as blocks for the core, and the core's answer taken back."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qdds.arrays import Array
from qdds.blocks import EQ, LP, SDP
from qdds.blocks.block import Block
from qdds.blocks.cyclic_entropy import CyclicEntropy, adjoint, side_by_side
from qdds.blocks.sdp import Semidefinite
from qdds.core.problem import Problem
from qdds.core.solver import solve_scaled
from qdds.qkd.cv.programme import CyclicProgramme

_LEAST_SHARE = 1e-13
_LEAST = 1e-16
"""The solver gets no bound below this, so that it has an interior. The proof uses the true one."""
_USUAL_LEVELS = 8
"""About how many vectors the solver gets for each orbit, when there are many more."""


class Multipliers(NamedTuple):
    """Y for Alice's marginal, and y for the other rows."""

    Y: Array
    y: Array

    def operator(self, programme: CyclicProgramme) -> Array:
        """Return `T*(Y) + sum_i y_i operators[i]`."""
        return programme.lifted(self.Y) + np.tensordot(self.y, programme.operators, 1)


class Scaling(NamedTuple):
    """The solver's X has `rho = S X S^H`, where the operator of `bounding` is 1."""

    S: Array
    bounding: Multipliers

    @classmethod
    def of(cls, programme: CyclicProgramme) -> "Scaling":
        """Weigh each positive row by its value, so that X = 1 is about as large as a state."""
        shares, vectors = np.linalg.eigh(programme.marginal)
        shares = np.maximum(shares, 0) + _LEAST_SHARE
        if not programme.exact:
            # With no cutoff the solver does better from Alice's priors than from her whole state.
            priors = programme.marginal.diagonal(axis1=1, axis2=2).real.mean(axis=0)
            shares, vectors = priors + 0 * shares, np.eye(len(priors)) + 0 * vectors
        Y = vectors / shares[:, None] @ adjoint(vectors)
        sizes = np.maximum(programme.values, _LEAST)
        is_bound = (programme.values > 0) | (not programme.exact)
        order, side, _ = programme.overlaps.shape
        levels = min(side / len(Y[0]), _USUAL_LEVELS)
        bounding = Multipliers(Y, is_bound * order * levels / sizes)
        return cls(_whitening(bounding.operator(programme)), bounding)

    def trace(self, programme: CyclicProgramme) -> float:
        """Return about the most that `tr X` can be."""
        Y, y = self.bounding
        return float(np.vdot(Y, programme.marginal).real + y @ np.maximum(programme.values, _LEAST))


def _whitening(operators: Array) -> Array:
    """Return eigenvectors S with `S^H B S = 1` for each positive B, from the longest down.

    With little noise the diagonal of B spans more than 16 digits, so it is scaled to 1 first.
    """
    units = np.sqrt(abs(operators.diagonal(axis1=1, axis2=2)))[..., None]
    eigenvalues, vectors = np.linalg.eigh(operators / units / adjoint(units))
    eigenvalues = np.maximum(eigenvalues, 1e-15 * eigenvalues.max(axis=1, keepdims=True))
    factors = vectors / np.sqrt(eigenvalues)[:, None] / units
    return np.asarray(factors @ adjoint(np.linalg.svd(factors)[2]))


class Answer(NamedTuple):
    """What the solver claims, which nothing relies on."""

    factors: Array
    """Of the state."""
    multipliers: Multipliers
    iterations: int


def solve_programme(programme: CyclicProgramme, S: Array, tol: float) -> Answer:
    """Minimise over (t, X, P, Q), for `rho = S X S^H` and `T(rho) = marginal + radius (P - Q)`."""
    order, _, side = S.shape
    is_complex = S.dtype.kind == "c"
    state = Semidefinite(side, is_complex, order)
    alice = Semidefinite(programme.marginal.shape[1], is_complex, order)
    free = 2 * alice.dim if programme.outside else 0
    width = 1 + state.dim + free

    def rows(operators: Array) -> Array:
        result = np.zeros(width)
        result[1 : 1 + state.dim] = state.pack(adjoint(S) @ operators @ S)
        return result

    marginal = np.array([rows(programme.lifted(unit)) for unit in alice.unpack(np.eye(alice.dim))])
    if free:
        marginal[:, -free:] = np.kron([-programme.radius, programme.radius], np.eye(alice.dim))
    others = np.array([rows(operator) for operator in programme.operators]).reshape(-1, width)
    values = programme.values if programme.exact else np.maximum(programme.values, _LEAST)
    lengths = [np.linalg.norm(part, axis=1) + 1e-300 for part in (marginal, others)]
    others, values = others / lengths[1][:, None], values / lengths[1]
    sums, limits, matrices = _ball(programme, alice, width)
    blocks: list[Block] = [
        EQ(marginal / lengths[0][:, None], alice.pack(programme.marginal) / lengths[0]),
        EQ(others, values) if programme.exact else LP(np.r_[-others, sums], np.r_[values, limits]),
        *matrices,
    ]
    keys = [_short(key @ S) for key in programme.keys]
    gain = 1 / sum(order * np.vdot(key, key).real for key in keys)
    keys = [key * gain**0.5 for key in keys]
    selection = sparse.eye_array(1 + state.dim, width, format="csr")
    blocks.append(CyclicEntropy(selection, np.zeros(1 + state.dim), keys))

    solution = solve_scaled(Problem(np.eye(1, width)[0], blocks), tol, "none")
    Y = alice.unpack(solution.y[0] / lengths[0] / -gain)
    y = solution.y[1][: len(values)] / lengths[1] / (-gain if programme.exact else gain)
    eigenvalues, vectors = np.linalg.eigh(state.unpack(np.nan_to_num(solution.s[-1][1:])))
    factors = vectors * np.sqrt(np.maximum(eigenvalues, 0))[:, None]
    if programme.exact and solution.status == "optimal":
        operators = state.unpack(np.vstack([block.A[:, 1:] for block in blocks[:2]]))
        factors = _fitted(factors, operators, np.r_[blocks[0].b, blocks[1].b])
    Y, y = (np.nan_to_num(part, posinf=0, neginf=0) for part in (Y, y))
    multipliers = Multipliers(Y, y if programme.exact else np.minimum(y, 0))
    return Answer(S @ factors, multipliers, solution.iterations)


def _short(key: Array) -> Array:
    """Return a key operator with the same entropies, and no more rows than columns."""
    rows = np.asarray(np.linalg.qr(side_by_side(key), mode="r"))
    return np.ascontiguousarray(rows.reshape(len(rows), len(key), -1).swapaxes(0, 1))


def _fitted(factors: Array, operators: Array, values: Array) -> Array:
    """Move onto the equalities by Gauss-Newton steps on the factors, which keep it a state."""
    for _ in range(2):
        jacobian = (operators @ factors).reshape(len(values), -1)
        misses = (jacobian @ factors.ravel().conj()).real - values
        weights = np.linalg.lstsq((jacobian.conj() @ jacobian.T).real, misses / 2, 1e-13)[0]
        factors = factors - (weights @ jacobian).reshape(factors.shape)
    return factors


def _ball(
    programme: CyclicProgramme, alice: Semidefinite, width: int
) -> tuple[Array, Array, list[Block]]:
    """P, Q >= 0 and tr(P + Q) <= 1. The state's trace is 1 + radius tr(P - Q).

    Return the A and b of the linear inequalities, and the blocks of the others.
    """
    if not programme.outside:
        return np.empty((0, width)), np.empty(0), []
    parts, zeros = np.eye(2 * alice.dim, width, width - 2 * alice.dim), np.zeros(2 * alice.dim)
    traces = np.kron([[-1, -1], [-1, 1], [1, -1]], alice.interior()) @ parts
    limits = np.array([1, 0, programme.outside / programme.radius])
    if alice.side == 1:
        return np.r_[traces, parts], np.r_[limits, zeros], []
    sides, packed = [alice.side] * 2 * alice.count, "complex" if alice.is_complex else "real"
    return traces, limits, [SDP(sparse.csr_array(parts), zeros, sides, packed=packed)]
