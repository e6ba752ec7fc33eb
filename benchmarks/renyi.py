"""Time the sandwiched Rényi mutual information of a 4 x 4 state beside QICS.

    python -m benchmarks.renyi

It is the least D(rho_AB || rho_A x sigma_B) over states sigma_B. Times are CPU seconds on one
thread, warm, the best of up to three. Neither includes building the model, but the last ratio
charges qdds alone for that too.
"""

from functools import partial

import numpy as np
import qics
from qics.vectorize import lin_to_mat, mat_to_vec

import qdds
from benchmarks.capacities import random_state, timed
from benchmarks.timing import compiled_on_one_thread
from qdds import model

SIDE = 4


def in_bits(objective, alpha):
    return np.log2(abs(objective)) / (alpha - 1)


def modelled(rho, marginal, alpha):
    trace = model.renyi_trace(rho, model.tensor(marginal, model.state(SIDE)), alpha)
    return (model.minimize if alpha > 1 else model.maximize)(trace)


def qics_model(rho, marginal, alpha):
    """The variables are the bound and sigma, and the cone's rows are (t, X, Y)."""
    tensor = lin_to_mat(partial(np.kron, marginal), (SIDE, SIDE**2), True, (True, False))
    G, h = np.zeros((1 + 2 * len(tensor), 1 + SIDE**2)), np.zeros((1 + 2 * len(tensor), 1))
    G[0, 0], G[-len(tensor) :, 1:], h[1 : -len(tensor)] = -1, -tensor, mat_to_vec(rho)
    A = np.c_[0, mat_to_vec(np.eye(SIDE, dtype=complex), compact=True).T]
    cone = qics.cones.SandQuasiEntr(SIDE**2, alpha, iscomplex=True)
    return qics.Model(c=np.eye(1 + SIDE**2, 1), A=A, b=np.ones((1, 1)), G=G, h=h, cones=[cone])


def compare(rho, alpha):
    """Return the answer, and the seconds of our solve, of that with its model, and of QICS."""
    arguments = rho, np.einsum("ajbj->ab", rho.reshape((SIDE,) * 4)), alpha
    result, whole = timed(lambda: partial(modelled, *arguments))
    ours, seconds = timed(lambda: partial(qdds.solve, result.problem))
    theirs, peer = timed(lambda: partial(solve_in_qics, qics_model(*arguments)))
    assert ours.status == theirs["sol_status"] == "optimal"
    value = in_bits(ours.objective, alpha)
    assert abs(value - in_bits(theirs["p_obj"], alpha)) < 1e-5, (ours, theirs["p_obj"])
    return value, seconds, whole, peer


def solve_in_qics(problem):
    return qics.Solver(problem, verbose=0).solve()


def main():
    rho = random_state(np.random.default_rng(0), SIDE**2)
    print(f"{'alpha':>5} {'bits':>11} {'qdds s':>8} {'QICS s':>8} {'ratio':>8} {'modelled':>8}")
    with compiled_on_one_thread():
        compare(rho, 1.5)
        for alpha in (0.5, 0.75, 1.01, 1.5, 2):
            value, seconds, whole, peer = compare(rho, alpha)
            ratios = f"{peer / seconds:7.1f}x {peer / whole:7.1f}x"
            print(f"{alpha:5} {value:11.8f} {seconds:8.4f} {peer:8.4f} {ratios}")


if __name__ == "__main__":
    main()
