"""A run as BB84 with an active choice of basis, key from Z and tests in X.

Every layout gives the counts of its symbols. A run's settings must be `complete` here.
"""

import math
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from qdds.qkd.devices.sources import Decoy
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.protocols.active_decoy_bb84 import experiment_from
from qdds.qkd.runs.values import Run

KINDS = ("key", "right", "wrong")


def symbol_counts(run: Run, places: Sequence[int] = ()) -> dict[Hashable, int]:
    """Return how often each symbol occurred. `places` has the index of each tally's intensity."""
    counts: dict[Hashable, int] = {}
    for k, tally in zip(places or range(len(run.tallies)), run.tallies, strict=True):
        found = (tally.z_detections, tally.x_detections - tally.x_errors, tally.x_errors)
        for kind, count in zip(KINDS, found, strict=True):
            counts[(kind, k) if run.intensities else kind] = count
    return counts | {"other": (run.signals or 0) - sum(counts.values())}


def source_of(run: Run, photon_cutoff: int = 10) -> Decoy | None:
    """Return the laser, if there is one."""
    shares = [tally.probability or 0 for tally in run.tallies]
    return Decoy(run.intensities, shares, photon_cutoff) if run.intensities else None


def experiment_of(run: Run, f: float, photon_cutoff: int = 10) -> Experiment:
    """Return the experiment with the run's frequencies.

    Half a count is added to each, since what one run happened not to show, the next one may.
    """
    assert run.p_z is not None and run.signals is not None
    sent = np.array([run.signals * (tally.probability or 0) for tally in run.tallies])
    rows = [(t.z_detections, t.z_errors, t.x_detections, t.x_errors) for t in run.tallies]
    z, x = np.split(np.array(rows, float).T + [[1], [0.5], [1], [0.5]], 2)
    z, x = (
        counts / np.maximum(sent * share**2, counts[0])
        for counts, share in ((z, run.p_z), (x, 1 - run.p_z))
    )
    experiment = experiment_from(source_of(run, photon_cutoff), run.p_z, z[0], z[1], x[0], x[1], f)
    return replace(experiment, counts=experiment.tables * sent[:, None, None])


def shannon_limit(bits: float, errors: float) -> float:
    """Return bits · h(errors/bits), the least that correcting them discloses."""
    return -sum(part * math.log2(part / bits) for part in (errors, bits - errors) if part > 0)


def warn_if_passive(run: Run) -> None:
    """States against outcomes often come from four detectors behind a beam splitter."""
    if run.detailed and run.p_z != 0.5:
        warnings.warn(
            "the analysis takes Bob's choice of basis to be active; it does not cover a passive, "
            "unequal beam splitter, for which a plan of decoy_bb84 is needed",
            stacklevel=3,
        )


def analysis(run: Run) -> str:
    """Say what the counts were taken for."""
    if not run.intensities:
        source = "BB84 with single photons (not valid for a laser)"
    else:
        listed = ", ".join(f"{t.intensity:g} ({t.probability:.6g})" for t in run.tallies)
        source = f"active_decoy_bb84, at the intensities (and probabilities) {listed}"
    return f"{source}; an active choice of basis, with key from Z; p_z = {run.p_z:.6g}"
