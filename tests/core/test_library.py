"""The quick files of the problem libraries. `python -m benchmarks.library` runs them all."""

import csv
import json
import math
from pathlib import Path

import pytest

import qdds
from benchmarks import library
from benchmarks.library_peers import run_clarabel, run_qdds

QUICK = [
    "examples",
    *("dds/*-10.mat", "dds/*-10-*", "dds/*-20.mat", "dds/*-20-*", "dds/*-6.mat", "dds/HPLin*"),
    *("dds/Vamos*", "dds/syn*", "dds/demb*", "dds/enpro48.mat", "dds/fiac81a.mat"),
    *("dds/isi101.mat", "dds/jha88.mat", "dds/gp_dave_1.mat", "dds/LogExpCR-n20-m400.mat"),
    *("sdplib/control*", "sdplib/truss[12].*", "sdplib/theta1.*", "sdplib/qap5.*", "sdplib/inf*"),
    *("qrep/cccq_*", "qrep/cc??_03.*", "qrep/ccea_ad_0[23].*", "qrep/gse_4.*", "qrep/nc_r1_025.*"),
    *(
        "qrep/qkd_ebBB84.*",
        "qrep/*_fr.cbf",
        "qrep/qkd_mub_95_0[234]_*",
        "qrep/qkd_overlap_95_0[24].*",
    ),
    *("qrep/qrd_0[24]_*", "qrep/qrd_sr_0[24]_*", "qrep/ree_02_02.*"),
]
EXPECTED = library.references(library.FOLDER)


@pytest.mark.parametrize("name", [name for name in EXPECTED if library.matches(name, QUICK)])
def test_a_quick_file_gives_the_expected_answer(shared, name):
    result = run_qdds(shared / "problems" / name, None)
    assert library.agrees(result.status, result.objective, EXPECTED[name]), result


PERSPECTIVES = library.references(library.FOLDER / "ncp")


@pytest.mark.parametrize("name", PERSPECTIVES)
def test_an_operator_perspective_program_gives_the_expected_answer(shared, name):
    result = run_qdds(shared / "problems" / "ncp" / name, None)
    assert library.agrees(result.status, result.objective, PERSPECTIVES[name]), result


def test_every_file_reads(shared):
    assert all(qdds.read(shared / "problems" / name).blocks for name in EXPECTED)


@pytest.mark.parametrize("name", ["examples/random_td.mat", "examples/random_re.mat"])
def test_the_translation_for_clarabel_keeps_the_answer(shared, name):
    result = run_clarabel(shared / "problems" / name, 60)
    assert library.agrees(result.status, result.objective, EXPECTED[name]), result


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_the_benchmark_tells_right_from_wrong(tmp_path: Path):
    expected = {}
    for name, objective in (("right.npz", 2), ("wrong.npz", 3)):
        qdds.write(qdds.Problem([1], [qdds.blocks.LP([[1]], [-2])]), tmp_path / name)
        expected[name] = dict(status="optimal", objective=objective, tolerance=1e-6, source="")
    (tmp_path / "expected.json").write_text(json.dumps(expected))
    assert library.main(["--folder", str(tmp_path), "--out", str(tmp_path / "rows.csv")]) == 1
    rows = csv.DictReader((tmp_path / "rows.csv").read_text().splitlines())
    assert [row["ok"] for row in rows] == ["True", "False"]


def test_a_folder_of_public_files_is_judged_by_the_shipped_values(tmp_path):
    (tmp_path / "dds").mkdir()
    (tmp_path / "dds" / "QuanEntr-10.mat").touch()
    [reference] = library.references(tmp_path).values()
    assert library.agrees("optimal", -10 / math.e, reference)
    assert not library.agrees("optimal", -3.679, reference)
