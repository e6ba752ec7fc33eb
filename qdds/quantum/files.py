"""Channels and signal states from NumPy and MATLAB files. Reading never runs code."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from qdds.arrays import Array, as_vector
from qdds.errors import InputError
from qdds.formats.files import read_variables
from qdds.quantum.channel import Channel, as_channel
from qdds.quantum.stacks import AXIS, from_stacks
from qdds.quantum.states import as_state

VERSION = 1

_UNNAMED = [f"arr_{index}" for index in range(4096)]
"""What `numpy.savez` calls the arrays that it is given no names for."""


def read_channel(path: str | os.PathLike[str]) -> Channel:
    """Read a channel from a `.npz` or `.mat` file.

    The file holds `kraus`, a list of Kraus operators, or else `choi` and optionally `dims`.
    """
    with _opened(path, "kraus", "choi", "dims") as (variables, matlab):
        if "kraus" in variables and "choi" in variables:
            raise InputError("it holds both kraus and choi; keep one")
        if "choi" in variables:
            return Channel.from_choi(variables["choi"], variables.get("dims"))
        if "kraus" in variables:
            return from_stacks(variables, ["kraus"], matlab, Channel, _same_channel)
        unnamed = [variables[name] for name in _UNNAMED if name in variables]
        if not unnamed:
            raise InputError("it holds neither kraus nor choi; save with savez(file, kraus=...)")
        return as_channel(unnamed[0] if len(unnamed) == 1 else unnamed, "its channel")


def read_states(path: str | os.PathLike[str]) -> list[Array]:
    """Read `states`: a list of density matrices, or a matrix with one ket in each row."""
    with _opened(path, "states") as (variables, matlab):
        if "states" not in variables:
            raise InputError("it holds no variable states; save with savez(file, states=...)")
        states = variables["states"]
        if np.ndim(states) == 2 and states.dtype != object:
            return _as_states(states.toarray() if hasattr(states, "toarray") else states)
        return from_stacks(variables, ["states"], matlab, _as_states)


def _as_states(listed: Any) -> list[Array]:
    return [as_state(state, f"states[{at}]") for at, state in enumerate(listed)]


def _same_channel(one: Channel, other: Channel) -> bool:
    return one.kraus.shape[1:] == other.kraus.shape[1:] and np.allclose(
        one.choi, other.choi, rtol=0, atol=1e-14
    )


@contextmanager
def _opened(path: str | os.PathLike[str], *names: str) -> Iterator[tuple[dict[str, Any], bool]]:
    """Give the file's variables and whether it is MATLAB's, and name the file in any complaint."""
    try:
        variables, matlab = read_variables(path, {*names, *_UNNAMED, AXIS, "version"})
        if as_vector(variables.get("version", VERSION), "version").tolist() != [VERSION]:
            raise InputError(f"this release reads only version {VERSION} of channel files")
        yield variables, matlab
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
