"""Time the sandwiched Rényi mutual information of a 4 x 4 state beside QICS.

    python -m benchmarks.renyi

It is the least D(rho_AB || rho_A x sigma_B) over states sigma_B. Times are CPU seconds on one
thread, warm, the best of up to three. Ours include building the model, and QICS's leave that out.
"""

from functools import partial

import numpy as np
import qics
from qics.vectorize import lin_to_mat, mat_to_vec

from benchmarks.capacities import random_state, timed
from benchmarks.timing import compiled_on_one_thread
from qdds import model

SIDE = 4


def ours(rho, marginal, alpha):
    trace = model.renyi_trace(rho, model.tensor(marginal, model.state(SIDE)), alpha)
    return np.log2((model.minimize if alpha > 1 else model.maximize)(trace).value) / (alpha - 1)


def qics_model(rho, marginal, alpha):
    """The variables are the bound and sigma, and the cone's rows are (t, X, Y)."""
    tensor = lin_to_mat(partial(np.kron, marginal), (SIDE, SIDE**2), True, (True, False))
    G, h = np.zeros((1 + 2 * len(tensor), 1 + SIDE**2)), np.zeros((1 + 2 * len(tensor), 1))
    G[0, 0], G[-len(tensor) :, 1:], h[1 : -len(tensor)] = -1, -tensor, mat_to_vec(rho)
    A = np.c_[0, mat_to_vec(np.eye(SIDE, dtype=complex), compact=True).T]
    cone = qics.cones.SandQuasiEntr(SIDE**2, alpha, iscomplex=True)
    return qics.Model(c=np.eye(1 + SIDE**2, 1), A=A, b=np.ones((1, 1)), G=G, h=h, cones=[cone])


def theirs(problem, alpha):
    info = qics.Solver(problem, verbose=0).solve()
    assert info["sol_status"] == "optimal", info["sol_status"]
    return np.log2(abs(info["p_obj"])) / (alpha - 1)


def compare(rho, alpha):
    arguments = rho, np.einsum("ajbj->ab", rho.reshape((SIDE,) * 4)), alpha
    value, seconds = timed(lambda: partial(ours, *arguments))
    peer_value, peer_seconds = timed(lambda: partial(theirs, qics_model(*arguments), alpha))
    assert abs(value - peer_value) < 1e-5, (value, peer_value)
    return value, seconds, peer_seconds


def main():
    rho = random_state(np.random.default_rng(0), SIDE**2)
    print(f"{'alpha':>5} {'bits':>11} {'qdds s':>8} {'QICS s':>8} {'ratio':>8}")
    with compiled_on_one_thread():
        compare(rho, 1.5)
        for alpha in (0.5, 0.75, 1.01, 1.5, 2):
            value, seconds, peer = compare(rho, alpha)
            print(f"{alpha:5} {value:11.8f} {seconds:8.4f} {peer:8.4f} {peer / seconds:7.1f}x")


if __name__ == "__main__":
    main()
