"""`qdds capacity KIND CHANNEL`: a capacity of a named channel, or of one in a file."""

import argparse
import inspect
import json
import math
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from qdds import capacity
from qdds.channels import NAMED
from qdds.errors import InputError
from qdds.model import Bounds
from qdds.qkd.result import rounded
from qdds.quantum.channel import Channel
from qdds.quantum.files import read_channel, read_states

_KINDS = (*capacity.KINDS, "classical_quantum")
_TIGHT = 100
"""Bounds that are this many tolerances apart at most give one number."""
_PARAMETERS = {name: inspect.signature(function).parameters for name, function in NAMED.items()}
_OPTIONS = list(dict.fromkeys(option for options in _PARAMETERS.values() for option in options))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the kind, the channel, and every named channel's parameters."""
    parser.usage = "%(prog)s KIND CHANNEL [options]"
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "named channels:\n" + "\n".join(map(_describe, NAMED))
    parser.allow_abbrev = False
    add = parser.add_argument
    add("kind", metavar="KIND", type=_spelled, choices=_KINDS, help=", ".join(_KINDS))
    add(
        "channel",
        metavar="CHANNEL",
        help="a name below, or a .npz or .mat file with kraus or choi (classical_quantum: states)",
    )
    add("--levels", type=float, nargs="+", metavar="E", help="each input's energy (0, 1, 2, ...)")
    add("--energy", type=float, help="limit the input's mean energy")
    add("--tol", type=float, default=1e-8, help="the solver's tolerance (1e-8)")
    add("--bounds", action="store_true", help="list every bound that was tried")
    add("--json", action="store_true", help="print an object with value, lower and upper")
    for option in _OPTIONS:
        add(f"--{option}", type=float, help=argparse.SUPPRESS)


def run(arguments: argparse.Namespace) -> int:
    """Print the capacity and its bounds."""
    result = _bounds(arguments)
    tried = result.bounds if isinstance(result, capacity.Capacity) else ()
    if arguments.json:
        fields = {name: getattr(result, name) for name in ("value", "lower", "upper", "method")}
        fields["bounds"] = [bound._asdict() for bound in tried if math.isfinite(bound.value)]
        print(json.dumps({"version": 1, "kind": arguments.kind} | fields))
    else:
        is_tight = result.upper - result.lower <= _TIGHT * max(arguments.tol, 1e-8)
        ends = f"between {rounded(result.lower, 6)} and {rounded(result.upper, 6, up=True)}"
        print(f"capacity {f'{result:.10g}' if is_tight else ends} bits per use ({result.method})")
        print(f"lower    {result.lower:.12g}\nupper    {result.upper:.12g}")
        for bound in tried if arguments.bounds else ():
            print(f"{bound.side} {bound.value:<12.9g} {bound.name} ({bound.source})")
    return 0


def _bounds(arguments: argparse.Namespace) -> Bounds:
    given = {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}
    if given and (arguments.kind not in capacity.KINDS or Path(arguments.channel).suffix):
        raise InputError(f"--{next(iter(given))} is for a named channel, not for a file")
    if arguments.kind == "classical_quantum":
        if _spelled(arguments.channel) in NAMED:
            raise InputError("classical_quantum takes a file of states, not a named channel")
        states = read_states(arguments.channel)
        return capacity.classical_quantum(states, **_options(arguments, len(states)))
    channel = _channel(arguments.channel, given)
    return capacity.KINDS[arguments.kind](channel, **_options(arguments, channel.input.side))


def _options(arguments: argparse.Namespace, inputs: int) -> dict[str, Any]:
    if arguments.energy is None:
        if arguments.levels:
            raise InputError("--levels needs --energy")
        return {"tol": arguments.tol}
    levels = arguments.levels or list(range(inputs))
    if len(levels) != inputs:
        raise InputError(f"--levels has {len(levels)} entries, but there are {inputs} inputs")
    return {"tol": arguments.tol, "hamiltonian": levels, "energy": arguments.energy}


def _channel(word: str, given: Mapping[str, float]) -> Channel:
    name = _spelled(word)
    if name not in NAMED:
        if not given and (Path(word).suffix or Path(word).exists()):
            return read_channel(word)
        close = get_close_matches(name, NAMED, 1)
        advice = f"did you mean {close[0]}?" if close else f"the names are {', '.join(NAMED)}"
        raise InputError(f"{word} is neither a named channel nor a file; {advice}")
    parameters = _PARAMETERS[name]
    for option in given:
        if option not in parameters:
            raise InputError(f"{name} has no --{option}; it takes {_usage(name)}")
    for option, parameter in parameters.items():
        if option not in given and parameter.default is parameter.empty:
            raise InputError(f"{name} needs --{option}")
    return NAMED[name](**given)


def _spelled(word: str) -> str:
    """Allow hyphens, capitals and British spelling in a name."""
    return word.lower().replace("-", "_").replace("ising", "izing").replace("lised", "lized")


def _usage(name: str) -> str:
    return " ".join(
        f"--{option} X"
        if parameter.default is parameter.empty
        else f"[--{option} {parameter.default}]"
        for option, parameter in _PARAMETERS[name].items()
    )


def _describe(name: str) -> str:
    return f"  {name} {_usage(name)}\n      {inspect.getdoc(NAMED[name])}"
