"""Entanglement-based BB84, from its two error rates."""

from qdds.qkd.devices.algebra import kron
from qdds.qkd.devices.bb84 import PROJECTORS
from qdds.qkd.experiments.qubits import bb84_protocol
from qdds.qkd.experiments.qudits import error_entropy
from qdds.qkd.free import Share, free
from qdds.qkd.problem import KeyRateProblem
from qdds.qkd.settings import inefficiency, probability

Z_ERROR, X_ERROR = kron(PROJECTORS, PROJECTORS[[1, 0, 3, 2]]).reshape(2, 2, 4, 4).sum(axis=1)


@free(flip=Share(1e-9, 0.49))
def bb84(
    qber: float, qber_x: float | None = None, p_z: float = 1.0, f: float = 1.0, flip: float = 0
) -> KeyRateProblem:
    """Entanglement-based BB84, with key from both bases.

    Parameters
    ----------
    qber
        The error rate in the Z basis.
    qber_x
        The error rate in the X basis. The default is `qber`.
    p_z
        The probability that each party chooses the Z basis.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    flip
        The chance that Alice flips a key bit on purpose, up to 0.5.
    """
    q_z = probability(qber, "qber")
    q_x = q_z if qber_x is None else probability(qber_x, "qber_x")
    p_z = probability(p_z, "p_z")
    protocol = bb84_protocol(p_z, lossy=False, flip=flip)
    in_z, in_x = (error_entropy(q + protocol.flip * (1 - 2 * q)) for q in (q_z, q_x))
    leak = inefficiency(f) * (p_z**2 * in_z + (1 - p_z) ** 2 * in_x)
    constraints = [(Z_ERROR, q_z), (X_ERROR, q_x)]
    return KeyRateProblem(protocol.kraus, protocol.key_projectors, constraints, leak)
