"""The identities that every barrier must satisfy. A new block adds a row to `BLOCKS`."""

from functools import cache

import numpy as np
import pytest
from scipy import sparse

from qdds import blocks, polynomials
from qdds.blocks.barrier import Barrier, Local
from qdds.blocks.cyclic_entropy import CyclicEntropy
from qdds.blocks.deviance import Deviance
from qdds.blocks.entropy_sum import EntropyOnBlocks
from qdds.blocks.epigraph import Epigraph
from qdds.blocks.matrix_epigraph import MatrixEpigraph
from qdds.blocks.qre import CrossEntropy, RelativeEntropy, ToDiagonal
from qdds.blocks.slices import Slice
from qdds.kernels.jit import kernel
from qdds.kernels.packing import pack, packed_size


def on_rows(family, rows, *arguments, **options):
    return lambda: family(np.eye(rows), np.zeros(rows), *arguments, **options)


def symmetric(count, side, seed):
    matrices = np.random.default_rng(seed).standard_normal((count, side, side))
    return matrices + matrices.mT


def pencil(constant, *slopes):
    return np.column_stack([matrix.ravel() for matrix in (constant, *slopes)])


def indefinite_qc():
    turn = np.linalg.qr(symmetric(1, 4, 0)[0])[0]
    A = np.eye(5)
    A[0] = 0
    return blocks.QC(A, np.zeros(5), Q=turn @ np.diag([-2, 0, 1, 3]) @ turn.T)


def binary_blocks(size):
    """Return families with their rows, the (place, rank) of constants to try, and arguments."""
    operator, trace = (
        (blocks.OperatorPerspective, 3 * size),
        (blocks.TracePerspective, 1 + 2 * size),
    )
    renyi = blocks.RenyiTrace, 1 + 2 * size
    return {
        "OperatorPerspective": (*operator, [(0, 2), (1, 3)], 0),
        "OperatorPerspective of a root": (*operator, [(1, 1)], 0.3),
        "OperatorPerspective of a square": (*operator, [], 2),
        "TracePerspective": (*trace, [(0, 3)], 0),
        "TracePerspective of an inverse": (*trace, [(0, 2)], -1),
        "RenyiTrace, Petz": (*renyi, [(0, 2)], 1.6, "petz"),
        "RenyiTrace, concave Petz": (*renyi, [], 0.2, "petz"),
        "RenyiTrace, sandwiched": (*renyi, [(0, 1)], 1.7),
        "RenyiTrace, concave sandwiched": (*renyi, [(1, 2)], 0.6),
    }


SUPPORTS = {
    "OperatorPerspective": [0],
    "OperatorPerspective of a root": [1],
    "TracePerspective of an inverse": [0],
    "RenyiTrace, Petz": [0],
    "RenyiTrace, concave sandwiched": [0, 1],
}


def seeing(whole, places, bases):
    """Return what presolve makes of a set, when its arguments at `places` lie on faces."""

    def make():
        (barrier,) = whole()._barriers
        for place in places:
            barrier = barrier.on_support(place, bases[place])
        return barrier

    return make


def holding(whole, place, matrix):
    """Return what presolve makes of a set, when its argument at `place` is a constant."""

    def make():
        (barrier,) = whole()._barriers
        constant, values = np.zeros(barrier.dim, bool), np.zeros(barrier.dim)
        rows = barrier.dim - (2 - place) * len(matrix) + np.arange(len(matrix))
        constant[rows], values[rows] = True, matrix
        return barrier.with_constants(constant, values).barrier

    return make


def matrix_blocks(field):
    """Return the rows of `BLOCKS` for matrices of side 3, real or complex."""
    is_complex, random = field == "complex", np.random.default_rng(4)
    size = packed_size(3, is_complex)
    kraus = random.standard_normal((2, 4, 3, 2)) @ [1, 1j if is_complex else 0] / 4
    halves = [kraus[:, :2], kraus[:, 2:]]
    constant = kraus[0].conj().T @ kraus[0]
    families = {
        "SDP": (blocks.SDP, size),
        "SDP batch": (blocks.SDP, 3 * size, [3, 3, 3]),
        "QE": (blocks.QE, 1 + size),
        "QRE": (blocks.QRE, 1 + 2 * size),
        "EntropyDifference": (blocks.EntropyDifference, 1 + size, halves, [kraus]),
        "EntropyDifference, singular": (
            blocks.EntropyDifference, 1 + size, [half[:1] for half in halves], [kraus[:1]]
        ),
        "Renyi near 1": (blocks.Renyi, 1 + size, [half[0] for half in halves], 1 + 1e-9),
        "Renyi": (blocks.Renyi, 1 + size, [half[0] for half in halves], 1.9),
        "Renyi, singular": (blocks.Renyi, 1 + size, [kraus[0], kraus[1, :1], kraus[1, :0]], 1.3),
        "Renyi, narrow": (blocks.Renyi, 1 + size, [kraus[0, :1], kraus[1, :1]], 1.1),
    }  # fmt: skip
    table = {f"{name} {field}": on_rows(*row, packed=field) for name, row in families.items()}
    keys = [kraus, kraus[:, :2] ** 2] if is_complex else [kraus.real]
    table[f"CyclicEntropy {field}"] = on_rows(CyclicEntropy, 1 + 2 * size, keys)
    for name, sides in {"unequal blocks": [1, 2], "a diagonal": [1, 1, 1]}.items():
        whole = table[f"EntropyDifference {field}"]
        table[f"Entropies of {name} {field}"] = lambda whole=whole, sides=sides: EntropyOnBlocks(
            *whole()._barriers, sides
        )
    for name, (family, rows, places, *options) in binary_blocks(size).items():
        whole = table[f"{name} {field}"] = on_rows(family, rows, 3, *options, packed=field)
        for place, rank in places:
            root = kraus[0, :rank] if is_complex else kraus[0, :rank].real
            table[f"{name} with constant {place} of rank {rank} {field}"] = holding(
                whole, place, pack(root.conj().T @ root, is_complex)
            )
    for name, places in SUPPORTS.items():
        basis = np.linalg.qr(kraus[:, :2].mT if is_complex else kraus[:, :2].mT.real)[0]
        table[f"{name} on supports {field}"] = seeing(table[f"{name} {field}"], places, basis)
    table[f"QRE to a diagonal {field}"] = lambda: ToDiagonal(3, is_complex)
    return {**table, f"QRE with a constant {field}": lambda: CrossEntropy(constant, is_complex)}


FORMS = np.random.default_rng(1).uniform(0.1, 1, (6, 4))
SIX_TYPES = [(kind, 1) for kind in range(1, 7)]
SIX_WEIGHTS = [2, 0.5, 1, 3, 1.5, 0.7]

BLOCKS = {
    "LP": on_rows(blocks.LP, 5),
    "SOCP": on_rows(blocks.SOCP, 18, [2, 0, 11, 1]),
    "SOCPR": on_rows(blocks.SOCPR, 16, [3, 9]),
    "QC": on_rows(blocks.QC, 14, [2, 10]),
    "QC singular": on_rows(blocks.QC, 7, [6], [FORMS @ FORMS.T]),
    "QC indefinite": indefinite_qc,
    "GPC": on_rows(
        blocks.GPC, 18, [(2, 1), (4, 6), (1, 2), (2, 0)],
        [[0.3, 0.7], [0.1, 0, 0.5, 0.4], [1], [0.5, 0.5]],
    ),
    "MN": on_rows(blocks.MN, 24, [(3, 5)]),
    "MN tall": on_rows(blocks.MN, 12, [(3, 1)]),
    "RE exponential": on_rows(blocks.RE, 9, [3, 3, 3]),
    "RE": on_rows(blocks.RE, 16, [5, 11]),
    "TD single terms": on_rows(
        blocks.TD, 12, [[term] for term in SIX_TYPES], SIX_WEIGHTS, [0, 0, 0, 3, 0.4, 0]
    ),
    "TD sum": on_rows(blocks.TD, 7, SIX_TYPES, SIX_WEIGHTS, [0, 0, 0, 1.5, 0.4, 0]),
    "TD extreme powers": on_rows(
        blocks.TD, 10, [(4, 4), (5, 2), (2, 3)], np.arange(1, 10), [1, 1.01, 2, 9, 0, 1, 0, 0, 0]
    ),
    "Deviance": on_rows(Deviance, 4, [0.01, 2, 300], [0.05, 0.5, 1]),
    "HB monomial": on_rows(blocks.HB, 8, *polynomials.vamos_like()),
    "HB straight line": on_rows(blocks.HB, 6, *polynomials.elementary_symmetric(6, 3)),
    "HB derivative": on_rows(
        blocks.HB, 4, *polynomials.derivative(polynomials.product_of_linear_forms(FORMS), 2)
    ),
    "HB with lines": on_rows(blocks.HB, 6, *polynomials.product_of_linear_forms(FORMS.T)),
    "HB determinant": on_rows(
        blocks.HB, 4, pencil(np.zeros((3, 3)), np.eye(3), *symmetric(3, 3, 2)),
        "determinant", [1, 0, 0, 0],
    ),
    "HB affine determinant": on_rows(
        blocks.HB, 3, pencil(np.eye(4), *symmetric(3, 4, 3)), "determinant", [0, 0, 0]
    ),
    **matrix_blocks("real"),
    **matrix_blocks("complex"),
}  # fmt: skip


@cache
def barrier_of(name):
    made = BLOCKS[name]()
    (barrier,) = [made] if isinstance(made, Barrier) else made._barriers
    return barrier


@pytest.fixture(params=BLOCKS)
def barrier(request):
    return barrier_of(request.param)


@pytest.fixture
def random():
    return np.random.default_rng(7)


def times(local, direction):
    return local.hessian(direction[None])[0]


def solved(local, direction):
    return local.inverse_hessian(direction[None])[0]


def unit_step(local, random):
    """Return a random direction of length 1 in the Hessian's norm."""
    root = np.linalg.cholesky(local.hessian_matrix())
    direction = np.linalg.solve(root.T, random.standard_normal(local.barrier.dim))
    return direction / np.sqrt(direction @ times(local, direction))


def off_centre(local, random, distance):
    """Return a dual point at `distance` from the gradient, in the inverse Hessian's norm."""
    return local.gradient + distance * times(local, unit_step(local, random))


@pytest.fixture
def local(barrier, random):
    """A point with no special structure. Steps shorter than 1 must stay inside the set."""
    local = barrier.at(barrier.interior())
    for _ in range(6):
        local = barrier.at(local.point + 0.9 * unit_step(local, random))
    return local


def assert_near(found, expected, tolerance=1e-9):
    assert np.linalg.norm(found - expected) <= tolerance * np.linalg.norm(expected)


def difference(local, direction, quantity, step=1e-3):
    """Differentiate `quantity` along `direction`, to fourth order."""
    points = [local.point + k * step * direction for k in (-2, -1, 1, 2)]
    values = [quantity(local.barrier.at(point)) for point in points]
    return np.array([1, -8, 8, -1]) @ values / (12 * step)


def towards_boundary(local, random, gap):
    """Return the barrier at a share `gap` of the way back from the boundary."""
    barrier, direction = local.barrier, unit_step(local, random)
    while barrier.at(local.point + 1e3 * direction) is not None:
        direction = unit_step(local, random)
    inside, outside = 0.0, 1e3
    for _ in range(60):
        middle = (inside + outside) / 2
        if barrier.at(local.point + middle * direction) is None:
            outside = middle
        else:
            inside = middle
    return barrier.at(local.point + inside * (1 - gap) * direction)


def maximiser(local, y):
    """Return the barrier where its gradient is y, by damped Newton steps; None if nowhere."""
    for _ in range(3000):
        step = solved(local, y - local.gradient)
        length = np.sqrt(abs(step @ (y - local.gradient)))
        if length < 1e-4:
            return local
        start, step = local.point, step / (1 + length)
        local = local.barrier.at(start + step)
        # Go on while the objective still rises at twice the distance.
        while local is not None and np.abs(local.point).max() < 1e7:
            step = 2 * step
            further = local.barrier.at(start + 2 * step)
            if further is None or step @ (y - further.gradient) <= 0:
                break
            local = local.barrier.at(start + step)
        else:
            return None
    return None


def test_hessian_is_the_gradients_derivative(local, random):
    direction = unit_step(local, random)
    assert_near(difference(local, direction, lambda at: at.gradient), times(local, direction), 1e-7)
    matrix = local.hessian_matrix()
    assert_near(matrix.T, matrix)
    assert_near(matrix @ direction, times(local, direction))
    assert np.linalg.eigvalsh(matrix)[0] > 0


def test_third_is_the_hessians_derivative(local, random):
    direction = unit_step(local, random)
    third = local.third(direction)
    # The third derivative of tr X ln Y comes from a quadrature of five to six digits.
    tolerance = 1e-5 if isinstance(local.barrier, RelativeEntropy | CrossEntropy) else 1e-7
    assert_near(difference(local, direction, lambda at: times(at, direction)), third, tolerance)
    assert abs(third @ direction) <= 2 + 1e-9
    if local.barrier.is_cone:
        assert_near(local.third(local.point), 2 * local.gradient, tolerance)


def test_inverse_hessian(local, random):
    directions = random.standard_normal((3, local.barrier.dim))
    assert_near(local.inverse_hessian(local.hessian(directions)), directions)
    stand_in = local.precondition(np.eye(local.barrier.dim))
    assert_near(stand_in.T, stand_in)
    assert np.linalg.eigvalsh(stand_in)[0] > 0
    if local.barrier.inverse == "exact":
        assert_near(local.precondition(local.hessian(directions)), directions)


def test_barrier_parameter(local):
    barrier = local.barrier
    assert local.gradient @ solved(local, local.gradient) <= barrier.parameter * (1 + 1e-9)
    if barrier.is_cone:
        assert -local.gradient @ local.point == pytest.approx(barrier.parameter, rel=1e-10)
        assert_near(times(local, local.point), -local.gradient)


def test_near_the_boundary(local, random):
    """The gradient blows up there, and closed forms stay right where the Hessian is singular."""
    near = towards_boundary(local, random, 1e-9)
    assert np.linalg.norm(near.gradient) > 1e6 * np.linalg.norm(local.gradient)
    if near.barrier.inverse == "exact":
        step = solved(near, near.gradient)
        assert 0.99 < step @ near.gradient < near.barrier.parameter * (1 + 1e-4)
        assert near.barrier.at(near.point - 0.5 * step) is not None
        assert near.proximity(1.01 * near.gradient) < 0.0101 * np.sqrt(near.barrier.parameter)


def test_not_a_number_is_outside(barrier):
    assert barrier.at(np.full(barrier.dim, np.nan)) is None


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_congruence(local, random, storage):
    shape = (5, local.barrier.dim)
    rows = random.standard_normal(shape) * (random.random(shape) < 0.4)
    rows[2] = 0
    assert_near(local.congruence(storage(rows)), rows @ local.hessian_matrix() @ rows.T)


def test_inverse_congruence(local, random):
    rows = random.standard_normal((4, local.barrier.dim))
    expected = rows @ np.linalg.solve(local.hessian_matrix(), rows.T)
    assert_near(local.inverse_congruence(rows, exact=True), expected)


def test_proximity_and_pairing(local, random):
    y = off_centre(local, random, 0.3)
    # A batch reports its worst member, which is no further off than the whole.
    assert 0.3 / np.sqrt(local.barrier.dim) <= local.proximity(y) <= 0.3 + 1e-9
    assert local.proximity(local.gradient) < 1e-9
    assert local.paired(-local.gradient) is None
    assert_near(local.paired(local.gradient).metric.hessian_matrix(), local.hessian_matrix(), 1e-7)
    metric = local.paired(y).metric
    directions = random.standard_normal((2, local.barrier.dim))
    assert_near(metric.inverse_hessian(metric.hessian(directions)), directions)
    if local.barrier.primal_dual and local.barrier.is_cone:
        assert_near(times(metric, local.point), -y)
        # An entropy's metric scales only its slack and its ln det, so it has no second secant.
        if not isinstance(local.barrier, Epigraph | MatrixEpigraph | Slice):
            assert_near(times(metric, maximiser(local, y).point), -local.gradient, 1e-3)


def test_correction_is_the_paths_curvature(local, random):
    """On the path, a primal-dual correction must agree with the barrier's third derivative."""
    ds, dtau = unit_step(local, random), 0.3
    dy = times(local, ds) - (1 + 2 * dtau) * local.gradient
    found = local.paired(local.gradient).metric.correction(ds, dy, dtau)
    expected = Local.correction(local, ds, dy, dtau)
    assert_near(found[0], expected[0], 1e-7)
    assert found[1] == pytest.approx(expected[1], abs=1e-7)


@kernel
def compiled_results(compiled, s, y, directions):
    found = compiled.paired(s, y)
    if found is None:
        return None
    pair, share = found
    metric, gradient, anchor, degree = pair.linearised()
    term, work = metric.correction(directions[0], directions[1], 0.3)
    core, factor = metric.entries()
    return share, degree, gradient, anchor, metric.hessian(directions), term, work, core, factor


@pytest.mark.parametrize("name", [name for name in BLOCKS if barrier_of(name).compiles])
def test_a_compiled_set_agrees_with_its_barrier(name, random):
    barrier = barrier_of(name)
    local = barrier.at(barrier.interior())
    local = barrier.at(local.point + 0.9 * unit_step(local, random))
    directions = random.standard_normal((2, barrier.dim))
    assert (
        compiled_results(barrier.compiled(), np.nan * local.point, local.gradient, directions)
        is None
    )
    for distance in (0.3, 0.8, 2, 5, 50):
        y = off_centre(local, random, distance)
        found, pair = (
            compiled_results(barrier.compiled(), local.point, y, directions),
            local.paired(y),
        )
        assert (found is None) == (pair is None)
        if pair is not None:
            metric = pair.metric
            expected = (
                pair.share,
                pair.degree,
                metric.gradient,
                pair.anchor,
                metric.hessian(directions),
            )
            expected += metric.correction(*directions, 0.3)
            expected += metric.entries()
            for one, other in zip(found, expected, strict=True):
                assert_near(one, other)


def test_support(local, random):
    """It is finite exactly where the gradient can be, and the central path rises to it."""
    barrier = local.barrier
    if barrier.support(local.gradient) is None:
        return
    for distance in (0.5, 2, 2, 3, 3, 5, 8):
        y = off_centre(local, random, distance)
        support, best = barrier.support(y), maximiser(local, y)
        if best is None:
            # The search ran off. An exponential can be that large and still finite.
            assert support == np.inf or (support > 1e6 and not barrier.is_cone)
        else:
            for weight in 4.0 ** np.arange(1, 9):
                best = maximiser(best, weight * y)
            assert 0 <= support - y @ best.point <= 1.01 * barrier.parameter / weight


def test_scaling_groups_keep_the_set(local, random):
    groups = local.barrier.scaling_groups()
    if groups is None:
        assert not local.barrier.is_cone
    else:
        factors = np.exp(3 * random.standard_normal(groups.max() + 1))[groups]
        assert_near(factors * local.barrier.at(factors * local.point).gradient, local.gradient)


def test_sparse_hessian(local, random):
    metric, dim = local.paired(off_centre(local, random, 0.3)).metric, local.barrier.dim
    *places, signs = local.barrier.pattern()
    core, factor = np.zeros((dim, dim)), np.zeros((dim, len(signs)))
    for matrix, own, values in zip((core, factor), places, metric.entries(), strict=True):
        np.add.at(matrix, own, values)
    assert_near(core + (factor * signs) @ factor.T, metric.hessian_matrix())
    falling = factor[:, signs < 0]
    assert np.linalg.eigvalsh(core - falling @ falling.T)[0] > -1e-9
