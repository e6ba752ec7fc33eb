"""Semidefinite programs beside CSDP and SDPA, each from an SDPA file and with its reading.

    python -m benchmarks.semidefinite --folder ../shared/problems

Times are CPU seconds on one thread, the best of three if under 10 s. Ours are warm. A peer that is
not installed is skipped, and so are the library's files if the folder is absent. Debian's `csdp`
takes the system's BLAS, so install `libopenblas0` for a fair comparison.
"""

import argparse
import os
import re
import resource
import shutil
import subprocess
import tempfile
from itertools import compress
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import qdds
from benchmarks import relaxations
from benchmarks.library import FOLDER, geometric_mean
from benchmarks.library_peers import Result, run_qdds
from qdds.kernels import time_budget

FILES = ["large/gpp250-2", "large/ss30", "large/mcp500-1", "large/maxG11"]
SEEDED = {
    "max-cut, side 250": (relaxations.max_cut, 250),
    "max-cut, side 1600": (relaxations.max_cut, 1600),
    "bisection, side 500": (relaxations.partition, 500),
    "theta, side 250": (relaxations.theta, 250),
    "theta, side 500": (relaxations.theta, 500, 6),
    "control, 30 states": (relaxations.control, 30),
    "truss, 8 loads": (relaxations.truss, 7, 5, 8),
    "truss, vibration": (relaxations.vibration, 6, 28),
    "truss, slender": (relaxations.vibration, 26, 6),
    "truss, compliance": (relaxations.compliance, 20, 7),
}
ASSIGNMENT_FILES = ["sdplib/qap5", "large/qap6", "large/qap7"]
ASSIGNMENTS = {f"assignment, size {n}": (relaxations.assignment, n, n) for n in range(5, 11)}
PEERS = {
    "csdp": ([], r".*Iter: *(?P<steps>\d+).*Dual objective value: *(?P<value>\S+)"),
    "sdpa": (
        ["-o", os.devnull, "-p", "settings", "-ds"],
        r"Iteration = (?P<steps>\d+).*objValPrimal = (?P<value>\S+)",
    ),
}
"""Each peer's arguments before the file, and where its log gives the answer."""
SDPA_SETTINGS = "100 1e-7 1e2 2 -1e5 1e5 0.1 0.2 0.9 1e-7 NOPRINT NOPRINT NOPRINT %+10.16e"
"""Its defaults, but that it spends no time on printing the solution."""


def run_peer(name, path):
    arguments, answer = PEERS[name]
    if not shutil.which(name):
        return Result("absent")
    command = [name, *arguments, path.resolve()]
    settings = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "settings").write_text("".join(f"{w} .\n" for w in SDPA_SETTINGS.split()))
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        log = subprocess.run(command, cwd=folder, env=settings, capture_output=True, text=True)
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    if found := re.search(answer, log.stdout, re.DOTALL):
        return Result("ended", float(found["value"]), int(found["steps"]), seconds)
    return Result("failed")


def best(run, *arguments):
    results = [run(*arguments)]
    while len(results) < 3 and results[0].seconds < 10:
        results.append(run(*arguments))
    return min(results, key=lambda result: result.seconds)


def compare(name, path, agreement):
    """Print a row; return our result, and the ratio to the faster peer that agrees with it."""
    ours, peers = best(run_qdds, path, 600), [best(run_peer, peer, path) for peer in PEERS]
    assert ours.status == "optimal", name
    agrees = [np.isclose(peer.objective, ours.objective, agreement, agreement) for peer in peers]
    assert any(agrees) or all(peer.status == "absent" for peer in peers), name
    ratio = min((peer.seconds for peer in compress(peers, agrees)), default=np.nan) / ours.seconds
    cells = (
        f"{result.seconds:8.3f} s ({result.iterations:3}){' ' if is_right else '?'}"
        for result, is_right in zip([ours, *peers], [True, *agrees], strict=True)
    )
    print(f"{name:24}{''.join(cells)}{ratio:7.2f}", flush=True)
    return ours, ratio


def problems(files, seeded, library, scratch):
    """Yield the name and path of each file that exists, and then of each seeded problem."""
    for name in files:
        if (path := library / f"{name}.dat-s").is_file():
            yield path.stem, path
    for name, (family, *arguments) in seeded.items():
        qdds.write(family(*arguments), path := Path(scratch, "problem.dat-s"))
        yield name, path


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folder", type=Path, default=FOLDER, help="holds large/ and sdplib/")
    library = parser.parse_args().folder
    time_budget.waive()
    print("seconds (iterations); ? marks a peer with no answer, or another one")
    print(f"{'':24}{'qdds':>10}{'CSDP':>17}{'SDPA':>17}{'ratio':>14}")
    with threadpool_limits(1), tempfile.TemporaryDirectory() as scratch:
        ratios = [compare(*each, 1e-5)[1] for each in problems(FILES, SEEDED, library, scratch)]
        print(f"geometric mean {geometric_mean(ratios):.2f}, worst {min(ratios):.2f}\n")
        # With no interior, the peers stop at four or five digits.
        assignments = problems(ASSIGNMENT_FILES, ASSIGNMENTS, library, scratch)
        steps = [compare(*each, 1e-3)[0].iterations for each in assignments]
        print(f"at most {max(steps)} iterations")


if __name__ == "__main__":
    main()
