"""`qdds verify`: check a certificate."""

import argparse
import json

from qdds.cli.outputs import add_report
from qdds.errors import InputError
from qdds.qkd.proofs.verifier import verify


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's arguments."""
    parser.add_argument("file", help="a certificate, as --certificate writes it, or a plan")
    parser.add_argument("--json", action="store_true", help="print the verdict as a JSON object")
    add_report(parser)


def run(arguments: argparse.Namespace) -> int:
    """Print what is proved and what is assumed. The exit status is 1 after a rejection."""
    try:
        verdict = verify(arguments.file)
    except OSError as error:
        raise InputError(f"{arguments.file}: {error.strerror}") from None
    figures = {name: value for name, value in vars(verdict).items() if not name.startswith("_")}
    print(json.dumps(figures) if arguments.json else verdict)
    if arguments.report is not None:
        verdict.save_report(arguments.report)
    return 0 if verdict else 1
