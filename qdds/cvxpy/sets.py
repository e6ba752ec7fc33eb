"""Atoms and a constraint that CVXPY lacks. Only `qdds.cvxpy.solve` takes them. They are in nats."""

from typing import Any, NoReturn

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from cvxpy.constraints.constraint import Constraint
from cvxpy.reductions.complex2real import canonicalizers as to_real
from cvxpy.reductions.dcp2cone import canonicalizers as to_cones

from qdds.arrays import Array
from qdds.blocks import perspective as perspectives
from qdds.blocks import renyi_trace as renyi
from qdds.cvxpy.solver import Unsupported
from qdds.errors import InputError
from qdds.quantum import means


def renyi_trace(X: Any, Y: Any, alpha: float, kind: str = "sandwiched") -> Any:
    """Return the Petz or the sandwiched trace function, as `qdds.model.renyi_trace` does.

    Examples
    --------
    >>> import cvxpy as cp, numpy as np, qdds.cvxpy
    >>> sigma = cp.Variable((2, 2), hermitian=True)
    >>> atom = qdds.cvxpy.renyi_trace(np.diag([0.9, 0.1]), sigma, 2)
    >>> print(f"{qdds.cvxpy.solve(cp.Problem(cp.Minimize(atom), [cp.trace(sigma) == 2])):.6f}")
    0.500000
    """
    renyi.powers_of(alpha, kind, "renyi_trace")
    return RenyiTrace(*_matrices("renyi_trace", renyi.MAX_SIDE, X, Y), float(alpha), kind)


def fidelity(X: Any, Y: Any) -> Any:
    """Return the trace norm of sqrt(X) sqrt(Y), which is concave. The side is at most 64."""
    return RenyiTrace(*_matrices("fidelity", renyi.MAX_SIDE, X, Y), 0.5, "sandwiched")


def trace_perspective(X: Any, Y: Any, power: float = 0.0) -> Any:
    """Return tr P(X, Y), which is convex, for the P of `qdds.blocks.OperatorPerspective`."""
    name = "trace_perspective"
    matrices = _matrices(name, perspectives.MAX_SIDE, X, Y)
    return TracePerspective(*matrices, perspectives.as_power(power, name))


def operator_perspective(X: Any, Y: Any, T: Any, power: float = 0.0) -> Any:
    """Return the constraint P(X, Y) << T, for the P of `qdds.blocks.OperatorPerspective`."""
    name = "operator_perspective"
    X, Y, T = _matrices(name, perspectives.MAX_SIDE, X, Y, T)
    return OperatorPerspective(X, Y, T, perspectives.as_power(power, name))


def _matrices(name: str, limit: int, *given: Any) -> list[Any]:
    matrices = [x if isinstance(x, cp.Expression) else cp.Constant(np.asarray(x)) for x in given]
    shapes = [x.shape for x in matrices]
    if len(set(shapes)) > 1 or len(shapes[0]) != 2 or len(set(shapes[0])) > 1:
        raise InputError(f"{name} needs square matrices of one side, but got shapes {shapes}")
    if shapes[0][0] > limit:
        raise InputError(f"{name} got a matrix of side {shapes[0][0]}, but the limit is {limit}")
    return matrices


def _hermitian(values: list[Any]) -> list[Array]:
    matrices = [x.toarray() if hasattr(x, "toarray") else np.asarray(x) for x in values]
    return [(x + x.conj().T) / 2 for x in matrices]


class TraceAtom(Atom):  # type: ignore[misc]
    """A function of the Hermitian parts of two matrices. Its class names its block."""

    def __init__(self, X: Any, Y: Any, *options: Any) -> None:
        self.options = options
        super().__init__(X, Y)

    def get_data(self) -> list[Any]:
        return list(self.options)

    def validate_arguments(self) -> None:
        """Allow complex arguments."""

    def shape_from_args(self) -> tuple[()]:
        return ()

    def is_atom_concave(self) -> bool:
        return not self.is_atom_convex()

    def is_incr(self, idx: int) -> bool:
        return False

    is_decr = is_incr

    def _domain(self) -> list[Any]:
        return [x >> 0 for x in self.args]

    def _grad(self, values: Any) -> NoReturn:
        raise Unsupported(f"{type(self).__name__} has no gradient in CVXPY")


class RenyiTrace(TraceAtom):
    """The options are alpha and the kind."""

    def numeric(self, values: list[Any]) -> float:
        (x, y), (alpha, kind) = _hermitian(values), self.options
        exponents, outer = renyi.powers_of(alpha, kind, "renyi_trace")
        return means.power_trace(x, y, exponents, outer, means.SOLVED_LEAK)

    def sign_from_args(self) -> tuple[bool, bool]:
        return True, False

    def is_atom_convex(self) -> bool:
        return self.options[0] > 1


class TracePerspective(TraceAtom):
    """The option is the power."""

    def numeric(self, values: list[Any]) -> float:
        x, y = _hermitian(values)
        matrix = means.perspective(x, y, self.options[0], means.SOLVED_LEAK)
        return np.inf if matrix is None else float(matrix.trace().real)

    def sign_from_args(self) -> tuple[bool, bool]:
        return not 0 <= self.options[0] < 1, 0 < self.options[0] < 1

    def is_atom_convex(self) -> bool:
        return True


class OperatorPerspective(Constraint):  # type: ignore[misc]
    """P(X, Y) << T, on the Hermitian parts of the three."""

    def __init__(self, X: Any, Y: Any, T: Any, power: float, constr_id: Any = None) -> None:
        self.power = power
        super().__init__([X, Y, T], constr_id)

    def get_data(self) -> list[Any]:
        return [self.power, self.id]

    def name(self) -> str:
        return f"operator_perspective({', '.join(map(str, self.args))}, {self.power})"

    def is_dcp(self, dpp: bool = False) -> bool:
        return all(x.is_affine() for x in self.args)

    def is_dgp(self, dpp: bool = False) -> bool:
        return False

    is_dqcp = is_dcp

    @property
    def residual(self) -> float | None:
        """By how much the greatest eigenvalue of P - T is above zero."""
        if any(x.value is None for x in self.args):
            return None
        x, y, bound = _hermitian([x.value for x in self.args])
        matrix = means.perspective(x, y, self.power, means.SOLVED_LEAK)
        return np.inf if matrix is None else max(0.0, np.linalg.eigvalsh(matrix - bound)[-1])


def _refuse(node: Any, *arguments: Any, **options: Any) -> NoReturn:
    raise Unsupported(f"a problem with {type(node).__name__} needs qdds.cvxpy.solve")


# CVXPY's reductions would otherwise fail obscurely, or drop the constraint.
for _table in (to_real.CANON_METHODS, to_cones.CANON_METHODS):
    _table.update(dict.fromkeys((RenyiTrace, TracePerspective, OperatorPerspective), _refuse))
