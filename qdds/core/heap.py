"""Keeps the memory of one step's large arrays for the next step."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

_BLOCK = 4_000_000
"""Entries of the largest array that glibc takes from its heap: just under 32 MiB."""
_FEWEST_ROWS, _VECTORS, _MOST_BLOCKS = 10_000, 60, 32


@contextmanager
def room_for(rows: int) -> Iterator[None]:
    """Leave a gap in the heap for a step's vectors, below an array that holds it open.

    glibc returns the top of its heap to the system as soon as that is free, and faulting the pages
    in again took a third of each step on a matrix of side 800. The gap itself is never written to.
    """
    blocks = min(2 + _VECTORS * rows // _BLOCK, _MOST_BLOCKS) if rows >= _FEWEST_ROWS else 0
    # The first block has a mapping of its own. Once that is freed, later ones come from the heap.
    np.empty(_BLOCK if blocks else 0)
    lid = [np.empty(_BLOCK) for _ in range(blocks)][-1:]
    yield
    del lid
