"""Optimisation for quantum information: key rates, capacities and entropy problems."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qdds.errors import InfeasibleError, InputError, SolverError

# Names load on first use, so that the command starts fast and the verifier never loads the solver.
if TYPE_CHECKING:
    from qdds import bell as bell
    from qdds import blocks as blocks
    from qdds import capacity as capacity
    from qdds import channels as channels
    from qdds import cvxpy as cvxpy
    from qdds import devices as devices
    from qdds import entropy as entropy
    from qdds import model as model
    from qdds import plot as plot
    from qdds import protocols as protocols
    from qdds.blocks import polynomials as polynomials
    from qdds.core.problem import Problem as Problem
    from qdds.core.solution import Solution as Solution
    from qdds.core.solver import solve as solve
    from qdds.formats.dds import dds as dds
    from qdds.formats.dds import dual_obj_value as dual_obj_value
    from qdds.formats.files import read as read
    from qdds.formats.files import write as write
    from qdds.formats.vectors import m2vec as m2vec
    from qdds.formats.vectors import sm2vec as sm2vec
    from qdds.formats.vectors import vec2m as vec2m
    from qdds.formats.vectors import vec2sm as vec2sm
    from qdds.qkd.api import key_length as key_length
    from qdds.qkd.api import key_rate as key_rate
    from qdds.qkd.api import load_plan as load_plan
    from qdds.qkd.api import plan_from_counts as plan_from_counts
    from qdds.qkd.api import plan_key as plan_key
    from qdds.qkd.baseline import lim_rate as lim_rate
    from qdds.qkd.cv.moments import moments_from_samples as moments_from_samples
    from qdds.qkd.devices.sources import Decoy as Decoy
    from qdds.qkd.devices.tolerances import Tolerances as Tolerances
    from qdds.qkd.experiments.protocol import Protocol as Protocol
    from qdds.qkd.operators.files import problem_from_file as problem_from_file
    from qdds.qkd.problem import KeyRateProblem as KeyRateProblem
    from qdds.qkd.proofs.verifier import verify as verify
    from qdds.qkd.runs.rates import problem_from_counts as problem_from_counts
    from qdds.qkd.runs.samples import counts_from_samples as counts_from_samples
    from qdds.scans.passes import plan_pass as plan_pass
    from qdds.scans.run import scan as scan

_MODULES = {
    "bell": "qdds.bell",
    "blocks": "qdds.blocks",
    "capacity": "qdds.capacity",
    "channels": "qdds.channels",
    "devices": "qdds.devices",
    "entropy": "qdds.entropy",
    "model": "qdds.model",
    "polynomials": "qdds.blocks.polynomials",
    "plot": "qdds.plot",
    "protocols": "qdds.protocols",
}
_NAMES = {
    "Decoy": "qdds.qkd.devices.sources",
    "Tolerances": "qdds.qkd.devices.tolerances",
    "Protocol": "qdds.qkd.experiments.protocol",
    "counts_from_samples": "qdds.qkd.runs.samples",
    "moments_from_samples": "qdds.qkd.cv.moments",
    "problem_from_counts": "qdds.qkd.runs.rates",
    "problem_from_file": "qdds.qkd.operators.files",
    "KeyRateProblem": "qdds.qkd.problem",
    "key_rate": "qdds.qkd.api",
    "lim_rate": "qdds.qkd.baseline",
    "key_length": "qdds.qkd.api",
    "load_plan": "qdds.qkd.api",
    "plan_from_counts": "qdds.qkd.api",
    "plan_key": "qdds.qkd.api",
    "plan_pass": "qdds.scans.passes",
    "verify": "qdds.qkd.proofs.verifier",
    "Problem": "qdds.core.problem",
    "Solution": "qdds.core.solution",
    "scan": "qdds.scans.run",
    "solve": "qdds.core.solver",
    "dds": "qdds.formats.dds",
    "dual_obj_value": "qdds.formats.dds",
    "read": "qdds.formats.files",
    "write": "qdds.formats.files",
    "m2vec": "qdds.formats.vectors",
    "sm2vec": "qdds.formats.vectors",
    "vec2m": "qdds.formats.vectors",
    "vec2sm": "qdds.formats.vectors",
}

__all__ = ["InfeasibleError", "InputError", "SolverError", *_MODULES, *_NAMES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        value = import_module(_MODULES[name])
    elif name == "cvxpy":  # It needs an extra, so `from qdds import *` must leave it out.
        value = import_module("qdds.cvxpy")
    elif name in _NAMES:
        value = getattr(import_module(_NAMES[name]), name)
    else:
        raise AttributeError(f"module 'qdds' has no attribute {name!r}")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
