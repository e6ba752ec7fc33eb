"""Our own format: a NumPy `.npz` archive of plain arrays, described by a JSON manifest."""

import io
import json
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from math import prod
from typing import IO, Any

import numpy as np
from scipy import sparse

from qdds import blocks
from qdds.arrays import Array
from qdds.blocks.block import Block
from qdds.core.problem import Problem
from qdds.errors import InputError
from qdds.formats.limits import MAX_BYTES, check_indices, check_size

FORMAT = "qdds-problem"
VERSION = 1


def write_archive(problem: Problem, stream: IO[bytes]) -> None:
    """Write every block as it was given, with exact floats."""
    arrays: dict[str, Any] = {}
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "c": _encode(problem.c, arrays),
        "offset": problem.offset,
        "maximize": problem.maximize,
        "blocks": [_encode_block(block, arrays) for block in problem.blocks],
    }
    np.savez_compressed(stream, manifest=np.array(json.dumps(manifest).encode()), **arrays)


def read_archive(data: bytes) -> Problem:
    """Read what `write_archive` wrote."""
    with _opened(data) as archive:
        if "manifest.npy" not in archive.namelist():
            raise InputError("it is an archive, but not one that qdds.write made")
        return _problem(json.loads(_array(archive, "manifest").item()), archive)


def archive_variables(data: bytes, names: Collection[str]) -> dict[str, Array]:
    """Return those of `names` that the contents of any `.npz` file hold."""
    with _opened(data) as archive:
        return {
            name: _array(archive, name) for name in names if f"{name}.npy" in archive.namelist()
        }


def archive_scalars(data: bytes) -> list[str]:
    """Return the names of those arrays of a `.npz` file that are small enough to be one number."""
    with _opened(data) as archive:
        small = (item.filename for item in archive.infolist() if item.file_size <= 256)
        return [name.removesuffix(".npy") for name in small]


@contextmanager
def _opened(data: bytes) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(sum(item.file_size for item in archive.infolist()), "bytes", MAX_BYTES)
            yield archive
    except InputError:
        raise
    except (
        *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
        *(LookupError, TypeError, ValueError, AttributeError),
    ) as error:
        raise InputError(f"the archive is truncated or damaged ({error})") from None


def _problem(manifest: dict[str, Any], archive: zipfile.ZipFile) -> Problem:
    if (manifest["format"], manifest["version"]) != (FORMAT, VERSION):
        raise InputError(
            f"it is {manifest['format']} version {manifest['version']}, but this release reads "
            f"{FORMAT} version {VERSION}"
        )
    made = []
    for entry in manifest["blocks"]:
        kind = _block_type(entry["type"])
        if kind is None:
            raise InputError(f"unknown block type {entry['type']!r}")
        made.append(kind(**{key: _decode(value, archive) for key, value in entry["data"].items()}))
    c = _decode(manifest["c"], archive)
    return Problem(c, made, offset=manifest["offset"], maximize=manifest["maximize"])


def _block_type(name: str) -> type[Block] | None:
    kind = getattr(blocks, name) if name in blocks.__all__ else None
    return kind if isinstance(kind, type) and issubclass(kind, Block) else None


def _encode_block(block: Block, arrays: dict[str, Array]) -> dict[str, Any]:
    name = type(block).__name__
    if _block_type(name) is not type(block):
        raise InputError(f"problem: {name} is not a block of qdds.blocks, so it can't be read back")
    data = {"A": block.A, "b": block.b, **block.arguments}
    return {"type": name, "data": {key: _encode(value, arrays) for key, value in data.items()}}


def _encode(value: Any, arrays: dict[str, Array]) -> Any:
    """Return `value` as JSON, with each array moved to `arrays` and replaced by its name."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    if sparse.issparse(value):
        matrix = sparse.csr_array(value)
        parts = [matrix.data, matrix.indices, matrix.indptr]
        return {"csr": _encode(parts, arrays), "shape": _encode(matrix.shape, arrays)}
    if isinstance(value, list | tuple) or np.asarray(value).dtype == object:
        return [_encode(item, arrays) for item in value]
    name = f"array{len(arrays)}"
    arrays[name] = np.asarray(value)
    return {"array": name}


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return [_decode(item, archive) for item in value]
    if not isinstance(value, dict):
        return value
    if "complex" in value:
        return complex(*value["complex"])
    if "array" in value:
        return _array(archive, value["array"])
    check_size(max(value["shape"]), "rows or columns")
    matrix = sparse.csr_array(tuple(_decode(value["csr"], archive)), shape=tuple(value["shape"]))
    check_indices(matrix)
    return matrix


def _array(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(f"{name}.npy") as stream:
        np.lib.format.read_magic(stream)
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        if dtype.hasobject:
            raise InputError(
                f"{name} holds Python objects, which could run code; save numbers only"
            )
        check_size(prod(shape) * dtype.itemsize, f"bytes of {name}", MAX_BYTES)
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False)
