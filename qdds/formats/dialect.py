"""Tells standard CBF from QICS's, which has the same header but other signs and orders."""

import re
import warnings
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

_QICS_ONLY = re.compile(r"CR?E|HVEC.*|SVEC(?!PSD).*")
_QICS_SECTIONS = ("VER", "OBJSENSE", "VAR", "CON", "OBJACOORD", "OBJBCOORD", "ACOORD", "BCOORD")
_QICS_SETS = {"L+", "Q", "PSD"}


def dialect_of(text: str, sections: Mapping[str, Any], cone_names: Set[str]) -> str:
    """Go by the cones. Where SVECPSD is the only sign, go by whether QICS wrote the file."""
    if any(_QICS_ONLY.fullmatch(name) for name in cone_names):
        return "qics"
    if "SVECPSD" not in cone_names or not _has_qics_layout(sections):
        return "standard"
    dialect = "qics" if _has_qics_numbers(text, sections) else "standard"
    reading = {"qics": "QICS writes it", "standard": "the standard has it"}[dialect]
    warnings.warn(
        f"both CBF dialects have SVECPSD, with other signs and orders; reading it as {reading}. "
        "Choose with dialect='qics' or 'standard' (--dialect)",
        stacklevel=5,
    )
    return dialect


def _has_qics_layout(sections: Mapping[str, Any]) -> bool:
    """QICS puts all its sets on the variables or all on the rows, and its equalities last."""
    variables, rows = ([cone.name for cone in sections.get(key, [])] for key in ("VAR", "CON"))
    if rows[-1:] == ["L="]:
        rows.pop()
    sets, others = (rows, []) if variables == ["F"] else (variables, rows)
    expected = [key for key in _QICS_SECTIONS if key in sections or key not in ("CON", "OBJBCOORD")]
    return (
        list(sections) == expected
        and (sections["VER"], sections["OBJSENSE"]) == (4, "MIN")
        and set(sets) <= _QICS_SETS
        and not others
    )


def _has_qics_numbers(text: str, sections: Mapping[str, Any]) -> bool:
    """QICS lists vectors in order, and writes coefficients as Python does: 1.0, never 1 or 1.00."""
    if any((np.diff(sections[key].indices[0]) < 0).any() for key in ("OBJACOORD", "BCOORD")):
        return False
    lines = text.split("\n")
    return all(
        lines[number - 1].partition("#")[0].split()[-1].lower() == repr(value)
        for table in (sections["OBJACOORD"], sections["ACOORD"])
        for number, value in zip(table.numbers, table.values.tolist(), strict=True)
    )
