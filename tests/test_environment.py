"""Machines as clusters have them: nothing writable, and many processes starting at once."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import qdds

# A linear program in primal mode compiles the fewest kernels. Its optimum is 7, at (1, 3).
SOLVE = """
import qdds, qdds.kernels.time_budget
qdds.kernels.time_budget.waive()
problem = qdds.Problem([1, 2], [qdds.blocks.LP([[-1, 0], [0, 1], [1, 1]], [1, 0, -4])])
print(qdds.__file__, qdds.solve(problem, primal=True).objective, sep="\\n")
"""


def start(folder, **variables):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "XDG_"))}
    return subprocess.Popen(
        [sys.executable, "-c", SOLVE],
        cwd=folder,
        env=inherited | {name: str(value) for name, value in variables.items()},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process):
    """Check the answer; return where the package was, and what was said on stderr."""
    output, errors = process.communicate()
    assert process.returncode == 0, errors
    location, objective = output.splitlines()
    assert float(objective) == pytest.approx(7, abs=1e-6)
    return Path(location), errors


def test_a_read_only_install_with_no_writable_home_runs(tmp_path):
    package = tmp_path / "qdds"
    shutil.copytree(qdds.__path__[0], package, ignore=shutil.ignore_patterns("__pycache__"))
    folders = [package, *(path for path in package.rglob("*") if path.is_dir())]
    # Permissions do not stop root, but a file where a folder should be stops everyone.
    for blocker in (tmp_path / "home", *(folder / "__pycache__" for folder in folders)):
        blocker.touch()
    before = set(tmp_path.rglob("*"))
    location, errors = finish(start(tmp_path, HOME=tmp_path / "home", PYTHONPATH=tmp_path))
    assert location.is_relative_to(package) and "compiling" in errors
    assert set(tmp_path.rglob("*")) == before


def test_four_processes_start_at_once_on_an_empty_cache(tmp_path):
    processes = [start(tmp_path, NUMBA_CACHE_DIR=tmp_path / "cache") for _ in range(4)]
    assert any(["compiling" in finish(process)[1] for process in processes])
    assert "compiling" not in finish(start(tmp_path, NUMBA_CACHE_DIR=tmp_path / "cache"))[1]
