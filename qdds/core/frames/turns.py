"""Second-order cones that are rotated ones in disguise, as |(t - 1, 2x)| <= t + 1 is.

Turned back, such a cone keeps the digits that cancel between t and u, and a change of units can
boost it.
"""

import numpy as np
from scipy import sparse

from qdds.arrays import Array, Matrix
from qdds.blocks.socp import LorentzCones
from qdds.blocks.socpr import RotatedCones
from qdds.core.form import Form
from qdds.core.frames.change import Change
from qdds.core.storage import best_storage

_CANCELLED = 1e-2


def turn_cones(form: Form) -> Change | None:
    """Give rotated cones the rows (t + u, t - u), where entries cancel for one of a cone's u."""
    barriers, maps, inverses = list(form.barriers), [], []
    for index, (barrier, span) in enumerate(zip(form.barriers, form.slices, strict=True)):
        turn = inverse = sparse.eye_array(barrier.dim)
        if isinstance(barrier, LorentzCones) and barrier.lengths.min() > 1:
            data = sparse.hstack([sparse.csr_array(m) for m in (form.A[span], form.b[span, None])])
            partners = _partners(barrier, sparse.csr_array(data))
            if partners is not None and np.all(barrier.scale == 1):
                barriers[index] = RotatedCones(barrier.lengths)
                turn = _turn(barrier, partners)
                inverse = turn.T @ sparse.diags_array(np.where(barrier.position < 2, 0.5, 1.0))
        maps.append(turn)
        inverses.append(inverse)
    if barriers == list(form.barriers):
        return None
    equalities = sparse.eye_array(len(form.b) - form.set_rows)
    rows, back = (sparse.block_diag([*m, equalities], format="csr") for m in (maps, inverses))
    turned = Form(form.c, best_storage(rows @ form.A), rows @ form.b, barriers)
    return Change(
        turned, "turned second-order cones", sparse.csr_array(rows), sparse.csr_array(back)
    )


def _partners(cones: LorentzCones, data: Matrix) -> Array | None:
    """Return the row of each cone with the most entries as large as t's, unless none has all."""
    entries = data.tocoo()
    if not entries.nnz:
        return None
    heads = abs(data[cones.firsts[cones.owner[entries.row]], entries.col])
    alike = abs(abs(entries.data) - heads) < _CANCELLED * heads
    scores = np.bincount(entries.row, alike, cones.dim) * (cones.position > 0)
    if not (2 * scores > np.diff(data.indptr)).any():
        return None
    scores[cones.firsts] = -1
    return np.lexsort((-scores, cones.owner))[cones.firsts]


def _turn(cones: LorentzCones, partners: Array) -> Matrix:
    firsts, seconds, order = cones.firsts, cones.firsts + 1, np.arange(cones.dim)
    order[partners], order[seconds] = seconds, partners
    signs, ones = np.where(cones.position == 1, -1.0, 1.0), np.ones(2 * len(firsts))
    places = np.r_[: cones.dim, firsts, seconds], np.r_[order, partners, firsts]
    return sparse.csr_array((np.r_[signs, ones], places))
