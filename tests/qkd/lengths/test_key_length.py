"""Lengths from a plan, from the grid and block by block, and their certificates."""

import copy
import hashlib
import json
import math
import pickle
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qdds
from qdds.qkd.proofs.files import fingerprint
from qdds.qkd.runs import grid
from tests.qkd.lengths.runs import (
    LINK,
    MU,
    P_Z,
    SHARES,
    SIGNALS,
    blocks,
    draw,
    formula,
    symbols,
    table,
)

pytestmark = pytest.mark.filterwarnings("error")
UNPLANNED = dict(signals=SIGNALS, p_z=P_Z, receiver="active")


@given(
    seed=st.integers(0, 999), leak=st.integers(50_000, 800_000), scale=st.sampled_from([0.5, 1, 9])
)
def test_a_length_is_the_formula(plan, seed, leak, scale):
    signals = int(scale * SIGNALS)
    counts, leak = symbols(draw(seed, signals=signals), signals), int(scale * leak)
    key = plan.key_length(counts, leak)
    assert key.length == formula(plan.scores, counts, leak, plan.alpha)
    left = key.entropy - key.leaked_bits - sum(key.penalties.values())
    assert key.length == max(0, math.floor(left)) and not key.estimate
    assert key.epsilon == pytest.approx(1e-10 + 1e-15, rel=1e-15)


def test_counts_beyond_a_double_keep_every_digit():
    signals = 10**22
    plan = qdds.plan_key(qdds.protocols.active_decoy_bb84(**LINK), signals, alpha=1 + 1e-9)
    counts = {name: round(q * signals) + 1 for name, q in plan.frequencies.items()}
    key = plan.key_length(counts, 10**17 + 1)
    assert key.length == formula(plan.scores, counts, 10**17 + 1, plan.alpha) > 2**53
    assert qdds.verify(json.loads(json.dumps(key.certificate.content))).length == key.length


def test_a_key_of_three_values_has_two_bits_a_round():
    bases = [np.eye(3), np.fft.fft(np.eye(3)) / 3**0.5]
    povm = [np.outer(ket, ket.conj()) / 2 for basis in bases for ket in basis]
    labels = dict(alice_announces="ZZZXXX", bob_announces="ZZZXXX", key=[0, 1, 2] * 2)
    protocol = qdds.Protocol(states=2 * np.array(povm), bob=povm, keep=[("Z", "Z")], **labels)
    seen = 0.98 * protocol.statistics(channel=[np.eye(3)]) + 0.02 / 36
    plan = qdds.plan_key(protocol.problem(seen), 10**6, test_fraction=0, alpha=1.01)
    counts = {name: round(q * 10**6) for name, q in plan.frequencies.items()}
    key = plan.key_length(counts, 30_000)
    assert key.length == formula(plan.scores, counts, 30_000, plan.alpha) - 1 > 250_000
    assert key.raw_bits == 2 * counts["key", "Z", "Z"]


def layouts(rows):
    """The same run in each layout. Rounds in different bases count as no click."""
    by_basis, matrix, long = ["mu,basis,sent,detected,errors"], ["mu,alice,H,V,D,A,none"], []
    for mu, share, row in zip(MU, SHARES, rows, strict=True):
        for at, (basis, chance) in enumerate([("Z", P_Z), ("X", 1 - P_Z)]):
            sent, (seen, wrong) = round(SIGNALS * share * chance), row[2 * at : 2 * at + 2]
            by_basis.append(f"{mu},{basis},{sent},{seen},{wrong}")
            for bit in (0, 1):
                right, bad = (seen - wrong + bit) // 2, (wrong + bit) // 2
                line = [0, 0, 0, 0, sent // 2 - right - bad]
                line[2 * at + bit], line[2 * at + 1 - bit] = right, bad
                head = f"{mu},{'HVDA'[2 * at + bit]}"
                matrix.append(",".join([head, *map(str, line)]))
                long += [f"{head},{y},{n}" for y, n in zip([*"HVDA", "none"], line, strict=True)]
    listed = [f'"{name}",{n}' for name, n in symbols(rows).items()]
    forms = [by_basis, matrix, ["mu,alice,bob,count", *long], ["symbol,count", *listed]]
    return [table(rows), *map("\n".join, forms)]


@pytest.mark.parametrize("text", layouts(draw(1)), ids=lambda text: text[:12])
def test_every_layout_gives_one_length_however_it_is_saved(plan, save, tmp_path, text):
    expected = formula(plan.scores, symbols(draw(1)), 100_000, plan.alpha)
    frame = pd.read_csv(save(text)).sample(frac=1, random_state=0)
    frame.to_excel(tmp_path / "run.xlsx", index=False, startrow=2)
    german = "Lauf 7\r\n\r\n" + frame.to_csv(sep=";", decimal=",", index=False)
    for counts in (save(text), frame, tmp_path / "run.xlsx", save(german, "b.csv", "utf-16")):
        assert plan.key_length(counts, 100_000).length == expected > 0


def test_a_plan_may_list_its_intensities_in_any_order(plan, save):
    other = qdds.protocols.active_decoy_bb84(
        **LINK, intensities=MU[::-1], probabilities=SHARES[::-1]
    )
    other = qdds.plan_key(other, SIGNALS, alpha=plan.alpha)
    file = save(table(draw(1)))
    assert other.key_length(file).entropy == pytest.approx(plan.key_length(file).entropy, rel=1e-5)


def test_options_stand_in_for_the_column_of_probabilities(save):
    frame = pd.read_csv(save(table(draw(1))))
    length = qdds.key_length(frame, 10**5, **UNPLANNED).length
    bare = frame.drop(columns="probability")
    paired = dict(intensities=np.array(MU[::-1]), probabilities=SHARES[::-1])
    for options in (dict(probabilities=SHARES), paired):
        assert qdds.key_length(bare, 10**5, **UNPLANNED, **options).length == length
    with pytest.raises(qdds.InputError, match="row 3: intensity 0.2, but the option has"):
        qdds.key_length(frame, intensities=[0.6, 0.1, 2e-4], **UNPLANNED)


def test_counts_by_symbol_must_all_be_there(plan):
    counts = symbols(draw(1))
    length = plan.key_length(counts, 10**5).length
    assert plan.key_length(pd.Series(counts), 10**5).length == length
    detections = {name: n for name, n in counts.items() if name != "other"}
    assert plan.key_length(detections, 10**5).length == length
    no_errors = Counter(counts | {("wrong", 2): 0, "other": counts["other"] + counts["wrong", 2]})
    assert plan.key_length(+no_errors, 10**5).length == plan.key_length(no_errors, 10**5).length
    for wrong, message in [
        ({name: n for name, n in counts.items() if name != ("wrong", 0)}, "no count for 'wrong 0'"),
        (counts | {("wrong", 3): 1}, "no symbol"),
        (counts | {("wrong", 0): -1}, "the count of"),
        (counts | {("wrong", 0): 1.5}, "whole number"),
        (detections | {("key", 0): SIGNALS}, "more detections"),
        (dict.fromkeys(counts, 0), "add up to 0"),
    ]:
        with pytest.raises(qdds.InputError, match=message):
            plan.key_length(wrong, 10**5)


def test_an_estimate_is_marked_and_has_no_certificate(plan, save):
    rows = draw(2)
    bits, wrong = np.sum(rows, axis=0)[:2]
    limit = -sum(n * math.log2(n / bits) for n in (wrong, bits - wrong))
    key = plan.key_length(save(table(rows)))
    assert key.estimate and key.certificate is None and "ESTIMATE" in repr(key)
    assert key.leaked_bits == math.ceil(1.16 * limit)
    assert plan.key_length(symbols(rows)).leaked_bits == pytest.approx(key.leaked_bits, rel=0.03)
    assert plan.key_length(save(table(rows)), math.ceil(limit)).length > key.length
    with pytest.raises(qdds.InputError, match="below the Shannon limit"):
        plan.key_length(save(table(rows)), math.ceil(0.98 * limit))


def test_a_plan_survives_a_file_and_a_pickle(plan, tmp_path):
    counts, file = symbols(draw(1)), tmp_path / "plan.json"
    key = plan.key_length(counts, 10**5)
    plan.save(file)
    file.write_bytes(
        json.dumps(plan.certificate.content, indent=2, sort_keys=True).encode("utf-16")
    )
    for twin in (qdds.load_plan(file), pickle.loads(pickle.dumps(plan))):
        assert twin.scores == plan.scores and twin.key_length(counts, 10**5).length == key.length
    assert pickle.loads(pickle.dumps(key)).certificate.content == key.certificate.content


def test_a_plan_with_better_scores_does_not_load(plan, tmp_path):
    content = copy.deepcopy(plan.certificate.content)
    content["problem"]["scores"][0] += 1e-4
    content["problem_sha256"] = fingerprint(content["problem"])
    bare = {name: part for name, part in plan.certificate.content.items() if name != "notes"}
    for wrong, message in [(content, "not valid"), (bare, "notes"), ([], "not a plan")]:
        (tmp_path / "plan.json").write_text(json.dumps(wrong))
        with pytest.raises(qdds.InputError, match=message):
            qdds.load_plan(tmp_path / "plan.json")


def test_a_plan_from_an_earlier_run_serves_the_next_and_not_itself(plan, save, tmp_path):
    earlier, later = save(table(draw(4)), "earlier.csv"), save(table(draw(5)))
    qdds.plan_from_counts(earlier, **UNPLANNED).save(tmp_path / "plan.json")
    measured = qdds.load_plan(tmp_path / "plan.json")
    assert measured.key_length(later, 10**5).length > 0.99 * plan.key_length(later, 10**5).length
    among = save(blocks([draw(6, loss_db=28), draw(4)]), "blocks.csv")
    for again in (earlier, symbols(draw(4)), save(layouts(draw(4))[1]), among):
        with pytest.raises(qdds.InputError, match="made from these very counts"):
            measured.key_length(again, 10**5)


def change(content, path, step):
    content = copy.deepcopy(content)
    *parents, last = path
    place = content
    for name in parents:
        place = place[name]
    place[last] = step(place[last])
    return content


@pytest.mark.parametrize(
    ("path", "step"),
    [
        (("claim", "length"), lambda n: n + 1),
        (("claim", "lengths", 0), lambda n: n + 1),
        (("claim", "epsilon"), lambda e: 1e-10),
        (("problem", "runs", 0, "leaked_bits"), lambda n: n + 1),
        (("problem", "runs", 0, "counts", 5), lambda n: n + 1),
        (("problem", "tables", 0, "grid_point"), lambda _: [0, 0, 0, 0]),
        (("problem", "tables", 0, "plan", "scores", 1), lambda s: s + 1e-4),
        (("problem", "tables", 0, "plan", "alpha"), lambda a: a + 1e-5),
        (("problem", "tables", 0, "plan", "secrecy"), lambda e: e / 2),
        (("problem", "tables", 0, "plan", "experiment", "laser", "intensities", 1), lambda _: 0.21),
    ],
    ids=lambda value: str(value[-2:]) if isinstance(value, tuple) else "",
)
def test_a_certificate_binds_everything_to_the_length(plan, path, step):
    key = plan.key_length(symbols(draw(1)), 10**5)
    assert qdds.verify(key.certificate).length == key.length
    forged = change(key.certificate.content, path, step)
    assert not qdds.verify(forged)
    assert not qdds.verify(forged | {"problem_sha256": fingerprint(forged["problem"])})


def test_no_key_is_longer_than_the_raw_key_less_the_leak(plan):
    counts = [0 if name != ("key", 2) else 10**6 for name in plan.scores]
    assert plan._scorer.account(counts, 10**6 - 5).length == 5
    assert plan._scorer.account(counts, 10**6 + 1).length == 0


def test_the_grid_is_that_of_its_format():
    axes = (grid.LOSSES, grid.ERRORS, grid.DARK_COUNTS, grid.BETAS)
    assert math.prod(map(len, axes)) == 2**18
    text = " ".join(f"{value:.9e}" for axis in axes for value in axis)
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == "2f23e2e1650d3325"


@pytest.mark.parametrize("seed", range(3))
def test_a_run_with_no_plan_pays_for_its_choice_and_keeps_95_percent(plan, save, seed):
    rows = draw(seed)
    key = qdds.key_length(save(table(rows)), 87_000, **UNPLANNED)
    [chosen] = key.certificate.content["problem"]["tables"]
    scores = dict(zip(plan.scores, chosen["plan"]["scores"], strict=True))
    alpha = chosen["plan"]["alpha"]
    assert key.length == formula(scores, symbols(rows), 87_000, alpha, tables=2**18)
    assert 0.95 < key.length / plan.key_length(symbols(rows), 87_000).length < 1
    assert qdds.verify(key.certificate).length == key.length


def test_a_grid_point_has_one_table_whatever_the_counts(save):
    rows = draw(0)
    nudged = [[rows[0][0] + 7, 0, rows[0][2] - 3, rows[0][3]], *rows[1:]]
    first, second = (
        qdds.key_length(save(table(counts)), 87_000, **UNPLANNED).certificate.content["problem"]
        for counts in (rows, nudged)
    )
    assert first["tables"] == second["tables"] and first["runs"] != second["runs"]


def test_single_photons_come_near_their_closed_form(shared):
    with_errors = 0.02
    entropy = -sum(p * math.log2(p) for p in (with_errors, 1 - with_errors))
    key = qdds.key_length(shared / "counts" / "wide.csv", source="single_photon", p_z=0.5, f=1)
    assert 0.96 < key.length / (key.raw_bits * (1 - 2 * entropy)) < 1


def test_one_intensity_leaves_no_key(shared):
    assert qdds.key_length(shared / "counts" / "one_intensity.csv", p_z=0.5).length == 0


def test_blocks_follow_a_drifting_link_and_outlast_an_attack(plan, save):
    links = [dict(error=0.03, loss_db=20)] * 2 + [dict(error=0.25, loss_db=20)]
    runs = [draw(seed, **link) for seed, link in enumerate([*links, links[0]])]
    leak = 1_700_000
    key = plan.key_length(save(blocks(runs, leak)))
    rows = key.blocks
    assert list(rows["scores"]) == ["the plan", *["planned from block 1"] * 3]
    held = [formula(plan.scores, symbols(counts), leak, plan.alpha) for counts in runs]
    assert list(plan.key_length(save(blocks(runs, leak)), replan=False).blocks["length"]) == held
    assert rows["length"][0] == held[0] and rows["length"][2] == 0
    assert min(rows["length"][[1, 3]]) > 1.5 * max(held)
    assert key.length == rows["length"].sum() == qdds.verify(key.certificate).length
    assert key.epsilon == pytest.approx(4 * (1e-10 + 1e-15), rel=1e-12)


def test_no_table_depends_on_its_own_block_or_on_the_errors_in_z(save):
    def tables(runs):
        key = qdds.key_length(save(blocks(runs)), **UNPLANNED)
        assert list(key.blocks["choice"] > 0) == [True, False]
        return key.certificate.content["problem"]["tables"]

    first = draw(0)
    fewer = [[row[0], row[1] // 2, *row[2:]] for row in first]
    assert tables([first, draw(1)]) == tables([fewer, draw(2, loss_db=29)])


def test_later_blocks_are_planned_for_the_plan_s_receiver(plan, save):
    file = save(blocks([draw(0, loss_db=26), draw(1, loss_db=26)], leak=130_000))
    passive = qdds.plan_from_counts(save(table(draw(2)), "earlier.csv"), SIGNALS, p_z=P_Z)
    for first, receiver in ((plan, "active"), (passive, "passive")):
        key = first.key_length(file)
        assert list(key.blocks["scores"]) == ["the plan", "planned from block 1"]
        tables = key.certificate.content["problem"]["tables"]
        assert [each["plan"]["experiment"]["settings"]["receiver"] for each in tables] == [
            receiver
        ] * 2


def test_each_block_has_its_own_leak(plan, save):
    text = blocks([draw(0), draw(1)]).replace("leaked_bits,", "").replace(",100000,", ",")
    key = plan.key_length(save(text), [90_000, 95_000])
    assert list(key.blocks["leaked_bits"]) == [90_000, 95_000]
    assert plan.key_length(save(text), 90_000).leaked_bits == 180_000
    with pytest.raises(qdds.InputError, match="3 entries, for 2 blocks"):
        plan.key_length(save(text), [1, 2, 3])
