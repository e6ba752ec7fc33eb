"""Custom key-rate problems from NumPy and MATLAB files."""

import os
import re
from typing import Any

import numpy as np

from qdds.arrays import as_vector
from qdds.errors import InputError
from qdds.formats.files import read_scalars, read_variables
from qdds.formats.text import shown
from qdds.qkd.problem import KeyRateProblem
from qdds.quantum.stacks import AXIS, from_stacks

VERSION = 1

_LISTS = ("kraus", "key_projectors", "operators")
_NAMES = (*_LISTS, "values", "low", "high", "leak", "weight", AXIS, "version")
_BALL = "total_deviation"
_NO_WEIGHT = re.compile(
    r"(qber|err|eps|tol|eta|loss|dark|noise|depol|misalign|angle|theta|vis|mu|intensit|p_?[zx]$)",
    re.IGNORECASE,
)
"""How the names begin of the settings that a saved workspace may hold beside the problem."""


def problem_from_file(path: str | os.PathLike[str]) -> KeyRateProblem:
    """Read a key-rate problem from a `.npz` or `.mat` file. Reading never runs code.

    The file holds `kraus`, `key_projectors` and `operators`, each a list of matrices; either
    `values`, or `low` and `high`, with an entry for each operator; `leak`; and optionally `weight`
    and `version` (1). They mean what they do in `KeyRateProblem`. `stack_axis`, "first" or "last",
    says which axis of an array runs over its matrices.
    """
    try:
        variables, matlab = read_variables(path, (*_NAMES, _BALL))
        if _BALL in variables:
            raise InputError(f"a file cannot state a {_BALL}; give intervals as low and high")
        _require_no_other_weight(read_scalars(path), "weight" in variables)
        if as_vector(variables.get("version", VERSION), "version").tolist() != [VERSION]:
            raise InputError(f"this release reads only version {VERSION} of key-rate files")
        return _problem(variables, matlab)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _require_no_other_weight(scalars: dict[str, float], has_weight: bool) -> None:
    """Refuse a number that may be the weight, since the default of 1 would give too high a rate."""
    for name, value in scalars.items():
        if 0 <= value < 1 and not (has_weight or name in _NAMES or _NO_WEIGHT.match(name)):
            raise InputError(
                f"{shown(name)} = {value:g} may be the weight, the share of the signals to which "
                "the entropy applies. Name it weight, or else add weight = 1"
            )


def _problem(variables: dict[str, Any], matlab: bool) -> KeyRateProblem:
    intervals = "low" in variables or "high" in variables
    if intervals and "values" in variables:
        raise InputError("give either values, or low and high (equal for an equality)")
    ends = ("low", "high") if intervals else ("values",)
    for name in (*_LISTS, *ends, "leak"):
        if name not in variables:
            raise InputError(
                f"it has no variable {name}; a key-rate problem needs kraus, key_projectors, "
                "operators, values (or low and high) and leak"
            )
    columns = [np.ravel(variables[name]).tolist() for name in ends]

    def make(kraus: list[Any], projectors: list[Any], operators: list[Any]) -> KeyRateProblem:
        for name, column in zip(ends, columns, strict=True):
            if len(column) != len(operators):
                raise InputError(f"{name} has {len(column)} entries for {len(operators)} operators")
        constraints = [
            (operator, *map(np.squeeze, row))
            for operator, *row in zip(operators, *columns, strict=True)
        ]
        weight = variables.get("weight", 1.0)
        return KeyRateProblem(kraus, projectors, constraints, variables["leak"], weight=weight)

    return from_stacks(variables, _LISTS, matlab, make)
