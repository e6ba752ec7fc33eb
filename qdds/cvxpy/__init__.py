"""qdds as a solver for CVXPY, with the quantum entropies solved exactly. They are in nats."""

try:
    import cvxpy as _  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "qdds.cvxpy needs CVXPY: pip install cvxpy, or install qdds with its extra [cvxpy]",
        name="cvxpy",
    ) from error

from qdds.cvxpy.atoms import solve
from qdds.cvxpy.sets import fidelity, operator_perspective, renyi_trace, trace_perspective
from qdds.cvxpy.solver import QDDS

__all__ = ["QDDS", "fidelity", "operator_perspective", "renyi_trace", "solve", "trace_perspective"]
