"""Counts that contradict their settings are refused, and honest ones never are."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import qdds
from qdds.qkd.tradeoff import fit
from qdds.qkd.tradeoff.programme import Programme
from tests.qkd.lengths.runs import MU, SHARES, SIGNALS, draw, expected, frame, symbols

pytestmark = pytest.mark.filterwarnings("error")
RUN = dict(signals=SIGNALS, p_z=0.9, receiver="active")
LEAK = 10**5


def steered(rows, share):
    """Eve measures this share of the light in Z, and resends pulses that never click in X alone."""
    return [
        [z, wrong, round(x * (1 - share)), round(errors * (1 - share))]
        for z, wrong, x, errors in rows
    ]


@pytest.mark.parametrize(
    ("table", "change", "explanation"),
    [
        (frame(draw(3)), {"p_z": 0.85}, r"p_z = 0.(9|899)\d* for both"),
        (frame(expected(2e9, p_z=0.8, p_z_bob=0.9)[:, :4]), {}, r"p_z = 0.8\d* with p_z_bob = 0.9"),
        (frame(steered(draw(3), 0.7)), {}, "receiver = passive"),
        (frame(draw(3)).assign(probability=(0.8, 0.1, 0.1)), {}, r"probabilities 0.7\d*, 0.2"),
        (frame(draw(3)).assign(intensity=(0.6, 0.1, 2e-4)), {}, r"intensities 0.6, 0.2"),
        (frame(expected(2e9, loss_db=3)[:, :4]), {"signals": 5e8}, "more signals|detections"),
    ],
)
def test_the_message_names_the_setting_that_explains_the_counts(table, change, explanation):
    for call in (
        lambda **given: qdds.key_length(table, 10**9, **given),
        lambda **given: qdds.plan_from_counts(table, **given),
        lambda **given: qdds.problem_from_counts(table, **given),
    ):
        with pytest.raises(qdds.InputError, match=explanation):
            call(**RUN | change)


def test_a_table_and_its_symbols_get_the_same_test(plan):
    outcomes = []
    for share in (0, 0.02, 0.1, 0.3, 0.5, 0.7, 1):
        rows, found = steered(draw(3), share), set()
        for counts in (frame(rows), symbols(rows)):
            try:
                found.add(plan.key_length(counts, LEAK).length)
            except qdds.InputError as error:
                found.add(str(error).partition("no attack")[2])
        outcomes += found
    assert len(outcomes) == 7 and outcomes[0] > 0 and "receiver = passive" in outcomes[-1]


def test_counts_by_symbol_of_any_protocol_are_tested(tmp_path):
    qdds.plan_key(qdds.protocols.b92(0.5, 0.01), 1e8, alpha=1.001).save(tmp_path / "plan.json")
    plan = qdds.load_plan(tmp_path / "plan.json")
    counts = {name: round(q * 1e8) for name, q in plan.frequencies.items()}
    assert plan.key_length(counts, 13 * LEAK).signals == sum(counts.values())
    counts["test", 0, 2] *= 2  # Alice would have sent her first state far more often.
    with pytest.raises(qdds.InputError, match="no attack.*fits least"):
        plan.key_length(counts, LEAK)


@settings(max_examples=30)
@given(
    st.integers(0, 2**32),
    st.sampled_from(["active", "passive", "cross"]),
    st.sampled_from([1e3, 1e6, 1e9, 1e13, 1e18]),
    st.sampled_from([0, 1e-7, 1e-3]),
    st.sampled_from([0, 0.01, 0.3]),
    st.sampled_from([0.3, 0.5, 0.9, 0.99]),
)
def test_honest_runs_are_never_refused(seed, kind, signals, dark_count, error, p_z):
    random = np.random.default_rng(seed)
    link = dict(dark_count=dark_count, error=error, p_z=p_z, split=kind != "active")
    # The link drifts: each half of the run has a loss of its own.
    rows = sum(
        _drawn(random, int(signals) // 2, expected(1, loss, **link))
        for loss in random.uniform(3, 50, 2)
    )
    table = frame(rows if kind == "cross" else rows[:, :4])
    receivers = ["passive", "active"] if kind == "active" else ["passive"]
    for receiver in receivers:
        plan = qdds.plan_from_counts(table, signals, p_z=p_z, receiver=receiver, alpha=1.01)
        assert plan.lower <= plan.upper


def _drawn(random, signals, chances):
    chances[:, [0, 2]] -= chances[:, [1, 3]]
    rows = random.multinomial(signals, [*chances.ravel(), 0])[:-1].reshape(chances.shape)
    rows[:, [0, 2]] += rows[:, [1, 3]]
    return rows


def test_the_evidence_is_the_least_relative_entropy():
    """With single photons, an active receiver's only constraint is the ratio of Z to X."""
    counts = {"key": 800_000, "right": 12_000, "wrong": 100}
    table = pd.DataFrame([[800_000, 0, 9_877, 100]], columns=frame(draw(0)).columns[2:])
    problem = qdds.problem_from_counts(table, source="single_photon", **RUN)
    programme = Programme.of(problem, 0.0)
    counts["other"] = SIGNALS - sum(counts.values())
    listed = np.array([counts[name] for name in programme.symbols.names], float)

    def divergence(log_yield):
        seen = np.array([800_000, 12_100, counts["other"]])
        clicks = math.exp(log_yield) * np.array([0.81, 0.01])
        return special.kl_div(seen, SIGNALS * np.append(clicks, 1 - clicks.sum())).sum()

    least = optimize.minimize_scalar(divergence, bounds=(-9, -6), options={"xatol": 1e-12}).fun
    assert (
        (1 - 1e-5) * least
        < fit.fit(programme, listed, 0 * listed, 3).evidence
        <= least * (1 + 1e-9)
    )


@pytest.mark.parametrize("count", [2, 4, 10, 62, 1000])
def test_the_threshold_lies_a_little_beyond_the_chi_squared_tail(count):
    tail = stats.chi2.isf(fit.FALSE_ALARM, count - 1) / 2
    assert tail < fit.threshold(count) < 2 * tail


def test_empty_pulses_that_are_never_wrong():
    """A stuck modulator and an eavesdropper who measures in Z give this, and she knows all."""
    rows = [[1134001, 1, 14001, 7001], [324001, 1, 4001, 2001], [162001, 1, 2001, 1001]]
    table = frame(rows).assign(intensity=(0.6, 0.2, 0))
    for call in (qdds.key_length, qdds.plan_from_counts, qdds.problem_from_counts):
        with pytest.raises(qdds.InputError, match="empty pulses alone"):
            call(table, **RUN)


def test_rounded_counts_with_little_loss_are_not_refused():
    cells = {"z_detections": "8.10e9", "z_errors": "8.1e7", "x_detections": "9.99e7"}
    table, run = pd.DataFrame([cells | {"x_errors": "1.00e6"}]), RUN | {"signals": 9_994_000_000}
    assert qdds.key_length(table, 8e8, source="single_photon", **run).length > 6e9


def test_no_route_lets_a_plan_score_its_own_counts():
    table = frame(draw(4))
    blank = table.astype("Float64")
    blank.loc[2, ["x_detections", "x_errors"]] = None
    problem = qdds.problem_from_counts(table, **RUN)
    for plan in (qdds.plan_key(problem, SIGNALS), qdds.plan_from_counts(table, **RUN)):
        for again in (table, blank):
            with pytest.raises(qdds.InputError, match="these very counts"):
                plan.key_length(again, LEAK)


def test_a_run_with_no_key_needs_no_leak_to_match_its_errors(plan):
    assert plan.key_length(frame(draw(1, error=0.25)), 0).length == 0


def test_double_clicks_that_were_left_out_give_no_key():
    table = frame(draw(1)).assign(double_clicks=[30, 1, 0])
    with pytest.raises(qdds.InputError, match="double_clicks"):
        qdds.key_length(table, LEAK, **RUN)
    stated = qdds.key_length(table, LEAK, **RUN, double_clicks="included")
    assert stated.length == qdds.key_length(frame(draw(1)), LEAK, **RUN).length


def test_settings_beside_counts_by_symbol_are_not_dropped(plan):
    for change in ({"receiver": "passive"}, {"p_z_bob": 0.8}):
        with pytest.raises(qdds.InputError, match="but the plan says"):
            plan.key_length(symbols(draw(1)), LEAK, **change)
    listed = pd.DataFrame(symbols(draw(1)).items(), columns=["symbol", "count"]).astype(str)
    for counts in (symbols(draw(1)), listed):
        for name, value in [("double_clicks", "discarded"), ("intensities", [0.9, 0.2, 0])]:
            with pytest.raises(qdds.InputError, match=name[:6]):
                plan.key_length(counts, LEAK, **{name: value})


def test_f_is_that_of_real_error_correction_for_all_measured_data():
    table, ideal = frame(draw(1)), qdds.protocols.active_decoy_bb84(27, MU, SHARES, error=0.005)
    for call in (qdds.plan_from_counts, qdds.problem_from_counts):
        assert call(table, **RUN).leak == pytest.approx(1.16 * call(table, **RUN, f=1).leak)
    plan = qdds.plan_key(ideal, SIGNALS)
    assert plan.key_length(table).leaked_bits == plan.key_length(table, f=1.16).leaked_bits
