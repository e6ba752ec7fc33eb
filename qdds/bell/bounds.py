"""Bounds on what quantum devices can do, each recomputed from a dual solution."""

from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.bell.relaxation import EPSILON, Relaxation, Rows
from qdds.bell.statistics import Statistics, as_table, table_of_moments
from qdds.bell.words import ALICE, EVE, Letter, Level, projector, times
from qdds.core.solver import solve
from qdds.errors import InputError
from qdds.progress import progress


def quantum_bound(coefficients: Any, level: int | str = 2, tol: float = 1e-8) -> float:
    """Return an upper bound on `sum(coefficients * p)` over quantum tables `p[a, b, x, y]`.

    Parameters
    ----------
    coefficients
        The Bell expression, with the axes of a table.
    level
        The longest product of projectors, or "1+AB". A higher level is tighter and slower.
    tol
        The solver's tolerance.

    Examples
    --------
    >>> import numpy as np
    >>> a, b, x, y = np.indices((2, 2, 2, 2))
    >>> round(quantum_bound((-1) ** (a + b + x * y)), 5)
    2.82843
    """
    expression = as_table(coefficients, "coefficients")
    relaxation = Relaxation.of(expression.shape, Level.of(level))
    size = float(abs(expression).max()) or 1.0
    objective = np.tensordot(expression / size, table_of_moments(relaxation, expression.shape), 4)
    none = Rows(np.zeros((0, len(objective))), np.zeros(0), np.zeros(0))
    rounding = 4 * expression.size**2 * EPSILON
    return size * (_most(relaxation, objective, none, none, tol) + rounding)


def guessing_probability(
    table: Any, setting: int = 0, level: int | str = 2, tol: float = 1e-8
) -> float:
    """Return an upper bound on the chance that Eve guesses Alice's outcome for one setting.

    Parameters
    ----------
    table
        The probabilities `p[a, b, x, y]`, or a pair (low, high) of such tables.
    setting
        Alice's setting x.
    level, tol
        As in `quantum_bound`.

    Raises
    ------
    InfeasibleError
        If the table signals, or lies outside the relaxation.
    """
    depth = Level.of(level)
    statistics = Statistics.of_table(table, depth)
    outcomes, _, settings, _ = statistics.shape
    if isinstance(setting, bool) or np.ndim(setting) or setting not in range(settings):
        raise InputError(f"setting must be a whole number from 0 to {settings - 1}: {setting!r}")
    guesses = [(Letter(EVE, 0, guess),) for guess in range(outcomes - 1)]
    relaxation = Relaxation.of(statistics.shape, depth, guesses)
    right = [
        relaxation.row(
            times(projector(ALICE, int(setting), a, outcomes), projector(EVE, 0, a, outcomes))
        )
        for a in range(outcomes)
    ]
    eased = statistics.rows(relaxation, statistics.noise_to_solve(depth))
    return min(1.0, _most(relaxation, np.sum(right, 0), statistics.rows(relaxation), eased, tol))


def _most(relaxation: Relaxation, objective: Array, rows: Rows, eased: Rows, tol: float) -> float:
    with progress("moment relaxation"):
        solution = solve(relaxation.problem(-objective, eased), tol, presolve=False)
    dual = relaxation.dual(-objective, eased, solution)
    return -(dual.constant + rows.least(dual.multipliers))
