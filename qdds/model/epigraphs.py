"""Replace the atoms of a model by new variables, each bounded by one block."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.kernels.packing import unpack
from qdds.model import maps
from qdds.model.expression import Atom, Expression, Image, Variable
from qdds.quantum.entropies import LN2, entropy, image
from qdds.quantum.kraus import fewest
from qdds.quantum.operators import TOLERANCE, dagger
from qdds.quantum.subsystems import others, tracing_kraus


class Epigraph(NamedTuple):
    """The block `kind` on the rows (bound, *arguments), with logarithms in nats."""

    kind: str
    bound: Expression
    arguments: tuple[Expression, ...]
    added: Sequence[Array] = ()
    subtracted: Sequence[Array] = ()
    options: Mapping[str, Any] = {}


class _Difference(NamedTuple):
    """weight * (S(added(X)) - S(subtracted(X))), for two maps as stacks of Kraus operators."""

    weight: float
    added: Array
    subtracted: Array


class Epigraphs(list[Epigraph]):
    """The blocks of one problem's atoms, where `equalities` are the expressions held at zero.

    An atom that is semidefinite adds to the matrices that must be `positive`.
    """

    def __init__(self, equalities: Sequence[Expression]) -> None:
        super().__init__()
        self.equalities = equalities
        self.positive: list[Expression] = []

    def majorant(self, function: Expression, use: str) -> Expression:
        """Return an affine expression that can be as low as the convex `function`, and no lower."""
        total = Expression(function.dims, function.affine)
        differences: dict[Expression, list[_Difference]] = {}
        for weight, atom in function.atoms:
            _check_curvature(weight, atom, use)
            x, size = atom.arguments[0], abs(weight)
            if atom.kind in ("norm", "renyi", "perspective"):
                total += size * self._bound(atom)
                continue
            source, kraus = _factor(x)
            if atom.kind == "relative":
                total += size * self._add("QRE", atom.arguments)
                continue
            if atom.kind == "entropy" and not (source is not x and _has_unit_trace(source, kraus)):
                total += size * self._add("QE", atom.arguments)
                continue
            # The entropy of a state is its entropy given nothing.
            given = atom.subsystems
            if atom.kind == "mutual":
                given, fixed_entropy = self._fixed_marginal(atom)
                total += size * fixed_entropy
            marginal = fewest(tracing_kraus(kraus, x.dims, others(x.dims, given)))
            differences.setdefault(source, []).append(_Difference(size, marginal, kraus))
        for source, terms in differences.items():
            # Scaling both maps of a term scales the term, since their traces are equal.
            scale = max(term.weight for term in terms)
            added = [np.sqrt(term.weight / scale) * term.added for term in terms]
            subtracted = [np.sqrt(term.weight / scale) * term.subtracted for term in terms]
            total += scale * self._add("EntropyDifference", (source,), added, subtracted)
        return total

    def _add(
        self,
        kind: str,
        arguments: tuple[Expression, ...],
        added: Sequence[Array] = (),
        subtracted: Sequence[Array] = (),
    ) -> Expression:
        bound = maps.scalar()
        self.append(Epigraph(kind, bound, arguments, added, subtracted))
        return bound / LN2

    def _bound(self, atom: Atom) -> Expression:
        """Return what bounds a convex atom from above, or the negative of a concave one."""
        x = atom.arguments[0]
        if atom.kind == "norm":
            bound = maps.hermitian(x.side)
            self.positive += [bound - x, bound + x]
            return maps.trace(bound)
        if atom.kind == "renyi" or atom.maps == (maps.trace,):
            kind = "RenyiTrace" if atom.kind == "renyi" else "TracePerspective"
            bound = result = maps.scalar()
        else:
            kind, bound = "OperatorPerspective", maps.hermitian(x.side)
            result = atom.mapped(bound)
        self.append(Epigraph(kind, bound, atom.arguments, options=atom.options))
        return result / LN2 if atom.options.get("power") == 0 else result

    def _fixed_marginal(self, atom: Atom) -> tuple[tuple[int, ...], float]:
        """Write I(A:B) as S(A) - S(A|B) with A fixed, and return B and S(A)."""
        x = atom.arguments[0]
        for free in (others(x.dims, atom.subsystems), atom.subsystems):
            marginal = _forced_value(maps.partial_trace(x, free), self.equalities)
            if marginal is not None:
                return free, entropy(marginal)
        raise InputError(
            "mutual_information is not convex unless equalities fix one of its two marginals; "
            "add partial_trace(x, ...) == constant"
        )


def _check_curvature(weight: float, atom: Atom, use: str) -> None:
    if (weight > 0) != atom.is_convex:
        shape, allowed = "concave", "maximised or bounded from below"
        # The atom of log_det is that function's negative.
        if atom.is_convex and atom.name != "log_det":
            shape, allowed = "convex", "minimised or bounded from above"
        hint = "; for S(AB) - S(B) use conditional_entropy" if atom.name == "entropy" else ""
        raise InputError(
            f"{use} is not convex: {atom.name} is {shape}, so it can only be {allowed}{hint}"
        )


def _factor(x: Expression) -> tuple[Expression, Array]:
    """Write x = L(source), where requiring source >= 0 excludes nothing that x >= 0 allows."""
    if isinstance(x, Image):
        source, kraus = x.source, x.kraus
        if isinstance(source, Variable) and source.positive:
            return source, kraus
        if len(kraus) == 1 and np.linalg.matrix_rank(kraus[0]) == source.side:
            return source, kraus
    return x, np.eye(x.side)[None]


def _has_unit_trace(source: Expression, kraus: Array) -> bool:
    if not (isinstance(source, Variable) and source.unit_trace):
        return False
    effect = image(dagger(kraus), np.eye(kraus.shape[1]))
    return bool(np.abs(effect - np.eye(source.side)).max() < 1e-13)


def _forced_value(x: Expression, equalities: Sequence[Expression]) -> Array | None:
    """Return the value that the equalities force on x, or None if they leave it free."""
    variables = list({v: None for term in (x, *equalities) for v in term.affine.linear})

    def coefficients(term: Expression) -> Array:
        blank = [sparse.csr_array((term.side**2, len(v.rows))) for v in variables]
        parts = [term.affine.linear.get(v, zero) for v, zero in zip(variables, blank, strict=True)]
        return sparse.hstack(parts).toarray()

    if not equalities:
        return None
    known, wanted = np.vstack([coefficients(term) for term in equalities]), coefficients(x)
    weights = np.linalg.lstsq(known.T, wanted.T)[0].T
    if np.abs(weights @ known - wanted).max() > TOLERANCE * np.abs(wanted).max():
        return None
    constants = np.concatenate([term.affine.constant for term in equalities])
    return unpack(x.affine.constant - weights @ constants, x.side, True)
