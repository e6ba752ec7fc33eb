"""The files that a command writes."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qdds.errors import InputError
from qdds.saving import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = (".png", ".pdf", ".svg")
OUTPUTS = ("out", "certificate", "plot", "report", "write")
"""The options, of any subcommand, that name a file to write."""


def check_outputs(arguments: argparse.Namespace, words: Sequence[str]) -> None:
    """Refuse, before any work, an output that can't be written or would replace a file in use.

    Every other word of the command line that names a file counts as an input, so that no option
    can be overlooked.
    """
    outputs = {name: os.fspath(path) for name in OUTPUTS if (path := vars(arguments).get(name))}
    values = (word.partition("=")[2] if word.startswith("--") else word for word in words)
    files = [word for word in values if os.path.isfile(os.path.expanduser(word))]
    for option, name in outputs.items():
        path = _real(name)
        if path.is_dir():
            raise InputError(f"--{option} {name} is a folder")
        if not (os.path.exists(name) or path.parent.is_dir()):
            raise InputError(f"--{option} {name}: there is no folder {path.parent}")
        mentions = sum(path.is_file() and path.samefile(_real(word)) for word in files)
        if mentions > 1 or sum(_real(other) == path for other in outputs.values()) > 1:
            raise InputError(
                f"--{option} {name} is a file that this command also reads or writes, and would be "
                "overwritten. Use another name"
            )


def add_report(parser: "argparse._ActionsContainer") -> None:
    """Declare the option --report."""

    def page(path: str) -> str:
        if Path(path).suffix.lower() not in (".html", ".htm"):
            raise argparse.ArgumentTypeError(f"the name must end in .html, but is {path!r}")
        return path

    text = "save one page that can be read without qdds, with the certificate inside it"
    parser.add_argument("--report", metavar="FILE.html", type=page, help=text)


def require_picture(path: str | None) -> None:
    """Refuse a name for --plot that gives no known format."""
    if path is not None and Path(path).suffix.lower() not in _PICTURES:
        raise InputError(f"--plot must end in {', '.join(_PICTURES)}, but is {path}")


def draw(path: str, kind: str, subject: Any) -> None:
    """Save what the function `kind` of `qdds.plot` draws."""
    from matplotlib.figure import Figure

    from qdds import plot
    from qdds.plot.style import SIZE

    figure = Figure(figsize=SIZE, layout="constrained")
    getattr(plot, kind)(subject, ax=figure.subplots())
    save_picture(figure, path)


def save_picture(figure: "Figure", path: str) -> None:
    """Save a figure, in the format that the name's ending gives."""
    with replacing(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:].lower(), dpi=200)


def _real(name: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(name)))
