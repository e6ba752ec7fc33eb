"""`qdds scan` and its TOML files."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import qdds
from qdds.cli import main
from qdds.scans import file

EXAMPLES = Path(file.__file__).with_name("examples")
SCAN = """# Détecteur à 1550 nm
version = 1
protocol = "bb84"

[over]
qber = { start = 0.01, stop = 0.03, step = 0.01 }

[fixed]
f = 1.1
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("scan.toml").write_text(SCAN, encoding="utf-8")


def test_a_scan_file_gives_the_table_of_the_function_and_a_picture():
    assert main(["scan", "scan.toml", "--out", "rates.csv", "--plot", "rates.png"]) == 0
    frame = qdds.scan(qdds.protocols.bb84, {"qber": [0.01, 0.02, 0.03]}, {"f": 1.1})
    assert pd.read_csv("rates.csv").rate.tolist() == pytest.approx(frame.rate.tolist(), rel=1e-14)
    assert Path("rates.png").read_bytes().startswith(b"\x89PNG")


def test_failed_points_are_reported_and_only_all_of_them_fail_the_command(capsys):
    for values, status in (("[0.01, 5]", 0), ("[5]", 1)):
        Path("scan.toml").write_text(f'protocol = "bb84"\n[over]\nqber = {values}')
        assert main(["scan", "scan.toml"]) == status
        printed = capsys.readouterr()
        assert "InputError: qber" in printed.out and "qdds: 1 of" in printed.err


@pytest.mark.parametrize("name", file.examples())
def test_an_example_is_written_out_and_runs(name):
    assert main(["scan", "--example", name, "--write", "example.toml"]) == 0
    assert Path("example.toml").read_text() == (EXAMPLES / f"{name}.toml").read_text()
    scan = file.read("example.toml")
    first = {name: values[:1] for name, values in scan.over.items()}
    assert qdds.scan(scan.function, first, scan.fixed, scan.optimize).lower[0] > 0


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_file_saved_on_windows_reads_the_same(encoding, newline):
    Path("windows.toml").write_text(SCAN, encoding=encoding, newline=newline)
    assert file.read("windows.toml") == file.read("scan.toml")


def test_a_title_may_be_in_the_western_code_page():
    Path("windows.toml").write_text(SCAN + '[plot]\ntitle = "Détecteur"', encoding="cp1252")
    assert file.read("windows.toml").plot["title"] == "Détecteur"


@pytest.mark.parametrize(
    ("written", "values"),
    [
        ("{start = 0, stop = 0.3, step = 0.1}", [0.0, 0.1, 0.2, 0.3]),
        ("{start = 5, stop = 0, step = -2}", [5, 3, 1]),
        ("{start = 0, stop = 0.3, points = 4}", [0.0, 0.1, 0.2, 0.3]),
        ("{start = 1e-7, stop = 1e-5, points = 3, log = true}", [1e-7, 1e-6, 1e-5]),
    ],
)
def test_ranges_include_their_stop(written, values):
    scan = file.parse(f'protocol = "bb84"\n[over]\nqber = {written}', "text")
    assert repr(scan.over["qber"]) == repr(values)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"bb84"', '"BB48"', "did you mean 'bb84'"),
        ("[fixed]", "[optimise]", "did you mean 'optimize'"),
        ("qber =", "qbre =", "did you mean 'qber'"),
        ("step", "steps", "did you mean 'step'"),
        ("f = 1.1", '[plot]\nkind = "heat map"', "did you mean 'heatmap'"),
        ("f = 1.1", '[plot]\nkind = "heatmap"', "needs two parameters"),
        ('protocol = "bb84"', 'capacity = "quantum"\nchannel = "erasur"', "mean 'erasure'"),
        ('protocol = "bb84"', "", "give either protocol"),
        ("version = 1", "version = 2", "reads version 1"),
        ("1.1", "1,1", "line 9"),
        ("step = 0.01", "step = 1e-300", "1,000,000"),
        ("step = 0.01", "points = 1e15", "1,000,000"),
        ("step = 0.01", "step = 0", "from start to stop"),
        ("step = 0.01", "step = nan", "finite number"),
        ("step = 0.01", "step = 0.01, log = true", "needs points"),
    ],
)
def test_a_bad_file_gets_one_line_and_nothing_is_written(old, new, message, capsys):
    Path("scan.toml").write_text(SCAN.replace(old, new), encoding="utf-8")
    assert main(["scan", "scan.toml", "--out", "rates.csv"]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert message in line and "scan.toml" in line and not Path("rates.csv").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--example decoy", "did you mean 'decoy_bb84'"),
        ("--example decoy_bb84 --write scan.toml", "exists"),
        ("scan.toml --plot rates.doc", "must end in"),
        ("scan.toml --plot absent/rates.png", "no folder"),
        ("scan.toml --out a.png --plot a.png", "would be overwritten"),
        ("scan.toml --out scan.toml", "would be overwritten"),
    ],
)
def test_bad_options_get_one_line_and_lose_nothing(words, message, capsys):
    assert main(["scan", *words.split()]) != 0
    [line] = capsys.readouterr().err.splitlines()
    assert message in line and Path("scan.toml").read_text(encoding="utf-8") == SCAN


def saved_rows():
    return Path("rates.csv").read_bytes().count(b"\n") - 1 if Path("rates.csv").exists() else 0


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_the_command_resumes_after_ctrl_c_and_after_a_kill():
    Path("scan.toml").write_text(SCAN.replace("step = 0.01", "points = 600"), encoding="utf-8")
    assert main(["scan", "scan.toml", "--workers", "1", "--out", "straight.csv"]) == 0
    words = ["scan", "scan.toml", "--out", "rates.csv", "--workers"]
    for number, workers, status in ((signal.SIGINT, "1", 130), (signal.SIGKILL, "2", -9)):
        before = saved_rows()
        with subprocess.Popen(
            [sys.executable, "-m", "qdds", *words, workers],
            stderr=subprocess.PIPE,
            # A test run in the background hands down an ignored SIGINT.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            while saved_rows() < before + 3 and process.poll() is None:
                time.sleep(0.005)
            process.send_signal(number)
            # The pipe closes only when the workers, which share it, have ended too.
            errors = process.communicate(timeout=120)[1]
        assert process.returncode == status and b"Traceback" not in errors
        assert before < saved_rows() < 600
    Path("rates.csv").write_bytes(Path("rates.csv").read_bytes()[:-20])
    assert main([*words, "1"]) == 0
    assert Path("rates.csv").read_bytes() == Path("straight.csv").read_bytes()
