"""Scan files that name a protocol which plans have replaced."""

import warnings
from typing import Any

_PLANNED = {
    "finite_bb84": "bb84_lossy",
    "finite_bb84_lossy": "bb84_lossy",
    "finite_decoy_bb84": "decoy_bb84",
}


def migrate(document: dict[str, Any]) -> None:
    """Turn such a file's document into that of the plan for the same link, and say so."""
    if not isinstance(old := document.get("protocol"), str) or old not in _PLANNED:
        return
    document["protocol"], fixed = _PLANNED[old], document["fixed"]
    tables = [document[name] for name in ("over", "fixed", "optimize") if document[name] != "auto"]
    for table in tables:
        table.pop("method", None)
        if "epsilon" in table:
            table["secrecy"] = table.pop("epsilon")
    if document["plot"].get("x") == "epsilon":
        document["plot"]["x"] = "secrecy"
    if not any("loss_db" in table for table in tables):
        fixed["loss_db"] = 0
    if not document["over"] and "signals" in fixed:
        document["over"]["signals"] = [fixed.pop("signals")]
    if old == "finite_decoy_bb84":
        # Its decoys were sent in the test rounds alone.
        lists = document["over"].get("intensities") or [fixed.get("intensities", [0.5, 0.1, 0.001])]
        count = len(lists[0])
        share = fixed.get("test_fraction", 0.05) / count
        fixed["probabilities"] = [1 - share * (count - 1)] + [share] * (count - 1)
    warnings.warn(
        f"{old} is retired, so this scan gives the plan of {_PLANNED[old]}, which holds against "
        "every attack. Any epsilon is its secrecy. Rows that were saved for the retired protocol "
        "stay as they are, and cannot be continued",
        stacklevel=2,
    )
