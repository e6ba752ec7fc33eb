"""Solve a plan's programme in QICS, with its sandwiched Rényi cone, for tests and benchmarks.

A key symbol's weight w is at most Φ(X) if some σ = Z(σ) of trace w has Q(X, σ) ≥ w, where Q is the
sandwiched quasi-entropy of order 1/(1 + β).
"""

import time
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import qics
from scipy import linalg

from qdds.kernels.packing import packed_size, unpack
from qdds.qkd.tradeoff.programme import Programme


class QicsPlan(NamedTuple):
    entropy: float
    """The best table's expected score, in bits a signal."""
    status: str
    iterations: int
    seconds: float
    """The time that QICS itself took: its cones, its model and its solve."""


def qics_plan(problem, alpha, test_fraction, **options) -> QicsPlan:
    """Pose the programme of a real protocol without decoys, block by block, and solve it."""
    programme, beta = Programme.of(problem, test_fraction), 1 - 1 / alpha
    (channel,) = programme.channels
    apparatus, side = channel.apparatus, len(channel.operators[0])

    # Each variable is an entry of the Choi matrix or of a σ, and the last is the objective.
    choi = _block_diagonal(apparatus.blocks, side)
    maps = [[linalg.orth(part).T @ part for part in parts] for parts in apparatus.key_maps]
    sigmas = [_block_diagonal(_rows_of(parts), sum(map(len, parts))) for parts in maps]
    sizes = [len(choi), *map(len, sigmas), 1]
    first, *spans, last = (slice(*ends) for ends in pairwise(accumulate(sizes, initial=0)))

    def rows(span, matrices):
        placed = np.zeros((matrices[0].size, last.stop))
        placed[:, span] = matrices.reshape(len(matrices), -1).T
        return placed

    images = [rows(first, choi[:, block][..., block]) for block in apparatus.blocks]
    weights = rows(first, np.einsum("cij,vij->vc", channel.operators, choi))
    weights[programme.symbols.makes_key] = 0
    for parts, sigma, span, shares in zip(maps, sigmas, spans, channel.key_shares, strict=True):
        kraus, trace = np.vstack(parts), rows(span, sigma.trace(axis1=1, axis2=2))
        images += [-trace, rows(first, kraus @ choi @ kraus.T), rows(span, sigma)]
        weights += shares[:, None] * trace
    seen, cost = programme.frequencies > 0, rows(last, np.ones(1))
    images += [beta * cost, 0 * weights[seen], weights[seen]]
    shifts = np.zeros((sum(map(len, images)), 1))
    shifts[-2 * seen.sum() : -seen.sum(), 0] = programme.frequencies[seen]

    inputs, upper = apparatus.inputs, np.triu_indices(apparatus.inputs)
    traced = choi.reshape(-1, inputs, side // inputs, inputs, side // inputs).trace(0, 2, 4)
    equalities = {"A": rows(first, traced[:, *upper]), "b": np.eye(inputs)[upper][:, None]}

    start = time.perf_counter()
    cones = [qics.cones.PosSemidefinite(len(block)) for block in apparatus.blocks]
    cones += [qics.cones.SandQuasiEntr(len(sigma[0]), 1 / (1 + beta)) for sigma in sigmas]
    cones.append(qics.cones.ClassRelEntr(int(seen.sum())))
    model = qics.Model(c=cost.T, **equalities, G=-np.vstack(images), h=shifts, cones=cones)
    info = qics.Solver(model, **{"verbose": 0, **options}).solve()
    seconds = time.perf_counter() - start
    return QicsPlan(info["p_obj"] / np.log(2), info["sol_status"], info["num_iter"], seconds)


def _rows_of(parts):
    return [np.arange(*ends) for ends in pairwise(accumulate(map(len, parts), initial=0))]


def _block_diagonal(blocks, side):
    """Return a basis of the symmetric matrices that have only these diagonal blocks."""
    bases = []
    for block in blocks:
        units = unpack(np.eye(packed_size(len(block), False)), len(block), False)
        embedding = np.eye(side)[:, block]
        bases.append(embedding @ units @ embedding.T)
    return np.concatenate(bases)
