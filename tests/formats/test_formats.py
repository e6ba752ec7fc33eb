"""Small files of each format, with answers known in closed form, and bad files."""

import gzip
import io
import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import savemat

import qdds
from qdds import blocks

LN2, ROOT2 = np.log(2), np.sqrt(2)

# Minimise x + y with [[x, 1], [1, y]] >= 0 and x >= 2.
SDPA = """" A comment
* and another
2 = mDIM
2 = nBLOCK
(2, -1) = bLOCKsTRUCT
{+1.0,
 1.0D+00}
0 1 1 2 -1.0
0 2 1 1 2.0
1 1 1 1 1.0
1 2 1 1 1.0
2 1 2 2 1.0
"""


def cbf(variables, rows, c, A, b, head="", sense="MIN"):
    """Write dense data as CBF. `variables` and `rows` are lists of cones."""

    def cones(keyword, names):
        return [keyword, f"{sum(int(name.split()[1]) for name in names)} {len(names)}", *names]

    def coordinates(keyword, array):
        array = np.array(array, float)
        lines = [" ".join(map(str, [*at, array[tuple(at)]])) for at in np.argwhere(array)]
        return [keyword, str(len(lines)), *lines]

    lines = ["VER", "4", "", "OBJSENSE", sense, head, *cones("VAR", variables), *cones("CON", rows)]
    lines += coordinates("OBJACOORD", c) + coordinates("ACOORD", A) + coordinates("BCOORD", b)
    return "\n".join(lines) + "\n"


def one_free_entry(cone, point, sign=1, **options):
    """Optimise the entry of `point` that is None. `sign` is that of b in the dialect."""
    column = [[float(entry is None)] for entry in point]
    shift = [sign * (entry or 0) for entry in point]
    return cbf(["F 1"], [f"{cone} {len(point)}"], [1], column, shift, **options)


LP_CBF = cbf(["L+ 2"], ["L- 1", "L= 1"], [1, 2], [[-1, -1], [1, -1]], [3, -1])
POWER = "POWCONES\n1 2\n2\n1.0\n3.0\nPOW*CONES\n1 2\n2\n1.0\n3.0"
KEY_MAP = "QKDCONES\n1 4\n2 1 2 2 1\n0 0 0 1 0\n0 1 1 0 1\n2 2 2 2 0\n0 0 0 1\n1 1 1 1"
MATRIX_SECTIONS = """VER\n1\nOBJSENSE\nMIN\nPSDVAR\n1\n2\nVAR\n1 1\nF 1
PSDCON\n1\n2\nCON\n1 1\nL= 1
OBJFCOORD\n3\n0 0 0 2\n0 1 0 1\n0 1 1 2\nOBJACOORD\n1\n0 1\nOBJBCOORD\n10
FCOORD\n2\n0 0 0 0 1\n0 0 1 1 1\nBCOORD\n1\n0 -1
HCOORD\n2\n0 0 0 0 1\n0 0 1 1 1\nDCOORD\n1\n0 1 0 3\n"""


@pytest.fixture
def read(tmp_path):
    def read_contents(contents, name="problem", **options):
        (tmp_path / name).write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return qdds.read(tmp_path / name, **options)

    return read_contents


def optimum(problem):
    solution = qdds.solve(problem)
    assert solution.status == "optimal"
    return pytest.approx(solution.objective, abs=1e-6)


def matlab(**variables):
    stream = io.BytesIO()
    savemat(stream, variables, do_compression=True)
    return stream.getvalue()


def cell(*rows):
    array = np.empty((len(rows), len(rows[0])), object)
    for index in np.ndindex(array.shape):
        array[index] = rows[index[0]][index[1]]
    return array


def assert_same(one, other):
    if isinstance(one, qdds.Problem | blocks.block.Block):
        assert type(one) is type(other)
        for name in ("c", "offset", "maximize", "blocks", "A", "b", "arguments"):
            assert_same(getattr(one, name, None), getattr(other, name, None))
    elif isinstance(one, dict):
        assert_same(sorted(one.items()), sorted(other.items()))
    elif isinstance(one, list | tuple):
        for pair in zip(one, other, strict=True):
            assert_same(*pair)
    elif sparse.issparse(one):
        np.testing.assert_array_equal(one.toarray(), other.toarray())
    else:
        np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize(
    ("text", "answer"),
    [
        (SDPA, 2.5),
        (SDPA + "0 1 2 1 -1.0\n", 2.5),
        (SDPA.replace("2 -1.0", "2 (0.6+0.8j)"), 2.5),
        # The largest eigenvalue of i times an antisymmetric matrix.
        ("1\n1\n3\n1\n0 1 1 2 1j\n0 1 2 3 1j\n0 1 3 1 1j\n1 1 1 1 1\n1 1 2 2 1\n1 1 3 3 1", 3**0.5),
        (LP_CBF, 4),
        (LP_CBF + "CHANGE\nOBJACOORD\n1\n0 5\n", 4),
        (MATRIX_SECTIONS, 10 + 1 + 3),
        (one_free_entry("Q", [None, 3, 4]), 5),
        (one_free_entry("QR", [None, 2, 3, 4]), 25 / 4),
        (one_free_entry("EXP", [None, 2, 3]), 2 * np.exp(1.5)),
        (one_free_entry("EXP*", [None, 3, -2]), 2 * np.exp(-2.5)),
        (one_free_entry("@0:POW", [16, 1, None], head=POWER, sense="MAX"), 2),
        (one_free_entry("@0:POW*", [4, 0.75, None], head=POWER, sense="MAX"), 2),
        (one_free_entry("CE", [None, 2, 1, 4], -1), 3 * LN2),
        (one_free_entry("CRE", [None, 1, 4, 2, 1], -1), 7 * LN2),
        (one_free_entry("SVECQE", [None, 2, 1, 0, 4], -1), 3 * LN2),
        (one_free_entry("HVECQE", [0, None, 2, 0, 0, 2], -1), 2),
        (one_free_entry("HVECPSD", [None, 3 * ROOT2, 4 * ROOT2, 5], -1), 5),
        (one_free_entry("SVECQRE", [None, 1, 0, 4, 2, 0, 1], -1), 7 * LN2),
        (
            one_free_entry("@0:HVECQKD", [None, 0.5, 0.25 * ROOT2, 0, 0.5], -1, head=KEY_MAP),
            LN2 + 0.25 * np.log(0.25) + 0.75 * np.log(0.75),
        ),
        (
            one_free_entry(
                "@0:SVECQCE",
                [None, 1, 0, 2, 0, 0, 1, 0, 0, 0, 2],
                -1,
                head="QCECONES\n1 2\n2\n2 2\n0",
            ),
            -6 * LN2,
        ),
    ],
    ids=lambda value: "" if isinstance(value, str) else f"{value:.3f}",
)
def test_text_files_give_their_closed_forms(read, text, answer):
    assert optimum(read(text)) == answer


def test_an_entropy_cone_with_a_fixed_scale_needs_no_second_matrix(read):
    text = cbf(["SVECQE 5"], ["L= 1"], np.eye(5)[0], [[0, 3, 0, 0, 0]], [6])
    problem = read(text)
    assert [type(block) for block in problem.blocks] == [blocks.QE, blocks.EQ]
    assert optimum(problem) == -4 / np.e


def test_the_dialects_differ_in_sign_and_in_the_order_of_a_triangle(read):
    lower = one_free_entry("SVECPSD", [None, 0, 2 * ROOT2, 7, 0, 1])
    upper = one_free_entry("SVECPSD", [None, 0, 7, 2 * ROOT2, 0, 1], -1)
    assert_same(read(lower, dialect="standard"), read(upper, dialect="qics"))
    with pytest.warns(UserWarning, match="dialect"):
        assert optimum(read(upper)) == 4


def test_integers_are_refused_or_relaxed(read):
    text = LP_CBF.replace("CON", "INT\n1\n0\nCON")
    with pytest.raises(qdds.InputError, match="relax_integers"):
        read(text)
    assert_same(read(text, relax_integers=True), read(LP_CBF))


@pytest.mark.parametrize("text", [SDPA, LP_CBF], ids=["sdpa", "cbf"])
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: ("# Tunçel\n" + text.replace("\n", " \t\n\n# note\n")).encode("cp1252"),
        lambda text: gzip.compress(text.replace(" ", "\t").rstrip().encode()),
    ],
)
def test_the_way_a_file_was_saved_changes_nothing(read, text, saved):
    assert_same(read(saved(text)), read(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("a,b\n1,2\n", "the format is not"),
        (SDPA[:-6], "line 12: .*truncated"),
        (SDPA[:-12], "line 11: .*truncated"),
        (SDPA.replace("2 = mDIM", "2000000000"), "line 3: .*limit"),
        (SDPA.replace("(2,", "(1e6,"), "line 5: .*limit"),
        (SDPA.replace("(2,", "(2, 3,"), "line 5: expected 2 block sizes"),
        (SDPA + "1 3 1 1 1\n", "line 13: block 3 is outside 1 to 2"),
        (SDPA + "1 1 1 3 1\n", "line 13: column 3"),
        (SDPA + "1 1 1.5 1 1\n", "line 13: .*whole"),
        (SDPA + "1 1 1 2 nan\n", "line 13: .*finite"),
        (SDPA + "1 1 1 2 0,5\n", "line 13"),
        (SDPA + "1 1 1 1 1\n", "line 13: .*already given"),
        (SDPA + "0 1 2 1 5\n", "line 13: .*transpose"),
        (LP_CBF[:-8], "line 26: .*truncated"),
        (LP_CBF[: LP_CBF.index("\nACOORD")], "truncated"),
        (LP_CBF.replace("VER\n4", "VER\n9"), "line 2: .*version"),
        (LP_CBF.replace("2 1\nL+ 2", "9999999999 1\nL+ 9999999999"), "line 8: .*limit"),
        (LP_CBF.replace("L+ 2", "L+ 3"), "line 9: .*3 variables, but 2"),
        (LP_CBF.replace("L+ 2", "EXP 2"), "line 9: .*cannot have 2"),
        (LP_CBF.replace("L+ 2", "SVECXYZ 2"), "line 9: .*not supported"),
        (LP_CBF.replace("L+ 2", "@1:POW 2"), "line 9: .*POWCONES"),
        (LP_CBF.replace("1 1 -1.0", "1 2 -1.0"), "line 23: variable 2"),
        (LP_CBF + "PSDVAR\n1\n100000\n", "limit"),
        (LP_CBF + "QCECONES\n1 2\n2\n1000 1000\n0\n", "limit"),
        (LP_CBF + "QKDCONES\n1 1\n0 1000 1000 1000 0\n", "limit"),
        (gzip.compress(LP_CBF.encode())[:-20], "gzip data is truncated"),
        (b"MATLAB 7.3 MAT-file".ljust(600), re.escape("save('problem.mat', '-v7')")),
        (matlab(A=np.eye(2), b=[1, 1], c=[1, 1], K={"l": 2})[:-20], "truncated"),
        (matlab(A=np.eye(2), b=[1, 1], c=[1, 1], K={"l": 3}), "K describes 3"),
        (matlab(A=np.eye(2), b=[1, 1], c=[1, 1], K={"s": 1e6}), "limit"),
        (matlab(At=1j * np.eye(2), b=[1, 1], c=[1, 1], K={"l": 2}), "complex"),
        (matlab(A=cell([sparse.csc_array((10**9, 1))]), cons=cell(["LP", 1])), "limit"),
        (matlab(x=1), "no variable"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_bad_files_are_refused_with_their_cause(read, text, message):
    with pytest.raises(qdds.InputError, match=f"problem: .*{message}"):
        read(text)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(qdds.InputError, match="absent.cbf: No such file"):
        qdds.read(tmp_path / "absent.cbf")


@given(st.integers(0, 10**6))
def test_a_changed_word_reads_or_raises_an_input_error(tmp_path_factory, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "changed"
    key_rate = one_free_entry("@0:HVECQKD", [None, 1, 0, 0, 1], head=KEY_MAP)
    for text in 3 * [SDPA, LP_CBF, MATRIX_SECTIONS, key_rate]:
        words = re.split(r"(\s+)", text)
        words[rng.integers(len(words))] = rng.choice(["", "0", "-1", "7", "1e99", "x", "1j", "\n"])
        path.write_text("".join(words))
        try:
            assert len(qdds.read(path).c) > 0
        except qdds.InputError as error:
            assert str(error).startswith(str(path))


@given(st.integers(0, 10**6))
def test_a_changed_byte_of_a_matlab_file_reads_or_raises_an_input_error(tmp_path_factory, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "changed.mat"
    A, cons = cell([sparse.eye_array(2).tocsc()]), cell(["LP", 2])
    dds = dict(c=[1, 1], A=A, b=cell([[0, 0]]), cons=cons)
    for variables in 10 * [dds, dict(A=np.eye(2), b=[1, 1], c=[1, 1], K={"l": 2})]:
        savemat(path, variables)
        contents = bytearray(path.read_bytes())
        contents[rng.integers(120, len(contents))] = rng.choice([0, 1, 8, 14, 99, 255])
        path.write_bytes(contents)
        try:
            assert len(qdds.read(path).c) > 0
        except qdds.InputError as error:
            assert str(error).startswith(str(path))


@pytest.mark.parametrize("transposed", [False, True])
def test_sedumi_cones_and_unsymmetric_rows(read, transposed):
    # f = -2, l >= 0, q0 >= |(3, 4)|, 2 r0 * 2 >= 36, and tr X with X[0, 1] = 1.
    fixed = {0: -2, 3: 3, 4: 4, 6: 2, 7: 6, 10: 1}
    A = sparse.csc_array(np.eye(12)[list(fixed)])
    c = np.isin(np.arange(12), [0, 1, 2, 5, 8, 11]).astype(np.uint8)
    K = {"f": 1, "l": 1, "q": [3], "r": [3], "s": [2]}
    matrix = {"At": A.T} if transposed else {"A": A}
    contents = matlab(**matrix, b=list(fixed.values()), c=c, K=K)
    assert optimum(read(gzip.compress(contents))) == -2 + 0 + 5 + 9 + 2


def test_dds_cells_with_small_integers_and_padding(read):
    none = np.zeros((0, 0))
    A = cell([np.eye(2, dtype=np.uint8)], [sparse.csc_array([[1.0, -1.0]])], [none])
    b = cell([np.array([[-1], [-2]], np.int16)], [np.array([[3]], np.uint8)], [none])
    cons = cell(["LP", 2, none], ["EQ", 1, none], [none, none, none])
    assert optimum(read(matlab(c=np.ones((1, 2), np.uint8), A=A, b=b, cons=cons))) == 7


def test_dds_cells_with_a_page_for_each_quadratic(read):
    cons = np.empty((1, 3, 2), object)
    cons.fill(np.zeros((0, 0)))
    cons[0, 0, 0], cons[0, 1, 0], cons[0, 2, 0], cons[0, 2, 1] = "QC", [1, 1], [[4]], [[9]]
    A, b = cell([np.eye(4)[:, [1, 3]]]), cell([[-1, 0, -1, 0]])
    assert optimum(read(matlab(c=[1, 1], A=A, b=b, cons=cons))) == -1 / 2 - 1 / 3


def every_block(rng):
    def rows(count):
        return rng.normal(size=(count, 3)), rng.normal(size=count)

    def hermitian_rows(scalars, matrices):
        parts = rng.normal(size=(matrices, 2, 2, 4)) + 1j * rng.normal(size=(matrices, 2, 2, 4))
        parts = (parts + parts.conj().transpose(0, 2, 1, 3)).reshape(-1, 4)
        data = np.vstack([rng.normal(size=(scalars, 4)), parts])
        return data[:, :3], data[:, 3]

    terms = np.array([[2, 0, 1], [0, 2, -1]])
    return [
        blocks.LP(sparse.csr_array(rows(2)[0]), [1, 2]),
        blocks.EQ(*rows(1)),
        blocks.SOCP(*rows(5), [1, 2]),
        blocks.SOCPR(*rows(3)),
        blocks.QC(*rows(5), [2, 1], [np.diag([1, 2]), None]),
        blocks.GPC(*rows(3), [(2, 1)], [[0.3, 0.7]]),
        blocks.MN(*rows(3), [(1, 2)]),
        blocks.TD(*rows(3), [[(1, 1), (4, 1)]], [[1, 2]], [[0, 2.5]]),
        blocks.RE(*rows(3)),
        blocks.HB(*rows(2), [sparse.csr_array(terms)], ["monomial"], [[1, 0]]),
        blocks.SDP(*hermitian_rows(0, 1)),
        blocks.SDP(*rows(4), [2], packed="complex"),
        blocks.QE(*hermitian_rows(1, 1)),
        blocks.QRE(*hermitian_rows(1, 2)),
        blocks.OperatorPerspective(*hermitian_rows(0, 3), power=0.25),
        blocks.TracePerspective(*hermitian_rows(1, 2)),
        blocks.RenyiTrace(*hermitian_rows(1, 2), alpha=1.5, kind="petz"),
        blocks.EntropyDifference(*hermitian_rows(1, 1), [[[[1, 0]]], [[[0, 1j]]]], [[np.eye(2)]]),
    ]


def test_every_block_reads_back_exactly(tmp_path):
    rng = np.random.default_rng(0)
    problem = qdds.Problem(rng.normal(size=3), every_block(rng), offset=np.pi, maximize=True)
    qdds.write(problem, tmp_path / "saved.npz")
    again = qdds.read(tmp_path / "saved.npz")
    assert_same(again, problem)
    for one, other in zip(problem.blocks, again.blocks, strict=True):
        assert_same([one._matrix, one._shift], [other._matrix, other._shift])


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path):
    class Foreign(blocks.LP):
        pass

    path = tmp_path / "saved.npz"
    path.write_text("old")
    with pytest.raises(qdds.InputError, match="Foreign"):
        qdds.write(qdds.Problem([1], [Foreign([[1]], [0])]), path)
    with pytest.raises(qdds.InputError, match=r"\.npz"):
        qdds.write(qdds.Problem([1], []), tmp_path / "saved.mat")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_archives_are_checked_and_never_unpickled(read, tmp_path):
    def changed(**arrays):
        stream = io.BytesIO()
        np.savez(stream, **{**np.load(tmp_path / "saved.npz"), **arrays})
        return stream.getvalue()

    qdds.write(qdds.Problem([1], [blocks.LP([[1]], [0])]), tmp_path / "saved.npz")
    newer = json.dumps({"format": "qdds-problem", "version": 2})
    for contents, message in [
        (changed(array0=np.array([{}], object)), "Python objects"),
        (changed(manifest=np.array(newer)), "version 2"),
        (changed(manifest=np.array("[]")), "damaged"),
        (changed()[:-30], "truncated"),
    ]:
        with pytest.raises(qdds.InputError, match=message):
            read(contents)
