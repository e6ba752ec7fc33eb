"""Tolerances in tables and options, what they cost a run, and the least that explain its counts."""

import json
import math
import re

import numpy as np
import pytest

import qdds
from qdds.cli import main
from qdds.qkd.runs.layouts.reader import read_counts
from qdds.qkd.runs.values import Stated
from tests.qkd.lengths.runs import LINK, SIGNALS, blocks, draw, expected, frame, symbols, table

SETTINGS = f"# p_z = 0.9\n# receiver = active\n# signals = {SIGNALS}\n"
TEXT = table(draw(1))
TOTAL = "total,1," + ",".join(map(str, np.sum(draw(1), axis=0)))


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "run.csv").write_text(SETTINGS + text, encoding="utf-8")
        return tmp_path / "run.csv"

    return save


def with_column(heading, *cells):
    pairs = zip(TEXT.splitlines(), (heading, *cells), strict=True)
    return "".join(f"{line},{cell}\n" for line, cell in pairs)


def backwards(text):
    first, *rest = text.splitlines(keepends=True)
    return first + "".join(rest[::-1])


@pytest.mark.parametrize(
    ("text", "stated"),
    [
        ("# intensity_tolerance = 0.03\n" + TEXT, dict(intensity_tolerance=0.03)),
        ("# Intensity tolerance: ±3 %\n" + TEXT, dict(intensity_tolerance=0.03)),
        (
            "# intensity_tolerance = 1%, 2%, 50%\n" + TEXT,
            dict(intensity_tolerance=(0.01, 0.02, 0.5)),
        ),
        ("intensity_offset,0,0.001,0.002\n" + TEXT, dict(intensity_offset=(0, 0.001, 0.002))),
        (
            "# efficiency ratio = 90%, infidelity = 1e-6\n" + TEXT,
            dict(efficiency_ratio=0.9, infidelity=1e-6),
        ),
        ("# dark_count_spread = 1e-7\n" + TEXT, dict(dark_count_spread=1e-7)),
        ("# angle_tolerance = 2°\n" + TEXT, dict(angle_tolerance=math.radians(2))),
        ("# angle tolerance (deg) = 2\n" + TEXT, dict(angle_tolerance=math.radians(2))),
        ("# angle_tolerance = 20 mrad\n" + TEXT, dict(angle_tolerance=0.02)),
        (TEXT + "# efficiency_ratio = 0.9\n", dict(efficiency_ratio=0.9)),
        (TEXT.replace("\n0.6,", "\n0.6 ± 3%,"), dict(intensity_tolerance=(0.03, 0, 0))),
        (
            backwards(TEXT).replace("\n0.0002,", "\n0.0002+/-1e-4,"),
            dict(intensity_offset=(0, 0, 1e-4)),
        ),
        (
            with_column("intensity tolerance (%)", "1", "2", "0"),
            dict(intensity_tolerance=(0.01, 0.02, 0)),
        ),
        (with_column("efficiency_ratio", "0.9", "", "0.9"), dict(efficiency_ratio=0.9)),
    ],
)
def test_a_table_states_them(saved, text, stated):
    assert read_counts(saved(text)).runs[0].tolerances == qdds.Tolerances(**stated)


def test_a_list_follows_the_order_of_the_intensities(saved):
    given = Stated.among(dict(intensities=[0.2, 0.6, 2e-4], intensity_tolerance=[0.02, 0.01, 0.5]))
    assert read_counts(saved(TEXT), given).runs[0].tolerances.intensity_tolerance == (
        0.01,
        0.02,
        0.5,
    )


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("# infidelity = -1\n" + TEXT, {}, "row 4: the infidelity"),
        ("# efficiency_ratio = 90\n" + TEXT, {}, "row 4: efficiency_ratio .*write 0.9"),
        ("# efficiency_ratio = 0.5 dB\n" + TEXT, {}, "row 4: .*d[bB]"),
        ("# intensity_offset = 3%\n" + TEXT, {}, "row 4: the intensity_offset"),
        ("# phase tolerance = 0.1\n" + TEXT, {}, "row 4: .* seems to be a tolerance"),
        ("# intensity fluctuation = 0.05\n" + TEXT, {}, "seems to be a tolerance"),
        (with_column("efficiency mismatch", "1", "1", "1"), {}, "seems to be a tolerance"),
        (with_column("infidelity", "0", "0", "0.1"), {}, "is another in"),
        ("# intensity_tolerance = 1%, 2%\n" + TEXT, {}, "2 entries, for 3"),
        ("# intensity_tolerance = 1%, 2%, 3%\n" + backwards(TEXT), {}, "order .* is ambiguous"),
        ("# infidelity = 1e-6\n" + TEXT, dict(infidelity=0), "but the option says 0"),
        (TEXT.replace("\n0.6,", "\n0.6 ± 3%,"), dict(intensity_tolerance=0.01), "the option says"),
        ("# intensities = 0.6 ± 3%, 0.2 ± 3%, 0.0002 ± 3%\n" + TEXT, {}, "row 4: .* has a range"),
        ("# signal = 0.60(2)\n" + TEXT, {}, "row 4: .* has a range"),
        ("# tolerances: intensity = 3%, angle = 2°\n" + TEXT, {}, "seems to be a tolerance"),
        ("# intensity_tolerence = 3%\n" + TEXT, {}, "seems to be a tolerance"),
        ("# eff_ratio = 0.9\n" + TEXT, {}, "seems to be a tolerance"),
        ("# fidelity = 0.999\n" + TEXT, {}, "seems to be a tolerance"),
        (with_column("intensity_tolerance", "3%", "", ""), {}, "row 6: .* is blank"),
        (with_column("infidelity", "", "", "") + TOTAL + ",1e-6\n", {}, "is blank"),
        ("# mu = 0.0002, 0.2, 0.6\n# intensity_offset = 0.002, 0, 0\n" + TEXT, {}, "ambiguous"),
        (TEXT, dict(angle_tolerance=-1), "angle_tolerance"),
    ],
)
def test_what_is_doubtful_is_refused(saved, text, options, message):
    with pytest.raises(qdds.InputError, match=message):
        qdds.key_length(saved(text), 100_000, **options)


def test_a_run_with_no_plan(saved):
    ideal = qdds.key_length(saved(TEXT), 100_000)
    key = qdds.key_length(saved(TEXT), 100_000, intensity_tolerance=0.03, efficiency_ratio=0.95)
    verdict = qdds.verify(key.certificate)
    assert 0.7 * ideal.length < key.length == verdict.length < 0.85 * ideal.length
    for text in (repr(key), verdict.statement):
        assert "intensity_tolerance = 0.03, efficiency_ratio = 0.95" in text


def test_every_block_keeps_them(saved):
    path = saved(blocks([draw(1), draw(2), draw(3, loss_db=26)], leak=130_000))
    tables = qdds.key_length(path, efficiency_ratio=0.9).certificate.content["problem"]["tables"]
    assert len(tables) > 1
    assert all(t["plan"]["experiment"]["tolerances"] == {"efficiency_ratio": 0.9} for t in tables)


def test_blocks_state_their_own(saved):
    def day(*ratios):
        cells = ["efficiency_ratio", *(cell for ratio in ratios for cell in (ratio, "", ""))]
        lines = zip(blocks([draw(1), draw(2)]).splitlines(), cells, strict=True)
        return saved("".join(f"{line},{cell}\n" for line, cell in lines))

    assert qdds.key_length(day("0.9", "0.99")).tolerances.efficiency_ratio == 0.99
    with pytest.raises(qdds.InputError, match="efficiency_ratio is blank"):
        qdds.key_length(day("0.9", ""))


def test_a_plan_must_cover_what_the_run_states(saved, tmp_path):
    link = LINK | dict(intensities=(0.2, 0.6, 2e-4), probabilities=(0.2, 0.7, 0.1))
    problem = qdds.protocols.active_decoy_bb84(**link, intensity_tolerance=(0.01, 0.03, 0.01))
    qdds.plan_key(problem, SIGNALS).save(tmp_path / "plan.json")
    plan = qdds.load_plan(tmp_path / "plan.json")
    key = plan.key_length(saved(TEXT.replace("\n0.6,", "\n0.6 ± 2%,")), 100_000)
    assert (
        key.tolerances == plan.tolerances
        and key.length == plan.key_length(saved(TEXT), 100_000).length
    )
    with pytest.raises(qdds.InputError, match="intensity_tolerance .* the plan covers only"):
        plan.key_length(saved(TEXT.replace("\n0.2,", "\n0.2 ± 2%,")), 100_000)
    plan.key_length(
        by_plan := dict.fromkeys(plan.scores, 0) | {"other": SIGNALS},
        intensity_tolerance=(0.03, 0.01, 0),
    )
    with pytest.raises(qdds.InputError, match="the plan covers only"):
        plan.key_length(by_plan, intensity_tolerance=(0.01, 0.03, 0.01))
    with pytest.raises(qdds.InputError, match="infidelity .* the plan covers only"):
        plan.key_length(symbols(draw(1)), 100_000, infidelity=1e-9)


def test_a_table_that_is_derived_from_a_plan_keeps_them(saved):
    problem = qdds.protocols.decoy_bb84(
        27, (0.6, 0.2, 2e-4), 6e-7, 0.07, 0.9, 1, 4, (0.7, 0.2, 0.1), efficiency_ratio=0.99
    )
    plan = qdds.plan_key(problem, SIGNALS, alpha=1.0003, test_fraction=0)
    key = plan.key_length(saved(TEXT), 100_000)
    assert key.length > 0 and "efficiency_ratio = 0.99" in qdds.verify(key.certificate).statement


def test_a_rate_from_counts(saved):
    ideal = qdds.key_rate(qdds.problem_from_counts(saved(TEXT)))
    result = qdds.key_rate(qdds.problem_from_counts(saved("# efficiency_ratio = 0.9\n" + TEXT)))
    assert 0 < result.rate < 0.95 * ideal.rate and qdds.verify(result.certificate)


def test_an_even_splitter_needs_its_cross_clicks():
    rows = expected(1e9, 10, p_z=0.5, split=True)
    options = dict(signals=1e9, p_z=0.5, receiver="passive", efficiency_ratio=0.95)
    without, counted = (qdds.key_length(frame(rows[:, :end]), **options) for end in (4, 5))
    assert without.length == 0 and "cross_clicks" in without.notes["mismatch"]
    assert (
        counted.length
        > 0.85 * qdds.key_length(frame(rows), **options | {"efficiency_ratio": 1}).length
    )


def test_a_refusal_gives_the_least_tolerance():
    counts = frame(expected(1e12, 10))
    counts["intensity"] = [0.6, 0.15, 2e-4]
    options = dict(signals=1e12, p_z=0.9, receiver="active")
    with pytest.raises(qdds.InputError, match="least tolerance") as refusal:
        qdds.key_length(counts, **options)
    least = float(re.search(r"intensity_tolerance = ([\d.]*\d)", str(refusal.value))[1])
    assert qdds.key_length(counts, **options, intensity_tolerance=least).estimate
    with pytest.raises(qdds.InputError, match="no attack"):
        qdds.key_length(counts, **options, intensity_tolerance=0.9 * least)
    needed = qdds.key_length(counts, **options, intensity_tolerance=0.2)
    assert np.isnan(
        needed.sensitivity(angle_tolerance=0, infidelity=0).length["intensity_tolerance"]
    )


def test_the_sensitivity_forecasts_the_lengths(saved):
    key = qdds.key_length(saved(TEXT), 100_000, efficiency_ratio=0.9)
    costs = key.sensitivity(intensity_tolerance=0.02)
    assert list(costs.change > 0) == [name == "efficiency_ratio" for name in costs.index]
    for name in ("intensity_tolerance", "efficiency_ratio"):
        ranges = {"efficiency_ratio": 0.9, name: costs.tried[name]}
        true = qdds.key_length(saved(TEXT), 100_000, **ranges).length
        assert costs.length[name] == pytest.approx(true, rel=0.01)
    with pytest.raises(qdds.InputError, match="jitter is no tolerance"):
        key.sensitivity(jitter=0.1)


def test_the_command(saved, tmp_path, capsys):
    words = ["keylength", str(saved(TEXT)), "--leaked-bits", "1e5", "--sensitivity"]
    words += ["--intensity-tolerance", "0.01", "0.02", "0.5"]
    assert main([*words, "--plot", str(tmp_path / "costs.png")]) == 0
    assert re.search(r"infidelity +0.0 +1e-07 +\d+ +-\d+", capsys.readouterr().out)
    assert (tmp_path / "costs.png").stat().st_size > 5000 and main([*words, "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert figures["tolerances"] == {"intensity_tolerance": [0.01, 0.02, 0.5]}
    assert figures["sensitivity"]["intensity_tolerance"]["change"] > 0
    assert main(["keyrate", "active_decoy_bb84", "--loss-db", "9", "--infidelity", "2"]) == 2
