"""The files that hold proofs: their formats, their names by hash, and reading and writing."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any, NamedTuple

from qdds.errors import InputError
from qdds.saving import replacing

MAX_BYTES = 1 << 29


class Malformed(ValueError):
    """A file breaks a rule of its format."""


class Format(NamedTuple):
    """A kind of certificate. `module`, in this package, has the function `prove` for it.

    Each version only adds to the one before, so that function reads them all.
    """

    name: str
    version: int
    module: str


OPERATORS = Format("qdds key-rate certificate", 1, "operators")
BELL = Format("qdds device-independent certificate", 1, "bell")
LIMIT = Format("qdds experiment certificate", 2, "limit")
PLAN = Format("qdds key plan", 2, "plan")
CYCLIC = Format("qdds constellation certificate", 1, "cyclic")
LENGTH = Format("qdds key-length certificate", 2, "length")
DECOY = Format("qdds decoy certificate", 2, "yields")
TWIN_FIELD = Format("qdds twin-field certificate", 1, "twin_field")
SLOTS = Format("qdds slot plan", 1, "slots")
FORMATS = [SLOTS, OPERATORS, BELL, CYCLIC, DECOY, LIMIT, PLAN, LENGTH, TWIN_FIELD]
CHSH_PLAN = Format("qdds Bell-test plan", 1, "chsh")
CHSH_LENGTH = Format("qdds Bell-test key-length certificate", 1, "chsh_length")
FORMATS += [CHSH_PLAN, CHSH_LENGTH]
PSK_PLAN = Format("qdds PSK plan", 1, "psk")
PSK_LENGTH = Format("qdds PSK key-length certificate", 1, "psk_length")
FORMATS += [PSK_PLAN, PSK_LENGTH]


def document(
    form: Format, claim: dict[str, Any], problem: dict[str, Any], proof: dict[str, Any]
) -> dict[str, Any]:
    """Return the content of a certificate: the `proof` that `claim` holds for `problem`."""
    return {
        "format": form.name,
        "version": form.version,
        "claim": claim,
        "problem_sha256": fingerprint(problem),
        "problem": problem,
        "proof": proof,
    }


def format_of(content: Any, name: str) -> Format:
    """Return the format of a certificate's content, if this release reads it."""
    stated = content.get("format") if isinstance(content, dict) else None
    for form in FORMATS:
        if form.name == stated:
            version = content.get("version")
            if version is True or version not in range(1, 1 + form.version):
                raise InputError(f"{name} has version {version!r}; this reads up to {form.version}")
            return form
    raise InputError(f"{name} is not a {OPERATORS.name}")


def fingerprint(problem: Any) -> str:
    """Return the SHA-256 that names a problem. Layout, key order and 1 for 1.0 don't matter."""
    doubles = json.loads(json.dumps(problem), parse_int=_unsigned_zero, parse_float=_unsigned_zero)
    return hashlib.sha256(json.dumps(doubles, sort_keys=True).encode()).hexdigest()


def digest_of(path: Any) -> dict[str, str]:
    """Return a file's SHA-256 by its name; or nothing for what can't be read again, as a pipe."""
    if not isinstance(path, str | os.PathLike) or not (file := Path(path).expanduser()).is_file():
        return {}
    with file.open("rb") as stream:
        return {file.name: hashlib.file_digest(stream, "sha256").hexdigest()}


def size_of(content: dict[str, Any]) -> int:
    """Return the bytes of a certificate's problem and proof, whatever their layout."""
    return len(json.dumps([content["problem"], content["proof"]]))


def exactly(value: float) -> str:
    """Return a setting with all its digits, since a small β makes key of the least of them."""
    return repr(float(value)).removesuffix(".0")


def _unsigned_zero(text: str) -> float:
    return float(text) + 0.0


def load(path: Path) -> Any:
    """Read a JSON file of limited size."""
    with path.open("rb") as file:
        if os.fstat(file.fileno()).st_size > MAX_BYTES:
            raise InputError(f"{path} is larger than the limit of {MAX_BYTES >> 20} MB")
        text = file.read(MAX_BYTES)
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A repeated name could show a reader one claim and the checker another."""
    if len(entries := dict(pairs)) < len(pairs):
        raise ValueError("an object has the same name twice")
    return entries


def save(content: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Write JSON. A failed write leaves an earlier file as it was."""
    with replacing(path) as stream:
        stream.write(as_bytes(content))


def as_bytes(content: dict[str, Any], allow_nan: bool = False) -> bytes:
    """Return what a certificate's file holds."""
    return json.dumps(content, allow_nan=allow_nan).encode() + b"\n"
