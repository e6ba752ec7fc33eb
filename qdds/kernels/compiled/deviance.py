"""The set of `qdds.kernels.deviance`."""

from typing import NamedTuple

from qdds.arrays import Array
from qdds.kernels import deviance
from qdds.kernels.compiled.interfaces import WIDE_FLOOR, Linearised, Metric, Pair, Set
from qdds.kernels.jit import constructor
from qdds.kernels.objects import erase


@constructor
def deviances(weights: Array, offsets: Array) -> Set:
    """Return the set."""
    return erase(Set, _Deviances(weights, offsets))


class _Deviances(NamedTuple):
    weights: Array
    offsets: Array

    def paired(self, s: Array, y: Array) -> tuple[Pair, float] | None:
        state = deviance.evaluate(self.weights, self.offsets, s)
        if not state.slack > 0:
            return None
        state, share = deviance.pair(state, y, WIDE_FLOOR)
        if share != share:
            return None
        return erase(Pair, _DeviancePair(state, y, share)), share


class _DeviancePair(NamedTuple):
    state: deviance.State
    y: Array
    share: float

    def linearised(self) -> Linearised:
        return Linearised(erase(Metric, self), deviance.gradient(self.state), self.y, self.share)

    def hessian(self, directions: Array) -> Array:
        return deviance.products(self.state, directions)

    def entries(self) -> tuple[Array, Array]:
        return deviance.entries(self.state)

    def correction(self, ds: Array, dy: Array, dtau: float) -> tuple[Array, float]:
        return deviance.second_order(self.state, ds, dy, dtau)
