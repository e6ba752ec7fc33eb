"""Convex and concave functions of expressions. Logarithms are in bits.

All but the trace norm also confine their arguments to positive matrices.
"""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.blocks import perspective
from qdds.blocks import renyi_trace as renyi
from qdds.errors import InputError
from qdds.kernels.packing import pack, unpack
from qdds.model.affine import Affine
from qdds.model.expression import Atom, Expression, Image, as_expression
from qdds.model.maps import MAX_SIDE, apply, as_affine, trace
from qdds.quantum import entropies, means
from qdds.quantum.channel import as_channel
from qdds.quantum.operators import as_number, real_if_close
from qdds.quantum.states import as_positive
from qdds.quantum.subsystems import as_subsystems, others, partial_trace

_MAX_SIDES = {"norm": MAX_SIDE, "renyi": renyi.MAX_SIDE, "perspective": perspective.MAX_SIDE}


def entropy(x: Any) -> Expression:
    """Return S(X) = -tr X log X, which is concave."""
    return _term("entropy", "entropy", [x])


def relative_entropy(x: Any, y: Any) -> Expression:
    """Return D(X || Y) = tr X (log X - log Y), which is convex in both together."""
    return _term("relative", "relative_entropy", [x, y])


def conditional_entropy(x: Any, given: Any = 1) -> Expression:
    """Return S(X) - S(X_given): the entropy of the other subsystems, given these. It is concave."""
    x = as_affine(x, "conditional_entropy")
    return _term("conditional", "conditional_entropy", [x], as_subsystems(given, x.dims, "given"))


def mutual_information(x: Any, channel: Any = None, *, part: Any = 0) -> Expression:
    """Return a mutual information, in one of the two forms that can be optimised.

    With a `channel`, it is between the output and a purification of the input state X, and is
    concave. Without, it is between the subsystems `part` of X and the rest, and is convex provided
    that the problem's equalities fix one of those two marginals.
    """
    name = "mutual_information"
    x = as_affine(x, name)
    if channel is None:
        if len(x.dims) < 2:
            raise InputError(f"{name} needs a channel, or a matrix with two or more subsystems")
        return _term("mutual", name, [x], as_subsystems(part, x.dims, "part"))
    channel = as_channel(channel).minimal()
    output = _term("entropy", name, [apply(channel, x)])
    dilated = Image(x, channel.kraus.reshape(1, -1, x.side), channel.kraus.shape[:2])
    return output + _term("conditional", name, [dilated], (0,))


def trace_norm(x: Any) -> Expression:
    """Return the sum of the sizes of X's eigenvalues, which is convex. The side is at most 256."""
    return _term("norm", "trace_norm", [x])


def log_det(x: Any) -> Expression:
    """Return log det X, in bits, which is concave. The side is at most 256."""
    x = as_affine(x, "log_det")
    return -trace(_term("perspective", "log_det", [np.eye(x.side), x], power=0.0))


def fidelity(x: Any, y: Any) -> Expression:
    """Return the trace norm of sqrt(X) sqrt(Y), which is concave. The side is at most 64."""
    return _term("renyi", "fidelity", [x, y], alpha=0.5, kind="sandwiched")


def renyi_trace(x: Any, y: Any, alpha: float, kind: str = "sandwiched") -> Expression:
    """Return the Q of the Rényi divergence log(Q)/(alpha - 1). The side is at most 64.

    For the `kind` "petz" it is tr X^alpha Y^(1 - alpha), with `alpha` in (0, 1) or (1, 2]. For
    "sandwiched" it is tr (Y^g X Y^g)^alpha, with g = (1 - alpha)/(2 alpha) and `alpha` in [1/2, 1)
    or (1, 2]. It is concave in both together below 1, and convex above.
    """
    renyi.powers_of(alpha, kind, "renyi_trace")
    return _term("renyi", "renyi_trace", [x, y], alpha=float(alpha), kind=kind)


def operator_relative_entropy(x: Any, y: Any) -> Expression:
    """Return the matrix -X^(1/2) log(X^(-1/2) Y X^(-1/2)) X^(1/2). The side is at most 256.

    It is convex in the semidefinite order. Its trace is Belavkin and Staszewski's divergence.
    """
    return _term("perspective", "operator_relative_entropy", [x, y], power=0.0)


def geometric_mean(x: Any, y: Any, weight: float = 0.5) -> Expression:
    """Return the matrix X^(1/2) (X^(-1/2) Y X^(-1/2))^weight X^(1/2). The side is at most 256.

    In the semidefinite order it is concave for a `weight` in (0, 1), and convex for one in [-1, 0)
    or (1, 2].
    """
    power = as_number(weight, "geometric_mean's weight", -1, 2)
    if power in (0, 1):
        raise InputError(
            f"geometric_mean's weight must not be {power:g}, which gives {'xy'[int(power)]}"
        )
    return _term("perspective", "geometric_mean", [x, y], power=power)


def evaluate(atom: Atom, value_of: Callable[[Expression], Array]) -> float | Array:
    """Return an atom's value, given a way to evaluate its arguments."""
    matrices = [value_of(argument) for argument in atom.arguments]
    leak = 0.0 if all(map(is_constant, atom.arguments)) else means.SOLVED_LEAK
    if atom.kind == "norm":
        return float(abs(np.linalg.eigvalsh(matrices[0])).sum())
    if atom.kind == "renyi":
        exponents, outer = renyi.powers_of(**atom.options, name=atom.name)
        return means.power_trace(matrices[0], matrices[1], exponents, outer, leak)
    if atom.kind == "perspective":
        return _perspective_value(atom, matrices, leak)
    if atom.kind == "relative":
        times = max(argument.coarseness for argument in atom.arguments)
        return entropies.relative_entropy(
            matrices[0], matrices[1], coarseness=times, is_computed=True
        )
    whole, dims = entropies.entropy(matrices[0]), atom.arguments[0].dims
    if atom.kind == "entropy":
        return whole
    part = entropies.entropy(partial_trace(matrices[0], dims, others(dims, atom.subsystems)))
    if atom.kind == "conditional":
        return whole - part
    return part + entropies.entropy(partial_trace(matrices[0], dims, atom.subsystems)) - whole


def _perspective_value(atom: Atom, matrices: list[Array], leak: float) -> float | Array:
    power = atom.options["power"]
    matrix = means.perspective(matrices[0], matrices[1], power, leak)
    if matrix is None:
        return np.inf
    matrix = matrix / (entropies.LN2 if power == 0 else 1 if atom.is_convex else -1)
    mapped = atom.mapped(Expression((len(matrix),), Affine({}, pack(matrix, True))))
    return real_if_close(unpack(mapped.affine.constant, mapped.side, True))


def is_constant(x: Expression) -> bool:
    """Tell whether an affine expression holds no variable."""
    return not (x.source if isinstance(x, Image) else x).affine.linear


def _term(
    family: str, name: str, given: list[Any], subsystems: tuple[int, ...] = (), **options: Any
) -> Expression:
    arguments = tuple(as_affine(argument, name) for argument in given)
    side, limit = arguments[0].side, _MAX_SIDES.get(family, np.inf)
    if side != arguments[-1].side:
        raise InputError(f"{name} got matrices of sides {side} and {arguments[1].side}")
    if side > limit:
        raise InputError(f"{name} got a matrix of side {side}, but the limit is {limit}")
    constants = {
        x: real_if_close(unpack(x.affine.constant, side, True))
        for x in filter(is_constant, arguments)
    }
    if family != "norm":
        constants = {x: as_positive(value, f"{name}'s argument") for x, value in constants.items()}
    atom = Atom(family, name, arguments, subsystems, options)
    dims = max((x.dims for x in arguments), key=len) if family == "perspective" else ()
    if all(x in constants for x in arguments):
        value = as_expression(evaluate(atom, constants.__getitem__), f"{name} of these constants")
        return Expression(dims, value.affine)
    return Expression(dims, Affine({}, np.zeros(prod(dims) ** 2)), ((1.0, atom),))
