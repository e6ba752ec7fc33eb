"""Constellations beside QICS: `python -m benchmarks.continuous_variables`.

Times are of the processor, warm and on one thread. Ours include building the problem and bounding
the answer. QICS solves the whole problem, with no symmetry, and building that is off its clock.
"""

import resource
import time
from functools import partial

import numpy as np

import qdds
from benchmarks.qics_no_cutoff import qics_entropy
from benchmarks.timing import compiled_on_one_thread
from qdds.protocols import dmcv, dmcv_no_cutoff

DISTANCE, NOISE, AMPLITUDE = 20, 0.01, 0.7
qpsk = partial(dmcv_no_cutoff, DISTANCE, NOISE, AMPLITUDE, "psk4")


def timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def solved(build, rounds):
    runs = [timed(lambda: qdds.key_rate(build())) for _ in range(rounds)]
    result = runs[0][0]
    assert result.upper - result.lower < 1e-7, result
    return result, np.median([seconds for _, seconds in runs])


def peer(levels):
    eta = 10 ** (-0.02 * DISTANCE)
    n, edges = eta * NOISE / 2, np.pi / 2 * np.arange(5) - np.pi / 4
    points = AMPLITUDE * 1j ** np.arange(4)
    return qics_entropy(points, np.full(4, 0.25), eta, [n, n + 2 * n**2], levels, edges)


def beside_qics():
    peer(1)
    ours, theirs = [], []
    for _ in range(3):
        entropy, status, seconds = peer(6)
        result, own = solved(partial(qpsk, 6), 15)
        assert status == "optimal" and abs(entropy - result.entropy) < 1e-6
        ours.append(own)
        theirs.append(seconds)
    ours, theirs = np.median(ours), np.median(theirs)
    print(f"QPSK, 6 levels: {1e3 * ours:.0f} ms, QICS {theirs:.1f} s, ratio {theirs / ours:.0f}")


def growth():
    rows = []
    for _ in range(5):
        (_, few), (result, many) = (solved(partial(qpsk, levels), 3) for levels in (10, 40))
        verdict, checking = timed(partial(qdds.verify, result.certificate))
        assert verdict
        rows.append((many, many / few, checking / many))
    seconds, cost, checking = np.median(rows, axis=0)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"QPSK, 40 levels: {seconds:.2f} s, {cost:.1f} times 10 levels, peak {memory:.2f} GB; "
        f"verifying takes {checking:.1f} solves"
    )


def constellations():
    for name, amplitude in (("psk8", 0.9), ("qam16", 0.25)):
        result, seconds = solved(partial(dmcv_no_cutoff, DISTANCE, NOISE, amplitude, name), 1)
        print(f"{name}, 20 levels: {seconds:.2f} s, rate {result.lower:.6f}")


def with_a_cutoff():
    link = partial(dmcv, 60, 0.05, 0.35)
    certificate = solved(partial(link, 10), 1)[0].certificate
    verdict, checking = timed(partial(qdds.verify, certificate))
    assert verdict
    print(f"dmcv, cutoff 40: {solved(partial(link, 40), 3)[1]:.2f} s")
    print(f"verify, cutoff 10: {checking:.2f} s")


def main():
    with compiled_on_one_thread():
        solved(partial(qpsk, 40), 1)
        growth()  # Before QICS, which would set the peak memory.
        beside_qics()
        constellations()
        with_a_cutoff()


if __name__ == "__main__":
    main()
