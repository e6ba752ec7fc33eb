"""Device-independent rates never pass an attack, and their certificates prove them."""

import copy
import json
import subprocess
import sys

import numpy as np
import pytest
from flint import ctx
from hypothesis import given, settings
from hypothesis import strategies as st

import qdds
from qdds.bell.entropy import radau_nodes
from qdds.cli import main
from qdds.protocols import di_chsh, di_table
from qdds.qkd.di import rate as device_independent
from qdds.qkd.proofs import bell, files
from tests.bell.strategies import CHSH, A, Y, random_strategy, werner
from tests.qkd.protocols.test_protocols import h

KEY = np.eye(2) / 2


def best_attack(chsh, flip):
    square = min(max(chsh, 2) ** 2, 8)
    kept = np.sqrt(1 - flip * (1 - flip) * (8 - square))
    return 1 - h((1 + np.sqrt(square / 4 - 1)) / 2) + h((1 + kept) / 2)


def proved(problem, tol=1e-8):
    result = qdds.key_rate(problem, tol)
    verdict = qdds.verify(result.certificate)
    assert verdict and 0 <= verdict.rate - result.lower < 1e-5 and result.lower <= result.upper
    return result


def test_reference_values(shared):
    entries = json.loads((shared / "more_key_rates.json").read_text())
    entries = [entry for entry in entries if entry["protocol"].startswith("di_")]
    assert entries
    for entry in entries:
        result = proved(getattr(qdds.protocols, entry["protocol"])(**entry["arguments"]))
        assert entry["at_least"] <= result.lower <= entry["at_most"]
        assert set(result.statuses) == {"optimal"}


@settings(max_examples=10)
@given(
    st.floats(1.9, np.sqrt(8)),
    st.just(0) | st.floats(0, 0.5),
    st.integers(2, 4),
    st.sampled_from([1e-8, 1e-4, 0.1]),
)
def test_chsh_never_exceeds_the_closed_form(chsh, flip, nodes, tol):
    assert proved(di_chsh(chsh, 0, flip, nodes), tol).entropy <= best_attack(chsh, flip) + 1e-15


@pytest.mark.parametrize(
    ("chsh", "flip", "short"), [(2.4, 0, 1e-6), (2.4, 0.1, 2e-4), (np.sqrt(8), 0, 0.73 / 64)]
)
def test_chsh_nears_the_closed_form(chsh, flip, short):
    result = proved(di_chsh(chsh, 0.02, flip, f=1.1))
    assert 0 <= best_attack(chsh, flip) - result.entropy < short
    assert result.leak == pytest.approx(1.1 * h(0.02 + 0.96 * flip))


@pytest.mark.parametrize(
    ("seed", "flip", "efficiency", "outcomes", "level"),
    [(0, 0, 1, 2, 2), (1, 0.2, 0.97, 2, 2), (2, 0, 0.97, 3, "1+AB")],
)
def test_tables_never_exceed_their_own_strategy(seed, flip, efficiency, outcomes, level):
    strategy = random_strategy(seed, 0.1, efficiency, outcomes)
    key = np.eye(outcomes) / outcomes
    result = proved(di_table(strategy.table, key, flip, 3 if outcomes == 2 else 2, level))
    assert h(flip) + 0.02 < result.entropy <= strategy.entropy(flip)
    assert result.bell_expression(strategy.table) == pytest.approx(result.entropy, abs=1e-9)
    assert result.state == pytest.approx(strategy.table, abs=1e-6)
    for other in range(100):
        rival = random_strategy(other, 0.003 * other, efficiency, outcomes)
        assert result.bell_expression(rival.table) <= rival.entropy(flip)


@pytest.mark.parametrize("error", [0, 3e-10, -3e-10])
def test_a_table_on_the_edge(error):
    assert 0.9 < proved(di_table(werner(1 + error), KEY, nodes=3)).lower < 1


def test_intervals_hold_for_every_table_in_them():
    table = werner(0.95)
    result = proved(di_table((table - 0.002, table + 0.002), KEY, nodes=3))
    worst = proved(di_table(table - 0.002 * CHSH, KEY, nodes=3))
    assert worst.lower - 0.01 < result.lower <= worst.upper


def test_the_leak_counts_bob_s_further_outcomes():
    erasure = [[0.45, 0, 0.05], [0, 0.45, 0.05]]
    assert di_table(werner(0.9), erasure, 0.1).leak == pytest.approx(0.1 + 0.9 * h(0.1))


@pytest.mark.parametrize("count", [2, 8, 33, device_independent.MAX_NODES])
def test_the_solver_s_nodes_are_the_verifier_s(count):
    with ctx.workprec(192):
        exact = [(float(t), float(w / t) / np.log(2)) for t, w in bell._radau(count)]
    error = device_independent._NODE_ERROR / 4
    assert np.array(radau_nodes(count)) == pytest.approx(np.array(exact), rel=error, abs=0)


SIGNALLING = werner(0.8) + 0.01 * (-1.0) ** A * Y


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: di_chsh(2.83, 0), r"2 sqrt\(2\)"),
        (lambda: di_table(SIGNALLING, KEY), "signals: Alice's .* by 0.02 with Bob's setting"),
        (lambda: di_table(SIGNALLING.transpose(1, 0, 3, 2), KEY), "signals: Bob's"),
        (lambda: di_table((SIGNALLING - 1e-3, SIGNALLING + 1e-3), KEY), "signals"),
        (lambda: di_table(werner(1.00001), KEY), "outside .* 1e-05 of white noise"),
        (lambda: di_table((werner(1.2) - 0.01, werner(1.2) + 0.01), KEY), "outside"),
    ],
)
def test_impossible_data(build, message):
    with pytest.raises(qdds.InfeasibleError, match=f"{message}.*interval"):
        build()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: di_table(1000 * werner(0.9), KEY), "Divide counts"),
        (lambda: di_table(werner(0.9) / 4, KEY), "sums to 0.25"),
        (lambda: di_table((werner(0.9) + 0.01, werner(0.9)), KEY), "low is above high"),
        (lambda: di_table(werner(0.9), np.eye(3) / 3), "key_table must be real, with a row"),
        (lambda: di_table(werner(0.9), np.eye(2)), "its sum is 2"),
        (lambda: di_table(np.full((3, 3, 4, 4), 1 / 9), np.eye(3) / 3), r"need about [\d,]+ GB"),
        (lambda: di_chsh(2.5, 0, 0.6), "at most 0.5"),
        (lambda: qdds.key_rate(di_chsh(2.5, 0), method="qre"), "does not apply"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(qdds.InputError, match=message):
        build()


@pytest.fixture(scope="module")
def original():
    return qdds.key_rate(di_chsh(2.6, 0.01, 0.05, 3)).certificate.content


@pytest.mark.parametrize(
    "change",
    [
        lambda c: c["claim"].update(rate=c["claim"]["rate"] + 1e-6),
        lambda c: c["claim"].update(entropy=c["claim"]["entropy"] + 1e-6),
        lambda c: c["problem"]["constraints"][0].update(low=2.599),
        lambda c: c["problem"]["constraints"][0]["terms"].pop(),
        lambda c: c["problem"].update(flip=0.049),
        lambda c: c["problem"].update(leak=c["problem"]["leak"] + 1e-6),
        lambda c: c["proof"]["nodes"].reverse(),
        lambda c: c["proof"]["nodes"].pop(),
        lambda c: c["proof"]["nodes"][0]["y"].__setitem__(
            0, 1.001 * c["proof"]["nodes"][0]["y"][0]
        ),
        lambda c: c["proof"]["nodes"][0].update(L=[[0]] * 65),
        lambda c: c["proof"]["words"].reverse(),
    ],
)
def test_a_changed_certificate_is_rejected(original, change):
    content = copy.deepcopy(original)
    change(content)
    content["problem_sha256"] = files.fingerprint(content["problem"])
    assert "claimed" in qdds.verify(content).reason


@pytest.mark.parametrize(
    "change",
    [
        lambda proof: proof["nodes"][0].update(z=[-1, 0]),
        lambda proof: proof["nodes"][0]["L"].pop(),
        lambda proof: proof["nodes"][0]["y"].append(0),
        lambda proof: proof["nodes"].clear(),
        lambda proof: proof["words"][1].append([2, 0, 0]),
        lambda proof: proof["words"][1].append([0, 0]),
    ],
)
def test_a_malformed_certificate_is_refused(original, change):
    content = copy.deepcopy(original)
    change(content["proof"])
    with pytest.raises(qdds.InputError, match="malformed"):
        qdds.verify(content)


def test_the_verifier_needs_no_solver(original, tmp_path):
    files.save(original, tmp_path / "proof.json")
    script = (
        "import sys, qdds; assert qdds.verify(sys.argv[1]);"
        "assert not {'numpy', 'qdds.bell', 'qdds.core'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "proof.json"], check=True)


def test_arrays_reach_the_command_as_text_or_files(tmp_path, capsys):
    table = werner(0.95)
    np.savez(tmp_path / "run.npz", table=table, key_table=KEY)
    (tmp_path / "run.json").write_text(json.dumps({"table": table.tolist()}), encoding="utf-16")
    expected = qdds.key_rate(di_table(table, KEY, nodes=2, level="1+AB"))
    command = "keyrate di_table --nodes 2 --level 1+AB --json --key-table [[0.5,0],[0,0.5]] --table"
    for source in (json.dumps(table.tolist()), tmp_path / "run.npz", tmp_path / "run.json"):
        assert main([*command.split(), str(source)]) == 0
        printed = json.loads(capsys.readouterr().out)
        assert printed["lower"] == expected.lower
        assert printed["bell_expression"]["offset"] == expected.bell_expression.offset
    for source, cause in (("[[0.5,", "not JSON"), (tmp_path / "absent", "No such file")):
        assert main([*command.split(), str(source)]) == 2
        assert cause in capsys.readouterr().err


def test_a_scan_marks_impossible_points():
    frame = qdds.scan(di_chsh, {"chsh": [2.6, 2.9]}, {"qber": 0.01, "nodes": 2}, workers=1)
    assert list(frame.status) == ["ok", "infeasible"] and frame.rate[0] > 0.3
