"""Scans of finite runs, and of the settings that a protocol leaves free."""

from functools import partial

import pytest

import qdds
from qdds.scans import file

active = qdds.protocols.active_decoy_bb84
LINK = {"dark_count": 6e-7, "error": 0.005, "f": 1.16}


def test_signals_give_the_planned_rate():
    over = {"signals": [1e7, float("inf")]}
    frame = qdds.scan(active, over, {"loss_db": 10, "secrecy": 1e-30, **LINK})
    planned = qdds.plan_key(active(10, **LINK), 1e7, secrecy=1e-30)
    assert list(frame["lower"]) == [planned.lower, qdds.key_rate(active(10, **LINK)).lower]


def test_a_functions_own_arguments_stay_its_own():
    assert qdds.scan(lambda signals: 2 * signals, {"signals": [3]})["value"][0] == 6
    assert qdds.scan(lambda **values: values["signals"], {"signals": [3]})["value"][0] == 3

    def link(alpha):
        return qdds.protocols.bb84_lossy(50 * alpha)

    frame = qdds.scan(link, {"alpha": [0.2]}, {"signals": 1e8})
    assert frame["rate"][0] == qdds.plan_key(link(0.2), 1e8).rate


@pytest.mark.parametrize(
    ("signals", "loss_db", "best"),
    [
        (1e7, 10, 1.727e-2),
        (1e7, 20, 9.79e-4),
        (1e9, 30, 1.623e-4),
        (1e9, 40, 5.49e-6),
        (1e12, 40, 1.856e-5),
        (1e12, 46, 1.41e-6),
    ],
)
def test_auto_finds_the_best_settings_and_reports_them(signals, loss_db, best):
    row = qdds.scan(active, {"loss_db": [loss_db]}, {"signals": signals, **LINK}, "auto").iloc[0]
    assert 0.995 * best < row["rate"] < 1.005 * best
    intensities = [row["intensities[0]"], row["intensities[1]"], 2e-4]
    probabilities = [row[f"probabilities[{k}]"] for k in range(3)]
    again = active(loss_db, intensities, probabilities, row["p_z"], **LINK)
    assert qdds.plan_key(again, signals).rate == pytest.approx(row["rate"], rel=1e-3)


@pytest.mark.parametrize(
    ("function", "fixed", "columns"),
    [
        (active, {"probabilities": (0.8, 0.1, 0.1), "intensities[0]": 0.5}, ["p_z"]),
        (
            partial(active, p_z=0.9, probabilities=(0.8, 0.1, 0.1)),
            {"intensities[2]": 0.01},
            ["intensities[0]", "intensities[1]"],
        ),
        (active, {"intensities": (0.5, 0.1), "p_z": 0.8}, ["probabilities[0]", "probabilities[1]"]),
    ],
)
def test_what_a_scan_sets_is_not_tuned(function, fixed, columns):
    frame = qdds.scan(function, {"loss_db": [20]}, {"signals": 1e9, **LINK, **fixed}, "auto")
    assert list(frame.columns[1:-5]) == columns and frame["rate"][0] > 1e-3


def test_auto_leaves_even_bases_where_a_passive_receiver_has_another_model():
    passive, fixed = qdds.protocols.decoy_bb84, {"signals": 1e9, "intensities": (0.5, 0.1, 0.001)}
    frame = qdds.scan(
        passive, {"loss_db": [10]}, fixed | {"probabilities": (0.8, 0.1, 0.1)}, "auto"
    )
    even = qdds.plan_key(passive(10, probabilities=(0.8, 0.1, 0.1)), 1e9)
    assert frame["p_z"][0] > 0.6 and frame["rate"][0] > even.rate


def test_auto_without_signals_searches_the_asymptotic_rate():
    frame = qdds.scan(qdds.protocols.b92, {"depolarization": [0.02]}, optimize="auto")
    for change in (0.98, 1.02):
        beside = qdds.protocols.b92(change * frame["angle"][0], depolarization=0.02)
        assert qdds.key_rate(beside).rate < frame["rate"][0]


def test_auto_tunes_lims_formula():
    frame = qdds.scan(qdds.lim_rate, {"loss_db": [30]}, {"signals": 1e9, **LINK}, "auto")
    assert frame["rate"][0] == pytest.approx(3.6e-5, rel=0.03)


def test_an_automatic_scan_resumes(tmp_path):
    out, function = tmp_path / "rates.csv", qdds.protocols.bb84_lossy
    run = partial(qdds.scan, function, {"loss_db": [0, 10]}, {"signals": 1e6}, "auto", out=out)
    whole, text = run(), out.read_text()
    out.write_text("".join(text.splitlines(keepends=True)[:-1]))
    assert run().equals(whole) and out.read_text() == text


@pytest.mark.parametrize(
    ("function", "fixed", "optimize", "message"),
    [
        (active, {"secrecy": 1e-9}, None, "give signals too"),
        (active, {}, "automatic", 'if not "auto"'),
        (lambda loss_db: active(loss_db), {}, "auto", "nothing to tune"),
        (active, {"signal": 1e9}, None, "did you mean 'signals'"),
    ],
)
def test_bad_input_is_named(function, fixed, optimize, message):
    with pytest.raises(qdds.InputError, match=message):
        qdds.scan(function, {"loss_db": [10]}, fixed, optimize)


def test_auto_below_a_table_heading_is_explained():
    text = 'protocol = "bb84_lossy"\n[over]\nloss_db = [1]\n[fixed]\noptimize = "auto"\n'
    with pytest.raises(qdds.InputError, match="above the first table"):
        file.parse(text, "mine.toml")


@pytest.mark.parametrize(
    ("signals", "loss", "least"),
    [(1e12, 10, 0.02809), (1e12, 10.75, 0.02357), (1e13, 7, 0.05732), (1e14, 3, 0.1504)],
)
def test_tuning_leaves_a_lower_hill(signals, loss, least):
    """Each has a local optimum 0.4% to 4% lower, where the vacuum is all but never sent."""
    frame = qdds.scan(active, {"loss_db": [loss]}, {"signals": signals, **LINK}, "auto")
    assert frame["rate"][0] >= least
