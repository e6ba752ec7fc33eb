"""Options of `qdds keyrate` that are neither one number nor a word: arrays, typed or in files."""

import argparse
import inspect
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from qdds.errors import InputError

MAX_BYTES = 1 << 24
ARRAY_HELP = " Give JSON lists, or a .json, .npz or .mat file."


def takes_array(parameter: inspect.Parameter) -> bool:
    """Tell whether a protocol's argument is an array."""
    return parameter.annotation in (ArrayLike, ArrayLike | None)


def reader(parameter: inspect.Parameter) -> Callable[[str], Any]:
    """Return the function that reads an option's text."""
    if takes_array(parameter):
        return partial(_array, parameter.name)
    if parameter.annotation == int | str:
        return _number_or_word
    is_text = isinstance(parameter.default, str) or parameter.annotation == str | None
    return str if is_text else float


def _number_or_word(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _array(name: str, text: str) -> Any:
    """Read lists, numbers with commas between, or a file that holds the array or names it."""
    from qdds.formats.files import read_variables
    from qdds.formats.text import decode, shown, to_number

    path = Path(text).expanduser()
    try:
        if text.lstrip().startswith("["):
            return json.loads(text)
        if all(to_number(word) is not None for word in text.split(",")):
            return [float(word) for word in text.split(",")]
        if path.suffix.lower() in (".npz", ".mat"):
            content: Any = read_variables(path, [name])[0]
        else:
            with path.open("rb") as file:
                data = file.read(MAX_BYTES + 1)
            if len(data) > MAX_BYTES:
                raise InputError(f"it is larger than the limit of {MAX_BYTES >> 20} MB")
            content = json.loads(decode(data).replace("\N{NO-BREAK SPACE}", " ").lstrip("\ufeff"))
        if isinstance(content, dict) and name not in content:
            raise InputError(f"it has no entry named {name}")
        return content[name] if isinstance(content, dict) else content
    except json.JSONDecodeError as error:
        cause = f"it is not JSON, such as [[0.5, 0], [0, 0.5]]: {error}"
    except (ValueError, RecursionError) as error:
        cause = str(error)
    except OSError as error:
        cause = str(error.strerror)
    raise argparse.ArgumentTypeError(f"{shown(text) if '[' in text else text}: {cause}")
