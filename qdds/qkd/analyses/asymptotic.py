"""Endless runs, with a constraint for each outcome and separate bounds for single photons."""

from functools import partial
from typing import Any

import numpy as np

from qdds.arrays import Array
from qdds.qkd.devices.sources import Source
from qdds.qkd.devices.yields import single_photon_yields
from qdds.qkd.experiments.experiment import Experiment
from qdds.qkd.experiments.protocol import Protocol
from qdds.qkd.operators.faint import FaintProblem, is_faint
from qdds.qkd.problem import KeyRateProblem

Constraints = list[tuple[Any, ...]]


def problem_of(experiment: Experiment) -> KeyRateProblem:
    """Return the problem in which the frequencies are exact, and the first intensity makes key."""
    protocol, tables = experiment.protocol, experiment.tables
    leak = protocol.correction_cost(tables[0], experiment.f)
    if experiment.decoy is None:
        return assemble(experiment, from_table(experiment, tables[0]), leak)
    assert protocol.priors is not None
    gains = tables / np.where(protocol.priors > 0, protocol.priors, 1)
    return assemble(experiment, from_gains(experiment, gains, gains), leak)


def with_exact_yields(experiment: Experiment, single: Array, weight: float = 1.0) -> KeyRateProblem:
    """Return the problem in which the single photons' table is known, as endless decoys show it."""
    protocol, low, high = experiment.protocol, single, single
    if protocol.stray_clicks and protocol.priors is not None:
        gains = single / np.where(protocol.priors > 0, protocol.priors, 1)
        low, high = (protocol.priors * end for end in protocol.stray_clicks.without(gains, gains))
    leak = protocol.correction_cost(experiment.tables[0], experiment.f)
    return assemble(experiment, from_table(experiment, low, high), weight * leak, weight)


def simulated(
    protocol: Protocol, tables: Array, f: float, decoy: Source | None = None
) -> KeyRateProblem:
    """Return `protocol.problem` for a model's tables, which need no checking and no fitting."""
    stack = np.maximum(tables, 0).reshape(-1, *protocol.shape)
    return problem_of(Experiment(protocol, stack, f, decoy, simulated=True))


def from_table(experiment: Experiment, *ends: Array) -> Constraints:
    """Pair each outcome's operator with its value, or with the two ends of its interval."""
    columns = (end.ravel().tolist() for end in ends)
    return list(zip(experiment.protocol.operators, *columns, strict=True))


def from_gains(experiment: Experiment, low: Array, high: Array) -> Constraints:
    """Return the constraints that follow from bounds on p(y | x) at each intensity."""
    protocol, decoy = experiment.protocol, experiment.decoy
    low, high = single_photon_yields(decoy, low, high) if decoy else (low[0], high[0])
    if protocol.stray_clicks:
        low, high = protocol.stray_clicks.without(low, high)
    return from_table(experiment, protocol.priors * low, protocol.priors * high)


def assemble(
    experiment: Experiment,
    constraints: Constraints,
    leak: float,
    share: float = 1.0,
    ball: Any = None,
) -> KeyRateProblem:
    """Return the problem for the single photons among a `share` of the rounds."""
    protocol, decoy = experiment.protocol, experiment.decoy
    marginal = protocol.marginal
    pose = (
        partial(FaintProblem, marginal)
        if marginal is not None and is_faint(marginal)
        else KeyRateProblem
    )
    problem = pose(
        protocol.kraus,
        protocol.key_projectors,
        [*protocol.known, *constraints],
        leak,
        weight=share * (float(decoy.distributions[0, 1]) if decoy else 1.0),
        total_deviation=ball,
    )
    problem.experiment = experiment
    return problem
