"""Solve the problem libraries, check the answers, and time them beside QICS or Clarabel.

    python -m benchmarks.library                          # every file
    python -m benchmarks.library --peer 'qrep/qkd_*' sdplib --out rows.csv

Each file runs on one thread, in a process forked from a warm parent. Times are CPU seconds of
the solve with presolve, and for SDPA files with reading; a quick solve is the best of up to five.
"""

import argparse
import contextlib
import csv
import json
import multiprocessing
import os
import re
import resource
import sys
import threading
import time
from collections import defaultdict
from fnmatch import fnmatch
from pathlib import Path

import numpy as np
import scipy.linalg  # noqa: F401  (Its BLAS must be loaded before the threads are limited.)
from threadpoolctl import threadpool_limits

from benchmarks.library_peers import Result, peer_of, run_qdds
from qdds.kernels import time_budget

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "problems"
_PATIENCE = 20
REFERENCES = Path(__file__).with_name("reference_values.csv")
COLUMNS = (
    *("file", "ok", "status", "error", "tolerance", "iterations", "published", "seconds"),
    *("megabytes", "peer", "peer_ok", "peer_status", "peer_iterations", "peer_seconds", "speedup"),
)


def references(folder):
    """The answers in the folder's own `expected.json`, or else ours for the files that it holds."""
    if (own := folder / "expected.json").is_file():
        return json.loads(own.read_text())
    kinds = {"objective": float, "tolerance": float, "iterations": int}
    with REFERENCES.open(encoding="utf-8") as stream:
        return {
            row["file"]: {name: kinds.get(name, str)(cell) for name, cell in row.items() if cell}
            for row in csv.DictReader(stream)
            if (folder / row["file"]).is_file()
        }


def agrees(status, objective, reference):
    """Whether an answer is the expected one. An unconfirmed reference allows "ill_conditioned"."""
    if status == "ill_conditioned" and "name only" in reference["source"]:
        return True
    if status != reference["status"]:
        return False
    return status != "optimal" or abs(objective - reference["objective"]) <= reference["tolerance"]


def published_iterations(reference):
    """The iterations that DDS publishes, or that QICS took."""
    return next((value for key, value in reference.items() if "iterations" in key), None)


def _best_run(run, path, cap, sender):
    # A cap by the clock on the wall would charge a solver for the machine's other work.
    deadline = np.inf

    def watch():
        while time.process_time() < deadline:
            time.sleep(0.2)
        sender.send((Result("capped"), np.nan))

    def once():
        nonlocal deadline
        deadline = time.process_time() + 1.1 * cap + 1
        return run(path, _PATIENCE * cap)

    threading.Thread(target=watch, daemon=True).start()
    try:
        results = [once()]
        if results[0].seconds < min(5, cap / 4):  # The first run may have had kernels to load.
            results.append(once())
        while 1 < len(results) < 5 and sum(result.seconds for result in results[1:]) < 0.5:
            results.append(once())
        result = min(results, key=lambda result: result.seconds)
    except Exception as error:
        result = Result(f"{type(error).__name__}: {error}"[:100])
    per_megabyte = 1 << (20 if sys.platform == "darwin" else 10)
    sender.send((result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / per_megabyte))


def measure(run, path, cap):
    """Run one solver on one file in a child process; return its result and peak megabytes."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_best_run, args=(run, path, cap, sender))
    child.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        return Result("crashed"), np.nan
    finally:
        child.kill()
        child.join()


def warm_up(paths, with_peer):
    """Load the kernels, by a few iterations on the smallest file of each family."""
    families = defaultdict(list)
    for path in paths:
        families[path.parent, re.match(r"[A-Za-z]*", path.name)[0]].append(path)
    for family in families.values():
        path = min(family, key=lambda path: path.stat().st_size)
        if path.stat().st_size < 30_000:
            for run in filter(None, [run_qdds, with_peer and peer_of(path)]):
                with contextlib.suppress(Exception):  # The measured run reports it.
                    run(path, 2, iterations=2)


def run_file(name, path, reference, options):
    result, megabytes = measure(run_qdds, path, options.limit)
    row = {
        "file": name,
        "ok": agrees(result.status, result.objective, reference),
        "status": result.status,
        "error": abs(result.objective - reference.get("objective", np.nan)),
        "tolerance": reference.get("tolerance"),
        "iterations": result.iterations,
        "published": published_iterations(reference),
        "seconds": result.seconds,
        "megabytes": megabytes,
    }
    if run := options.peer and peer_of(path):
        peer, _ = measure(run, path, options.cap)
        seconds = options.cap if peer.status == "capped" else min(peer.seconds, options.cap)
        row |= {
            "peer": {"run_qics": "QICS", "run_clarabel": "Clarabel"}[run.__name__],
            "peer_ok": agrees(peer.status, peer.objective, reference),
            "peer_status": peer.status,
            "peer_iterations": peer.iterations,
            "peer_seconds": seconds,
            "speedup": seconds / result.seconds,
        }
    return row


def describe(row):
    line = (
        f"{row['file']:38} {'ok' if row['ok'] else 'WRONG':5} {row['status']:15} "
        f"{row['error']:8.1e} {row['iterations']:4}/{row['published'] or '-':<4} "
        f"{row['seconds']:8.4f} {row['megabytes']:6.0f}"
    )
    if "peer" in row:
        line += f"  {row['peer']} {row['peer_seconds']:8.4f} s, {row['peer_iterations']:3} it."
        line += f" {row['speedup']:7.2f}x" + ("" if row["peer_ok"] else f" ({row['peer_status']})")
    return line


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(np.maximum(values, 1e-9)))))


def summarise(rows):
    """Print geometric means over the files that qdds got right, a line for each group."""
    groups = defaultdict(list)
    for row in rows:
        is_key_rate = row["file"].startswith("qrep/qkd_")
        groups["qrep/qkd_*" if is_key_rate else row["file"].rpartition("/")[0] or "all"].append(row)
    print()
    for name, group in groups.items():
        right = [row for row in group if row["ok"]]
        parts = [f"{len(right)} of {len(group)} right"]
        if right:
            parts.append(f"{geometric_mean([row['seconds'] for row in right]):.4f} s")
            parts.append(f"at most {max(row['megabytes'] for row in right):.0f} MB")
        if ratios := [row["iterations"] / row["published"] for row in right if row["published"]]:
            parts.append(f"iterations {geometric_mean(ratios):.2f} of published")
        if timed := [row for row in right if np.isfinite(row.get("speedup", np.nan))]:
            speedups = [row["speedup"] for row in timed]
            parts.append(
                f"{geometric_mean(speedups):.2f}x the speed of {timed[0]['peer']} on {len(timed)} "
                f"files (least {min(speedups):.2f}x)"
            )
        print(f"{name}: {'; '.join(parts)}")


def parse(argv):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("patterns", nargs="*", default=["*"], help="such as dds or 'qrep/nc_*'")
    parser.add_argument("--skip", action="append", default=[], metavar="PATTERN")
    parser.add_argument("--folder", type=Path, default=FOLDER, help="holds qrep/, dds/ and so on")
    parser.add_argument("--peer", action="store_true", help="also time QICS or Clarabel")
    parser.add_argument("--cap", type=float, default=60, help="seconds for the peer on a file")
    parser.add_argument("--limit", type=float, default=300, help="seconds for qdds on a file")
    parser.add_argument("--out", type=Path, help="save the rows as CSV, as they finish")
    return parser.parse_args(argv)


def matches(name, patterns):
    shapes = ("{}", "{}/*", "*/{}", "*/{}.*")
    return any(
        fnmatch(name, shape.format(each.rstrip("/"))) for each in patterns for shape in shapes
    )


def main(argv=None):
    options = parse(argv)
    expected = references(options.folder)
    names = [n for n in expected if matches(n, options.patterns) and not matches(n, options.skip)]
    if not names:
        sys.exit(f"no file in {options.folder} matches")
    if options.peer:  # QICS has parallel kernels, and Numba's usual threads don't survive a fork.
        os.environ.update(NUMBA_NUM_THREADS="1", NUMBA_THREADING_LAYER="workqueue")
    time_budget.waive()
    rows = []
    with threadpool_limits(1), contextlib.ExitStack() as stack:
        if options.out:
            stream = stack.enter_context(options.out.open("w", newline="", buffering=1))
            writer = csv.DictWriter(stream, COLUMNS)
            writer.writeheader()
        warm_up([options.folder / name for name in names], options.peer)
        print(
            f"{'file':44} {'status':15} {'error':>8} iter/pub. {'seconds':>8} {'MB':>6}", flush=True
        )
        for name in names:
            rows.append(run_file(name, options.folder / name, expected[name], options))
            print(describe(rows[-1]), flush=True)
            if options.out:
                writer.writerow(rows[-1])
    summarise(rows)
    return 0 if all(row["ok"] for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
