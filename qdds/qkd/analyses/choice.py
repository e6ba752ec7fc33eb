"""Which analysis an experiment of one's own gets."""

from typing import Any

from qdds.errors import InputError
from qdds.qkd.analyses import asymptotic, collective, decoy
from qdds.qkd.devices.sources import Decoy, PhotonSource
from qdds.qkd.experiments.experiment import Experiment, as_tables
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import switch
from qdds.qkd.tradeoff import asymptotic as in_one


def problem_of(experiment: Experiment, finite: Any, yields: Any, joint: Any) -> KeyRateProblem:
    """Return the problem that `Protocol.problem` describes."""
    source, exact = experiment.decoy, yields is not None
    if finite is not None and not isinstance(finite, collective.FiniteSize):
        raise InputError("finite must be a qdds.FiniteSize")
    asked = joint is not None and switch(joint, "joint")
    if (asked or exact) and source is None:
        raise InputError(f"{'joint' if asked else 'yields'} applies only with decoy")
    if asked + exact + (finite is not None) > 1:
        raise InputError(
            "give one of finite, yields and joint at most; plan_key is the joint analysis of a "
            "finite run"
        )
    if finite is not None:
        return collective.problem_of(experiment, finite)
    if exact:
        [single] = as_tables(experiment.protocol, yields, "yields", None)
        return asymptotic.with_exact_yields(experiment, single)
    if asked or (joint is None and isinstance(source, PhotonSource)):
        return in_one.problem_of(experiment)
    if source is None or isinstance(source, Decoy):
        return asymptotic.problem_of(experiment)
    return decoy.problem_of(experiment)
