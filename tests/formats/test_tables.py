"""The table reader with a vocabulary that has nothing to do with QKD, and its numerals."""

from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qdds.errors import InputError
from qdds.formats.tables.grid import check_totals, grid_of
from qdds.formats.tables.headers import Layout, Vocabulary, find_header
from qdds.formats.tables.numerals import Span, decimal_marks, numeral
from qdds.formats.tables.sheets import sheets_of
from qdds.formats.tables.statements import statements
from qdds.formats.text import decode

COLUMNS = {"farm": "farm", "month": "month", "apples (red)": "red", "apples (green)": "green"}
HARVEST = Vocabulary(
    layouts=(Layout("a harvest", (("month",), ("red",), ("green",)), ("farm",)),),
    advice="give the apples of each month",
    labels=("farm", "month"),
    settings=(),
    names=lambda headings, _: tuple(COLUMNS.get(heading, "") for heading in headings),
    renamed=lambda name, _: name,
    understands=COLUMNS.__contains__,
    is_setting="year".__eq__,
    is_total="all".__eq__,
)
LINES = ["farm,month,apples,", ",,red,green", "North,May,1,2", ",June,3,4", "all,,4,6"]


@pytest.mark.parametrize("turned", [False, True])
def test_the_shapes_know_no_subject(tmp_path, turned):
    rows = [line.split(",") for line in LINES]
    lines = map(",".join, zip(*rows, strict=True) if turned else rows)
    (tmp_path / "a.csv").write_text("\n".join(["year = 2026", *lines, "Picked by day"]))
    grid = grid_of(find_header(sheets_of(tmp_path / "a.csv"), HARVEST)[1], HARVEST)
    assert [list(row.cells.values()) for row in grid.rows] == [
        ["North", "May", "1", "2"],
        ["North", "June", "3", "4"],
    ]
    assert [line for _, line in grid.remarks] == ["year = 2026", "Picked by day"]
    check_totals(grid, HARVEST, ["red"], lambda row, name: Span.exactly(int(row.cells[name])))
    with pytest.raises(InputError, match="the total 4 is not the sum"):
        check_totals(grid, HARVEST, ["red"], lambda row, name: Span.exactly(1))


def test_several_statements_on_a_line():
    found = statements("# year,2026, mass: 1,5 kg; a = 1 b = 2.", "year".__eq__)
    assert [s[:2] for s in found] == [("year", "2026"), ("mass", "1,5 kg"), ("a", "1"), ("b", "2")]


@given(
    number=st.decimals(0, 10**9, places=2),
    marks=st.sampled_from([".,", ",.", ", ", ".'"]),
    power=st.sampled_from([("", 0), ("e-3", -3), (" × 10^4", 4), (" %", -2), (" kHz", 3)]),
)
@settings(max_examples=60)
def test_a_numeral_keeps_its_value_and_its_last_digit(number, marks, power):
    cell = f"{number:,}".translate(str.maketrans(".,", marks)) + power[0]
    read, scale = numeral(cell, "mass", decimal_marks([cell], [])), Fraction(10) ** power[1]
    assert (read.value, read.step) == (Fraction(number) * scale, scale / 100)


@pytest.mark.parametrize(
    "text",
    ["µ,p_µ,nZ,mZ,nX,mX\n0.5,1,300,3,20,10\n", "T (°C);n (×10³)\n1;3\xa0391\n", "{+1.0,+1.0}\n"],
)
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
def test_text_with_few_letters_is_decoded(text, encoding):
    assert decode(text.encode(encoding)) == text
