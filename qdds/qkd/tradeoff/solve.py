"""A programme as blocks for the core, and the core's answer taken back.

Each unknown is rescaled so that it is of order one in any attack that comes near the target. At
high loss that lifts the detected part of a channel, and with it the entropy, to order one.

The weight of a key symbol rests on the optimised sandwiched entropy, which has no closed form. The
solver gets Petz's entropy of order 1 + β. That agrees to order β², and exactly under BB84's
symmetry. The table is then checked, and mended, for the true entropy.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from qdds.arrays import Array, Matrix, dense
from qdds.blocks import EQ, LP, SDP, Renyi
from qdds.blocks.block import Block
from qdds.blocks.deviance import Deviance
from qdds.core.problem import Problem
from qdds.core.solver import solve_scaled
from qdds.core.storage import from_entries, stack_rows
from qdds.kernels.packing import pack, packed_size, unpack
from qdds.qkd.devices.algebra import kron
from qdds.qkd.operators.fitting import factor_of
from qdds.qkd.operators.objective import OutputBlock
from qdds.qkd.operators.translate import relative_entropy
from qdds.qkd.tradeoff.programme import Attack, Programme
from qdds.qkd.tradeoff.target import Target
from qdds.qkd.tradeoff.unknowns import Channel, Picks

_PRESOLVE_FROM = 1000
"""What is left for the core's presolve is symmetry, which pays only on large matrices."""


class Answer(NamedTuple):
    """What the solver suggests, which nothing relies on but the attack's being one."""

    attack: Attack
    points: list[list[Array]]
    """For each channel and key map, a factor of the Choi matrix at which to take the tangent."""
    gains: Array
    """(exp(βs) − 1)/β for each symbol's score s, in nats."""
    levels: list[Array]
    """For each kind of pulse, the multiplier Y of its constraint: tr Y bounds what it can gain."""
    option_levels: Array
    """The same for each group of tagged pulses."""
    prices: list[Array]
    """For each channel, the multipliers of the limits that the devices set it."""
    iterations: int


class _Term(NamedTuple):
    """A key map that sees a piece."""

    place: int
    """Among its channel's key maps."""
    parts: list[Array]
    shares: Array
    """By symbol, the weight of its entropy."""
    seen: Array | None
    """If it sees only a few of the piece's levels, their basis, on which the `parts` act."""


class _Piece(NamedTuple):
    """A diagonal block of a channel's Choi matrix, as `basis X basis†`."""

    channel: int
    basis: Array
    terms: list[_Term]

    @property
    def needs_cone(self) -> bool:
        """Whether no entropy keeps all of X positive."""
        return not self.terms or self.terms[-1].seen is not None


def best_attack(programme: Programme, target: Target, tol: float, qre: bool = False) -> Answer:
    """Minimise Eve's cost. At β = 0, `qre` poses it with the general relative entropy."""
    pieces = [
        piece
        for index, channel in enumerate(programme.channels)
        for piece in _pieces(index, channel, rarities(programme, target))
    ]
    layout = _Layout(programme, target, pieces, qre)
    largest = max(span.stop - span.start for span in layout.matrices)
    with np.errstate(all="ignore"):
        presolve = qre or largest >= _PRESOLVE_FROM
        solution = solve_scaled(layout.problem(), tol, "usual" if presolve else "none")
        if np.isfinite(np.concatenate([solution.x, *solution.y, *solution.s])).all():
            return layout.answer(solution.s, solution.y, solution.iterations)
    levels = [np.zeros((len(kind.corners.parts),) * 2) for kind in programme.kinds]
    outcomes = programme.choices.outcomes
    gains, option_levels = 0 * target.costs, outcomes.sums(0 * outcomes.groups)
    prices = [np.zeros(len(channel.apparatus.limits)) for channel in programme.channels]
    noise = programme.noise()
    points = [[f] * len(c.key_maps) for c, f in zip(programme.channels, noise.factors, strict=True)]
    return Answer(noise, points, gains, levels, option_levels, prices, solution.iterations)


def inverse_ceilings(target: Target) -> Array:
    """Return 1/ceiling for each symbol that can occur, and 0 for the others."""
    return np.divide(1, target.ceilings, out=0 * target.ceilings, where=target.ceilings > 0)


def rarities(programme: Programme, target: Target) -> Array:
    """Return the same, with 0 for the symbols that only take up what the others leave."""
    return inverse_ceilings(target) * ~programme.is_idle


def least_rarities(picks: Picks, rarity: Array) -> Array:
    """Return the rarity that each group adds, whichever option Eve takes."""
    return np.maximum(-picks.best(-rarity @ picks.columns), 0)


def whitening(operator: Array) -> Array:
    """Return W with W† operator W = I. Unlike a square root, it keeps small entries accurate."""
    return np.linalg.inv(np.linalg.cholesky(operator)).conj().mT


def _pieces(index: int, channel: Channel, rarity: Array) -> list[_Piece]:
    bounded = np.tensordot(rarity, channel.operators, 1)
    bounded += np.tensordot(least_rarities(channel.faults, rarity), channel.amounts, 1)
    basis = whitening(bounded + np.eye(len(bounded)))
    pieces = []
    for rows in channel.apparatus.blocks:
        terms = []
        for at, (parts, shares) in enumerate(
            zip(channel.key_maps, channel.key_shares, strict=True)
        ):
            seen = [image for part in parts if (image := part @ basis[:, rows]).any()]
            if len(seen) > 1 and shares.any():
                size = sum(np.vdot(part, part).real for part in seen) / len(rows)
                kraus, seen = np.concatenate(seen), [part / size**0.5 for part in seen]
                few = np.linalg.qr(kraus.conj().T).Q if 2 * len(kraus) <= len(rows) else None
                seen = seen if few is None else [part @ few for part in seen]
                terms.append(_Term(at, seen, size * shares, few))
        pieces.append(_Piece(index, basis[:, rows], terms))
    return pieces


class _Sums(NamedTuple):
    """The equalities of some groups of options."""

    rows: Matrix
    values: Array
    leads: Array
    """The variable of each group's commonest option."""
    pivots: Array
    """Its entry in the group's row."""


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
        self.columns = np.hstack([picks.columns for picks in programme.picks])
        self.terms = [term for piece in pieces for term in piece.terms]
        sizes = [packed_size(piece.basis.shape[1], self.is_complex) for piece in pieces]
        sizes += [self.columns.shape[1], len(self.terms), len(self.loose), 1]
        spans = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
        *self.matrices, self.options, self.entropies, self.play, self.cost = spans
        self.width = self.cost.stop
        self.known = [_known(kind.corners.parts, self.is_complex) for kind in programme.kinds]
        self.units = np.ones(self.columns.shape[1])
        self.traces, values = map(np.concatenate, zip(*self._traces(), strict=True))
        self.sums = list(self._sums())
        self.values = np.concatenate([values, *(each.values for each in self.sums)])
        self.charges = self._charges()
        self.rows, self.projections = self._weights()
        self.limits, self.limit_sizes = self._limits()

    def _rows(self, index: int, operators: Array) -> Array:
        """Return tr Γ J as a row, for each of the operators, and the J of that channel."""
        rows = np.zeros((len(operators), self.width))
        for piece, span in zip(self.pieces, self.matrices, strict=True):
            if piece.channel == index and len(rows):
                turned = piece.basis.conj().T @ operators @ piece.basis
                rows[:, span] = pack(turned, self.is_complex)
        return rows

    def _traces(self) -> Iterator[tuple[Array, Array]]:
        """Yield rows and values: the corners of each kind of pulse together preserve the trace."""
        posed = list(enumerate(zip(self.programme.posed, self.programme.channels, strict=True)))
        for kind, units in enumerate(self.known):
            each = (
                self._rows(index, kron(units, np.eye(channel.apparatus.outputs)))
                for index, (corner, channel) in posed
                if corner.kind == kind
            )
            yield np.sum(list(each), axis=0), units.trace(axis1=1, axis2=2).real

    def _sums(self) -> Iterator[_Sums]:
        """Yield the same for each group, whose options sum to its probability, and set units."""
        programme, start = self.programme, 0
        for at, picks in enumerate(programme.picks):
            own, start = np.arange(start, start + len(picks.groups)), start + len(picks.groups)
            if not len(own):
                continue
            sizes = np.ones(picks.groups[-1] + 1)
            if at == 1:
                spare, totals = programme.choices.spare, np.zeros((len(sizes), self.width))
                totals[:, self.options][:, : spare.shape[1]] = spare * self.units[: spare.shape[1]]
            elif at:
                totals = self._rows(at - 2, programme.channels[at - 2].amounts)
            sizes = abs(totals).max(axis=1) if at else sizes
            self.units[own] = 1 / (1 / sizes[picks.groups] + self.inverse @ abs(picks.columns))
            entries, own = self.units[own] / sizes[picks.groups], self.options.start + own
            rows = from_entries(picks.groups, own, entries, (len(sizes), self.width))
            rows = dense(rows) - totals / sizes[:, None] if at else rows
            leads = np.lexsort((-entries, picks.groups))[picks.starts]
            yield _Sums(rows, np.full(len(sizes), float(not at)), own[leads], entries[leads])

    def _charges(self) -> Array:
        """Return, by symbol, the row of what is taken from its entropy."""
        rows = np.zeros((len(self.inverse), self.width))
        for index, channel in enumerate(self.programme.channels):
            if channel.charges.any():
                rows += channel.key_shares.T @ self._rows(index, channel.charges)
        return rows

    def _limits(self) -> tuple[Array, Array]:
        """Return rows of length 1 that the devices keep from being negative, and their scales."""
        limits = (np.array(channel.apparatus.limits) for channel in self.programme.channels)
        rows = np.concatenate([self._rows(index, own) for index, own in enumerate(limits)])
        sizes = np.linalg.norm(rows, axis=1)
        return rows / sizes[:, None], sizes

    def _weights(self) -> tuple[Array, Array]:
        """Return the rows of the weights, less their part that the equalities fix, and that part.

        At high loss, "no click" is all but a combination of the equalities. What is left is tiny,
        and would drown in the equalities' residuals. A group's equality only removes its commonest
        option: an orthogonal projection would give each option the symbols of all the others.
        """
        rows = self.target.beta * self.charges
        for index, channel in enumerate(self.programme.channels):
            rows += self._rows(index, channel.operators)
        rows[:, self.options] = self.columns * self.units
        for column, term in enumerate(self.terms, self.entropies.start):
            rows[:, column] = -self.target.beta * term.shares
        rows[self.loose, range(self.play.start, self.play.stop)] = self.target.room[self.loose]
        projections = []
        for sums in reversed(self.sums):
            projections.append(rows[:, sums.leads] / sums.pivots)
            rows -= projections[-1] @ sums.rows
            rows[:, sums.leads] = 0
        projections.append(np.linalg.solve(self.traces @ self.traces.T, self.traces @ rows.T).T)
        return rows - projections[-1] @ self.traces, np.hstack(projections[::-1])

    def _variables(self, span: slice) -> Matrix:
        """Return the rows of these variables."""
        rows = np.arange(span.stop - span.start)
        return from_entries(rows, span.start + rows, np.ones(len(rows)), (len(rows), self.width))

    def problem(self) -> Problem:
        """Return the blocks: equalities, the deviance, the linear ones, and then the matrices."""
        target, possible, width = self.target, self.possible, self.width
        fixed = self.programme.choices.forced + self.projections @ self.values
        deviance = Deviance(
            np.vstack([np.eye(1, width, width - 1), (self.rows * self.inverse[:, None])[possible]]),
            np.append(0, ((fixed - target.frequencies) * self.inverse)[possible]),
            target.costs[possible] / target.scale,
            (target.spreads * self.inverse)[possible],
        )
        play = self._variables(self.play)
        linear = stack_rows([self._variables(self.options), self.limits, play, -play], width)
        shifts = np.zeros(linear.shape[0])
        shifts[len(shifts) - 2 * len(self.loose) :] = 1
        equalities = stack_rows([self.traces, *(each.rows for each in self.sums)], width)
        blocks: list[Block] = [EQ(equalities, self.values), deviance, LP(linear, shifts)]
        packed = "complex" if self.is_complex else "real"
        entropies = iter(dense(self._variables(self.entropies)))
        for piece, span in zip(self.pieces, self.matrices, strict=True):
            matrix = np.eye(span.stop - span.start, width, span.start)
            for term in piece.terms:
                seen = matrix if term.seen is None else self._compression(term.seen) @ matrix
                blocks += self._entropy(np.vstack([next(entropies), seen]), term.parts, packed)
            if piece.needs_cone:
                blocks.append(SDP(matrix, np.zeros(len(matrix)), piece.basis.shape[1], packed))
        cost = -self.charges.sum(axis=0) / target.scale
        cost[self.entropies] = [term.shares.sum() / target.scale for term in self.terms]
        cost[self.cost] = 1
        return Problem(cost, blocks)

    def _compression(self, basis: Array) -> Array:
        """Return the rows that take a packed X to basis† X basis."""
        units = _units(basis.shape[1], self.is_complex)
        return pack(basis @ units @ basis.conj().T, self.is_complex)

    def _entropy(self, rows: Array, parts: list[Array], packed: str) -> list[Block]:
        """Return the blocks that bound a term's entropy, given the rows of (t, X)."""
        if not self.qre:
            return [Renyi(rows, np.zeros(len(rows)), parts, 1 + self.target.beta, packed)]
        kraus, keys = np.concatenate(parts), np.repeat(range(len(parts)), list(map(len, parts)))
        return relative_entropy([OutputBlock(kraus[None], keys)], kraus.shape[1], packed, rows)

    def _factors(self, s: list[Array]) -> tuple[list[Array], list[list[Array]]]:
        """Return a factor of each channel, and of the point that each of its key maps saw.

        Those differ by the residuals, which are as large as the channel at an unused corner.
        """

        def factor(packed: Array, basis: Array) -> Array:
            side, size = basis.shape[1], packed_size(basis.shape[1], self.is_complex)
            return basis @ factor_of(unpack(packed[-size:], side, self.is_complex))

        block, channels = 2, self.programme.channels
        halves: list[list[list[Array]]] = [[] for _ in channels]
        for piece in self.pieces:
            places = block + (1 + self.qre) * np.arange(1, 1 + len(piece.terms))
            block += (1 + self.qre) * len(piece.terms) + piece.needs_cone
            own = [factor(s[block], piece.basis)] * (1 + len(channels[piece.channel].key_maps))
            for term, place in zip(piece.terms, places, strict=True):
                if term.seen is not None:
                    own[1 + term.place] = factor(s[place], piece.basis @ term.seen)
            halves[piece.channel].append(own)
        joined = [list(map(np.hstack, zip(*own, strict=True))) for own in halves]
        return [own[0] for own in joined], [own[1:] for own in joined]

    def answer(self, s: list[Array], y: list[Array], iterations: int) -> Answer:
        """Take the solver's points back, and put the attack exactly on the equalities."""
        programme, gains = self.programme, np.zeros(len(self.inverse))
        gains[self.possible] = -y[1][1:] * self.target.scale * self.inverse[self.possible]
        multipliers = self.target.scale * y[0][: len(self.values)] + gains @ self.projections

        (factors, points), levels = self._factors(s), []
        for kind, units in enumerate(self.known):
            own, multipliers = np.split(multipliers, [len(units)])
            levels.append(np.tensordot(own, units, 1))
            copies = [at for at, corner in enumerate(programme.posed) if corner.kind == kind]
            parts = programme.kinds[kind].corners.parts
            mended = _trace_preserving([factors[at] for at in copies], parts)
            for at, factor in zip(copies, mended, strict=True):
                factors[at] = factor
        ends = np.cumsum([len(picks.groups) for picks in programme.picks])
        weights = np.split(s[2][: len(self.units)] * self.units, ends[:-1])
        attack = Attack(factors, list(map(Picks.shared, programme.picks, weights)))
        multipliers = multipliers[: programme.choices.outcomes.groups.max(initial=-1) + 1]
        duals = np.maximum(-y[2][len(self.units) :][: len(self.limits)], 0)
        ends = np.cumsum([len(channel.apparatus.limits) for channel in programme.channels])
        prices = np.split(self.target.scale * duals / self.limit_sizes, ends[:-1])
        return Answer(attack, points, gains, levels, multipliers, prices, iterations)


def _units(side: int, is_complex: bool) -> Array:
    return unpack(np.eye(packed_size(side, is_complex)), side, is_complex)


def _known(parts: Array, is_complex: bool) -> Array:
    """Return a basis of the operators on a channel's input whose means the source fixes."""
    units = _units(len(parts), is_complex)
    return units[~(units * (parts[:, None] != parts)).any(axis=(1, 2))]


def _trace_preserving(factors: list[Array], parts: Array) -> list[Array]:
    """Return the factors of nearby Choi matrices, whose partial traces sum to I in each part."""
    together = np.hstack(factors)
    rows = together.reshape(len(parts), -1)
    for part in np.unique(parts):
        left, _, right = linalg.svd(rows[parts == part], full_matrices=False)
        rows[parts == part] = left @ right
    ends = np.cumsum([factor.shape[1] for factor in factors])
    return np.split(rows.reshape(together.shape), ends[:-1], axis=1)
