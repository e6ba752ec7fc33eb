"""Simulated runs of decoy BB84, and the length formula, with nothing from the product."""

import mpmath
import numpy as np
import pandas as pd

MU, SHARES, P_Z, SIGNALS = (0.6, 0.2, 2e-4), (0.7, 0.2, 0.1), 0.9, 2 * 10**9
HEADER = "intensity,probability,z_detections,z_errors,x_detections,x_errors"
LINK = dict(loss_db=27, dark_count=6e-7, error=0.005)


def draw(seed, loss_db=27, dark_count=6e-7, error=0.005, signals=SIGNALS):
    """Return z_detections, z_errors, x_detections and x_errors at each intensity."""
    random, rows = np.random.default_rng(seed), []
    for mu, share in zip(MU, SHARES, strict=True):
        arriving = mu * 10 ** (-loss_db / 10)
        right, wrong = (1 - (1 - dark_count) * np.exp(-arriving * p) for p in (1 - error, error))
        gain, row = right + wrong - right * wrong, []
        for basis in (P_Z, 1 - P_Z):
            seen = int(random.binomial(signals, share * basis**2 * gain))
            row += [seen, int(random.binomial(seen, wrong * (1 - right / 2) / gain))]
        rows.append(row)
    return rows


def expected(signals, loss_db=27, dark_count=6e-7, error=0.005, p_z=P_Z, p_z_bob=None, split=False):
    """Return the means of those four counts and of the cross clicks, for either receiver."""
    alice, bob = (np.array([p, 1 - p]) for p in (p_z, p_z_bob or p_z))
    light = np.outer(MU, bob if split else [1, 1]) * 10 ** (-loss_db / 10)
    right, wrong = (
        dark_count - (1 - dark_count) * np.expm1(-light * p) for p in (1 - error, error)
    )
    gains, errors = right + wrong - right * wrong, wrong * (1 - right / 2)
    alone = alice * (1 - gains[:, ::-1] if split else bob)
    rows = np.stack([gains * alone, errors * alone], axis=2).reshape(-1, 4)
    return signals * np.c_[rows, split * gains.prod(axis=1)] * np.c_[list(SHARES)]


def frame(rows):
    columns = [*HEADER.split(",")[2:], "cross_clicks"][: len(rows[0])]
    counts = pd.DataFrame(np.round(rows).astype(np.int64), columns=columns)
    return pd.DataFrame({"intensity": MU, "probability": SHARES}).join(counts)


def lines(rows):
    return [",".join(map(str, (mu, p, *row))) for mu, p, row in zip(MU, SHARES, rows, strict=True)]


def table(rows):
    return "\n".join([HEADER, *lines(rows)]) + "\n"


def blocks(runs, leak=100_000):
    body = [f"{at},{leak},{line}" for at, rows in enumerate(runs, 1) for line in lines(rows)]
    return "\n".join([f"block,leaked_bits,{HEADER}", *body]) + "\n"


def symbols(rows, signals=SIGNALS):
    counts = {}
    for k, (in_z, _, in_x, wrong) in enumerate(rows):
        counts |= {("key", k): in_z, ("right", k): in_x - wrong, ("wrong", k): wrong}
    return counts | {"other": signals - sum(counts.values())}


def formula(scores, counts, leak, alpha, secrecy=1e-10, correctness=1e-15, tables=1):
    with mpmath.workdps(80):
        beta = 1 - 1 / mpmath.mpf(alpha)
        bits = mpmath.fsum(n * mpmath.mpf(scores[name]) for name, n in counts.items()) - leak
        bits -= mpmath.ceil(mpmath.log(1 + sum(counts.values()), 2))
        bits -= mpmath.ceil(-mpmath.log(correctness, 2))
        bits -= mpmath.log(tables / mpmath.mpf(secrecy), 2) / beta - 2
        return max(0, int(mpmath.floor(bits)))
