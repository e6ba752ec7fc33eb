"""Bound a qubit's classical capacity by writing the channel as w E + (1 - w) A.

E breaks entanglement, so its Holevo quantity is additive with any channel's. A receiver who learns
which term acted gets at most w chi(E) + (1 - w) bits, and exactly chi if w is 1.
"""

from itertools import product

import numpy as np
from scipy import special

from qdds import model
from qdds.arrays import Array
from qdds.capacity.diamond import continuity
from qdds.capacity.ensembles import holevo_slope, starting_ensembles
from qdds.channels import PAULIS
from qdds.model.program import Program
from qdds.model.result import attempt
from qdds.quantum.channel import Channel
from qdds.quantum.entropies import LN2, image, logarithm
from qdds.quantum.feasible import share_to_mix
from qdds.quantum.kraus import choi_of, kraus_of
from qdds.quantum.operators import dagger, lowest, noise_level, positive_part, real_if_close
from qdds.quantum.search import climb
from qdds.quantum.subsystems import partial_transpose

_NOISE = 1e-10
"""This much noise gives the program an interior."""

_MAX_TRIANGLES = 10_000


def entanglement_breaking(channel: Channel, tol: float) -> float | None:
    """Return the bound for the greatest w, or None unless a qubit goes to two or three levels.

    At those sizes a channel breaks entanglement if its Choi matrix is PPT.
    """
    dims, choi = (channel.input.side, channel.output.side), real_if_close(channel.choi)
    if dims not in ((2, 2), (2, 3)):
        return None
    part, share, one = model.positive(dims), model.scalar(), np.eye(len(choi))
    constraints = [
        model.partial_transpose(part, 1) >> 0,
        model.partial_trace(part, 1) == share * np.eye(2),
        part << choi + _NOISE * one,
    ]
    program = Program(share, constraints, maximize=True)
    result = attempt(program, min(tol, 1e-9), presolve=False)

    # Make E an exact channel that is PPT, and add to ours what makes the rest positive.
    E = choi_of(kraus_of(positive_part(result[part]) + 1e-13 * one, *dims))
    mixed = share_to_mix(1e-14 - lowest(partial_transpose(E, dims, [1])), 1 / dims[1])
    E, weight = (1 - mixed) * E + mixed * one / dims[1], float(np.clip(result[share], 0, 1))
    added = dims[1] * (max(-lowest(choi - weight * E), 0.0) + noise_level(len(choi)))
    holevo = _radius(kraus_of(E, *dims), max(10 * tol, 1e-3 * (1 - weight)))
    return weight * holevo + 1 - weight + added + 2 * continuity(2 * added, dims[1])


def _radius(kraus: Array, gap: float) -> float:
    """Bound chi by the greatest D(E(psi) || sigma), for the best ensemble's average output sigma.

    Branch and bound covers the Bloch sphere with triangles, and splits those that may hold it.
    """
    vectors = climb(holevo_slope(kraus), starting_ensembles(2)[:4], np.inf)
    side = kraus.shape[1]
    sigma = (1 - 1e-12) * image(kraus, vectors @ dagger(vectors)) + 1e-12 * np.eye(side) / side
    images = np.array([image(kraus, pauli) / 2 for pauli in PAULIS])
    cross = np.tensordot(images, logarithm(sigma).conj(), 2).real

    def divergence(bloch: Array) -> tuple[Array, Array]:
        """Return it at the worst corner of each triangle, and whether the outputs are states."""
        values = np.linalg.eigvalsh(images[0] + np.tensordot(bloch, images[1:], 1))
        entropies = special.entr(values.clip(0)).sum(axis=-1) / LN2
        worst = (-entropies - cross[0] - bloch @ cross[1:]).max(axis=1)
        return worst, values.min(axis=(1, 2)) >= 0

    triangles = np.array([np.diag(signs) for signs in product((1.0, -1.0), repeat=3)])
    attained = settled = 0.0
    while True:
        corners = divergence(triangles)[0]
        attained = max(attained, corners.max())
        # No point of the flat triangle is nearer the centre than this, and D is convex.
        depth = np.sqrt((triangles @ triangles.swapaxes(1, 2)).min(axis=(1, 2)).clip(1 / 3, 1))
        outer, is_defined = divergence(triangles / depth[:, None, None])
        almost = (corners + (special.entr(depth) + special.entr(1 - depth)) / LN2) / depth
        bounds = np.where(is_defined, np.maximum(corners, outer), almost)
        is_open = bounds > attained + gap
        if not 0 < is_open.sum() <= _MAX_TRIANGLES:
            return float(max(settled, bounds.max()))
        settled = bounds[~is_open].max(initial=settled)
        triangles = _quartered(triangles[is_open])


def _quartered(triangles: Array) -> Array:
    middles = triangles + np.roll(triangles, 1, axis=1)
    middles /= np.linalg.norm(middles, axis=2, keepdims=True)
    points = np.concatenate([triangles, middles], axis=1)
    return points[:, [[0, 3, 4], [1, 4, 5], [2, 5, 3], [3, 4, 5]]].reshape(-1, 3, 3)
