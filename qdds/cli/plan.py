"""`qdds plan`: fix the scores of a finite run, from a protocol's model or from an earlier run."""

import argparse
import inspect
import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from qdds.cli.options import PROTOCOLS, add_settings, flag, overview, settings_of, summary
from qdds.cli.outputs import draw, require_picture
from qdds.errors import InputError
from qdds.qkd.api import Plan, SlotPlan, best_plan, plan_from_counts, plan_key
from qdds.qkd.runs.scorer import label
from qdds.scans.automatic import Automatic, dialled, open_settings
from qdds.scans.passes import plan_pass
from qdds.scans.planned import RUN

_FIGURES = ("rate", "length", "lower", "upper", "entropy", "leak", *RUN, "premises")
_EXAMPLE = "active_decoy_bb84 --loss-db 20 --error 0.01 --signals 1e9 --out plan.json"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options, and a subcommand for each protocol."""
    parser.usage = (
        "%(prog)s (PROTOCOL --signals N | PROTOCOL --loss-file FILE --clock-rate HZ\n"
        "                 | --counts EARLIER_RUN) --out FILE [options]"
    )
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = overview("plan", _EXAMPLE)
    parser.allow_abbrev = False
    parser.add_argument("--counts", metavar="FILE", help="an earlier run, as CSV or .xlsx")
    _add_run(parser)
    parser.set_defaults(out=None, json=False, optimize=False, loss_file=None, plot=None)
    add_settings(parser.add_argument_group("options for --counts"), plan_from_counts, skip=RUN)
    choices = parser.add_subparsers(dest="protocol", prog=parser.prog, help=argparse.SUPPRESS)
    choices.metavar = "PROTOCOL"
    for name, function in PROTOCOLS.items():
        command = choices.add_parser(name, description=summary(function), allow_abbrev=False)
        add_settings(command, function, optional=True)
        _add_run(command)
        if "loss_db" in (own := inspect.signature(function).parameters):
            _add_pass(command, "clock_rate" in own)


def _add_pass(parser: argparse.ArgumentParser, has_clock: bool) -> None:
    group = parser.add_argument_group("a pass", argument_default=argparse.SUPPRESS)
    group.add_argument(
        "--loss-file",
        metavar="FILE",
        nargs="+",
        action="extend",
        help="loss or efficiency against time. Several make one key. The free settings that are "
        "not given are tuned, and --loss-db is a further loss",
    )
    skipped = ["protocol", "loss_file", "optimize", "settings", *["clock_rate"] * has_clock]
    add_settings(group, plan_pass, skip=skipped, optional=True)
    group.add_argument("--plot", metavar="FILE", help="draw the key against time")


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
    parameters = inspect.signature(function).parameters
    plan: Plan | SlotPlan
    of_pass = {"clock_rate", "slots", "loss_db"} if arguments.loss_file else set()
    for name in settings.keys() - parameters.keys() - of_pass:
        raise InputError(f"{flag(name)} does not apply to {arguments.protocol or '--counts'}")
    needed = [name for name, own in parameters.items() if own.default is own.empty]
    for name in (n for n in needed if arguments.protocol and n not in {*settings, *of_pass}):
        raise InputError(f"{flag(name)} must be given")
    require_picture(arguments.plot)
    if arguments.loss_file:
        if "clock_rate" not in settings:
            raise InputError("--clock-rate must be given: it turns the file's times into signals")
        plan = plan_pass(function, arguments.loss_file, **settings, **size)
        plan = replace(plan, notes={"protocol": arguments.protocol})
    elif arguments.plot is not None:
        raise InputError("--plot draws the key against time, so it needs --loss-file")
    elif arguments.protocol is None:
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
    if arguments.plot is not None:
        draw(arguments.plot, "key_against_time", plan)
    return 0


def _tuned(
    function: Callable[..., Any], given: dict[str, Any], size: dict[str, Any]
) -> dict[str, Any]:
    """Return the best values of the free settings that are not `given`."""
    if not (kinds := open_settings(function, [*given, *size])):
        raise InputError("--optimize finds nothing to tune: every free setting is given")
    free = Automatic.of(function, kinds, given, given).at(given)
    _, place = best_plan(
        lambda place: function(**given, **free.arguments(place)), free.coordinates, **size
    )
    return dialled(free.arguments(place), kinds)


def _text(plan: Plan | SlotPlan) -> str:
    lines = []
    for name, value in plan.tuned.items():
        shown = ", ".join(map(str, value)) if isinstance(value, list) else value
        lines.append(f"{name:<13} {shown}")
    return "\n".join([*lines, repr(plan)])


def _figures(plan: Plan | SlotPlan) -> dict[str, Any]:
    figures = {"version": 1, **{name: getattr(plan, name) for name in _FIGURES}, **plan.notes}
    figures |= {"tuned": plan.tuned} if plan.tuned else {}
    if isinstance(plan, SlotPlan):
        return figures | {"slots": plan._rows(), "schedule": plan.schedule.to_dict("records")}
    return figures | {
        "tolerances": plan.tolerances.stated(),
        **({"bits_per_second": plan.bits_per_second} if plan.clock_rate else {}),
        "scores": {label(name): score for name, score in plan.scores.items()},
    }
