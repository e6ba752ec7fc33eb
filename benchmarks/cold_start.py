"""Commands on an empty cache of kernels, beside the same commands after `qdds compile`.

Run as `python -m benchmarks.cold_start` (Linux or macOS). Times are of the processor, and the least
of three. The full cache is the installed one, which this fills. With `--beside FOLDER` it times the
README's first command instead, on an empty cache, here and in that checkout.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
COMMANDS = [
    "keyrate bb84 --qber 0.03",
    "keyrate --counts data/simulated_decoy_counts.csv",
    "capacity quantum amplitude_damping --gamma 0.2",
    "capacity quantum depolarizing --p 0.05",
    "solve tests/stored/v1/problem.npz",
]
FIRST = "scan --example finite_key --out rates.csv --plot rates.png"


def seconds(command, folder=ROOT, **variables):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    words = [sys.executable, "-m", "qdds", *command.split()]
    subprocess.run(words, cwd=folder, env=os.environ | variables, capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def cold_seconds(command):
    with tempfile.TemporaryDirectory() as empty:
        return seconds(command, NUMBA_CACHE_DIR=empty)


def first_command(checkout):
    """Return its seconds of the processor, with its workers', and of the clock."""
    with tempfile.TemporaryDirectory() as empty:
        began, source = time.perf_counter(), str(Path(checkout).resolve())
        spent = seconds(FIRST, empty, NUMBA_CACHE_DIR=empty, PYTHONPATH=source)
        return spent, time.perf_counter() - began


def beside(checkout):
    times = zip(("processor", "clock"), first_command(ROOT), first_command(checkout), strict=True)
    for name, ours, theirs in times:
        print(f"{name:10}{ours:6.1f} s, the other {theirs:6.1f} s, ratio {theirs / ours:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--beside", metavar="FOLDER", help="another checkout of qdds")
    if checkout := parser.parse_args().beside:
        beside(checkout)
        return
    seconds("compile")
    print(f"{'':52}{'empty':>8}{'full':>8}{'ratio':>7}")
    for command in COMMANDS:
        runs = [(cold_seconds(command), seconds(command)) for _ in range(3)]
        cold, warm = map(min, zip(*runs, strict=True))
        print(f"{command:52}{cold:6.2f} s{warm:6.2f} s{cold / warm:7.2f}", flush=True)


if __name__ == "__main__":
    main()
