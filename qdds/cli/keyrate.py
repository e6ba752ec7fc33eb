"""`qdds keyrate`: the key rate of a built-in protocol, of measured counts or of a problem file.

Options and their help come from the functions' signatures and docstrings, so a new protocol needs
nothing here.
"""

import argparse
import inspect
import json
from collections.abc import Callable
from typing import Any

import qdds
from qdds.cli.options import PROTOCOLS, add_settings, flag, overview, settings_of, summary
from qdds.errors import InfeasibleError, InputError
from qdds.qkd.api import Plan
from qdds.qkd.problem import RateProblem
from qdds.qkd.result import KeyRate
from qdds.qkd.runs.rates import counted_problem, problem_from_counts
from qdds.qkd.runs.values import Stated
from qdds.scans.planned import RUN, require_signals, separate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options, and a subcommand for each protocol."""
    parser.usage = "%(prog)s (PROTOCOL | --counts FILE | --problem FILE) [options]"
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = overview("keyrate", "bb84 --qber 0.03")
    parser.allow_abbrev = False
    parser.add_argument("--counts", metavar="FILE", help="measured BB84 counts, as CSV or .xlsx")
    parser.add_argument("--problem", metavar="FILE", help="a custom problem, as .npz or .mat")
    _add_output(parser)
    parser.set_defaults(tol=1e-8, json=False, certificate=None)
    add_settings(parser.add_argument_group("options for --counts"), problem_from_counts, skip=RUN)
    _add_run(parser)
    choices = parser.add_subparsers(dest="protocol", prog=parser.prog, help=argparse.SUPPRESS)
    choices.metavar = "PROTOCOL"
    for name, function in PROTOCOLS.items():
        command = choices.add_parser(name, description=summary(function), allow_abbrev=False)
        add_settings(command, function)
        _add_run(command)
        _add_output(command)


def run(arguments: argparse.Namespace) -> int:
    """Print the rate and its bounds."""
    problem, finite = _problem(arguments)
    result = qdds.plan_key(problem, **finite) if finite else _key_rate(problem, arguments)
    print(json.dumps({"version": 1} | _figures(result)) if arguments.json else result)
    if arguments.certificate is not None:
        result.certificate.save(arguments.certificate)
    return 0


def _key_rate(problem: RateProblem, arguments: argparse.Namespace) -> KeyRate:
    try:
        return qdds.key_rate(problem, tol=arguments.tol)
    except InfeasibleError:
        if arguments.counts is None:
            raise
        raise InfeasibleError(
            f"{arguments.counts}: no state fits these counts. Check --p-z, the intensities, "
            "and that the detectors are equally efficient"
        ) from None


def _figures(result: KeyRate | Plan) -> dict[str, Any]:
    figures = {name: getattr(result, name) for name in ("rate", "lower", "upper", "leak")}
    if result.clock_rate:
        figures["bits_per_second"] = result.bits_per_second
    if isinstance(result, Plan):
        return (
            figures
            | {name: getattr(result, name) for name in ("length", *RUN, "premises")}
            | {"tolerances": result.tolerances.stated()}
        )
    return figures | {"iterations": result.iterations} | dict(result.notes) | result._details()


def _problem(arguments: argparse.Namespace) -> tuple[RateProblem, dict[str, Any]]:
    """Return the problem, and the arguments of `plan_key` if the run is finite."""
    sources = (arguments.protocol, arguments.counts, arguments.problem)
    if sum(source is not None for source in sources) != 1:
        raise InputError(
            "give exactly one of --counts FILE, --problem FILE or a protocol: "
            f"{', '.join(PROTOCOLS)}"
        )
    given = settings_of(arguments)
    settings, finite = separate(given, require_signals(given))
    function: Callable[..., RateProblem] = PROTOCOLS.get(arguments.protocol) or (
        qdds.problem_from_file if arguments.counts is None else problem_from_counts
    )
    for name in settings.keys() - inspect.signature(function).parameters.keys():
        raise InputError(f"{flag(name)} does not apply to {arguments.protocol or '--problem'}")
    if arguments.counts is None:
        return function(*[arguments.problem] * (arguments.protocol is None), **settings), finite
    names = settings.keys() & inspect.signature(counted_problem).parameters.keys()
    stated, rest = Stated.among(settings), {name: settings[name] for name in names}
    return counted_problem(arguments.counts, stated, finite.get("signals"), **rest), finite


def _add_run(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a finite run, against every attack")
    add_settings(group, qdds.plan_key, skip=["problem"], optional=True)


def _add_output(parser: argparse.ArgumentParser) -> None:
    # Without a default, an option works both before and after the protocol's name.
    group = parser.add_argument_group("output", argument_default=argparse.SUPPRESS)
    group.add_argument("--json", action="store_true", help="print a JSON object")
    group.add_argument("--certificate", metavar="FILE", help="save a proof for `qdds verify`")
    group.add_argument("--tol", type=float, help="the solver's relative tolerance (default: 1e-8)")
