"""A form's sets as one set, which is how a step takes them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, cast

import numpy as np

from qdds.arrays import Array
from qdds.blocks.barrier import Local, Pair
from qdds.core import clock
from qdds.core.form import Form
from qdds.core.newton.gram import blockwise
from qdds.kernels.compiled.interfaces import Linearised, Metric

MOST_WIDENED = 4200
"""The rows of a set whose Hessian can be factored at each trial point."""

_NONE = np.empty(0)


def widely_paired(local: Local, y: Array) -> Pair | None:
    """Try the primal barrier's neighbourhood, for a set whose own test may be narrower."""
    if local.barrier.pairs_narrowly and local.barrier.dim <= MOST_WIDENED:
        with suppress(np.linalg.LinAlgError):
            return Local.paired(local, y)
    return None


class Metrics(NamedTuple):
    """A block-diagonal metric."""

    parts: Sequence[Local]
    slices: Sequence[slice]

    def hessian(self, directions: Array) -> Array:
        return blockwise([part.hessian for part in self.parts], self.slices, directions)

    def correction(self, ds: Array, dy: Array, dtau: float) -> tuple[Array, float]:
        term, work = np.empty(len(ds)), 0.0
        for part, rows in zip(self.parts, self.slices, strict=True):
            term[rows], own = part.correction(ds[rows], dy[rows], dtau)
            work += own
        return term, work


class _Pairs(NamedTuple):
    pairs: list[Pair]
    slices: Sequence[slice]

    def linearised(self) -> Linearised:
        metrics = [pair.metric for pair in self.pairs]
        return Linearised(
            cast(Metric, Metrics(metrics, self.slices)),
            np.concatenate([_NONE, *(metric.gradient for metric in metrics)]),
            np.concatenate([_NONE, *(pair.anchor for pair in self.pairs)]),
            float(sum(pair.degree for pair in self.pairs)),
        )


class Product(NamedTuple):
    """The sets as Python's objects. If `primal`, each has its primal barrier's neighbourhood.

    If `widened`, a set that pairs narrowly has that neighbourhood as well as its own. If
    `loosened`, it has that of `Local.loosely_paired`.
    """

    form: Form
    primal: bool
    widened: bool = False
    loosened: bool = False

    def paired(self, s: Array, y: Array) -> tuple[_Pairs, float] | None:
        clock.check()
        pairs = []
        for barrier, rows in zip(self.form.barriers, self.form.slices, strict=True):
            local = barrier.at(s[rows])
            if local is None:
                return None
            pair = Local.paired(local, y[rows]) if self.primal else local.paired(y[rows])
            if pair is None and self.widened:
                pair = widely_paired(local, y[rows])
            if pair is None and self.loosened:
                pair = local.loosely_paired(y[rows])
            if pair is None:
                return None
            pairs.append(pair)
        return _Pairs(pairs, self.form.slices), sum(pair.share for pair in pairs)
