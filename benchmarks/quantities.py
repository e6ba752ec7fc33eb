"""Time the bounds on capacities, and the named entropies at their greatest sizes.

    python -m benchmarks.quantities

Times are CPU seconds on one thread, warm, the best of up to three.
"""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.capacities import random_channel, random_state, timed
from qdds import capacity, channels, entropy


def cases():
    random, thermal = np.random.default_rng(0), channels.generalized_amplitude_damping
    state = partial(random_state, random)
    large = channels.mixture([0.8, 0.2], [np.eye(6), random_channel(random, 6, 6, 3)])
    pair = [random_channel(random, 8, 8, 64) for _ in range(2)]
    return [
        ("depolarizing(0.2)", capacity.quantum, [channels.depolarizing(0.2)], {}),
        ("thermal damping (0.4, 0.25)", capacity.quantum, [thermal(0.4, 0.25)], {}),
        ("thermal damping (0.3, 0.3)", capacity.classical, [thermal(0.3, 0.3)], {}),
        ("depolarizing(0.3, 3)", capacity.classical, [channels.depolarizing(0.3, 3)], {}),
        ("amplitude_damping(0.3)", capacity.two_way, [channels.amplitude_damping(0.3)], {}),
        ("random 6 -> 6", capacity.quantum, [large], {}),
        ("random 6 -> 6", capacity.classical, [large], {}),
        ("random 8 -> 8", capacity.relative_entropy, pair, {}),
        ("side 64", entropy.measured_relative, [state(64), state(64)], {}),
        ("side 512", entropy.hypothesis_testing, [state(512), state(512), 0.1], {}),
        ("16 x 16", entropy.conditional_renyi, [state(256), 2, (16, 16)], {}),
        ("6 x 6, smoothed", entropy.conditional_min, [state(36), (6, 6)], {"epsilon": 0.1}),
        ("7 x 7", entropy.rains, [state(49, 20), (7, 7)], {}),
        ("3 x 3, 4 copies", entropy.entanglement, [state(9, 4), (3, 3)], {"extensions": 4}),
    ]


def main():
    print(f"{'':50} {'lower':>12} {'upper':>12} {'seconds':>8}")
    with threadpool_limits(1):
        for title, function, arguments, options in cases():
            found, seconds = timed(partial(partial, function, *arguments, **options))
            name = f"{function.__name__}, {title}"
            print(f"{name:50} {found.lower:12.8f} {found.upper:12.8f} {seconds:8.2f}", flush=True)


if __name__ == "__main__":
    main()
