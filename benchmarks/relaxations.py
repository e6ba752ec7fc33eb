"""Seeded semidefinite programs of the families that SDPLIB has, at any size."""

from itertools import combinations

import numpy as np
from scipy import sparse

import qdds


def inequality(constant, terms):
    """The block constant + sum x_i terms_i >= 0."""
    columns = [sparse.coo_array(term).reshape(-1, 1) for term in terms]
    return qdds.blocks.SDP(sparse.hstack(columns, format="csr"), np.ravel(constant))


def pair(side, i, j):
    """The symmetric matrix e_i e_j' + e_j e_i', or e_i e_i' on the diagonal."""
    weight = 0.5 if i == j else 1.0
    return sparse.coo_array(([weight] * 2, ([i, j], [j, i])), (side, side))


def graph(side, degree, seed=0):
    edges = np.triu(np.random.default_rng(seed).random((side, side)) < degree / side, 1)
    return 1.0 * (edges | edges.T)


def laplacian(edges):
    return np.diag(edges.sum(axis=1)) - edges


def max_cut(side, degree=5):
    """The Goemans-Williamson bound."""
    terms = [pair(side, i, i) for i in range(side)]
    return qdds.Problem(np.ones(side), [inequality(-laplacian(graph(side, degree)) / 4, terms)])


def partition(side, degree=5):
    """The bound on a graph's bisection. Its dual has no interior."""
    terms = [np.ones((side, side)), *(pair(side, i, i) for i in range(side))]
    block = inequality(laplacian(graph(side, degree)) / 4, terms)
    return qdds.Problem(np.r_[0, np.ones(side)], [block])


def theta(side, degree=10):
    """Lovasz's number."""
    edges = zip(*np.nonzero(np.triu(graph(side, degree))), strict=True)
    terms = [np.eye(side), *(pair(side, i, j) for i, j in edges)]
    return qdds.Problem(np.eye(len(terms))[0], [inequality(-np.ones((side, side)), terms)])


def control(side):
    """The largest t with P >= I and [[-PA - A'P - C'DC, -PB], [-B'P, D]] >= t I, for diagonal D."""
    A, B, C = np.random.default_rng(0).normal(size=(3, side, side))
    zero = np.zeros((side, side))
    units = [pair(side, i, j).toarray() for j in range(side) for i in range(j + 1)]
    scalings = [np.diag(row) for row in np.eye(side)]
    terms = [np.block([[-P @ A - A.T @ P, -P @ B], [-B.T @ P, zero]]) for P in units]
    terms += [np.block([[-C.T @ D @ C, zero], [zero, D]]) for D in scalings]
    blocks = [
        inequality(np.zeros((2 * side, 2 * side)), [*terms, -np.eye(2 * side)]),
        inequality(-np.eye(side), units + [zero] * (side + 1)),
    ]
    return qdds.Problem(-np.eye(len(terms) + 1)[-1], blocks)


def _bars(width, height, reach):
    """The rows of a plane grid's equilibrium matrix, for bars of unit stiffness.

    The nodes of the first column are fixed, and a bar spans at most `reach` cells each way.
    """
    nodes = np.mgrid[:width, :height].reshape(2, -1).T
    for first, second in combinations(range(len(nodes)), 2):
        span = nodes[second] - nodes[first]
        if second >= height and abs(span).max() <= reach and np.gcd(*span) == 1:
            row = np.zeros(nodes.shape)
            row[first], row[second] = -span / (span @ span), span / (span @ span)
            yield row[height:].ravel()


def truss(width, height, loads):
    """The dual of the stiffest truss under several loads: a small matrix for each bar."""
    bars = np.array(list(_bars(width, height, 2)))
    forces = np.random.default_rng(0).normal(size=(loads, bars.shape[1]))
    side, corner = loads + 1, np.arange(loads + 1) == loads
    # The variables are a bound t, each load's displacements, and weights on the loads.
    strains = sparse.hstack([pair(side, k, loads).reshape(-1, 1) for k in range(loads)])
    weights = sparse.hstack([pair(side, k, k).reshape(-1, 1) for k in range(loads)])
    bound = sparse.coo_array(np.diag(1.0 * corner).reshape(-1, 1))
    A = sparse.vstack([sparse.hstack([bound, sparse.kron(strains, [b]), weights]) for b in bars])
    total = np.r_[np.zeros(1 + forces.size), -np.ones(loads)]
    blocks = [
        qdds.blocks.SDP(A, np.zeros(A.shape[0]), [side] * len(bars)),
        qdds.blocks.LP([total], [1.0]),
    ]
    return qdds.Problem(np.r_[1, -forces.ravel() / len(bars), np.zeros(loads)], blocks)


def vibration(width, height):
    """The lightest truss whose stiffness is at least its nodes' masses: one sparse matrix."""
    bars = [sparse.coo_array(bar[None]) for bar in _bars(width, height, 1)]
    masses = np.random.default_rng(0).random(bars[0].shape[1] // 2).repeat(2) / width**4
    blocks = [
        inequality(-np.diag(masses), [bar.T @ bar for bar in bars]),
        qdds.blocks.LP(sparse.eye_array(len(bars)), np.full(len(bars), -1e-4)),
    ]
    return qdds.Problem(np.ones(len(bars)), blocks)


def compliance(width, height):
    """The lightest cantilever whose tip gives way by at most a bound, as in SDPLIB's `arch`."""
    bars = [sparse.coo_array(np.r_[0, bar][None]) for bar in _bars(width, height, 1)]
    side = bars[0].shape[1]
    load = width**3 / height**2 * pair(side, 0, 0) + pair(side, 0, side - 1)
    blocks = [
        inequality(load.toarray(), [bar.T @ bar for bar in bars]),
        qdds.blocks.LP(sparse.eye_array(len(bars)), np.full(len(bars), -1e-4)),
    ]
    return qdds.Problem(np.ones(len(bars)), blocks)


def assignment(size, seed=0):
    """A bound on a quadratic assignment, from the moments of (1, X). Its dual has no interior."""
    random, side = np.random.default_rng(seed), size**2 + 1
    flows, distances = (
        each + each.T for each in np.triu(random.integers(8, size=(2, size, size)), 1)
    )
    places = np.arange(1, side).reshape(size, size)
    lines = [*places, *places.T]
    terms = [pair(side, 0, 0), *(sum(pair(side, i, i) for i in line) for line in lines[1:])]
    values = np.ones(len(terms))
    terms += [pair(side, 0, i) - 2 * pair(side, i, i) for i in range(1, side)]
    terms += [pair(side, i, j) for line in lines for i, j in combinations(line, 2)]
    costs = np.pad(np.kron(flows, distances), (1, 0))
    return qdds.Problem(np.pad(values, (0, len(terms) - len(values))), [inequality(costs, terms)])


def projectors(side, count):
    """The least sum of weights with which some random projectors cover the identity."""
    kets = np.random.default_rng(0).normal(size=(count, side))
    block = inequality(-np.eye(side), [np.outer(ket, ket) / (ket @ ket) for ket in kets])
    return qdds.Problem(np.ones(count), [block, qdds.blocks.LP(np.eye(count), np.zeros(count))])
