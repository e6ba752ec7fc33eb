"""Loss files, and the plans that follow from them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qdds
from qdds.cli import main
from qdds.protocols import active_decoy_bb84, flag_state_bb84
from qdds.qkd.runs.losses import read_losses

ROOT = Path(__file__).resolve().parents[3]
PASS, MODEL = (
    ROOT / "data" / "simulated_pass.csv",
    ROOT.parent / "shared/laboratories/satellite_pass.csv",
)
LINK = dict(dark_count=5e-7, error=0.005, f=1.16)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "loss.csv").write_text(text, encoding="utf-8")
        return tmp_path / "loss.csv"

    return save


@pytest.mark.parametrize(
    "text",
    [
        "time,efficiency\n0,0.01\n2,0.001\n4,1e-4\n",
        "# A title\ntime_s,elevation_deg,loss_db\n0,9,20\n2,9,30\n4,9,40\n",
        "# Time (s), Elevation Angle (rad),Link Efficiency,,,\n"
        "4,1,1.00E-04,,,\n2,1,1E-3,,,\n0,1,0.01,,,\n",
        "# Time (s),Elevation (rad),eta_tot,eta_diff,Distance (m)\n"
        "4,1,1e-4,1,5\n2,1,1e-3,1,5\n0,1,.01,1,5",
        "Time (ms);Transmittance (%)\n0;1\n2000;0,1\n4000;0,01\n",
        "t\tLink loss [dB]\n0\t-20\n2\t-30\n4\t-40\n",
        "time,attenuation\n0,20\n2,30\n4,40\n",
        "time,efficiency (dB)\n0,-20\n2,-30\n4,-40\n",
        "time,efficiency\n0,1%\n2,0.1%\n4,0.01%\n",
    ],
)
def test_spellings_of_one_pass(saved, text):
    [track] = read_losses(saved(text), 1e8)
    assert np.array(track) == pytest.approx(
        np.array([[-1, 1, 3], [1, 3, 5], [1e-2, 1e-3, 1e-4], [0] * 3])
    )


@pytest.mark.parametrize(
    ("heading", "stamps"),
    [
        ("time", ["2026-12-31T23:59:58", "2027-01-01T00:00:00", "2027-01-01T00:00:02"]),
        ("UTC", ["2026-12-31 23:59:58Z", "2027-01-01 01:00:00+01:00", "2027-01-01 00:00:02.000Z"]),
        ("Time (UTCG)", [f"3 Dec 2026 02:10:4{second}.500" for second in (0, 2, 4)]),
        ("Timestamp", ["02:10:58", "02:11:00", "02:11:02"]),
        ("UTC,time_s", ["02:10:00,0", "02:10:00,2", "02:10:00,4"]),
    ],
)
def test_time_stamps_count_from_the_first(saved, heading, stamps):
    rows = (f"{stamp},{loss}\n" for stamp, loss in zip(stamps, (20, 30, 40), strict=True))
    [track] = read_losses(saved(f"{heading},loss_db\n{''.join(rows)}"), 1e8)
    assert list(track.starts) == [-1, 1, 3] and list(track.ends) == [1, 3, 5]


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        ("background (cps)", 200),
        ("background_counts", 200),
        ("noise (kHz)", 0.2),
        ("background probability", 2e-6),
    ],
)
def test_a_background(saved, heading, value):
    [track] = read_losses(saved(f"time,loss_db,{heading}\n0,30,{value}\n1,31,0\n"), 1e8)
    assert track.background == pytest.approx([2e-6, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,loss_db\n0,30\n1,30\n3,30\n2,30\n", "row 5: the time 2 is out of order"),
        ("time,loss_db\n0,30\n1,30\n1,30\n2,30\n", "row 4: the time 1 is out of order"),
        ("time,loss\n0,0.9\n1,0.8\n", "'loss' could be in decibels or a fraction"),
        ("time,efficiency\n0,30\n1,31\n", "'efficiency' could be in decibels or a fraction"),
        ("time,loss_db\n0,30\n1,-30\n2,30\n", "row 3: .* of one sign"),
        ("time,loss_db,noise (cps)\n0,30,5\n1,30,1.400\n", "row 3: .* is ambiguous"),
        ("UTC,loss_db\n01/02/2027 23:59:59,30\n02/02/2027 00:00:00,30\n", "row 2: .*year first"),
        ("UTC,loss_db\n46359.09072,30\n46359.09075,30\n", "seems to count days"),
        ("UTC,loss_db\n23:59:58,30\n23:61:00,30\n", "row 3: the time must be"),
        ("time,loss_db\n0,30\n1,\n", "row 3: .*'loss_db' must be a number"),
        ("time,loss_db\n0,30\n1,nan\n", "row 3: .*'loss_db' must be a number"),
        ("time,loss_db,efficiency\n0,30,0.1\n1,30,0.1\n", "not both"),
        ("time,loss_db,loss\n0,30,3\n1,30,3\n", "two columns could be the loss"),
        ("time (days),loss_db\n0,30\n1,30\n", "'time \\(days\\)' has a unit"),
        ("time,loss_db,background\n0,30,1e-6\n1,30,1e-6\n", "'background' could be counts"),
        ("time,loss_db,background\n0,30,50\n5,30,50\n", "'background' could be counts"),
        ("time,loss_db\n0,30\n", "two rows"),
        ("time,loss_db\n", "two rows"),
        ("time,height\n0,30\n", "no header"),
        ("time,efficiency\n0,0\n1,0\n", "no light"),
    ],
)
def test_bad_files_get_one_line(saved, capsys, text, message):
    with pytest.raises(qdds.InputError, match=message):
        qdds.plan_pass(active_decoy_bb84, saved(text), 1e8)
    assert (
        main(["plan", "active_decoy_bb84", "--loss-file", str(saved(text)), "--clock-rate", "1e8"])
        == 2
    )
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_a_steady_link_is_one_plan():
    steady = pd.DataFrame({"time": range(20), "loss_db": 25.0, "background (cps)": 30})
    plan = qdds.plan_pass(active_decoy_bb84, steady, 1e8, optimize=False, loss_db=2, **LINK)
    one = qdds.plan_key(active_decoy_bb84(27, **LINK | {"dark_count": 8e-7}), 2e9)
    assert plan.length == pytest.approx(one.length, abs=1) and len(plan.slots) == 1


def test_the_schedule_covers_the_pass_and_gives_the_slots_signals():
    plan = qdds.plan_pass(active_decoy_bb84, PASS, 1e8, loss_db=12, **LINK)
    schedule = plan.schedule
    assert list(schedule.start[1:]) == list(schedule.end[:-1]) and not plan.slots.kept.iloc[-1]
    seconds = (schedule.end - schedule.start).groupby(schedule.slot).sum()
    assert list(1e8 * seconds) == list(plan.slots.signals)
    losses = pd.read_csv(PASS, comment="#").loss_db
    mean = active_decoy_bb84(12 - 10 * np.log10(np.mean(10 ** (-losses / 10))), **LINK | plan.tuned)
    assert plan.length > 1.1 * qdds.plan_key(mean, plan.signals).length and qdds.verify(plan)


def test_several_passes_make_one_key():
    table, options = pd.read_csv(PASS, comment="#"), dict(loss_db=12, optimize=False, **LINK)
    one = qdds.plan_pass(active_decoy_bb84, table, 1e8, **options)
    labelled = pd.concat([table.assign(**{"pass": name}) for name in "ab"])
    paused = pd.concat([table, table.assign(time_s=table.time_s + 6000)])
    two = [
        qdds.plan_pass(active_decoy_bb84, t, 1e8, **options)
        for t in ([PASS, table], labelled, paused)
    ]
    assert two[0].length == two[1].length == two[2].length > 2.1 * one.length > 0


@pytest.mark.skipif(not MODEL.exists(), reason="needs the laboratories' files")
@pytest.mark.parametrize(
    ("loss_db", "length"), [(0, 7.74e6), (10, 4.76e5), (15, 6.19e4), (18, 7e3)]
)
def test_a_published_model_of_a_pass(capsys, loss_db, length):
    words = f"plan active_decoy_bb84 --clock-rate 1e8 --loss-db {loss_db} --dark-count 5e-7"
    words += " --error 0.005"
    assert (
        main(
            [
                *words.split(),
                "--f",
                "1.16",
                "--secrecy",
                "1e-9",
                "--json",
                "--loss-file",
                str(MODEL),
            ]
        )
        == 0
    )
    assert json.loads(capsys.readouterr().out)["length"] >= 0.99 * length


def test_the_commands_from_a_pass_to_a_verified_key(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    words = [
        "plan",
        "active_decoy_bb84",
        "--loss-file",
        str(PASS),
        "--error",
        "0.01",
        "--slots",
        "3",
    ]
    assert main(words) == 2 and "--clock-rate must be given" in capsys.readouterr().err
    assert main([*words, "--clock-rate", "1e8", "--out", "plan.json", "--plot", "pass.png"]) == 0
    plan = qdds.load_plan("plan.json")
    rows = [
        (slot, name if name == "other" else f"{name[0]} {name[1]}", round(q * table.signals))
        for slot, table in plan.tables.items()
        for name, q in table.frequencies.items()
        if name != "other"
    ]
    pd.DataFrame(rows, columns=["slot", "symbol", "count"]).to_csv("run.csv", index=False)
    leak = str(round(plan.leak * plan.signals))
    assert (
        main(
            [
                "keylength",
                "run.csv",
                "--plan",
                "plan.json",
                "--leaked-bits",
                leak,
                "--certificate",
                "key.json",
                "--plot",
                "key.png",
            ]
        )
        == 0
    )
    printed = capsys.readouterr().out.partition("\nslot  ")[2].splitlines()
    assert printed[0].split()[-3:] == ["leaked_bits", "before_penalties", "scores"]
    assert printed[1].split()[4][0] == "~" and printed[len(plan.tables) + 1].split()[4] == leak
    named = [line for line in qdds.verify("plan.json").statement.splitlines() if "SHA" in line]
    assert named and all(line in qdds.verify("key.json").statement for line in named)
    assert main(["verify", "missing.json"]) == 2
    rounding = sum(abs(score) / 2 for own in plan.tables.values() for score in own.scores.values())
    assert qdds.verify("key.json").length == pytest.approx(plan.length, abs=rounding)
    assert Path("pass.png").stat().st_size > 5000 and len(plan.schedule) == 5


def test_stray_light_is_not_trusted_as_dark_counts():
    sky = pd.DataFrame({"time": np.arange(1000.0), "loss_db": 20, "background probability": 1e-4})
    plan = qdds.plan_pass(flag_state_bb84, sky, 1e9, optimize=False, mismatch=1, dark_count=1e-7)
    night, day = (flag_state_bb84(1, 20, dark_count=dark) for dark in (1e-7, 1e-7 + 1e-4))
    true = qdds.key_rate(night.protocol.problem(day.tables[0]))
    assert 0.999 * true.lower < plan.rate < true.upper < 0.9 * qdds.key_rate(day).lower
    assert qdds.verify(plan)
