"""From a laboratory's table to the length of its key, or to a plan for its next run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from qdds.errors import InputError
from qdds.qkd.experiments.bb84 import OTHER, kind_of
from qdds.qkd.proofs.files import digest_of
from qdds.qkd.runs import consistency, correlation, sifted, twin_field
from qdds.qkd.runs.blocks import Reckoning, with_leaks
from qdds.qkd.runs.forecast import notes_on
from qdds.qkd.runs.layouts.reader import read_counts
from qdds.qkd.runs.planned import require_covered, require_options, stated_by
from qdds.qkd.runs.result import KeyLength
from qdds.qkd.runs.scorer import Block, digests_of
from qdds.qkd.runs.settings import checked, complete, merged, naming, whole_count
from qdds.qkd.runs.together import key_of_blocks, key_of_slots, slot_leaks
from qdds.qkd.runs.values import Run, Stated
from qdds.qkd.tradeoff.finite import RunSize
from qdds.qkd.tradeoff.plan import ScoreTable

AnyTable = TypeVar("AnyTable", bound=ScoreTable)

_TWO_SENDERS = (
    "a table of two senders gives a rate, by qdds keyrate --counts. For a length, plan "
    "decoy_mdi_bb84 and give the counts of its symbols. A twin-field table has no column basis"
)


def length_of_symbols(
    counts: Mapping[Any, Any], leaked_bits: Any, given: Stated, reckoning: Reckoning
) -> KeyLength:
    """Score a dict with a count for each of the plan's symbols."""
    [run] = with_leaks([Run(())], leaked_bits)
    return _noted(KeyLength([_scored(counts, run, given, reckoning)]))


def _scored(counts: Mapping[Any, Any], run: Run, given: Stated, reckoning: Reckoning) -> Block:
    if (plan := reckoning.plan) is None:
        raise InputError("counts by symbol need their plan")
    given = checked(given)
    require_options(plan.table, given)
    twin_field.require_length(plan.table, given.signals, OTHER in counts)
    total = None if given.signals is None else int(given.signals)
    listed = plan.listed(counts, total)
    reckoning.require_fit(plan, listed, plan.table.attainable)
    return reckoning.score(replace(run, as_planned=not total and OTHER not in counts), plan, listed)


def length_of_slots(
    counts: Any, leaked_bits: Any, given: Stated, sheet: str, slots: Sequence[Reckoning | None]
) -> KeyLength:
    """Score a table with a column of slots, or counts by symbol for each. None is left out."""
    kept = {at: own for at, own in enumerate(slots) if own}
    if isinstance(counts, Mapping | list | tuple):
        each = dict(counts) if isinstance(counts, Mapping) else dict(enumerate(counts))
        for at in each.keys() - range(len(slots)):
            raise InputError(f"the plan has no slot {at!r}; they are 0 to {len(slots) - 1}")
        for at in (at for at in kept if not hasattr(each.get(at), "items")):
            raise InputError(f"slot {at} is missing; give a dict of its symbols' counts")
        runs, shared = slot_leaks([Run((), str(at)) for at in kept], leaked_bits, len(slots))
        blocks = []
        for run, (at, own) in zip(runs, kept.items(), strict=True):
            with naming(f"slot {at}"):
                blocks.append(_scored(dict(each[at].items()), run, given, own))
        return _noted(key_of_slots(runs, blocks, shared))
    plans = [own.plan.table if own and own.plan else None for own in slots]
    stated = [stated_by(plan) if plan else None for plan in plans]
    table = read_counts(counts, given, sheet=sheet, symbols=True, slots=stated)
    with naming(table.name):
        runs, shared = slot_leaks(table.runs, leaked_bits, len(slots))
        runs = [_checked(run, plans[at], given) for run, at in zip(runs, kept, strict=True)]
        correlation.require_correlated(runs)
        pairs = zip(runs, kept.values(), strict=True)
        blocks = [block for run, own in pairs for block in own.in_turn([run], replan=False)]
        key = key_of_slots(runs, blocks, shared)
    notes = {"ignored": ", ".join(table.ignored)} if table.ignored else {}
    return _noted(replace(key, notes=notes, _inputs=digest_of(counts)))


def length_of_table(
    path: Any,
    leaked_bits: Any,
    given: Stated,
    sheet: str,
    reckoning: Reckoning,
    replan: bool,
    one_key: bool,
) -> KeyLength:
    """Score a file or a data frame."""
    plan = reckoning.plan.table if reckoning.plan else None
    planned = stated_by(plan) if plan else None
    table = read_counts(path, given, planned=planned, sheet=sheet, symbols=bool(plan))

    def scored(runs: Sequence[Run]) -> KeyLength:
        if one_key and len(runs) > 1:
            return key_of_blocks(runs, reckoning, replan)
        return KeyLength(list(reckoning.in_turn(runs, replan)))

    with naming(table.name):
        runs = [_checked(run, plan, given) for run in with_leaks(table.runs, leaked_bits)]
        correlation.require_correlated(runs)
        key = scored(runs)

    def if_active() -> int:
        stated = [replace(run, receiver=run.receiver or "active") for run in runs]
        return scored(stated).length

    notes, first = {}, key._blocks[0].scorer.table
    if runs[0].tallies and first.devices:
        notes["analysis"] = sifted.analysis(first.devices, first.names)
        if not plan and all(map(sifted.may_be_active, runs)):
            notes["receiver"] = _unstated_receiver(key.length, if_active)
        elif first.devices.favours_x and "cross" not in map(kind_of, first.names):
            notes["receiver"] = "a splitter that favours X gives no key without cross_clicks"
        if (
            not key.length
            and first.devices.may_favour_x
            and "cross" not in map(kind_of, first.names)
        ):
            notes["mismatch"] = (
                "with this efficiency_ratio Eve can steer bright light to either basis; a "
                "splitter so even then gives no key without cross_clicks"
            )
    if remark := correlation.anticorrelation(runs):
        notes["labels"] = remark
    if key.estimate:
        notes["assumed"] = f"a leak of {reckoning.f:g} times the Shannon limit"
    if table.ignored:
        notes["ignored"] = ", ".join(table.ignored)
    return _noted(replace(key, notes=notes, _inputs=digest_of(path)))


def plan_of_table(
    kind: type[AnyTable],
    path: Any,
    given: Stated,
    sheet: str,
    signals: float | None,
    f: float,
    size: Callable[[float], RunSize],
    alpha: float | None,
) -> AnyTable:
    """Plan a run of `signals` rounds like the one in a table, whose blocks are added up."""
    table = read_counts(path, given, planned=Stated(signals=signals), sheet=sheet)
    with naming(table.name):
        runs = [_checked(run, None, given) for run in table.runs]
        correlation.require_correlated(runs)
        whole, last = merged(runs), runs[-1].signals if signals is None else signals
        planned = size(whole_count(last, "signals", 1))

        def best(run: Run) -> AnyTable:
            devices = sifted.devices_of(run)
            link = consistency.forecast_of(run, devices, f)
            return kind.best(replace(link, counted_from=digests_of(runs, devices)), planned, alpha)

        devices, plan = sifted.devices_of(whole), best(whole)
    notes = {"analysis": sifted.analysis(devices, plan.names)}
    if sifted.may_be_active(whole):
        active = replace(whole, receiver="active")
        notes["receiver"] = _unstated_receiver(plan.length, lambda: best(active).length)
    return replace(plan, notes=notes)


def _noted(key: KeyLength) -> KeyLength:
    return replace(key, notes={**key.notes, **notes_on(key)})


def _unstated_receiver(length: int, if_active: Callable[[], int]) -> str:
    """Say what the key would be if the receiver were stated to be active."""
    start = "not stated, so taken as passive"
    try:
        other = if_active()
    except InputError as error:
        return f"{start}; as active, the table would be refused: {error}"
    if other <= length:
        return f"{start}; stating receiver = active would gain nothing"
    share = f" (+{other / length - 1:.1%})" if length else ""
    return (
        f"{start}. If Bob switches his basis actively, stating receiver = active would gain "
        f"{other - length} bits{share}, for {other} in all"
    )


def _checked(run: Run, plan: ScoreTable | None, given: Stated) -> Run:
    """Return a run that a length can be found for."""
    if run.clicks:
        run = twin_field.by_symbol(run, plan)
    if run.pairs:
        raise InputError(_TWO_SENDERS)
    if plan:
        require_covered(plan, run.tolerances)
    if plan and run.symbols:
        require_options(plan, given)
        has_other = any(OTHER in line.symbol.casefold() for line in run.symbols)
        twin_field.require_length(plan, run.signals, has_other)
        return replace(run, as_planned=not run.signals and not has_other)
    return complete(run)
