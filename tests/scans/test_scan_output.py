"""The CSV file of a scan: saving, resuming, and refusing what is not its own."""

import csv
import errno
import os
import subprocess
import sys

import pandas as pd
import pytest

import qdds

OVER = {"a": range(4), "b": [0.1, 0.7]}
OPTIMIZE = {"p": (0, 5)}
CALLS = []


def hill(a, b, p=1.0):
    CALLS.append((a, b))
    if a == 0:
        raise ValueError('=1+1, "quoted";\nsecond line é')
    return 1 / 3 - (p - a - b) ** 2


def number(cell):
    return float(cell or "nan")


def same(left, right):
    pd.testing.assert_frame_equal(left, right, check_exact=True)


@pytest.fixture
def out(tmp_path):
    CALLS.clear()
    return tmp_path / "rates.csv"


def test_the_file_is_plain_csv_with_every_digit(out):
    frame = qdds.scan(hill, OVER, out=out)
    saved = pd.read_csv(out, converters=dict.fromkeys(["value", "lower", "upper"], number)).fillna(
        {"error": ""}
    )
    same(saved.drop(columns="stamp"), frame)
    assert saved.stamp.str.startswith("qdds2-").all()


def test_a_file_cut_at_any_byte_resumes_to_the_same_bytes(out):
    over = {"a": range(3), "b": [0.1]}
    frame = qdds.scan(hill, over, out=out)
    whole = out.read_bytes()
    for size in range(whole.index(b"\n"), len(whole) + 1):
        out.write_bytes(whole[:size])
        CALLS.clear()
        resumed = qdds.scan(hill, over, out=out)
        assert out.read_bytes() == whole and resumed.equals(frame)
        assert sorted(CALLS) == [(a, 0.1) for a in range(3)]  # Checked or computed, once.


@pytest.mark.parametrize("content", [b"", b"a,b,ra"])
def test_a_file_cut_in_its_header_starts_again(out, content):
    out.write_bytes(content)
    same(qdds.scan(hill, OVER, out=out), qdds.scan(hill, OVER))


def test_an_optimised_scan_resumes_from_rows_in_any_order(out):
    frame = qdds.scan(hill, OVER, optimize=OPTIMIZE, out=out)
    whole = out.read_bytes()
    header, *rows = whole.splitlines(keepends=True)
    out.write_bytes(b"".join([header, rows[7], rows[2], rows[1], rows[2], b"\0\0\0"]))
    CALLS.clear()
    same(qdds.scan(hill, OVER, optimize=OPTIMIZE, out=out), frame)
    assert out.read_bytes() == whole
    assert CALLS.count((1, 0.1)) == CALLS.count((3, 0.7)) == 1  # Checked, with no search.
    assert os.listdir(out.parent) == [out.name]


def test_ctrl_c_keeps_the_finished_rows(out):
    count = 0

    def interrupted(a):
        nonlocal count
        count += 1
        if count == 4:
            raise KeyboardInterrupt
        return a

    with pytest.raises(KeyboardInterrupt):
        qdds.scan(interrupted, {"a": range(6)}, out=out)
    assert len(pd.read_csv(out)) == 3
    assert qdds.scan(interrupted, {"a": range(6)}, out=out).value.tolist() == list(range(6))
    assert count == 4 + 3 + 3  # The three saved rows are the sample.


def test_windows_line_ends_a_byte_order_mark_and_empty_rows_change_nothing(out):
    frame = qdds.scan(hill, OVER, out=out)
    out.write_bytes(b"\xef\xbb\xbf" + out.read_bytes().replace(b"\n", b"\r\n,,,\r\n"))
    CALLS.clear()
    same(qdds.scan(hill, OVER, out=out), frame)
    assert len(CALLS) == 4  # Only the sample: three results and a failure.


@pytest.mark.parametrize(
    "change",
    [
        {"function": lambda a, b: a},
        {"over": {"a": range(5), "b": [0.1, 0.7]}},
        {"over": {"b": [0.1, 0.7], "a": range(4)}},
        {"fixed": {"p": 2}},
        {"optimize": OPTIMIZE},
        {"tol": 1e-6},
    ],
)
def test_a_different_scan_is_refused_and_the_file_untouched(out, change):
    qdds.scan(hill, OVER, out=out)
    out.write_bytes(before := out.read_bytes()[:-9])
    with pytest.raises(qdds.InputError, match="different scan"):
        qdds.scan(**{"function": hill, "over": OVER, **change}, out=out)
    assert out.read_bytes() == before


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text.replace(b"0.32333333333333", b"0.32333334"), "line 4 was changed"),
        (lambda text: text.replace(b"qdds2-", b"qdds3-"), "version 3"),
        (lambda text: text.replace(b"\n1,0.7", b"\nnote\n1,0.7"), "line 5 is not a row"),
        (lambda text: b"my notes", "other data"),
        (lambda text: text.decode().encode("utf-16"), "saved again"),
    ],
)
def test_an_edited_or_foreign_file_is_refused_and_untouched(out, edit, message):
    qdds.scan(hill, OVER, out=out)
    out.write_bytes(before := edit(out.read_bytes()))
    with pytest.raises(qdds.InputError, match=message):
        qdds.scan(hill, OVER, out=out)
    assert out.read_bytes() == before


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(qdds.InputError, match="not a regular file"):
        qdds.scan(hill, OVER, out=tmp_path)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX locks")
def test_two_scans_never_write_one_file(out):
    frame = qdds.scan(lambda a: len(qdds.scan(hill, OVER, out=out)), {"a": [1]}, out=out)
    assert "another scan is writing" in frame.error[0]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX resource limits")
def test_a_disk_that_fills_leaves_whole_rows_and_resumes(out):
    code = (
        "import resource, sys, qdds; scan = qdds.scan\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]),) * 2)\n"
        "scan(lambda a: a / 7, {'a': range(50)}, out=sys.argv[1])"
    )
    command = [sys.executable, "-B", "-c", code, out]
    full = subprocess.run([*command, "1000"], capture_output=True, text=True)
    assert f"[Errno {errno.EFBIG}] cannot write {out}" in full.stderr
    kept = out.read_bytes()
    assert kept.endswith(b"\n") and 5 < kept.count(b"\n") < 50
    subprocess.run([*command, "100000"], check=True)
    assert out.read_bytes().startswith(kept) and pd.read_csv(out).a.tolist() == list(range(50))


def test_text_stays_text_in_a_spreadsheet(out):
    texts = ["=SUM(A1)", "+1", "-2", "@x", "\t=1", "007", "1/2", "TRUE", "'q"]
    over = {"name": [*texts, "a;=1", "two\nlines", "µ"], "x": [-1.5]}
    frame = qdds.scan(lambda name, x: x, over, out=out)
    with out.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows] == [*(f"'{t}" for t in texts), "a;=1", "two lines", "µ"]
    assert {row["x"] for row in rows} == {"-1.5"}
    same(qdds.scan(lambda name, x: x, over, out=out), frame)
