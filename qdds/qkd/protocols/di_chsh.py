"""Device-independent QKD from the CHSH value alone."""

import math

from qdds.bell.statistics import TABLE_ERROR
from qdds.errors import InfeasibleError, InputError
from qdds.qkd.di.rate import ChshProblem, flip_chance
from qdds.qkd.experiments.qudits import error_entropy
from qdds.qkd.proofs.chsh_terms import TEST_OUTPUTS
from qdds.qkd.settings import inefficiency, number, probability

TSIRELSON = 2 * math.sqrt(2)


def di_chsh(
    chsh: float,
    qber: float,
    flip: float = 0,
    nodes: int = 8,
    f: float = 1.0,
    test_outputs: str = "announced",
) -> ChshProblem:
    """Device-independent QKD, from the CHSH value and the error rate.

    Parameters
    ----------
    chsh
        The CHSH value S, up to 2 sqrt(2). There is no key at 2 or below.
    qber
        The error rate in key rounds, in which Alice uses her first setting.
    flip
        The chance that Alice flips a key bit on purpose, up to 0.5.
    nodes
        The number of Gauss-Radau nodes, from 2 to 64. More are tighter and slower.
    f
        The cost of error correction, as a multiple of the Shannon limit.
    test_outputs
        For a plan: "announced", which costs a bit a test; or "secret", if they are never disclosed.
    """
    if not isinstance(test_outputs, str) or test_outputs not in TEST_OUTPUTS:
        raise InputError(f"test_outputs must be 'announced' or 'secret', but is {test_outputs!r}")
    value = number(chsh, "chsh", 0)
    error, flip = probability(qber, "qber"), flip_chance(flip)
    leak = inefficiency(f) * error_entropy(error + flip - 2 * error * flip)
    if value > TSIRELSON + TABLE_ERROR:
        raise InfeasibleError(
            f"no quantum devices give chsh = {value:.12g}: the most is 2 sqrt(2) = "
            f"{TSIRELSON:.8f}. If it is a measured value, give the low end of its confidence "
            "interval, or give di_table intervals"
        )
    return ChshProblem(min(value, TSIRELSON), flip, nodes, leak, inefficiency(f), test_outputs)
