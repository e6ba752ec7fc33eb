"""Files that commit 3731adc wrote still open, whole. Never rewrite those in `0.2.0/`."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import qdds
from qdds.cli import main

STORED = Path(__file__).parent / "0.2.0"
RUN = Path(__file__).parents[2] / "data" / "simulated_run.csv"
RATES = {
    "constellation": 0.04640837822089468,
    "decoy": 9.757613364910027e-05,
    "device_independent": 0.511543253513356,
    "experiment": 0.0018502009804715312,
    "twin_field": 8.93029902426979e-05,
}
PLANS = {
    "plan_flags": 0.05948121314178128,
    "plan_from_counts": 0.00029579074035921505,
    "plan_passive": 0.0020761941576733786,
    "plan_relay": 0.00013465501846301935,
    "plan_side_channel": 0.06218735732777403,
    "plan_tuned": 0.0003456953619577868,
}
LENGTHS = {
    "length_blocks": 1790112,
    "length_by_symbol": 17101060,
    "length_grid": 573392,
    "length_planned": 586404,
    "length_single_photons": 1710639,
}


@pytest.mark.parametrize(("name", "rate"), (RATES | PLANS).items())
def test_a_certificate_proves_its_rate(name, rate):
    assert qdds.verify(STORED / f"{name}.json").rate == pytest.approx(rate, rel=1e-12)


@pytest.mark.parametrize(("name", "length"), LENGTHS.items())
def test_a_certificate_proves_its_length(name, length):
    assert qdds.verify(STORED / f"{name}.json").length == length


@pytest.mark.parametrize("name", PLANS)
def test_a_plan_scores_its_run_and_is_saved_as_it_was(name, tmp_path):
    plan, stored = qdds.load_plan(STORED / f"{name}.json"), (STORED / f"{name}.json").read_text()
    counts = {symbol: round(q * plan.signals) for symbol, q in plan.frequencies.items()}
    key = plan.key_length(counts, round(plan.leak * plan.signals))
    assert key.length == pytest.approx(PLANS[name] * plan.signals, rel=1e-3)
    verdict = qdds.verify(key.certificate)
    assert verdict.length == key.length
    assert json.loads(stored)["problem_sha256"] in verdict.statement
    plan.save(tmp_path / "again.json")
    again, before = json.loads((tmp_path / "again.json").read_text()), json.loads(stored)
    assert again == before | {"notes": {k: note for k, note in before["notes"].items() if note}}


def test_a_plan_gives_a_table_the_length_that_it_gave():
    key = qdds.key_length(RUN, 87_000, plan=STORED / "plan_from_counts.json")
    assert key.length == LENGTHS["length_planned"]


def test_a_workbook_resumes(tmp_path):
    shutil.copy(STORED / "scan.xlsx", tmp_path)
    assert main(["scan", str(STORED / "scan.toml"), "--out", str(tmp_path / "scan.xlsx")]) == 0
    assert pd.read_excel(tmp_path / "scan.xlsx").equals(pd.read_excel(STORED / "scan.xlsx"))


@pytest.mark.parametrize("name", ["finite_bb84", "finite_bb84_lossy", "finite_decoy_bb84"])
def test_a_scan_file_of_a_retired_protocol_gives_its_plan_and_says_so(name, tmp_path, capsys):
    words = ["scan", str(STORED / f"{name}.toml"), "--workers", "1", "--out"]
    assert main([*words, str(tmp_path / "new.csv")]) == 0
    assert f"{name} is retired" in capsys.readouterr().err
    old, new = pd.read_csv(STORED / f"{name}.csv"), pd.read_csv(tmp_path / "new.csv")
    assert list(new.columns) == list(old.columns) and (new["rate"] > old["rate"]).all()

    shutil.copy(STORED / f"{name}.csv", tmp_path / "old.csv")
    assert main([*words, str(tmp_path / "old.csv")]) == 2
    assert (tmp_path / "old.csv").read_bytes() == (STORED / f"{name}.csv").read_bytes()
