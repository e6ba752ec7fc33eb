"""Options and their help from a function's signature and docstring."""

import argparse
import inspect
import re
import textwrap
from collections.abc import Callable, Collection, Sequence
from typing import Any

from qdds.cli.values import ARRAY_HELP, reader, takes_array
from qdds.qkd import protocols
from qdds.qkd.devices.tolerances import Each

PROTOCOLS = {name: getattr(protocols, name) for name in protocols.__all__}
_SETTING = "setting_"
"""The prefix of the parsed options that go to a function."""
_LISTS = (Sequence[float] | None, Each, Each | None)


def settings_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the options of `add_settings` that were given, by their names in Python."""
    return {
        name.removeprefix(_SETTING): value
        for name, value in vars(arguments).items()
        if name.startswith(_SETTING)
    }


def add_settings(
    parser: Any, function: Callable[..., Any], skip: Collection[str] = (), optional: bool = False
) -> None:
    """Add an option for each of a function's arguments. If `optional`, none is required."""
    for parameter in (p for p in _parameters(function) if p.name not in skip):
        name, default = parameter.name, parameter.default
        found = re.search(
            rf"^(?:\w+, )*{name}(?:, \w+)*\n((?: +.*\n?)+)",
            inspect.getdoc(function) or "",
            re.MULTILINE,
        )
        text = re.sub(r"`(\w+)`", lambda match: flag(match[1]), found[1] if found else "")
        text += ARRAY_HELP * takes_array(parameter)
        if default is False:
            options = {"dest": _SETTING + name, "default": argparse.SUPPRESS}
            parser.add_argument(flag(name), action="store_true", help=text, **options)
            continue
        if default not in (None, parameter.empty, (), ""):
            text += f" (default: {_shown(default)})"
        listed = isinstance(default, tuple) or parameter.annotation in _LISTS
        parser.add_argument(
            flag(name),
            dest=_SETTING + name,
            metavar=name.upper(),
            type=numbers if listed else reader(parameter),
            action=_Join if listed else "store",
            nargs="+" if listed else None,
            required=default is parameter.empty and not optional,
            default=argparse.SUPPRESS,
            help=text.replace("%", "%%"),
        )


class _Join(argparse.Action):
    """Stores several lists as one, so that spaces and commas both separate numbers."""

    def __call__(self, _: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        setattr(namespace, self.dest, sum(values, []))


def numbers(text: str) -> list[float]:
    """Parse a number, or several with commas between."""
    return [float(word) for word in text.strip(",").split(",")]


def overview(command: str, example: str) -> str:
    """Return a list of the protocols and their options, for the end of a command's help."""
    lines = [f"protocols (`qdds {command} PROTOCOL --help` explains the options):"]
    for name, function in PROTOCOLS.items():
        options = (
            flag(p.name) if p.default is p.empty else f"[{flag(p.name)}]"
            for p in _parameters(function)
        )
        lines.append(f"  {name}: {summary(function)}")
        wrapped = textwrap.fill(" ".join(options), 92, break_on_hyphens=False)
        lines.append(textwrap.indent(wrapped, " " * 6))
    return "\n".join([*lines, "", f"example: qdds {command} {example}"])


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    return [p for p in inspect.signature(function).parameters.values() if p.name != "path"]


def summary(function: Callable[..., Any]) -> str:
    """Return the first line of a docstring."""
    return (inspect.getdoc(function) or "").partition("\n")[0]


def flag(name: str) -> str:
    """Return the option for an argument."""
    return "--" + name.replace("_", "-")


def _shown(default: Any) -> str:
    return " ".join(map(str, default)) if isinstance(default, tuple) else str(default)
