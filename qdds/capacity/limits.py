"""The largest channels whose capacities are computed."""

from typing import Any

from qdds.errors import InputError
from qdds.model.maps import MAX_SIDE
from qdds.quantum.channel import Channel, as_channel
from qdds.quantum.states import Space


def as_affordable_channel(value: Any) -> Channel:
    """Return a channel, or refuse it before any work is spent on it."""
    _check_input(evident_sides(value)[0])
    channel = as_channel(value)
    _check_input(channel.input.side)
    return channel


def as_comparable(a: Any, b: Any, max_input: int, max_side: int) -> tuple[Channel, Channel, Space]:
    """Return two channels between the same systems, and their input, within these limits."""

    def check(inputs: int, outputs: int) -> None:
        if inputs * outputs > max_side:
            raise InputError(f"input times output dimension is {inputs * outputs}, over {max_side}")
        if inputs > max_input and outputs > 1:
            raise InputError(f"the input's dimension is {inputs}, over {max_input}")

    for given in (a, b):
        check(*evident_sides(given))
    a, b = as_channel(a, "a"), as_channel(b, "b")
    dims, other = (a.input.side, a.output.side), (b.input.side, b.output.side)
    if dims != other:
        raise InputError("a maps dimension {} to {}, but b maps {} to {}".format(*dims, *other))
    check(*dims)
    return a, b, a.input if a.input.qutip else b.input


def evident_sides(value: Any) -> tuple[int, int]:
    """Return the input and output dimensions of Kraus operators, or (1, 1) for any other form.

    Checking that large operators make a channel takes seconds, and their shape shows at once.
    """
    is_stack = isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 3
    shape: Any = getattr(value[0], "shape", ()) if is_stack and len(value) else ()
    return (shape[1], shape[0]) if len(shape) == 2 else (1, 1)


def _check_input(side: int) -> None:
    if side > MAX_SIDE:
        raise InputError(f"the channel's input has dimension {side}, over the limit of {MAX_SIDE}")
