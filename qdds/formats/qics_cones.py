"""The parameter tables that QICS adds to CBF: maps of entropy differences, and powers."""

from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qdds.arrays import Array
from qdds.formats.text import Coordinates, Lines


class Maps(NamedTuple):
    """The maps whose output entropies are added and subtracted, each a list of Kraus operators."""

    added: list[list[Array]]
    subtracted: list[list[Array]]


def read_conditional_entropy(lines: Lines) -> Maps:
    """Read one entry of QCECONES: S(tr_i X) - S(X)."""
    lines.counts("the number of parameters")
    dims = lines.counts("subsystem dimensions", None, least=1)
    side = prod(dims)
    lines.check_size(side**2, "matrix entries")
    traced = lines.counts("the subsystem to trace out", None)
    if max(traced) >= len(dims) or len(set(traced)) < len(traced):
        raise lines.error(f"the subsystem to trace out must be one of 0 to {len(dims) - 1}")
    identity = np.eye(side)
    order = np.moveaxis(np.arange(side).reshape(dims), traced, range(len(traced)))
    groups = order.reshape(prod(dims[index] for index in traced), -1)
    return Maps([[identity[rows] for rows in groups]], [[identity]])


def read_key_map(lines: Lines) -> Maps:
    """Read one entry of QKDCONES: S(Z(G(X))) - S(G(X))."""
    table, shape = _operators(lines, "G")
    lines.check_size(prod(shape), "entries of Kraus operators")
    kraus = np.zeros(shape, table.values.dtype)
    kraus[tuple(table.indices)] = table.values

    table, (_, *sides) = _operators(lines, "Z")
    kept = table.values != 0
    key, row, column = table.indices
    table.refuse(kept & ((row != column) | (table.values != 1)), "Z must be diagonal, of 0 and 1")
    if sides != [shape[1]] * 2 or not np.array_equal(np.sort(row[kept]), np.arange(shape[1])):
        raise lines.error(f"the projectors of Z must sum to the identity of side {shape[1]}")
    pinched = [kraus[:, np.sort(row[kept & (key == value)])] for value in np.unique(key[kept])]
    if not kraus.any():
        raise lines.error("the Kraus operators of G are all zero")
    return Maps([part for each in pinched for part in _split(each)], _split(kraus))


def read_power(lines: Lines) -> float:
    """Read one entry of MGMCONES: the power of an operator perspective."""
    if lines.counts("the number of parameters") != [1]:
        raise lines.error("an entry of MGMCONES must have one parameter")
    power = float(lines.real_table(1, 0, "a power").values[0])
    if not -1 <= power <= 2 or power in (0, 1):
        raise lines.error(f"a power must be from -1 to 2, and neither 0 nor 1, but is {power:g}")
    return power


def _operators(lines: Lines, name: str) -> tuple[Coordinates, tuple[int, ...]]:
    header = f"nonzeros, operators, rows, columns and is-complex of {name}"
    count, *shape, is_complex = lines.counts(header, 5)
    lines.check_size(max(count, *shape), f"entries of {name}")
    table = lines.table(count, 3, f"an entry of {name}", values=2 if is_complex else 1)
    for column, what in enumerate(("operator", "row", "column")):
        table.check_range(column, what, shape[column])
    table.check_unique(*table.indices)
    return table, tuple(shape)


def _split(kraus: Array) -> list[list[Array]]:
    """Split a map into maps onto disjoint rows, whose entropies add up. Zero rows are dropped."""
    writes: Array = np.count_nonzero(kraus, axis=2) > 0
    incidence = sparse.csr_array(writes.astype(float))
    count, labels = connected_components(incidence @ incidence.T, directed=False)
    groups = (labels == label for label in range(count))
    parts = (kraus[group][:, writes[group].any(axis=0)] for group in groups)
    return [list(part) for part in parts if part.size]
