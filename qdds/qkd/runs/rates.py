"""Asymptotic key rates from a table of measured counts, by confidence intervals."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from qdds.errors import InputError
from qdds.qkd.devices.bb84 import BB84
from qdds.qkd.devices.links import Gains
from qdds.qkd.devices.tolerances import NAMES, Each
from qdds.qkd.experiments.bb84 import OTHER, detailed_protocol, ordinary
from qdds.qkd.experiments.experiment import Experiment, Measured
from qdds.qkd.experiments.intervals import binomial_intervals
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.runs import consistency, correlation, sifted
from qdds.qkd.runs.layouts.reader import read_counts
from qdds.qkd.runs.relay import problem_of_pairs
from qdds.qkd.runs.scorer import digests_of
from qdds.qkd.runs.settings import complete, merged, naming
from qdds.qkd.runs.twin_field import NEEDS_PLAN
from qdds.qkd.runs.values import Run, Stated
from qdds.qkd.settings import USUAL_F, inefficiency, number, security_parameter, whole


def problem_from_counts(
    path: Any,
    *,
    p_z: float | None = None,
    p_z_bob: float | None = None,
    receiver: str | None = None,
    f: float = USUAL_F,
    epsilon: float = 1e-10,
    signals: float | None = None,
    key_intensity: float | None = None,
    photon_cutoff: int = 10,
    probabilities: Sequence[float] = (),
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
) -> KeyRateProblem:
    """Return the BB84 problem for a table of counts, from confidence intervals.

    `key_rate` gives the asymptotic rate of the measured link, and `plan_key` plans a run on it.

    Parameters
    ----------
    path
        A CSV file, an .xlsx workbook or a DataFrame, in any of the known layouts.
    p_z
        The probability of the Z basis. The default is 0.5, if the numbers sent agree.
    p_z_bob
        That probability for Bob, if it is not Alice's.
    receiver
        How Bob chooses his basis, "active" or "passive". The default, passive, is valid for both.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    epsilon
        The probability that the intervals fail.
    signals
        The number of signals in the run, or in each block, if the table does not say.
    key_intensity
        For states against outcomes, the intensity that makes key. The default is the highest.
    photon_cutoff
        The largest photon number with a yield of its own. Any value is safe.
    probabilities
        How often each intensity is sent, from the strongest down, if the table does not say.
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
    given = Stated.among(locals())
    return counted_problem(path, given, None, sheet, f, epsilon, key_intensity, photon_cutoff)


def counted_problem(
    path: Any,
    given: Stated,
    usual_signals: float | None = None,
    sheet: str = "",
    f: float = USUAL_F,
    epsilon: float = 1e-10,
    key_intensity: float | None = None,
    photon_cutoff: int = 10,
) -> KeyRateProblem:
    """Do the same. A table that states no number of signals has `usual_signals`."""
    f, epsilon = inefficiency(f), security_parameter(epsilon)
    cutoff = whole(photon_cutoff, "photon_cutoff", 1, 100)
    table = read_counts(path, given, planned=Stated(signals=usual_signals), sheet=sheet)
    ignored = {"ignored": ", ".join(table.ignored)} if table.ignored else {}
    with naming(table.name):
        if table.runs[0].clicks:
            raise InputError(NEEDS_PLAN)
        run = merged(table.runs)
        if key_intensity is not None and not (run.intensities and _is_detailed(run)):
            raise InputError("key_intensity needs a table of states against outcomes, by intensity")
        if run.pairs:
            run.tolerances.refuse(NAMES, "a table of two senders has none; use decoy_mdi_bb84")
            return problem_of_pairs(run, f, epsilon, cutoff, ignored)
        run = complete(_with_defaults(run))
        correlation.require_correlated([run])

        def experiment(run: Run, **fields: Any) -> Experiment:
            devices = sifted.devices_of(run, cutoff)
            link, counts = (
                consistency.forecast_of(run, devices, f),
                sifted.symbol_counts(run, devices),
            )
            keyed = "; key from both bases" if _is_detailed(run) else "; key from Z"
            keyed *= not devices.pairs
            analysis = f"{sifted.analysis(devices, counts)}{keyed}; f = {f:g}; asymptotic"
            fields["notes"] = {"analysis": analysis} | ignored
            fields["counted_from"] = digests_of(table.runs, devices)
            if _is_detailed(run):
                return _detailed(run, _key_first(devices, key_intensity), f, epsilon, **fields)
            return replace(link, measured=_intervals(run, link, counts, epsilon), **fields)

        # State by state, an even splitter is the same measurement as a switch.
        active, own = None, sifted.devices_of(run, cutoff)
        is_alike = _is_detailed(run) and own.p_z_bob == 0.5 and not own.tolerances
        if sifted.may_be_active(run) and not is_alike:
            with suppress(consistency.ImpossibleCounts):
                active = experiment(replace(run, receiver="active"))
        return experiment(run, if_active=active)


def _is_detailed(run: Run) -> bool:
    """Tell whether a run counts every state against every outcome, and its clicks exactly."""
    rounded = (tally.ranges.keys() - {"sent", "z_sent"} for tally in run.tallies)
    return run.detailed and not (run.of_pairs or any(rounded))


def _with_defaults(run: Run) -> Run:
    """Take even bases and intensities, where nothing is stated and the numbers sent bear them out.

    The rate for states against outcomes doesn't depend on how often each intensity was sent.
    """
    first, sent = run.tallies[0], [tally.sent or 0 for tally in run.tallies]
    if first.probability is None and run.detailed and all(sent):
        run = _with_shares(run, [own / sum(sent) for own in sent])
    unbiased = replace(run, p_z=0.5) if run.p_z is None and first.z_sent is not None else run
    even = unbiased
    if run.tallies[0].probability is None and first.sent is not None:
        even = _with_shares(unbiased, [1 / len(sent)] * len(sent))
    with suppress(InputError):
        return complete(even)
    return run


def _with_shares(run: Run, shares: list[float]) -> Run:
    pairs = zip(run.tallies, shares, strict=True)
    return replace(run, tallies=tuple(replace(tally, probability=p) for tally, p in pairs))


def _key_first(devices: BB84, key_intensity: float | None) -> BB84:
    if key_intensity is None:
        return devices
    if number(key_intensity, "key_intensity") not in devices.intensities:
        raise InputError(f"key_intensity must be one of the file's: {list(devices.intensities)}")
    order = np.argsort(np.not_equal(devices.intensities, key_intensity), kind="stable").tolist()
    means, shares = (
        tuple(own[at] for at in order) for own in (devices.intensities, devices.probabilities)
    )
    tolerances = devices.tolerances.in_order(order)
    return replace(devices, intensities=means, probabilities=shares, tolerances=tolerances)


def _detailed(run: Run, devices: BB84, f: float, epsilon: float, **fields: Any) -> Experiment:
    """Return the experiment for every state against every outcome."""
    tables = {tally.intensity: tally.outcomes for tally in run.tallies}
    counts = np.array([tables[mean] for mean in devices.intensities or [None]], float)
    counts = counts[..., :5] if devices.receiver == "active" else counts
    protocol = detailed_protocol(devices, cross=counts.shape[2] > 5)
    fields |= {"devices": devices, "tolerances": devices.tolerances}
    return Experiment.from_counts(protocol, counts, f, epsilon, devices.source, **fields)


def _intervals(run: Run, link: Experiment, counts: sifted.SymbolCounts, epsilon: float) -> Measured:
    """Return an interval for each symbol of the ordinary table, and a ceiling on the leak."""
    signals, rounds, devices = run.signals or 0, list(sifted.key_rounds(run)), link.devices
    assert devices is not None
    if not any(errors for _, errors in rounds):
        raise InputError("a rate needs z_errors, for the cost of error correction")
    symbols = link.symbols(0.0)
    ranges = [(c.low, c.high) for c in sifted.in_order(symbols.names, counts, signals)]
    ends = (sum(count[end] for count in counts.values()) for end in (2, 1))
    ranges[symbols.names.index(OTHER)] = tuple(max(signals - end, 0) for end in ends)  # type: ignore[assignment]
    # Where the errors are blank, half of the bits may be wrong.
    errors = sum(own.high if own else bits.high / 2 for bits, own in rounds)
    rights = sum(bits.high - own.low if own else bits.high / 2 for bits, own in rounds)
    hits, trials = np.array([*ranges, [errors] * 2, [rights] * 2], float).T, float(signals)
    low, high = (
        binomial_intervals(hits[end], np.full(hits.shape[1], trials), epsilon)[end]
        for end in (0, 1)
    )

    shares = link.probabilities[:, None, None]
    tables = (symbols.spread(end[:-2], link.frequencies) / shares for end in (low, high))
    keyed = devices.p_z * link.probabilities[list(link.key_intensities or ())].sum()
    wrong, right = np.outer(high[-2:] / keyed, np.ones(len(shares)))
    worst = ordinary(devices, Gains(wrong + right, wrong, *np.zeros((3, len(shares)))), counts, 1)
    return Measured(next(tables), next(tables), worst.tables, trials)
