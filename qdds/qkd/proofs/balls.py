"""Ball arithmetic for the proofs: reading a file's numbers, and proving signs."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from threading import RLock
from typing import Any, NamedTuple

from flint import acb, acb_mat, arb, arb_mat, ctx

from qdds.qkd.proofs.files import Malformed

MAX_SIDE = 2048
_FREE_STEPS, _STEPS_A_BYTE = 1 << 18, 64
"""What one part of a proof may cost. A step is about one operation on a ball, from Python."""

_turn = RLock()
_steps: ContextVar[float] = ContextVar("steps", default=math.inf)


class Proved(NamedTuple):
    """Lower bounds in bits a signal, and what to tell a reader about them."""

    entropy: float
    rate: float
    statement: str
    length: int | None = None
    """The bits of a key, if the proof is of one."""


class Unproved(Exception):
    """A proof fails. If it is `undecided`, more precision could help."""

    def __init__(self, reason: str, undecided: bool = False) -> None:
        super().__init__(reason)
        self.undecided = undecided


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Work at this precision. flint has one for the whole process, so threads take turns."""
    with _turn, ctx.workprec(bits):
        yield


@contextmanager
def paid_for_by(size: int) -> Iterator[None]:
    """Limit `require_affordable` to what a certificate of `size` bytes may ask."""
    token = _steps.set(_FREE_STEPS + _STEPS_A_BYTE * size)
    try:
        yield
    finally:
        _steps.reset(token)


def require_affordable(steps: int) -> None:
    """Refuse work that a few numbers ask for. An honest proof's witnesses grow with its work."""
    if steps > _steps.get():
        raise Malformed("it asks for far more work than a proof of its size can need")


def require_positive(matrix: Any, name: str) -> None:
    """Prove a Hermitian matrix positive definite, by Cholesky's elimination on two halves.

    [[A, B], [B*, C]] is positive definite exactly when A and C - B* inv(A) B are.
    """
    side = matrix.nrows()
    if side == 1:
        pivot = matrix[0, 0].real
        if not pivot > 0:
            raise Unproved(f"{name} is not shown to be positive definite", not pivot <= 0)
        return
    top, rest = range(side // 2), range(side // 2, side)
    A, B, C = part(matrix, top, top), part(matrix, top, rest), part(matrix, rest, rest)
    require_positive(A, name)
    require_positive(C - adjoint(B) * A.solve(B, nonstop=True, algorithm="precond"), name)


def require_pinching_bound(L: Any, M: Any, keys: Sequence[Any]) -> None:
    """Prove that M = Z(M) and exp(M) > Z(exp(L)), where Z parts rows with different `keys`."""
    if any(keys[i] != keys[j] and M[i, j] != 0 for i in range(len(keys)) for j in range(i)):
        raise Unproved("M joins two key values")
    sigma = L.exp()
    for value in set(keys):
        own = [row for row, other in enumerate(keys) if other == value]
        require_positive(part(M, own, own).exp() - part(sigma, own, own), "exp(M) - Z(exp(L))")


def require_claim(name: str, claimed: Any, proved: float) -> None:
    """Reject a claim above the bound that is proved."""
    if not read_number(claimed) <= proved:
        raise Unproved(f"the {name} claimed is {claimed!r}; the proof gives {proved!r}")


def less_magnified_rounding(bound: Any, terms: Iterable[Any]) -> Any:
    """Lower a bound that is the little that is left of huge multiples of the file's values.

    Rounding leaves dependent constraints slightly at odds, and such multiples would turn that into
    any bound at all. Terms within the threshold can't add over 0.1%, so they are free.
    """
    excess = sum(map(abs, terms), arb(0)) - 2**12 - 2**40 * abs(bound)
    return bound - excess.max(arb(0)) * 2.0**-51


def part(matrix: Any, rows: Sequence[int], columns: Sequence[int]) -> Any:
    """Return a submatrix."""
    return type(matrix)([[matrix[row, column] for column in columns] for row in rows])


def round_down(ball: Any) -> float:
    """Return a double that is below every point of the ball."""
    value = float(ball.lower())
    if not math.isfinite(value):
        raise Malformed("its bound is beyond the range of a double")
    while not arb(value) <= ball:
        value = math.nextafter(value, -math.inf)
    return value


def adjoint(matrix: Any) -> Any:
    """Return the conjugate transpose."""
    return matrix.transpose() if isinstance(matrix, arb_mat) else matrix.transpose().conjugate()


def diagonal(values: Sequence[Any]) -> Any:
    """Return a real diagonal matrix."""
    _check_shape(len(values), len(values))
    matrix = arb_mat(len(values), len(values))
    for index, value in enumerate(values):
        matrix[index, index] = value
    return matrix


def scale_rows(matrix: Any, factors: Sequence[Any]) -> Any:
    """Return diagonal(factors) times the matrix."""
    rows = zip(matrix.tolist(), factors, strict=True)
    return type(matrix)([[entry * factor for entry in row] for row, factor in rows])


def identity(side: int) -> Any:
    """Return the identity matrix."""
    _check_shape(side, side)
    return acb_mat([[int(row == column) for column in range(side)] for row in range(side)])


def kron(left: Any, right: Any) -> Any:
    """Return the tensor product."""
    _check_shape(left.nrows() * right.nrows(), left.ncols() * right.ncols())
    rights = right.tolist()
    return acb_mat([[a * b for a in p for b in q] for p in left.tolist() for q in rights])


def read_index(value: Any, count: int) -> int:
    """Return a whole number of the file, from 0 to `count` - 1."""
    if type(value) not in (int, float) or value not in range(count):
        raise Malformed(f"{value!r:.40} is not a whole number from 0 to {count - 1}")
    return int(value)


def read_number(value: Any) -> Any:
    """Return a number of the file, which stands for the nearest double, exactly."""
    if type(value) not in (int, float) or not math.isfinite(value):
        raise Malformed(f"{value!r:.40} is not a finite number")
    return arb(float(value))


def read_leak(value: Any) -> Any:
    """Return what error correction costs."""
    if not (leak := read_number(value)) >= 0:
        raise Malformed("the leak cannot be negative")
    return leak


def least_product(factor: Any, low: Any, high: Any) -> Any:
    """Return the least that `factor` times a number can be, between these ends of the file's."""
    if not (first := read_number(low)) <= (last := read_number(high)):
        raise Malformed(f"an interval's low end, {low!r}, is above its high end, {high!r}")
    return (factor * first).min(factor * last)


def _doubles(row: list[Any]) -> list[Any]:
    """Return a row's numbers. Only a row that is not plain doubles needs reading one by one."""
    plain = set(map(type, row)) == {float} and math.isfinite(sum(row))
    return row if plain else list(map(read_number, row))


def _check_shape(rows: int, columns: int) -> None:
    if not (0 < rows <= MAX_SIDE and 0 < columns <= MAX_SIDE):
        raise Malformed(f"a matrix's sides must be from 1 to {MAX_SIDE}")
    require_affordable(rows * columns * (1 + min(rows, columns) // 16))


def read_matrix(parts: dict[str, Any], rows: int, columns: int, real: bool = False) -> Any:
    """Return the matrix `{"re": rows, "im": rows}`, whose second entry is optional.

    With `real`, a matrix that lacks it is read as a real one, whose arithmetic is faster.
    """
    _check_shape(rows, columns)
    halves = [parts["re"], parts["im"]] if "im" in parts else [parts["re"]]
    if any([len(row) for row in half] != [columns] * rows for half in halves):
        raise Malformed(f"a matrix is not {rows} x {columns}")
    first, *second = (arb_mat(list(map(_doubles, half))) for half in halves)
    if second:
        return acb_mat(first) + acb_mat(second[0]) * acb(0, 1)
    return first if real else acb_mat(first)


def read_hermitian(parts: dict[str, Any], side: int, real: bool = False) -> Any:
    """Return a matrix of the file that must be Hermitian."""
    matrix = read_matrix(parts, side, side, real)
    if not matrix == adjoint(matrix):  # noqa: SIM201 (for balls, != is not its opposite)
        raise Unproved("a matrix that must be Hermitian is not")
    return matrix
