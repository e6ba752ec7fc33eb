"""Files for other solvers: their text, and their optimum in QICS and in Clarabel."""

import gzip

import cvxpy as cp
import numpy as np
import pytest
import qics
from hypothesis import given, settings
from hypothesis import strategies as st

import qdds
from qdds import blocks

SMALL = qdds.Problem(
    [1, 0.1, 0],
    [
        blocks.SDP([[1, 0, 0], [0, 0, 0], [0, 0, 0], [0, 1, 0]], [0, -2, -2, 0]),
        blocks.EQ([[1, -1, 0]], [3]),
    ],
)


def test_the_text_of_sdpa(tmp_path):
    qdds.write(SMALL, tmp_path / "p.dat-s")
    assert (tmp_path / "p.dat-s").read_text().splitlines() == [
        *("3", "2", "2 -2", "1.0 0.1 0.0"),
        *("0 1 1 2 2.0", "0 2 1 1 3.0", "0 2 2 2 -3.0"),
        *("1 1 1 1 1.0", "1 2 1 1 1.0", "1 2 2 2 -1.0"),
        *("2 1 2 2 1.0", "2 2 1 1 -1.0", "2 2 2 2 1.0"),
        "3 1 1 1 0.0",
    ]


def test_the_text_of_cbf(tmp_path):
    qdds.write(SMALL, tmp_path / "p.CBF.gz")
    sections = gzip.decompress((tmp_path / "p.CBF.gz").read_bytes()).decode().strip().split("\n\n")
    assert [section.replace("\n", "; ") for section in sections] == [
        *("VER; 3", "OBJSENSE; MIN", "VAR; 3 1; F 3", "PSDCON; 1; 2", "CON; 1 1; L= 1"),
        *("OBJACOORD; 2; 0 1.0; 1 0.1", "ACOORD; 2; 0 0 1.0; 0 1 -1.0", "BCOORD; 1; 0 -3.0"),
        *("HCOORD; 2; 0 0 0 0 1.0; 0 1 1 1 1.0", "DCOORD; 1; 0 1 0 -2.0"),
    ]


class Cbf:
    """A reader from the format's definition. QICS's own reads only its dialect."""

    def __init__(self, path):
        sections = (part.splitlines() for part in path.read_text().strip().split("\n\n"))
        lines = {keyword: [line.split() for line in rest] for keyword, *rest in sections}

        def filled(keyword, *shape):
            array = np.zeros(shape)
            for *place, value in lines.get(keyword, [[]])[1:]:
                array[tuple(map(int, place))] = float(value)
            return array

        n, m = int(lines["VAR"][0][0]), int(lines.get("CON", [[0]])[0][0])
        self.sign = {"MIN": 1, "MAX": -1}[lines["OBJSENSE"][0][0]]
        self.c, self.offset = filled("OBJACOORD", n), float(lines.get("OBJBCOORD", [[0]])[0][0])
        numbers, self.weights = [float(x) for (x,) in lines.get("POWCONES", [[]])[1:]], []
        while numbers:
            count = int(numbers[0])
            self.weights.append(np.array(numbers[1 : 1 + count]))
            del numbers[: 1 + count]
        A, b, self.cones = filled("ACOORD", m, n), filled("BCOORD", m), []
        for name, dim in lines.get("CON", [[]])[1:]:
            self.cones.append((name, A[: int(dim)], b[: int(dim)]))
            A, b = A[int(dim) :], b[int(dim) :]
        sides = [int(side) for (side,) in lines.get("PSDCON", [[]])[1:]]
        most = max(sides, default=0)
        H, D = filled("HCOORD", len(sides), n, most, most), filled("DCOORD", len(sides), most, most)
        H, D = (np.tril(x) + np.tril(x, -1).mT for x in (H, D))
        for k, side in enumerate(sides):
            self.cones.append(
                ("PSD", H[k, :, :side, :side].reshape(n, -1).T, D[k, :side, :side].ravel())
            )

    def in_clarabel(self):
        x, constraints = cp.Variable(len(self.c)), []
        for name, A, b in self.cones:
            z, side = A @ x + b, int(len(b) ** 0.5)
            match name.split(":"):
                case ["L="]:
                    constraints += [z == 0]
                case ["L+"]:
                    constraints += [z >= 0]
                case ["Q"]:
                    constraints += [cp.norm(z[1:]) <= z[0]]
                case ["QR"]:
                    constraints += [cp.quad_over_lin(z[2:], z[1]) <= 2 * z[0]]
                case ["EXP"]:
                    constraints += [cp.ExpCone(z[2], z[1], z[0])]
                case ["PSD"]:
                    constraints += [cp.reshape(z, (side, side), order="F") >> 0]
                case [reference, "POW"]:
                    alpha, t = self.weights[int(reference[1:])], cp.Variable()
                    assert alpha.min() > 0
                    constraints += [cp.PowConeND(z[: len(alpha)], t, alpha / alpha.sum())]
                    constraints += [cp.norm(z[len(alpha) :]) <= t]
                case _:
                    raise AssertionError(name)
        problem = cp.Problem(cp.Minimize(self.sign * self.c @ x), constraints)
        return self.sign * problem.solve(solver=cp.CLARABEL) + self.offset

    def in_qics(self):
        rows, cones = [], []
        for name, A, b in self.cones:
            z = np.column_stack([b, A])
            if name == "EXP":  # -z2 >= z1 ln(z1/z0)
                z, cone = z[::-1] * [[-1], [1], [1]], qics.cones.ClassRelEntr(1)
            elif name == "PSD":
                cone = qics.cones.PosSemidefinite(int(len(z) ** 0.5))
            elif name == "L+":
                cone = qics.cones.NonNegOrthant(len(z))
            elif name != "L=":
                if name == "QR":
                    z = np.vstack([(z[0] + z[1]) / 2**0.5, (z[0] - z[1]) / 2**0.5, z[2:]])
                cone = qics.cones.SecondOrder(len(z) - 1)
            else:
                zero = z
                continue
            rows.append(z)
            cones.append(cone)
        z, c = np.vstack(rows), self.sign * self.c[:, None]
        model = qics.Model(c, zero[:, 1:].copy(), -zero[:, :1], -z[:, 1:], z[:, :1].copy(), cones)
        return self.sign * qics_minimum(model) + self.offset


def qics_minimum(model):
    return qics.Solver(model, verbose=0).solve()["p_obj"]


def example(kind, random):
    """A block on four variables that holds x = 0."""

    def data(*centre):
        return random.normal(size=(len(centre), 4)), np.array(centre, float)

    def matrices(side, imaginary):
        F = random.normal(size=(side, side, 4)) + imaginary * random.normal(size=(side, side, 4))
        return (F + F.conj().swapaxes(0, 1)).reshape(-1, 4), np.eye(side).ravel()

    match kind:
        case "LP":
            return blocks.LP(*data(1, 1, 2))
        case "SDP":
            A, b = zip(matrices(3, 0), matrices(1, 0), matrices(2, 0), strict=True)
            return blocks.SDP(np.vstack(A), np.concatenate(b), [3, 1, 2])
        case "complex":
            return blocks.SDP(*matrices(3, 1j))
        case "packed":
            return blocks.SDP(*data(1, 0.1, 0.2, 1, 2, 0, 0.3, 2), [2, 2], packed="complex")
        case "packed real":
            return blocks.SDP(*data(1, 0.1, 1, 0, 0, 2), packed="real")
        case "MN":
            return blocks.MN(*data(*[0.1] * 6, 2, 0.5, 0, 2, 0, 1), [(2, 3), (1, 1)])
        case "SOCP":
            return blocks.SOCP(*data(2, 1, 0, 1, 1, 0.5), [2, 0, 1])
        case "SOCPR":
            return blocks.SOCPR(*data(2, 1, 0, 1, 3, 3), [2, 0])
        case "QC":
            R = random.normal(size=(2, 3))
            return blocks.QC(*data(-1, 0, 0, 0, -1, 0, 0, -2, 0), [3, 2, 1], [R.T @ R, None, [[0]]])
        case "QC identity":
            return blocks.QC(*data(-1, 0, 0.1))
        case "QC cone":
            A, b = data(0, 2, 0, 0)
            return blocks.QC(A * [[0], [1], [1], [1]], b, Q=[[-1, 0.2, 0], [0.2, 1, 0], [0, 0, 2]])
        case "RE":
            return blocks.RE(*data(-1, 1, 1, -1, 1, 2, 2, 1.5), [3, 5])
        case "GPC":
            sizes, weights = [(3, 2), (2, 1), (2, 0)], [[0.3, 0, 0.7], [1, 0], [0.5, 0.5]]
            return blocks.GPC(*data(1, 2, 1, 0, 0.2, 1, 1, 0, 2, 2), sizes, weights)
        case "TD":
            terms = [(1, 2), (2, 2), (3, 1), (4, 2), (5, 3), (6, 1)]
            weights = [1, 0, 0.5, 0, 2, 1, 0.3, 1, 0.7, 0.2, 0.4]
            powers = [0, 0, 0, 0, 0, 2.5, 1, 0.3, 1, 0, 0]
            return blocks.TD(*data(-2.5, *[1] * 11), terms, weights, powers)


def problem_with(kinds, seed, maximize=False):
    random = np.random.default_rng(seed)
    frame = [
        blocks.LP(np.vstack([np.eye(4), -np.eye(4)]), [9] * 8),
        blocks.EQ([[1, 2, 0, 1]], [0.01]),
    ]
    parts = [example(kind, random) for kind in kinds]
    return qdds.Problem(
        random.normal(size=4), parts + frame, offset=random.normal(), maximize=maximize
    )


def optimum(problem):
    solution = qdds.solve(problem)
    assert solution.status == "optimal"
    return pytest.approx(solution.objective, abs=2e-6, rel=2e-6)


MATRICES = ["LP", "SDP", "complex", "packed", "packed real", "MN"]
IN_QICS = [*MATRICES, "SOCP", "SOCPR", "QC", "QC identity", "QC cone", "RE"]


@pytest.mark.parametrize("suffix", [".dat-s", ".dat-c"])
@pytest.mark.parametrize("kind", MATRICES)
def test_qics_reads_our_sdpa(kind, suffix, tmp_path):
    problem, path = problem_with([kind], 0), tmp_path / f"p{suffix}"
    qdds.write(problem, path)
    assert ("j" in path.read_text()) == (suffix == ".dat-c" and kind in ("complex", "packed"))
    # QICS poses the dual of the file's problem, and negates it to minimise.
    assert -qics_minimum(qics.io.read_sdpa(str(path))) == optimum(problem)
    assert qdds.solve(qdds.read(path)).objective == optimum(problem)


@pytest.mark.parametrize("kind", IN_QICS)
def test_qics_solves_our_cbf(kind, tmp_path):
    problem = problem_with([kind], 1)
    qdds.write(problem, tmp_path / "p.cbf")
    assert Cbf(tmp_path / "p.cbf").in_qics() == optimum(problem)


@pytest.mark.parametrize("kind", [*IN_QICS, "GPC", "TD"])
@settings(max_examples=4, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from(["RE", "TD", "SDP"]), max_size=1), st.integers(0, 99), st.booleans()
)
def test_cbf_keeps_the_optimum(tmp_path_factory, kind, others, seed, maximize):
    problem, path = (
        problem_with([kind, *others], seed, maximize),
        tmp_path_factory.mktemp("cbf") / "p.cbf",
    )
    qdds.write(problem, path)
    assert Cbf(path).in_clarabel() == optimum(problem)
    assert qdds.solve(qdds.read(path)).objective == optimum(problem)


def test_sdpa_negates_a_maximum_and_says_so(tmp_path):
    problem = problem_with(["SDP"], 2, maximize=True)
    with pytest.warns(UserWarning, match="minus the problem's") as caught:
        qdds.write(problem, tmp_path / "p.dat-s.gz")
    assert caught[0].filename == __file__
    assert -qdds.solve(qdds.read(tmp_path / "p.dat-s.gz")).objective == optimum(problem)


@pytest.mark.parametrize("name", ["p.cbf", "p.dat-s"])
@pytest.mark.parametrize("parts", [[], [blocks.SDP(np.zeros((4, 2)), np.eye(2).ravel())]])
def test_nothing_but_a_constant(name, parts, tmp_path):
    qdds.write(qdds.Problem([0, 0], parts, offset=-1.5), tmp_path / name)
    assert qdds.solve(qdds.read(tmp_path / name)).objective == pytest.approx(-1.5)


@pytest.mark.parametrize(
    ("block", "name"),
    [
        (blocks.RenyiTrace(np.eye(3), [0, 0, 0]), "p.cbf"),
        (blocks.QE(np.eye(2, 3), [0, 0]), "p.dat-c"),
        (blocks.HB(np.eye(3), [0] * 3, *qdds.polynomials.elementary_symmetric(3, 2)), "p.cbf"),
        (blocks.SOCP(np.eye(3), [0, 0, 0]), "p.dat-s"),
    ],
)
def test_a_block_that_does_not_fit_is_named_and_the_old_file_stays(block, name, tmp_path):
    (tmp_path / name).write_text("old")
    with pytest.raises(
        qdds.InputError, match=rf"blocks\[1\] .*{type(block).__name__}.* cannot hold"
    ):
        qdds.write(qdds.Problem([1, 1, 1], [blocks.LP(np.eye(3), [0] * 3), block]), tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["p", "p.npz", "p.dat", "p.sdpa", "p.cbf.txt", ".cbf"])
def test_other_names_get_the_archive(name, tmp_path):
    qdds.write(SMALL, tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(b"PK")


@pytest.mark.parametrize("name", ["p.mat", "p.gz", "p.npz.gz"])
def test_suffixes_that_would_mislead_are_refused(name, tmp_path):
    with pytest.raises(qdds.InputError, match="use .npz"):
        qdds.write(SMALL, tmp_path / name)


FLOORS = blocks.LP([[1, 0], [0, 1], [-1, 0]], [-1, -2, np.inf])
DISCS = [[0, 0], [1, 0], [0, 0], [0, 1]]


@pytest.mark.parametrize(
    ("suffix", "block", "answer"),
    [
        (".dat-s", blocks.LP([[0, -1]], [np.inf]), 3),
        (".cbf", blocks.SOCP(DISCS, [np.inf, 0, 1, -5], [1, 1]), 5),
        (".cbf", blocks.SOCP(DISCS, [np.inf, 0, np.inf, -5], [1, 1]), 3),
        (".cbf", blocks.QC(DISCS, [-np.inf, 0, -1, -5], [1, 1]), 5),
        (".cbf", blocks.QC(DISCS, [-np.inf, 0, -1, -5], [1, 1], [[[2]], [[4]]]), 5.5),
        (".cbf", blocks.SOCP(np.zeros((0, 2)), [], sizes=[]), 3),
        (".npz", blocks.SOCP(DISCS, [np.inf, 0, 1, -5], [1, 1]), 5),
        (".npz", blocks.SDP(np.zeros((0, 2)), [], sizes=[]), 3),
    ],
)
def test_infinite_bounds_and_empty_blocks_keep_the_optimum(suffix, block, answer, tmp_path):
    path = tmp_path / f"p{suffix}"
    qdds.write(qdds.Problem([1, 1], [FLOORS, block]), path)
    assert qdds.solve(qdds.read(path)).objective == pytest.approx(answer, abs=1e-6)
    if suffix == ".npz":
        assert np.array_equal(qdds.read(path).blocks[0].b, FLOORS.b)
    else:
        assert "inf" not in path.read_text()


@pytest.mark.parametrize("suffix", [".dat-s", ".cbf", ".npz"])
def test_a_problem_with_no_variables_keeps_its_offset(suffix, tmp_path):
    for offset in (0, 2):
        problem = qdds.Problem([], [blocks.LP(np.zeros((1, 0)), [1])], offset=offset)
        qdds.write(problem, tmp_path / f"p{suffix}")
        found = qdds.solve(qdds.read(tmp_path / f"p{suffix}"))
        assert found.status == "optimal" and found.objective == pytest.approx(offset, abs=1e-7)
