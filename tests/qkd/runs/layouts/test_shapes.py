"""Tables as papers and spreadsheets shape them."""

import io
import re

import openpyxl
import pandas as pd
import pytest

from qdds.errors import InputError
from qdds.qkd.runs.layouts.reader import read_counts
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
    typed,
    with_column,
    workbook,
)

pytestmark = pytest.mark.filterwarnings("error")

TWO_ROWS = "intensity,probability,Z,,X,\n,,detections,errors,detections,errors\n"
LEVELS = ("signal", "decoy", "vacuum")
NAMED = "".join(f"{name},{row}\n" for name, row in zip(LEVELS, ROWS.split(), strict=True))
ONLY_NAMED = re.sub(r"(?m)^(\w+),[\d.]+", r"\1", NAMED)
VALUES = "# signal = 0.6, decoy = 0.2, vacuum = 2e-4\n"
TOTALS = "1486658,8406,18291,97\n"

SHAPES = {
    "two rows": TWO_ROWS + ROWS,
    "two rows, names below": ",,Z basis,,X basis,\nmu,p,n,m,n,m\n" + ROWS,
    "two rows, repeated": "mu,p,Z,Z,X,X\nmu,p,counts,errors,counts,errors\n" + ROWS,
    "bases below": "Source,,Detections,,Errors,\nintensity,probability,Z,X,Z,X\n"
    + re.sub(r"(?m),(\d+),(\d+),(\d+)$", r",\2,\1,\3", ROWS),
    "three rows": ",,Measured,,,\n" + TWO_ROWS + ROWS,
    "symbols under words": "Intensity,Probability,Z detections,Z errors,X detections,X errors\n"
    "mu,p,n_Z,m_Z,n_X,m_X\n" + ROWS,
    "a title on the header": "Run 7\n" + TWO_ROWS + ROWS,
    "units below": HEADER + "photons/pulse,-,counts,counts,counts,counts\n" + ROWS,
    "percent below": HEADER + ",%,,,,\n" + re.sub(r"(?m)^([\d.]+),0\.(\d)", r"\1,\g<2>0", ROWS),
    "transposed": transposed(HEADER + ROWS),
    "transposed, two columns": transposed(TWO_ROWS + ROWS),
    "transposed, names": transposed("Parameter," + HEADER + NAMED) + "Measured on 3 May\n",
    "transposed, no corner": transposed("," + HEADER + NAMED + "Total,,," + TOTALS),
    "transposed, settings": transposed(HEADER + ROWS) + "p_z,0.9\nsignals,2e9,,\n",
    "transposed, in groups": ",Signal,Decoy,Vacuum\nIntensity μ,0.6,0.2,0.0002\n"
    "Probability p_μ,70%,20%,10%\nZ basis\nDetections,1357041,129370,247\nErrors,7480,845,81\n"
    "X basis\nDetections,16687,1602,2\nErrors,84,12,1\n",
    "names beside": "pulse," + HEADER + NAMED,
    "names and titles": VALUES + HEADER + ONLY_NAMED,
    "Greek names": "# μ = 0.6; ν = 0.2; ω = 0.0002\nstate" + HEADER[9:] + ONLY_NAMED,
    "probabilities in titles": VALUES
    + "# p_signal = 70%, p_decoy = 0.2, P(vacuum) = 0.1\n"
    + HEADER.replace("probability,", "")
    + re.sub(r",0\.\d", "", ONLY_NAMED),
    "values in names": HEADER + re.sub(r"(?m)^(\w+),([\d.]+)", r"\1 (\2)", NAMED),
    "names after values": HEADER + re.sub(r"(?m)^(\w+),([\d.]+)", r"\2 (\1)", NAMED),
    "a total with no label": HEADER + ROWS + ",," + TOTALS,
    "a total first": HEADER + "Total,1," + TOTALS + ROWS,
    "footnotes": "pulse,"
    + HEADER
    + NAMED.replace(",81,", ",81*,")
    + ",,,"
    + TOTALS
    + "\nMeasured on May 3, 2026\n* Mostly dark counts, at 27 dB\nSource: Smith et al.\n",
    "Markdown": "".join(
        f"| {line.replace(',', ' | ')} |\n"
        for line in [HEADER[:-1], "--," * 5 + "--", *ROWS.split()]
    ),
}


@pytest.mark.parametrize("text", SHAPES.values(), ids=SHAPES)
def test_a_shape_reads_like_the_plain_table(read, tmp_path, text):
    clean = content(read(CLEAN))
    assert content(read(TITLE + text)) == clean
    if not text.startswith(("|", "#")):
        rows = [line.split(",") for line in (TITLE + text).splitlines()]
        assert content(read_counts(workbook(tmp_path / "a.xlsx", rows))) == clean


@pytest.mark.parametrize("name", ["intensity", "basis", "long"])
def test_any_layout_may_be_transposed(read, name):
    title, text = SINGLE * (name == "long"), TABLES[name]
    assert content(read(title + transposed(text))) == content(read(title + text))


def test_an_error_in_a_transposed_table_names_its_column(read):
    with pytest.raises(InputError, match="column 3: the z_errors must be a whole"):
        read(transposed(HEADER + ROWS.replace("845", "84.5")))


def test_merged_cells_and_the_percent_format(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["intensity", "probability", "Z", None, "X", None, "p_z (%)", "signals"])
    book.active.append([None, None, *["detections", "errors"] * 2])
    for row in typed(ROWS):
        book.active.append([*row, 0.9, 2e9])
    for cells in ("A1:A2", "B1:B2", "C1:D1", "E1:F1", "G3:G5"):
        book.active.merge_cells(cells)
    book.active["G3"].number_format = "0%"
    book.save(tmp_path / "a.xlsx")
    assert content(read_counts(tmp_path / "a.xlsx")) == content(read(CLEAN))
    with pytest.raises(InputError, match="p_z .* a fraction or a percentage"):
        read_counts(pd.read_excel(tmp_path / "a.xlsx", header=[0, 1]))


def test_frames_with_levels_or_on_their_side(read):
    clean, plain = content(read(HEADER + ROWS)), pd.read_csv(io.StringIO(HEADER + ROWS))
    levels = plain.set_index(["intensity", "probability"])
    levels.columns = pd.MultiIndex.from_product([["Z", "X"], ["detections", "errors"]])
    frames = [levels, levels.reset_index(), plain.T, plain.set_index("intensity").T]
    frames += [pd.read_csv(io.StringIO(TWO_ROWS + ROWS), header=top) for top in (0, [0, 1], None)]
    for frame in frames:
        assert content(read_counts(frame)) == clean


def test_a_matrix_under_the_names_of_the_parties(read):
    clean = content(read(SINGLE + MATRIX))
    assert content(read(SINGLE + ",Bob,,,,\n" + MATRIX)) == clean
    assert content(read(SINGLE + re.sub(r"(?m)^.(,[VDAn])", r"\1", LONG))) == clean
    clicks = re.sub(r"(?m),\w+$", "", MATRIX)
    turned = ",Alice,,,\n" + transposed(clicks).removeprefix("alice")
    stated = SINGLE + "# lossless = yes\n"
    assert content(read(stated + turned)) == content(read(stated + clicks))
    sent = transposed(clicks) + "sent," + ",".join(["1000000"] * 4)
    assert content(read(SINGLE + sent)) == clean


def test_names_take_their_values_from_an_option_or_a_plan(read):
    clean, values = content(read(CLEAN)), [0.2, 2e-4, 0.6]
    text = TITLE + HEADER + "".join(sorted(ONLY_NAMED.splitlines(keepends=True)))
    assert content(read(text, intensities=values)) == clean
    assert content(read(text, planned=Stated(intensities=values))) == clean
    assert content(read(CLEAN.replace("0.0002", "vacuum"), intensities=values)) == clean


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "# signal = 0.6, decoy = 0.2\n" + HEADER + ONLY_NAMED,
            "row 5: .*'vacuum'.*even if it is 0",
        ),
        ("# decoy = 0.1\npulse," + HEADER + NAMED, "row 4: the intensity is 0.2, but a title"),
        (HEADER + ROWS + ",,1486658,8406,18291,98\n", "row 5: the total 98 is not the sum"),
        (HEADER + ROWS.replace("0.0002", ""), "row 4: .*if it is no total, label the row"),
        (
            HEADER + ROWS.replace("247,81,2,1", "many,,,"),
            "row 4: the z_detections must be a number",
        ),
        (HEADER + ROWS.replace("845,", ""), "row 3: there is no cell for x_errors"),
        (HEADER.replace("intensity", "intensity (fJ)") + ROWS, "row 1: .* mean photon number"),
        (",,kcts,kcts,kcts,kcts\n" + HEADER + ROWS, "kcts"),
        (",,per pulse,,,\n" + HEADER + ROWS, "per pulse"),
        (",,Rates,,,\n" + HEADER + ROWS, "a count or a percentage"),
        (HEADER + ",,furlongs,,,\n" + ROWS, "row 2"),
        (HEADER + ROWS.replace("0.6", "0.60(1)"), "row 2: .* has an uncertainty"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_doubtful_shape_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_hash_may_begin_the_name_of_a_block(read):
    rows = [with_column(HEADER + ROWS, "", name).partition("\n")[2] for name in ("1", "#2", "3")]
    text = "block," + HEADER + "#warm, dry, 3 May\n".join(rows)
    assert [run.block for run in read(text).runs] == ["1", "#2", "3"]


@pytest.mark.parametrize("blank", ["", "-", "n/a", "—", "NaN"])
def test_a_blank_count_is_unknown(read, blank):
    text = HEADER + ROWS.replace(",845,", f",{blank},").replace(",2,1", f",{blank},{blank}")
    _, decoy, vacuum = read(text + "Total,," + TOTALS).runs[0].tallies
    assert (decoy.z_errors, decoy.x_errors) == (None, 12)
    assert vacuum.x_detections is vacuum.x_errors is None
    assert read(BY_BASIS.replace(",1790", f",{blank}")).runs[0].tallies[1].z_errors is None


def test_the_errors_in_z_may_be_left_out():
    frame = pd.read_csv(io.StringIO(HEADER + ROWS)).drop(columns="z_errors")
    assert [tally.z_errors for tally in read_counts(frame).runs[0].tallies] == [None] * 3


def test_an_empty_cell_with_a_style_is_no_formula(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path / "a.xlsx", typed(HEADER + ROWS)))
    cell = book["Sheet1"]["D3"]
    cell.value, cell.number_format = None, "0.00"
    book.save(tmp_path / "a.xlsx")
    assert read_counts(tmp_path / "a.xlsx").runs[0].tallies[1].z_errors is None


def test_a_total_may_hold_the_leak(read):
    text = beside(HEADER + ROWS + "Total,," + TOTALS, "leaked_bits", "", "", "", 87000)
    assert read(text).runs[0].leaked_bits == 87000


def test_a_measured_table_reads_as_it_stands(shared):
    (run,) = read_counts(shared / "laboratories" / "t12_50km.csv").runs
    assert (run.receiver, run.p_z, run.signals) == ("active", 0.9375, 12 * 10**11)
    assert [tally.x_errors for tally in run.tallies] == [812084, None, None]
