"""Imports point down the layers only."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "qdds"
LAYERS = [
    {"__main__", "cli"},
    {"scan", "scans", "plot"},
    {"devices", "protocols", "qkd"},
    {"bell", "capacity", "cvxpy", "entropy"},
    {"model"},
    {"channels", "quantum"},
    {"formats"},
    {"core"},
    {"polynomials", "blocks"},
    {"kernels"},
    {"arrays", "errors", "printable", "progress", "saving"},
]
KEY_RATE_ORDER = """
    api baseline runs protocols di cv tradeoff operators experiments devices
    problem result free memory stack settings proofs
"""
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}
MODULES = [path for path in sorted(PACKAGE.rglob("*.py")) if path != PACKAGE / "__init__.py"]


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def layers_imported(path):
    return {name[1] for name in imported(path) if name[0] == "qdds" and len(name) > 1}


def test_imports_point_down():
    upward = [
        (str(path.relative_to(PACKAGE)), target)
        for path in MODULES
        for target in layers_imported(path)
        if DEPTH.get(target, -1) < DEPTH[layer_of(path)]
    ]
    assert not upward


def module_of(name):
    """Return the file that an import reaches, which may name one of its members."""
    paths = (PACKAGE.parent.joinpath(*name[:end]) for end in range(len(name), 1, -1))
    files = (file for path in paths for file in (path.with_suffix(".py"), path / "__init__.py"))
    return next((file for file in files if file.is_file()), None)


KEY_RATES = [path for path in MODULES if layer_of(path) == "qkd"]
IMPORTS = {
    path: {module_of(name) for name in imported(path) if name[:2] == ["qdds", "qkd"]}
    for path in KEY_RATES
}


def test_data_pass_through_the_key_rate_layer_one_way():
    def part(path):
        return path.relative_to(PACKAGE / "qkd").parts[0].removesuffix(".py")

    order = KEY_RATE_ORDER.split()
    assert {part(path) for path in KEY_RATES} == {*order, "__init__"}
    upward = [
        (str(path.relative_to(PACKAGE)), part(target))
        for path, targets in IMPORTS.items()
        for target in targets
        if order.index(part(target)) < order.index(part(path))
    ]
    assert not upward


def test_no_files_of_the_key_rate_layer_import_each_other_in_a_cycle():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(KEY_RATES)


def test_only_the_verifier_s_reader_parses_json():
    readers = {path.name for path in KEY_RATES if ["json"] in imported(path)}
    assert readers == {"files.py"}


def test_the_core_reaches_blocks_only_through_their_interface():
    """Only what rewrites a form, or picks its back end, may know a set by name."""
    reached = {
        name[2]
        for path in MODULES
        if layer_of(path) == "core" and path.parent.name not in ("presolve", "frames")
        if path.name != "choice.py"
        for name in imported(path)
        if name[:2] == ["qdds", "blocks"]
    }
    assert reached <= {"barrier", "block"}


def test_states_and_channels_need_no_solver():
    for path in MODULES:
        if layer_of(path) == "quantum":
            assert not layers_imported(path) & {"core", "blocks"}, path


@pytest.mark.parametrize("peer", ["qics", "clarabel", "cvxpy"])
def test_no_other_solver_is_used(peer):
    users = {layer_of(path) for path in MODULES if any(name[0] == peer for name in imported(path))}
    assert users <= {peer}  # Only the interface to CVXPY imports it.


def test_a_key_rate_loads_no_heavy_library():
    code = (
        "import sys, qdds; qdds.key_rate(qdds.protocols.bb84(0.03));"
        "print(*{'qutip', 'pandas', 'matplotlib', 'flint'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == ""
