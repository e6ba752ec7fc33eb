"""Solve a CVXPY problem with its quantum entropies on our blocks, and not approximated."""

from typing import Any

import cvxpy as cp
import numpy as np

from qdds.cvxpy.entropies import Carrier
from qdds.cvxpy.sandwiches import folded
from qdds.cvxpy.sets import OperatorPerspective, TraceAtom
from qdds.cvxpy.solver import QDDS, Unsupported
from qdds.errors import InputError
from qdds.quantum.entropies import LN2, entropy, relative_entropy
from qdds.quantum.operators import noise_level, spectral
from qdds.quantum.states import as_positive

_ENTROPIES = (cp.von_neumann_entr, cp.quantum_rel_entr, TraceAtom)
"""`quantum_cond_entr` is a function that builds a `quantum_rel_entr`."""
_CONES = (cp.OpRelEntrConeQuad, OperatorPerspective)


def solve(problem: Any, **options: Any) -> float:
    """Solve a CVXPY problem, with its quantum entropies exact, and return the optimal value.

    `von_neumann_entr`, `quantum_rel_entr` and `quantum_cond_entr` may be real or complex, and are
    in nats. So may `OpRelEntrConeQuad`, and this module's own atoms. The problem, its variables and
    its constraints get their status, values and duals as from
    `problem.solve(solver=QDDS(), **options)`.

    Examples
    --------
    >>> import cvxpy as cp, qdds.cvxpy
    >>> rho = cp.Variable((2, 2), hermitian=True)
    >>> problem = cp.Problem(cp.Maximize(cp.von_neumann_entr(rho)), [cp.trace(rho) == 1])
    >>> print(f"{qdds.cvxpy.solve(problem):.6f}")
    0.693147
    """
    if not isinstance(problem, cp.Problem):
        raise InputError(f"problem must be a cvxpy.Problem, not a {type(problem).__name__}")
    if "solver" in options:
        raise InputError("qdds.cvxpy.solve takes no solver: it always uses qdds")
    epigraphs = _Epigraphs()
    objective, constraints = epigraphs.replace([problem.objective, problem.constraints])
    if not epigraphs.atoms:
        return problem.solve(solver=QDDS(), **options)
    # An epigraph is affine wherever it stands, so it would hide a fault in the curvature.
    if not problem.is_dcp():
        parts = [part for part in (problem.objective, *problem.constraints) if not part.is_dcp()]
        raise cp.error.DCPError(f"Problem does not follow DCP rules, in: {parts[0]}")

    exact = cp.Problem(objective, constraints + epigraphs.constraints)
    solver = QDDS(_carriers=tuple(epigraphs.carriers))
    exact.solve(solver=solver, **{"ignore_dpp": True} | options)
    _copy_outcome(exact, problem)
    for atom in epigraphs.atoms:
        for argument in atom.args[:2]:
            _move_inside(argument)
    return problem.value


class _Epigraphs:
    """Replaces each entropy by a variable, which a carrier bounds."""

    def __init__(self) -> None:
        self.atoms: list[Any] = []
        self.carriers: list[Carrier] = []
        self.constraints: list[Any] = []
        self._seen: dict[int, tuple[Any, Any]] = {}

    def replace(self, node: Any) -> Any:
        """Return an expression, a constraint or a list of them, ready for CVXPY to compile."""
        if isinstance(node, list):
            nodes = [self.replace(each) for each in node]
            return node if all(a is b for a, b in zip(node, nodes, strict=True)) else nodes
        if id(node) not in self._seen:
            # Keeping the node keeps another from taking its id.
            self._seen[id(node)] = node, self._replacement(node)
        return self._seen[id(node)][1]

    def _replacement(self, node: Any) -> Any:
        if isinstance(node, _ENTROPIES):
            self.atoms.append(node)
            return cp.Constant(_value(node)) if node.is_constant() else self._bound(node)
        if isinstance(node, _CONES):
            self.atoms.append(node)
            return self._cone(node)
        # A perspective keeps its function apart from its arguments, and its class is not public.
        inner = getattr(node, "f", None)
        if isinstance(inner, cp.Expression) and any(
            issubclass(a, _ENTROPIES) for a in inner.atoms()
        ):
            raise Unsupported("qdds cannot solve a quantum entropy inside perspective exactly")
        node = folded(node)
        arguments = self.replace(node.args)
        if arguments is node.args:
            return node
        if isinstance(node, cp.transforms.indicator):  # Its `copy` fails.
            return cp.transforms.indicator(arguments, node.err_tol)
        return node.copy(arguments)

    def _bound(self, atom: Any) -> Any:
        bound, is_own = cp.Variable(), isinstance(atom, TraceAtom)
        block = (type(atom).__name__, atom.options) if is_own else ("", ())
        self.constraints.append(self._carrier([bound], self.replace(atom.args), *block))
        return bound if atom.is_atom_convex() else -bound

    def _cone(self, cone: Any) -> Any:
        x, y, bound = self.replace(cone.args)
        if isinstance(cone, OperatorPerspective):
            return self._carrier([], [bound, x, y], "OperatorPerspective", (cone.power,))
        # CVXPY's own cone also makes its matrices Hermitian.
        self.constraints += [each == each.H for each in (x, y, bound) if not each.is_hermitian()]
        return self._carrier([], [bound, x, y], "OperatorPerspective", (0.0,))

    def _carrier(
        self, scalars: list[Any], matrices: list[Any], block: str, options: tuple[Any, ...]
    ) -> Any:
        parts, is_complex = list(scalars), tuple(x.is_complex() for x in matrices)
        for x in matrices:
            parts += [cp.real(x), cp.imag(x)] if x.is_complex() else [x]
        constraint = cp.NonNeg(cp.hstack([cp.vec(part, order="F") for part in parts]))
        side = int(np.sqrt(matrices[0].size))
        self.carriers.append(Carrier(constraint.id, side, is_complex, block, options))
        return constraint


def _value(atom: Any) -> float:
    """Evaluate an entropy of constants, which may be singular."""
    name = type(atom).__name__
    if any(each.value is None for each in atom.args):
        raise cp.error.ParameterError(f"a parameter in {name} has no value")
    matrices = [as_positive(each.value, f"an argument of {name}") for each in atom.args]
    if isinstance(atom, TraceAtom):
        return atom.numeric(matrices)
    x, y = matrices[0], matrices[-1]
    return LN2 * (entropy(x) if len(matrices) == 1 else relative_entropy(x, y))


def _copy_outcome(exact: Any, problem: Any) -> None:
    """Set the fields that `problem.unpack` sets. They have no other public setter.

    `unpack` itself evaluates the atoms, which fails if an argument is singular or sparse. The two
    problems share their variables, so those have their values already.
    """
    for constraint, twin in zip(problem.constraints, exact.constraints, strict=False):
        if isinstance(constraint, _CONES):
            continue
        for dual, found in zip(constraint.dual_variables, twin.dual_variables, strict=True):
            dual.save_value(found.value)
    for name in ("status", "solution", "solver_stats", "compilation_time"):
        setattr(problem, f"_{name}", getattr(exact, name))
    problem._value = exact.solution.opt_val


def _move_inside(argument: Any) -> None:
    """Lift the eigenvalues that a residual left below zero, so that CVXPY can evaluate the atom."""
    while isinstance(argument, (cp.hermitian_wrap, cp.psd_wrap, cp.symmetric_wrap)):
        argument = argument.args[0]
    if not isinstance(argument, cp.Variable) or not argument.is_hermitian():
        return
    if argument.attributes["diag"] or argument.attributes["sparsity"] or argument.value is None:
        return
    eigenvalues = np.linalg.eigvalsh(argument.value)
    floor = noise_level(len(eigenvalues)) * eigenvalues[-1]
    if eigenvalues[0] < floor:
        matrix = spectral(argument.value, lambda values: values.clip(floor))
        argument.save_value((matrix + matrix.conj().T) / 2)
