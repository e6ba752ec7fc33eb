"""A programme as blocks for the core, and the core's answer taken back.

Each unknown is rescaled so that it is of order one in any attack that comes near the target. At
high loss that lifts the detected part of a channel, and with it the entropy, to order one.

The weight of a key symbol rests on the optimised sandwiched entropy, which has no closed form. The
solver gets Petz's entropy of order 1 + β. That agrees to order β², and exactly under BB84's
symmetry. The table is then checked, and mended, for the true entropy.
"""

from __future__ import annotations

import warnings
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from qdds.arrays import Array
from qdds.blocks import EQ, LP, SDP, Renyi
from qdds.blocks.block import Block
from qdds.blocks.deviance import Deviance
from qdds.core.problem import Problem
from qdds.core.solver import solve_scaled
from qdds.kernels.packing import pack, packed_size, unpack
from qdds.qkd.devices.algebra import kron
from qdds.qkd.operators.fitting import factor_of
from qdds.qkd.operators.objective import OutputBlock
from qdds.qkd.operators.translate import relative_entropy
from qdds.qkd.tradeoff.programme import Attack, Channel, Programme
from qdds.qkd.tradeoff.target import Target

_PRESOLVE_FROM = 1000
"""What is left for the core's presolve is symmetry, which pays only on large matrices."""
_SLOW_FROM = 4000
"""Options for Eve. The time grows with their cube."""


class Answer(NamedTuple):
    """What the solver suggests, which nothing relies on but the attack's being one."""

    attack: Attack
    gains: Array
    """(exp(βs) − 1)/β for each symbol's score s, in nats."""
    levels: list[Array]
    """For each channel, the multiplier Y of its constraint: tr Y bounds what it can gain."""
    option_levels: Array
    """The same for each group of options."""
    prices: list[Array]
    """For each channel, the multipliers of the limits that the devices set it."""
    iterations: int


class _Piece(NamedTuple):
    """A diagonal block of a channel's Choi matrix, as `basis X basis†`."""

    channel: int
    basis: Array
    terms: list[tuple[list[Array], Array]]
    """Each key map that sees X, and by symbol the weight of its entropy."""


def best_attack(programme: Programme, target: Target, tol: float, qre: bool = False) -> Answer:
    """Minimise Eve's cost. At β = 0, `qre` poses it with the general relative entropy."""
    if len(programme.choices.groups) > _SLOW_FROM:
        warnings.warn(
            "with so many photon numbers and outcomes, each solve may take minutes; a "
            "photon_cutoff of 4 is as safe, and far faster",
            stacklevel=2,
        )
    pieces = [
        piece
        for index, channel in enumerate(programme.channels)
        for piece in _pieces(index, channel, target)
    ]
    layout = _Layout(programme, target, pieces, qre)
    largest = max(span.stop - span.start for span in layout.matrices)
    with np.errstate(all="ignore"):
        solution = solve_scaled(layout.problem(), tol, presolve=qre or largest >= _PRESOLVE_FROM)
        if np.isfinite(np.concatenate([solution.x, *solution.y, *solution.s])).all():
            return layout.answer(solution.s, solution.y, solution.iterations)
    levels = [np.zeros((channel.apparatus.inputs,) * 2) for channel in programme.channels]
    gains, option_levels = 0 * target.costs, programme.choices.sums(0 * layout.units)
    prices = [np.zeros(len(channel.apparatus.limits)) for channel in programme.channels]
    return Answer(programme.noise(), gains, levels, option_levels, prices, solution.iterations)


def inverse_ceilings(target: Target) -> Array:
    """Return 1/ceiling for each symbol that can occur, and 0 for the others."""
    return np.divide(1, target.ceilings, out=0 * target.ceilings, where=target.ceilings > 0)


def whitening(operator: Array) -> Array:
    """Return W with W† operator W = I. Unlike a square root, it keeps small entries accurate."""
    return np.linalg.inv(np.linalg.cholesky(operator)).conj().T


def _pieces(index: int, channel: Channel, target: Target) -> list[_Piece]:
    bounded = np.tensordot(inverse_ceilings(target), channel.operators, 1)
    basis = whitening(bounded + np.eye(len(bounded)))
    pieces = []
    for rows in channel.apparatus.blocks:
        terms = []
        for parts, shares in zip(channel.key_maps, channel.key_shares, strict=True):
            seen = [image for part in parts if (image := part @ basis[:, rows]).any()]
            if len(seen) > 1 and shares.any():
                size = sum(np.vdot(part, part).real for part in seen) / len(rows)
                terms.append(([part / size**0.5 for part in seen], size * shares))
        pieces.append(_Piece(index, basis[:, rows], terms))
    return pieces


class _Layout:
    """The variables: the matrices, the options, the terms' entropies, the play in each interval,
    and the cost of missing the target."""

    def __init__(
        self, programme: Programme, target: Target, pieces: list[_Piece], qre: bool
    ) -> None:
        self.programme, self.target, self.pieces, self.qre = programme, target, pieces, qre
        self.is_complex = any(piece.basis.dtype.kind == "c" for piece in pieces)
        self.possible, self.loose = target.ceilings > 0, np.flatnonzero(target.room)
        self.inverse = inverse_ceilings(target)
        self.units = 1 / (1 + self.inverse @ programme.choices.columns)
        self.terms = [term for piece in pieces for term in piece.terms]
        sizes = [packed_size(piece.basis.shape[1], self.is_complex) for piece in pieces]
        sizes += [len(self.units), len(self.terms), len(self.loose), 1]
        spans = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
        *self.matrices, self.options, self.entropies, self.play, self.cost = spans
        self.width = self.cost.stop
        self.equalities, self.values = self._equalities()
        self.rows, self.projections = self._weights()
        self.limits, self.limit_sizes = self._limits()

    def _packed(self, piece: _Piece, operators: Array) -> Array:
        return pack(piece.basis.conj().T @ operators @ piece.basis, self.is_complex)

    def _equalities(self) -> tuple[Array, Array]:
        """Each channel preserves the trace, and each group's options sum to 1."""
        rows, values = [], []
        for index, channel in enumerate(self.programme.channels):
            inputs = channel.apparatus.inputs
            units = unpack(np.eye(packed_size(inputs, self.is_complex)), inputs, self.is_complex)
            operators = kron(units, np.eye(len(channel.operators[0]) // inputs))
            rows.append(np.zeros((len(units), self.width)))
            values.append(units.trace(axis1=1, axis2=2).real)
            for piece, span in zip(self.pieces, self.matrices, strict=True):
                if piece.channel == index:
                    rows[-1][:, span] = self._packed(piece, operators)
        groups = self.programme.choices.groups
        sums = np.zeros((groups.max(initial=-1) + 1, self.width))
        sums[groups, np.arange(self.options.start, self.options.stop)] = self.units
        return np.concatenate([*rows, sums]), np.concatenate([*values, np.ones(len(sums))])

    def _limits(self) -> tuple[Array, Array]:
        """Return rows of length 1 that the devices keep from being negative, and their scales."""
        limits = [c.apparatus.limits for c in self.programme.channels]
        owners = [(index, limit) for index, own in enumerate(limits) for limit in own]
        rows = np.zeros((len(owners), self.width))
        for row, (index, limit) in zip(rows, owners, strict=True):
            for piece, span in zip(self.pieces, self.matrices, strict=True):
                if piece.channel == index:
                    row[span] = self._packed(piece, limit[None])[0]
        sizes = np.linalg.norm(rows, axis=1)
        return rows / sizes[:, None], sizes

    def _weights(self) -> tuple[Array, Array]:
        """Return the rows of the weights, less their part that the equalities fix, and that part.

        At high loss, "no click" is all but a combination of the equalities. What is left is tiny,
        and would drown in the equalities' residuals.
        """
        rows = np.zeros((len(self.inverse), self.width))
        for piece, span in zip(self.pieces, self.matrices, strict=True):
            rows[:, span] = self._packed(piece, self.programme.channels[piece.channel].operators)
        rows[:, self.options] = self.programme.choices.columns * self.units
        for column, (_, shares) in enumerate(self.terms, self.entropies.start):
            rows[:, column] = -self.target.beta * shares
        rows[self.loose, range(self.play.start, self.play.stop)] = self.target.room[self.loose]
        gram = self.equalities @ self.equalities.T
        projections = np.linalg.solve(gram, self.equalities @ rows.T).T
        return rows - projections @ self.equalities, projections

    def problem(self) -> Problem:
        """Return the blocks: equalities, the deviance, the linear ones, and then the matrices."""
        target, possible, variables = self.target, self.possible, np.eye(self.width)
        fixed = self.programme.choices.forced + self.projections @ self.values
        deviance = Deviance(
            np.vstack([variables[self.cost], (self.rows * self.inverse[:, None])[possible]]),
            np.append(0, ((fixed - target.frequencies) * self.inverse)[possible]),
            target.costs[possible] / target.scale,
            (target.spreads * self.inverse)[possible],
        )
        play = variables[self.play]
        linear = np.vstack([variables[self.options], self.limits, play, -play])
        shifts = np.repeat([0.0, 1.0], [len(linear) - 2 * len(play), 2 * len(play)])
        blocks: list[Block] = [EQ(self.equalities, self.values), deviance, LP(linear, shifts)]
        packed, entropies = (
            "complex" if self.is_complex else "real",
            iter(variables[self.entropies]),
        )
        for piece, span in zip(self.pieces, self.matrices, strict=True):
            for parts, _ in piece.terms:
                rows = np.vstack([next(entropies), variables[span]])
                blocks += self._entropy(rows, parts, packed)
            if not piece.terms:
                zeros = np.zeros(span.stop - span.start)
                blocks.append(SDP(variables[span], zeros, piece.basis.shape[1], packed))
        cost = np.zeros(self.width)
        cost[self.entropies] = [shares.sum() / target.scale for _, shares in self.terms]
        cost[self.cost] = 1
        return Problem(cost, blocks)

    def _entropy(self, rows: Array, parts: list[Array], packed: str) -> list[Block]:
        """Return the blocks that bound a term's entropy, given the rows of (t, X)."""
        if not self.qre:
            return [Renyi(rows, np.zeros(len(rows)), parts, 1 + self.target.beta, packed)]
        kraus, keys = np.concatenate(parts), np.repeat(range(len(parts)), list(map(len, parts)))
        return relative_entropy([OutputBlock(kraus[None], keys)], kraus.shape[1], packed, rows)

    def answer(self, s: list[Array], y: list[Array], iterations: int) -> Answer:
        """Take the solver's points back, and put the attack exactly on the equalities."""
        programme, gains = self.programme, np.zeros(len(self.inverse))
        gains[self.possible] = -y[1][1:] * self.target.scale * self.inverse[self.possible]
        multipliers = self.target.scale * y[0] + gains @ self.projections

        halves: list[list[Array]] = [[] for _ in programme.channels]
        block = 2
        for piece, span in zip(self.pieces, self.matrices, strict=True):
            block += max((1 + self.qre) * len(piece.terms), 1)
            packed = s[block][span.start - span.stop :]
            matrix = unpack(packed, piece.basis.shape[1], self.is_complex)
            halves[piece.channel].append(piece.basis @ factor_of(matrix))
        factors, levels = [], []
        for channel, parts in zip(programme.channels, halves, strict=True):
            inputs = channel.apparatus.inputs
            own, multipliers = np.split(multipliers, [packed_size(inputs, self.is_complex)])
            levels.append(unpack(own, inputs, self.is_complex))
            factors.append(_trace_preserving(np.hstack(parts), inputs))
        options = s[2][: len(self.units)] * self.units
        options = options / programme.choices.sums(options)[programme.choices.groups]
        duals = np.maximum(-y[2][len(self.units) :][: len(self.limits)], 0)
        ends = np.cumsum([len(channel.apparatus.limits) for channel in programme.channels])
        prices = np.split(self.target.scale * duals / self.limit_sizes, ends[:-1])
        return Answer(Attack(factors, options), gains, levels, multipliers, prices, iterations)


def _trace_preserving(factor: Array, inputs: int) -> Array:
    """Return the factor of the nearby Choi matrix whose partial trace is the identity."""
    left, _, right = linalg.svd(factor.reshape(inputs, -1), full_matrices=False)
    return (left @ right).reshape(factor.shape)
