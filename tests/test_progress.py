"""Long work shows one line to a person, clears it, and leaves a pipe alone."""

import io
import re
import sys
import threading
from contextlib import contextmanager

import pytest

import qdds
from qdds import progress
from qdds.core import run

PROBLEM = qdds.Problem([1], [qdds.blocks.SDP([[1], [0], [0], [1]], [0, -2, -2, 0])])


class Screen(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.isatty, self.written = lambda: is_terminal, threading.Event()

    def flush(self):
        self.written.set()


@contextmanager
def watched(patience, is_terminal=True):
    """Make the solver's first step wait until a line is shown, or for `patience` seconds."""
    screen, waits = Screen(is_terminal), [patience]

    def slow_step():
        progress.count_step()
        if waits:
            screen.written.clear()
            screen.written.wait(waits.pop())

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stderr", screen)
        patch.delitem(sys.modules, "ipykernel", raising=False)
        patch.setattr(progress.multiprocessing, "parent_process", lambda: None)
        patch.setattr(progress, "DELAY", 0)
        patch.setattr(progress, "_TICK", 0.01)
        patch.setattr(run, "count_step", slow_step)
        yield screen


@pytest.mark.parametrize(
    ("work", "names"),
    [
        (lambda: qdds.solve(PROBLEM), "solving"),
        (lambda: qdds.key_rate(qdds.protocols.decoy_bb84(10)), "key rate"),
        (lambda: qdds.plan_key(qdds.protocols.bb84_lossy(10), 1e8), "planning"),
        (
            lambda: qdds.key_rate(qdds.protocols.di_chsh(2.6, 0.01, nodes=2)),
            "key rate > nodes, 0 of 1 > solving",
        ),
        (
            lambda: qdds.capacity.entanglement_assisted(qdds.channels.amplitude_damping(0.3)),
            "Entanglement-assisted capacity.*",
        ),
    ],
)
def test_long_work_names_itself_and_then_clears_its_line(work, names):
    with watched(30) as screen:
        work()
    assert re.search(f"\r{names}: 0:0\\d:\\d\\d, step 1 *\r", screen.getvalue())
    assert re.search("\r +\r$", screen.getvalue())


@pytest.mark.parametrize(
    ("work", "is_terminal"),
    [
        (lambda: qdds.solve(PROBLEM), False),
        (lambda: qdds.solve(PROBLEM, verbose=True), True),
        (lambda: qdds.scan(lambda x: PROBLEM, {"x": [1]}, progress=False), True),
    ],
)
def test_a_pipe_a_log_and_a_scan_get_no_line(work, is_terminal):
    with watched(0.3, is_terminal) as screen:
        work()
    assert "\r" not in screen.getvalue()


def test_an_error_clears_the_line():
    with watched(0) as screen, pytest.raises(ZeroDivisionError), progress.progress("dividing"):
        screen.written.wait(30)
        _ = 1 / 0
    assert re.search("\rdividing: .*\r +\r$", screen.getvalue())
