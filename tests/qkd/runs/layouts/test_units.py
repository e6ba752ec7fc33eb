"""Error rates, gains, rates and factors, and what their digits leave open."""

import re

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qdds.errors import InputError
from qdds.qkd.runs.layouts.reader import read_counts
from qdds.qkd.runs.settings import complete, merged
from tests.qkd.runs.layouts.samples import (
    BY_BASIS,
    CLEAN,
    HEADER,
    ROWS,
    SINGLE,
    TITLE,
    beside,
    content,
    with_column,
)

pytestmark = pytest.mark.filterwarnings("error")

QBER = HEADER.replace("errors", "qber")
PERCENT = "0.6,0.7,1357041,0.551199%,16687,0.5034%\n0.2,0.2,129370,0.65317%,1602,0.749%\n"
PERCENT += "0.0002,0.1,247,32.8%,2,50%\n"
FRACTIONS = re.sub(r"([\d.]+)%", lambda match: f"{float(match[1]) / 100:.6g}", PERCENT)


def one(read, headings, cells, title="", **options):
    """Return the tally of a table with one row."""
    text = f"{SINGLE}{title}\n{headings},x_detections,x_errors\n{cells},1000,5\n"
    return read(text, **options).runs[0].tallies[0]


def ends(tally, name):
    return tally.ranges.get(name, (getattr(tally, name),) * 2)


@pytest.mark.parametrize(
    "text",
    [
        QBER + PERCENT,
        HEADER + PERCENT,
        QBER + FRACTIONS,
        QBER.replace("qber", "error rate") + FRACTIONS,
        QBER.replace("qber", "qber_pct") + PERCENT.replace("%", ""),
        HEADER.replace("errors", "errors [%]") + PERCENT,
        "mu,p,Z,,X,\n,,counts,QBER (%),counts,QBER (%)\n" + PERCENT.replace("%", ""),
        "mu,p,n_Z,E_Z,n_X,E_X\n,,,%,,%\n" + PERCENT.replace("%", ""),
        (QBER + PERCENT).replace(",", ";").replace(".", ",").replace("%", " %"),
    ],
)
def test_error_rates_with_enough_digits_give_the_counts(read, text):
    assert content(read(TITLE + text)) == content(read(CLEAN))


@pytest.mark.parametrize(
    ("heading", "cell", "title", "expected"),
    [
        ("z_detections", "1.23457E+11", "", (123456500000, 123457500000)),
        ("z_detections", "1.357041e6", "", (1357041, 1357041)),
        ("z_detections", "1.36×10⁶", "", (1355000, 1365000)),
        ("z_detections", r"$(1.36 \pm 0.01) \times 10^{6}$", "", (1345000, 1375000)),
        ("z_detections", "1.36(2)e6", "", (1335000, 1385000)),
        ("z_detections", "1.36 M", "", (1355000, 1365000)),
        ("z_detections (×10^3)", "1357", "", (1356500, 1357500)),
        ("z_detections (10³)", "1357.0", "", (1356950, 1357050)),
        ("z_detections x1000", "1357", "", (1356500, 1357500)),
        ("z_detections [1e3]", "1357", "", (1356500, 1357500)),
        ("Z counts in thousands", "1357", "", (1356500, 1357500)),
        ("z_detections (Hz)", "1357", "duration = 10 s", (13565, 13575)),
        ("z_detections_per_s", "1357", "duration_s = 10", (13565, 13575)),
        ("Z count rate [kcps]", "1.36", "Duration (min): 2", (162600, 163800)),
        ("Z rate", "1.36 MHz", "duration,2,h", (9756000000, 9828000000)),
        ("Z counts/min", "60", "duration = 2 h", (7140, 7260)),
        ("Z counts (10^3 s^-1)", "2.0", "duration = 500 ms", (975, 1025)),
        ("Q_Z", "1.00e-3", "p_z = 0.9, signals = 1e9", (805950, 814050)),
        ("Z gain (10^-3)", "1.00", "p_z = 0.9; p_z_bob = 0.5; signals = 1e9", (447750, 452250)),
        ("gain Z (%)", "0.100", "p_z = 0.9, clock = 100 MHz, duration = 10 s", (805950, 814050)),
        ("N,z_gain", "1000000000,1.00e-3", "p_z = 0.9", (805950, 814050)),
        ("z_sent,z_gain", "900000000,1.00e-3", "p_z = 0.9", (805950, 814050)),
    ],
)
def test_a_unit_is_applied(read, heading, cell, title, expected):
    tally = one(read, heading, cell, title)
    assert ends(tally, "z_detections") == expected and 2 * tally.z_detections == sum(expected)
    assert ("z_detections" in tally.ranges) == (expected[0] != expected[1])


@pytest.mark.parametrize(
    ("heading", "cell", "title", "message"),
    [
        ("z_detections (Hz)", "1357", "", "duration"),
        ("Z rate", "1357", "duration = 1 s", "in Hz or per pulse"),
        ("z_detections (arb.)", "1357", "", "unit or a remark"),
        ("z_detections (per pulse)", "1", "", "unit or a remark"),
        ("z_detections (per 10 s)", "1357", "duration = 1 s", "unit"),
        ("z_detections / 10^3", "1357", "", "unit"),
        ("z_detections (×10^-3)", "1357", "", "unit"),
        ("z_detections (%)", "13", "", "unit"),
        ("z_detections (Hz)", "1.3 kHz", "duration = 1 s", "under a heading in Hz"),
        ("z_detections", "1357 apples", "", "must be a number"),
        ("z_detections", "<10", "", "must be a number"),
        ("z_detections", "(10)", "", "must be a number"),
        ("z_detections", "1357", "# All counts are in thousands", "belongs to no column"),
        ("z_detections", "1357", "Table 2: count rates (kHz)", "belongs to no column"),
        ("z_detections", "1357", "# counts per second", "belongs to no column"),
        ("z_detections", "1357", "# * ×10^3", "belongs to no column"),
        ("z_gain", "1e-3", "p_z = 0.9", "only with signals"),
        ("z_gain (×10^4)", "0.00001", "p_z = 0.9, signals = 1e9", "unit"),
        ("n_Z,z_errors", "1357,0.0055", "", "head an error rate qber"),
        ("n_Z,z_qber", "1357,0.55", "", "a fraction or a percentage"),
        ("n_Z,z_qber (%)", "1357,0.0055", "", "a fraction or a percentage"),
        ("n_Z,Z error (QBER)", "1357,1", "", "a fraction or a percentage"),
        ("n_Z,Z error (QBER)", "1357,33", "", "a count or a percentage"),
    ],
)
def test_or_else_it_is_refused(read, heading, cell, title, message):
    with pytest.raises(InputError, match=rf"row \d: .*{message}"):
        one(read, heading, cell, title)


@pytest.mark.parametrize(
    "text",
    [
        ",,Hz,Hz,Hz,Hz\n" + HEADER + ROWS,
        HEADER + ",,Hz,Hz,Hz,Hz\n" + ROWS,
        ",,Count rate (Hz),,,\n" + HEADER + ROWS,
    ],
)
def test_a_row_of_units_needs_a_duration(read, text):
    with pytest.raises(InputError, match="duration"):
        read(TITLE + text)
    tally = read(TITLE + "# duration = 10 s\n" + text).runs[0].tallies[0]
    assert (tally.z_detections, tally.x_errors, tally.ranges["x_errors"]) == (
        13570410,
        840,
        (835, 845),
    )


@pytest.mark.parametrize("unit", ["k", "1e3", "10^3", "×10³"])
def test_a_row_of_factors(read, unit):
    line = ",," + ",".join([unit] * 4) + "\n"
    for text in (line + HEADER + ROWS, HEADER + line + ROWS):
        assert read(text).runs[0].tallies[0].ranges["x_errors"] == (83_500, 84_500)


def test_a_unit_that_may_be_merged_over_its_neighbour_is_refused(read):
    with pytest.raises(InputError, match="row 2: the unit 'Hz' may or may not cover"):
        read("# duration = 10 s\n,,Hz,,Hz,\n" + HEADER + ROWS)


def test_percentages_and_counts_are_not_mixed(read):
    with pytest.raises(InputError, match="row 4: the x_errors '50' is ambiguous"):
        read(HEADER + PERCENT.replace("50%", "50"))


def test_error_rates_that_a_program_computed_are_exact(read, tmp_path):
    clean = content(read(HEADER + ROWS))
    frame = pd.read_csv(read.file)
    for basis in "zx":
        frame[f"{basis}_qber"] = frame.pop(f"{basis}_errors") / frame[f"{basis}_detections"]
    assert content(read_counts(frame)) == clean
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    for cell in (*book.active["E"], *book.active["F"]):
        cell.number_format = "0.0%"
    book.active["E1"] = "Z errors (%)"
    book.save(tmp_path / "a.xlsx")
    assert content(read_counts(tmp_path / "a.xlsx")) == clean


def test_a_zero_has_the_digits_of_its_column(read):
    tally = read(QBER + FRACTIONS.replace("0.328", "0").replace("2,0.5", "2,0")).runs[0].tallies[2]
    assert (tally.z_errors, tally.x_errors, tally.ranges) == (0, 0, {})


@given(
    seen=st.integers(1000, 10**9),
    share=st.floats(0.002, 0.09),
    digits=st.integers(0, 6),
    form=st.sampled_from(["n_Z", "Z counts (kHz)", "Z gain"]),
)
@settings(max_examples=60)
def test_the_true_counts_are_within_their_ranges(read, seen, share, digits, form):
    wrong = round(share * seen)
    scale = {"n_Z": 1, "Z counts (kHz)": 60_000, "Z gain": 0.81 * 10**10}[form]
    cells = f"{(seen := max(seen, 10**digits)) / scale:.{digits}e},{wrong / seen:.{digits}e}"
    tally = one(read, f"{form},QBER Z", cells, "p_z = 0.9, signals = 1e10, duration = 1 min")
    for name, true in (("z_detections", seen), ("z_errors", wrong)):
        least, most = ends(tally, name)
        assert least <= true <= most and least <= getattr(tally, name) <= most
        assert most - least <= 3 * true / 10**digits + 1


def test_derived_columns_are_checked_against_the_counts(read):
    clean = content(read(CLEAN))
    for heading, cells in {
        "QBER Z": (0.55, 0.65, 32.8),
        "QBER": ("0.551%", "0.654%", "33%"),
        "x_qber": (0.005, 0.0075, 0.5),
        "Z gain": ("1.197e-3", "3.99e-4", "1.5e-6"),
        "total detections": (1373728, 130972, 249),
    }.items():
        assert content(read(beside(CLEAN, heading, *cells))) == clean
        with pytest.raises(InputError, match="row 5: .*correct or remove"):
            read(beside(CLEAN, heading, cells[0], cells[2], cells[1]))


def test_blocks_add_their_ranges_and_their_blanks(read):
    first = with_column(HEADER + ROWS.replace("1357041", "1.357e6"), "block", 1)
    second = with_column(HEADER + ROWS.replace("845", ""), "", 2).partition("\n")[2]
    run = complete(merged(read(TITLE + first + second).runs))
    assert run.tallies[0].ranges == {"z_detections": (2713541, 2714541)}
    assert (run.signals, run.tallies[1].z_errors, run.tallies[2].z_errors) == (4 * 10**9, None, 162)


def test_rounded_numbers_sent_rule_out_nothing_that_they_allow(read):
    text = BY_BASIS.replace("630001000", "6e8")
    for signals in (None, 1e9):
        run = complete(read(text, p_z=0.9, probabilities=[0.7, 0.2, 0.1], signals=signals).runs[0])
        assert run.signals == (signals or 969_999_000)


MDI = "basis,intensity_a,intensity_b,"


def test_the_gains_of_two_senders(read):
    text = MDI + "gain,qber\nZ,0.4,0.3,1.0e-4,0.03\nX,0.4,0,5.6e-5,\nX,0,0,-,-\n"
    (run,) = read(text).runs
    z, x = run.pairs
    assert z[:4] == ("z", 0.4, 0.3, 2) and z.gain == (0.95e-4, 1.05e-4) and not run.tallies
    assert z.error_gain == pytest.approx((0.95e-4 * 0.025, 1.05e-4 * 0.035)) and z.pulses is None
    assert x.error_gain is None
    wide = "# signal_a = 0.4, signal_b = 0.3\nμ_A,μ_B,Q_Z,E_Z,Q_X,E_X\nsignal,signal,1.0e-4,3%,,\n"
    assert read(wide).runs[0].pairs == (z._replace(row=3),)
    with pytest.raises(InputError, match="row 5: .* already given in row 2"):
        read(text + "Z,0.4,0.3,1.1e-4,0.03\n")


def test_the_counts_of_two_senders(read):
    (pair,) = read(MDI + "detections,errors,sent\nXX,0.1,0.1,400,100,1000000\n").runs[0].pairs
    assert pair[4:] == ((4e-4, 4e-4), (1e-4, 1e-4), 10**6)
    with pytest.raises(InputError, match="row 2: counts need a column sent"):
        read(MDI + "detections,errors\nX,0.1,0.1,400,100\n")


def test_measured_gains_read_as_they_stand(shared):
    pairs = read_counts(shared / "laboratories" / "mdi_gains.csv").runs[0].pairs
    assert len(pairs) == 9 and sum(pair.error_gain is None for pair in pairs) == 2
