"""Counts files, problem files, and the command `qdds keyrate`."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

import qdds
from qdds.cli import main
from qdds.qkd.devices.links import lossy_table

DATA = Path(__file__).parents[3] / "data"
QUBIT, DECOY = (DATA / f"simulated_{name}_counts.csv" for name in ("qubit", "decoy"))


def rate(problem):
    return qdds.key_rate(problem).lower


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "counts.csv").write_bytes(text.encode(encoding))
    return qdds.problem_from_counts(tmp_path / "counts.csv", **options)


def csv_of(counts):
    labels = ["H", "V", "D", "A", "none"]
    rows = (f"{labels[x]},{labels[y]},{count:.0f}" for (x, y), count in np.ndenumerate(counts))
    return "\n".join(["alice,bob,count", *rows])


def grouped(text, mark):
    return re.sub(r"(?m)\d+$", lambda count: f"{int(count[0]):,}".replace(",", mark), text)


def european(text):
    return text.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    ("file", "model"),
    [
        (QUBIT, lambda: qdds.protocols.bb84_lossy(10, 0.04)),
        (DECOY, lambda: qdds.protocols.decoy_bb84(15, dark_count=1e-6, misalignment=0.1)),
    ],
)
def test_examples_give_a_little_less_than_the_link_that_they_simulate(file, model):
    truth = rate(model())
    loose, strict = (rate(qdds.problem_from_counts(file, epsilon=e)) for e in (1e-3, 1e-10))
    finite = rate(qdds.problem_from_counts(file, signals=1e12))
    assert 0.8 * truth < finite < strict < loose < truth


@pytest.mark.parametrize("p_z", [0.5, 0.8])
def test_expected_counts_give_the_finite_protocol(tmp_path, p_z):
    text = csv_of(1e10 * lossy_table(10, 0.04, 0.1, p_z))
    expected = qdds.protocols.finite_bb84_lossy(1e11, 10, 0.1, 0.04, 0.1, p_z, 1.1)
    counted = read(tmp_path, text, p_z=p_z, signals=1e11, f=1.1)
    # The model knows its leak, and counts only bound it.
    assert expected.leak < counted.leak < 1.01 * expected.leak
    model, measured = rate(expected), rate(counted) + counted.leak - expected.leak
    if p_z == 0.5:
        assert measured == pytest.approx(model)
    else:  # Counts, unlike the model, leave room for dark counts.
        assert (1 - 1e-4) * model < measured < model
        with pytest.raises(qdds.InputError, match="p_z must be given.*0.8"):
            read(tmp_path, text)
    with pytest.raises(qdds.InfeasibleError), pytest.warns(match="share of Z states"):
        rate(read(tmp_path, text, p_z=0.6))


def test_a_thinly_tested_key_basis_does_not_pass_for_one_without_errors(tmp_path):
    # A link with 2% errors in Z, and a rate of 0.7040, shows these counts once in 40 runs.
    counts = [[90, 0, 5, 5], [0, 90, 5, 5], [45e6, 45e6, 1e7, 0], [45e6, 45e6, 0, 1e7]]
    with pytest.warns(match="share of Z states"):
        assert rate(read(tmp_path, csv_of(counts), p_z=0.9)) < 0.7040


def test_a_lossless_table_needs_no_rows_for_none(tmp_path):
    counts = 1e6 * lossy_table(0, 0.04, 0, 0.5)
    assert rate(read(tmp_path, csv_of(counts[:, :4]))) == rate(read(tmp_path, csv_of(counts))) > 0.3


def test_key_intensity():
    weak = qdds.problem_from_counts(DECOY, key_intensity=0.1)
    assert weak.weight == pytest.approx(0.1 * np.exp(-0.1))
    with pytest.raises(qdds.InputError, match="key_intensity"):
        qdds.problem_from_counts(DECOY, key_intensity=0.2)


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (european, "utf-8-sig"),
        (lambda text: grouped(european(text), "."), "cp1252"),
        (lambda text: grouped(european(text), "\u202f"), "utf-8"),
        (lambda text: grouped(text.replace(",", "\t"), ","), "utf-16"),
        (lambda text: text.upper().replace("\n", "\r\n"), "utf-16-le"),
        (lambda text: text.lower().replace("\n", "\r"), "utf-8"),
        (
            lambda text: "Counts of Alice, Bob and Zoë,,,\n" + text.replace("\n", "\n,,,\n\n"),
            "cp1252",
        ),
        (lambda text: "sep=;\n" + european(text).replace("\n", ";\n"), "utf-8"),
        (lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text), "utf-8"),
        (
            lambda text: text.replace("alice,bob,count", "Alice's state, Bob’s outcome,Counts"),
            "utf-8",
        ),
        (
            lambda text: text.replace(",H", ",Z0").replace(",A", ",-").replace("none", "No click"),
            "utf-8",
        ),
        (lambda text: "\n".join(text.split("\n")[:2] + text.split("\n")[:1:-1]), "utf-8"),
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, change, encoding):
    clean = qdds.problem_from_counts(DECOY)
    saved = read(tmp_path, change(DECOY.read_text()), encoding)
    assert (saved.leak, saved.weight) == (clean.leak, clean.weight)
    assert np.array_equal([saved.low, saved.high], [clean.low, clean.high])


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        (r"H,V,", "H,V,-", "row 4: the count must be a whole number and not negative"),
        (r"H,V,\d+", "H,V,2.5", "row 4: the count must be a whole number"),
        (r"H,V,\d+", "H,V,many", "row 4: the count must be a number"),
        (r"H,V,\d+", "H,V", "row 4: the count must be a number"),
        (r"H,V,\d+", "H,V,12.000", "row 4: .* ambiguous"),
        (r"H,V,\d+", "H,V,12,345", "row 4: a cell has no heading"),
        (r"H,V,", "H,R,", "row 4: unknown label 'R' for bob"),
        (r"H,V,", "none,V,", "row 4: unknown label 'none' for alice"),
        (r"H,V,", "#REF!,V,", "row 4: unknown label '#REF!'"),
        (r"H,V,", "H,H,", "row 4: .* already given in row 3"),
        (r"H,V,\d+", "", "no row for alice H, bob V"),
        (r"A,none,\d+", "", "no row for alice A, bob none"),
        (r"bob,count", "bob,clicks", "row 2: the header has no column count"),
        (r"bob,count", "bob,count,Counts", "row 2: .* two columns"),
        (r"(?s)H,H.*", "", "no rows"),
        (r"(?s).*", "", "empty"),
        (r"(?s)^.*", "PK\x03\x04", "save the sheet as CSV"),
        pytest.param(r"H,V,", "\n" * 2**20, "1 MB", id="huge"),
    ],
)
def test_bad_counts_are_named(tmp_path, pattern, replacement, message):
    with pytest.raises(qdds.InputError, match=f"counts.csv: .*{message}"):
        read(tmp_path, re.sub(pattern, replacement, QUBIT.read_text(), count=1))


def variables_of(problem):
    names = ("kraus", "key_projectors", "operators", "low", "high", "leak", "weight")
    return {name: getattr(problem, name) for name in names}


def cell(stack):
    cells = np.empty(len(stack), object)
    cells[:] = [sparse.csc_matrix(matrix) for matrix in stack]
    return cells


@pytest.mark.parametrize("layout", [None, np.array, cell, lambda stack: np.moveaxis(stack, 0, 2)])
@pytest.mark.parametrize(
    "build", [lambda: qdds.protocols.mub(3, 3, 0.9), lambda: qdds.protocols.finite_bb84_lossy(1e8)]
)
def test_problem_files_read_back_exactly(tmp_path, build, layout):
    variables = variables_of(build())
    file = tmp_path / ("problem.mat" if layout else "problem.npz")
    if layout:
        savemat(file, {k: layout(v) if np.ndim(v) == 3 else v for k, v in variables.items()})
    else:
        np.savez(file, version=1, **variables)
    for name, value in variables_of(qdds.problem_from_file(file)).items():
        assert np.array_equal(value, variables[name])


def test_a_misspelt_weight_is_not_dropped_in_silence(tmp_path):
    variables = variables_of(qdds.protocols.bb84(0.05))
    variables["Weight"] = 0.5 * variables.pop("weight")
    np.savez(tmp_path / "problem.npz", **variables)
    with pytest.warns(match="Weight is ignored"):
        qdds.problem_from_file(tmp_path / "problem.npz")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"leak": None}, "no variable leak"),
        ({"low": [0.1]}, "low has 1 entries for 2 operators"),
        ({"values": [0.1, 0.1]}, "either values"),
        ({"version": 2}, "version"),
        ({"kraus": 2 * np.eye(4)}, "increases the trace"),
        ({"kraus": np.array([{}], object)}, "Python objects"),
    ],
)
def test_bad_problem_files(tmp_path, change, message):
    variables = variables_of(qdds.protocols.bb84(0.05)) | change
    np.savez(tmp_path / "bad.npz", **{k: v for k, v in variables.items() if v is not None})
    with pytest.raises(qdds.InputError, match=f"bad.npz: .*{message}"):
        qdds.problem_from_file(tmp_path / "bad.npz")


def command(capsys, *words):
    assert main(["keyrate", *map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_command_runs_as_a_module():
    words = [sys.executable, "-m", "qdds", "keyrate", "bb84", "--qber", "0.05"]
    assert "0.4272" in subprocess.run(words, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize(
    "line",
    [
        "b92 --angle 1.2 --depolarization 0.03",
        "bb84 --qber 0.03 --qber-x 0.02",
        "bb84_lossy --loss_db 50 --misalignment -1e-2 --depolarization 0.02",
        "decoy_bb84 --loss-db 20 --intensities 0.6,0.1 0 --dark-count 1e-6",
        "dmcv --distance-km 20 --excess-noise 0.01 --amplitude 0.6 --cutoff 4",
        "finite_bb84 --signals 1e8 --depolarization 0.02",
        "finite_bb84_lossy --signals 1e10 --loss-db 10 --method binomial",
        "finite_decoy_bb84 --signals 1e12 --loss-db 10",
        "mdi_bb84 --loss-db 10 --depolarization 0.01",
        "mub --dim 3 --bases 4 --visibility 0.9",
        "overlap --dim 3 --visibility 0.95",
        "six_state --qber 0.05 --f 1.1",
    ],
)
def test_every_protocol_gives_a_certificate_that_verifies(capsys, tmp_path, line):
    result = command(capsys, *line.split(), "--certificate", tmp_path / "proof.json")
    assert 0 < result["rate"] == result["lower"] <= result["upper"]
    assert result["upper"] - result["lower"] < 1e-6 * (result["lower"] + result["leak"])
    assert main(["verify", str(tmp_path / "proof.json")]) == 0


def test_the_command_reads_counts_and_problems(capsys, tmp_path):
    expected = rate(qdds.problem_from_counts(DECOY, f=1.16, signals=1e12))
    assert command(capsys, "--counts", DECOY, "--f", 1.16, "--signals", 1e12)["lower"] == expected
    variables = variables_of(qdds.protocols.bb84(0.05))
    del variables["high"]
    np.savez(tmp_path / "bb84.npz", values=variables.pop("low"), **variables)
    result = command(capsys, "--problem", tmp_path / "bb84.npz")
    assert result["rate"] == pytest.approx(0.42720608576808766)


def test_the_command_explains_counts_that_no_state_fits(capsys):
    assert main(["keyrate", "--counts", str(QUBIT), "--p-z", "0.6"]) == 1
    warning, error = capsys.readouterr().err.splitlines()
    assert warning.startswith("qdds: warning: the share of Z states") and "Check --p-z" in error


def test_help_lists_protocols_and_explains_their_options(capsys):
    assert main(["keyrate", "--help"]) == 0
    overview = capsys.readouterr().out
    assert all(f"  {name}: " in overview for name in qdds.protocols.__all__)
    assert "[--dark-count]" in overview
    assert main(["keyrate", "decoy_bb84", "--help"]) == 0
    assert "probability of a dark count" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("keyrate", 2, "exactly one of"),
        ("keyrate bb85", 2, "bb84"),
        ("keyrate bb84", 2, "--qber"),
        ("keyrate bb84 --qber five", 2, "--qber"),
        ("keyrate bb84 --qber 5", 2, "qber must be a probability"),
        ("keyrate bb84 --qber nan", 2, "finite"),
        ("keyrate --epsilon 1e-6 bb84 --qber 0.01", 2, "--epsilon does not apply"),
        ("keyrate --signals 1e6 bb84 --qber 0.01", 2, "no experiment behind it"),
        ("keyrate --counts absent.csv", 2, "absent.csv"),
        ("keyrate --problem absent.npz", 2, "absent.npz"),
        ("keyrate six_state --qber 0 --qber-y 0.1", 1, "constraints"),
        ("keyrates", 2, "keyrate"),
    ],
)
def test_a_failure_is_one_line(capsys, line, status, message):
    assert main(line.split()) == status
    output = capsys.readouterr()
    assert (output.out, output.err.count("\n")) == ("", 1)
    assert message in output.err


def test_single_photons_with_dark_counts_and_biased_bases_fit(tmp_path):
    eta, dark, shares = 1e-3, 1e-6, np.array([0.9, 0.1])
    table = lossy_table(30, 0, 0, 0.9)
    table += np.outer(table[:, 4], [dark, dark, dark, dark, -4 * dark])
    problem = read(tmp_path, csv_of(1e15 * table), p_z=0.9)
    clicks = eta * shares + 2 * (1 - eta) * dark
    errors = ((1 - eta) * dark / clicks)[::-1]
    honest = shares * clicks @ (1 + errors * np.log2(errors) + (1 - errors) * np.log2(1 - errors))
    assert 0.99 * honest < rate(problem) + problem.leak < honest
