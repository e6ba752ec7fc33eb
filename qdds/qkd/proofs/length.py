"""The proof of a key's length: a valid table of scores, a run's counts, and its leak.

Let H_c be the Rényi entropy of the raw key given the public symbols c of the whole run, and S_c the
sum of their scores. For a valid table, entropy accumulation gives Σ_c p(c) 2^(β(S_c − H_c)) ≤ 1.
Hashing to ℓ_c bits leaves a key within Σ_c p(c) 2^(β(ℓ_c − H_c − 2)) of an ideal one. So

    ℓ = S − log(1/secrecy)/β + 2

bits are secret, less what else is made public:

- Error correction discloses some bits, and its check ceil(log 1/correctness) more.
- The number of those bits is public too. It is one of 1 + G values, for the raw key's greatest
  length G, and costs ceil(log(1 + G)). No key is longer than the raw key less the leak.
- If the counts choose among K tables, each gets a K-th of the secrecy, which costs log(K)/β.
"""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from flint import arb

from qdds.qkd.proofs import files
from qdds.qkd.proofs.balls import Proved, Unproved, paid_for_by, read_index, read_number, round_down
from qdds.qkd.proofs.plan import beta_of, costs_of
from qdds.qkd.proofs.premises import described, indented, length_premises, premises
from qdds.qkd.proofs.scores import require_valid

GRID = (32, 32, 16, 16)
"""The sides of the grid of tables for a run with no plan. They belong to the format's version."""

_EXACT = 1 << 53
_IMPOSSIBLE = 40
"""No attack scores this many bits over β above the raw key, but for a chance of 2^(−40)."""
_STATEMENT = """\
Proved: the scores are valid against every attack on these devices, and on the file's counts and
        leak the length formula gives {length} bits{blocks}, for epsilon = {epsilon:.6g}.
Taken as given: the counts, the leak, the theorem that this length is secure, and the premises:"""


class Account(NamedTuple):
    """Where a run's bits went. `surplus` is what is left, and is negative if there is no key."""

    signals: int
    raw_bits: int
    entropy: float
    leaked_bits: int
    leak_length: int
    verification: int
    amplification: float
    choice: float
    surplus: int
    is_impossible: bool
    """Whether there is key, from counts that score far more than their raw key can hold."""

    @property
    def length(self) -> int:
        return max(self.surplus, 0)


class Tariff:
    """What a plan pays for each symbol, and what it charges for a run, in balls."""

    def __init__(self, plan: dict[str, Any], chosen: bool) -> None:
        """`plan` is a plan's problem. It is `chosen` if the counts picked it from the grid."""
        experiment = plan["experiment"]
        self.scores = [read_number(score) for score in plan["scores"]]
        self.verification, self.amplification = costs_of(plan)
        self.choice = arb(math.prod(GRID) if chosen else 1).log() / arb(2).log() / beta_of(plan)
        self.margin = _IMPOSSIBLE / beta_of(plan)
        self.keyed = {int(at) for row in experiment["symbols"]["keyed"] for at in row if at >= 0}
        values = max(len(kept["key_values"]) for kept in experiment["announcements"])
        self.width = (values - 1).bit_length()

    def account(self, counts: Sequence[int], leaked_bits: int) -> Account:
        """Return the account of a run that showed each symbol that often."""
        signals = sum(counts)
        entropy = sum((n * score for n, score in zip(counts, self.scores, strict=True)), arb(0))
        greatest = signals * self.width
        disclosed = leaked_bits + greatest.bit_length() + self.verification
        left = entropy - disclosed - self.amplification - self.choice
        raw_bits = self.width * sum(counts[symbol] for symbol in self.keyed)
        surplus = min(int(left.lower().floor().unique_fmpz()), raw_bits - leaked_bits)
        return Account(
            signals,
            raw_bits,
            round_down(entropy),
            leaked_bits,
            greatest.bit_length(),
            self.verification,
            float(self.amplification),
            float(self.choice),
            surplus,
            surplus > 0 and bool(entropy > raw_bits + self.margin),
        )


def prove(content: dict[str, Any]) -> Proved:
    """Return the length of the key, and the score and the length for each signal."""
    problem, claim = content["problem"], content["claim"]
    tariffs = []
    for table, proof in zip(problem["tables"], content["proof"]["tables"], strict=True):
        plan, point = table["plan"], table["grid_point"]
        with paid_for_by(files.size_of({"problem": plan, "proof": proof})):
            require_valid(plan["experiment"], plan["scores"], beta_of(plan), proof)
        for index, side in () if point is None else zip(point, GRID, strict=True):
            read_index(index, side)
        tariffs.append(Tariff(plan, chosen=point is not None))

    accounts, epsilon = [], arb(0)
    for run, claimed in zip(problem["runs"], claim["lengths"], strict=True):
        at = read_index(run["table"], len(tariffs))
        counts = [read_whole(count) for count in run["counts"]]
        accounts.append(tariffs[at].account(counts, read_whole(run["leaked_bits"])))
        if accounts[-1].is_impossible:
            raise Unproved("no attack gives the counts: they score more than the raw key holds")
        _require_length(claimed, accounts[-1].length)
        plan = problem["tables"][at]["plan"]
        epsilon += read_number(plan["secrecy"]) + read_number(plan["correctness"])
    length, signals = sum(a.length for a in accounts), sum(a.signals for a in accounts)
    if len({run["table"] for run in problem["runs"]}) < len(tariffs):
        raise Unproved("a table of scores is used by no run")
    if not signals:
        raise ValueError("a run needs a signal")
    _require_length(claim["length"], length)
    if not read_number(claim["epsilon"]) >= (proved := -round_down(-epsilon)):
        raise Unproved(f"the epsilon claimed is {claim['epsilon']!r}; the proof gives {proved!r}")
    entropy = round_down(sum((arb(account.entropy) for account in accounts), arb(0)) / signals)
    statement = _statement(problem, length, proved)
    return Proved(entropy, round_down(arb(length) / signals), statement, length)


def _require_length(claimed: Any, proved: int) -> None:
    if read_whole(claimed) > proved:
        raise Unproved(f"the length claimed is {claimed}; the proof gives {proved}")


def _statement(problem: dict[str, Any], length: int, epsilon: float) -> str:
    tables, count = problem["tables"], len(problem["runs"])
    by_devices: dict[tuple[str, ...], list[str]] = {}
    for table in tables:
        by_devices.setdefault(tuple(described(table["plan"]["experiment"])), []).append(
            _origin(table)
        )
    lines = [line for devices, origins in by_devices.items() for line in (*devices, *origins)]
    blocks = f" in {count} blocks" * (count > 1)
    lines.append(_STATEMENT.format(length=length, blocks=blocks, epsilon=epsilon))
    own = ((premises(t["plan"]["experiment"]), t["grid_point"] is not None) for t in tables)
    return "\n".join(lines + indented(length_premises(own, count)))


def _origin(table: dict[str, Any]) -> str:
    line = f"Plan: SHA-256 {files.fingerprint(table['plan'])}"
    if table["grid_point"] is not None:
        return f"{line}, said to be point {[int(at) for at in table['grid_point']]} of the grid"
    if (parent := table.get("derived_from")) is None:
        return line
    if not re.fullmatch("[0-9a-f]{64}", parent):
        raise ValueError("derived_from is not a SHA-256")
    return f"{line}, said to be derived from the plan {parent}"


def as_whole(count: int) -> int | str:
    """Return a count as the file holds it: as text, if a double would lose digits."""
    return count if count <= _EXACT else str(count)


def read_whole(value: Any) -> int:
    """Undo `as_whole`."""
    if isinstance(value, str) and value.isascii() and value.isdecimal() and len(value) <= 40:
        return int(value)
    if type(value) not in (int, float) or not 0 <= value <= _EXACT or value % 1:
        raise ValueError(f"{value!r:.40} is not a count")
    return int(value)
