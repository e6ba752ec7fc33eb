"""Which rounds make key, what is announced in them, and which outcomes share a key value."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qdds.errors import InputError
from qdds.qkd.devices.measurements import as_list
from qdds.qkd.settings import number, probability

Sifting: TypeAlias = Callable[[Any, Any], bool] | Iterable[tuple[Hashable, Hashable]]
KeyMap: TypeAlias = Callable[[int, Any, Any], Hashable] | Sequence[Hashable]
Labels: TypeAlias = Callable[[int, Any], Hashable] | Sequence[Hashable] | None
_Rounds: TypeAlias = dict[tuple[Hashable, Hashable], tuple[list[int], list[int]]]


class Announcement(NamedTuple):
    """A pair of labels that is kept."""

    labels: tuple[Hashable, Hashable]
    outcomes: list[tuple[list[int], list[int]]]
    """For each key value, Alice's outcomes and Bob's. Any of hers with any of his gives it."""


def sift(
    alice: Labels,
    bob: Labels,
    shape: tuple[int, int],
    keep: Sifting | None,
    key: KeyMap,
    key_from: str,
) -> list[Announcement]:
    """Return the kept announcements, given how each party labels its outcomes."""
    listed = None if callable(key) else as_labels(key, "key", shape[key_from == "bob"])
    rounds, announcements = _rounds(alice, bob, shape), []
    for a, b in _kept_pairs(keep, list(rounds)):
        xs, ys = rounds[a, b]
        groups: dict[Hashable, list[int]] = {}
        for index in ys if key_from == "bob" else xs:
            value = listed[index] if listed else key(index, a, b)  # type: ignore[operator]
            groups.setdefault(value, []).append(index)
        outcomes = [(xs, own) if key_from == "bob" else (own, ys) for own in groups.values()]
        announcements.append(Announcement((a, b), outcomes))
    return announcements


def as_flip(value: Any, announcements: list[Announcement]) -> float:
    """Return the probability with which a key bit is flipped on purpose."""
    if (flip := number(probability(value, "flip"), "flip", 0, 0.5)) > 0:
        for labels, outcomes in announcements:
            if len(outcomes) != 2:
                raise InputError(
                    f"flip needs a key of bits, but the kept rounds {labels!r} have "
                    f"{len(outcomes)} key values"
                )
    return flip


def as_labels(values: Any, name: str, count: int) -> list[Hashable]:
    """Return a label for each outcome. None means that all have the label None."""
    labels = [None] * count if values is None else as_list(values, name)
    if len(labels) != count:
        raise InputError(f"{name} needs {count} entries, one an outcome, but has {len(labels)}")
    if not all(isinstance(label, Hashable) for label in labels):
        raise InputError(f"{name} must hold labels, such as numbers, strings or tuples")
    return labels


def _rounds(alice: Labels, bob: Labels, shape: tuple[int, int]) -> _Rounds:
    """Return the outcomes on either side that go with each pair of labels."""
    if not callable(alice):
        return _in_turn(alice, bob, ("alice_announces", "bob_announces"), shape)
    if callable(bob):
        raise InputError("alice_announces or bob_announces must be a list: someone speaks first")
    rounds = _in_turn(bob, alice, ("bob_announces", "alice_announces"), (shape[1], shape[0]))
    return {(a, b): (xs, ys) for (b, a), (ys, xs) in rounds.items()}


def _in_turn(first: Any, second: Labels, names: tuple[str, str], shape: tuple[int, int]) -> _Rounds:
    rounds = {}
    for heard, own in _by_label(first, names[0], shape[0]).items():
        labels = [second(y, heard) for y in range(shape[1])] if callable(second) else second
        for answer, other in _by_label(labels, names[1], shape[1]).items():
            rounds[heard, answer] = own, other
    return rounds


def _by_label(labels: Any, name: str, count: int) -> dict[Hashable, list[int]]:
    outcomes: dict[Hashable, list[int]] = {}
    for outcome, label in enumerate(as_labels(labels, name, count)):
        outcomes.setdefault(label, []).append(outcome)
    return outcomes


def _kept_pairs(keep: Sifting | None, pairs: list[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    if keep is None:
        return [(a, b) for a, b in pairs if a == b]
    if callable(keep):
        return [pair for pair in pairs if keep(*pair)]
    chosen = [tuple(pair) if np.iterable(pair) else pair for pair in as_list(keep, "keep")]
    for pair in chosen:
        if pair not in pairs:
            raise InputError(f"keep: {pair!r} is not one of the announced pairs {pairs}")
    return [pair for pair in pairs if pair in chosen]
