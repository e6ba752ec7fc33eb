"""Tables from active and passive receivers, with cross clicks, blank cells and rounded digits."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qdds
from qdds.cli import main
from tests.qkd.lengths.runs import MU, SHARES, SIGNALS, draw, expected, frame

pytestmark = pytest.mark.filterwarnings("error")
RUN, LEAK = dict(signals=SIGNALS, p_z=0.9), 10**5
SPLIT = frame(expected(SIGNALS, split=True))
UNCOUNTED = SPLIT.drop(columns="cross_clicks")


def h(p):
    return stats.entropy([p, 1 - p], base=2)


def verified(key):
    assert qdds.verify(key.certificate).length == key.length
    return key.length


def test_the_reference_tables(shared):
    entries = json.loads((shared / "laboratories" / "references.json").read_text())["tables"]
    known = {"signals", "p_z", "p_z_bob", "alpha", "receiver"}
    entries = [entry for entry in entries if entry["options"].keys() <= known]
    assert entries
    for entry in entries:
        plan = qdds.plan_from_counts(pd.DataFrame(entry["table"]), **entry["options"])
        assert 0.9999 * entry["at_least"] <= plan.entropy <= 1.000001 * entry["at_most"]
        assert qdds.verify(plan)


def test_a_published_table_as_it_stands(shared, tmp_path, capsys):
    table, proof = str(shared / "laboratories" / "t12_50km.csv"), str(tmp_path / "key.json")
    assert main(["keylength", table, "--leaked-bits", "1404047149", "--certificate", proof]) == 0
    assert 1.28e9 < qdds.verify(proof).length < 1.307e9


def test_a_table_that_does_not_say_is_passive_and_learns_what_active_would_gain():
    unstated, passive, active = (
        qdds.key_length(frame(draw(1)), LEAK, **RUN, receiver=receiver)
        for receiver in (None, "passive", "active")
    )
    assert verified(unstated) == passive.length < 0.9 * verified(active)
    # A choice among 2^18 tables costs what that much more secrecy does, and moves the best alpha.
    planned = qdds.plan_from_counts(frame(expected(SIGNALS)[:, :4]), **RUN, secrecy=1e-10 / 2**18)
    assert passive.length > 0.99 * planned.key_length(frame(draw(1)), LEAK).length
    assert f"gain {active.length - passive.length} bits" in unstated.notes["receiver"]
    assert "receiver" not in passive.notes.keys() | active.notes.keys()
    assert "active" in qdds.plan_from_counts(frame(draw(1)), **RUN).notes["receiver"]
    rate = qdds.key_rate(qdds.problem_from_counts(frame(draw(1)), **RUN))
    assert "stating receiver = active" in rate.notes["receiver"]


@pytest.mark.parametrize("share", [0.05, 0.16, 1])
def test_a_steered_splitter_gets_no_more_than_eve_leaves(share):
    """Of the light that she does not measure, she knows all but the single photons and vacuum."""
    rows, eta, error = expected(2e11, dark_count=0, error=0.02)[:, :4], 10**-2.7, 0.02
    rows[:, 2:] *= 1 - share
    singles = 2e11 * 0.81 * eta * (np.array(SHARES) * MU) @ np.exp(-np.array(MU))
    leak = math.ceil(1.16 * rows[:, 0].sum() * h(error))
    secure = max(0, (1 - share) * singles * (1 - h(error)) - leak)
    length = verified(qdds.key_length(frame(rows), leak, signals=2e11, p_z=0.9))
    assert 0.5 * secure <= length <= secure


def test_cross_clicks_win_most_of_the_key_back():
    blind, counted = (verified(qdds.key_length(each, LEAK, **RUN)) for each in (UNCOUNTED, SPLIT))
    active = qdds.key_length(frame(expected(SIGNALS)[:, :4]), LEAK, **RUN, receiver="active").length
    assert blind + 0.7 * (active - blind) < counted < active
    with pytest.raises(qdds.InputError, match="clicks in both bases"):
        qdds.key_length(SPLIT, LEAK, **RUN, receiver="active")


def test_an_even_splitter_costs_nothing():
    table = frame(expected(SIGNALS, 15, p_z=0.8, p_z_bob=0.5, split=True)[:, :4])
    active, passive = (
        qdds.plan_from_counts(table, SIGNALS, p_z=0.8, p_z_bob=0.5, receiver=receiver).length
        for receiver in ("active", "passive")
    )
    assert passive == pytest.approx(active, rel=1e-3)


def test_a_splitter_that_favours_x_needs_its_cross_clicks():
    table, run = frame(expected(SIGNALS, p_z_bob=0.4, split=True)), RUN | {"p_z_bob": 0.4}
    assert verified(qdds.key_length(table, LEAK, **run)) > 100_000
    key = qdds.key_length(table.drop(columns="cross_clicks"), LEAK, **run, receiver="passive")
    assert key.length == 0 and "cross_clicks" in key.notes["receiver"]


@pytest.fixture(scope="module")
def passive_plan():
    link = dict(dark_count=6e-7, misalignment=0.005**0.5, p_z=0.9, probabilities=SHARES)
    problem = qdds.protocols.decoy_bb84(27, MU, **link, photon_cutoff=5)
    return qdds.plan_key(problem, SIGNALS, alpha=1.0004, test_fraction=0.01)


@pytest.mark.parametrize("table", [UNCOUNTED, SPLIT], ids=["uncounted", "cross clicks"])
def test_a_plan_of_decoy_bb84_scores_the_ordinary_table(passive_plan, table, tmp_path):
    passive_plan.save(tmp_path / "plan.json")
    key = qdds.key_length(table, LEAK, plan=tmp_path / "plan.json")
    assert verified(key) > qdds.key_length(table, LEAK, **RUN).length
    assert (
        passive_plan.certificate.content["problem_sha256"] in qdds.verify(key.certificate).statement
    )

    other = table.assign(x_errors=table["x_errors"] + 1)
    first, second = (passive_plan.key_length(each, LEAK).certificate for each in (table, other))
    assert first.content["problem"]["tables"] == second.content["problem"]["tables"]


def test_a_plan_s_receiver_binds_the_table(plan, passive_plan):
    with pytest.raises(qdds.InputError, match="passive"):
        plan.key_length(frame(draw(1)).assign(receiver="passive"), LEAK)
    assert passive_plan.key_length(frame(draw(1)).assign(receiver="active"), LEAK).length > 0


@pytest.mark.parametrize("planned", [False, True])
@pytest.mark.parametrize(
    ("row", "columns"),
    [
        (1, ["x_errors"]),
        (0, ["x_errors"]),
        (1, ["z_detections", "z_errors"]),
        (1, ["x_detections"]),
    ],
)
def test_a_blank_cell_merges_symbols_and_costs_key(plan, planned, row, columns):
    whole = frame(expected(SIGNALS)[:, :4]).astype("Float64")
    blank = whole.copy()
    blank.loc[row, columns] = None
    options = {"plan": plan} if planned else RUN | {"receiver": "active"}
    full, less = (qdds.key_length(table, LEAK, **options) for table in (whole, blank))
    assert verified(less) < verified(full)
    assert less.length > 0.5 * full.length or columns != ["x_errors"]


def test_rounded_digits_are_scored_at_their_worst(plan):
    counts = frame(draw(1))
    rates = (100 * counts["x_errors"] / counts["x_detections"]).map("{:.1f}%".format)
    rounded = plan.key_length(counts.drop(columns="x_errors").assign(x_qber=rates), LEAK)
    most = np.floor(counts["x_detections"] * (rates.str[:-1].astype(float) + 0.05) / 100)
    assert verified(rounded) <= plan.key_length(counts.assign(x_errors=most), LEAK).length
    assert 0.98 < rounded.length / plan.key_length(counts, LEAK).length <= 1


def test_single_photons_by_detections_and_errors():
    counts = {"z_detections": [8_100_000], "z_errors": [81_000], "x_detections": [100_000]}
    table = pd.DataFrame(counts | {"x_errors": [1000]})
    with pytest.raises(qdds.InputError, match="source"):
        qdds.key_length(table, 700_000, **RUN)
    key = qdds.key_length(table, 700_000, **RUN, source="single_photon", receiver="active")
    assert 0.95 < verified(key) / (8.1e6 * (1 - h(0.01)) - 700_000) < 1
