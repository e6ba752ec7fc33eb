"""`qdds keylength`: the number of bits that a run may keep."""

import argparse
import json
import warnings
from typing import TYPE_CHECKING, Any

from qdds.cli.options import add_settings, settings_of
from qdds.cli.outputs import add_report, draw, require_picture
from qdds.qkd.api import key_length

if TYPE_CHECKING:
    from qdds.qkd.runs.result import KeyLength

_FIGURES = (
    *("length", "estimate", "signals", "raw_bits", "entropy"),
    *("leaked_bits", "penalties", "epsilon", "premises"),
)
_SUMMED = ("signals", "raw_bits", "entropy", "leaked_bits")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's arguments."""
    parser.allow_abbrev = False
    parser.epilog = "example: qdds keylength run.csv --plan plan.json --leaked-bits 100000"
    parser.add_argument("counts", metavar="COUNTS", help="the run's counts, as CSV or .xlsx")
    parser.add_argument(
        "--plan",
        metavar="FILE",
        help="what `qdds plan` saved before the run. Without it, the scores come from a fixed "
        "grid, which costs a few percent",
    )
    parser.add_argument(
        "--leaked-bits",
        type=float,
        metavar="BITS",
        help="the bits that error correction disclosed; with blocks, for each of them. A column "
        "leaked_bits serves too. Without them, the length is only an estimate",
    )
    add_settings(parser, key_length, skip=["counts", "plan", "leaked_bits", "replan"])
    parser.add_argument(
        "--no-replan",
        action="store_true",
        help="score every block like the first, and not by a plan from the one before",
    )
    output = parser.add_argument_group("output")
    output.add_argument("--json", action="store_true", help="print a JSON object")
    output.add_argument("--certificate", metavar="FILE", help="save a proof for `qdds verify`")
    add_report(output)
    output.add_argument(
        "--sensitivity", action="store_true", help="show what each tolerance costs, or would cost"
    )
    output.add_argument(
        "--plot", metavar="FILE", help="draw the blocks or the sensitivity, as .png, .pdf or .svg"
    )


def run(arguments: argparse.Namespace) -> int:
    """Print the length and where the bits went. A run with no key is no error."""
    require_picture(arguments.plot)
    key = key_length(
        arguments.counts,
        arguments.leaked_bits,
        plan=arguments.plan,
        replan=not arguments.no_replan,
        **settings_of(arguments),
    )
    rows, costs = key._rows(), key.sensitivity() if arguments.sensitivity else None
    if arguments.json:
        figures = {name: getattr(key, name) for name in _FIGURES} | dict(key.notes)
        figures["tolerances"] = key.tolerances.stated()
        if costs is not None:
            figures["sensitivity"] = json.loads(costs.to_json(orient="index", double_precision=15))
        print(json.dumps({"version": 1} | figures | ({"blocks": rows} if rows else {})))
    else:
        print(*_lines(key, rows), key, sep="\n")
        if costs is not None:
            whole = dict.fromkeys(("length", "change"), "{:.0f}".format)
            listed = costs.astype({"stated": str, "tried": str}).reset_index()
            print(f"\n{listed.to_string(index=False, formatters=whole, na_rep='refused')}")
    if arguments.certificate is not None:
        if key.certificate is None:
            warnings.warn("an estimate gets no certificate; give --leaked-bits", stacklevel=1)
        else:
            key.certificate.save(arguments.certificate)
    if arguments.report is not None:
        key.save_report(arguments.report)
    if arguments.plot is not None:
        draw(arguments.plot, *(("key_lengths", key) if costs is None else ("sensitivity", costs)))
    return 0


def _lines(key: "KeyLength", rows: list[dict[str, Any]]) -> list[str]:
    """Return the blocks or the slots as a table, with their total."""
    if not rows:
        return []
    part, net = next(iter(rows[0])), "before_penalties" if key.one_key else "length"
    total = {name: sum(row[name] for row in rows) for name in (*_SUMMED, net)}
    remarks = []
    if key.one_key and key.one_key.leaked_bits is not None:
        total[net] += total["leaked_bits"] - key.leaked_bits
        total["leaked_bits"] = key.leaked_bits
        rows = [row | {name: f"~{row[name]}" for name in ("leaked_bits", net)} for row in rows]
        remarks = [f"~ is an estimate, since only the leak of all {key.one_key.of} is known."]
    columns, body = (part, *_SUMMED, net, "scores"), [*rows, {part: "total", "scores": ""} | total]
    cells = [columns, *([_cell(row[name]) for name in columns] for row in body)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join([first.ljust(widths[0]), *map(str.rjust, numbers, widths[1:]), last]).rstrip()
        for first, *numbers, last in cells
    ] + [*remarks, ""]


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return str(int(value // 1))
    return "".join(letter if letter.isprintable() else "?" for letter in str(value))
