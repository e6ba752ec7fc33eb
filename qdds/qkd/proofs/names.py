"""The check that each symbol's name is true of its rounds.

Scores are proved valid for the rounds that the file gives each symbol, but a run's counts go by the
names. So a name that lies would put a count under another's score.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, NamedTuple

from qdds.qkd.proofs import bb84, sources
from qdds.qkd.proofs.balls import Unproved, read_index
from qdds.qkd.proofs.experiment import Rounds
from qdds.qkd.proofs.files import Malformed
from qdds.qkd.proofs.settings import Settings, named_none, settings_of


class _Round(NamedTuple):
    name: Any
    intensities: tuple[int, ...]
    outcomes: tuple[int, int] | None
    announcement: int | None
    """That of a round that makes key, and so shows no outcomes."""


def require_true_names(entry: dict[str, Any], rounds: Rounds) -> None:
    """Reject names that are repeated, idle or untrue."""
    names, settings = list(map(as_name, entry["symbols"]["names"])), settings_of(entry)
    # Nothing limits the score of a symbol that no round ends in, or of a twin under its name.
    if len(set(names)) < len(names):
        raise Malformed("each score needs a symbol with a name of its own")
    reached = {symbol for ends in rounds.outcomes.values() for _, symbol, _ in ends}
    for symbol in set(range(len(names))) - reached:
        raise Malformed(f"no round ends in the symbol {names[symbol]!r:.40}")

    if "other" not in names:
        _require_detailed(entry, settings)
    elif settings and settings.pairs and len(entry["announcements"]) == 2:
        _require_sampled(entry, settings)
    elif entry["symbols"]["test_fraction"]:
        raise Unproved("detections and errors go with a test fraction of 0")
    elif settings and len(entry["announcements"]) == 1:
        _require_kinds(entry, lambda x, y: _direct("HVDA"[x] + settings.outcomes[y]))
    elif _is_mdi(entry):
        _require_kinds(entry, _relayed)
    else:
        raise Unproved("the symbols are named as detections and errors, but the devices are others")


def _rounds(entry: dict[str, Any]) -> Iterator[_Round]:
    symbols, names = entry["symbols"], list(map(as_name, entry["symbols"]["names"]))
    counts = (range(len(sender["intensities"])) for sender in sources.senders(entry["laser"]))
    for k, keyed, tested in zip(product(*counts), symbols["keyed"], symbols["tested"], strict=True):
        for at, symbol in enumerate(keyed):
            if symbol != -1:
                yield _Round(names[read_index(symbol, len(names))], k, None, at)
        for x, row in enumerate(tested):
            for y, symbol in enumerate(row):
                if symbol != -1:
                    yield _Round(names[read_index(symbol, len(names))], k, (x, y), None)


def _lie(name: Any) -> Unproved:
    return Unproved(f"the name of the symbol {name!r:.40} is not true of its rounds")


def _require_detailed(entry: dict[str, Any], settings: Settings | None) -> None:
    """A test is named by its outcomes, and a key round by the labels of its announcement.

    If there is a symbol "none", it has exactly the tests in which Bob has no click.
    """
    labels, unseen = [kept["labels"] for kept in entry["announcements"]], named_none(entry)
    for name, k, outcomes, at in _rounds(entry):
        if outcomes and outcomes[1] in unseen:
            if name != "none":
                raise _lie(name)
            continue
        if not isinstance(name, tuple) or len(name) < 3:
            raise _lie(name)
        own = ("ZX"[at],) * 2 if settings and at is not None else name[1:3]
        if repr(name) != repr(("test", *outcomes, *k) if outcomes else ("key", *own, *k)):
            raise _lie(name)
        if at is not None and repr(own) != labels[at] and repr(own) in labels:
            raise _lie(name)


def _require_kinds(entry: dict[str, Any], kind_of: Callable[[int, int], str]) -> None:
    """All rounds of a kind and an intensity share a name: their own, or one that merges them."""
    given: dict[tuple[str, tuple[int, ...]], Any] = {}
    for name, k, outcomes, _ in _rounds(entry):
        if given.setdefault((kind_of(*outcomes) if outcomes else "key", k), name) != name:
            raise _lie(name)
    if any(-1 in row and max(row) != -1 for row in entry["symbols"]["keyed"]):
        raise Unproved("an intensity must make key from all announcements, or from none")
    sent = {k for _, k in given}
    is_ordered = any(name[1:] == k > k[::-1] for (_, k), name in given.items())
    for (kind, k), name in given.items():
        mirror, true = given.get((kind, k[::-1])), [(kind, *k) if k else kind]
        true += [(kind, *sorted(k))] if k and mirror == name else []
        true += ["other"] if kind != "key" else []
        if kind in ("right", "wrong") and given.get(("right", k)) == given.get(("wrong", k)):
            true.append(("x", *k) if k else "x")
        if repr(name) not in map(repr, true):
            raise _lie(name)
        # Such a name stands for both orders, unless the other order shows in a name of its own.
        is_plain = mirror in (name, (name[0], *k[::-1])) if mirror else is_ordered
        if name[1:] == k < k[::-1] and k[::-1] in sent and not is_plain:
            raise _lie(name)


def _require_sampled(entry: dict[str, Any], settings: Settings) -> None:
    """Each basis has a symbol for key, and one each for the right and the wrong tests."""
    kinds = {"HH": "z_right", "VV": "z_right", "HV": "z_wrong", "VH": "z_wrong"}
    kinds |= {"DD": "x_right", "AA": "x_right", "DA": "x_wrong", "AD": "x_wrong"}
    for name, _, outcomes, at in _rounds(entry):
        if outcomes:
            true = kinds.get("HVDA"[outcomes[0]] + settings.outcomes[outcomes[1]], "other")
        else:
            true = "x_key" if at else "z_key"
        if name != true:
            raise _lie(name)


def _direct(pair: str) -> str:
    kinds = {"DD": "right", "AA": "right", "DA": "wrong", "AD": "wrong"}
    return "cross" if "+" in pair else kinds.get(pair, "other")


def _is_mdi(entry: dict[str, Any]) -> bool:
    """Both send BB84's states, and key is Alice's bit in Z, after either of two results."""
    kept = [[{"alice": [x], "bob": [y, y + 3]} for x in (0, 1)] for y in (0, 1)]
    senders = entry["alice"], entry["bob"]
    return (
        entry["bob"].get("results") == 3
        and not (entry["flip"] or entry["limits"])
        and all(bb84.sends_bb84(each, sum(each["probabilities"][:2])) for each in senders)
        and [each["key_values"] for each in entry["announcements"]] == kept
    )


def _relayed(x: int, y: int) -> str:
    """The results are Ψ⁺, Ψ⁻ and failure. In X, Ψ⁺ is right for equal bits."""
    state, result = divmod(y, 3)
    if result == 2 or x // 2 != state // 2:
        return "other"
    return "z" if x < 2 else "right" if (x == state) == (result == 0) else "wrong"


def as_name(name: Any) -> Any:
    """Return a symbol's name with tuples for the file's lists, and with 1 for 1.0.

    Names are compared by the `repr` of this, which tells True from 1. Those of two symbols must
    also differ as keys of a dictionary, which does not.
    """
    if isinstance(name, list):
        return tuple(map(as_name, name))
    if type(name) not in (int, float):
        return name
    return int(double) if (double := float(name)).is_integer() else double
