"""Poses w + alpha f(z) <= 0, for a lone logarithm, exponential or entropy, as an exponential cone.

The cone a + u ln(u/v) <= 0 has primal-dual scaling, and lets the start follow the size of the data.
Two of its rows are w / alpha and z, and the third is the constant 1.
"""

import numpy as np
from scipy import sparse

from qdds.arrays import Array
from qdds.blocks.re import EntropyCones
from qdds.blocks.td import UnivariateSums
from qdds.core.form import Form, Point
from qdds.core.presolve.reduction import Reduction
from qdds.core.storage import best_storage
from qdds.kernels.univariate import ENTROPY, EXP, MINUS_LOG

_PLACES = np.zeros((1 + ENTROPY, 3), int)
"""Where among (a, u, v) each kind of term has w, z and the constant."""
_PLACES[[MINUS_LOG, EXP, ENTROPY]] = (0, 2, 1), (2, 0, 1), (0, 1, 2)


def pose_as_cones(form: Form) -> Reduction | None:
    """Replace the first batch of sums that has only such terms."""
    for index, sums in enumerate(form.barriers):
        if (
            isinstance(sums, UnivariateSums)
            and sums.lengths.max() == 2
            and sums.kinds.max() <= ENTROPY
        ):
            return _replaced(form, index, sums)
    return None


def _replaced(form: Form, index: int, sums: UnivariateSums) -> Reduction:
    span, count, kinds = form.slices[index], len(sums.lengths), sums.kinds[1::2]
    cones = slice(span.start, span.stop + count)
    places = span.start + 3 * np.arange(count)[:, None] + _PLACES[kinds]
    ones, rows = places[:, 2], len(form.b)
    targets = np.r_[: span.start, places[:, :2].ravel(), cones.stop : rows + count]
    factors = np.ones(rows)
    factors[span][::2] = np.where(kinds == EXP, -1, 1) / sums.alpha[1::2]
    b = np.ones(rows + count)
    b[targets] = factors * form.b
    if isinstance(form.A, np.ndarray):
        A = np.zeros((len(b), len(form.c)))
        A[targets] = factors[:, None] * form.A
    else:
        A = best_storage(
            sparse.csr_array((factors, (targets, np.arange(rows))), (len(b), rows)) @ form.A
        )
    barriers = list(form.barriers)
    barriers[index] = EntropyCones(np.full(count, 3))

    def restore(point: Point) -> Point:
        # The constant is 1 only up to the residual. As it returns there, a keeps the cone's slack.
        s = point.s.copy()
        s[ones] = 1.0
        s[cones][::3] += _entropies(point.s[cones]) - _entropies(s[cones])
        slack = point.slack + float(point.y[cones] @ (point.s[cones] - s[cones]))
        return point._replace(s=s[targets] / factors, y=point.y[targets] * factors, slack=slack)

    return Reduction(Form(form.c, A, b, barriers), restore, f"posed {count} terms as cones")


def _entropies(cones: Array) -> Array:
    return cones[1::3] * np.log(cones[1::3] / cones[2::3])
