"""Plans of `dmcv_no_cutoff`, and the keys of their runs."""

import json
import pickle
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

import qdds
from qdds.cli import main
from qdds.protocols import dmcv_no_cutoff

QPSK = partial(dmcv_no_cutoff, 10, 0.01, 0.75, levels=8)
DETECTOR = {"detector_efficiency": 0.9, "electronic_noise": 0.02}


@cache
def planned():
    return qdds.plan_key(QPSK(**DETECTOR), 1e7)


def expected(plan):
    return {name: round(share * plan.signals) for name, share in plan.frequencies.items()}


def leak_of(plan):
    return round(plan.leak * plan.signals)


def simulated(plan, excess_noise=0.01, scale=1.0, step=0.0, limit=np.inf):
    random = np.random.default_rng(5)
    tests = random.binomial(plan.signals, plan.test_fraction)
    sent, passed = random.integers(0, 4, tests), 0.9 * 10**-0.2
    spread = np.sqrt((1.02 + passed * excess_noise / 2) / 2)
    outcomes = passed**0.5 * 0.75 * 1j**sent + random.normal(0, spread, (tests, 2)) @ [1, 1j]
    parts = (scale * outcomes).view(float).reshape(-1, 2).clip(-limit, limit)
    parts = np.round(parts / step) * step if step else parts
    return qdds.counts_from_samples(sent, parts, plan, plan.signals - tests, resolution=step)


def test_qpsk_gives_key_from_a_billion_rounds():
    plan = qdds.plan_key(dmcv_no_cutoff(10, 0.01, 0.75), 1e9)
    assert 0.111 < plan.rate == qdds.verify(plan).rate < plan.upper
    # A sum of so many scores is nearly normal, and Chernoff's bound is √(2 ln 1000) deviations.
    deviation = (plan.signals * plan.attainable @ (plan.bits - plan.entropy) ** 2) ** 0.5
    assert plan.length - plan.guaranteed() == pytest.approx(3.717 * deviation, rel=0.01)


def test_the_rate_rises_with_the_run():
    rates = [
        qdds.plan_key(QPSK(), 10.0**power).lower for power in (0, 5, 6, 7, 8, 10, 12, 15, 20, 30)
    ]
    assert rates == sorted(rates) and rates[1] < 0 < rates[2]


def test_the_tuned_alpha_and_test_fraction_beat_their_neighbours():
    plan = planned()
    for name, factor in [(name, k) for name in ("alpha", "test_fraction") for k in (0.6, 1.6)]:
        value = 1 + (plan.alpha - 1) * factor if name == "alpha" else plan.test_fraction * factor
        other = qdds.plan_key(QPSK(**DETECTOR), 1e7, **{name: value})
        assert getattr(other, name) == value and 0 < other.rate < plan.rate


def test_a_scan_tunes_the_amplitude():
    fixed = {"distance_km": 10, "excess_noise": 0.01, "levels": 5}
    table = qdds.scan(dmcv_no_cutoff, {"signals": [1e8]}, fixed, optimize="auto")
    rates = [qdds.plan_key(dmcv_no_cutoff(amplitude=a, **fixed), 1e8).rate for a in (0.6, 0.9)]
    assert table["rate"][0] > max(rates) > 0 and 0.6 < table["amplitude"][0] < 0.9


@pytest.mark.parametrize(
    "settings", [(10, 0.3, 0.75), (10, 100, 0.75), (1500, 0, 1e-3), (0, 0, 10)]
)
def test_a_hopeless_link_has_a_valid_plan_with_no_key(settings):
    plan = qdds.plan_key(dmcv_no_cutoff(*settings, levels=4), 1e9)
    assert plan.length == 0 and qdds.verify(plan)


@pytest.mark.parametrize(
    ("problem", "options", "cause"),
    [
        (QPSK(constellation="qam16"), {}, "a QAM constellation has no plan"),
        (QPSK(constellation="qam4"), {}, "a QAM constellation has no plan"),
        (QPSK(probabilities=[0.3, 0.2, 0.3, 0.2]), {}, "probabilities are equal"),
        (QPSK(moments=(0.003, 0.004)), {}, "give excess_noise"),
        (QPSK(constellation="psk64"), {}, "fewer levels or points"),
        ([QPSK(), QPSK()], {"signals": [1e9, 1e9]}, "no slots"),
        (QPSK(), {"alpha": 2}, "alpha"),
        (QPSK(), {"test_fraction": 0}, "test_fraction"),
    ],
)
def test_what_has_no_plan_says_why(problem, options, cause):
    with pytest.raises(qdds.InputError, match=cause):
        qdds.plan_key(problem, **{"signals": 1e9} | options)


def test_a_saved_plan_gives_samples_a_proved_key(tmp_path):
    plan = planned()
    plan.save(tmp_path / "plan.json")
    loaded = pickle.loads(pickle.dumps(qdds.load_plan(tmp_path / "plan.json")))
    assert repr(loaded) == repr(plan) and loaded.frequencies == plan.frequencies
    key = loaded.key_length(simulated(loaded), leak_of(plan))
    assert plan.guaranteed() < key.length < 2 * plan.length - plan.guaranteed()
    assert qdds.verify(key.certificate).length == key.length and key.signals == plan.signals
    key.save_report(tmp_path / "key.html")
    assert "local oscillator" in (tmp_path / "key.html").read_text() and "psk4" in key._repr_html_()
    assert "ring 20" in qdds.verify(plan)._repr_html_()
    key.certificate.content["claim"]["length"] += 1
    assert "length claimed" in qdds.verify(key.certificate).reason


def test_without_a_leak_the_length_is_an_estimate_near_the_plan_s():
    key = planned().key_length(expected(planned()))
    assert key.estimate and key.certificate is None
    assert key.length == pytest.approx(planned().length, rel=0.01)


def test_an_attack_gives_no_key():
    assert planned().key_length(simulated(planned(), 0.2), leak_of(planned())).length == 0


def test_the_commands_plan_and_score_a_run(tmp_path, capsys):
    path, table = str(tmp_path / "plan.json"), tmp_path / "run.csv"
    link = "--distance-km 10 --excess-noise 0.01 --amplitude 0.75 --levels 4 --signals 1e8"
    assert main(["plan", "dmcv_no_cutoff", *link.split(), "--out", path]) == 0
    plan = qdds.load_plan(path)
    counts = expected(plan)
    counts["key"] += plan.signals - sum(counts.values())
    rows = [f"{name if name == 'key' else f'ring {name[1]}'},{n}" for name, n in counts.items()]
    table.write_text("\n".join(["symbol,count", *rows]))
    capsys.readouterr()
    leak = ["--leaked-bits", str(leak_of(plan))]
    assert main(["keylength", str(table), "--plan", path, *leak, "--json"]) == 0
    length = json.loads(capsys.readouterr().out)["length"]
    assert length == plan.key_length(counts, leak_of(plan)).length > 0


def test_counts_that_cannot_be_are_refused():
    plan, counts, leak = planned(), expected(planned()), leak_of(planned())
    clipped = counts | {("ring", at): 0 for at in range(12, 21)}
    for given, options, cause in [
        (simulated(plan, scale=0.98), {}, "less than the shot noise"),
        (clipped, {}, "less than the shot noise"),
        (counts | {"key": counts["key"] * 9 // 10}, {}, "test_fraction"),
        ({"key": counts["key"]}, {}, "no count for 'ring 0'"),
        (counts, {"leaked_bits": leak * 97 // 100}, "Shannon limit"),
        (pd.concat([pd.Series(counts)] * 2), {}, "given twice"),
        (counts, {"f": 1.5}, "f does not apply"),
        (counts, {"p_z": 0.5}, "p_z does not apply"),
        (counts, {"max_signals": 1e8}, "max_signals does not apply"),
    ]:
        with pytest.raises(qdds.InputError, match=cause):
            plan.key_length(given, **{"leaked_bits": leak} | options)


def test_samples_fall_in_the_rings_about_their_own_points():
    centre, unit = 0.75 * (0.9 * 10**-0.2) ** 0.5, 1.02**0.5
    outcomes = [centre, 1j * centre + 0.99 * unit, -centre + 1.01j * unit, 30]
    counts = qdds.counts_from_samples([0, 1, 2, 3], outcomes, planned(), 7, resolution=0)
    seen = {name: count for name, count in counts.items() if count}
    assert seen == {("ring", 0): 1, ("ring", 1): 1, ("ring", 2): 1, ("ring", 20): 1, "key": 7}


def test_bad_samples_are_refused():
    other = qdds.plan_key(qdds.protocols.di_chsh(2.64, 0.018), 1e6)
    for arguments, cause in [
        (([4], [1j], planned(), 1), "points are 0 to 3"),
        (([0], [complex("nan")], planned(), 1), "outcomes"),
        (([0], [1j], planned(), -1), "key_rounds"),
        (([0], [1j], other, 1), "dmcv_no_cutoff"),
    ]:
        with pytest.raises(qdds.InputError, match=cause):
            qdds.counts_from_samples(*arguments, resolution=0)


@pytest.mark.parametrize("step", [1e-4, 0.021, 0.0235, 0.1])
def test_rounded_samples_never_score_more(step):
    plan = planned()
    exact, rounded = (
        np.dot(list(simulated(plan, step=own).values()), plan.bits) for own in (0, step)
    )
    assert rounded <= exact and (step > 1e-4 or rounded > 0.99 * exact)


def test_clipped_samples_are_refused():
    with pytest.raises(qdds.InputError, match="clipped"):
        simulated(planned(), limit=3.0)


def test_a_table_s_tolerance_is_refused_and_a_verdict_gives_the_run(tmp_path):
    plan, counts = planned(), expected(planned())
    counts["key"] += plan.signals - sum(counts.values())
    rows = [f"{name if name == 'key' else f'ring {name[1]}'},{n}" for name, n in counts.items()]
    (tmp_path / "run.csv").write_text("\n".join(["efficiency_ratio = 0.9", "symbol,count", *rows]))
    with pytest.raises(qdds.InputError, match="efficiency_ratio"):
        plan.key_length(tmp_path / "run.csv", leak_of(plan))
    statement = qdds.verify(plan.key_length(counts, leak_of(plan))).statement
    assert f"{plan.signals - counts['key']} are tests, and {leak_of(plan)} leaked" in statement
