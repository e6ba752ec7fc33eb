"""Certificates prove what `key_rate` reports, and the verifier accepts nothing more."""

import copy
import json
import re
import subprocess
import sys

import numpy as np
import pytest

import qdds
from qdds import InputError, protocols
from qdds.cli import main
from qdds.qkd.proofs import balls, files
from tests.qkd.inexact import counted, within_ball

EXAMPLES = {
    "b92": [(1.0, 0.03), (np.pi / 2, 0)],
    "bb84": [(0.03,), (0,), (0.12,)],
    "bb84_lossy": [(80, 0.04, 0.05, 0.99), (30,), (10, 0, 0.1)],
    "bbm92": [(20, 0.05, 0.8, 1e-6, 0.01)],
    "decoy_bb84": [(30, (0.5, 0.1, 0.001), 1e-6, 0.1), (10,)],
    "dmcv": [(60, 0.05, 0.35, 2), (100, 0, 0.66)],
    "dmcv_no_cutoff": [(20, 0.01, 0.7, "psk3", 2), (20, 0, 0.3, "qam16")],
    "mdi_bb84": [(20, 0.01), (5,)],
    "mub": [(3, 3, 0.95), (3, 4, 1)],
    "overlap": [(4, 0.95)],
    "six_state": [(0.02, 0.03, 0.04)],
    "active_decoy_bb84": [(20, (0.6, 0.2, 2e-4), (0.7, 0.2, 0.1), 0.9, 1e-6, 0.01)],
    "decoy_mdi_bb84": [(10,)],
    "decoy_three_state": [(20, (0.5, 0.1), (0.7, 0.3), 0.9, 1e-6, 0.01)],
    "twin_field": [(40,), (60, 0.02, (0.1, 0.01, 0), 1e-8, 0.2)],
    "bb84_mismatch": [(0.7, 20, 0.04)],
    "flag_state_bb84": [(0.8, 10, 0.04, 1e-6)],
    "rfi": [(0.02, 0.9, 1)],
    "sarg04": [(0.02,)],
    "three_state": [(0.1, 30, 0.02)],
    "trojan_bb84": [(1e-4, 10, 0.02)],
}


# A relaxation's bounds lie further apart, and test_device_independent.py verifies them.
@pytest.mark.parametrize("name", [name for name in protocols.__all__ if name[:3] != "di_"])
def test_every_protocol_s_certificate_verifies(name, tmp_path):
    for arguments in EXAMPLES[name]:
        result = qdds.key_rate(getattr(protocols, name)(*arguments))
        result.certificate.save(tmp_path / "proof.json")
        verdict = qdds.verify(tmp_path / "proof.json")
        assert verdict and result.lower <= verdict.rate <= result.upper
        assert result.upper - verdict.rate <= 1e-6 * (result.upper + result.leak)


OPERATORS = {
    "equalities": lambda: protocols.bb84_lossy(*EXAMPLES["bb84_lossy"][0]),
    "intervals": lambda: counted(1e12, 20, 0.02, 0.1),
    "ball": lambda: within_ball(0.03, 0, 0.02),
    # Its own format is tested in test_cyclic.py.
    "complex": lambda: as_operators(protocols.dmcv(*EXAMPLES["dmcv"][0])),
}


def as_operators(problem):
    parts = problem.kraus, problem.key_projectors, problem.constraints, problem.leak
    return qdds.KeyRateProblem(*parts)


@pytest.fixture(scope="module", params=OPERATORS)
def original(request):
    return qdds.key_rate(OPERATORS[request.param]()).certificate.content


@pytest.fixture
def content(original):
    return copy.deepcopy(original)


@pytest.fixture(scope="module")
def text():
    return json.dumps(qdds.key_rate(protocols.bb84(0.03)).certificate.content, indent=1)


def resigned(content):
    return {**content, "problem_sha256": files.fingerprint(content["problem"])}


@pytest.mark.parametrize("claim", ["entropy", "rate"])
def test_a_raised_bound_is_rejected(content, claim):
    content["claim"][claim] += 1e-6 * content["claim"]["entropy"]
    verdict = qdds.verify(content)
    assert not verdict and verdict.rate is None and claim in verdict.reason


def test_a_raised_bound_with_multipliers_to_match_is_rejected(content):
    content["proof"]["t"] += 1e-6 * content["claim"]["entropy"]
    content["claim"]["entropy"] *= 1 + 1e-6
    assert "t I is not shown to be positive" in qdds.verify(content).reason


@pytest.mark.parametrize("name", ["L", "M"])
@pytest.mark.parametrize("change", [-0.01, 0.01])
def test_a_changed_logarithm_is_rejected(content, name, change):
    content["proof"][name][0]["re"][0][0] += change
    assert "not shown to be positive" in qdds.verify(content).reason


def test_a_matrix_that_is_not_hermitian_is_rejected(content):
    content["proof"]["L"][0]["re"][0][1] += 1e-9
    assert "Hermitian" in qdds.verify(content).reason


def test_an_m_that_joins_key_values_is_rejected(content):
    rows = content["proof"]["M"][0]["re"]
    rows[0][-1] = rows[-1][0] = 1e-30
    assert "joins two key values" in qdds.verify(content).reason


def test_key_values_are_the_doubles_that_the_fingerprint_names(content):
    for block in content["problem"]["blocks"]:
        block["keys"] = [2**60 + key for key in block["keys"]]
    assert "exp(M) - Z(exp(L))" in qdds.verify(resigned(content)).reason


def test_a_changed_multiplier_is_rejected(content):
    y = content["proof"]["y"]
    y[np.argmax(np.abs(y))] *= 1.01
    assert not qdds.verify(content)


def test_any_change_to_the_problem_is_rejected(content):
    row = content["problem"]["constraints"][0]
    row["high"] = np.nextafter(row["high"], 2)
    assert "SHA-256" in qdds.verify(content).reason


@pytest.mark.parametrize("part", ["values", "kraus", "keys", "leak", "weight"])
def test_the_proof_fails_for_a_problem_with_less_key(content, part):
    problem = content["problem"]
    if part == "values":
        for row in problem["constraints"]:
            row["low"], row["high"] = row["low"] - 1e-3, row["high"] + 1e-3
        problem["radius"] += 1e-3
    elif part == "kraus":
        operator = problem["blocks"][0]["kraus"][0]
        operator.update({key: (0.99 * np.array(rows)).tolist() for key, rows in operator.items()})
    elif part == "keys":
        problem["blocks"][0]["keys"] = [0] * len(problem["blocks"][0]["keys"])
    else:
        problem[part] *= 1.001 if part == "leak" else 0.999
    verdict = qdds.verify(resigned(content))
    assert not verdict and "SHA-256" not in verdict.reason


@pytest.mark.parametrize("smallest", [-1e-25, 0, 1e-25])
def test_positivity_is_decided_beyond_double_precision(smallest):
    import flint

    with flint.ctx.workprec(128):
        lower = flint.acb_mat((np.tri(5) + 1j * np.tri(5, k=-1)).tolist())
        middle = flint.acb_mat(np.diag([1, 2, smallest, 3, 4]).tolist())
        matrix = lower * middle * lower.transpose().conjugate()
    with flint.ctx.workprec(512):
        if smallest > 0:
            assert balls.require_positive(matrix, "it") is None
        else:
            with pytest.raises(balls.Unproved):
                balls.require_positive(matrix, "it")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_layout_and_encoding_change_nothing(text, encoding, tmp_path):
    layout = json.dumps(json.loads(text), indent=2, sort_keys=True).replace(".0,", ",")
    layout = layout.replace('"dimension": 4', '"dimension": 4.0')
    (tmp_path / "proof.json").write_text(layout, encoding=encoding, newline="\r\n")
    verdict = qdds.verify(tmp_path / "proof.json")
    assert verdict and verdict == qdds.verify(json.loads(text))


@pytest.mark.parametrize(
    "spoil, message",
    [
        (lambda text: text[:-40], "not valid JSON"),
        (lambda text: "", "not valid JSON"),
        (lambda text: "[1]", "is not a qdds key-rate certificate"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "version 2"),
        (lambda text: text.replace('"proof"', '"notes"'), "no entry 'proof'"),
        (lambda text: text.replace('"proof"', '"poof"'), "'poof' is no field"),
        (lambda text: text.replace('"t":', '"t": 0, "t":'), "same name twice"),
        (lambda text: re.sub('"t": [^,]*', '"t": NaN', text), "not a finite number"),
        (lambda text: re.sub('"t": [^,]*', '"t": "1"', text), "proof.t: it must be a number"),
        (lambda text: text.replace('"y": [', '"y": [1,'), "an entry for each row"),
        (lambda text: re.sub('(?s)"M": .*(?="t")', '"M": [], ', text), "malformed"),
        (lambda text: text.replace('"M": [', '"M": [{"re": [[1]]},'), "not 4 x 4"),
    ],
)
def test_a_damaged_file_is_named(text, spoil, message, tmp_path):
    (tmp_path / "proof.json").write_text(spoil(text))
    with pytest.raises(InputError, match=f"proof.json .*{message}"):
        qdds.verify(tmp_path / "proof.json")


def test_limits_are_enforced_before_any_work(text, tmp_path, monkeypatch):
    content = json.loads(text)
    content["problem"]["dimension"] = 10**9
    with pytest.raises(InputError, match="from 1 to 2048"):
        qdds.verify(resigned(content))
    (tmp_path / "proof.json").write_text(text)
    monkeypatch.setattr(files, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="larger than the limit"):
        qdds.verify(tmp_path / "proof.json")


def test_a_failed_save_names_the_file_and_leaves_nothing(tmp_path):
    certificate = qdds.key_rate(protocols.bb84(0.03)).certificate
    with pytest.raises(OSError, match="proof.json'"):
        certificate.save(tmp_path / "missing" / "proof.json")
    assert not list(tmp_path.iterdir())


def test_the_command(text, tmp_path, capsys):
    path = tmp_path / "proof.json"
    path.write_text(text)
    assert main(["verify", str(path)]) == 0
    printed = capsys.readouterr().out
    assert "Proved: H >= 0.805608" in printed and "Taken as given" in printed
    assert main(["verify", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["rate"] == pytest.approx(0.611216, abs=1e-6)
    path.write_text(text.replace('"entropy": 0.80', '"entropy": 0.81'))
    assert main(["verify", str(path)]) == 1
    assert capsys.readouterr().out.startswith("REJECTED")


def test_the_verifier_loads_nothing_of_the_solver(text, tmp_path):
    (tmp_path / "proof.json").write_text(text)
    script = (
        "import sys; from qdds.cli import main; assert main(['verify', sys.argv[1]]) == 0;"
        "print(*sorted(m for m in sys.modules if m.split('.')[0] in ('qdds', 'numpy', 'numba')))"
    )
    command = [sys.executable, "-c", script, str(tmp_path / "proof.json")]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert loaded.splitlines()[-1] == (
        "qdds qdds.cli qdds.cli.console qdds.cli.outputs qdds.cli.verify qdds.errors "
        "qdds.printable qdds.progress qdds.qkd qdds.qkd.proofs qdds.qkd.proofs.balls "
        "qdds.qkd.proofs.fields qdds.qkd.proofs.files qdds.qkd.proofs.limits "
        "qdds.qkd.proofs.operators qdds.qkd.proofs.trail qdds.qkd.proofs.verifier qdds.saving"
    )
