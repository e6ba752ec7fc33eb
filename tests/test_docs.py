"""The manual: its examples run, its links lead somewhere, and no public name is missing."""

import doctest
import importlib
import inspect
import pkgutil
import re
import shlex
import textwrap
from operator import attrgetter
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import qdds
from qdds.cli import main

ROOT = Path(__file__).parents[1]
PAGES = {
    str(page.relative_to(ROOT)): page.read_text(encoding="utf-8")
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))
}
BLOCK = re.compile(r"^ *```(python|sh|console)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^ *(?:\$ )?qdds (.*)", re.MULTILINE)
DOCTESTED = [
    module.name
    for module in pkgutil.walk_packages(qdds.__path__, "qdds.")
    if ">>> " in Path(module.module_finder.find_spec(module.name).origin).read_text("utf-8")
]


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main(["examples"])
    matplotlib.use("agg")
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if BLOCK.search(text)])
def test_the_examples_of_a_page_run_in_order(page, empty_folder):
    scope = {"__name__": "__main__"}
    for block in BLOCK.finditer(PAGES[page]):
        if block[1] == "python":
            # Blank lines before the code make a traceback name the page's own line.
            padding = "\n" * PAGES[page].count("\n", 0, block.start(2))
            exec(compile(padding + textwrap.dedent(block[2]), ROOT / page, "exec"), scope)
            continue
        for command in COMMAND.findall(block[2].replace("\\\n", "")):
            assert exit_status(shlex.split(command, comments=True)) == 0, command


def exit_status(words):
    try:
        return main(words)
    except SystemExit as stop:
        return stop.code


@pytest.mark.parametrize("name", DOCTESTED)
def test_the_examples_in_docstrings_give_what_they_show(name, empty_folder):
    results = doctest.testmod(
        importlib.import_module(name),
        extraglobs={"qdds": qdds},
        optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE,
    )
    assert results.attempted and not results.failed


def test_the_example_tables_never_replace_an_edited_one(empty_folder, capsys):
    edited, lost = Path("data/simulated_run.csv"), Path("data/simulated_pass.csv")
    edited.write_text("mine")
    original = lost.read_bytes()
    lost.unlink()
    assert main(["examples"]) == 0
    assert edited.read_text() == "mine" and lost.read_bytes() == original
    assert f"kept {edited}" in capsys.readouterr().out


def test_links_lead_to_files():
    broken = [
        (page, target)
        for page, text in PAGES.items()
        for target in re.findall(r"\]\((?!\w+:)([^)#\s]+\.\w+|[^)#\s]+/)[#)]", BLOCK.sub("", text))
        if not (ROOT / page).parent.joinpath(target).exists()
    ]
    assert not broken


def public_names():
    for name in (*qdds.__all__, "cvxpy"):
        value = getattr(qdds, name)
        if inspect.ismodule(value):
            yield from (f"{name}.{member}" for member in value.__all__)
        else:
            yield name


def test_the_reference_lists_exactly_the_public_names():
    listed = re.findall(r"`qdds\.([\w.]+)`", PAGES[str(Path("docs/reference/api.md"))])
    classes = {name for name in listed if inspect.isclass(attrgetter(name)(qdds))}
    assert {name for name in listed if name.rpartition(".")[0] not in classes} == {*public_names()}
