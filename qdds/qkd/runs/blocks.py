"""`key_length`: score a run, or its blocks in turn."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qdds.errors import InputError
from qdds.formats.text import shown
from qdds.progress import Progress
from qdds.qkd.plan import Plan, plan_key
from qdds.qkd.runs import sifted
from qdds.qkd.runs.doubts import doubts
from qdds.qkd.runs.grid import best_table
from qdds.qkd.runs.layouts.reader import naming, read_counts
from qdds.qkd.runs.result import Block, KeyLength
from qdds.qkd.runs.scorer import Scorer, Settings, digest
from qdds.qkd.runs.settings import complete, whole_count, with_settings
from qdds.qkd.runs.stored import MISFIT, has_plain_devices, load_plan, nearest_fit
from qdds.qkd.runs.values import Run
from qdds.qkd.settings import inefficiency, security_parameter
from qdds.qkd.tradeoff.asymptotic import JointProblem

_USUAL_F = 1.16
_DRIFT = 25.0
"""Nats of surprise beyond which a link has changed. Sampling gives about one a symbol."""
_IMPOSSIBLE = 40
"""No attack scores this many bits over β above the raw key, but for a chance of 2^(−40)."""


def key_length(
    counts: Any,
    leaked_bits: float | Sequence[float] | None = None,
    *,
    plan: Any = None,
    signals: float | None = None,
    p_z: float | None = None,
    probabilities: Sequence[float] = (),
    intensities: Sequence[float] = (),
    f: float | None = None,
    secrecy: float | None = None,
    correctness: float | None = None,
    replan: bool = True,
    source: str = "auto",
    sheet: str = "",
) -> KeyLength:
    """Return how many bits of a run's key are secure against every attack.

    Parameters
    ----------
    counts
        A CSV file, an .xlsx workbook or a DataFrame. With a plan, also a dict from its symbols to
        their counts.
    leaked_bits
        The bits that error correction disclosed, or one such number for each block. A column of
        that name serves too. Without them, the length is only an estimate.
    plan
        A plan that was made before the run, or its file. Without one, the scores come from a fixed
        grid, which costs a few percent.
    signals
        The number of signals in the run, or in each block, if the table does not say. The default
        is the plan's.
    p_z
        The probability that each party chooses the Z basis, if neither plan nor table says.
    probabilities
        How often each intensity is sent, if neither plan nor table says.
    intensities
        The mean photon numbers, which the table must agree with. They set the order of
        `probabilities`, which is otherwise from the strongest down.
    f
        For an estimate, the cost of error correction as a multiple of the Shannon limit. The
        default is the plan's, or 1.16.
    secrecy
        The key's secrecy parameter. The default is the plan's, or 1e-10.
    correctness
        The probability that the two keys differ. The default is the plan's, or 1e-15.
    replan
        Whether each block is planned from the one before. If not, all are scored like the first.
    source
        With "single_photon", a table with no intensity is read even if it suggests a laser.
    sheet
        The sheet to read, if several in a workbook hold counts.

    Examples
    --------
    >>> key = qdds.key_length("data/simulated_run.csv", leaked_bits=100_000)
    >>> key.length > 500_000, qdds.verify(key.certificate).length == key.length
    (True, True)
    """
    plan = plan if plan is None or isinstance(plan, Plan) else load_plan(plan)
    reckoning = _Reckoning(
        plan and plan._scorer,
        _security(plan, "secrecy", secrecy, 1e-10),
        _security(plan, "correctness", correctness, 1e-15),
        inefficiency((plan.content["notes"]["f"] if plan else _USUAL_F) if f is None else f),
    )
    if isinstance(counts, Mapping) or hasattr(counts, "to_frame"):
        if reckoning.given is None:
            raise InputError("counts by symbol need their plan")
        if p_z is not None or len(probabilities) or len(intensities):
            raise InputError("counts by symbol take their settings from the plan alone")
        total = None if signals is None else whole_count(signals, "signals", 1)
        listed = reckoning.given.listed(dict(counts.items()), total)
        [run] = _with_leaks([Run(())], leaked_bits)
        result = KeyLength([reckoning.score(run, reckoning.given, "the plan", listed)])
    else:
        table = read_counts(counts, sheet=sheet, source=source, symbols=plan is not None)
        with naming(table.name):
            settle = plan._scorer.completed if plan else complete
            runs = [
                settle(
                    with_settings(
                        run,
                        p_z=p_z,
                        probabilities=probabilities,
                        intensities=intensities,
                        signals=signals,
                    )
                )
                for run in _with_leaks(table.runs, leaked_bits)
            ]
            blocks = list(reckoning.in_turn(runs, replan))
        if plan is None:
            sifted.warn_if_passive(runs[0])
        notes = {"analysis": sifted.analysis(runs[0])} if runs[0].tallies else {}
        if any(run.lossless for run in runs):
            notes["analysis"] += "; per detection, since no round without a click is counted"
        if any(block.estimate for block in blocks):
            notes["assumed"] = f"a leak of {reckoning.f:g} times the Shannon limit"
        if table.ignored:
            notes["ignored"] = ", ".join(table.ignored)
        result = KeyLength(blocks, notes)
    for doubt, places in reckoning.doubts.items():
        more = f" (and in {len(places) - 1} more blocks)" * (len(places) > 1)
        warnings.warn(f"{places[0]}{doubt}{more}", stacklevel=2)
    return result


def _security(plan: Plan | None, name: str, given: float | None, default: float) -> float:
    fixed = getattr(plan, name, default)
    if given is not None and (given := security_parameter(given, name)) != fixed and plan:
        raise InputError(f"{name} is {given:g}, but the plan says {fixed:g}")
    return given or fixed


def _with_leaks(runs: Sequence[Run], leaked_bits: Any) -> list[Run]:
    """Give each run its leak. One number stands for each block, and not for their total."""
    if leaked_bits is None:
        return list(runs)
    leaks = list(leaked_bits) if np.ndim(leaked_bits) else [leaked_bits]
    if len(leaks) not in (1, len(runs)):
        raise InputError(f"leaked_bits has {len(leaks)} entries, for {len(runs)} blocks")
    leaks = [whole_count(leak, "leaked_bits") for leak in leaks] * (len(runs) // len(leaks))
    for run, leak in zip(runs, leaks, strict=True):
        if run.leaked_bits not in (None, leak):
            raise InputError(
                f"row {run.row}: leaked_bits is {run.leaked_bits:,}, but the option says {leak:,}"
            )
    return [replace(run, leaked_bits=leak) for run, leak in zip(runs, leaks, strict=True)]


@dataclass
class _Reckoning:
    """What the blocks of a table share."""

    given: Scorer | None
    secrecy: float
    correctness: float
    f: float
    doubts: dict[str, list[str]] = field(default_factory=dict)
    """Each warning, and where it applies."""

    def in_turn(self, runs: Sequence[Run], replan: bool) -> Iterator[Block]:
        """Score each block by a table that the blocks before it have fixed, or else by the grid."""
        scorer, origin = self.given, "the plan"
        replan = replan and len(runs) > 1 and bool(runs[0].tallies)
        replan = replan and (scorer is None or has_plain_devices(scorer))
        with Progress("Blocks", len(runs)) as progress:
            for run, after in zip(runs, [*runs[1:], None], strict=True):
                if scorer is None:
                    chosen = best_table(run, self.secrecy, self.correctness)
                    block = self.score(run, chosen, "the grid", chosen.counts_of(run))
                else:
                    block = self.score(run, scorer, origin, scorer.counts_of(run))
                yield block
                progress.advance()
                if after is None:
                    return
                if not self.given and Settings.of(after) != Settings.of(run):
                    scorer = None
                elif (
                    replan and _outdated(block, after) and (new := self._planned(run, block, after))
                ):
                    scorer, origin = new, f"planned from block {run.block}"

    def _planned(self, run: Run, block: Block, after: Run) -> Scorer | None:
        """Return the best table for a run like this one, unless it was spoilt."""
        if (experiment := nearest_fit(run)) is None:
            return None
        security = {"secrecy": self.secrecy, "correctness": self.correctness}
        plan = plan_key(JointProblem(experiment), after.signals or 0, **security)
        has_key = plan.lower * block.account.signals > block.account.leaked_bits
        return Scorer(plan) if has_key else None

    def score(self, run: Run, scorer: Scorer, origin: str, counts: list[int]) -> Block:
        """Return a run's account, if nothing speaks against it."""
        where = f"row {run.row}: " if run.tallies or run.symbols else ""
        sources = self.given.sources if self.given else ()
        if sources and digest(scorer.names, counts) in sources:
            raise InputError(
                f"{where}the plan was made from these very counts, so it proves nothing about "
                "them; give a plan from an earlier run, or none"
            )
        limit = _shannon_limit(run, scorer, counts)
        leak = math.ceil(self.f * limit) if run.leaked_bits is None else run.leaked_bits
        account = scorer.account(counts, leak)
        if account.length and account.entropy > account.raw_bits + _IMPOSSIBLE / scorer.beta:
            raise InputError(f"{where}{MISFIT}")
        if account.length and run.tallies:
            for doubt in doubts(run, scorer, counts, leak, limit):
                place = "" if run.block is None else f"block {shown(run.block)}: "
                self.doubts.setdefault(doubt, []).append(place)
        return Block(run.block, scorer, origin, counts, account, run.leaked_bits is None)


def _outdated(block: Block, after: Run) -> bool:
    """Tell whether planning from a block would give the next one another table than its own."""
    scorer = block.scorer
    resized = not 0.7 < (after.signals or 0) / scorer.plan.signals < 1.4
    return scorer.point is not None or resized or scorer.surprise(block.counts) > _DRIFT


def _shannon_limit(run: Run, scorer: Scorer, counts: Sequence[int]) -> float:
    """Return the least leak: by the errors in Z, or if they are not given, as the plan expects."""
    if run.tallies:
        bits = sum(tally.z_detections for tally in run.tallies)
        return sifted.shannon_limit(bits, sum(tally.z_errors for tally in run.tallies))
    rounds = sum(counts[symbol] for symbol in scorer.tariff.keyed)
    return rounds * scorer.plan.leak / scorer.plan.content["notes"]["f"] / scorer.key_share
