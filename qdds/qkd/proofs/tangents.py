"""A linear bound on the entropy of a key round, from a file's L and M. `scores` says why."""

from collections.abc import Sequence
from typing import Any

from qdds.qkd.proofs.balls import identity, read_hermitian, require_pinching_bound


def deficit(first: Any, second: Any, keys: Sequence[int], beta: Any) -> Any:
    """Return (I − W)/β, or its limit, for a key map whose rows have these key values."""
    L, M = read_hermitian(first, len(keys)), read_hermitian(second, len(keys))
    require_pinching_bound(L, M, keys)
    if not beta > 0:
        return L - M
    half = (M * (beta / 2)).exp()
    return (identity(L.nrows()) - half * (L * -beta).exp() * half) * (1 / beta)
