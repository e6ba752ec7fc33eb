"""A signal's handler may raise at any moment. Its exception arrives, and nothing is left broken."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from qdds.kernels import jit, time_budget
from qdds.kernels.compiled.small import Banded

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

TIMED_OUT = """
import random, signal, qdds, qdds.kernels.time_budget, threadpoolctl
qdds.kernels.time_budget.waive()
def work(): return qdds.key_rate(qdds.protocols.bb84(0.03)).rate
def pools(): return [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
def late(*_): raise TimeoutError
answer, threads = work(), pools()
signal.signal(signal.SIGALRM, late)
random.seed(0)
for _ in range(300):
    try:
        signal.setitimer(signal.ITIMER_REAL, random.uniform(1e-4, 3e-3))
        for _ in range(20): work()
        signal.setitimer(signal.ITIMER_REAL, 0)
    except TimeoutError: pass
assert (work(), pools()) == (answer, threads) and signal.getsignal(signal.SIGALRM) is late
"""


@posix
def test_time_outs_at_random_moments_leave_the_process_whole():
    threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "2")
    words = [sys.executable, "-c", TIMED_OUT]
    run = subprocess.run(words, capture_output=True, text=True, env=os.environ | threads)
    assert run.returncode == 0, run.stderr


@jit.kernel
def twice(vector):
    return vector, Banded(vector, 2 * vector, vector)


def test_arrays_and_named_tuples_come_back_through_no_python_code():
    """A handler can only run in Python code."""
    twice(vector := np.ones(2))
    entered, references = set(), sys.getrefcount(Banded)
    sys.setprofile(lambda frame, *_: entered.add(frame.f_code.co_name))
    _, result = twice(vector)
    sys.setprofile(None)
    assert entered <= {"twice", sys._getframe().f_code.co_name}
    assert type(result) is Banded and result.starts.tolist() == [2, 2]
    del result
    left = sys.getrefcount(Banded)
    assert left == references


@pytest.fixture
def raising():
    def late(*_):
        raise TimeoutError

    usual = signal.signal(signal.SIGUSR1, late)
    yield lambda: signal.raise_signal(signal.SIGUSR1)
    assert signal.signal(signal.SIGUSR1, usual) is late


@posix
def test_a_signal_within_llvm_waits_for_the_kernel(raising, monkeypatch):
    engine = jit.kernel(lambda: 0).targetctx.codegen()._engine._ee
    usual, add_one = engine._object_cache_getbuffer, jit.kernel(lambda x: x + 1)
    with monkeypatch.context() as patch:
        patch.setattr(engine, "_object_cache_getbuffer", lambda m: raising() or usual(m))
        with pytest.raises(TimeoutError):
            add_one(1)
    assert add_one(1) == 2


@posix
def test_a_signal_in_an_uncompiled_kernel_is_not_taken_for_its_failure(raising, monkeypatch):
    monkeypatch.setattr(time_budget, "left", lambda: 9.0)
    monkeypatch.setattr(jit.Kernel, "_is_cached", lambda *_: False)
    with pytest.raises(TimeoutError):
        jit.kernel(lambda: raising())()
