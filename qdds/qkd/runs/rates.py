"""Key rates of qubit and decoy BB84, from a table of measured counts."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.errors import InputError
from qdds.qkd.devices.sources import Decoy
from qdds.qkd.experiments.intervals import binomial_intervals
from qdds.qkd.experiments.polarization import bb84_protocol
from qdds.qkd.experiments.symbols import Symbols
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.runs import sifted
from qdds.qkd.runs.layouts.reader import naming, read_counts
from qdds.qkd.runs.settings import complete, merged, with_settings
from qdds.qkd.runs.values import Run
from qdds.qkd.settings import fraction, number, security_parameter
from qdds.qkd.tradeoff.asymptotic import JointProblem


def problem_from_counts(
    path: Any,
    *,
    p_z: float | None = None,
    f: float = 1.0,
    epsilon: float = 1e-10,
    signals: float | None = None,
    key_intensity: float | None = None,
    photon_cutoff: int = 10,
    probabilities: Sequence[float] = (),
    source: str = "auto",
    sheet: str = "",
) -> KeyRateProblem:
    """Return the BB84 problem for a table of counts, from confidence intervals.

    Parameters
    ----------
    path
        A CSV file, an .xlsx workbook or a DataFrame, in any of the known layouts. A column
        intensity makes it decoy BB84.
    p_z
        The probability that each party chooses the Z basis. The default is 0.5, if the counts
        agree.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    epsilon
        The probability that the intervals fail; with `signals`, the security parameter.
    signals
        The number of signals in the whole run, of which the counts are the test rounds. Without
        it, the rate has no finite-size penalties but the intervals.
    key_intensity
        The intensity that makes key. The default is the highest.
    photon_cutoff
        The largest photon number with a yield of its own. Any value is safe.
    probabilities
        How often each intensity is sent, from the strongest down, for a table of detections and
        errors that does not say.
    source
        With "single_photon", a table with no intensity is read even if a column or a title in it
        suggests a laser.
    sheet
        The sheet to read, if several in a workbook hold counts.
    """
    table = read_counts(path, sheet=sheet, source=source)
    with naming(table.name):
        run = with_settings(merged(table.runs), p_z=p_z, probabilities=probabilities)
        if key_intensity is not None and not run.intensities:
            raise InputError("key_intensity is given, but there is no column intensity")
        if key_intensity is not None and not run.detailed:
            raise InputError("key_intensity is given, but in this layout every intensity makes key")
        if not run.detailed:
            run = complete(_evenly(with_settings(run, signals=signals)))
    if run.detailed:
        problem, analysis = _passive(run, f, epsilon, signals, key_intensity, photon_cutoff)
        size = "asymptotic" if signals is None else "finite, against collective attacks"
    else:
        problem, analysis = _active(run, f, epsilon, photon_cutoff), sifted.analysis(run)
        size = "asymptotic"
        if signals is not None:
            warnings.warn(
                "in this layout, signals only turns the counts into gains, and the rate is that of "
                "an endless run; for the key of this run, use qdds keylength or qdds.key_length",
                stacklevel=2,
            )
    ignored = {"ignored": ", ".join(table.ignored)} if table.ignored else {}
    problem.notes = {"analysis": f"{analysis}; f = {f:g}; {size}"} | ignored
    return problem


def _evenly(run: Run) -> Run:
    """Take the defaults, which are equal shares, where the numbers sent bear them out."""
    first, count = run.tallies[0], len(run.tallies)
    p_z = 0.5 if run.p_z is None and first.z_sent is not None else None
    shares = [1 / count] * count if first.probability is None and first.sent is not None else []
    with suppress(InputError):
        return complete(with_settings(run, p_z=p_z, probabilities=shares))
    return run


def _active(run: Run, f: float, epsilon: float, photon_cutoff: int) -> KeyRateProblem:
    """Return the problem of `active_decoy_bb84`, with an interval for each symbol and the leak."""
    experiment = sifted.experiment_of(run, f, photon_cutoff)
    counts = sifted.symbol_counts(run)
    names = Symbols.of(experiment, 0.0).names
    errors = sum(tally.z_errors for tally in run.tallies)
    right = sum(tally.z_detections for tally in run.tallies) - errors
    hits = np.array([*(counts[name] for name in names), right, errors], float)
    trials = np.full(len(hits), float(run.signals or 0))
    low, high = binomial_intervals(hits, trials, security_parameter(epsilon))
    leak = experiment.f * sifted.shannon_limit(high[-2] + high[-1], high[-1])
    return JointProblem(experiment, (low[:-2], high[:-2]), leak)


def _passive(
    run: Run,
    f: float,
    epsilon: float,
    signals: float | None,
    key_intensity: float | None,
    photon_cutoff: int,
) -> tuple[KeyRateProblem, str]:
    """Return the problem for every state against every outcome, and what it assumes."""
    tables = {tally.intensity: np.array(tally.outcomes, float) for tally in run.tallies}
    p_z = _checked_bias(run.p_z, sum(tables.values(), np.zeros((4, 5))))
    if intensities := list(run.intensities):
        if key_intensity is not None:
            if number(key_intensity, "key_intensity") not in intensities:
                raise InputError(f"key_intensity must be one of the file's: {intensities}")
            intensities.sort(key=lambda mu: mu != key_intensity)
        counts = np.array([tables[mu] for mu in intensities])
        decoy = Decoy(intensities, photon_cutoff=photon_cutoff)
        listed = ", ".join(f"{mu:g}" for mu in intensities)
        analysis = f"decoy BB84, a laser at intensities {listed}, with key from the first"
    else:
        counts, decoy = tables[None], None
        analysis = "qubit BB84, from a single-photon source: not valid for a laser"
    if run.lossless:
        analysis += "; per detection, since no round without a click is counted"
        if signals is not None:
            warnings.warn(
                "the table has no rounds without a click, so signals must count detections",
                stacklevel=3,
            )
    # The dark counts are unknown, so only the data limit them.
    protocol = bb84_protocol(p_z, lossy=True, dark_count=1)
    problem = protocol.problem_from_counts(counts, f, epsilon=epsilon, signals=signals, decoy=decoy)
    return problem, f"{analysis}; p_z = {p_z:g}"


def _checked_bias(p_z: float | None, counts: Array) -> float:
    """Compare p_z, or its default, with the states that Alice sent."""
    value = 0.5 if p_z is None else fraction(p_z, "p_z")
    in_z, total = counts[:2].sum(keepdims=True), counts.sum()
    low, high = binomial_intervals(in_z, total, 1e-10)
    if not low.item() <= value <= high.item():
        mismatch = f"the share of Z states is {in_z.item() / total:.4g}, not {value:g}"
        if p_z is None:
            raise InputError(f"p_z must be given: {mismatch}")
        # Test rounds may be drawn more often from one basis, so this need not be a mistake.
        warnings.warn(f"{mismatch}; the rate assumes that p_z holds for Alice too", stacklevel=4)
    return value
