"""Key rates from raw operators: the hard cases, random problems, and a solver that misleads."""

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import unitary_group

import qdds
from benchmarks.qics_key_rate import qics_key_rate
from qdds import InfeasibleError, InputError, KeyRateProblem, SolverError, key_rate, protocols
from qdds.qkd.operators import search
from qdds.qkd.operators.faces import evident_face
from qdds.qkd.operators.forms import Setup
from qdds.qkd.operators.objective import output_blocks
from qdds.qkd.operators.reduction import Face
from qdds.qkd.stack import Stack
from tests.qkd.inexact import counted, within_ball

kron = np.kron
I2, I4 = np.eye(2), np.eye(4)
X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
QUBIT_KEY = [np.diag([1, 0]), np.diag([0, 1])]
KEY = [kron(projector, I2) for projector in QUBIT_KEY]
Z_ERROR, X_ERROR = (I4 - kron(Z, Z)) / 2, (I4 - kron(X, X)) / 2
BELL = np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2
POVM = [(I2 + sign * pauli) / 4 for pauli in (Z, X) for sign in (1, -1)]
seeds = st.integers(0, 2**32 - 1)


def h(p):
    return -(p * np.log(p) + (1 - p) * np.log1p(-p)) / np.log(2) if p else 0.0


def two_qubits(*constraints, **options):
    return KeyRateProblem([I4], KEY, constraints, **options)


def one_qubit(*constraints):
    return KeyRateProblem([I2], QUBIT_KEY, constraints)


def table(shift=0.0):
    state = 0.9 * BELL + 0.1 * I4 / 4
    rows = [[kron(a, b), np.trace(kron(a, b) @ state)] for a in POVM for b in POVM]
    rows[5][1] += shift
    return two_qubits(*rows)


CLICK = np.eye(2, 3)
C, ZZ, XX = (kron(pauli, CLICK.T @ pauli @ CLICK) for pauli in (I2, Z, X))


def lossy(*constraints):
    return KeyRateProblem([kron(I2, CLICK)], KEY, constraints)


def high_loss(eta, qber=0.05):
    marginal = [(kron(pauli, np.eye(3)), 0) for pauli in (Z, X)]
    return lossy(*marginal, (C, eta), ((C - ZZ) / 2, qber * eta), ((C - XX) / 2, qber * eta))


def objective(problem, state):
    def entropy(matrix):
        values = np.linalg.eigvalsh(matrix)
        return -sum(value * np.log2(value) for value in values if value > 0)

    output = sum(k @ state @ k.conj().T for k in problem.kraus)
    return entropy(sum(p @ output @ p for p in problem.key_projectors)) - entropy(output)


def rotated(problem, seed):
    _, outputs, inputs = problem.kraus.shape
    u, v = (unitary_group.rvs(side, random_state=seed) for side in (inputs, outputs))
    return KeyRateProblem(
        v @ problem.kraus @ u.conj().T,
        v @ problem.key_projectors @ v.conj().T,
        [(u @ operator @ u.conj().T, *ends) for operator, *ends in problem.constraints],
    )


def check(problem, truth, misfit=1e-11, **options):
    """The bounds enclose the truth tightly, the state fits, and the certificate proves it."""
    result = key_rate(problem, **options)
    assert result.lower <= truth <= result.upper + 1e-9 * truth
    assert result.upper - result.lower <= 1e-6 * truth
    values = np.einsum("kij,ji->k", problem.operators, result.state).real
    assert (problem.low - misfit <= values).all() and (values <= problem.high + misfit).all()
    assert abs(np.trace(result.state) - 1) <= misfit
    assert np.linalg.eigvalsh(result.state)[0] >= -1e-15
    assert objective(problem, result.state) <= result.upper + 1e-14
    assert qdds.verify(result.certificate)
    return result


HARD_CASES = {
    "no interior": (two_qubits((Z_ERROR, 0), (X_ERROR, 0.05)), 1 - h(0.05)),
    "one feasible state": (two_qubits((Z_ERROR, 0), (X_ERROR, 0)), 1),
    "nearly no interior": (two_qubits((Z_ERROR, 1e-9), (X_ERROR, 1e-9)), 1 - h(1e-9)),
    "intervals": (two_qubits((Z_ERROR, 0.05), (X_ERROR, 0.04, 0.06)), 1 - h(0.06)),
    "one-sided": (two_qubits((Z_ERROR, 0.05), (X_ERROR, -np.inf, 0.06)), 1 - h(0.06)),
    "face with no zero probability": (one_qubit((X, 0.6), (Y, 0.8)), 1),
    "face at the top of a spectrum": (two_qubits((kron(Z, Z), 1), (X_ERROR, 0.05)), 1 - h(0.05)),
    "face from an interval": (two_qubits((Z_ERROR, -1, 0), (X_ERROR, 0.05)), 1 - h(0.05)),
    "dependent rows": (table(), 1 - h(0.05)),
    "rounding in dependent rows": (table(1e-13), 1 - h(0.05)),
    "rows of any size": (two_qubits((1e9 * Z_ERROR, 0), (1e-9 * X_ERROR, 5e-11)), 1 - h(0.05)),
    "a zero row": (two_qubits((0 * I4, 0), (X_ERROR, 0.05)), 1 - h(0.05)),
    "total deviation": (
        two_qubits(total_deviation=([Z_ERROR, X_ERROR], [0.05, 0.05], 0.01)),
        1 - h(0.06),
    ),
}


@pytest.mark.parametrize("method", ["entropy", "qre"])
@pytest.mark.parametrize("name", HARD_CASES)
def test_hard_case(name, method):
    problem, truth = HARD_CASES[name]
    check(problem, truth, 1e-11 * max(1, abs(problem.operators).max(initial=0)), method=method)


@pytest.mark.parametrize("name", ["no interior", "nearly no interior", "dependent rows"])
@given(seed=seeds)
def test_hard_case_in_any_basis(name, seed):
    problem, truth = HARD_CASES[name]
    check(rotated(problem, seed), truth)


@pytest.mark.parametrize("qber", [0.05, 1e-7, 0])
@pytest.mark.parametrize("eta", [1, 0.3, 1e-2, 1e-4, 1e-6, 1e-8, 1e-10])
def test_high_loss(eta, qber):
    check(high_loss(eta, qber), eta * (1 - h(qber)))


@given(seeds)
def test_high_loss_in_any_basis(seed):
    check(rotated(high_loss(1e-6), seed), 1e-6 * (1 - h(0.05)))


@pytest.mark.parametrize("seed", range(6))
def test_a_face_at_high_loss_in_any_basis(seed):
    problem = rotated(high_loss(1e-7, 0), seed)
    assert evident_face(Setup.of(problem)).basis.shape == (6, 3)
    result = key_rate(problem)
    assert 1 - 1e-6 <= result.lower / 1e-7 <= 1


@pytest.mark.parametrize(
    "problem",
    [
        counted(1.7e17, 57.5, 0.00014, 0.0357, 0.66),
        protocols.decoy_bb84(52.3, (0.511, 0.0998, 0), 0, 9.3e-6, 0.99),
        protocols.bb84_lossy(45, 0, 1e-4),
        protocols.dmcv(100, 0, 0.05),
    ],
)
def test_thin_feasible_sets(problem):
    result = key_rate(problem)
    assert 0 <= result.upper - result.lower <= 1e-6 * (result.upper + result.leak)
    assert qdds.verify(result.certificate)


@pytest.mark.parametrize("split", [False, True])
def test_loss_given_by_what_is_lost(split):
    eta, vacuum = 1e-6, np.diag([0, 0, 1])
    parts = QUBIT_KEY if split else [I2]
    lost = [(kron(part, vacuum), (1 - eta) / len(parts)) for part in parts]
    check(lossy(*lost, (ZZ, 0.9 * eta), (XX, 0.9 * eta)), eta * (1 - h(0.05)))


@pytest.mark.parametrize("width", [1e-15, 1e-12, 1e-10, 1e-8, 1e-5])
def test_narrow_intervals_on_dependent_rows(width):
    rows = [(operator, value - width, value + width) for operator, value in table().constraints]
    result = key_rate(two_qubits(*rows))
    assert 1 - h(0.05 + 8 * width) - 1e-6 <= result.lower <= 1 - h(0.05)
    assert result.upper - result.lower <= 1e-6 * result.upper


def test_a_singular_marginal_is_a_face():
    signals = np.array([[1, 0], [0, 1], [0.5**0.5, 0.5**0.5], [0.5**0.5, -(0.5**0.5)]]) / 2
    pure = np.outer(signals.ravel(), signals.ravel())
    state = 0.9 * pure + 0.1 * kron(signals @ signals.T, I2 / 2)
    units = [
        np.outer(I4[i], I4[j]) + np.outer(I4[j], I4[i]) for i in range(4) for j in range(i + 1)
    ]
    operators = [kron(unit, I2) for unit in units] + [kron(np.diag(a), b) for a in I4 for b in POVM]
    rows = [(operator, np.trace(operator @ state)) for operator in operators]
    problem = KeyRateProblem([np.eye(4, 8)], KEY, rows)
    assert evident_face(Setup.of(problem)).basis.shape == (8, 4)
    check(problem, (1 - h(0.05)) / 2)


def test_no_key():
    result = key_rate(protocols.bb84(qber=0.12))
    assert result.rate == 0 and "no key" in repr(result)
    assert result.lower == pytest.approx(-0.05872173057, abs=1e-7)


@pytest.mark.parametrize(
    "problem",
    [
        two_qubits(),
        two_qubits((X_ERROR, 0.5)),
        KeyRateProblem([I4], [I4], [(X_ERROR, 0.1)]),
        KeyRateProblem([0 * I4], KEY, [(X_ERROR, 0.1)]),
        KeyRateProblem([1e-200 * I4], KEY, [(X_ERROR, 0.1)]),
        KeyRateProblem([[[1]]], [[[1]]], []),
        high_loss(0),
    ],
)
def test_no_entropy(problem):
    result = key_rate(problem)
    assert result.lower == 0 and 0 <= result.upper < 1e-9
    assert qdds.verify(result.certificate)


def test_weight_and_leak():
    result = key_rate(two_qubits((X_ERROR, 0.05), leak=0.1, weight=0.5))
    assert result.lower <= (1 - h(0.05)) / 2 - 0.1 <= result.upper < result.lower + 1e-7
    assert (result.rate, result.leak) == (result.lower, 0.1)


def test_the_tolerance_applies_to_a_rate_far_below_the_entropy():
    result = key_rate(protocols.dmcv(60, 0.05, 0.35, cutoff=4))
    assert abs(result.lower) < 0.01 * result.leak
    assert result.upper - result.lower <= 1e-6 * abs(result.lower)


@pytest.mark.parametrize(
    "problem, named",
    [
        (one_qubit((X, 0.6), (Y, 0.8001)), r"constraints\[0\], constraints\[1\]"),
        (one_qubit((X, 0.6), (Y, 0.8000001)), r"constraints\[0\], constraints\[1\]"),
        (one_qubit((Z, 0), (X, 1.5)), r"fits constraints\[1\] and tr"),
        (one_qubit((X, 0.8, 0.9), (Z, 0.8, 0.9)), r"constraints\[0\], constraints\[1\]"),
        (one_qubit((X, 0.5), (Z, 0), (X, 0.6, 0.7)), r"fits constraints\[0\] and constraints\[2\]"),
        (one_qubit((QUBIT_KEY[0], 0), (X, 0.1)), r"constraints\[0\].*constraints\[1\]"),
        (one_qubit((QUBIT_KEY[0], 0), (QUBIT_KEY[1], 0)), r"constraints\[0\], constraints\[1\]"),
        (table(1e-3), r"constraints\[5\].*dependent.*intervals"),
        (lossy((C, 1e-9), (ZZ, 1.1e-9)), r"constraints\[0\].*constraints\[1\]"),
        (two_qubits((Z_ERROR, 0.2), total_deviation=([Z_ERROR], [0.1], 0.05)), "total_deviation"),
    ],
)
def test_infeasible_data_is_named(problem, named):
    with pytest.raises(InfeasibleError, match=named):
        key_rate(problem)


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: protocols.bb84(0.05, f=0.9), "f"),
        (lambda: protocols.bb84(5), "qber"),
        (lambda: two_qubits((Z_ERROR, 5)), r"constraints\[0\] is a probability.*0\.05"),
        (lambda: two_qubits((Z_ERROR, -0.1)), r"constraints\[0\] is a probability"),
        (lambda: two_qubits((Z_ERROR, 0), (X_ERROR, np.nan)), r"constraints\[1\] has NaN"),
        (lambda: two_qubits((Z_ERROR, np.inf)), r"constraints\[0\] has NaN or infinity"),
        (lambda: two_qubits((Z_ERROR * np.nan, 0)), r"constraints\[0\] holds NaN"),
        (lambda: two_qubits((Z_ERROR, 0.2, 0.1)), r"constraints\[0\] has its low end"),
        (lambda: two_qubits((Z_ERROR, "0.1")), r"constraints\[0\] must have real"),
        (lambda: two_qubits((Z_ERROR, 0.1j)), r"constraints\[0\] must have real"),
        (lambda: two_qubits((Z_ERROR, 0), (X, 0)), r"constraints\[1\] is 2x2, but must be 4x4"),
        (lambda: two_qubits((np.triu(X_ERROR), 0)), r"constraints\[0\] is not Hermitian"),
        (lambda: two_qubits(Z_ERROR), r"constraints\[0\] must be \(operator, value\)"),
        (lambda: two_qubits((0.1, Z_ERROR)), "constraints"),
        (lambda: two_qubits(leak=-1), "leak"),
        (lambda: two_qubits(weight=np.nan), "weight"),
        (lambda: two_qubits(weight=30), "weight .* write 0.3"),
        (lambda: two_qubits(total_deviation=([Z_ERROR], [0, 0], 1)), "total_deviation"),
        (lambda: KeyRateProblem([I4], KEY, None), "constraints must be a list"),
        (lambda: KeyRateProblem([I4, I4], KEY, []), "kraus increases the trace"),
        (lambda: KeyRateProblem([1e200 * I4], KEY, []), "kraus increases the trace"),
        (lambda: KeyRateProblem([I4, I2], KEY, []), r"kraus\[1\] is 2x2"),
        (lambda: KeyRateProblem([], KEY, []), "kraus"),
        (lambda: KeyRateProblem([I4], KEY[:1], []), "key_projectors must sum to the identity"),
        (lambda: KeyRateProblem([I4], [I4 / 2] * 2, []), r"key_projectors\[0\] is not a projector"),
        (lambda: KeyRateProblem([I4], QUBIT_KEY, []), r"key_projectors\[0\] is 2x2"),
        (lambda: key_rate("bb84"), "problem must be a KeyRateProblem"),
        (lambda: key_rate(two_qubits(), tol=0), "tol"),
        (lambda: key_rate(two_qubits(), method="sdp"), "method"),
    ],
)
def test_nonsense_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_qutip_objects_and_lists():
    pauli = qutip.tensor(qutip.sigmax(), qutip.sigmax())
    problem = KeyRateProblem(qutip.qeye([2, 2]), [p.tolist() for p in KEY], [(pauli, 0.9 + 0j)])
    check(problem, 1 - h(0.05))


def test_a_result_prints_its_figures():
    result = key_rate(protocols.bb84(0.05))
    for text in (repr(result), result._repr_html_()):
        assert "0.427206" in text and "0.286396" in text and "upper" in text


@given(st.floats(0.001, 0.1))
def test_printed_bounds_are_rounded_outwards(qber):
    result = key_rate(protocols.bb84(qber))
    rate, lower, upper = (float(line.split()[1]) for line in repr(result).splitlines()[:3])
    assert result.rate - 1e-8 < rate <= lower <= result.lower < result.upper <= upper


@pytest.mark.parametrize(
    "constraints, is_real",
    [
        ([(X, 0.6), (Y, 0)], True),
        ([(X, 0.6), (Y, -0.1, 0.3)], True),
        ([(X + Y, 0.6), (X - Y, 0.6)], True),
        ([(X + Y, 0.6, 0.7), (X - Y, 0.6, 0.7)], True),
        ([(X + Y, 0.6, 0.7), (X + 2 * Y + Z, 0.6), (X + Z, 0.6), (Z, 0)], True),
        ([(X + Y, 0.6 * 2**0.5)], False),
        ([(X + Y, 0.6), (X - Y, -0.6)], False),
        ([(Y, 0.6, 0.7)], False),
    ],
)
def test_real_arithmetic_when_the_rows_are_closed_under_conjugation(constraints, is_real):
    problem = one_qubit(*constraints)
    assert Setup.of(problem).scaled.structure.is_complex != is_real
    check(problem, 1 - h(0.2))


def test_g_splits_into_its_orthogonal_blocks():
    kraus = np.zeros((4, 7, 2))
    kraus[0, [0, 1]] = kraus[1, [4, 3]] = kraus[2, [1, 6]] = I2 / 2
    projectors = [np.diag(np.arange(7) % 2 == value) for value in (0, 1)]
    blocks = output_blocks(kraus, Stack.of(np.array(projectors)))
    assert [block.kraus.shape for block in blocks] == [(2, 3, 2), (1, 2, 2)]
    assert [block.keys.tolist() for block in blocks] == [[0, 0, 1], [0, 1]]


def random_problem(seed, complete):
    """Return a problem and a state, of any rank, that fits it: the only one, if `complete`."""
    random = np.random.default_rng(seed)
    side, outputs, imaginary = *random.integers(2, 5, size=2), random.choice([0, 1j])

    def normal(*shape):
        return random.normal(size=shape) + imaginary * random.normal(size=shape)

    factor = normal(side, random.integers(1, side + 1))
    state = factor @ factor.conj().T / np.linalg.norm(factor) ** 2
    kraus = normal(random.integers(1, 3), outputs, side)
    kraus /= np.linalg.norm(kraus.reshape(-1, side), 2)
    operators = normal(side**2 + 1 if complete else side, side, side)
    operators += operators.conj().swapaxes(1, 2)
    values = np.einsum("kij,ji->k", operators, state).real
    widths = random.choice([0, 0 if complete else 0.01], size=len(values))
    projectors = [np.diag(np.arange(outputs) % 2 == value) for value in (0, 1)]
    rows = zip(operators, values - widths, values + widths, strict=True)
    return KeyRateProblem(kraus, projectors, rows), state


@given(seeds)
def test_full_tomography_gives_the_state_s_own_entropy(seed):
    problem, state = random_problem(seed, complete=True)
    check(problem, objective(problem, state))


@given(seeds)
def test_the_two_translations_agree(seed):
    problem, state = random_problem(seed, complete=False)
    first, second = key_rate(problem), key_rate(problem, method="qre")
    assert max(first.lower, second.lower) <= min(
        first.upper, second.upper, objective(problem, state)
    )
    assert abs(first.lower - second.lower) <= 1e-6 * first.upper + 1e-10


@given(st.floats(0, 0.45), st.floats(0, 0.45), st.floats(0, 10))
def test_lower_never_exceeds_the_closed_form(q_z, q_x, decades):
    eta = 10**-decades
    rows = [(C, eta), ((C - ZZ) / 2, q_z * eta), ((C - XX) / 2, q_x * eta)]
    check(lossy(*rows), eta * (1 - h(q_x)))


def test_agrees_with_qics():
    problem = within_ball(0.03, 0, 0.03, 0.1)
    assert key_rate(problem).lower == pytest.approx(qics_key_rate(problem).rate, abs=1e-6)


@given(seeds, st.sampled_from([1e-9, 1e-5, 1e-2, 1, 1e4]), st.sampled_from(list(HARD_CASES)))
def test_a_wrong_answer_from_the_solver_cannot_raise_the_bound(seed, error, name):
    random, solve = np.random.default_rng(seed), search.solve_reduced

    def mislead(*arguments):
        answer = solve(*arguments)
        noise = error * random.normal(size=answer.matrix.shape)
        multipliers = answer.multipliers * (1 + error * random.normal(size=len(answer.multipliers)))
        return answer._replace(matrix=answer.matrix + noise @ noise.T, multipliers=multipliers)

    problem, truth = HARD_CASES[name]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "solve_reduced", mislead)
        try:
            result = key_rate(problem)
        except SolverError:
            assert error >= 1e-2
            return
    assert result.lower <= truth <= result.upper + 1e-9
    assert qdds.verify(result.certificate)


def test_a_wrong_face_cannot_raise_the_bound(monkeypatch):
    # With ZZ = 1 the entropy would be 1 - h(0.05). Without it, Eve can use the other block too.
    problem = two_qubits((Z_ERROR, 0, 0.1), (X_ERROR @ (I4 - Z_ERROR), 0.05))
    truth = key_rate(problem).upper
    wrong = Face(I4[:, [0, 3]], np.array([0, 1.0, 0]))
    monkeypatch.setattr(search, "evident_face", lambda setup: wrong)
    assert truth - 1e-6 < key_rate(problem).lower <= truth < 1 - h(0.05) - 0.01


def test_a_failed_solve_gives_no_number(monkeypatch):
    solve = search.solve_reduced

    def fail(*arguments):
        answer = solve(*arguments)
        return answer._replace(status="ill_conditioned", matrix=np.nan * answer.matrix)

    monkeypatch.setattr(search, "solve_reduced", fail)
    with pytest.raises(SolverError, match="ill_conditioned"):
        key_rate(protocols.bb84(0.05))
