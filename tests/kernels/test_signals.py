"""Ctrl-C is a KeyboardInterrupt, even if it comes while a kernel hands back its result."""

import subprocess
import sys

# Numba looks up the class of each result in this table.
INTERRUPTED = """
import signal, numba.core.serialize, qdds, qdds.kernels.allowance
signal.signal(signal.SIGINT, signal.default_int_handler)
qdds.kernels.allowance.waive()
problem = qdds.protocols.bb84(0.03)
rate = qdds.key_rate(problem).rate

class Classes(dict):
    def __getitem__(self, key):
        global left
        if (left := left - 1) == 0:
            signal.raise_signal(signal.SIGINT)
        return super().__getitem__(key)

numba.core.serialize._unpickled_memo = Classes()
for left in range(1, 60):
    try:
        while left > 0:
            qdds.key_rate(problem)
        raise SystemExit("an interrupt was lost")
    except KeyboardInterrupt:
        pass
assert qdds.key_rate(problem).rate == rate
assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
"""


def test_an_interrupt_neither_crashes_nor_is_lost():
    run = subprocess.run(
        [sys.executable, "-c", INTERRUPTED], capture_output=True, text=True, timeout=600
    )
    assert run.returncode == 0, run.stderr
