"""A channel, from Kraus operators, a Choi matrix or a QuTiP superoperator."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from math import prod
from typing import Any, NoReturn, TypeAlias

import numpy as np

from qdds.arrays import Array, as_array, as_vector, coarseness, tolerance_of
from qdds.errors import InputError
from qdds.quantum.entropies import image
from qdds.quantum.hints import Indices, Operator, OperatorLike
from qdds.quantum.kraus import (
    choi_fault,
    choi_hint,
    choi_of,
    completed,
    fewest,
    from_identity,
    guess_sides,
    kraus_of,
    stacked,
)
from qdds.quantum.operators import (
    TOLERANCE,
    as_operator,
    dagger,
    is_qobj,
    real_if_close,
)
from qdds.quantum.placement import Placement
from qdds.quantum.spectra import without_rounding
from qdds.quantum.states import Space, space_of
from qdds.quantum.subsystems import Dims, as_dims
from qdds.quantum.superoperators import is_superoperator, readings

MAX_ENTRIES = 2**24
"""The most entries in the Kraus operators of a channel that is made from others."""


class Channel:
    """A completely positive, trace-preserving map.

    Call it to apply it to a state. `a @ b` is the channel b followed by a.

    Parameters
    ----------
    kraus : list of matrices
        Operators of shape (output, input) with sum K^H K = I. They may be QuTiP objects.

    Attributes
    ----------
    kraus : ndarray
        The Kraus operators, stacked, and complete to rounding.
    input, output
        The two systems. Each has `side`, its dimension, and `dims`, its tensor factors.

    Examples
    --------
    >>> from qdds.channels import Channel
    >>> damping = Channel([[[1, 0], [0, 0.8]], [[0, 0.6], [0, 0]]])
    >>> damping([[0, 0], [0, 1]]).diagonal().round(2)
    array([0.36, 0.64])
    """

    # NumPy must hand `unitary @ channel` to us, not broadcast over it.
    __array_ufunc__ = None

    def __init__(self, kraus: Iterable[OperatorLike], *, name: str = "kraus") -> None:
        if is_qobj(kraus) or not isinstance(kraus, Iterable):
            raise InputError(f"{name} must be a list of Kraus operators")
        given: list[Any] = list(kraus)
        if any(map(is_superoperator, given)):
            raise InputError(f"{name} lists a superoperator, which is no Kraus operator")
        self.kraus = completed(stacked(given, name), name, tolerance_of(given, TOLERANCE))
        self._coarseness = coarseness(given)
        self.output, self.input = (Space((side,)) for side in self.kraus.shape[1:])
        for operator in filter(is_qobj, given):
            self.output, self.input = (Space(as_dims(dims), True) for dims in operator.dims)

    @classmethod
    def from_choi(cls, choi: Any, dims: Any = None, *, name: str = "choi") -> Channel:
        """Return the channel whose Choi matrix is sum |i><j| (x) N(|i><j|).

        `dims` is (input, output). By default the input's dimension is read from the trace.
        """
        if is_superoperator(choi) and (dims is None or choi.superrep != "choi"):
            channel = _from_superoperator(choi, name, as_choi=True)
            own = (channel.input.side, channel.output.side)
            if dims is not None and as_dims(dims) != own:
                raise InputError(f"dims is {as_dims(dims)}, but {name} has the dimensions {own}")
            return channel
        matrix = as_operator(choi, name)
        if matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"{name} must be square, but has shape {matrix.shape}")
        if dims is None and is_qobj(choi) and np.shape(choi.dims[0][0]) == ():
            dims = choi.dims[0] if len(choi.dims[0]) == 2 else None
        tolerance, times = tolerance_of(choi, TOLERANCE), coarseness(choi)
        sides = (
            guess_sides(matrix, tolerance) if dims is None else as_dims(dims, "dims", len(matrix))
        )
        if len(sides) != 2:
            raise InputError(f"dims must be (input, output), but is {sides}")
        fault = choi_fault(matrix, sides[0], sides[1], tolerance)
        if fault:
            hint = choi_hint(matrix, sides[0], sides[1], tolerance)
            raise InputError(f"{name} is not a channel: {fault}{hint}")
        matrix = without_rounding(real_if_close(matrix + dagger(matrix)) / 2, times)
        channel = cls(kraus_of(matrix, *sides), name=name)
        channel._coarseness = times
        return channel._between(*(Space((side,), is_qobj(choi)) for side in sides))

    @property
    def choi(self) -> Array:
        """The Choi matrix, on input (x) output, with trace equal to the input's dimension."""
        return choi_of(self.kraus)

    def __call__(
        self, rho: OperatorLike, *, on: Indices | None = None, dims: Indices | None = None
    ) -> Operator:
        """Apply the channel to a matrix or a ket, or to the subsystems `on` of one with `dims`.

        A QuTiP object brings its own `dims`, and gives a QuTiP object.
        """
        matrix = as_argument(rho, "rho")
        whole = self if on is None else self.on(on, space_of(rho, len(matrix), dims).dims)
        check_argument(matrix, "rho", whole.input.side)
        return Space(whole.output.dims, is_qobj(rho)).export(image(whole.kraus, matrix))

    def __matmul__(self, first: ChannelLike) -> Channel:
        if hasattr(first, "choi") and not isinstance(first, Channel):
            return NotImplemented  # An unknown channel of a model composes itself.
        first = as_channel(first, "the right side of @")
        check_composable(self.input.side, first.output.side)
        _check_entries(len(self.kraus) * len(first.kraus), self.output.side, first.input.side)
        products = (self.kraus[:, None] @ first.kraus).reshape(
            -1, self.output.side, first.input.side
        )
        return _made(fewest(products), first.input.dims, self.output.dims, self, first)

    def __rmatmul__(self, second: ChannelLike) -> Channel:
        return as_channel(second, "the left side of @") @ self

    def __mul__(self, other: object) -> NoReturn:
        raise InputError(
            "channels are not added or multiplied: a @ b composes them, and "
            "qdds.channels.mixture(probabilities, channels) mixes them"
        )

    __rmul__ = __add__ = __mul__

    def tensor(self, other: ChannelLike) -> Channel:
        """Return this channel and another side by side, with this one on the left."""
        other = as_channel(other, "a factor of tensor")
        shape = [a * b for a, b in zip(self.kraus.shape, other.kraus.shape, strict=True)]
        _check_entries(*shape)
        source, target = self.input.dims + other.input.dims, self.output.dims + other.output.dims
        return _made(np.kron(self.kraus, other.kraus), source, target, self, other)

    def on(self, subsystems: Indices, dims: Indices) -> Channel:
        """Return the channel on a system with `dims` that does this one to `subsystems` alone."""
        place = Placement.of(subsystems, as_dims(dims), self.input.dims, self.output.dims)
        _check_entries(len(self.kraus), max(self.kraus.shape[1:]) * place.rest, prod(place.dims))
        return _made(place.extended(self.kraus), place.dims, place.output_dims, self)

    def adjoint(self) -> Adjoint:
        """Return the map N* on observables, with tr(O N(rho)) = tr(N*(O) rho)."""
        return Adjoint(self)

    def complementary(self) -> Channel:
        """Return the channel to the environment, which has a level for each Kraus operator."""
        environment = Space((len(self.kraus),), self.output.qutip)
        return Channel(self.kraus.swapaxes(0, 1))._between(self.input, environment)

    def minimal(self) -> Channel:
        """Return the same channel with the fewest Kraus operators, and real ones if it has any."""
        kraus = self.kraus
        if kraus.dtype.kind == "c":
            # A real map's Gram matrices have equal norms, which spares most maps the Choi matrix.
            rows = kraus.reshape(len(kraus), -1)
            gram, cross = rows @ dagger(rows), rows @ rows.T
            maybe_real = np.isclose(np.linalg.norm(gram), np.linalg.norm(cross))
            if maybe_real and real_if_close(self.choi).dtype.kind == "f":
                kraus = np.concatenate([kraus.real, kraus.imag])
        return Channel(fewest(kraus))._between(self.input, self.output)

    def to_qobj(self) -> Any:
        """Return the channel as a QuTiP superoperator."""
        import qutip

        matrix = np.einsum("kai,kbj->baji", self.kraus, self.kraus.conj(), optimize=True)
        dims = [[list(space.dims)] * 2 for space in (self.output, self.input)]
        return qutip.Qobj(matrix.reshape(self.output.side**2, -1), dims=dims, superrep="super")

    def __repr__(self) -> str:
        count = len(self.kraus)
        operators = f"{count} Kraus operator{'s' * (count != 1)}"
        return f"<Channel: {self.input.side} -> {self.output.side}, {operators}>"

    def _between(self, source: Space, target: Space) -> Channel:
        self.input, self.output = source, target
        return self


ChannelLike: TypeAlias = Channel | Iterable[OperatorLike] | OperatorLike
"""A `Channel`, Kraus operators, a unitary, a Choi matrix or a QuTiP superoperator."""


@dataclass(frozen=True)
class Adjoint:
    """The map O -> sum K^H O K. It is itself a channel only if `channel` keeps the identity."""

    channel: Channel

    @property
    def kraus(self) -> Array:
        """The operators K^H."""
        return dagger(self.channel.kraus)

    def __call__(self, observable: OperatorLike) -> Operator:
        """Take an observable of the channel's output back to its input."""
        matrix = as_argument(observable, "observable")
        check_argument(matrix, "observable", self.channel.output.side)
        space = Space(self.channel.input.dims, is_qobj(observable))
        return space.export(image(self.kraus, matrix))

    def adjoint(self) -> Channel:
        """Return the channel."""
        return self.channel


def tensor(*channels: ChannelLike) -> Channel:
    """Return the channels side by side, the first on the left as in `numpy.kron`."""
    if not channels:
        raise InputError("tensor needs at least one channel")
    whole = as_channel(channels[0], "a factor of tensor")
    for channel in channels[1:]:
        whole = whole.tensor(channel)
    return whole


def mixture(probabilities: Iterable[float], channels: Iterable[ChannelLike]) -> Channel:
    """Return the channel that does each of `channels` with its probability."""
    weights = as_vector(probabilities, "probabilities")
    if not isinstance(channels, Iterable):
        raise InputError("channels must be a list of channels")
    parts = [as_channel(each, f"channels[{at}]") for at, each in enumerate(channels)]
    if len(weights) != len(parts):
        raise InputError(f"there are {len(weights)} probabilities, but {len(parts)} channels")
    if weights.dtype.kind == "c" or np.any(weights < 0) or abs(weights.sum() - 1) > TOLERANCE:
        raise InputError(f"probabilities must be at least 0 and sum to 1, but are {weights}")
    sides = [(part.input.side, part.output.side) for part in parts]
    for at, own in enumerate(sides):
        if own != sides[0]:
            message = "channels[{}] maps dimension {} to {}, but channels[0] maps {} to {}"
            raise InputError(message.format(at, *own, *sides[0]))
    stacks = [np.sqrt(weight) * part.kraus for weight, part in zip(weights, parts, strict=True)]
    return _made(fewest(np.concatenate(stacks)), parts[0].input.dims, parts[0].output.dims, *parts)


def as_argument(value: Any, name: str) -> Array:
    """Return what a map is applied to: a matrix as it is, and a ket as its projector."""
    is_flat = not is_qobj(value) and as_array(value, name).ndim == 1
    matrix = as_operator(np.reshape(value, (-1, 1)) if is_flat else value, name)
    return matrix @ dagger(matrix) if matrix.shape[1] == 1 < len(matrix) else matrix


def check_argument(matrix: Array, name: str, side: int) -> None:
    """Refuse a matrix on which a map from this dimension cannot act."""
    if matrix.shape != (side, side):
        raise InputError(f"{name} has shape {matrix.shape}, but the map takes dimension {side}")


def check_composable(taken: int, given: int) -> None:
    """Refuse a @ b, unless a takes the dimension that b gives."""
    if taken != given:
        raise InputError(
            f"in a @ b, b acts first and gives dimension {given}, but a takes dimension {taken}"
        )


def _check_entries(*shape: int) -> None:
    if prod(shape) > MAX_ENTRIES:
        raise InputError(
            "the channel would have {} Kraus operators of shape ({}, {}), ".format(*shape)
            + f"but the limit is {MAX_ENTRIES} entries in all"
        )


def _made(kraus: Array, source: Dims, target: Dims, *parts: Channel) -> Channel:
    """Return a channel that was made from `parts`, and is as coarse as they are."""
    channel, in_qutip = Channel(kraus), any(part.input.qutip for part in parts)
    channel._coarseness = max(part._coarseness for part in parts)
    return channel._between(Space(source, in_qutip), Space(target, in_qutip))


def as_channel(value: Any, name: str = "channel") -> Channel:
    """Return a `Channel` from any form in which a user may hold one.

    That is a list of Kraus operators, a QuTiP superoperator, or one matrix: a unitary or an
    isometry if it is one, and otherwise a Choi matrix.
    """
    if isinstance(value, Channel):
        return value
    if isinstance(value, Adjoint):
        own, name = value.channel, f"{name}, an adjoint,"
        return Channel(value.kraus, name=name)._between(own.output, own.input)
    if is_superoperator(value):
        return _from_superoperator(value, name)
    if not is_qobj(value) and not hasattr(value, "shape"):
        if isinstance(value, str) or not isinstance(value, Iterable):
            raise InputError(f"{name} must be a Channel, a list of Kraus operators or a matrix")
        value = list(value)
    if _is_kraus_list(value):
        return Channel(value, name=name)
    matrix = as_operator(value, name)
    error = from_identity(dagger(matrix) @ matrix)
    # A square matrix that is nearly unitary, or too odd in size for a Choi matrix, is one operator.
    if matrix.shape[0] != matrix.shape[1] or error < 1e-2 or len(matrix) < 4:
        return Channel([value], name=name)
    return Channel.from_choi(value, name=name)


def _is_kraus_list(value: Any) -> bool:
    if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        first = value[0] if len(value) else None
        if isinstance(first, list | tuple):
            return bool(first) and isinstance(first[0], Iterable)
        return first is None or len(getattr(first, "shape", ())) == 2
    return len(value.shape) == 3


def _from_superoperator(value: Any, name: str, as_choi: bool = False) -> Channel:
    """Return the one reading of a QuTiP superoperator that is a channel."""
    possible = readings(value, name, as_choi)
    valid = [r for r in possible if not choi_fault(r.choi, r.input.side, r.output.side)]
    choi, source, target = (valid or possible)[0]
    if any(r.input.side != source.side or abs(r.choi - choi).max() > TOLERANCE for r in valid):
        raise InputError(f"{name} can be read as two different channels; give Kraus operators")
    return Channel.from_choi(choi, (source.side, target.side), name=name)._between(source, target)
