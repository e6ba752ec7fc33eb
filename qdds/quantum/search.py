"""Local search over states, by their factors."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy import optimize

from qdds.arrays import Array
from qdds.quantum.operators import inner


def random_factors(rows: int, columns: Iterable[int], count: int = 8) -> Iterator[Array]:
    """Yield the same few random complex matrices on every run, cycling through these widths."""
    generator, widths = np.random.default_rng(0), list(columns)
    for start in range(count):
        shape = (rows, 2 * widths[start % len(widths)])
        yield generator.standard_normal(shape).view(complex)


def climb(
    function: Callable[[Array], tuple[float, Array]], starts: Iterable[Array], ceiling: float
) -> Array:
    """Return the best local maximum found, over complex matrices F of unit norm.

    `function` returns its value and its derivative in conj(F), whose part along F is ignored.
    It is known never to exceed `ceiling`, so a start that gets there ends the search.
    """

    def descent(flat: Array, rows: int) -> tuple[float, Array]:
        norm = np.linalg.norm(flat)
        factor = flat.view(complex).reshape(rows, -1) / norm
        value, slope = function(factor)
        return -value, -2 * (slope - inner(factor, slope) * factor).ravel().view(float) / norm

    found = []
    for start in starts:
        flat = (start / np.linalg.norm(start)).astype(complex).ravel().view(float)
        options = {"ftol": 1e-14, "gtol": 1e-9, "maxiter": 300}
        end = optimize.minimize(descent, flat, (len(start),), "L-BFGS-B", True, options=options)
        found.append((end.fun, end.x.view(complex).reshape(len(start), -1)))
        if -end.fun >= ceiling - 1e-13:
            break
    factor = min(found, key=lambda entry: entry[0])[1]
    return factor / np.linalg.norm(factor)
