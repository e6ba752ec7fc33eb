"""A basis in which the few least eigenvalues of a sparse matrix have entries of their own.

A slender structure's weakest mode moves its nodes far and strains its bars little. Near a solution,
each product with such a mode cancels several digits, and the Newton system multiplies two of them.
Here the modes take the place of as many unit vectors, so the data cancel once and for all. That
fills in only their own rows.
"""

import numpy as np
from scipy import linalg, sparse

from qdds.arrays import Array
from qdds.blocks.sdp import Semidefinite
from qdds.core.form import Form, Point, Start
from qdds.core.presolve import cuts
from qdds.core.presolve.reduction import Reduction

_APART, _WEAK = 1e4, 1e6
"""How much smaller a mode's eigenvalue is than the next one, or else than the diagonal's median."""
_FEW = 16
"""A matrix has at least so many rows for each mode."""


def shear(form: Form, point: Point) -> tuple[Reduction, Start] | None:
    """Return the form in that basis, and `point` in it. None if no matrix has such modes."""
    if isinstance(form.A, np.ndarray):
        return None
    each, maps, changes, y = cuts.one_by_one(form), [], [], point.y.copy()
    for cone, span in zip(each.barriers, each.slices, strict=True):
        if not isinstance(cone, Semidefinite) or (basis := _basis(cone, point.s[span])) is None:
            maps.append(sparse.eye_array(cone.dim))
            continue
        maps.append(cuts.compression(basis, cone.is_complex))
        changes.append((cone, span, inverse := np.linalg.inv(basis)))
        y[span] = cone.pack(inverse @ cone.unpack(y[span]) @ inverse.conj().T)
    if not changes:
        return None
    rows = sparse.block_diag([*maps, sparse.eye_array(len(form.b) - form.set_rows)], "csr")

    def restore(inner: Point) -> Point:
        s = inner.s.copy()
        for cone, span, inverse in changes:
            s[span] = cone.pack(inverse.conj().T @ cone.unpack(s[span]) @ inverse)
        return inner._replace(s=s, y=inner.y @ rows)

    sheared = Form(form.c, sparse.csr_array(rows @ form.A), rows @ form.b, form.barriers)
    start = Start(point.x, rows @ point.s, point.mu, y / point.mu)
    return Reduction(sheared, restore, "gave a matrix's weakest modes rows of their own"), start


def _basis(cone: Semidefinite, s: Array) -> Array | None:
    """Return the identity with the modes in the columns where they are largest."""
    most = min(cone.side // _FEW, cuts.MOST_BASIS_ENTRIES // cone.side - 1)
    if most < 1:
        return None
    values, vectors = linalg.eigh(matrix := cone.unpack(s)[0], subset_by_index=(0, most))
    is_weak = _WEAK * values < np.median(matrix.diagonal().real)
    is_last = (values[1:] > _APART * abs(values[:-1])) | (is_weak[:-1] & ~is_weak[1:])
    if not is_last.any():
        return None
    modes, basis = vectors[:, : is_last.nonzero()[0][-1] + 1], np.eye(cone.side, dtype=cone.dtype)
    basis[:, linalg.qr(modes.T, mode="r", pivoting=True)[1][: modes.shape[1]]] = modes
    return basis
