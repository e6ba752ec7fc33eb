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

from qdds.model.atoms import conditional_entropy, entropy, mutual_information, relative_entropy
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
    "hermitian",
    "maximize",
    "minimize",
    "mixture",
    "mutual_information",
    "partial_trace",
    "partial_transpose",
    "positive",
    "relative_entropy",
    "scalar",
    "state",
    "tensor",
    "trace",
]


def __dir__() -> list[str]:
    return sorted(__all__)
