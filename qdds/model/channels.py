"""Channels in a model: a known one on an unknown state, or an unknown one on a known state."""

from __future__ import annotations

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.kernels.packing import unpack
from qdds.model import maps
from qdds.model.expression import Constraint, Expression, Image, Variable
from qdds.quantum.channel import (
    Channel,
    ChannelLike,
    as_argument,
    as_channel,
    check_argument,
    check_composable,
)
from qdds.quantum.hints import Indices, OperatorLike
from qdds.quantum.kraus import kraus_of
from qdds.quantum.operators import as_hermitian, real_if_close
from qdds.quantum.placement import Placement
from qdds.quantum.spectra import spectrum
from qdds.quantum.states import Space, space_of
from qdds.quantum.subsystems import Dims, as_dims


class ChannelExpression:
    """A channel that depends on variables.

    Call it on a constant state, and compose it with known channels by `@`.

    Attributes
    ----------
    choi : Expression
        Its Choi matrix, with the subsystems (input, output).
    input, output
        The two systems, as for a `Channel`.
    """

    __array_ufunc__ = None

    def __init__(self, choi: Expression, source: Dims, target: Dims) -> None:
        self.choi, self.input, self.output = choi, Space(source), Space(target)

    def __call__(
        self,
        rho: Expression | OperatorLike,
        *,
        on: Indices | None = None,
        dims: Indices | None = None,
    ) -> Expression:
        """Apply the channel to a constant matrix or ket, or to its subsystems `on`."""
        matrix = _constant(rho, "rho")
        if on is None:
            check_argument(matrix, "rho", self.input.side)
            place = Placement((self.input.side,), (0,), self.output.dims)
        else:
            given = rho.dims if dims is None and isinstance(rho, Expression) else dims
            own = space_of(rho, len(matrix), given).dims
            place = Placement.of(on, own, self.input.dims, self.output.dims)
        if (side := self.output.side * place.rest) > maps.MAX_SIDE:
            raise InputError(f"the output would have side {side}, over {maps.MAX_SIDE}")

        def image_of(kets: Array) -> Expression:
            # For a ket sum v_ir |i>|r>, the output is (v^T (x) I) J (v^T (x) I)^H.
            kraus = np.einsum("kir,ab->karib", place.split(kets), np.eye(self.output.side))
            kraus = place.joined(kraus.reshape(len(kets), side, -1))
            return Image(self.choi, kraus, place.output_dims)

        return _signed_sum(image_of, matrix)

    def adjoint(self) -> Callable[[OperatorLike], Expression]:
        """Return the map that takes a constant observable of the output back to the input."""

        def image_of(kets: Array) -> Expression:
            kraus = np.kron(np.eye(self.input.side)[None], kets.conj()[:, None])
            transposed = Image(self.choi, kraus, self.input.dims)
            return maps.partial_transpose(transposed, list(range(len(self.input.dims))))

        def pulled_back(observable: OperatorLike) -> Expression:
            matrix = _constant(observable, "observable")
            check_argument(matrix, "observable", self.output.side)
            return _signed_sum(image_of, matrix)

        return pulled_back

    def __matmul__(self, first: ChannelLike) -> ChannelExpression:
        first = _known(first)
        check_composable(self.input.side, first.output.side)
        kraus = np.kron(first.kraus.swapaxes(1, 2), np.eye(self.output.side))
        return self._mapped(kraus, first.input, self.output)

    def __rmatmul__(self, second: ChannelLike) -> ChannelExpression:
        second = _known(second)
        check_composable(second.input.side, self.output.side)
        kraus = np.kron(np.eye(self.input.side), second.kraus)
        return self._mapped(kraus, self.input, second.output)

    def __repr__(self) -> str:
        return f"<ChannelExpression: {self.input.side} -> {self.output.side}>"

    def _mapped(self, kraus: Array, source: Space, target: Space) -> ChannelExpression:
        choi = Image(self.choi, kraus, (source.side, target.side))
        return ChannelExpression(choi, source.dims, target.dims)

    def _at(self, choi: Array) -> Channel:
        """Return the exact channel that is nearest to a solver's Choi matrix."""
        kraus = kraus_of(np.atleast_2d(choi), self.input.side, self.output.side)
        return Channel(kraus)._between(self.input, self.output)


class ChoiMatrix(Variable):
    """An unknown positive matrix on (input, output), whose marginal on the input is I."""

    def __init__(self, inputs: int, outputs: int) -> None:
        rows = np.arange((inputs * outputs) ** 2)
        super().__init__((inputs, outputs), rows, positive=True, unit_trace=False)

    def completeness(self) -> Constraint:
        """Return the equality that makes the map preserve the trace."""
        return maps.partial_trace(self, 1) == np.eye(self.dims[0])


def channel(inputs: Indices, outputs: Indices | None = None) -> ChannelExpression:
    """Return an unknown channel.

    Parameters
    ----------
    inputs, outputs : int or list of int
        The dimensions of the two systems, or of their subsystems. By default they are the same.
        Their product may be up to 256.

    Examples
    --------
    The best entanglement fidelity that a recovery can restore after a phase flip:

    >>> from qdds import channels, model
    >>> recovery = model.channel(2)
    >>> whole = recovery @ channels.pauli(0, 0, 0.9)
    >>> round(model.maximize(model.expectation(channels.identity().choi / 4, whole.choi)).value, 6)
    0.9
    """
    source = as_dims(inputs, "inputs")
    target = source if outputs is None else as_dims(outputs, "outputs")
    if (side := prod(source + target)) > maps.MAX_SIDE:
        raise InputError(f"inputs times outputs is {side}, but the limit is {maps.MAX_SIDE}")
    return ChannelExpression(ChoiMatrix(prod(source), prod(target)), source, target)


def apply(
    channel: ChannelLike | ChannelExpression,
    x: Expression | OperatorLike,
    *,
    on: Indices | None = None,
    dims: Indices | None = None,
) -> Expression:
    """Return N(X), or the result of N on the subsystems `on` of X, whose `dims` may be given.

    N is a channel in any form. If it is unknown, X must be a constant.
    """
    if isinstance(channel, ChannelExpression):
        return channel(x, on=on, dims=dims)
    if on is not None:
        x = maps.as_affine(x, "apply")
        channel = as_channel(channel).on(on, x.dims if dims is None else dims)
    return maps.apply(channel, x)


def _known(value: Any) -> Channel:
    if isinstance(value, ChannelExpression):
        raise InputError("two unknown channels in a row are not affine: one must be known")
    return as_channel(value, "the known side of @")


def _constant(value: Any, name: str) -> Array:
    if not isinstance(value, Expression):
        return as_hermitian(as_argument(value, name), name)
    if value.affine.linear or value.atoms:
        raise InputError(f"an unknown channel on an unknown {name} is not affine")
    return real_if_close(unpack(value.affine.constant, value.side, True))


def _signed_sum(image_of: Callable[[Array], Expression], matrix: Array) -> Expression:
    """Apply a linear map that is given on sums of projectors, whose kets are rows."""
    values, vectors = spectrum(matrix)
    kets = (vectors * np.sqrt(np.abs(values))).T
    if not np.any(values < 0):
        return image_of(kets[values > 0] if values.any() else kets)
    return image_of(kets * (values > 0)[:, None]) - image_of(kets[values < 0])
