"""Compiled steps run ahead of the judge, and share their sets. Neither may change a result."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import qdds
from benchmarks import small_blocks
from qdds.blocks import LP, RE
from qdds.core import path

PROBLEMS = {
    "optimal": lambda: small_blocks.chain(*small_blocks.FAMILIES["QE, side 3"], 5),
    "infeasible": lambda: qdds.Problem([1], [RE([[0], [1], [0]], [1, 0, 1]), LP([[1]], [-2])]),
    "unbounded": lambda: qdds.Problem([-1, 0], [RE([[0, 1], [0, 0], [1, 0]], [0, 1, 0])]),
}


@pytest.mark.parametrize("limit", [3, 200])
@pytest.mark.parametrize("status", PROBLEMS)
def test_a_stride_is_its_steps(monkeypatch, status, limit):
    ahead = qdds.solve(PROBLEMS[status](), max_iterations=limit)
    monkeypatch.setattr(path, "_LONGEST_STRIDE", 1)
    single = qdds.solve(PROBLEMS[status](), max_iterations=limit)
    assert ahead.status == single.status and ahead.history == single.history
    assert np.array_equal(ahead.x, single.x) and ahead.iterations <= limit
    assert limit == 3 or ahead.status == status


def test_threads_may_share_a_family():
    def rate(qber):
        return qdds.key_rate(qdds.protocols.bb84(qber)).lower

    qbers = np.linspace(0.01, 0.1, 400).tolist()
    with ThreadPoolExecutor(4) as executor:
        assert list(executor.map(rate, qbers)) == list(map(rate, qbers))
