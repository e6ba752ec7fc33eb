"""The largest built-in protocols: `python -m benchmarks.large_protocols [--beside FOLDER]`.

Each is built and solved in a process of its own, on one thread, after a smaller one of its kind.
Times are of the processor. The peer is another checkout of qdds. It needs Linux.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
QAM = 'dmcv_no_cutoff(20, 0.01, 0.25, "qam16", levels={})'
CASES = {
    "overlap(16, 0.9)": "overlap(8, 0.9)",
    "mub(32, 33, 0.9)": "mub(8, 9, 0.9)",
    QAM.format(20): QAM.format(6),
}
SCRIPT = """
import json, resource, time
import qdds

qdds.key_rate(qdds.protocols.{warming})
start = time.process_time()
result = qdds.key_rate(qdds.protocols.{case})
seconds, kilobytes = time.process_time() - start, resource.getrusage(0).ru_maxrss
print(json.dumps([seconds, kilobytes / 2**20, result.lower, result.upper]))
"""


def run(folder, *words):
    variables = os.environ | {"OMP_NUM_THREADS": "1", "PYTHONPATH": "."}
    return subprocess.check_output([sys.executable, *words], cwd=folder, env=variables)


def measured(folder, case):
    """Return the seconds, the peak gigabytes and the bounds on the rate."""
    return json.loads(run(folder, "-c", SCRIPT.format(case=case, warming=CASES[case])))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--beside", metavar="FOLDER", type=Path, help="a checkout to compare with")
    peer = parser.parse_args().beside
    for folder in filter(None, (ROOT, peer)):
        run(folder, "-m", "qdds", "compile")
    for case in CASES:
        seconds, memory, lower, upper = measured(ROOT, case)
        line = f"{case:56}{seconds:6.2f} s{memory:6.2f} GB  rate {lower:.7f} to {upper:.7f}"
        if peer:
            theirs = measured(peer, case)
            assert max(lower, theirs[2]) <= min(upper, theirs[3]), (case, theirs)
            line += f"  peer {theirs[0]:.1f} s, {theirs[1]:.1f} GB: {theirs[0] / seconds:.1f} times"
        print(line, flush=True)


if __name__ == "__main__":
    main()
