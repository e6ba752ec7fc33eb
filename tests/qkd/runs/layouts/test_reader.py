"""Tables in each layout, as people save them, and what is refused."""

import re
import struct
import zipfile
from functools import partial

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qdds
from qdds.qkd.runs.layouts.reader import read_counts
from qdds.qkd.runs.settings import complete, merged
from qdds.qkd.runs.values import Stated
from tests.qkd.runs.layouts.samples import (
    BY_BASIS,
    BY_INTENSITY,
    LONG,
    MATRIX,
    SINGLE,
    TABLES,
    content,
    sifted,
    typed,
    with_column,
    workbook,
)

each_layout = pytest.mark.parametrize("text", TABLES.values(), ids=TABLES)


def source_of(text):
    return "auto" if "intensity" in text else "single_photon"


def test_the_layouts_agree(read):
    expected = [(0.6, 3391234, 17215, 41866, 213), (0.2, 324567, 1790, 4007, 22)]
    assert (
        sifted(read(BY_INTENSITY)) == sifted(read(BY_BASIS)) == [*expected, (2e-4, 259, 52, 3, 1)]
    )
    assert content(read(SINGLE + MATRIX)) == content(read(SINGLE + LONG))
    assert sifted(read(SINGLE + LONG)) == [(None, 49988, 1009, 49913, 992)]
    run = complete(read(BY_BASIS, p_z=0.9, probabilities=[0.7, 0.2, 0.1]).runs[0])
    assert run.signals == 10**9


@each_layout
@settings(max_examples=25, deadline=None, derandomize=True)
@given(data=st.data())
@pytest.mark.filterwarnings("error")
def test_any_way_of_saving_reads_alike(read, text, data):
    header, *rows = typed(text)
    separator = data.draw(st.sampled_from(";\t,"))
    point, group = data.draw(st.sampled_from([(".", ""), (",", ""), (".", " "), (",", "\xa0")]))
    order = data.draw(st.permutations(range(len(header))))

    def spelt(value):
        if isinstance(value, str):
            return value
        cell = f"{value:_}".replace(".", point).replace("_", group)
        return f'"{cell}"' if separator in cell else cell

    lines = [
        separator.join(spelt(row[at]) for at in order)
        for row in [header, *data.draw(st.permutations(rows))]
    ]
    title = data.draw(st.sampled_from([[], ["Counts and errors of 3 May", ""], ['# a 5" fibre']]))
    saved = data.draw(st.sampled_from(["\n", "\r\n", "\r"])).join(title + lines)
    saved = data.draw(st.sampled_from([str, str.upper, str.lower]))(saved)
    encoding = data.draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    source = source_of(text)
    assert content(read(saved, encoding, source=source)) == content(read(text, source=source))


@each_layout
@pytest.mark.filterwarnings("error")
def test_workbooks_and_data_frames_read_like_text(read, tmp_path, text):
    stated = Stated(source=source_of(text))
    clean = content(read(text, source=stated.source))
    rows = [["Run 7"], [], *([None, *row] for row in typed(text))]
    assert content(read_counts(workbook(tmp_path / "a.xlsx", [["notes"]], rows), stated)) == clean
    frame = pd.read_csv(read.file)
    floats = frame.astype({name: float for name in frame.select_dtypes(int)})
    singles = frame.astype({name: "float32" for name in frame.select_dtypes(float)})
    for variant in (frame, floats, singles, frame[::-1], frame.set_index(frame.columns[0])):
        assert content(read_counts(variant, stated)) == clean


@pytest.mark.parametrize(
    "header",
    [
        "mu,p,n_Z,m_Z,n_X,m_X",
        "µ,p_µ,nZ,mZ,nX,mX",
        "$\\mu_k$,$p_k$,$n_{Z}$,$m_{Z}$,$n_{X}$,$m_{X}$",
        "Mean photon number,Prob.,Detections (Z),Errors (Z),Detections (X),Errors (X)",
        "mu (photons/pulse),p(mu),Z-basis counts,Z-basis errors,clicks in X,number of errors in X",
        "Intensität,Wahrscheinlichkeit,Detektionen Z,Fehler Z,Detektionen X,Fehler X",
        "强度,概率,Z基探测数,Z基错误数,X基探测数,X基错误数",
        "# intensity,probability,n_ZZ,m_ZZ,n_XX,m_XX",
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_usual_headings(read, header):
    text = BY_INTENSITY.replace(BY_INTENSITY.split()[0], header)
    assert content(read(text)) == content(read(BY_INTENSITY))


def test_capital_n_is_what_was_sent(read):
    text = "mu,N_Z,N_X,n_Z,m_Z,n_X,m_X\n0.5,900,100,80,1,2,0"
    tally = read(text).runs[0].tallies[0]
    assert (tally.sent, tally.z_sent, tally.z_detections, tally.x_detections) == (1000, 900, 80, 2)


@pytest.mark.parametrize(
    "heading",
    "mu_signal|muSignal|Signal intensity|µ|μ_s|<n>|n̄|nbar|photons per pulse|avg. photon no|MPN"
    "|Intensität|mittlere Photonenzahl|intensité|nombre moyen de photons|intensidad|intensità"
    "|интенсивность|平均光子数|強度|평균 세기|level (mu)||alpha|^2".replace(
        "|alpha|", "alpha"
    ).split("|"),
)
def test_a_laser_is_known_by_any_heading(read, heading):
    assert read(with_column(LONG, heading, 0.5)).runs[0].intensities == (0.5,)


def test_full_width_digits_are_digits(read):
    wide = BY_INTENSITY.replace("0.6", "０．６").replace("213", "２１３")
    assert content(read(wide)) == content(read(BY_INTENSITY))


def test_a_micro_sign_in_a_code_page(read):
    assert read(with_column(MATRIX, "µ", 0.5), "cp1252").runs[0].intensities == (0.5,)


@pytest.mark.parametrize(
    "text",
    [
        with_column(LONG, "styrka", 0.5),
        with_column(LONG, "", 0.5),
        with_column(MATRIX, "intensity label", "signal"),
        MATRIX,
    ],
)
@pytest.mark.filterwarnings("ignore:.*ignored columns")
def test_what_may_be_a_laser_is_not_taken_for_single_photons(read, text):
    with pytest.raises(qdds.InputError, match="intensity"):
        read(text)
    assert sifted(read(text, source="single_photon")) == sifted(read(SINGLE + LONG))


@pytest.mark.parametrize("title", ["# mu = 0.5", "Run of 3 May; intensity 0.5", "mu,0.5"])
def test_a_title_s_intensity_rules_out_single_photons(read, title):
    with pytest.raises(qdds.InputError, match="in a column headed intensity"):
        read(f"{title}\n{MATRIX}")
    with pytest.raises(qdds.InputError, match="row 1: .* but the run has single photons"):
        read(f"{title}\n{MATRIX}", source="single_photon")


def test_totals_are_checked(read):
    assert content(read(BY_BASIS + "sum,,1000000000,3761936,19293\n")) == content(read(BY_BASIS))
    read = partial(read, source="single_photon")
    frame = pd.DataFrame(typed(MATRIX)[1:], columns=typed(MATRIX)[0]).set_index("alice")
    frame["Total"] = frame.sum(axis=1)
    frame.loc["Total"] = frame.sum()
    clean = content(read(MATRIX))
    text = frame.to_csv()
    for variant in (text, frame.drop(columns="none").to_csv(), frame.T.to_csv(index_label="")):
        assert content(read(variant)) == clean
    assert content(read(text.replace("alice", "Alice \\ Bob"))) == clean
    with pytest.raises(qdds.InputError, match="row 6: the total"):
        read(text.replace("24513", "2451"))
    with pytest.raises(qdds.InputError, match="row 2: the counts add up"):
        read(text.replace("24513", "2451").rpartition("Total")[0])


def test_merged_cells_percentages_and_stated_settings(read):
    assert content(read(re.sub(r"[\d.]+,X", ",X", BY_BASIS))) == content(read(BY_BASIS))
    percent = BY_INTENSITY.replace("probability", "p (%)")
    percent = re.sub(r"(?m)^([\d.]+),0\.(\d)", r"\1,\g<2>0", percent)
    assert content(read(percent)) == content(read(BY_INTENSITY))
    run = read("# p_z = 0.9\nsignals,1e9\n" + BY_INTENSITY).runs[0]
    assert (run.p_z, run.signals) == (0.9, 10**9)


def test_counts_keep_every_digit(read):
    text = BY_BASIS.replace("630001000", "630000000000000001")
    assert read(text).runs[0].tallies[0].z_sent == 630000000000000001
    tally = read(BY_BASIS.replace("630001000", "6.30001E+11")).runs[0].tallies[0]
    assert (tally.z_sent, tally.ranges["z_sent"]) == (630001000000, (630000500000, 630001500000))


@pytest.mark.parametrize(
    "labels", [("2", "9", "10"), ("b2", "b9", "b10"), ("2026-01-31", "2026-02-01", "2026-10-01")]
)
def test_blocks_are_put_in_their_order_in_time(read, labels):
    header = with_column(BY_BASIS, "block", 0).split()[0]
    rows = [row for label in labels for row in with_column(BY_BASIS, "", label).split()[1:]]
    table = read("\n".join([header, *sorted(rows, key=lambda row: row[::-1])]))
    assert tuple(run.block for run in table.runs) == labels
    assert merged(table.runs).tallies[0].z_errors == 3 * 17215
    with pytest.raises(qdds.InputError, match="order in time"):
        read(read.file.read_text().replace(f"\n{labels[0]},", "\nfirst,"))


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (BY_INTENSITY, "4007,22", "4007,4008", "row 3: there are more x_errors"),
        (BY_INTENSITY, "17215", "17215.5", "row 2: the z_errors must be a whole number"),
        (BY_INTENSITY, "0.2,0.2", "0.6,0.2", "row 3: .* already given in row 2"),
        (BY_INTENSITY, "0.6,0.7", "0.6,70", "row 2: .* for 70%, write 0.7|row 2: .*write 0.7"),
        (BY_INTENSITY, "0.6,0.7", "0.6,0.6", "row 2: the probabilities must .* sum to 1"),
        (BY_INTENSITY, "0.6,0.7", "signal,0.7", "row 2: the intensity must be a number"),
        (BY_INTENSITY, "x_errors", "x_errors (%)", "row 2: the x_qber must be at most 1 or 100%"),
        (BY_INTENSITY, "z_detections", "z_detections [kHz]", "has a unit"),
        (BY_INTENSITY, "intensity", "intensity (dB)", "has a unit"),
        (BY_INTENSITY, "x_errors", "QBER X", "row 2: .* a count or a percentage"),
        (BY_INTENSITY, "x_errors", "mistakes", "row 1: the header has no column x_errors"),
        (BY_INTENSITY, "3391234", "1000000001", "row 2: there are more detections"),
        (BY_INTENSITY, "259,", "200000000,", "row 4: there are more detections"),
        (BY_BASIS, "259,52", "259,260", "row 6: there are more errors"),
        (BY_BASIS, ",9999000,3", ",2,3", "row 7: there are more detections .* than sent"),
        (BY_BASIS, "0.2,X", "0.2,Y", "row 5: unknown basis 'Y'"),
        (BY_BASIS, "0.2,X", "0.2,Z", "row 5: .* already given in row 4"),
        (BY_BASIS, "0.2,X", "# 0.2,X", "row 4: there is no row for basis X"),
        (BY_BASIS, "630001000", "630001001", "accounts for 1,000,000,001 signals"),
        (
            BY_BASIS,
            "630001000(.*\n.*,)70002000",
            r"620001000\g<1>80002000",
            "row 2: .* rules out p_z",
        ),
        (
            BY_BASIS,
            "630001000((.*\n)+.*,)90001000",
            r"620001000\g<1>100001000",
            "rules out its prob",
        ),
        (MATRIX, "V,512", "H,512", "row 3: .* already given in row 2"),
        (MATRIX, "(?s)A,124.*", "", "no row for alice A"),
        (
            LONG,
            "count\n(.*\n)H,V,497",
            r"count,note\n\1H,V,1,497",
            "row 3: 1,497 may be one number",
        ),
        (LONG, "alice,bob,count", "time,channel,value", "layout is unknown.*z_detections.*basis"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_input_is_named(read, text, old, new, message):
    probabilities = [0.7, 0.2, 0.1] if text is BY_BASIS else []
    with pytest.raises(qdds.InputError, match=message):
        options = dict(p_z=0.9, signals=1e9, probabilities=probabilities, source=source_of(text))
        complete(read(re.sub(old, new, text, count=1), **options).runs[0])


def test_settings_never_come_from_the_counts(read):
    with pytest.raises(qdds.InputError, match="p_z must be given"):
        complete(read(BY_BASIS, probabilities=[0.7, 0.2, 0.1]).runs[0])
    with pytest.raises(qdds.InputError, match="probabilities of the intensities must be given"):
        complete(read(BY_BASIS, p_z=0.9).runs[0])


def test_formulas_are_never_run(tmp_path):
    rows = typed(BY_INTENSITY)
    rows[2][3] = "=1000+790"
    with pytest.raises(qdds.InputError, match="row 3: the z_errors .* empty .*formula"):
        read_counts(workbook(tmp_path / "a.xlsx", rows))


def test_two_sheets_of_counts_need_a_choice(tmp_path):
    file = workbook(tmp_path / "a.xlsx", typed(BY_BASIS), typed(MATRIX))
    with pytest.raises(qdds.InputError, match="'Sheet1', 'Sheet2' all hold counts"):
        read_counts(file)
    assert read_counts(file, Stated(source="single_photon"), sheet="Sheet2").runs[0].detailed


def test_a_workbook_that_unpacks_past_the_limit_is_refused(tmp_path):
    file = workbook(tmp_path / "a.xlsx", typed(BY_BASIS))
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings2.xml", bytes(33 << 20))
    with pytest.raises(qdds.InputError, match="unpacks to 33 MB, past the limit of 32 MB"):
        read_counts(file)
    file.write_bytes(file.read_bytes().replace(struct.pack("<I", 33 << 20), struct.pack("<I", 9)))
    with pytest.raises(qdds.InputError, match="damaged"):
        read_counts(file)
