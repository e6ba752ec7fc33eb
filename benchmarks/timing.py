"""The conditions in which qdds and QICS are timed side by side."""

from contextlib import contextmanager

import numba
from threadpoolctl import threadpool_limits

from qdds.kernels import time_budget


@contextmanager
def compiled_on_one_thread():
    """Compile every kernel of ours, and hold BLAS and QICS's parallel kernels to one thread."""
    time_budget.waive()
    numba.set_num_threads(1)
    with threadpool_limits(1):
        yield
