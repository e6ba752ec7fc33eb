"""The linear matrix inequalities that a set implies, in which a search can find its faces."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qdds.arrays import Array, Matrix
from qdds.blocks.barrier import Barrier
from qdds.blocks.gauge import indicator
from qdds.blocks.gpc import PowerCones
from qdds.blocks.lp import Orthant
from qdds.blocks.qc import Paraboloids
from qdds.blocks.re import EntropyCones
from qdds.blocks.sdp import Semidefinite
from qdds.blocks.slices import Slice
from qdds.blocks.socp import LorentzCones
from qdds.blocks.socpr import RotatedCones
from qdds.core import clock
from qdds.core.form import Form
from qdds.kernels.packing import packing_matrix

_LONGEST_ARROW = 60
_MOST_ARROWS = 500


class Inequality(NamedTuple):
    """For each point s of a set, `rows @ s + shift` is in `cone`."""

    cone: Orthant | Semidefinite
    rows: Matrix
    shift: Array | float = 0.0
    ties: Matrix = None
    """For each row of an orthant, the rows of the set that vanish if it does."""


def implied_by(barrier: Barrier) -> list[Inequality]:
    """Return what is known of a set. That may be nothing."""
    identity = sparse.eye_array(barrier.dim, format="csr")
    if isinstance(barrier, Orthant | Semidefinite):
        return [Inequality(barrier, identity)]
    if isinstance(space := barrier.matrices, Semidefinite):
        one = Semidefinite(space.side, space.is_complex)
        starts = range(barrier.dim - space.dim, barrier.dim, one.dim)
        return [Inequality(one, identity[start : start + one.dim]) for start in starts]
    if isinstance(barrier, Slice):
        is_complex, end = barrier.whole.matrices.is_complex, 1
        blocks = (Semidefinite(side, is_complex) for side in barrier.sides)
        return [Inequality(block, identity[end : (end := end + block.dim)]) for block in blocks]
    if isinstance(barrier, EntropyCones):
        u, z = identity[barrier.u_rows], identity[barrier.z_rows]
        return [Inequality(Orthant(u.shape[0]), rows, ties=u + rows) for rows in (u, z)]
    if isinstance(barrier, PowerCones):
        bases, member = identity[np.flatnonzero(barrier.is_base)], indicator(barrier.owner)
        ties = bases + bases @ member @ member.T @ sparse.diags_array(1.0 * ~barrier.is_base)
        return [Inequality(Orthant(bases.shape[0]), bases, ties=ties)]
    if isinstance(barrier, LorentzCones | RotatedCones | Paraboloids):
        short = np.flatnonzero(barrier.lengths <= _LONGEST_ARROW)[:_MOST_ARROWS]
        return [_arrow(barrier, np.arange(*barrier.starts[at : at + 2])) for at in short]
    return []


def _arrow(barrier: LorentzCones | RotatedCones | Paraboloids, own: Array) -> Inequality:
    """Return [[t, u'], [u, s I]] >= 0, which says that |u|^2 <= t s."""
    clock.check()
    rows, constant = indicator(own, barrier.dim), 0.0
    if isinstance(barrier, LorentzCones):
        rows = sparse.diags_array(barrier.scale[own]) @ rows
        rows = rows[np.r_[0, : len(own)]]
    elif isinstance(barrier, Paraboloids):
        rows = sparse.diags_array(np.r_[-1, np.sqrt(barrier.weights[own[1:]])]) @ rows
        rows, constant = sparse.vstack([rows[:1], 0 * rows[:1], rows[1:]]), 1.0
    side = rows.shape[0] - 1
    rest = np.arange(1, side)
    places = np.r_[0, rest * (side + 1), rest, rest * side], np.r_[0, rest**0, rest + 1, rest + 1]
    entries = sparse.csr_array((np.ones(3 * side - 2), places), shape=(side**2, side + 1))
    packed = sparse.csr_array(packing_matrix(side, False).real @ entries)
    shift = packed @ np.eye(side + 1)[1] * constant
    return Inequality(Semidefinite(side, False), sparse.csr_array(packed @ rows), shift)


def stacked_inequalities(form: Form) -> tuple[list[Barrier], Matrix, Array]:
    """Return the cones of a form's implied inequalities, and the rows and the shift to them."""
    every = [implied_by(barrier) for barrier in form.barriers]
    parts = [
        sparse.vstack([sparse.csr_array((0, barrier.dim)), *(each.rows for each in own)])
        for barrier, own in zip(form.barriers, every, strict=True)
    ]
    equalities = len(form.b) - form.set_rows
    shifts = [np.zeros(each.cone.dim) + each.shift for own in every for each in own]
    return (
        [each.cone for own in every for each in own],
        sparse.csr_array(sparse.block_diag([*parts, sparse.eye_array(equalities)])),
        np.concatenate([*shifts, np.zeros(equalities)]),
    )
