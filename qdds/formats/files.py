"""Reading and writing problems."""

import gzip
import io
import os
import re
import zlib
from collections.abc import Callable, Collection, Iterable
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, Literal

from qdds.arrays import as_vector
from qdds.core.problem import Problem
from qdds.errors import InputError
from qdds.formats.archive import archive_scalars, archive_variables, read_archive, write_archive
from qdds.formats.cbf import read_cbf
from qdds.formats.export import cbf_lines, sdpa_lines
from qdds.formats.limits import MAX_BYTES
from qdds.formats.matlab import is_matlab, matlab_scalars, matlab_variables, read_matlab
from qdds.formats.sdpa import read_sdpa
from qdds.formats.text import decode
from qdds.saving import replacing

_TEXT_FORMATS: dict[str, Callable[[Problem], Iterable[str]]] = {
    ".dat-s": sdpa_lines,
    ".dat-c": partial(sdpa_lines, allow_complex=True),
    ".cbf": cbf_lines,
}


def read(
    path: str | os.PathLike[str],
    *,
    dialect: Literal["standard", "qics"] | None = None,
    relax_integers: bool = False,
) -> Problem:
    """Read a problem from a file. Reading never runs code.

    Parameters
    ----------
    path
        A DDS or SeDuMi `.mat` file, sparse SDPA (`.dat-s`, `.dat-c`), CBF, or a file from
        `write`; gzipped or not. The contents decide the format.
    dialect
        Whether a CBF file means `A x + b` in K ("standard") or `A x - b` in K ("qics").
        By default, a file that only QICS would write is in QICS's dialect.
    relax_integers
        Treat integer variables as continuous, and drop limits on rank, instead of refusing them.

    Raises
    ------
    InputError
        If the file can't be read. The message names the file, and the line or the block.
    """
    file = _as_path(path)
    if dialect not in (None, "standard", "qics"):
        raise InputError(f"dialect must be 'standard' or 'qics', not {dialect!r}")
    try:
        return _parse(_contents(file), file.name.lower(), dialect, relax_integers)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def write(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Save a problem, in the format that the file's suffix names.

    `.dat-s` is sparse SDPA, `.dat-c` its complex form, and `.cbf` standard CBF, or QICS's if a
    block needs that; each may be followed by `.gz`. They are for other solvers, and refuse a block
    that they cannot hold. Under any other name the file is a NumPy `.npz` archive, which `read`
    gives back exactly. An existing file is replaced only by a complete one.

    Examples
    --------
    >>> import pathlib, tempfile, qdds
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "problem.npz")
    ...     qdds.write(qdds.Problem([1], [qdds.blocks.LP([[1]], [-2])]), path)
    ...     qdds.read(path)
    <Problem: 1 variables; blocks LP>
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem, not a {type(problem).__name__}")
    file = _as_path(path)
    suffix = Path(file.name.lower().removesuffix(".gz")).suffix
    if suffix in _TEXT_FORMATS:
        _write_text(_TEXT_FORMATS[suffix](problem), file)
    elif file.suffix.lower() in (".mat", ".gz"):
        raise InputError(
            f"path: {file.name} is not a kind of file that is written; "
            f"use .npz, or one of {', '.join(_TEXT_FORMATS)}, which may be gzipped"
        )
    else:
        with replacing(file) as stream:
            write_archive(problem, stream)


def _write_text(lines: Iterable[str], file: Path) -> None:
    is_gzipped = file.suffix.lower() == ".gz"
    with (
        replacing(file) as draft,
        gzip.GzipFile("", "wb", 6, draft, mtime=0) if is_gzipped else nullcontext(draft) as stream,
    ):
        stream.writelines(f"{line}\n".encode() for line in lines)


def read_variables(
    path: str | os.PathLike[str], names: Collection[str]
) -> tuple[dict[str, Any], bool]:
    """Return those of `names` that a `.npz` or `.mat` file holds, and whether it is MATLAB's."""
    data = _contents(_as_path(path))
    if is_matlab(data):
        return matlab_variables(data, names), True
    if data.startswith(b"PK"):
        return archive_variables(data, names), False
    raise InputError("it is neither a NumPy .npz file nor a MATLAB file saved with -v6 or -v7")


def read_scalars(path: str | os.PathLike[str]) -> dict[str, float]:
    """Return the variables of such a file that are one real number each."""
    data, found = _contents(_as_path(path)), {}
    matlab = is_matlab(data)
    for name in matlab_scalars(data) if matlab else archive_scalars(data):
        with suppress(InputError):
            value = (matlab_variables if matlab else archive_variables)(data, [name]).get(name)
            if len(numbers := as_vector(value, name)) == 1:
                found[name] = float(numbers[0].real)
    return found


def _as_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, not a {type(path).__name__}")
    return Path(path).expanduser()


def _contents(file: Path) -> bytes:
    try:
        with file.open("rb") as stream:
            data = _bounded(stream)
    except OSError as error:
        raise InputError(error.strerror or str(error)) from None
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        return _bounded(gzip.GzipFile(fileobj=io.BytesIO(data)))
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"the gzip data is truncated or damaged ({error})") from None


def _bounded(stream: io.BufferedIOBase) -> bytes:
    contents = io.BytesIO()
    while chunk := stream.read(1 << 20):
        if contents.tell() + len(chunk) > MAX_BYTES:
            raise InputError(f"its contents are more than the limit of {MAX_BYTES:,} bytes")
        contents.write(chunk)
    return contents.getvalue()


def _parse(data: bytes, name: str, dialect: str | None, relax_integers: bool) -> Problem:
    if data.startswith(b"PK"):
        return read_archive(data)
    if is_matlab(data):
        return read_matlab(data)
    text = decode(data)
    first = re.search(r'^[^\S\n]*([^\s#"*%].*)', text, re.MULTILINE)
    if first is None:
        raise InputError("the file is empty, or holds only comments")
    suffix = Path(name.removesuffix(".gz")).suffix
    if first[1].upper().startswith("VER") or suffix == ".cbf":
        return read_cbf(text, dialect, relax_integers)
    if re.match(r"[({+\s]*\d+(\s|=|[,)}]|$)", first[1]) or suffix in (".dat-s", ".dat-c"):
        return read_sdpa(text, relax_integers)
    raise InputError(
        "the format is not MATLAB (saved with -v6 or -v7), sparse SDPA, CBF or a qdds archive"
    )
