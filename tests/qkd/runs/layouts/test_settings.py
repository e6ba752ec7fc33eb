"""What a table, the options and a plan state, and what is never assumed."""

import re
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qdds.errors import InputError
from qdds.qkd.runs.settings import complete
from qdds.qkd.runs.values import Stated
from tests.qkd.runs.layouts.samples import (
    BY_BASIS,
    CLEAN,
    HEADER,
    LONG,
    MATRIX,
    ROWS,
    SINGLE,
    TABLES,
    TITLE,
    beside,
    content,
    transposed,
)

TABLE = HEADER + ROWS
CLICKS = re.sub(r"(?m),\w+$", "", MATRIX)
PLAN = Stated(0.9, 0.9, "passive", (0.2, 0.6, 2e-4), (0.2, 0.7, 0.1), signals=3e9)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("# p_z = 0.9, signals = 2e9", dict(p_z=0.9, signals=2 * 10**9)),
        ("p_z=0,9; signals=2 000 000 000", dict(p_z=0.9, signals=2 * 10**9)),
        ("p_z = 0.9 signals = 2,000,000,000", dict(p_z=0.9, signals=2 * 10**9)),
        ("p_z,0.9,receiver,Active,,", dict(p_z=0.9, receiver="active")),
        ("p_z:,0.9,,signals:,2×10^9 pulses", dict(p_z=0.9, signals=2 * 10**9)),
        ("Run 7 with p_z = 90 % and Bob's p_z = 1/2.", dict(p_z=0.9, p_z_bob=0.5)),
        ("Run 7 (p_z = 0.9, receiver = passive)", dict(p_z=0.9, receiver="passive")),
        ("Settings: p_z (%) = 90", dict(p_z=0.9)),
        ("Bob: receiver = active, p_z = 0.5", dict(p_z=None, p_z_bob=0.5, receiver="active")),
        ("# p_z 0.9", dict(p_z=0.9)),
        (
            "# p_x = 0.1, p_x_bob = 0.5, total pulses: 2e9",
            dict(p_z=0.9, p_z_bob=0.5, signals=2 * 10**9),
        ),
        ("# clock = 1 MHz, duration = 0:20:00", dict(signals=12 * 10**8)),
        ("# Passive receiver", dict(receiver="passive")),
        ("# leaked_bits = 87000  # by Cascade", dict(leaked_bits=87000)),
        ("# leak = 10875 bytes", dict(leaked_bits=87000)),
        ("# leaked_bits = 8.7e4 bits", dict(leaked_bits=87000)),
        ("# leaked_bits = 1.40405E+09", dict(leaked_bits=1404055000)),
        ("# clock_rate = 1.25 GHz, duration = 20 min", dict(signals=15 * 10**11)),
        ("# pulse duration = 100 ps, clock rate = 1 GHz, loss = 0.2 dB/km", dict(signals=None)),
        ("# Receiver temperature: -30 °C, humidity (%): 40, at 1 GHz", dict(receiver=None)),
    ],
)
def test_titles_state_settings_above_or_below(read, line, expected):
    for text in (f"{line}\n{TABLE}", f"{TABLE}\n{line}\n", f"{line}\n{transposed(TABLE)}"):
        (run,) = read(text).runs
        assert {name: getattr(run, name) for name in expected} == expected


@pytest.mark.parametrize(
    "line",
    [
        "# receiver = passive (90:10)",
        "# receiver = not active",
        "# leaked_bits = 10 kB",
        "# leaked_bits (kbit) = 87",
        "# leaked_bits = 87 kbps",
        "# leaked_bits = about 87000",
        "# leaked_bits = 87000, 88000",
        "# p_z = 90",
        "# p_z = 0.9 (Alice)",
        "# p_z =",
        "# p_z = p_z_bob = 0.9",
        "# p_z (nominal) = 0.9",
        "# previous p_z = 0.8",
        "# p_z = 0.9, p_z = 0.8",
        "# Bob uses p_z 0.5",
        "# p_z = 0.9, p_x = 0.2",
        "# splitting ratio = 50:50",
        "# signals = 2e9 per second",
        "# signals = 1e9, clock_rate = 1 GHz, duration = 60 s",
        "# duration = 2 h 30 min",
        "# source = thermal",
        "# source = single_photon",
        "# Double clicks were thrown away",
    ],
)
def test_a_title_that_is_not_read_is_refused(read, line):
    for text in (f"{line}\n{TABLE}", f"{TABLE}{line}\n"):
        with pytest.raises(InputError, match=r"row \d"):
            read(text)


@pytest.mark.filterwarnings("ignore:.*ignored columns")
def test_a_setting_may_stand_beside_the_table(read):
    for text in (
        beside(TABLE, "notes", "", "p_z_bob = 0.5", ""),
        HEADER[:-1] + ",,p_z_bob,0.5\n" + ROWS,
    ):
        assert read(text).runs[0].p_z_bob == 0.5


def test_a_setting_among_the_blocks_is_refused(read):
    first, second = (re.sub("(?m)^0", f"{block},0", ROWS) for block in (1, 2))
    with pytest.raises(InputError, match="row 5: receiver is stated among the blocks"):
        read(f"block,{HEADER}{first}# receiver = active\n{second}")


def test_columns_state_settings(read):
    text = TABLE
    for heading, cell in {"p_z_bob": 0.5, "receiver": "active", "Duration (s)": 2}.items():
        text = beside(text, heading, cell, "", cell)
    (run,) = read(beside(text, "Clock rate [MHz]", 1000)).runs
    assert (run.p_z, run.p_z_bob, run.receiver, run.signals) == (None, 0.5, "active", 2 * 10**9)
    with pytest.raises(InputError, match="row 4: the receiver is passive, but .* row 2"):
        read(beside(TABLE, "receiver", "active", "", "passive"))


@pytest.mark.parametrize(
    "stated",
    [
        dict(p_z=0.8),
        dict(p_z_bob=0.8),
        dict(receiver="active"),
        dict(source="single_photon"),
        dict(intensities=[0.6, 0.2, 0]),
        dict(probabilities=[0.2, 0.7, 0.1]),
    ],
    ids=str,
)
def test_disagreement_names_the_option_or_the_plan(read, stated):
    text = "# p_z_bob = 0.5, receiver = passive\n" + CLEAN
    with pytest.raises(InputError, match=r"row \d: .*(the option|source is)"):
        read(text, **stated)
    with pytest.raises(InputError, match=r"row \d: .*the plan"):
        read(text, planned=Stated(**stated))


def test_a_run_takes_the_exact_settings_of_its_plan(read):
    (run,) = read("# p_z = 0.9000001\n" + TABLE.replace("0.6,", "0.6000001,"), planned=PLAN).runs
    assert (run.p_z, run.p_z_bob, run.receiver, run.signals) == (0.9, 0.9, "passive", 3 * 10**9)
    assert [(t.intensity, t.probability) for t in run.tallies] == [
        (0.6, 0.7),
        (0.2, 0.2),
        (2e-4, 0.1),
    ]
    assert read("# receiver = active\n" + CLEAN, planned=PLAN).runs[0].receiver == "active"
    assert read(CLEAN, planned=PLAN).runs[0].signals == 2 * 10**9
    assert complete(read(BY_BASIS, planned=PLAN).runs[0]).signals == 10**9
    with pytest.raises(InputError, match="the option says .* but the plan says 0.9"):
        read(TABLE, p_z=0.8, planned=PLAN)


@pytest.mark.parametrize(
    "option",
    [
        dict(p_z="0.9"),
        dict(p_z_bob=1),
        dict(receiver="both"),
        dict(source=None),
        dict(lossless="no"),
        dict(double_clicks=True),
        dict(signals=1.5),
        dict(probabilities=[1, 1, 1]),
    ],
    ids=str,
)
def test_options_are_checked(read, option):
    with pytest.raises(InputError, match=next(iter(option))):
        read(TABLE, **option)


@pytest.mark.parametrize(
    "text", ["n_Z,m_Z,n_X,m_X\n90,1,10,0\n", "basis,n,m\nZ,90,1\nX,10,0\n", MATRIX]
)
def test_single_photons_must_be_stated(read, text):
    for unstated in (text, "# source = laser\n" + text):
        with pytest.raises(InputError, match="no intensity.*single_photon"):
            read(unstated)
    clean = content(read(text, source="single_photon"))
    assert clean[0].tallies[0].intensity is None
    assert (
        content(read(SINGLE + text))
        == content(read(beside(text, "Source", "single photon")))
        == clean
    )
    assert content(read(text, planned=Stated(source="single_photon"))) == clean


def test_no_loss_must_be_stated(read):
    clean = content(read(SINGLE + beside(CLICKS, "none", 0)))
    for title in ("# lossless = yes\n", "# loss_db = 0\n", "Loss: 0 dB\n"):
        assert content(read(SINGLE + title + CLICKS)) == clean
    assert content(read(SINGLE + CLICKS, lossless=True)) == clean
    summed = beside(CLICKS, "total", 50011, 49883, 50119, 49880)
    for text in (CLICKS, "# loss_db = 3\n" + CLICKS, "# lossless = no\n" + CLICKS, summed):
        with pytest.raises(InputError, match="rounds with no click.*lossless"):
            read(SINGLE + text)


def test_cross_clicks_in_each_layout(read):
    wide = beside(SINGLE + MATRIX, "cross_clicks", 1, 2, 3, 4)
    labelled = SINGLE + LONG + "H,cross,1\nV,cross,2\nD,cross,3\nA,cross,4\n"
    for text in (wide, labelled, SINGLE + transposed(wide.removeprefix(SINGLE))):
        tally = read(text).runs[0].tallies[0]
        assert [line[5] for line in tally.outcomes] == [1, 2, 3, 4] and tally.sent == 4_000_010
    by_basis = beside(BY_BASIS, "Cross clicks", 9, 1, "", "", 0, 0)
    for text in (beside(TABLE, "cross_clicks", 10, "", 0), by_basis):
        assert [tally.cross_clicks for tally in read(text).runs[0].tallies] == [10, None, 0]
        with pytest.raises(InputError, match="row 2: .* an active receiver"):
            read(text, receiver="active")
    read(beside(TABLE, "cross_clicks", 0), receiver="active")
    with pytest.raises(InputError, match="row 3: .* may be their total"):
        read(beside(BY_BASIS, "cross_clicks", 500), p_z=0.9)


@pytest.mark.parametrize("text", [TABLE, BY_BASIS, SINGLE + MATRIX, SINGLE + LONG])
def test_double_clicks_are_asked_about(read, text):
    clean, some = content(read(text)), beside(text, "double_clicks", 7)
    assert content(read(beside(text, "Double clicks", 0))) == clean
    assert content(read(some, double_clicks="included")) == clean
    assert content(read("# double_clicks = included\n" + some)) == clean
    with pytest.raises(InputError, match=r"row \d: did each .* random bit.*\?.*no key"):
        read(some)
    with pytest.raises(InputError, match="discarded leave no key"):
        read("# double_clicks = discarded\n" + text)


def test_double_clicks_as_an_outcome(read):
    with pytest.raises(InputError, match="row 23: did each double click"):
        read(SINGLE + LONG + "H,double,3\n")


@pytest.mark.parametrize(
    "heading",
    [
        "multi clicks",
        "dark counts",
        "Y errors",
        "phase error",
        "Fehler Y",
        "accidental coincidences",
        "raw QBER",
        "accidentals",
        "Raw",
    ],
)
def test_a_column_of_clicks_is_never_ignored(read, heading):
    for text in (TABLE, SINGLE + MATRIX):
        with pytest.raises(InputError, match="speaks of clicks or errors"):
            read(beside(text, heading, 3))


@pytest.mark.parametrize(
    "heading",
    ["T (°C)", "detector temperature", "detection efficiency", "country", "time (s)", "loss_db"],
)
def test_other_columns_are(read, heading):
    with pytest.warns(match="ignored columns"):
        assert read(beside(TABLE, heading, 3)).ignored == (heading,)


def test_symbols_keep_their_own_length(read):
    text = "# p_z = 0.9\nsymbol,count\nkey 0,90\nother,10\n"
    (run,) = read(text, symbols=True, planned=replace(PLAN, fixed={"p_z": [0.9]})).runs
    assert [listed[::2] for listed in run.symbols] == [("key 0", 90), ("other", 10)]
    assert run.signals is None and complete(run) == run


JUNK = [
    "",
    "-",
    "0",
    "1e999",
    "1e-999",
    "-1",
    "5%",
    "#",
    "=",
    "x",
    "Z",
    "total",
    "1/0",
    "Hz",
    "signal",
    "1.000",
    "(",
    "1 ± 9",
    "p_z",
    "sent",
    "none",
    "gain",
    "²",
    '"',
]


@given(data=st.data(), name=st.sampled_from(sorted(TABLES)))
@settings(max_examples=150)
@pytest.mark.filterwarnings("ignore:.*ignored columns")
def test_damage_gives_a_table_or_a_line_that_says_why(read, data, name):
    title = TITLE + SINGLE * (name in ("matrix", "long"))
    rows = [line.split(",") for line in (title + TABLES[name]).splitlines()]
    for _ in range(data.draw(st.integers(1, 3))):
        row = data.draw(st.sampled_from(rows))
        row[data.draw(st.integers(0, len(row) - 1))] = data.draw(st.sampled_from(JUNK))
    try:
        complete(read("\n".join(map(",".join, rows))).runs[0])
    except InputError as error:
        assert "\n" not in str(error)
