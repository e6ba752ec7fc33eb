"""Counts files, problem files, and the command `qdds keyrate`."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.io import savemat

import qdds
from qdds.cli import main
from qdds.qkd.devices.interference import bell_gains
from qdds.qkd.devices.links import lossy_table
from tests.qkd.inexact import counted
from tests.qkd.protocols.test_protocols import split_entropy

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
    return "\n".join(["# source = single_photon", "alice,bob,count", *rows])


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
    loose, strict = (rate(qdds.problem_from_counts(file, f=1, epsilon=e)) for e in (1e-3, 1e-10))
    assert 0.8 * truth < strict < loose < truth


@pytest.mark.parametrize("file", [QUBIT, DECOY])
def test_an_even_splitter_has_nothing_to_gain_by_being_active(file):
    unstated, active = (
        qdds.key_rate(qdds.problem_from_counts(file, receiver=own)) for own in (None, "active")
    )
    assert unstated.lower == pytest.approx(active.lower, 1e-7) and "receiver" not in unstated.notes


def test_the_bounds_from_intervals_meet():
    """The intervals alone would let the frequencies sum to less than 1, at a cost of 3%."""
    result = qdds.key_rate(qdds.problem_from_counts(DECOY, f=1, receiver="passive"))
    assert result.upper - result.lower < 1e-6 * result.lower
    assert qdds.verify(result).rate == pytest.approx(result.lower, rel=1e-9)
    content = result.certificate.content
    for offset in (0, 2 * content["proof"]["offset"] + 1):
        assert not qdds.verify(content | {"proof": content["proof"] | {"offset": offset}})
    # Bounding each yield alone, by a linear program, leaves Eve more.
    separate = qdds.problem_from_counts(DECOY, f=1).single_photons
    assert rate(separate) < result.lower < 1.01 * rate(separate)


@pytest.mark.parametrize("receiver", ["active", "passive"])
@pytest.mark.parametrize("p_z", [0.5, 0.8])
def test_many_counts_give_the_rate_of_their_link(tmp_path, p_z, receiver):
    text, exact = csv_of(1e16 * lossy_table(10, 0.04, 0.1, p_z)), (10, 0.04, 0.1, p_z, 1.16)
    result = qdds.key_rate(read(tmp_path, text, p_z=p_z, receiver=receiver))
    truth = rate(qdds.protocols.bb84_lossy(*exact))
    assert (0.9999 if receiver == "active" or p_z == 0.5 else 0.9) * truth < result.lower < truth
    assert qdds.verify(result.certificate) and "f = 1.16" in result.notes["analysis"]


def test_settings_that_the_counts_rule_out_are_refused(tmp_path):
    text = csv_of(1e10 * lossy_table(10, 0.04, 0.1, 0.8))
    with pytest.raises(qdds.InputError, match="p_z must be given"):
        read(tmp_path, text)
    with pytest.raises(qdds.InputError, match="rules out p_z = 0.6"):
        read(tmp_path, text, p_z=0.6)
    with pytest.raises(qdds.InfeasibleError, match="no attack.*p_z"):
        read(tmp_path, text, p_z=0.8, p_z_bob=0.9, receiver="active")
    with pytest.raises(qdds.InputError, match="accounts for .* signals"):
        read(tmp_path, text, p_z=0.8, signals=1e12)


def test_a_table_with_no_undetected_rounds_must_say_so(tmp_path):
    counts = 1e6 * lossy_table(0, 0.04, 0, 0.5)
    with pytest.raises(qdds.InputError, match="lossless"):
        read(tmp_path, csv_of(counts[:, :4]))
    stated = read(tmp_path, csv_of(counts[:, :4]), lossless=True)
    assert rate(stated) == rate(read(tmp_path, csv_of(counts))) > 0.3


def test_measured_gains_of_two_senders(shared):
    result = qdds.key_rate(qdds.problem_from_counts(shared / "laboratories/mdi_gains.csv", f=1.14))
    # No more than if every pair of single photons in the signals' gain made key, with no errors.
    pairs, leak = 1.042e-4 * np.exp(-0.804), 1.14 * 1.042e-4 * stats.entropy([323, 9677], base=2)
    assert 1.5e-6 < result.rate < pairs - leak and qdds.verify(result.certificate)


def mdi_table(sent):
    alice, bob, lines = np.array([0.15, 0.02, 0]), np.array([0.6, 0.2, 0]), []
    gains = bell_gains(10**-0.5 * alice, 10**-1.5 * bob, 1e-6, 0.01)
    for basis, j, k in np.ndindex(2, 3, 3):
        right, wrong = np.round(sent * gains[basis, :, j, k])
        lines.append(
            f"{'ZX'[basis]},{alice[j]},{bob[k]},{sent:.0f},{right + wrong:.0f},{wrong:.0f}"
        )
    return "\n".join(["basis,intensity_a,intensity_b,sent,detections,errors", *lines])


def test_counts_of_two_senders_near_their_model_from_below(tmp_path):
    link = {"dark_count": 1e-6, "error": 0.01, "f": 1.16, "loss_db_bob": 15}
    truth = rate(
        qdds.protocols.decoy_mdi_bb84(5, (0.15, 0.02, 0), intensities_bob=(0.6, 0.2, 0), **link)
    )
    few, many = (rate(read(tmp_path, mdi_table(sent))) for sent in (1e11, 1e19))
    assert few < 0.999 * truth < many < truth
    with pytest.raises(qdds.InputError, match="no row in X has an error rate"):
        read(tmp_path, re.sub(r"(?m)^(X.*,)\d+$", r"\1", mdi_table(1e11)))
    with pytest.raises(qdds.InputError, match="gives a rate"):
        qdds.key_length(tmp_path / "counts.csv", 1000)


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
    assert saved.devices == clean.devices and np.array_equal(saved.tables, clean.tables)


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        (r"H,V,", "H,V,-", "row 4: the count must be from 0 to 1e30"),
        (r"H,V,\d+", "H,V,2.5", "row 4: the count must be a whole number"),
        (r"H,V,\d+", "H,V,many", "row 4: the count must be a number"),
        (r"H,V,\d+", "H,V", "row 4: there is no cell for count"),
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
    text = QUBIT.read_text().replace("# source = single_photon\n", "")
    with pytest.raises(qdds.InputError, match=f"counts.csv: .*{message}"):
        read(tmp_path, re.sub(pattern, replacement, text, count=1), source="single_photon")


def variables_of(problem):
    names = ("kraus", "key_projectors", "operators", "low", "high", "leak", "weight")
    return {name: getattr(problem, name) for name in names}


def cell(stack):
    cells = np.empty(len(stack), object)
    cells[:] = [sparse.csc_matrix(matrix) for matrix in stack]
    return cells


@pytest.mark.parametrize("layout", [None, np.array, cell, lambda stack: np.moveaxis(stack, 0, 2)])
@pytest.mark.parametrize("build", [lambda: qdds.protocols.mub(3, 3, 0.9), lambda: counted(1e8, 0)])
def test_problem_files_read_back_exactly(tmp_path, build, layout):
    variables = variables_of(build())
    file = tmp_path / ("problem.mat" if layout else "problem.npz")
    if layout:
        savemat(file, {k: layout(v) if np.ndim(v) == 3 else v for k, v in variables.items()})
    else:
        np.savez(file, version=1, **variables)
    for name, value in variables_of(qdds.problem_from_file(file)).items():
        assert np.array_equal(value, variables[name])


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize("name", ["Weight", "wieght", "single_photon_weight", "P1", "w"])
def test_a_misnamed_weight_is_refused(tmp_path, name, suffix):
    def load(**more):
        variables = variables_of(qdds.protocols.bb84(0.05)) | {"stack_axis": "first"}
        del variables["weight"]
        file, variables = tmp_path / f"problem.{suffix}", variables | more
        np.savez(file, **variables) if suffix == "npz" else savemat(file, variables)
        return qdds.problem_from_file(file)

    with pytest.raises(qdds.InputError, match=f"'{name}' = 0.3 may be the weight"):
        load(**{name: 0.3})
    assert load(**{name: 0.3}, weight=0.5).weight == 0.5
    assert load(qber=0.05, rounds=7, note="run 3").weight == 1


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
    problem = qdds.problem_from_counts(QUBIT)
    assert command(capsys, "--counts", QUBIT)["lower"] == rate(problem)
    planned = command(capsys, "--counts", QUBIT, "--signals", 1e9)
    assert planned["lower"] == qdds.plan_key(problem, 1e9).lower and planned["signals"] == 10**9
    variables = variables_of(qdds.protocols.bb84(0.05))
    del variables["high"]
    np.savez(tmp_path / "bb84.npz", values=variables.pop("low"), **variables)
    result = command(capsys, "--problem", tmp_path / "bb84.npz")
    assert result["rate"] == pytest.approx(0.42720608576808766)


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
        (f"keyrate --counts {QUBIT} --p-z-bob 0.6 --receiver active", 2, "no attack"),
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
    eta, dark = 1e-3, 1e-6
    table = lossy_table(30, 0, 0, 0.9)
    table += np.outer(table[:, 4], [dark, dark, dark, dark, -4 * dark])
    problem = read(tmp_path, csv_of(1e15 * table), p_z=0.9)
    attack = split_entropy(eta, dark, 0.9)
    assert 0.999 * attack < rate(problem) + problem.leak < attack
