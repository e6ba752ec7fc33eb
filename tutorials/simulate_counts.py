"""Write the example tables that come with the package: python -m tutorials.simulate_counts."""

from pathlib import Path

import numpy as np

from qdds.qkd.devices.links import laser_tables, lossy_table, threshold_gains

LABELS = ["H", "V", "D", "A", "none"]
INTENSITIES, PROBABILITIES, P_Z = np.array([0.6, 0.2, 0.0002]), np.array([0.7, 0.2, 0.1]), 0.9
SIGNALS = 2 * 10**9
HEADER = "intensity,probability,z_detections,z_errors,x_detections,x_errors"


def rows(table, signals, random):
    """Draw the counts of that many signals."""
    counts = random.multinomial(signals, table.ravel()).reshape(table.shape)
    return [f"{LABELS[x]},{LABELS[y]},{count}" for (x, y), count in np.ndenumerate(counts)]


def sifted(loss_db, error, random):
    """Draw the detections and errors of a run, as a row an intensity."""
    gains, errors = threshold_gains(10 ** (-loss_db / 10) * INTENSITIES, 6e-7, error)
    chances = np.einsum(
        "b,k,ok->kbo", [P_Z**2, (1 - P_Z) ** 2], PROBABILITIES, [gains - errors, errors]
    )
    counts = random.multinomial(SIGNALS, [*chances.ravel(), 0])[:-1].reshape(chances.shape)
    counts[..., 0] += counts[..., 1]
    return counts.reshape(-1, 4)


def lines_of(counts):
    settings = zip(INTENSITIES, PROBABILITIES, counts, strict=True)
    return [",".join(map(str, [mu, share, *row])) for mu, share, row in settings]


def runs(random):
    """Return two runs of one link, and a day in which it drifts and is tapped for an hour."""
    title = "# Simulated data: active_decoy_bb84 with dark_count 6e-7"
    settings = ["# receiver = active", f"# p_z = {P_Z}", f"# signals = {SIGNALS}"]
    files = {
        name: [f"{title} at 27 dB with error 0.005", *settings, HEADER]
        + lines_of(sifted(27, 0.005, random))
        for name in ("earlier_run", "run")
    }
    day = [f"{title} on a drifting link that is tapped in block 9", *settings]
    day.append(f"block,{HEADER},leaked_bits")
    for block in range(1, 13):
        error = 0.25 if block == 9 else 0.005 + 0.0005 * block
        counts = sifted(26 + np.sin(block / 2), error, random)
        bits, wrong = counts[:, :2].sum(axis=0)
        leak = -1.16 * sum(part * np.log2(part / bits) for part in (wrong, bits - wrong))
        day += [f"{block},{line},{leak:.0f}" for line in lines_of(counts)]
    return files | {"blocks": day}


def zenith_pass():
    """Return an orbit at 500 km, with 26 dB of diffraction and 1 dB of air at the zenith."""
    earth, orbit, times = 6371, 6871, np.arange(-220, 221)
    angles = times * (398_600 / orbit**3) ** 0.5
    across, up = orbit * np.sin(angles), orbit * np.cos(angles) - earth
    distances = np.hypot(across, up)
    losses = 26 + 20 * np.log10(distances / 500) + distances / up
    lines = (f"{time},{loss:.2f}" for time, loss in zip(times, losses, strict=True))
    return ["# Simulated data: a satellite's pass through the zenith", "time_s,loss_db", *lines]


def bell_test(random):
    """Return 1.5e6 rounds of a CHSH test, of which 5% are tests."""
    a, b, x, y = np.indices((2, 2, 2, 3))
    tests = 0.05 / 16 * (1 + 2.64 / 4 * (-1) ** (a + b + x * y))
    chances = np.where(y < 2, tests, 0.95 / 2 * np.where(a == b, 0.982, 0.018) * (x == 0))
    counts = random.multinomial(1_500_000, chances.ravel()).reshape(chances.shape)
    pairs = [(0, 0), (0, 1), (1, 0), (1, 1), (0, 2)]
    lines = (",".join(map(str, [x, y, *counts[:, :, x, y].ravel()])) for x, y in pairs)
    return [
        "# Simulated data: di_chsh with chsh 2.64 and qber 0.018",
        "x,y,n00,n01,n10,n11",
        *lines,
    ]


def main():
    folder, random = Path(__file__).parents[1] / "qdds" / "examples", np.random.default_rng(84)
    qubit = [
        "# Simulated data: qubit BB84 at 10 dB with depolarization 0.04 and p_z 0.5",
        "# source = single_photon",
        "alice,bob,count",
        *rows(lossy_table(10, 0.04, 0, 0.5), 10**8, random),
    ]
    decoy = [
        "# Simulated data: decoy BB84 at 15 dB with dark_count 1e-6, misalignment 0.1 and p_z 0.5",
        "intensity,alice,bob,count",
    ]
    intensities = np.array([0.5, 0.1, 0.001])
    for mu, table in zip(
        intensities, laser_tables(intensities, 15, 1e-6, 0.1, 0.5, 0.5), strict=True
    ):
        decoy += [f"{mu},{row}" for row in rows(table, 10**10, random)]
    files = {"qubit_counts": qubit, "decoy_counts": decoy, "pass": zenith_pass()} | runs(random)
    files["bell_test"] = bell_test(random)
    for name, lines in files.items():
        (folder / f"simulated_{name}.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
