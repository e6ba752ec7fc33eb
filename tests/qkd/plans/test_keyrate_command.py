"""`qdds keyrate PROTOCOL --signals N`."""

import json

import pytest

import qdds
from qdds.cli import main

LOSSY = ["bb84_lossy", "--loss-db", "10", "--json"]


@pytest.mark.parametrize("words", [[*LOSSY, "--signals", "1e8"], ["--signals", "1e8", *LOSSY]])
def test_signals_give_the_planned_rate_and_its_proof(words, tmp_path, capsys):
    path = tmp_path / "plan.json"
    assert main(["keyrate", *words, "--secrecy", "1e-20", "--certificate", str(path)]) == 0
    printed = json.loads(capsys.readouterr().out)
    plan = qdds.plan_key(qdds.protocols.bb84_lossy(10), 1e8, secrecy=1e-20)
    assert printed["rate"] == pytest.approx(plan.rate, rel=1e-6) and printed["secrecy"] == 1e-20
    assert printed["premises"] == plan.premises and qdds.verify(path).rate >= printed["rate"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([*LOSSY, "--secrecy", "1e-9"], "give signals too"),
        ([*LOSSY, "--signals", "0"], "signals"),
        (["bb84", "--qber", "0.01", "--signals", "1e9"], "no experiment"),
    ],
)
def test_bad_input_is_named(words, message, capsys):
    assert main(["keyrate", *words]) == 2
    assert message in capsys.readouterr().err
