"""The best measurement to tell states apart: with the fewest errors, or with none."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from qdds import model
from qdds.arrays import Array, as_vector, coarseness, tolerance_of
from qdds.errors import InputError
from qdds.model.bounds import Bounds, as_tolerance, between, certify, computes
from qdds.quantum.hints import Operator, OperatorLike
from qdds.quantum.operators import (
    TOLERANCE,
    as_number,
    dagger,
    highest,
    inner,
    is_qobj,
    noise_level,
    positive_part,
    spectral,
    support,
)
from qdds.quantum.states import Space, as_state, space_of

MAX_SPAN = 48
MAX_STATES = 256


@dataclass(frozen=True, eq=False, repr=False)
class Measured(Bounds):
    """An optimum over measurements, and the `measurement` that attains `value`.

    `measurement` is a list of positive operators that sum to the identity. For an ensemble,
    `probabilities` and `states` are its members and `state` is their average.
    """

    measurement: list[Operator] = field(kw_only=True)


def measured_between(
    attained: float,
    limit: float,
    space: Space,
    state: Array,
    effects: list[Array],
    method: str,
    **more: Any,
) -> Measured:
    """Return the bounds of `between`, with the measurement that attains one."""
    bounds = between(attained, limit, space.export(state), method, **more)
    return Measured(**vars(bounds), measurement=[space.export(effect) for effect in effects])


@computes("Probability of success", "")
def discrimination(
    states: Iterable[OperatorLike],
    probabilities: Iterable[float] | None = None,
    *,
    tol: float = 1e-8,
) -> Measured:
    """Return the greatest probability of naming a state rightly, and the measurement that does.

    Parameters
    ----------
    states : list of density matrices or kets
    probabilities : list of float, optional
        How likely each state is. By default they are equally so.
    tol : float
        The solver's tolerance.

    Examples
    --------
    >>> import qdds
    >>> round(qdds.entropy.discrimination([[1, 0], [0.6, 0.8]]).value, 6)
    0.9
    """
    ensemble, tol = _as_ensemble(states, probabilities), as_tolerance(tol)
    weighted = ensemble.weighted
    if len(weighted) == 2:
        difference = weighted[0] - weighted[1]
        first = spectral(difference, lambda x: 1.0 * (x > 0))
        upper = ensemble.probabilities[1] + _excess(difference)
        return ensemble.answer([first, np.eye(len(first)) - first], upper, "Helstrom's measurement")

    span = _span(ensemble.factors(), ensemble.noise)
    cover = model.hermitian(span.shape[1])
    covers = [cover >> dagger(span) @ each @ span for each in weighted]

    def bound(result: model.Result) -> Bounds:
        effects = np.array([positive_part(result.dual(each)) for each in covers])
        effects = effects + 1e-14 * np.eye(cover.side) / len(covers)
        root = span @ spectral(effects.sum(axis=0), lambda x: x**-0.5)
        measurement = root @ effects @ dagger(root)
        measurement[0] += np.eye(len(span)) - span @ dagger(span)
        # No measurement beats tr Y, once Y is raised to lie above every p rho.
        Y = span @ result[cover] @ dagger(span)
        upper = np.trace(Y).real + _excess(weighted - Y)
        return ensemble.answer(list(measurement), upper, "convex program")

    best = certify(model.trace(cover), covers, bound, tol=tol)
    assert isinstance(best, Measured)
    return best


@computes("Probability of success", "")
def unambiguous_discrimination(
    states: Iterable[OperatorLike],
    probabilities: Iterable[float] | None = None,
    *,
    tolerance: float = 1e-12,
    tol: float = 1e-8,
) -> Measured:
    """Return the greatest probability of naming a state, by a measurement that is never wrong.

    The measurement's last operator is the answer "don't know". The arguments are those of
    `discrimination`, and a wrong answer counts as never given if its probability is at most
    `tolerance`.

    Examples
    --------
    >>> import qdds
    >>> round(qdds.entropy.unambiguous_discrimination([[1, 0], [0.6, 0.8]]).value, 6)
    0.4
    """
    ensemble, tol = _as_ensemble(states, probabilities), as_tolerance(tol)
    side, factors = ensemble.space.side, ensemble.factors()
    tolerance = max(as_number(tolerance, "tolerance", 0, 0.1), ensemble.noise)
    span = _span(factors, tolerance)
    # An operator that never fires wrongly lives on the kernel of all the other states. As a
    # constraint that leaves no interior, so each unknown is a matrix on its kernel instead.
    inside = [dagger(span) @ factor for factor in factors]
    kernels = (
        _kernel(inside[:at] + inside[at + 1 :], span, tolerance) for at in range(len(inside))
    )
    faces = {at: kernel for at, kernel in enumerate(kernels) if kernel.size}
    zero, one = np.zeros((side, side)), np.eye(side)
    if not faces:
        return ensemble.answer([*(zero for _ in factors), one], 0.0, "no state can be singled out")

    weighted = dagger(span) @ ensemble.weighted @ span
    gains = {at: dagger(face) @ weighted[at] @ face for at, face in faces.items()}
    unknowns = {at: model.positive(face.shape[1]) for at, face in faces.items()}
    used: Any = sum(model.congruence(faces[at], x, span.shape[1]) for at, x in unknowns.items())
    fits = used << np.eye(span.shape[1])

    def bound(result: model.Result) -> Bounds:
        effects = [zero] * len(factors)
        for at, x in unknowns.items():
            effects[at] = span @ faces[at] @ positive_part(result[x]) @ dagger(span @ faces[at])
        scale = highest(np.sum(effects, axis=0)) or 1.0
        effects = [effect / scale for effect in effects]
        # No such measurement beats tr Z, once Z >= 0 is raised to lie above each p rho on its face.
        Z = positive_part(result.dual(fits))
        upper = np.trace(Z).real + sum(
            _excess(gains[at] - dagger(face) @ Z @ face) for at, face in faces.items()
        )
        return ensemble.answer([*effects, one - sum(effects)], upper, "convex program")

    success: Any = sum(model.expectation(_symmetrised(gains[at]), x) for at, x in unknowns.items())
    best = certify(success, [fits], bound, tol=tol, maximize=True)
    assert isinstance(best, Measured)
    return best


class _Ensemble(NamedTuple):
    states: Array
    probabilities: Array
    space: Space
    noise: float
    """The share of a state that is rounding, in the precision in which the states came."""

    @property
    def weighted(self) -> Array:
        return self.probabilities[:, None, None] * self.states

    def factors(self) -> list[Array]:
        """Return for each state an F with |F^H v| = |rho v|, and as few columns as can be."""
        return [vectors * values for values, vectors in map(support, self.states)]

    def answer(self, measurement: Sequence[Array], upper: float, method: str) -> Measured:
        """Return what a measurement attains, below a bound on the best."""
        attained = min(sum(map(inner, self.weighted, measurement)), 1.0)
        ends, export = between(attained, float(upper), None, method, least=0), self.space.export
        return Measured(
            *(ends.value, ends.lower, min(ends.upper, 1.0)),
            *(export(self.weighted.sum(axis=0)), method),
            probabilities=self.probabilities,
            states=[export(state) for state in self.states],
            measurement=[export(_symmetrised(effect)) for effect in measurement],
        )


def _as_ensemble(states: Any, probabilities: Any) -> _Ensemble:
    if is_qobj(states) or isinstance(states, str) or not np.iterable(states):
        raise InputError("states must be a list of density matrices or kets")
    states = list(states)
    if not 1 <= len(states) <= MAX_STATES:
        raise InputError(f"states has {len(states)} entries, but must have 1 to {MAX_STATES}")
    matrices = [as_state(state, f"states[{at}]") for at, state in enumerate(states)]
    side = len(matrices[0])
    for at, matrix in enumerate(matrices):
        if len(matrix) != side:
            raise InputError(f"states[{at}] has dimension {len(matrix)}, but states[0] has {side}")
    p = np.full(len(states), 1 / len(states))
    if probabilities is not None:
        p = as_vector(probabilities, "probabilities")
    if len(p) != len(states):
        raise InputError(f"probabilities has {len(p)} entries, but there are {len(states)} states")
    if (
        p.dtype.kind == "c"
        or p.min() < 0
        or abs(p.sum() - 1) > tolerance_of(probabilities, TOLERANCE)
    ):
        raise InputError(f"probabilities must be at least 0 and sum to 1, but are {p.tolist()}")
    noise = coarseness(states) * noise_level(side)
    return _Ensemble(np.array(matrices), p / p.sum(), space_of(states[0], side), noise)


def _span(factors: list[Array], tolerance: float) -> Array:
    """Return an orthonormal basis of the space that the states occupy."""
    vectors, values, _ = np.linalg.svd(np.hstack(factors), full_matrices=False)
    rank = int(np.count_nonzero(values > tolerance * values[0]))
    if rank > MAX_SPAN:
        raise InputError(f"the states span {rank} dimensions, but the limit is {MAX_SPAN}")
    # The given basis may show a sparsity or a symmetry that a rotation would hide.
    return np.eye(rank) if rank == len(vectors) else vectors[:, :rank]


def _kernel(factors: list[Array], span: Array, tolerance: float) -> Array:
    """Return a basis of the vectors in the span that all these states send to zero."""
    padding = np.zeros((span.shape[1],) * 2)
    vectors, values, _ = np.linalg.svd(np.hstack([*factors, padding]), full_matrices=False)
    return vectors[:, values <= tolerance]


def _excess(matrices: Array) -> float:
    """Return the sum of the positive eigenvalues."""
    return float(np.linalg.eigvalsh(matrices).clip(0).sum())


def _symmetrised(matrix: Array) -> Array:
    return (matrix + dagger(matrix)) / 2
