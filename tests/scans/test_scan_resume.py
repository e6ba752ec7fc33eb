"""Which saved rows belong to the scan at hand."""

import dataclasses
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import qdds
from qdds.cli import main
from qdds.scans import schedule
from qdds.scans.point import Job

STORED = Path(__file__).parents[1] / "stored"
OVER = {"a": range(8)}


@pytest.fixture
def out(tmp_path):
    return tmp_path / "rates.csv"


def notebook(source):
    scope = {"__name__": "__main__", "np": np}
    exec(source, scope)
    return scope


def cut(path, rows):
    path.write_text("".join(path.read_text().splitlines(keepends=True)[: 1 + rows]))


def refused(out, *arguments, match="different scan", **options):
    before = out.read_bytes()
    with pytest.raises(qdds.InputError, match=match):
        qdds.scan(*arguments, out=out, **options)
    return out.read_bytes() == before


@pytest.mark.parametrize(
    ("body", "value", "edit"),
    [
        ("return X * a", "2", "X = 2.001"),
        ("return X * a", "2", "def f(a): return X + a"),
        ("return X(a)", "np.sin", "X = np.cos"),
        ("X['a'] = a; return X['level'] * (a == 2)", "{'level': 2}", "X['level'] = 3"),
        ("X[0] = a; return X.sum()", "np.ones(2)", "X[1] = 3"),
        ("return 10.0 ** (-2 * a) * (X if a == 4 else 1)", "1", "X = 1.01"),
        ("return 1 / (a - X) * 0", "1", "X = -1"),
        ("return 1 / (a - X) * 0", "-1", "X = 4"),
    ],
)
def test_an_edit_is_refused_and_an_unedited_function_resumes(out, body, value, edit):
    source = f"X = {value}\ndef f(a):\n {body}"
    whole = qdds.scan(notebook(source)["f"], OVER, out=out)
    cut(out, 5)
    assert refused(out, notebook(f"{source}\n{edit}")["f"], OVER)
    assert qdds.scan(notebook(source)["f"], OVER, out=out).equals(whole)


def test_an_edited_file_that_the_function_reads_is_refused(out):
    def function(a):
        return a * float(out.with_name("gain.txt").read_text())

    out.with_name("gain.txt").write_text("2")
    qdds.scan(function, OVER, out=out)
    out.with_name("gain.txt").write_text("3")
    assert refused(out, function, OVER, match="a = 7 gives 21, where the file has 14")


def test_a_name_or_a_bound_argument_tells_scans_apart_whatever_their_rows(out):
    scope = notebook("def f(a, n=1): return a\ndef g(a, n=1): return a")
    qdds.scan(partial(scope["f"], n=2), OVER, out=out)
    assert refused(out, partial(scope["f"], n=3), OVER)
    assert refused(out, partial(scope["g"], n=2), OVER)


def test_a_resume_costs_three_evaluations_and_minds_no_log_or_harmless_edit(out):
    class Logged:
        def __init__(self):
            self.log = []

        def __call__(self, a, p):
            self.log.append(a)
            return a - (p - 1) ** 2 + 1e-15 * len(self.log) ** 0.1

    run = partial(qdds.scan, function := Logged(), OVER, optimize={"p": (0, 3)}, out=out)
    whole = run()
    function.log[:] = ["strange"]
    assert run().equals(whole) and function.log == ["strange", 0, 4, 7]


def test_a_random_function_resumes_unless_it_has_moved_beyond_its_scatter(out):
    scope = notebook("X, r = 1, np.random.default_rng(1)\ndef f(a): return X + r.random() / 1000")
    first = qdds.scan(scope["f"], OVER, out=out)
    cut(out, 5)
    with pytest.warns(UserWarning, match="other results at each call"):
        assert qdds.scan(scope["f"], OVER, out=out)[:5].equals(first[:5])
    scope["X"] = 1.1
    assert refused(out, scope["f"], OVER)


def test_a_point_that_killed_its_worker_is_not_run_again(out, monkeypatch):
    calls = []
    with monkeypatch.context() as patch:
        patch.setattr(Job, "run", lambda *_: schedule.DIED)
        qdds.scan(lambda a: calls.append(a), OVER, out=out)
    assert set(qdds.scan(lambda a: calls.append(a), OVER, out=out).status) == {"failed"}
    assert not calls


@pytest.mark.parametrize("name", ["plain", "logging", "setting", "enclosed"])
def test_an_own_functions_scan_of_version_1_resumes_unless_something_has_changed(out, name):
    source = (STORED / "v1/own_functions.txt").read_text()
    whole = (STORED / f"v1/scan_{name}.csv").read_text().splitlines()
    shutil.copy(STORED / f"v1/scan_{name}.csv", out)
    cut(out, 5)
    edited = notebook(source.replace('2.5, {"level": 3}', '3.5, {"level": 4}'))
    assert refused(out, edited[name], OVER)
    assert refused(out, notebook(source)[name], {"a": [0, 9, 2, 3, 4]})
    for _ in range(2):
        qdds.scan(notebook(source)[name], OVER, out=out)
        lines = out.read_text().splitlines()
        assert lines[:6] == whole[:6]
        assert [row.split("qdds")[0] for row in lines] == [row.split("qdds")[0] for row in whole]


def test_a_scan_of_version_1_is_refused_under_other_bounds(out):
    def lossy(loss_db, p_z):
        return qdds.protocols.bb84_lossy(loss_db, 0.02, p_z=p_z)

    shutil.copy(STORED / "v1/scan.csv", out)
    over, fixed = {"loss_db": [0, 10, 20]}, {"depolarization": 0.02}
    assert refused(out, qdds.protocols.bb84_lossy, over, fixed, {"p_z": (0.4, 0.9)})
    assert refused(out, lossy, over, optimize={"p_z": (0.5, 0.95)})
    assert qdds.scan(lossy, over, optimize={"p_z": (0.5, 0.9)}, out=out).p_z.tolist() == [0.9] * 3


@pytest.mark.parametrize("stored", ["v1/scan.csv", "0.2.0/scan.xlsx"])
def test_rates_that_a_later_release_corrects_are_refused(stored, tmp_path, monkeypatch, capsys):
    def corrected(problem, tol, key_rate=qdds.key_rate):
        old = key_rate(problem, tol=tol)
        return dataclasses.replace(old, lower=0.999 * old.lower, upper=0.999 * old.upper)

    monkeypatch.setattr(qdds, "key_rate", corrected)
    out = Path(shutil.copy(STORED / stored, tmp_path))
    assert main(["scan", str((STORED / stored).with_suffix(".toml")), "--out", str(out)]) == 2
    assert "an earlier release of qdds wrote it" in capsys.readouterr().err
    assert out.read_bytes() == (STORED / stored).read_bytes() and [*tmp_path.iterdir()] == [out]
