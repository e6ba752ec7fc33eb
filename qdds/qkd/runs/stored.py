"""Plans from a file, and from the counts of an earlier run."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qdds.errors import InfeasibleError, InputError
from qdds.qkd.devices.sources import Decoy
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.plan import TOLERANCE, Plan, plan_key
from qdds.qkd.proofs import files
from qdds.qkd.proofs.verifier import verify
from qdds.qkd.protocols.active_decoy_bb84 import experiment_from
from qdds.qkd.runs import sifted
from qdds.qkd.runs.layouts.reader import naming, read_counts
from qdds.qkd.runs.scorer import Scorer, digest
from qdds.qkd.runs.settings import complete, merged, whole_count, with_settings
from qdds.qkd.runs.values import Run
from qdds.qkd.settings import inefficiency, number
from qdds.qkd.tradeoff import finite as coherent
from qdds.qkd.tradeoff.asymptotic import JointProblem

MISFIT = (
    "no attack on the devices as described gives these counts; check the intensities, their "
    "probabilities, p_z and the number of signals"
)


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """Read a plan that `save` or `qdds plan` wrote, and prove its scores valid again."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, not a {type(path).__name__}")
    try:
        content = files.load(Path(path).expanduser())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    with naming(str(path)):
        if not isinstance(content, dict) or content.get("format") != files.PLAN.name:
            raise InputError("this is not a plan, as `qdds plan --out` writes one")
        if not (verdict := verify(content)):
            raise InputError(f"the plan is not valid: {verdict.reason}")
        try:
            notes = content["notes"]
            number(notes["upper"], "upper")
            inefficiency(notes["f"])
            plan = Plan(content)
            scorer = Scorer(plan)
        except (KeyError, TypeError) as error:
            raise InputError(f"the plan's notes or symbols are malformed: {error}") from None
        # The proof is about the file's own experiment, but a table's counts go by the names.
        if scorer.settings and not has_plain_devices(scorer):
            raise InputError(
                "the plan is not valid: its symbols are named as detections and errors, but its "
                "experiment is not active_decoy_bb84's"
            )
    return plan


def plan_from_counts(
    path: Any,
    signals: float | None = None,
    *,
    p_z: float | None = None,
    probabilities: Sequence[float] = (),
    intensities: Sequence[float] = (),
    earlier_signals: float | None = None,
    f: float = 1.0,
    secrecy: float = 1e-10,
    correctness: float = 1e-15,
    alpha: float | None = None,
    source: str = "auto",
    sheet: str = "",
) -> Plan:
    """Plan a run of `active_decoy_bb84` for the frequencies that an earlier run showed.

    Parameters
    ----------
    path
        The earlier run: a CSV file, an .xlsx workbook or a DataFrame. Blocks are added up.
    signals
        The number of signals to plan for. The default is that of the earlier run or its last block.
    p_z
        The probability that each party chooses the Z basis, if the table does not say.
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
        With "single_photon", a table with no intensity is read even if it suggests a laser.
    sheet
        The sheet to read, if several in a workbook hold counts.
    """
    table = read_counts(path, sheet=sheet, source=source)
    with naming(table.name):
        runs = []
        for run in table.runs:
            stated = run.signals is not None or run.tallies[0].sent is not None
            length = signals if earlier_signals is None and not stated else earlier_signals
            run = with_settings(
                run, p_z=p_z, probabilities=probabilities, intensities=intensities, signals=length
            )
            runs.append(complete(run))
        whole = merged(runs)
        signals = whole_count(runs[-1].signals if signals is None else signals, "signals", 1)
        problem = JointProblem(sifted.experiment_of(whole, f))
        try:
            plan = plan_key(problem, signals, secrecy=secrecy, correctness=correctness, alpha=alpha)
        except InfeasibleError:
            raise InputError(MISFIT) from None
    sifted.warn_if_passive(whole)
    tallied = (sifted.symbol_counts(run) for run in (whole, *runs))
    sources = {digest(list(counts), list(counts.values())) for counts in tallied}
    return plan._noted(analysis=sifted.analysis(whole), planned_from=sorted(sources))


def nearest_fit(run: Run) -> Experiment | None:
    """Return the experiment nearest to a run's public symbols, if any is near.

    The errors in Z are left out. They are not public, so no table may depend on them.
    """
    public = replace(run, tallies=tuple(replace(tally, z_errors=0) for tally in run.tallies))
    size = coherent.Run.of(run.signals or 0, 1e-10, 1e-15)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # A misfit costs key, and never security.
        try:
            experiment = coherent.fitted(sifted.experiment_of(public, 1.0), size, TOLERANCE)
        except InfeasibleError:
            return None
    return replace(experiment, simulated=True)


def has_plain_devices(scorer: Scorer) -> bool:
    """Tell whether a plan is for the devices that a table of detections and errors stands for."""
    if scorer.settings is None:
        return False
    p_z, intensities, probabilities = scorer.settings
    stated = scorer.problem["experiment"]
    cutoff = stated["laser"]["photon_cutoff"] if intensities else 0
    decoy = Decoy(intensities, probabilities, cutoff) if intensities else None
    gains = np.full(len(probabilities), 0.5)
    plain = experiment_from(decoy, p_z, gains, gains / 2, gains, gains / 2, 1.0)
    return _alike(stated, JointProblem(plain).programme.entry())


def _alike(first: Any, second: Any) -> bool:
    if isinstance(first, dict) and isinstance(second, dict):
        if first.keys() == second.keys() == {"re"}:  # Kets, whose signs mean nothing.
            first, second = ({"re": _operator(kets["re"])} for kets in (first, second))
        return first.keys() == second.keys() and all(_alike(first[k], second[k]) for k in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(_alike, first, second))
    if isinstance(first, int | float) and isinstance(second, int | float):
        return abs(first - second) <= 1e-12
    return bool(first == second)


def _operator(kets: list[list[float]]) -> Any:
    return (np.transpose(kets) @ np.array(kets)).tolist()
