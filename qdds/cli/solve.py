"""`qdds solve FILE`: solve a problem file."""

import argparse
import contextlib
import json
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from qdds.arrays import Array
from qdds.core.solution import Solution
from qdds.core.solver import solve
from qdds.formats.files import read
from qdds.saving import replacing

_HEADER = {"format": "qdds-solution", "version": 1}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("file", type=Path, help="DDS or SeDuMi .mat, .dat-s, .dat-c, .cbf or .npz; gzipped or not")
    add("--json", action="store_true", help="print the result as one JSON object")
    add("--out", type=Path, metavar="FILE", help="save x and y too, as .npz, .mat or else JSON")
    add("--tol", type=float, default=1e-8, help="relative gap and residuals (default 1e-8)")
    add("--max-iterations", type=int, default=200, metavar="N", help="(default 200)")
    add("--time-limit", type=float, metavar="SECONDS")
    add("--no-presolve", action="store_true", help="solve the problem as it is given")
    add("--verbose", action="store_true", help="log each iteration on standard error")
    add("--dialect", choices=["standard", "qics"], help="of a CBF file (default: by its cones)")
    add("--relax-integers", action="store_true", help="treat integer variables as continuous")


def run(arguments: argparse.Namespace) -> int:
    """Solve and report. The exit status is 1 if the solver could not decide."""
    problem = read(
        arguments.file, dialect=arguments.dialect, relax_integers=arguments.relax_integers
    )
    with contextlib.redirect_stdout(sys.stderr):
        solution = solve(
            problem,
            tol=arguments.tol,
            max_iterations=arguments.max_iterations,
            time_limit=arguments.time_limit,
            verbose=arguments.verbose,
            presolve=not arguments.no_presolve,
        )
    summary = _summary(solution)
    print(json.dumps(_plain(summary)) if arguments.json else _table(summary))
    if solution._is_near_miss:
        print(f"a near miss: accurate to about {solution.accuracy:.0e}", file=sys.stderr)
    if arguments.out:
        _save(arguments.out, summary, solution)
    return 1 if solution.status in ("ill_conditioned", "stopped") else 0


def _summary(solution: Solution) -> dict[str, Any]:
    check = solution.check()
    return {
        "status": solution.status,
        "objective": solution.objective,
        "dual_objective": solution.dual_objective,
        "gap": check.gap,
        "primal_residual": check.primal_residual,
        "dual_residual": check.dual_residual,
        "checked": bool(check.ok),
        "iterations": solution.iterations,
        "time": solution.time,
    }


def _table(summary: dict[str, Any]) -> str:
    formats = dict.fromkeys(["gap", "primal_residual", "dual_residual"], "{:.1e}")
    formats |= {"objective": "{:.10g}", "dual_objective": "{:.10g}", "time": "{:.3g} s"}
    shown = _plain(summary) | {"checked": "yes" if summary["checked"] else "no"}
    return "\n".join(
        f"{name.replace('_', ' '):16} {formats.get(name, '{}').format(value)}"
        for name, value in shown.items()
        if value is not None
    )


def _plain(value: Any) -> Any:
    """Return `value` in strict JSON's types, which have no infinity and no complex numbers."""
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind == "c":
        return {"real": _plain(value.real), "imag": _plain(value.imag)}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _save(out: Path, summary: dict[str, Any], solution: Solution) -> None:
    named = {**_HEADER, **summary, "x": solution.x, "ray": solution.ray}
    record: dict[str, Any] = {name: value for name, value in named.items() if value is not None}
    duals: list[Array] = list(solution.y)
    with replacing(out) as stream:
        if out.suffix.lower() == ".npz":
            record |= {f"y{index}": y for index, y in enumerate(duals)}
            np.savez_compressed(stream, **record)
        elif out.suffix.lower() == ".mat":
            cell = np.fromiter(duals, object)
            savemat(stream, record | {"y": cell}, oned_as="column")
        else:
            stream.write(json.dumps(_plain(record | {"y": duals})).encode() + b"\n")
