"""A scan saved as a workbook."""

import os

import openpyxl
import pandas as pd
import pytest

import qdds

OVER = {"a": range(6)}


@pytest.fixture
def out(tmp_path):
    return tmp_path / "rates.xlsx"


def test_every_digit_and_all_text_is_kept(out):
    texts = ["=SUM(A1)", "007", "TRUE", "'q", "µ\x01", "_x0041_", "#N/A", " a"]
    over = {"name": [*texts, True, None, (1, 2), -float("inf")], "x": [0.1 + 0.2, 1e-300, 0, 2.0]}
    frame = qdds.scan(lambda name, x: x * x / x, over, out=out)
    rows = list(openpyxl.load_workbook(out).active.iter_rows(min_row=2))
    assert [row[0].value for row in rows[:16:4]] == texts[:4]
    assert {row[0].data_type for row in rows[:32]} == {"s"}
    assert [row[1].value for row in rows[:4]] == over["x"]
    before = out.read_bytes()
    assert qdds.scan(lambda name, x: x * x / x, over, out=out).equals(frame)
    assert out.read_bytes() == before and os.listdir(out.parent) == [out.name]


def test_ctrl_c_leaves_a_workbook_that_resumes(out):
    calls = []

    def function(a):
        calls.append(a)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return a / 7

    with pytest.raises(KeyboardInterrupt):
        qdds.scan(function, OVER, out=out)
    assert pd.read_excel(out).a.tolist() == [0, 1, 2]
    qdds.scan(function, OVER, out=out)
    assert pd.read_excel(out).value.tolist() == [a / 7 for a in range(6)]
    assert calls == [0, 1, 2, 3, *(0, 1, 2), 3, 4, 5]  # The saved rows are checked.


@pytest.mark.parametrize("name", ["rates.xlsx.partial.csv", "rates.xlsx"])
def test_the_journal_of_a_killed_scan_and_csv_under_this_name_are_taken_up(out, name):
    calls = []

    def function(a):
        calls.append(a)
        return a

    plain = out.with_name("plain.csv")
    qdds.scan(function, OVER, out=plain)
    plain.rename(out.with_name(name)).write_bytes(out.with_name(name).read_bytes()[:-9])
    qdds.scan(function, OVER, out=out)
    assert pd.read_excel(out).value.tolist() == list(range(6)) and calls[6:] == [0, 2, 4, 5]
    assert os.listdir(out.parent) == [out.name]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda book: book.active.cell(3, 3, 9), "line 3 was changed"),
        (lambda book: book.active.cell(3, 9, "note"), "line 3 is not a row"),
        (lambda book: book.active.cell(1, 1, "other"), "other data"),
        (lambda book: book.create_sheet("notes"), "other sheets"),
    ],
)
def test_an_edited_workbook_is_refused_and_untouched(out, edit, message):
    qdds.scan(lambda a: a + 0.5, OVER, out=out)
    edit(book := openpyxl.load_workbook(out))
    book.save(out)
    before = out.read_bytes()
    with pytest.raises(qdds.InputError, match=message):
        qdds.scan(lambda a: a + 0.5, OVER, out=out)
    assert out.read_bytes() == before and os.listdir(out.parent) == [out.name]


def test_the_ending_of_another_format_is_refused(tmp_path):
    with pytest.raises(qdds.InputError, match="not as .parquet"):
        qdds.scan(lambda a: a, OVER, out=tmp_path / "rates.parquet")
    assert not os.listdir(tmp_path)
