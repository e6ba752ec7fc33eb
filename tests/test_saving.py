"""No way of saving destroys an old file, or changes its mode; no command destroys its input."""

import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import qdds
from qdds.cli import main
from qdds.saving import replacing

ROOT = Path(__file__).parents[1]
SCAN = 'protocol = "bb84"\n[over]\nqber = [0.01, 0.02]\n'
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX modes, links and pipes")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("scan.toml").write_text(SCAN)
    shutil.copy(ROOT / "tests/stored/v1/problem.npz", ".")
    shutil.copy(ROOT / "tests/stored/v1/key_rate_problem.npz", "rate.npz")
    shutil.copy(ROOT / "data/simulated_run.csv", "run.csv")


def contents():
    return {path: path.read_bytes() for path in Path().iterdir()}


def command(line):
    return lambda name: main([*line.split(), name])


def write_problem(name):
    try:
        qdds.write(qdds.Problem([1], [qdds.blocks.LP([[1]], [-2])]), name)
    except OSError:
        return 1
    return 0


@posix
@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("proof.json", command("keyrate bb84 --qber 0.03 --certificate")),
        ("solution.mat", command("solve problem.npz --out")),
        ("rates.png", command("scan scan.toml --plot")),
        ("key.pdf", command("keylength run.csv --leaked-bits 87000 --plot")),
        ("other.npz", write_problem),
        ("other.cbf.gz", write_problem),
    ],
)
def test_a_full_disk_spares_the_old_file_and_a_save_keeps_its_mode(name, save, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    Path(name).write_bytes(b"old")
    Path(name).chmod(0o640)
    before = contents()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert save(name) == 1 and contents() == before
    assert save(name) == 0 and contents().keys() == before.keys()
    assert Path(name).read_bytes() != b"old" and Path(name).stat().st_mode & 0o777 == 0o640


@posix
def test_a_link_and_a_pipe_stay_what_they_are():
    Path("link").symlink_to("scan.toml")
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    for name in ("link", "pipe"):
        with replacing(name) as stream:
            stream.write(b"new")
    assert Path("link").is_symlink() and Path("scan.toml").read_bytes() == b"new"
    assert Path("pipe").is_fifo() and os.read(reader, 9) == b"new"
    os.close(reader)


@posix
@pytest.mark.parametrize("alias", [None, os.symlink, os.link])
@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("keyrate --counts run.csv --certificate {}", "run.csv"),
        ("keyrate --problem=rate.npz --certificate={}", "rate.npz"),
        ("keyrate di_table --table p.npz --key-table p.npz --certificate {}", "p.npz"),
        ("keylength run.csv --leaked-bits 87000 --plot {}", "run.csv"),
        ("keylength run.csv --plan rate.npz --certificate {}", "rate.npz"),
        ("plan --counts run.csv --out {}", "run.csv"),
        ("solve problem.npz --ou {}", "problem.npz"),
        ("scan scan.toml --out {}", "scan.toml"),
        ("scan scan.toml --out run.csv --plot {}", "run.csv"),
    ],
)
def test_no_command_overwrites_its_input(line, name, alias, capsys):
    np.savez("p.npz", table=np.ones((2, 2, 2, 2)), key_table=np.eye(2))
    if alias:
        alias(name, "alias.png")
    before = contents()
    assert main(line.format("alias.png" if alias else f"./{name}").split()) == 2
    assert "would be overwritten" in capsys.readouterr().err and contents() == before


@pytest.mark.parametrize(("name", "message"), [(".", "is a folder"), ("no/p.json", "no folder")])
def test_an_impossible_output_is_refused_before_the_work(name, message, capsys):
    assert main(["keyrate", "bb84", "--qber", "0.03", "--certificate", name]) == 2
    printed = capsys.readouterr()
    assert message in printed.err and not printed.out


def test_a_code_page_that_lacks_a_name_costs_nothing(monkeypatch):
    lines = Path("run.csv").read_text().splitlines(keepends=True)
    header, *rows = (line for line in lines if not line.startswith("#"))
    titles = "".join(line for line in lines if line.startswith("#"))
    table = f"{titles}block,{header}" + "".join(f"Δ1,{row}" for row in rows)
    Path("run.csv").write_text(table, encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(shown := io.BytesIO(), "cp1252"))
    assert main(["keylength", "run.csv", "--leaked-bits", "87000", "--certificate", "k.json"]) == 0
    assert rb"\u03941" in shown.getvalue() and qdds.verify("k.json")


@posix
def test_a_reader_that_has_gone_costs_no_certificate():
    reader, writer = os.pipe()
    os.close(reader)
    words = ["-m", "qdds", "keyrate", "bb84", "--qber", "0.03", "--certificate", "proof.json"]
    run = subprocess.run([sys.executable, "-u", *words], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert run.returncode == 1 and b"Error" not in run.stderr and qdds.verify("proof.json")


def test_a_name_cannot_steer_the_terminal(capsys):
    name = "a\x1b[2J\u202e.csv"
    assert main(["solve", name]) == 2
    assert main(["scan", "scan.toml", "--out", name[-5:]]) == 0
    printed = capsys.readouterr()
    assert r"a\x1b[2J\u202e.csv" in printed.err and r"\u202e.csv" in printed.out
