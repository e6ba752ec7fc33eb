"""The command `qdds`. Each subcommand is a module here with `add_arguments` and `run`."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import import_module
from typing import Any, NoReturn

from qdds.cli.console import Console
from qdds.cli.outputs import check_outputs
from qdds.errors import InfeasibleError, InputError, SolverError
from qdds.printable import as_text

COMMANDS = {
    "keyrate": "bound the secret key rate of a protocol, of measured counts or of a problem file",
    "scan": "compute key rates over a range of settings",
    "plan": "fix the scores of a finite run before it starts",
    "keylength": "find how many bits of key a run's counts leave",
    "verify": "check a certificate or a plan in ball arithmetic",
    "capacity": "bound a capacity of a quantum channel",
    "solve": "solve an optimisation problem from a file",
    "examples": "copy the simulated tables that the manual uses into a folder",
    "compile": "compile the kernels now, so that no later run waits for them",
}


class _Parser(argparse.ArgumentParser):
    """A parser whose complaints take one line, like every other error."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Before Python 3.14, argparse takes -1e-3 for an option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    parser = _Parser(prog="qdds", description="Optimisation for quantum information.")
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        # Only the chosen module loads: the command starts fast, and `verify` never sees the solver.
        if name in words[:1]:
            import_module(f"qdds.cli.{name}").add_arguments(command)
    return parser


def _dashed(word: str) -> str:
    """Accept an option under its Python name too: --loss_db for --loss-db."""
    return re.sub(r"^--\w+", lambda option: option[0].replace("_", "-"), word)


def _run(words: Sequence[str]) -> int:
    parser = _parser(words)
    try:
        arguments = parser.parse_args([_dashed(word) for word in words])
    except SystemExit:  # --help has been printed.
        return 0
    if arguments.version:
        from importlib.metadata import version

        print("qdds", version("qdds-solver"))
        return 0
    if arguments.command is None:
        parser.print_help(sys.stderr)
        return 2
    check_outputs(arguments, words[1:])
    return import_module(f"qdds.cli.{arguments.command}").run(arguments)


def _fail(message: object, status: int) -> int:
    print("qdds:", as_text(" ".join(str(message).splitlines())), file=sys.stderr)
    return status


def _warn(message: object, *source: object, **options: object) -> None:
    print("qdds: warning:", as_text(str(message)), file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status: 2 for bad input, 1 for any other failure."""
    console = Console(sys.stdout)
    try:
        with warnings.catch_warnings(), redirect_stdout(console):
            warnings.showwarning = _warn
            status = _run(sys.argv[1:] if argv is None else argv)
        if console.failure:
            raise console.failure
        return status
    except InputError as error:
        return _fail(error, 2)
    except (InfeasibleError, SolverError) as error:
        return _fail(error, 1)
    except BrokenPipeError:
        # The reader, such as `head`, has gone. Python would complain again as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else error, 1)
    except MemoryError:
        return _fail("out of memory", 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
