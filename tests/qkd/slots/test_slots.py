"""One key from slots, and from blocks."""

import copy
import json
import math
import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest

import qdds
from qdds import protocols
from qdds.qkd.proofs.files import fingerprint
from tests.qkd.lengths.runs import LINK, SIGNALS, blocks, draw, frame, symbols
from tests.qkd.tolerances.devices import ALPHA, P_Z, Devices, Sum

LOSSES = [27, 30, 60, 33]
SETTINGS = dict(p_z=0.9, receiver="active", signals=SIGNALS)


def problem(loss_db, **changes):
    return protocols.active_decoy_bb84(**LINK | {"loss_db": loss_db, "f": 1.16} | changes)


@pytest.fixture(scope="module")
def plan():
    return qdds.plan_key([problem(loss) for loss in LOSSES], [SIGNALS] * 4)


def counts(seed=0, errors=(0.005,) * 4):
    runs = (
        draw(seed + at, loss, error=e)
        for at, (loss, e) in enumerate(zip(LOSSES, errors, strict=True))
    )
    return pd.concat([frame(rows).assign(slot=at) for at, rows in enumerate(runs)])


def restated(content):
    return content | {"problem_sha256": fingerprint(content["problem"])}


def test_a_reference_pass():
    signals = 1e8 * np.array([47, 40, 30, 32, 30, 32, 36, 36, 42, 44, 50, 24])
    link = dict(intensities=[0.7, 0.1, 0], probabilities=[0.9, 0.08, 0.02], dark_count=5e-7)
    problems = [problem(loss, **link) for loss in range(37, 49)]
    found = qdds.plan_key(problems, signals, secrecy=1e-9, alpha=1.0005)
    assert found.length == pytest.approx(447092, rel=1e-4) and qdds.verify(found)


def test_one_slot_is_a_plan():
    one, slot = qdds.plan_key(problem(27), SIGNALS), qdds.plan_key([problem(27)], [SIGNALS])
    assert (slot.length, slot.alpha, slot.tables[0].scores) == (one.length, one.alpha, one.scores)
    assert slot.guaranteed() == one.guaranteed()
    table = frame(draw(1))
    assert slot.key_length(table, 90_000).length == one.key_length(table, 90_000).length


def test_slots_share_their_penalties_and_leave_out_a_loss(plan, tmp_path):
    apart = sum(qdds.plan_key(problem(loss), SIGNALS).length for loss in LOSSES)
    assert list(plan.slots.kept) == [True, True, False, True]
    assert 1.03 * apart < plan.length < plan.slots.bits.sum()
    assert 0.9 * plan.length < plan.guaranteed() < plan.length and plan.lower <= plan.upper
    plan.save(tmp_path / "plan.json")
    assert qdds.verify(tmp_path / "plan.json").rate == pytest.approx(plan.rate, rel=1e-9)
    for other in (qdds.load_plan(tmp_path / "plan.json"), pickle.loads(pickle.dumps(plan))):
        assert repr(other) == repr(plan) and other.certificate.content == plan.certificate.content


def test_the_length_is_the_formula_s(plan):
    key, each = (
        plan.key_length(counts(), 160_000),
        [symbols(draw(at, loss)) for at, loss in enumerate(LOSSES)],
    )
    with mpmath.workdps(40):
        total = mpmath.fsum(
            n * mpmath.mpf(table.scores[name])
            for at, table in plan.tables.items()
            for name, n in each[at].items()
        )
        beta = 1 - 1 / mpmath.mpf(plan.alpha)
        total -= 160_000 + (3 * SIGNALS).bit_length() + 50 - mpmath.log(1e-10, 2) / beta - 2
    assert key.length == math.floor(total) == qdds.verify(key.certificate).length
    assert key.epsilon == pytest.approx(1e-10, rel=1e-4) and "one key from 3 slots" in repr(key)
    shuffled = counts().sample(frac=1, random_state=1)
    for given in (shuffled, shuffled[shuffled.slot != 2], each, dict(enumerate(each))):
        assert plan.key_length(given, 160_000).length == key.length


def test_each_leak_that_is_measured_apart_pays_for_its_length(plan):
    leaks, whole = [85_000, 45_000, 0, 30_000], plan.key_length(counts(), 160_000)
    table = counts().assign(leaked_bits=np.repeat(leaks, 3))
    for key in (plan.key_length(counts(), leaks), plan.key_length(table)):
        assert key.length == qdds.verify(key.certificate).length == whole.length - 3 * 31 + 33
    assert plan.key_length(counts()).estimate


@pytest.mark.parametrize(
    ("edit", "leak", "message"),
    [
        (lambda t: t[t.slot != 1], 160_000, "slot 1 is missing"),
        (lambda t: t.replace({"slot": {3: 4}}), 160_000, "row 11: the plan has no slot '4'"),
        (lambda t: t.drop(columns="slot"), 160_000, "needs a column slot"),
        (lambda t: t.rename(columns={"slot": "block"}), 160_000, "needs a column slot"),
        (lambda t: t, 100_000, "below the Shannon limit"),
        (lambda t: t, [85_000, 45_000, 0, 1000], "leaked_bits is 1,000, below the Shannon limit"),
        (lambda t: t, [1, 2], "one for each of 4 slots"),
        (lambda t: t.assign(leaked_bits=90_000), 160_000, "a leak for each slot"),
        (lambda t: {0: symbols(draw(0))}, 160_000, "slot 1 is missing"),
    ],
)
def test_bad_counts_are_named(plan, edit, leak, message):
    with pytest.raises(qdds.InputError, match=message):
        plan.key_length(edit(counts()), leak)


def test_bad_slots_are_named(plan):
    with pytest.raises(qdds.InputError, match="slots needs their plan"):
        qdds.key_length(counts(), 160_000, **SETTINGS)
    for problems, signals in (([problem(20)] * 2, 1e9), ([problem(20)] * 2, [1e9]), ([], [])):
        with pytest.raises(qdds.InputError, match="slots"):
            qdds.plan_key(problems, signals)


def test_no_attack_that_adapts_takes_the_sum_over_1():
    """Her best attack on each round may follow from all before it, so the sums multiply."""
    problems = [problem(loss, p_z=P_Z, dark_count=1e-5) for loss in (5, 10, 15)]
    found, random = qdds.plan_key(problems, [1e7] * 3, alpha=ALPHA), np.random.default_rng(4)
    sums = [Sum(table.scores, Devices()).best(random) for table in found.tables.values()]
    assert len(sums) == 3 and all(1 - 1e-5 < total <= 1 + 1e-12 for total in sums)


@pytest.mark.parametrize("seed", range(4))
def test_slots_that_eve_reads_add_nothing(plan, seed):
    """She intercepts a slot whenever the one before showed fewer errors in X than expected."""
    errors, secret = [0.005], 0
    for at, loss in enumerate(LOSSES):
        rows = np.array(draw(10 * seed + at, loss, error=errors[at]))
        secret += (errors[at] < 0.1) * rows[:, 0].sum() * 0.55
        errors.append(0.25 if rows[:, 3].sum() < 0.006 * rows[:, 2].sum() or at == 2 else 0.005)
    key = plan.key_length(counts(10 * seed, errors[:4]))
    assert key.entropy < secret and key.length < plan.key_length(counts(10 * seed)).length


def test_forged_slots_are_rejected(plan):
    honest = plan.key_length(counts(), 160_000).certificate.content
    dropped, unpaid, other = (copy.deepcopy(honest) for _ in range(3))
    dropped["problem"]["runs"][2]["dropped"] = True
    del unpaid["problem"]["one_key"]
    single = qdds.plan_key(problem(27), SIGNALS).certificate.content
    other["problem"]["tables"][0]["plan"], other["proof"]["tables"][0] = (
        single["problem"],
        single["proof"],
    )
    assert "may be dropped" in qdds.verify(restated(dropped)).reason
    assert "one alpha" in qdds.verify(restated(other)).reason
    with pytest.raises(qdds.InputError, match="malformed"):
        qdds.verify(restated(unpaid))
    raised = copy.deepcopy(plan.certificate.content)
    raised["problem"]["slots"][3]["plan"]["scores"][0] += 1e-3
    assert not qdds.verify(restated(raised))
    assert not qdds.verify(
        plan.certificate.content | {"claim": {"entropy": 0, "rate": plan.rate * 1.001}}
    )


def day(tmp_path, runs, leak=100_000):
    (tmp_path / "day.csv").write_text(blocks(runs, leak))
    return tmp_path / "day.csv"


@pytest.mark.parametrize("drift", [0, 0.3])
@pytest.mark.parametrize("planned", [False, True])
def test_a_day_gives_more_as_one_key(tmp_path, drift, planned):
    path = day(tmp_path, [draw(at, 27 + drift * at) for at in range(8)])
    options = SETTINGS | {"plan": qdds.plan_key(problem(27), SIGNALS) if planned else None}
    apart, key = (qdds.key_length(path, one_key=one, **options) for one in (False, True))
    assert 1.02 * apart.length < key.length == qdds.verify(key.certificate).length
    assert key.epsilon == pytest.approx(apart.epsilon / 8)


def test_a_block_that_is_tapped_is_dropped_at_a_price(tmp_path):
    runs = [draw(0), draw(1), draw(2, error=0.25), draw(3)]
    key = qdds.key_length(day(tmp_path, runs), one_key=True, **SETTINGS)
    assert list(key.blocks.scores == "dropped") == [False, False, True, False]
    beta = 1 - 1 / key.certificate.content["problem"]["tables"][0]["plan"]["alpha"]
    assert key.penalties["choice"] == pytest.approx((18 + math.log2(16 * 4 * 2)) / beta)
    assert key.length == qdds.verify(key.certificate).length > 1.5e6


def test_the_scores_of_one_key_depend_on_nothing_secret(tmp_path):
    runs = np.array([draw(at, 27 + at) for at in range(3)])

    def tables(runs, leak):
        key = qdds.key_length(day(tmp_path, runs.tolist(), leak), one_key=True, **SETTINGS)
        return [table["plan"]["scores"] for table in key.certificate.content["problem"]["tables"]]

    assert tables(runs, 100_000) == tables(runs + np.outer([9000, 0, 0], [0, 1, 0, 0]), 900_000)


def test_a_run_that_stops_is_scored_for_the_most_that_it_could_have_had():
    def stopped(signals):
        options = SETTINGS | {"signals": signals, "max_signals": 2 * SIGNALS}
        return qdds.key_length(frame(draw(1, signals=signals)), 90_000, **options)

    key = stopped(SIGNALS)
    assert key.certificate.content["problem"]["tables"][0]["plan"]["signals"] == 2 * SIGNALS
    fixed = qdds.key_length(frame(draw(1)), 90_000, **SETTINGS)
    assert key.length == pytest.approx(fixed.length, rel=0.01) and qdds.verify(key.certificate)
    with pytest.raises(qdds.InputError, match="more signals than max_signals"):
        stopped(3 * SIGNALS)


@pytest.mark.parametrize("start", [dict(loss_db=70), dict(error=0.3)])
def test_a_dead_first_block_costs_little_more_than_itself(tmp_path, start):
    runs = [draw(at) for at in range(4)]
    sound, late = (
        qdds.key_length(day(tmp_path, own), one_key=True, **SETTINGS)
        for own in (runs, [draw(9, **start), *runs])
    )
    assert 0.95 * sound.length < late.length == qdds.verify(late.certificate).length
    assert "must not be hashed: '" in qdds.verify(late.certificate).statement


def test_a_slot_counts_once(plan):
    twice = copy.deepcopy(plan.key_length(counts(), 160_000).certificate.content)
    twice["problem"]["runs"].append(twice["problem"]["runs"][0])
    assert "one name" in qdds.verify(restated(twice)).reason
    twice["problem"]["runs"][-1] = twice["problem"]["runs"][0] | {"block": "9"}
    assert "one table" in qdds.verify(restated(twice)).reason


def test_a_saved_slot_claims_no_more_than_its_scores(plan, tmp_path):
    content = copy.deepcopy(plan.certificate.content)
    content["notes"]["slots"][0]["claim"]["entropy"] *= 1.01
    (tmp_path / "plan.json").write_text(json.dumps(content))
    with pytest.raises(qdds.InputError, match="entropy"):
        qdds.load_plan(tmp_path / "plan.json")
