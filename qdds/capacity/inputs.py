"""A channel on the inputs that an energy limit allows, and searches over those inputs."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from qdds import model
from qdds.arrays import Array
from qdds.capacity.energy import Budget, as_hamiltonian, budget, is_limited
from qdds.capacity.limits import as_affordable_channel
from qdds.model.bounds import Bounds, between, certify
from qdds.quantum.channel import Channel
from qdds.quantum.feasible import interior_points, nearest_state
from qdds.quantum.hints import Operator
from qdds.quantum.operators import dagger, highest, inner, noise_level
from qdds.quantum.search import climb
from qdds.quantum.states import Space

Gradient = Callable[[Array], Array]
"""Takes a state rho to G, for a function whose value there is tr(G rho)."""

Slope = Callable[[Array], tuple[float, Array]]
"""Takes a factor F of rho to a function's value, and its derivative in conj(F)."""


class Inputs(NamedTuple):
    """`channel` acts on the energy levels that may be populated: the columns of `basis`."""

    channel: Channel
    basis: Array
    limit: Budget
    space: Space

    @classmethod
    def of(cls, channel: Any, hamiltonian: Any = None, energy: Any = None) -> "Inputs":
        """Check a capacity's arguments."""
        channel = as_affordable_channel(channel)
        levels, basis = np.zeros(channel.input.side), np.eye(channel.input.side)
        if is_limited(hamiltonian, energy):
            levels, basis = np.linalg.eigh(as_hamiltonian(hamiltonian, channel.input.side))
        limit = budget(levels, energy)
        basis = basis[:, limit.allowed]
        return cls(Channel(channel.kraus @ basis).minimal(), basis, limit, channel.input)

    @property
    def side(self) -> int:
        """The number of levels."""
        return self.basis.shape[1]

    @property
    def is_limited(self) -> bool:
        """Whether some states of these levels cost too much."""
        return bool(self.limit.excess.any())

    def export(self, state: Array) -> Operator:
        """Return a state of these levels as one of the user's channel."""
        return self.space.export(self.basis @ state @ dagger(self.basis))

    def affordable(self, state: Array) -> Array:
        """Mix in as much of the ground state as brings a state within the limit."""
        share = self.limit.afford(state.diagonal().real)
        return (1 - share) * state + share * np.diag(np.eye(self.side)[0])

    def ceiling(self, observable: Array) -> float:
        """Bound an expectation value from above, by bisection for the best price on energy."""
        least, low, high = highest(observable), -30.0, 40.0
        while self.is_limited and high - low > 1e-12:
            middle = (low + high) / 2
            priced = observable - np.exp(middle) * np.diag(self.limit.excess)
            values, vectors = np.linalg.eigh(priced)
            least = min(least, float(values[-1] + noise_level(self.side) * abs(values).max()))
            overspends = self.limit.excess @ abs(vectors[:, -1]) ** 2 > 0
            low, high = (middle, high) if overspends else (low, middle)
        return least

    def maximum(
        self,
        function: Callable[[model.Expression], model.Expression],
        gradient: Gradient,
        tol: float,
    ) -> Bounds:
        """Bound the maximum of a concave function, which lies below each of its tangents."""
        rho = model.state(self.side)
        cost = [model.expectation(np.diag(self.limit.excess), rho) <= 0] * self.is_limited

        def bound(result: model.Result) -> Bounds:
            state = self.affordable(nearest_state(result[rho]))
            upper = min(self.ceiling(gradient(point)) for point in interior_points(result[rho]))
            return between(inner(gradient(state), state), upper, state, "convex program")

        return certify(function(rho), cost, bound, tol=tol, maximize=True)

    def search(self, function: Slope, starts: Sequence[Array], ceiling: float = np.inf) -> Array:
        """Return a factor of the best affordable state that a local search finds."""
        factor = climb(function, starts, ceiling)
        if self.limit.excess @ (abs(factor) ** 2).sum(axis=1) <= 0:
            return factor

        def on_limit(factor: Array) -> tuple[float, Array]:
            scale, log_slope = self._spending(factor)
            norm = np.linalg.norm(scale * factor)
            moved = scale * factor / norm
            value, slope = function(moved)
            slope = (slope - inner(moved, slope) * moved) / norm
            dear = self.limit.excess[:, None] > 0
            return value, scale * slope + inner(slope, dear * scale * factor) * log_slope

        factor = climb(on_limit, starts, ceiling)
        factor = self._spending(factor)[0] * factor
        return factor / np.linalg.norm(factor)

    def _spending(self, factor: Array) -> tuple[Array, Array]:
        """Return the scale t of the dear levels that spends the limit, and the slope of ln t^2."""
        cheap, dear = ((sign * self.limit.excess[:, None]).clip(0) * factor for sign in (-1, 1))
        saved, spent = (max(inner(factor, part), 1e-300) for part in (cheap, dear))
        scale = np.where(self.limit.excess > 0, np.sqrt(saved / spent) * (1 - 1e-15), 1)
        return scale[:, None], cheap / saved - dear / spent


def slope_of(gradient: Gradient) -> Slope:
    """Return a function of states as one of their factors."""

    def function(factor: Array) -> tuple[float, Array]:
        slope = gradient(factor @ dagger(factor)) @ factor
        return inner(factor, slope), slope

    return function
