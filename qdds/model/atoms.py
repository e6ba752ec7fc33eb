"""Entropies of expressions, in bits. Each also confines its arguments to positive matrices."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.kernels.packing import unpack
from qdds.model.affine import Affine
from qdds.model.expression import Atom, Expression, Image, as_expression
from qdds.model.maps import apply, as_affine
from qdds.quantum import entropies
from qdds.quantum.channel import as_channel
from qdds.quantum.operators import real_if_close
from qdds.quantum.states import as_positive
from qdds.quantum.subsystems import as_subsystems, others, partial_trace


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


def evaluate(atom: Atom, value_of: Callable[[Expression], Array]) -> float:
    """Return an atom's value, given a way to evaluate its arguments."""
    matrices = [value_of(argument) for argument in atom.arguments]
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


def is_constant(x: Expression) -> bool:
    """Tell whether an affine expression holds no variable."""
    return not (x.source if isinstance(x, Image) else x).affine.linear


def _term(kind: str, name: str, given: list[Any], subsystems: tuple[int, ...] = ()) -> Expression:
    arguments = tuple(as_affine(argument, name) for argument in given)
    if arguments[0].side != arguments[-1].side:
        raise InputError(
            f"{name} got matrices of sides {arguments[0].side} and {arguments[1].side}"
        )
    constants = {
        x: as_positive(real_if_close(unpack(x.affine.constant, x.side, True)), f"{name}'s argument")
        for x in filter(is_constant, arguments)
    }
    atom = Atom(kind, name, arguments, subsystems)
    if all(x in constants for x in arguments):
        return as_expression(evaluate(atom, constants.__getitem__), f"{name} of these constants")
    return Expression((), Affine({}, np.zeros(1)), ((1.0, atom),))
