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

Slots or blocks with one α can make one key. Their scores and leaks add, and each leak that was
measured apart pays for its own length. Blocks may be dropped afterwards, at the cost of log(1/w)/β,
where the weights w of all sets of blocks sum to 1. Slots may not.
"""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from flint import arb

from qdds.qkd.proofs import files
from qdds.qkd.proofs.balls import (
    Proved,
    Unproved,
    paid_for_by,
    read_index,
    read_number,
    round_down,
)
from qdds.qkd.proofs.files import Malformed
from qdds.qkd.proofs.names import as_name
from qdds.qkd.proofs.plan import beta_of, costs_of, require_one_order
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
        self.beta = beta_of(plan)
        self.keyed = {int(at) for row in experiment["symbols"]["keyed"] for at in row if at >= 0}
        values = max(len(kept["key_values"]) for kept in experiment["announcements"])
        self.width = (values - 1).bit_length()

    def account(self, counts: Sequence[int], leaked_bits: int) -> Account:
        """Return the account of a run that showed each symbol that often."""
        return together([Part(self, counts, leaked_bits)])


class Part(NamedTuple):
    """A run, a slot or a block. Its leak is None if it was corrected together with the others."""

    tariff: Tariff
    counts: Sequence[int]
    leaked_bits: int | None
    dropped: bool = False


def together(parts: Sequence[Part], shared_leak: int = 0, may_drop: bool = False) -> Account:
    """Return the account of one key from parts whose tables have one α."""
    first, kept = parts[0].tariff, [part for part in parts if not part.dropped]
    entropy, raw_bits, leak, lengths, unmeasured = arb(0), 0, shared_leak, 0, 0
    for tariff, counts, own, _ in kept:
        entropy += sum((n * score for n, score in zip(counts, tariff.scores, strict=True)), arb(0))
        raw_bits += tariff.width * sum(counts[symbol] for symbol in tariff.keyed)
        greatest = sum(counts) * tariff.width
        if own is None:
            unmeasured += greatest
        else:
            leak, lengths = leak + own, lengths + greatest.bit_length()
    lengths += unmeasured.bit_length()
    choice = sum((tariff.choice for tariff in {part.tariff for part in parts}), arb(0))
    if may_drop:
        choice += dropping(len(parts), len(parts) - len(kept)) / first.beta
    left = entropy - leak - lengths - first.verification - first.amplification - choice
    surplus = min(int(left.lower().floor().unique_fmpz()), raw_bits - leak)
    return Account(
        sum(sum(part.counts) for part in parts),
        raw_bits,
        round_down(entropy),
        leak,
        lengths,
        first.verification,
        float(first.amplification),
        float(choice),
        surplus,
        surplus > 0 and bool(entropy > raw_bits + _IMPOSSIBLE / first.beta),
    )


def dropping(blocks: int, dropped: int) -> Any:
    """Return log(1/w) for a set of dropped blocks. Those of d > 0 blocks share 1/(16 d (d + 1))."""
    rarity = 16 * math.comb(blocks, dropped) * dropped * (dropped + 1)
    return (arb(rarity) if dropped else arb(16) / 15).log() / arb(2).log()


def accounts_of(problem: dict[str, Any]) -> list[Account]:
    """Return the account of each key in a certificate's problem."""
    tables, one = problem["tables"], problem.get("one_key")
    tariffs = [Tariff(table["plan"], table["grid_point"] is not None) for table in tables]
    shared, parts = None if one is None else one["leaked_bits"], []
    for run in problem["runs"]:
        counts, tariff = list(map(read_whole, run["counts"])), tariffs[_table_of(run, problem)]
        if len(counts) != len(tariff.scores):
            raise Malformed("a run needs one of its counts for each symbol")
        leak = run["leaked_bits"]
        own = None if leak is None and shared is not None else read_whole(leak)
        if not isinstance(dropped := run.get("dropped", False), bool):
            raise Malformed("dropped must be true or false")
        parts.append(Part(tariff, counts, own, dropped))
    if one and one["of"] not in ("slots", "blocks"):
        raise Malformed("one key is of slots or of blocks")
    may_drop = bool(one and one["of"] == "blocks")
    if not may_drop and any(part.dropped for part in parts):
        raise Unproved("only the blocks of one key may be dropped")
    if not one:
        return [together([part]) for part in parts]
    if not may_drop and len(parts) > len(tables):
        raise Unproved("two slots have one table of scores")
    require_one_order([table["plan"] for table in tables])
    if shared is not None and (may_drop or any(part.leaked_bits is not None for part in parts)):
        raise Malformed("a shared leak is that of all slots, which then have none of their own")
    return [together(parts, 0 if shared is None else read_whole(shared), may_drop)]


def _table_of(run: dict[str, Any], problem: dict[str, Any]) -> int:
    return read_index(run["table"], len(problem["tables"]))


def prove(content: dict[str, Any]) -> Proved:
    """Return the length of the key, and the score and the length for each signal."""
    problem, claim = content["problem"], content["claim"]
    for table, proof in zip(problem["tables"], content["proof"]["tables"], strict=True):
        plan, point = table["plan"], table["grid_point"]
        with paid_for_by(files.size_of({"problem": plan, "proof": proof})):
            require_valid(plan["experiment"], plan["scores"], beta_of(plan), proof)
        for index, side in () if point is None else zip(point, GRID, strict=True):
            read_index(index, side)

    labels = [as_name(run["block"]) for run in problem["runs"]]
    if len(set(labels)) < len(labels):
        parts = problem["one_key"]["of"] if problem.get("one_key") else "runs"
        raise Unproved(f"two of the {parts} have one name")
    accounts, epsilon = accounts_of(problem), arb(0)
    keys = zip(accounts, claim["lengths"], problem["runs"][: len(accounts)], strict=True)
    for account, claimed, run in keys:
        if account.is_impossible:
            raise Unproved("no attack gives the counts: they score more than the raw key holds")
        _require_length(claimed, account.length)
        plan = problem["tables"][_table_of(run, problem)]["plan"]
        epsilon += read_number(plan["secrecy"]) + read_number(plan["correctness"])
    length, signals = sum(a.length for a in accounts), sum(a.signals for a in accounts)
    if len({run["table"] for run in problem["runs"]}) < len(problem["tables"]):
        raise Unproved("a table of scores is used by no run")
    if not signals:
        raise Malformed("a run needs a signal")
    _require_length(claim["length"], length)
    proved = require_epsilon(claim["epsilon"], epsilon)
    entropy = round_down(sum((arb(account.entropy) for account in accounts), arb(0)) / signals)
    statement = statement_of(problem, length, proved)
    return Proved(entropy, round_down(arb(length) / signals), statement, length)


def require_epsilon(claimed: Any, total: Any) -> float:
    """Return the security parameter, rounded up, unless less is claimed or nothing is promised."""
    if not read_number(claimed) >= (proved := -round_down(-total)):
        raise Unproved(f"the epsilon claimed is {claimed!r}; the proof gives {proved!r}")
    if not claimed < 1:
        raise Unproved(
            f"the epsilon claimed is {claimed!r}, and only one below 1 promises anything"
        )
    return proved


def _require_length(claimed: Any, proved: int) -> None:
    if read_whole(claimed) > proved:
        raise Unproved(f"the length claimed is {claimed}; the proof gives {proved}")


def statement_of(problem: dict[str, Any], length: int, epsilon: float) -> str:
    """Say what a certificate's devices are, what it proves, and what it takes as given."""
    tables, count = problem["tables"], len(problem["runs"])
    by_devices: dict[tuple[str, ...], list[str]] = {}
    parts = problem["one_key"]["of"] if problem.get("one_key") else None
    runs = problem["runs"] if parts == "slots" else ()
    slots = {run["table"]: f"Slot {run['block']}" for run in runs if _is_number(run.get("block"))}
    for at, table in enumerate(tables):
        by_devices.setdefault(tuple(described(table["plan"]["experiment"])), []).append(
            _origin(table, slots.get(at, "Plan"))
        )
    lines = [line for devices, origins in by_devices.items() for line in (*devices, *origins)]
    blocks = f" from {count} {parts}" if parts else f" in {count} blocks" * (count > 1)
    if dropped := [repr(run["block"]) for run in problem["runs"] if run.get("dropped")]:
        lines.append(f"Dropped blocks, whose raw key must not be hashed: {', '.join(dropped)}")
    lines.append(_STATEMENT.format(length=length, blocks=blocks, epsilon=epsilon))
    own = ((premises(t["plan"]["experiment"]), t["grid_point"] is not None) for t in tables)
    return "\n".join(lines + indented(length_premises(own, count, parts)))


def _is_number(label: Any) -> bool:
    return isinstance(label, str) and bool(re.fullmatch("[0-9]{1,9}", label))


def _origin(table: dict[str, Any], name: str) -> str:
    line = f"{name}: SHA-256 {files.fingerprint(table['plan'])}"
    if table["grid_point"] is not None:
        return f"{line}, said to be point {[int(at) for at in table['grid_point']]} of the grid"
    if (parent := table.get("derived_from")) is None:
        return line
    if not re.fullmatch("[0-9a-f]{64}", parent):
        raise Malformed("derived_from is not a SHA-256")
    return f"{line}, said to be derived from the plan {parent}"


def as_whole(count: int) -> int | str:
    """Return a count as the file holds it: as text, if a double would lose digits."""
    return count if count <= _EXACT else str(count)


def read_whole(value: Any) -> int:
    """Undo `as_whole`."""
    if isinstance(value, str) and value.isascii() and value.isdecimal() and len(value) <= 40:
        return int(value)
    if type(value) not in (int, float) or not 0 <= value <= _EXACT or value % 1:
        raise Malformed(f"{value!r:.40} is not a count")
    return int(value)
