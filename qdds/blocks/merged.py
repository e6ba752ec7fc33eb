"""Relative entropies of vectors whose second argument repeats its entries.

In sum u ln(u/z) from a joint distribution to its marginal, each z is one of a few. With E the
matrix that copies the distinct rows to all, the metric E'HE has an inverse as cheap as that of H.
"""

from __future__ import annotations

from typing import cast

import numpy as np
from scipy import sparse

from qdds.arrays import Array, Matrix, dense
from qdds.blocks.barrier import Barrier, Local
from qdds.blocks.batch import EpigraphLocal
from qdds.blocks.gauge import indicator
from qdds.blocks.re import EntropyCones


class Merged(Barrier):
    """The cones on their distinct rows: row i of `whole` is row `labels[i]` here."""

    inverse = "exact"

    def __init__(self, whole: EntropyCones, originals: Array) -> None:
        self.whole, self.parameter = whole, whole.parameter
        self.kept, self.labels, self.counts = np.unique(
            originals, return_inverse=True, return_counts=True
        )
        self.dim, self.adding = len(self.kept), indicator(self.labels).T.tocsr()

    def interior(self) -> Array:
        return self.whole.interior()[self.kept]

    def at(self, point: Array) -> Local | None:
        local = self.whole.at(point[self.labels])
        return local and self.metric(local)

    def metric(self, whole: Local) -> Local:
        """Return E'HE, for the metric H of the whole."""
        return _MergedLocal(self, cast(EpigraphLocal, whole))

    def copied(self, rows: Array) -> Array:
        """Apply E to each row."""
        return rows.take(self.labels, axis=1)

    def added(self, rows: Array) -> Array:
        """Apply E' to each row."""
        return (self.adding @ rows.T).T

    def shared_out(self, whole: Local, ds: Array, sums: Array) -> Array:
        """Return H ds for each row, given its image under E', which it then meets to rounding."""
        cones, (diagonal, coupling, (normal,), _) = self.whole, cast(EpigraphLocal, whole).parts
        # The first row of a cone has n'ds to more digits than a product would give.
        along = sums[:, self.labels[cones.firsts]] / normal[cones.firsts]
        images = along[:, cones.owner] * normal + diagonal * ds + coupling * ds[:, cones.partner]
        return images + self.copied((sums - self.added(images)) / self.counts)


class _MergedLocal(Local):
    """The metric E'(n n' + M)E, where M ties each u to its z alone."""

    barrier: Merged

    def __init__(self, barrier: Merged, whole: EpigraphLocal) -> None:
        self.barrier, self.whole, self.point = barrier, whole, whole.point[barrier.kept]
        self.gradient, normal = barrier.added(np.array([whole.gradient, *whole.parts.vectors]))
        cones, labels, shape = barrier.whole, barrier.labels, (barrier.dim, barrier.dim)
        variances, covariances = (each[cones.z_rows] for each in whole.inverse_pair)
        u, z, w = labels[cones.u_rows], labels[cones.z_rows], labels[cones.firsts]
        # Eliminate each w, which takes n n' with it, and then each u. That leaves a diagonal.
        rest, identity = np.union1d(u, z), sparse.eye_array(barrier.dim)
        heads = w[cones.owner[barrier.kept[rest]]]
        without_w = identity - sparse.csr_array(
            (normal[rest] / normal[heads], (rest, heads)), shape
        )
        without_u = identity + sparse.csr_array((covariances / variances, (z, u)), shape)
        pivots = np.bincount(z, 1 / variances, barrier.dim)
        pivots[u], pivots[w] = whole.parts.diagonal[cones.u_rows], normal[w] ** 2
        self.root = sparse.csr_array(sparse.diags_array(pivots**-0.5) @ without_u @ without_w)
        self.transposed = self.root.T

    def hessian(self, directions: Array) -> Array:
        return self.barrier.added(self.whole.hessian(self.barrier.copied(directions)))

    def third(self, direction: Array) -> Array:
        return self.barrier.added(self.whole.third(direction[self.barrier.labels])[None])[0]

    def inverse_hessian(self, directions: Array) -> Array:
        return (self.transposed @ (self.root @ directions.T)).T

    def inverse_congruence(self, rows: Matrix, exact: bool) -> Array:
        half = rows @ self.transposed
        return dense(half @ half.T)
