"""`key_rate`, `plan_key` and `key_length`: the one place that chooses an analysis."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from numbers import Real
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from qdds.arrays import Array
from qdds.core.threads import single_threaded_blas
from qdds.errors import InfeasibleError, InputError
from qdds.progress import progress
from qdds.qkd.cv.cutoff import CutoffProblem
from qdds.qkd.cv.dimension_reduction import ReducedProblem
from qdds.qkd.cv.plan import PskTable
from qdds.qkd.devices.tolerances import Each
from qdds.qkd.di.plan import ChshTable, tuned
from qdds.qkd.di.rate import BellProblem, ChshProblem
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.free import Coordinate
from qdds.qkd.operators.search import bound_rate
from qdds.qkd.operators.translate import METHODS
from qdds.qkd.operators.weak_side_channel import bound_rescaled, has_weak_side_channel
from qdds.qkd.problem import DerivedProblem, KeyRateProblem, RateProblem
from qdds.qkd.proofs import files
from qdds.qkd.proofs.premises import tolerances_of
from qdds.qkd.result import KeyRate, rounded
from qdds.qkd.settings import USUAL_F, inefficiency, security_parameter, switch
from qdds.qkd.tradeoff.asymptotic import bound_experiment
from qdds.qkd.tradeoff.finite import RunSize
from qdds.qkd.tradeoff.plan import ScoreTable, best_scorings
from qdds.qkd.tradeoff.schedule import SlotTables

# `runs` is imported on first use, since a rate needs neither ball arithmetic nor tables.
if TYPE_CHECKING:
    from qdds.qkd.runs.result import KeyLength
    from qdds.qkd.runs.scorer import Scorer

MAX_SLOTS = 1000


@progress("key rate")
def key_rate(problem: RateProblem, tol: float = 1e-8, *, method: str = "entropy") -> KeyRate:
    """Bound the secret key rate of `problem`, in bits per signal.

    Dependent rows, constraints that leave no interior, and high loss need no preparation. The lower
    bound is recomputed outside the solver, so it holds even where the solver did badly.

    Parameters
    ----------
    problem
        A `KeyRateProblem`, such as the functions in `qdds.protocols` return.
    tol
        The relative accuracy to aim for, in the entropy, or in the rate where that is the smaller.
        Further attempts are made while the bounds are more than `50 * tol` apart.
    method
        "entropy" solves with the entropy-difference block. "qre" uses the general relative entropy
        block, and is a slow cross-check.

    Raises
    ------
    InfeasibleError
        If no state fits the constraints.
    SolverError
        If neither a state that fits nor a conflict was found.

    Examples
    --------
    >>> import qdds
    >>> round(qdds.key_rate(qdds.protocols.bb84(qber=0.05)).rate, 5)
    0.42721
    """
    if not isinstance(problem, RateProblem):
        raise InputError(f"problem must be a KeyRateProblem, but is a {type(problem).__name__}")
    if not isinstance(tol, Real) or not 0 < tol < 1:
        raise InputError(f"tol must be a number between 0 and 1, but is {tol!r}")
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, but is {method!r}")

    with single_threaded_blas():
        result, notes = _bound(problem, float(tol), method), dict(problem.notes)
        if isinstance(problem, Experiment) and (problem.devices or problem.tolerances):
            notes["tolerances"] = tolerances_of(problem.tolerances.stated())
        if isinstance(problem, Experiment) and problem.if_active:
            notes["receiver"] = _if_active(problem.if_active, float(tol))
    if problem.clock_rate:
        result = replace(result, clock_rate=problem.clock_rate)
    return replace(result, notes=notes) if notes else result


def _bound(problem: RateProblem, tol: float, method: str) -> KeyRate:
    if isinstance(problem, BellProblem | ReducedProblem | CutoffProblem):
        return problem.bound(tol, method)
    if not isinstance(problem, Experiment):
        assert isinstance(problem, KeyRateProblem)
        return bound_rate(problem, tol, method)
    problem = problem.asymptotic or problem
    if problem.needs_programme:
        return bound_experiment(problem, tol, method)
    posed, marginal = problem.single_photons, problem.protocol.marginal
    if (
        marginal is not None
        and has_weak_side_channel(marginal)
        and not isinstance(posed, DerivedProblem)
    ):
        return bound_rescaled(posed, marginal, tol, method)
    return bound_rate(posed, tol, method)


def _if_active(experiment: Experiment, tol: float) -> str:
    start = "not stated, so taken as passive"
    try:
        rate = _bound(experiment, tol, "entropy").rate
    except InfeasibleError:
        return f"{start}; the counts rule out an active one"
    return f"{start}; stating receiver = active would give {rounded(rate, 8)} bits per signal"


@dataclass(frozen=True, repr=False, eq=False)
class Plan(ScoreTable):
    """A table of scores to fix before a run, and the key to expect of that run.

    Attributes
    ----------
    rate, length
        The expected key, in bits a signal and in bits; 0 if there is none.
    clock_rate, bits_per_second
        The signals sent in a second and `rate` times that; or None, if the problem has no clock.
    lower, upper
        The signed rate of this table, and one that no table beats at this `alpha`.
    entropy, leak
        The expected score, and the expected cost of error correction, in bits a signal.
    scores, frequencies
        For each public symbol, the bits that it earns, and how often to expect it.
    alpha, test_fraction, signals, secrecy, correctness, tolerances
        The settings, as given or as chosen.
    premises
        What the key's security rests on.
    certificate
        What `save` writes.
    """

    def key_length(self, counts: Any, leaked_bits: Any = None, **options: Any) -> "KeyLength":
        """Return the key that a run of this plan may keep. The options are `qdds.key_length`'s.

        `counts` is a laboratory's table, or a dict with a count for each of `scores`.
        """
        return key_length(counts, leaked_bits, plan=self, **options)

    @cached_property
    def _scorer(self) -> "Scorer":
        from qdds.qkd.runs.scorer import Scorer

        return Scorer(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))


class ChshPlan(ChshTable, Plan):
    """The plan of a CHSH test, which holds for devices with memory."""


class PskPlan(PskTable, Plan):
    """The plan of a run with phase-shift keying, which needs no photon cutoff."""


@dataclass(frozen=True, repr=False, eq=False)
class SlotPlan(SlotTables):
    """A table of scores for each slot of a run, and the one key to expect of them all.

    Attributes
    ----------
    rate, length, lower, upper, entropy, leak
        As for a `Plan`, over the `signals` of all slots.
    alpha, test_fraction, secrecy, correctness, premises, certificate
        As for a `Plan`.
    slots
        A DataFrame of each slot's `signals`, whether it is `kept`, and the `bits` that it adds.
    tables
        For each slot that is kept, a `Plan` with its `scores` and `frequencies`.
    schedule, tuned
        For a pass, a DataFrame of the times of each slot, and the settings that were chosen.
    """

    def key_length(self, counts: Any, leaked_bits: Any = None, **options: Any) -> "KeyLength":
        """Return the key that a run of this plan may keep. The options are `qdds.key_length`'s.

        `counts` is a table with a column `slot`, or for each slot a dict of its symbols' counts.
        """
        return key_length(counts, leaked_bits, plan=self, **options)


@overload
def plan_key(problem: RateProblem, signals: float, **options: Any) -> Plan: ...
@overload
def plan_key(problem: Sequence[RateProblem], signals: Any, **options: Any) -> SlotPlan: ...
def plan_key(  # type: ignore[misc]
    problem: RateProblem | Sequence[RateProblem],
    signals: float,
    *,
    secrecy: float = 1e-10,
    correctness: float = 1e-15,
    test_fraction: float | None = None,
    alpha: float | None = None,
) -> Plan | SlotPlan:
    """Plan a run of `signals` rounds, whose key is secure against every attack.

    Parameters
    ----------
    problem
        From a built-in protocol, or from `Protocol.problem`. Its frequencies are those to expect.
        A list of problems are the slots of one key.
    signals
        The number of signals that Alice sends; with slots, a list of those in each.
    secrecy
        A bound on the key's distance from one that Eve knows nothing about.
    correctness
        A bound on the chance that the two keys differ.
    test_fraction
        The share of the kept rounds that is disclosed. By default, the best.
    alpha
        The order of the Rényi entropy, between 1 and 2. By default, the best.

    Examples
    --------
    >>> import qdds
    >>> plan = qdds.plan_key(qdds.protocols.active_decoy_bb84(loss_db=20, error=0.01), 1e9)
    >>> round(plan.rate, 4), plan.guaranteed() < plan.length
    (0.0013, True)
    """
    run = secrecy, correctness, test_fraction, alpha
    if isinstance(problem, list | tuple):
        return best_slots(lambda _: problem, [], signals, *run)[0]
    return best_plan(lambda _: problem, [], signals, *run)[0]  # type: ignore[arg-type, return-value]


@progress("planning")
def best_plan(
    problem_at: Callable[[Array], RateProblem],
    free: Sequence[Coordinate],
    signals: float,
    secrecy: float = 1e-10,
    correctness: float = 1e-15,
    test_fraction: float | None = None,
    alpha: float | None = None,
) -> tuple[Plan, Array]:
    """Return the best plan over a protocol's `free` coordinates too, and those coordinates."""
    size = RunSize.of(signals, secrecy, correctness)
    first = problem_at(np.array([each.start for each in free]))
    if isinstance(first, ReducedProblem) and first.link:
        return PskPlan.tuned_over(problem_at, free, size, alpha, test_fraction)
    if isinstance(first, ChshProblem):
        setting, place = tuned(problem_at, free, size, alpha, test_fraction)
        return ChshPlan.planned(setting), place
    scorings, place = best_scorings(
        lambda place: [_plannable(problem_at(place))], free, [size], alpha, test_fraction
    )
    return Plan.of(scorings.slots[0]), place


@progress("planning")
def best_slots(
    problems_at: Callable[[Array], Sequence[RateProblem]],
    free: Sequence[Coordinate],
    signals: Any,
    secrecy: float = 1e-10,
    correctness: float = 1e-15,
    test_fraction: float | None = None,
    alpha: float | None = None,
) -> tuple[SlotPlan, Array]:
    """Do the same for slots, which share the `free` coordinates."""
    count = len(problems_at(np.array([coordinate.start for coordinate in free])))
    if not 1 <= count <= MAX_SLOTS:
        raise InputError(f"a plan needs from 1 to {MAX_SLOTS} slots, but there are {count}")
    if (
        isinstance(signals, str | Mapping)
        or not np.iterable(signals)
        or len(signals := list(signals)) != count
    ):
        raise InputError(f"signals must be a list with a number for each of {count} slots")
    sizes = [RunSize.of(own, secrecy, correctness) for own in signals]
    scorings, place = best_scorings(
        lambda place: list(map(_plannable, problems_at(place))), free, sizes, alpha, test_fraction
    )
    return SlotPlan.of(scorings, Plan), place


def _plannable(problem: Any) -> Experiment:
    if not isinstance(problem, RateProblem):
        raise InputError(f"problem must be a KeyRateProblem, but is a {type(problem).__name__}")
    if not isinstance(problem, Experiment) or problem.lacks:
        raise InputError(
            f"this problem has no experiment behind it: {problem.lacks}. A plan needs the states, "
            "the measurements and the probability of every outcome, as bb84_lossy, "
            "active_decoy_bb84 and Protocol.problem give them"
        )
    return problem


def load_plan(path: str | os.PathLike[str]) -> Plan | SlotPlan:
    """Read a plan that `save` or `qdds plan` wrote, and prove its scores valid again."""
    from qdds.qkd.runs.stored import read_plan

    return read_plan(
        Plan, SlotPlan, {files.CHSH_PLAN.name: ChshPlan, files.PSK_PLAN.name: PskPlan}, path
    )


@progress("planning")
def plan_from_counts(
    path: Any,
    signals: float | None = None,
    *,
    p_z: float | None = None,
    p_z_bob: float | None = None,
    receiver: str | None = None,
    probabilities: Sequence[float] = (),
    intensities: Sequence[float] = (),
    earlier_signals: float | None = None,
    f: float = USUAL_F,
    secrecy: float = 1e-10,
    correctness: float = 1e-15,
    alpha: float | None = None,
    source: str = "auto",
    lossless: bool = False,
    double_clicks: str | None = None,
    sheet: str = "",
    intensity_tolerance: Each | None = None,
    intensity_offset: Each | None = None,
    efficiency_ratio: float | None = None,
    dark_count_spread: float | None = None,
    angle_tolerance: float | None = None,
    infidelity: float | None = None,
) -> Plan:
    """Plan a run of BB84 for the frequencies that an earlier run showed.

    Parameters
    ----------
    path
        The earlier run: a CSV file, an .xlsx workbook or a DataFrame. Blocks are added up.
    signals
        The number of signals to plan for. The default is that of the earlier run or its last block.
    p_z
        The probability of the Z basis, if the table does not say.
    p_z_bob
        That probability for Bob, if it is not Alice's.
    receiver
        How Bob chooses his basis, "active" or "passive". The default, passive, is valid for both.
    probabilities
        How often each intensity is sent, if the table does not say.
    intensities
        The mean photon numbers, which the table must agree with. They set the order of
        `probabilities`, which is otherwise from the strongest down.
    earlier_signals
        The number of signals in the earlier run, or in each block, if the table does not say. The
        default is `signals`.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    secrecy, correctness
        The key is ε-secure, for ε their sum.
    alpha
        The order of the Rényi entropy, between 1 and 2. By default, the best.
    source
        With no intensity: "single_photon", or for coincidences "pairs" or "singlet".
    lossless
        Every signal was detected, so the table needs no count of the rounds with no click.
    double_clicks
        "included", if those in a column of that name got random bits and are among the counts.
    sheet
        The sheet to read, if several in a workbook hold counts.
    intensity_tolerance
        Each pulse's intensity is within this share of the stated one. One number, or one for each.
    intensity_offset
        And within this many photons more, which a nominal vacuum needs.
    efficiency_ratio
        The least efficiency of any of Bob's detectors over the greatest, in every mode.
    dark_count_spread
        The most by which two detectors' dark-count probabilities differ.
    angle_tolerance
        Each state is off by at most this many radians, along the circle through H, D, V and A.
    infidelity
        Each signal, with all that leaks, has a squared overlap of at least 1 − this with its state.
    """
    from qdds.qkd.runs.lengths import plan_of_table
    from qdds.qkd.runs.values import Stated

    given = Stated.among(locals() | {"signals": earlier_signals})
    size = partial(RunSize.of, secrecy=secrecy, correctness=correctness)
    return plan_of_table(Plan, path, given, sheet, signals, inefficiency(f), size, alpha)


@progress("key length")
def key_length(
    counts: Any,
    leaked_bits: float | Sequence[float] | None = None,
    *,
    plan: Any = None,
    signals: float | None = None,
    p_z: float | None = None,
    p_z_bob: float | None = None,
    receiver: str | None = None,
    probabilities: Sequence[float] = (),
    intensities: Sequence[float] = (),
    f: float | None = None,
    secrecy: float | None = None,
    correctness: float | None = None,
    replan: bool = True,
    one_key: bool = False,
    max_signals: float | None = None,
    source: str = "auto",
    lossless: bool = False,
    double_clicks: str | None = None,
    sheet: str = "",
    intensity_tolerance: Each | None = None,
    intensity_offset: Each | None = None,
    efficiency_ratio: float | None = None,
    dark_count_spread: float | None = None,
    angle_tolerance: float | None = None,
    infidelity: float | None = None,
) -> "KeyLength":
    """Return how many bits of a run's key are secure against every attack.

    Parameters
    ----------
    counts
        A CSV file, an .xlsx workbook or a DataFrame. With a plan, also a dict from its symbols to
        their counts. With a plan of `di_chsh`, a Bell test's counts.
    leaked_bits
        The bits that error correction disclosed, or one such number for each block. A column of
        that name serves too. For slots, one number is the leak of all. Without them, the length is
        only an estimate.
    plan
        A plan that was made before the run, or its file. Without one, the scores come from a fixed
        grid, which costs a few percent.
    signals
        The number of signals in the run, or in each block, if the table does not say. The default
        is the plan's.
    p_z
        The probability of the Z basis, if neither plan nor table says.
    p_z_bob
        That probability for Bob, if it is not Alice's.
    receiver
        How Bob chooses his basis, "active" or "passive". The default, passive, is valid for both.
    probabilities
        How often each intensity is sent, if neither plan nor table says.
    intensities
        The mean photon numbers, which the table must agree with. They set the order of
        `probabilities`, which is otherwise from the strongest down.
    f
        For an estimate, the cost of error correction as a multiple of the Shannon limit. The
        default is 1.16, or the plan's if that is above 1.
    secrecy
        The key's secrecy parameter. The default is the plan's, or 1e-10.
    correctness
        The probability that the two keys differ. The default is the plan's, or 1e-15.
    replan
        Whether each block is planned from the one before. If not, all are scored like the first.
    one_key
        Hash all blocks to one key, which pays the penalties once.
    max_signals
        The most signals that the run, or each block, could have had, if it stopped early: at a
        number of sifted bits, say.
    source
        With no intensity: "single_photon", or for coincidences "pairs" or "singlet".
    lossless
        Every signal was detected, so the table needs no count of the rounds with no click.
    double_clicks
        "included", if those in a column of that name got random bits and are among the counts.
    sheet
        The sheet to read, if several in a workbook hold counts.
    intensity_tolerance
        Each pulse's intensity is within this share of the stated one. One number, or one for each.
    intensity_offset
        And within this many photons more, which a nominal vacuum needs.
    efficiency_ratio
        The least efficiency of any of Bob's detectors over the greatest, in every mode.
    dark_count_spread
        The most by which two detectors' dark-count probabilities differ.
    angle_tolerance
        Each state is off by at most this many radians, along the circle through H, D, V and A.
    infidelity
        Each signal, with all that leaks, has a squared overlap of at least 1 − this with its state.

    Examples
    --------
    >>> key = qdds.key_length("data/simulated_run.csv", leaked_bits=100_000)
    >>> key.length > 500_000, qdds.verify(key.certificate).length == key.length
    (True, True)
    """
    from qdds.qkd.runs.bell import length_of_test
    from qdds.qkd.runs.blocks import Reckoning
    from qdds.qkd.runs.lengths import length_of_slots, length_of_symbols, length_of_table
    from qdds.qkd.runs.rings import length_of_rings
    from qdds.qkd.runs.settings import whole_count
    from qdds.qkd.runs.values import Stated

    plan = plan if plan is None or isinstance(plan, Plan | SlotPlan) else load_plan(plan)
    given = Stated.among(locals())

    def reckoning_of(plan: Any, alpha: float | None = None) -> Reckoning:
        return Reckoning(
            plan and plan._scorer,
            _security(plan, "secrecy", secrecy, 1e-10),
            _security(plan, "correctness", correctness, 1e-15),
            inefficiency((plan.f if plan and plan.f > 1 else USUAL_F) if f is None else f),
            None if max_signals is None else whole_count(max_signals, "max_signals", 1),
            alpha,
        )

    if isinstance(plan, SlotPlan):
        tables = map(plan.tables.get, range(len(plan.sizes)))
        slots = [reckoning_of(table, plan.alpha) if table else None for table in tables]
        return length_of_slots(counts, leaked_bits, given, sheet, slots)
    reckoning = reckoning_of(plan)
    if hasattr(counts, "to_frame") and counts.index.has_duplicates:
        raise InputError("a symbol is given twice; add up its counts")
    if isinstance(plan, PskPlan):
        if f is not None:
            raise InputError("f does not apply to a PSK run: its plan states the expected leak")
        return length_of_rings(counts, leaked_bits, plan, given, sheet, reckoning)
    if isinstance(plan, ChshPlan):
        return length_of_test(counts, leaked_bits, plan, given, sheet, reckoning)
    if isinstance(counts, Mapping) or hasattr(counts, "to_frame"):
        return length_of_symbols(dict(counts.items()), leaked_bits, given, reckoning)
    return length_of_table(
        counts, leaked_bits, given, sheet, reckoning, replan, switch(one_key, "one_key")
    )


def _security(plan: Any, name: str, given: float | None, default: float) -> float:
    fixed = getattr(plan, name, default)
    if given is not None and (given := security_parameter(given, name)) != fixed and plan:
        raise InputError(f"{name} is {given:g}, but the plan says {fixed:g}")
    return given or fixed
