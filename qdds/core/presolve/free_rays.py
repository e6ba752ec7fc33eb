"""Facial reduction of the dual: a direction that costs nothing and only adds matrices P >= 0.

The path runs off to infinity along it. In the limit, each constraint binds only on the kernel of
its P, so the problem is solved there, and x is then moved far enough along the direction. That
keeps the value only if the primal has an interior.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from qdds.arrays import Array, Matrix, dense
from qdds.blocks.barrier import Barrier
from qdds.blocks.gauge import indicator
from qdds.blocks.lp import Orthant
from qdds.blocks.sdp import Semidefinite
from qdds.core.form import Form, Point
from qdds.core.newton.choice import iteration_cost
from qdds.core.presolve import cuts
from qdds.core.presolve.complementary import UnclearError, split
from qdds.core.presolve.interior import way_inside
from qdds.core.presolve.reduction import Reduction
from qdds.core.storage import best_storage, entry_counts
from qdds.kernels.path import largest

_MOST_TRIALS = 10
_ZERO_EIGENVALUE = 1e-13
_SHARP = 1e-10
_MOST_BLUR = 2e-7
"""The largest relative residual that is put down to the distance of x."""
_OBJECTIVE_WEIGHT = 10.0
"""How much more rounding counts in the objective, where none of it is put down to the distance."""
_EPSILON = float(np.finfo(float).eps)


def remove_free_ray(form: Form) -> Reduction | None:
    """Remove the first variable that is such a direction by itself."""
    for barrier, span in zip(form.barriers, form.slices, strict=True):
        if not isinstance(barrier, Semidefinite) or barrier.count > 1 or form.c.all():
            continue
        part, identity = form.A[span], barrier.interior()
        trace = identity @ part
        alone = (form.c == 0) & (entry_counts(part, 0) == form.survey.column_counts)
        one_sign = (trace != 0) & (abs(trace) == identity @ abs(part))
        for column in np.flatnonzero(alone & one_sign)[:_MOST_TRIALS]:
            ray = np.sign(trace[column]) * np.eye(1, len(form.c), column)[0]
            eigenvalues = np.linalg.eigvalsh(barrier.unpack(part @ ray)[0])
            level = _ZERO_EIGENVALUE * eigenvalues[-1]
            rank = np.count_nonzero(eigenvalues > level)
            is_ray = eigenvalues[0] >= -level and rank < barrier.side
            if is_ray and rank * barrier.side <= cuts.MOST_BASIS_ENTRIES:
                if way_inside(form) is None:
                    return None
                note = f"removed variable {column}, which only relaxes a matrix"
                relaxed, none = (
                    _Relaxed(form, ray, form.A @ ray, level, 1e-14),
                    np.zeros((0, len(ray))),
                )
                return relaxed.reduction(np.flatnonzero(ray == 0), none, note)
    return None


def remove_any_free_ray(form: Form, rounding: float) -> Reduction | None:
    """Search for the direction that adds the most, and remove it. Other sets' rows must stay."""
    cones: list[Barrier] = [
        each for each in form.barriers if isinstance(each, Orthant | Semidefinite)
    ]
    if not (len(form.c) and any(isinstance(cone, Semidefinite) for cone in cones)):
        return None
    is_held = np.ones(len(form.b), bool)
    for barrier, span in zip(form.barriers, form.slices, strict=True):
        is_held[span] = barrier not in cones
    A = sparse.csr_array(form.A)
    cost = sparse.csr_array(form.c[None] / (abs(form.c).max() or 1.0))
    data = sparse.vstack([A[np.argsort(is_held, kind="stable")], cost], "csr")
    found = split(data, cones, True, rounding, iteration_cost(form))
    if found is None:
        return None
    S = np.zeros(len(form.b))
    S[~is_held] = found.S[: np.count_nonzero(~is_held)]
    relaxed = _Relaxed(form, found.w, S, found.level, found.noise)
    if relaxed.rows.shape[0] == len(form.b):
        return None
    lengths = np.sqrt((A * A).sum(axis=0))
    units = 1 / np.where(lengths > 0, lengths, 1.0)
    columns = best_storage((relaxed.rows @ A @ sparse.diags_array(units)).T)
    kept, dropped, weights = cuts.dependence(columns, found.is_strict)
    unseen = np.zeros((len(dropped), len(form.c)))
    unseen[:, kept], unseen[np.arange(len(dropped)), dropped] = -weights, 1.0
    unseen *= units
    if np.any(abs(unseen @ form.c) > 1e-6 * abs(units * form.c).max()):
        raise UnclearError  # The dual is infeasible, though no ray shows it.
    note = f"found a face of the dual: {len(form.b)} rows became {relaxed.rows.shape[0]}"
    # A Z that is definite on the face is orthogonal to whatever else could be added there.
    is_final = found.is_strict and not found.is_diagonal
    return relaxed.reduction(kept, unseen, note)._replace(is_final=is_final)


class _Part(NamedTuple):
    """What is left of one barrier: the set, if any, and the map to its rows."""

    barrier: Barrier | None
    rows: Matrix
    bases: cuts.Echelon | None = None
    compress: Matrix = None
    """The adjoint of the basis of the face."""
    expand: Matrix = None
    """A right inverse of that, which is zero in the rows of the pivots."""


class _Relaxed:
    """A form's constraints on the kernel of `A @ ray`, where S has eigenvalues below `level`."""

    def __init__(self, form: Form, ray: Array, S: Array, level: float, noise: float) -> None:
        self.form, self.ray, self.added = cuts.one_by_one(form), ray, form.A @ ray
        self.parts = [
            _kernel(barrier, S[span], level, noise)
            for barrier, span in zip(self.form.barriers, self.form.slices, strict=True)
        ]
        equalities = sparse.eye_array(len(form.b) - form.set_rows)
        self.rows = sparse.csr_array(sparse.block_diag([*(p.rows for p in self.parts), equalities]))

    def reduction(self, kept: Array, unseen: Array, note: str) -> Reduction:
        """Keep the variables `kept`. The rows of `unseen` are moves that the face can't see."""
        form = self.form
        barriers = cuts.batched([part.barrier for part in self.parts if part.barrier is not None])
        A = best_storage(self.rows @ form.A[:, kept])
        reduced = Form(form.c[kept], A, self.rows @ form.b, barriers)
        spread, size = abs(form.A) @ abs(self.ray), 1 + largest(form.b)
        ends = np.cumsum([part.rows.shape[0] for part in self.parts])
        is_cut = [part.bases is not None for part in self.parts]
        is_relaxed = np.zeros(len(reduced.b))
        is_relaxed[: ends[-1]] = np.repeat(is_cut, np.diff(ends, prepend=0))
        centre, costs = reduced.interior() * is_relaxed, abs(form.c) @ abs(self.ray)
        columns = self._pivot_columns(dense(form.A @ unseen.T).T) if len(unseen) > 1 else {}

        def restore(point: Point) -> Point:
            x, y = np.zeros(len(form.c)), point.y @ self.rows
            x[kept] = point.x

            def far_point(inwards: float) -> tuple[Array, Array, float]:
                inners = np.split(point.s + inwards * centre, ends)
                move = self._nearest(x, columns, inners) @ unseen if columns else 0.0
                return self._far_point(x + move, inners)

            far, s, length = far_point(0.0)
            error, allowed = _EPSILON * length * largest(spread), _MOST_BLUR * size
            if error > _SHARP * size:
                # Rounding in A x and c'x grows with the length, which is about inversely
                # proportional to how far the face's point is moved inwards.
                relative = _OBJECTIVE_WEIGHT * size * costs / (1 + abs(form.c @ x))
                rounding = _EPSILON * max(largest(spread), float(relative))
                balanced = np.sqrt(rounding * allowed * far_point(allowed)[2])
                inwards = min(balanced, rounding * length, allowed / 2)
                far, s, length = far_point(inwards)
                error = inwards + _EPSILON * length * largest(spread)
            effect = abs(y) @ (_EPSILON * length * spread) + abs(y @ s - point.y @ point.s)
            effect += _EPSILON * length * costs
            blur = (4 * error / size, 2 * float(effect)) if error <= allowed else (0.0, 0.0)
            blur = point.blur[0] + blur[0], point.blur[1] + blur[1]
            return point._replace(x=far, s=s, y=y, blur=blur)

        return Reduction(reduced, restore, note)

    def _far_point(self, x: Array, inners: list[Array]) -> tuple[Array, Array, float]:
        """Return an x and an s of the whole form with these points on the face, and how far out."""
        form = self.form
        s, length, moves = form.A @ x + form.b, 0.0, np.zeros(len(form.b))
        s[form.set_rows :] = 0.0
        pieces = zip(self.parts, form.barriers, form.slices, inners, strict=False)
        for part, barrier, span, inner in pieces:
            moves[span] = self.added[span]
            length = max(length, _complete(barrier, part, inner, s[span], moves[span]))
        length = 2 * length + 1
        return x + length * self.ray, s + length * moves, length

    def _pivot_columns(self, points: Array) -> dict[int, Array]:
        """Return the pivots' columns of each cut matrix in some points, by its place."""
        pieces = enumerate(zip(self.parts, self.form.barriers, self.form.slices, strict=True))
        return {
            place: barrier.unpack(points[:, span])[:, 0][..., bases.pivots]
            for place, ((face, _, bases, *_), barrier, span) in pieces
            if bases and face and isinstance(barrier, Semidefinite)
        }

    def _nearest(self, x: Array, moves: dict[int, Array], inners: list[Array]) -> Array:
        """Return the weights of the unseen moves after which the way along the ray is shortest."""
        crossings = []
        for place, own in self._pivot_columns((self.form.A @ x + self.form.b)[None]).items():
            face, _, bases, *_ = self.parts[place]
            assert bases and isinstance(face, Semidefinite)
            frame = _whitened(face.unpack(inners[place])[0], bases.outside.conj().T)
            crossed = frame @ np.concatenate([moves[place], own])
            crossings.append(np.ascontiguousarray(crossed).reshape(len(crossed), -1).view(float))
        crossing = np.hstack(crossings)
        # A move costs as much as the same length along the ray, which also keeps noise out.
        gram = crossing @ crossing.T
        ridge = (1 + 1e-14 * gram.diagonal().max()) * np.eye(len(gram) - 1)
        return -np.linalg.solve(gram[:-1, :-1] + ridge, gram[:-1, -1])


def _kernel(barrier: Barrier, added: Array, level: float, noise: float) -> _Part:
    if isinstance(barrier, Orthant):
        kept = np.flatnonzero(added <= level)
        return _Part(Orthant(len(kept)) if len(kept) else None, indicator(kept, barrier.dim))
    if isinstance(barrier, Semidefinite) and added.any():
        eigenvalues, vectors = np.linalg.eigh(barrier.unpack(added)[0])
        bases = cuts.branched(cuts.echelon(vectors[:, eigenvalues > level], noise))
        if not len(bases.others):
            return _Part(None, sparse.csr_array((0, barrier.dim)), bases)
        if len(bases.pivots):
            if np.count_nonzero(bases.outside) > cuts.MOST_BASIS_ENTRIES + barrier.side:
                raise UnclearError
            smaller = Semidefinite(len(bases.others), barrier.is_complex)
            compress, expand = bases.outside.conj().T, np.zeros_like(bases.outside)
            expand[bases.others] = np.linalg.inv(compress[:, bases.others])
            rows = cuts.compression(bases.outside, barrier.is_complex)
            return _Part(smaller, rows, bases, best_storage(compress), best_storage(expand))
    return _Part(barrier, sparse.eye_array(barrier.dim, format="csr"))


def _whitened(matrix: Array, columns: Array) -> Array:
    """Return `W @ columns`, where W M W^H = I. M is positive definite but for rounding."""
    try:
        factor = np.linalg.cholesky(matrix)
        return linalg.solve_triangular(factor, columns, lower=True, check_finite=False)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        return (vectors / np.sqrt(np.maximum(values, _EPSILON * values[-1]))).conj().T @ columns


def _complete(barrier: Barrier, part: _Part, inner: Array, s: Array, added: Array) -> float:
    """Make `s` agree with `inner`, in place, and return how much of `added` takes it inside."""
    if part.bases is None:
        kept = part.rows.indices
        s[kept], added[kept] = inner, 0.0
        return float((-s[added > 0] / added[added > 0]).max(initial=0))
    assert isinstance(barrier, Semidefinite)
    pivots = part.bases.pivots
    full, corner = barrier.unpack(s)[0], np.ix_(pivots, pivots)
    lacking = -full[corner]
    if isinstance(part.barrier, Semidefinite):
        face = part.barrier.unpack(inner)[0]
        misfit = face - part.compress @ (part.compress @ full).conj().T
        full += part.expand @ (part.expand @ misfit).conj().T
        crossed = _whitened(face, part.compress @ full[:, pivots])
        lacking += crossed.conj().T @ crossed
        s[:] = barrier.pack(full[None])
    return float(linalg.eigvalsh(lacking, barrier.unpack(added)[0][corner], check_finite=False)[-1])
