"""States of A and k copies of B that live on the symmetric subspace of those copies."""

from collections import Counter
from itertools import combinations_with_replacement, product
from math import comb, prod

import numpy as np

from qdds.arrays import Array


def symmetric_side(side: int, copies: int) -> int:
    """Return the dimension of the symmetric subspace."""
    return comb(side + copies - 1, copies)


def splitting(side: int, copies: int, first: int) -> Array:
    """Return the isometry from the symmetric subspace to those of the `first` copies and the rest.

    A basis state is a multiset of levels, as for bosons, and this is a beam splitter's branch.
    """
    whole, left, right = (
        list(combinations_with_replacement(range(side), count))
        for count in (copies, first, copies - first)
    )
    column = {levels: at for at, levels in enumerate(whole)}
    isometry = np.zeros((len(left) * len(right), len(whole)))
    for row, (one, other) in enumerate(product(left, right)):
        ways = prod(comb(count, one.count(level)) for level, count in Counter(one + other).items())
        isometry[row, column[tuple(sorted(one + other))]] = np.sqrt(ways / comb(copies, first))
    return isometry
