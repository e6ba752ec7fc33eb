"""From a Bell test's counts to a key, or to random bits."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qdds
from qdds.bell import random_bits
from tests.bell.strategies import CHSH, random_strategy, werner
from tests.qkd.bell.attacks import best_attack

ROUNDS, SHARE, LEAK = 10**6, 0.1, 250_000


@pytest.fixture(scope="module")
def plan():
    return qdds.plan_key(qdds.protocols.di_chsh(2.7, 0.02), ROUNDS, test_fraction=SHARE)


def run_of(table, seed=0):
    chances = np.zeros((2, 2, 2, 3))
    chances[..., :2] = SHARE * table.clip(0) / 4
    chances[:, :, 0, 2] = (1 - SHARE) * np.array([[0.49, 0.01], [0.01, 0.49]])
    order = np.argsort(chances.ravel())
    counts = np.zeros(24, int)
    counts[order] = np.random.default_rng(seed).multinomial(ROUNDS, chances.ravel()[order])
    return counts.reshape(chances.shape)


RUN = run_of(werner(2.7 / 8**0.5))
TESTS = RUN[..., :2]
WIN, LOSE, KEY = TESTS[CHSH > 0].sum(), TESTS[CHSH < 0].sum(), RUN[..., 2].sum()
CELLS = {at: count for at, count in np.ndenumerate(RUN) if at[2:] != (1, 2)}
LONG = pd.DataFrame([(*at, n) for at, n in CELLS.items()], columns=[*"abxy", "count"])
WIDE = pd.DataFrame(
    [(x, y, *RUN[:, :, x, y].ravel()) for x, y in [*np.ndindex(2, 2), (0, 2)]],
    columns=["x", "y", "n00", "n01", "n10", "n11"],
)
FRAMES = [
    LONG,
    WIDE[:4].assign(signals=ROUNDS, test_fraction=SHARE, flip=0),
    LONG.assign(a=1 - 2 * LONG["a"], b=1 - 2 * LONG["b"]),
    LONG[LONG["y"] < 2].rename(columns={"x": "Alice's setting", "count": "Counts"}),
    WIDE,
    WIDE.set_axis(["X", "Y", "N++", "N+-", "N-+", "N--"], axis=1).assign(leaked_bits=LEAK),
    pd.DataFrame({"symbol": ["win", "lose", "key"], "count": [WIN, LOSE, KEY]}),
    pd.DataFrame({"wins": [WIN], "losses": [LOSE]}),
]


def by_formula(plan):
    score = WIN * plan.scores["win"] + LOSE * plan.scores["lose"] + KEY * plan.scores["key"]
    return math.floor(score - LEAK - 20 - 50 - math.log2(1e10) / (1 - 1 / plan.alpha) + 2)


@pytest.mark.parametrize(
    "counts",
    [
        *(RUN, TESTS.tolist(), CELLS, {"win": WIN, "lose": LOSE, "key": KEY}),
        *(LONG.set_index(list(order))["count"] for order in ("abxy", "xyab", "bayx")),
        *(pd.Series({"wins": WIN, "losses": LOSE}), *FRAMES),
    ],
)
def test_every_form_gives_the_formula_s_length(plan, counts):
    key = plan.key_length(counts, LEAK, signals=ROUNDS)
    assert key.length == by_formula(plan) == qdds.verify(key.certificate).length > 0


@pytest.mark.parametrize("frame", FRAMES)
def test_files_give_it_too(plan, frame, tmp_path):
    frame.to_csv(tmp_path / "run.csv", index=False, sep=";")
    frame.to_excel(tmp_path / "run.xlsx")
    for name in ("run.csv", "run.xlsx"):
        assert plan.key_length(tmp_path / name, LEAK, signals=ROUNDS).length == by_formula(plan)


def test_a_leak_comes_from_a_column_or_is_an_estimate(plan):
    key = pickle.loads(pickle.dumps(plan.key_length(FRAMES[5])))
    assert key.length == by_formula(plan) and not key.estimate and len(key.blocks) == 1
    assert all(premise in repr(qdds.verify(key.certificate)) for premise in key.premises)
    for counts in (RUN, {"win": WIN, "lose": LOSE}):
        guess = plan.key_length(counts, f=1)
        assert guess.estimate and guess.certificate is None
        assert guess.leaked_bits == pytest.approx(plan.leak * ROUNDS, rel=0.01)


@given(seed=st.integers(0, 1000), noise=st.floats(0, 0.3))
def test_quantum_devices_are_never_refused_and_never_overpaid(plan, seed, noise):
    strategy = random_strategy(seed, noise)
    counts = run_of(strategy.table, seed)
    assert plan.key_length(counts, 300_000).length <= max(ROUNDS * strategy.entropy() - 300_000, 0)
    assert random_bits(counts, 2.7, test_fraction=SHARE) <= ROUNDS * strategy.entropy()


@pytest.mark.parametrize("table", [werner(0), werner(0.5**0.5), best_attack(0).table, werner(-1)])
def test_no_violation_gives_nothing(plan, table):
    assert plan.key_length(run_of(table), 0).length == 0
    assert random_bits(run_of(table), 2.7, test_fraction=SHARE) == 0


def test_another_form_of_the_inequality_is_pointed_out(plan):
    key = plan.key_length(TESTS[:, :, ::-1], LEAK, signals=ROUNDS)
    assert key.length == 0 and key.notes["labels"].endswith("= (not x) and y")
    assert "labels" not in plan.key_length(RUN, LEAK).notes


SIGNALLING = werner(0.5) + 0.03 * np.einsum("a,b,x,y->abxy", [1, -1], [1, 1], [1, 1], [1, -1])


@pytest.mark.parametrize(
    ("counts", "options", "cause"),
    [
        (run_of(werner(1.1)), {}, "beyond Tsirelson's bound"),
        ({"win": 0, "lose": 100_000, "key": 900_000}, {}, "beyond Tsirelson's bound"),
        (run_of(SIGNALLING), {}, "Alice's output for setting 0 depends on Bob's"),
        (run_of(werner(0.9) * [[1.1, 1], [1, 0.9]]), {}, "not a quarter"),
        ({"win": 2 * WIN, "lose": 2 * LOSE, "key": KEY}, {}, "does not fit test_fraction = 0.1"),
        ({"win": WIN, "key": KEY}, {}, "no count for 'lose'"),
        ({"win": WIN, "wins": 1, "lose": LOSE}, {}, "given twice"),
        ({"win": WIN, "lose": LOSE, "none": 5}, {}, "no count 'none'"),
        ({"win": WIN, "lose": -1}, {}, "whole number from 0"),
        ({"win": WIN, "lose": math.nan}, {}, "whole number from 0"),
        ({"win": WIN, "lose": "3"}, {}, "whole number"),
        ({"win": 0, "lose": 0, "key": 0}, {}, "all 0"),
        (CELLS | {"key": 5}, {}, "those with y = 2"),
        (werner(0.9), {}, "whole number"),
        ([1, 2], {}, "of shape"),
        ("absent.csv", {}, "absent.csv: No such file"),
        (LONG.drop(3), {}, r"no count for \(a, b, x, y\) = \(0, 0, 1, 0\)"),
        (pd.concat([WIDE, WIDE]), {}, "already given"),
        (WIDE.assign(discarded=3), {}, "'discarded' is not understood"),
        (WIDE.assign(x=WIDE["x"] + 1), {}, "x must be 0 or 1"),
        (WIDE.assign(n01="1.2e3"), {}, "all its digits"),
        (WIDE.assign(leaked_bits=range(5)), {}, "differs from row to row"),
        (WIDE.assign(leaked_bits=5), {}, "the option says"),
        (LONG.assign(a=2 * LONG["a"]), {}, "no click needs"),
        (pd.DataFrame({"basis": ["Z"], "errors": [1]}), {}, "Bell test's layouts"),
        (RUN, {"leaked_bits": 120_000}, "below the Shannon limit"),
        (RUN, {"signals": 999_999}, "add up to 1,000,000"),
        (TESTS, {"signals": 10}, "more tests"),
        (TESTS, {}, "how many rounds were no tests"),
        ({"win": WIN, "lose": LOSE}, {}, "how many rounds were no tests"),
        (WIDE[:4], {}, "how many rounds were no tests"),
        (WIDE[:4].assign(signals=ROUNDS), {"signals": ROUNDS + 1}, "the option says"),
        (LONG.set_index(list("abxy"))["count"].rename_axis(list("abst")), {}, "must be named"),
        (pd.Series([WIN, LOSE, 5, KEY], ["win", "lose", "lose", "key"]), {}, "given twice"),
        (RUN, {"p_z": 0.5}, "p_z does not apply"),
        (RUN, {"infidelity": 0.1}, "infidelity does not apply"),
        (RUN, {"max_signals": 1e7}, "max_signals does not apply"),
        (RUN, {"secrecy": 1e-3}, "the plan says"),
    ],
)
def test_bad_counts_are_refused_with_the_cause(plan, counts, options, cause):
    with pytest.raises(qdds.InputError, match=cause):
        plan.key_length(counts, **{"leaked_bits": LEAK} | options)


def titled(tmp_path, remark, above, frame=WIDE[:4]):
    parts = [remark + "\n", frame.to_csv(index=False)]
    (tmp_path / "run.csv").write_text("".join(parts if above else parts[::-1]), encoding="utf-8")
    return tmp_path / "run.csv"


@pytest.mark.parametrize("above", [True, False])
@pytest.mark.parametrize(
    "remark",
    [
        "signals = 1000000\nleaked_bits = 250000",
        "# Run 7, rounds: 1,000,000, leak = 250000 bits",
        "signals,1000000\nleaked_bits,250000",
        f"key = {KEY}; leaked bits = 250000; test_fraction = 10%; flip = 0",
        "N = 1000000, gamma = 1/10, leak = 250000, test_outputs = announced",
    ],
)
def test_titles_and_footnotes_are_read(plan, remark, above, tmp_path):
    key = plan.key_length(titled(tmp_path, remark, above))
    assert key.length == by_formula(plan) and not key.estimate and key.notes.keys() == {"chsh"}


@pytest.mark.parametrize("above", [True, False])
@pytest.mark.parametrize(
    ("remark", "cause"),
    [
        ("signals = 990000", "add up to 1,000,000"),
        ("signals = 1e6", "all its digits"),
        ("key = 5", "key is stated as 5"),
        ("# leaked_bits = 400000", "the option says"),
        ("leak = 250000\nleak = 250001", "differs"),
        ("test_fraction = 0.04", "hold only for 0.1"),
        ("test_fraction = 1/0", "must be a probability"),
        ("flip = 0.1", "hold only for 0"),
        ("test_outputs = some", "announced or secret"),
        ("no-click rounds discarded", "every round is counted"),
        ("accidentals subtracted", "every round is counted"),
        ("no clicks: 50000", "every round is counted"),
        ("# post-selected on coincidences", "every round is counted"),
        ("syndrome length = 400000", "may or may not state leaked_bits"),
        ("leak = 250000, and Cascade leaked 9000 more", "may or may not state leaked_bits"),
        ("# stopped after 990000 rounds", "may or may not state signals"),
        ("# with noisy preprocessing", "may or may not state flip"),
        ("# losses = 500", "may or may not"),
        ("# counts in thousands", "can't be applied"),
        ("# 0,0,1,1,1,1", "seems to be counts"),
    ],
)
def test_a_remark_that_may_change_the_key_is_refused(plan, remark, cause, above, tmp_path):
    with pytest.raises(qdds.InputError, match=cause):
        plan.key_length(titled(tmp_path, remark, above, WIDE), LEAK)


def test_what_was_ignored_or_is_unusual_is_noted(plan, tmp_path):
    assert (
        "Tuesday" in plan.key_length(titled(tmp_path, "Tuesday", True, WIDE), LEAK).notes["ignored"]
    )
    half = plan.key_length({"win": WIN // 2, "lose": LOSE // 2, "key": KEY // 2}, 20_000)
    assert "plan has 1000000" in half.notes["rounds"] and "Shannon" in half.notes["caution"]
    assert "the plan's 1000000 rounds" in plan.key_length(TESTS).notes["assumed"]


def test_secret_outputs_must_be_corrected_and_not_announced(tmp_path):
    link = qdds.protocols.di_chsh(2.7, 0.02, test_outputs="secret")
    plan = qdds.plan_key(link, ROUNDS, test_fraction=SHARE)
    assert plan.key_length(RUN, LEAK).length == by_formula(plan)
    for counts in (RUN, {"win": WIN, "lose": LOSE}):
        assert plan.key_length(counts, f=1).leaked_bits == pytest.approx(
            plan.leak * ROUNDS, rel=0.01
        )
    with pytest.raises(qdds.InputError, match="for the test rounds too"):
        plan.key_length(RUN, 150_000)
    with pytest.raises(qdds.InputError, match="only for secret ones"):
        plan.key_length(WIDE.assign(test_outputs="announced"), LEAK)
    with pytest.raises(qdds.InputError, match="hold only for 1"):
        random_bits(titled(tmp_path, "test_fraction = 0.05", True), 2.7)


def test_a_run_without_its_flips_is_refused():
    plan = qdds.plan_key(qdds.protocols.di_chsh(2.7, 0.02, 0.1), ROUNDS, test_fraction=SHARE)
    counts = {"win": WIN, "lose": LOSE, "key": KEY}
    floor = math.ceil(-KEY * (0.1 * math.log2(0.1) + 0.9 * math.log2(0.9)))
    assert qdds.verify(plan.key_length(counts, floor)).length > 0
    with pytest.raises(qdds.InputError, match="If Alice did not flip"):
        plan.key_length(counts, floor - 1)
    with pytest.raises(qdds.InputError, match="after Alice's flips"):
        plan.key_length(RUN, 500_000)
    flipped = RUN.copy()
    moved = RUN[:, :, 0, 2] // 10
    flipped[:, :, 0, 2] += moved[::-1] - moved
    assert plan.key_length(flipped, 480_000).length == plan.key_length(counts, 480_000).length > 0


def test_random_bits_near_the_entropy_of_the_best_attack():
    entropy = best_attack(math.sqrt(2.64**2 / 4 - 1)).entropy()
    shares = [
        random_bits({"win": 83 * 10**n, "lose": 17 * 10**n}, 2.64) / 10 ** (n + 2)
        for n in (0, 2, 4, 8, 12)
    ]
    assert shares == sorted(shares) and shares[0] == 0 and entropy - 1e-5 < shares[-1] < entropy


def test_a_wrong_forecast_gives_fewer_random_bits():
    right, *wrong = (random_bits(TESTS, chsh) for chsh in (2.7, 1, 2.4, 8**0.5))
    assert right == random_bits(FRAMES[3], 2.7) > max(wrong)


@pytest.mark.parametrize(
    ("counts", "options", "cause"),
    [
        (TESTS, {"chsh": 3}, "chsh must be"),
        (TESTS, {"secrecy": 0}, "secrecy must be"),
        (TESTS, {"test_fraction": 0.1}, "no count for 'key'"),
        (RUN, {}, "does not fit test_fraction = 1"),
        ({"win": 1000, "lose": 0}, {}, "Tsirelson"),
    ],
)
def test_random_bits_refuses_bad_input(counts, options, cause):
    with pytest.raises(qdds.InputError, match=cause):
        random_bits(counts, **{"chsh": 2.7} | options)
