"""`qdds examples`: copy the example tables out of the package."""

import argparse
from importlib.resources import files
from pathlib import Path

from qdds.saving import replacing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the subcommand's arguments."""
    parser.add_argument("folder", nargs="?", default="data", help="where to (default: data)")


def run(arguments: argparse.Namespace) -> int:
    """Write each table that the folder lacks. One that is there may hold the user's edits."""
    folder = Path(arguments.folder).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    for table in sorted(files("qdds").joinpath("examples").iterdir(), key=lambda t: t.name):
        target = folder / table.name
        if target.exists():
            print(f"kept {target}, which was already there")
            continue
        with replacing(target) as stream:
            stream.write(table.read_bytes())
        print(f"wrote {target}")
    return 0
