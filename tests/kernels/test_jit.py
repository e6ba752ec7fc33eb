"""Kernels before they are compiled, and the cache afterwards."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import qdds
from benchmarks import small_blocks
from qdds.core.form import flatten
from qdds.core.newton.choice import choose_system
from qdds.kernels import time_budget, uncompiled

EMPTY_CACHE = """
import qdds
print(qdds.key_rate(qdds.protocols.bb84(0.05)).rate)
print(qdds.capacity.quantum(qdds.channels.erasure(0.1)).value)
"""


def python(code, folder, **variables):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
    run = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", code],
        cwd=folder,
        env=inherited | {name: str(value) for name, value in variables.items()},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    return [float(word) for word in run.stdout.split()], "compiling" in run.stderr


def test_small_problems_are_answered_without_the_compiler(tmp_path):
    values, compiled = python(EMPTY_CACHE, qdds.__path__[0] + "/..", NUMBA_CACHE_DIR=tmp_path)
    assert values == pytest.approx([0.427206086, 0.8], abs=1e-7) and not compiled


def test_kernels_compile_when_earned_and_go_stale_with_a_callee(tmp_path):
    shutil.copytree(qdds.__path__[0], tmp_path / "qdds", ignore=shutil.ignore_patterns("__pyc*"))
    callee, home = tmp_path / "qdds/kernels/callee.py", tmp_path / "home"
    start = "from qdds.kernels.jit import kernel\n"
    callee.write_text(start + "@kernel\ndef one(): return 1.0")
    callee.with_name("caller.py").write_text(
        start + "from qdds.kernels.callee import one\n@kernel\ndef count(n):\n"
        " total = 0.0\n for _ in range(n):\n  for _ in range(n): total += one()\n return total"
    )

    def count(n):
        code = (
            "from qdds.kernels import time_budget, caller; time_budget.SECONDS = 0.2;"
            f"print(caller.count({n}), time_budget.spent() > 0 and 1 or 0)"
        )
        return python(code, tmp_path, PYTHONPATH=tmp_path, HOME=home, XDG_CACHE_HOME=home)

    assert count(3) == ([9, 1], False)
    assert count(20_000) == ([4e8, 1], True)
    assert count(3) == ([9, 0], False)
    callee.write_text(start + "@kernel\ndef one(): return 20.0")
    assert count(3) == ([180, 1], False)
    assert count(20_000) == ([8e9, 1], True)
    callee.write_text(start + "@kernel\ndef one(): return 1.0")
    assert count(3) == ([9, 0], False)  # One version has not displaced the other.
    assert not [*(tmp_path / "qdds").rglob("*.nb?")]


def test_a_cached_callee_returns_arrays_after_its_cached_caller_has_loaded(tmp_path):
    (tmp_path / "both.py").write_text(
        "import numpy as np\nfrom qdds.kernels import time_budget, jit\ntime_budget.waive()\n"
        "@jit.kernel\ndef ones(n): return np.ones(n)\n"
        "@jit.kernel\ndef count(n): return len(ones(n))"
    )
    code = "import both; print(both.count(2), *both.ones(2))"
    for _ in range(2):
        found, _ = python(code, tmp_path, PYTHONPATH=qdds.__path__[0] + "/..", NUMBA_CACHE_DIR="c")
        assert found == [2, 1, 1]


def test_uncompiled_arithmetic_is_silent_and_gives_python_numbers():
    def kernel(a, vector):
        return 1 / a, np.log(vector[0]), vector[1] ** 400

    found = uncompiled.run(kernel, (0.0, np.array([0.0, 10])), 9)
    assert found == (np.inf, -np.inf, np.inf) and {type(value) for value in found} == {float}


def test_a_call_that_the_interpreter_cannot_finish_leaves_no_trace():
    def kernel(vector):
        vector[0] += 1
        return 1 / (len(vector) - 1)

    vector = np.ones(1)
    with pytest.raises(uncompiled.NeedsCompilerError):
        uncompiled.run(kernel, (vector,), 9)
    assert vector[0] == 1


def test_the_time_spent_uncompiled_does_not_choose_the_back_end(monkeypatch):
    form, _ = flatten(small_blocks.chain(*small_blocks.FAMILIES["QE, side 3"], 40))
    settled = type(choose_system(form))
    monkeypatch.setattr(time_budget, "_waived", False)
    for spent in (0.0, 0.1, 9.0):
        monkeypatch.setattr(time_budget, "_spent", spent)
        assert type(choose_system(form)) is settled
