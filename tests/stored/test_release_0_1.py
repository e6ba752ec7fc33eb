"""Files that commit 3f67491 wrote still open, whole. Never rewrite those in `v1/`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import io, stats

import qdds
from qdds.cli import main

STORED = Path(__file__).parent / "v1"
BB84 = 1 - 2 * stats.entropy([0.05, 0.95], base=2)


def test_a_problem():
    problem = qdds.read(STORED / "problem.npz")
    assert [type(block).__name__ for block in problem.blocks] == ["SDP", "QE", "LP", "EQ"]
    assert qdds.solve(problem).objective == pytest.approx(3, abs=1e-7)


@pytest.mark.parametrize(
    ("suffix", "load"),
    [("json", lambda path: json.loads(path.read_text())), ("npz", np.load), ("mat", io.loadmat)],
)
def test_a_solution_keeps_its_entries(suffix, load, tmp_path):
    path = tmp_path / f"solution.{suffix}"
    assert main(["solve", str(STORED / "problem.npz"), "--out", str(path)]) == 0
    old, new = load(STORED / path.name), load(path)
    assert set(old) <= set(new)
    for name in ("objective", "x", "version"):
        assert np.allclose(old[name], new[name], atol=1e-7)


def test_a_key_rate_problem():
    problem = qdds.problem_from_file(STORED / "key_rate_problem.npz")
    assert qdds.key_rate(problem).lower == pytest.approx(BB84, abs=1e-7)


def test_a_channel(capsys):
    assert main(["capacity", "entanglement_assisted", str(STORED / "channel.npz"), "--json"]) == 0
    value = json.loads(capsys.readouterr().out)["value"]
    assert value == pytest.approx(2 - stats.entropy([0.1, 0.9], base=2), abs=1e-7)


@pytest.mark.parametrize(
    ("name", "rate"), [("certificate", BB84), ("certificate_with_deviations", 0.365608225)]
)
def test_a_certificate(name, rate):
    verdict = qdds.verify(STORED / f"{name}.json")
    assert verdict.ok and verdict.rate == pytest.approx(rate, abs=1e-8)


@pytest.mark.parametrize("rows", [1, 3])
def test_a_scan_resumes(rows, tmp_path):
    lines = (STORED / "scan.csv").read_text().splitlines(keepends=True)
    (tmp_path / "scan.csv").write_text("".join(lines[: 1 + rows]))
    shutil.copy(STORED / "scan.toml", tmp_path)
    assert main(["scan", str(tmp_path / "scan.toml"), "--out", str(tmp_path / "scan.csv")]) == 0
    resumed = (tmp_path / "scan.csv").read_text().splitlines(keepends=True)
    assert len(resumed) == 4 and resumed[: 1 + rows] == lines[: 1 + rows]
