"""`qdds plan`: fix the scores of a finite run, from a protocol's model or from an earlier run."""

import argparse
import inspect
import json
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from qdds.cli.options import PROTOCOLS, add_settings, flag, overview, settings_of, summary
from qdds.errors import InputError
from qdds.qkd.api import Plan, best_plan, plan_from_counts, plan_key
from qdds.qkd.free import Distribution
from qdds.qkd.runs.scorer import label
from qdds.scans.automatic import Automatic, open_settings
from qdds.scans.planned import RUN

_FIGURES = ("rate", "length", "lower", "upper", "entropy", "leak", *RUN, "premises")
_EXAMPLE = "active_decoy_bb84 --loss-db 20 --error 0.01 --signals 1e9 --out plan.json"
_DIGITS = 4
"""Those of a setting that is tuned, which somebody has to dial and to type."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options, and a subcommand for each protocol."""
    parser.usage = "%(prog)s (PROTOCOL --signals N | --counts EARLIER_RUN) --out FILE [options]"
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = overview("plan", _EXAMPLE)
    parser.allow_abbrev = False
    parser.add_argument("--counts", metavar="FILE", help="an earlier run, as CSV or .xlsx")
    _add_run(parser)
    parser.set_defaults(out=None, json=False, optimize=False)
    add_settings(parser.add_argument_group("options for --counts"), plan_from_counts, skip=RUN)
    choices = parser.add_subparsers(dest="protocol", prog=parser.prog, help=argparse.SUPPRESS)
    choices.metavar = "PROTOCOL"
    for name, function in PROTOCOLS.items():
        command = choices.add_parser(name, description=summary(function), allow_abbrev=False)
        add_settings(command, function)
        _add_run(command)


def _add_run(parser: argparse.ArgumentParser) -> None:
    # Without a default, an option works both before and after the protocol's name.
    group = parser.add_argument_group("the run", argument_default=argparse.SUPPRESS)
    add_settings(group, plan_key, skip=["problem"], optional=True)
    group.add_argument(
        "--optimize",
        action="store_true",
        help="tune the protocol's free settings too, but for those that are given",
    )
    group.add_argument("--out", metavar="FILE", help="save the plan, for `qdds keylength`")
    group.add_argument("--json", action="store_true", help="print a JSON object")


def run(arguments: argparse.Namespace) -> int:
    """Print the key to expect, and save the plan."""
    if (arguments.protocol is None) == (arguments.counts is None):
        raise InputError(f"give either --counts FILE or a protocol: {', '.join(PROTOCOLS)}")
    function = PROTOCOLS.get(arguments.protocol, plan_from_counts)
    settings = settings_of(arguments)
    size = {name: settings.pop(name) for name in RUN if name in settings and arguments.protocol}
    for name in settings.keys() - inspect.signature(function).parameters.keys():
        raise InputError(f"{flag(name)} does not apply to {arguments.protocol or '--counts'}")
    if arguments.protocol is None:
        if arguments.optimize:
            raise InputError("--optimize needs a protocol: counts show only their own settings")
        plan = plan_from_counts(arguments.counts, **settings)
    elif "signals" not in size:
        raise InputError("--signals must be given: it is the length of the run to plan")
    else:
        tuned = _tuned(function, settings, size) if arguments.optimize else {}
        plan = plan_key(function(**settings, **tuned), **size)
        plan = replace(plan, notes={"protocol": arguments.protocol}, tuned=tuned)
    if arguments.out is not None:
        plan.save(arguments.out)
    print(json.dumps(_figures(plan)) if arguments.json else _text(plan))
    return 0


def _tuned(
    function: Callable[..., Any], given: dict[str, Any], size: dict[str, Any]
) -> dict[str, Any]:
    """Return the best values of the free settings that are not `given`."""
    if not (kinds := open_settings(function, given)):
        raise InputError("--optimize finds nothing to tune: every free setting is given")
    free = Automatic.of(function, kinds, given, given).at(given)
    _, place = best_plan(
        lambda place: function(**given, **free.arguments(place)), free.coordinates, **size
    )
    tuned: dict[str, Any] = {}
    for name, value in free.arguments(place).items():
        tuned[name] = list(map(_short, value)) if isinstance(value, tuple) else _short(value)
        if isinstance(kinds[name], Distribution):
            shares = tuned[name]
            shares[shares.index(max(shares))] = round(max(shares) + 1 - math.fsum(shares), 14)
    return tuned


def _short(value: float) -> float:
    if 0.99 < value < 1:
        return round(1 - _short(1 - value), 14)
    return float(f"{value:.{_DIGITS}g}")


def _text(plan: Plan) -> str:
    lines = []
    for name, value in plan.tuned.items():
        shown = ", ".join(map(str, value)) if isinstance(value, list) else value
        lines.append(f"{name:<13} {shown}")
    return "\n".join([*lines, repr(plan)])


def _figures(plan: Plan) -> dict[str, Any]:
    return {
        "version": 1,
        **{name: getattr(plan, name) for name in _FIGURES},
        "tolerances": plan.tolerances.stated(),
        **({"bits_per_second": plan.bits_per_second} if plan.clock_rate else {}),
        **plan.notes,
        **({"tuned": plan.tuned} if plan.tuned else {}),
        "scores": {label(name): score for name, score in plan.scores.items()},
    }
