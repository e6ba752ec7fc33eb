"""Write a convex entropy problem in matrices, and have it translated to the solver's blocks.

Examples
--------
The relative entropy of entanglement of a Bell state, over PPT states:

>>> import numpy as np
>>> from qdds import model
>>> bell = np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2
>>> sigma = model.state((2, 2))
>>> ppt = model.partial_transpose(sigma, 1) >> 0
>>> round(model.minimize(model.relative_entropy(bell, sigma), [ppt]).value, 6)
1.0
"""

from qdds.model.atoms import (
    conditional_entropy,
    entropy,
    fidelity,
    geometric_mean,
    log_det,
    mutual_information,
    operator_relative_entropy,
    relative_entropy,
    renyi_trace,
    trace_norm,
)
from qdds.model.bounds import Bounds
from qdds.model.channels import ChannelExpression, apply, channel
from qdds.model.expression import Constraint, Expression
from qdds.model.maps import (
    congruence,
    expectation,
    hermitian,
    mixture,
    partial_trace,
    partial_transpose,
    positive,
    scalar,
    state,
    tensor,
    trace,
)
from qdds.model.result import Result, maximize, minimize

__all__ = [
    "Bounds",
    "ChannelExpression",
    "Constraint",
    "Expression",
    "Result",
    "apply",
    "channel",
    "conditional_entropy",
    "congruence",
    "entropy",
    "expectation",
    "fidelity",
    "geometric_mean",
    "hermitian",
    "log_det",
    "maximize",
    "minimize",
    "mixture",
    "mutual_information",
    "operator_relative_entropy",
    "partial_trace",
    "partial_transpose",
    "positive",
    "relative_entropy",
    "renyi_trace",
    "scalar",
    "state",
    "tensor",
    "trace",
    "trace_norm",
]


def __dir__() -> list[str]:
    return sorted(__all__)
