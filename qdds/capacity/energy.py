"""The optional limit on the mean energy of a channel's input."""

from typing import Any, NamedTuple

import numpy as np

from qdds.arrays import Array, as_array
from qdds.errors import InfeasibleError, InputError
from qdds.quantum.feasible import share_to_mix
from qdds.quantum.operators import as_hermitian, as_number, is_qobj, noise_level, real_if_close


class Budget(NamedTuple):
    """An energy limit over levels, as `excess @ populations <= 0`."""

    allowed: Array
    """The levels that may be populated: all, unless the limit is the ground energy."""
    excess: Array
    """Each allowed level's energy less the limit, scaled to order one. Zero if nothing binds."""

    def afford(self, populations: Array) -> float:
        """Return the share of the cheapest level to mix in, to come within the limit."""
        return share_to_mix(float(self.excess @ populations), -float(self.excess.min()))


def as_hamiltonian(value: Any, side: int) -> Array:
    """Return a Hamiltonian of this side, given as a matrix or as a list of its diagonal."""
    array = as_array(value.full() if is_qobj(value) else value, "hamiltonian")
    matrix = as_hermitian(np.diag(array) if array.ndim == 1 else value, "hamiltonian")
    if len(matrix) != side:
        raise InputError(f"hamiltonian has side {len(matrix)}, but the input has dimension {side}")
    return real_if_close(matrix)


def is_limited(hamiltonian: Any, energy: Any) -> bool:
    """Tell whether a limit was asked for, and refuse half of one."""
    if (hamiltonian is None) != (energy is None):
        raise InputError("hamiltonian and energy go together: give both or neither")
    return energy is not None


def budget(levels: Array, energy: Any) -> Budget:
    """Return the limit `energy` over these levels. None is no limit."""
    everything = np.ones(len(levels), bool)
    if energy is None:
        return Budget(everything, np.zeros(len(levels)))
    excess = levels - as_number(energy, "energy")
    noise = noise_level(len(levels)) * np.abs(levels).max()
    if excess.min() > noise:
        raise InfeasibleError(
            f"no input has energy {float(energy):.12g} or less: the least is {levels.min():.12g}"
        )
    if excess.min() >= -noise or excess.max() <= 0:
        allowed = excess <= noise
        return Budget(allowed, np.zeros(allowed.sum()))
    return Budget(everything, excess / np.abs(excess).max())
