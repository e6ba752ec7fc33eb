"""The counts of a CHSH test, and the checks that quantum devices could have given them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.bell.factors import LOCAL, QUANTUM
from qdds.errors import InputError
from qdds.formats.tables.numerals import MAX_COUNT

SPELLINGS = {
    **dict.fromkeys(("win", "wins", "won"), "win"),
    **dict.fromkeys(("lose", "losses", "lost"), "lose"),
    **dict.fromkeys(("key", "keys"), "key"),
}
KEY_SETTING = 2
"""Bob's setting in the rounds that are no tests."""

_UNLIKELY = 40 * math.log(2)
"""A check refuses an honest run with a chance of about 2^(−40) at most."""
_PRINTED = 1e-5
"""A plan prints its settings to six digits."""
_A, _B, _X, _Y = np.indices((2, 2, 2, 2))


@dataclass(frozen=True)
class Tally:
    """How many tests were won and lost, and how many other rounds there were, if that is given."""

    win: int
    lose: int
    key: int | None = None
    table: Array | None = None
    """The tests' counts `[a, b, x, y]`, as Python's integers."""
    key_table: Array | None = None
    """The other rounds' counts `[a, b]`, after Alice's flips."""
    stated: Mapping[str, Any] = field(default_factory=dict)
    """What a table says of `signals`, `leaked_bits`, `test_fraction`, `flip` and `test_outputs`."""
    unread: tuple[str, ...] = ()
    """Its titles and footnotes that state none of those."""
    others: tuple[tuple[Any, str, str], ...] = ()
    """The row, the name and the value of all else that they state."""

    @classmethod
    def of(cls, counts: Iterable[tuple[Any, Any]]) -> Tally:
        """Read counts by symbol, or by `(a, b, x, y)`. None may go missing: it may be losses."""
        given: dict[Any, int] = {}
        for name, count in counts:
            own = SPELLINGS.get(name.casefold(), name) if isinstance(name, str) else name
            if own in given:
                raise InputError(f"the count of {own!r} is given twice")
            given[own] = as_count(count, f"the count of {name!r}")
        key = given.pop("key", None)
        if not any(isinstance(name, tuple) for name in given):
            win, lose = _exactly(given, ["win", "lose"])
            return cls(win, lose, key)

        cells: list[Any] = list(product((0, 1), repeat=4))
        keyed = [(a, b, 0, KEY_SETTING) for a, b in product((0, 1), repeat=2)]
        has_key = not given.keys().isdisjoint(keyed)
        values = np.array(_exactly(given, cells + keyed * has_key), object)
        table = values[:16].reshape(2, 2, 2, 2)
        if has_key and key not in (None, total := values[16:].sum()):
            raise InputError(f"the count of 'key' is {key:,}, but those with y = 2 are {total:,}")
        win = table[_A ^ _B == _X & _Y].sum()
        if not has_key:
            return cls(win, table.sum() - win, key, table)
        return cls(win, table.sum() - win, values[16:].sum(), table, values[16:].reshape(2, 2))

    @property
    def tests(self) -> int:
        return self.win + self.lose

    @property
    def chsh(self) -> float:
        """The CHSH value that the share of wins gives."""
        return 4 * (self.win - self.lose) / max(self.tests, 1)

    def count(self, name: str, option: Any = None) -> int | None:
        """Return the count that the table or an option states. If both do, they must agree."""
        own = self.stated.get(name)
        if option is None:
            return own
        if own not in (None, given := as_count(option, name)):
            raise InputError(f"{name} is {own:,}, but the option says {given:,}")
        return given

    def rounds(self, signals: Any = None) -> int | None:
        """Return the number of all rounds, if the counts, the table or `signals` give it."""
        stated = self.count("signals", signals)
        if self.key is None:
            if stated is not None and self.tests > stated:
                raise InputError(f"there are more tests ({self.tests:,}) than signals ({stated:,})")
            return stated
        if stated not in (None, rounds := self.tests + self.key):
            raise InputError(f"the counts add up to {rounds:,} signals, not {stated:,}")
        return rounds

    def require_settings(self, test_fraction: float, flip: float, test_outputs: str) -> None:
        """Refuse a table that states other settings than those that the scores hold for."""
        for name, due in (("test_fraction", test_fraction), ("flip", flip)):
            if not math.isclose(own := self.stated.get(name, due), due, rel_tol=_PRINTED):
                raise InputError(
                    f"the table says {name} = {own:.6g}, but the scores hold only for {due:.6g}"
                )
        if test_outputs == "secret" and self.stated.get("test_outputs") == "announced":
            raise InputError(
                "the table says test_outputs = announced, but the scores hold only for secret ones"
            )
        if self.key_table is not None:
            rounds, errors = self.key_table.sum(), self.key_table[0, 1] + self.key_table[1, 0]
            fewer = min(errors, rounds - errors)
            if fewer < flip * rounds and _surprise(fewer, rounds, flip) > _UNLIKELY:
                raise InputError(
                    f"a and b differ in {errors / rounds:.2%} of the rounds with y = 2, which "
                    f"flip = {flip:.6g} rules out. Give those counts after Alice's flips; if she "
                    "did not flip, these scores do not hold"
                )

    def require_possible(self, rounds: int, test_fraction: float) -> None:
        """Refuse what chance cannot explain. Each bound holds for devices with memory too."""
        if not rounds:
            raise InputError("the counts are all 0")
        if _surprise(self.tests, rounds, test_fraction) > _UNLIKELY:
            raise InputError(
                f"{self.tests:,} of the {rounds:,} rounds are tests, which does not fit "
                f"test_fraction = {test_fraction:.6g}. The scores hold only for that share, and "
                "no round may be discarded"
            )
        if self.table is not None:
            _require_uniform(self.table)
            _require_no_signal(self.table)
        most = max(self.win, self.lose)
        if most > QUANTUM * self.tests and _surprise(most, self.tests, QUANTUM) > _UNLIKELY:
            raise InputError(
                f"no quantum devices give these counts: their CHSH value, {self.chsh:.4f}, is "
                f"beyond Tsirelson's bound of 2.8284 by more than chance allows in {self.tests:,} "
                "tests. Check that the settings were uniform, and that no round was discarded"
            )

    def advice(self) -> str:
        """Say if the labels seem to be those of another form of the inequality."""
        others = [(self.lose, "not (x and y)")]
        if self.table is not None:
            others += [
                (self.table[(_X ^ x) & (_Y ^ y) == _A ^ _B ^ c].sum(), _rule(x, y, c))
                for x, y, c in product((0, 1), repeat=3)
                if x or y
            ]
        wins, rule = max(others)
        if wins <= max(LOCAL * self.tests, self.win):
            return ""
        return f"a test is won if a xor b = x and y, but these counts favour a xor b = {rule}"


def as_count(value: Any, name: str) -> int:
    """Return a count, with every digit that it has."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not 0 <= value <= float(MAX_COUNT) or value % 1:
        shown = str(value) if is_number else repr(value)
        raise InputError(f"{name} must be a whole number from 0 to 1e30, but is {shown:.40}")
    return int(value)


def _exactly(given: dict[Any, int], names: list[Any]) -> list[int]:
    for name in given.keys() - set(names):
        raise InputError(
            f"a CHSH test has no count {name!r}. Give 'win', 'lose' and 'key'; or a count for each "
            "(a, b, x, y) of 0s and 1s, with x = 0 and y = 2 for the rounds that are no tests"
        )
    for name in (name for name in names if name not in given):
        what = f"(a, b, x, y) = {name}" if isinstance(name, tuple) else repr(name)
        raise InputError(f"there is no count for {what}; if it is 0, say so")
    return [given[name] for name in names]


def _rule(x: int, y: int, negated: int) -> str:
    rule = f"{'(not x)' if x else 'x'} and {'(not y)' if y else 'y'}"
    return f"not ({rule})" if negated else rule


def _surprise(count: int, trials: int, chance: float) -> float:
    """Return Chernoff's exponent for so many successes, in nats."""
    if not trials:
        return 0.0
    share, total = count / trials, 0.0
    for seen, lead, mean in (
        (count, share - chance, chance),
        (trials - count, chance - share, 1 - chance),
    ):
        if seen:
            total += seen * math.log1p(max(lead / mean, -1 + 1e-16)) if mean else math.inf
    return total


def _require_uniform(table: Array) -> None:
    tests = table.sum()
    for (x, y), count in np.ndenumerate(table.sum(axis=(0, 1))):
        if _surprise(count, tests, 0.25) > _UNLIKELY:
            raise InputError(
                f"the settings x = {x}, y = {y} have {count / tests:.2%} of the tests, and not a "
                "quarter. With biased settings, classical devices win more than 3/4 of the tests"
            )


def _require_no_signal(table: Array) -> None:
    """An output equals the other party's uniform setting half of the time, whatever it is."""
    for own, other, (output, setting, far) in (
        ("Alice", "Bob", (_A, _X, _Y)),
        ("Bob", "Alice", (_B, _Y, _X)),
    ):
        for value in (0, 1):
            rounds = setting == value
            if (
                _surprise(table[rounds & (output == far)].sum(), table[rounds].sum(), 0.5)
                > _UNLIKELY
            ):
                raise InputError(
                    f"the counts signal: {own}'s output for setting {value} depends on {other}'s "
                    "setting. Check that they are in the order a, b, x, y"
                )
