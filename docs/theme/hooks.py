"""What MkDocs adds to the plain pages: the notebooks, the API reference and rendered formulas."""

import html
import json
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from math_core import LatexToMathML
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
NAMES = "reference/api.md"
NAME = re.compile(r"`(qdds\.[\w.]+)`")
ENTRY = "::: {0}\n    options: {{ heading: {1}, toc_label: {2} }}"
LINK = re.compile(r"\[([^\[\]]*)\]\((?!\w+:)([^)#\s]+)(#[^)\s]*)?\)")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)

NOTEBOOKS = sorted(ROOT.glob("tutorials/*.ipynb"), key=lambda path: int(path.stem.split("_")[0]))
OUTSIDE = {
    "CHANGELOG.md": "changelog.md",
    "CONTRIBUTING.md": "contributing.md",
    **{f"tutorials/{path.name}": f"tutorials/{path.stem}.md" for path in NOTEBOOKS},
}
"""The files beyond docs/ that become pages, and their places on the site."""


def notebook(text: str) -> Iterator[str]:
    """Yield a notebook's cells and stored results as Markdown."""
    for cell in json.loads(text)["cells"]:
        source = "".join(cell["source"])
        yield source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```"
        for output in cell.get("outputs", ()):
            forms = output.get("data") or {"text/plain": output["text"]}
            data = {kind: "".join(lines) for kind, lines in forms.items()}
            if "image/png" in data:
                shown = f'<img alt="A plot" src="data:image/png;base64,{data["image/png"]}">'
            else:
                shown = data.get("text/html") or f"<pre>{html.escape(data['text/plain'])}</pre>"
            yield f'<div class="result-of-cell" data-search-exclude>{shown}</div>'


def definition(name: str) -> str:
    """Return where a public name is defined. A protocol lies in a module of the same name."""
    return re.sub(r"^qdds\.protocols(\.\w+)", r"\g<0>\1", name)


def api_pages() -> dict[str, str]:
    """Return a page of docstrings for each topic in the list of public names."""
    pages = {}
    for section in (ROOT / "docs" / NAMES).read_text("utf-8").split("\n## ")[1:]:
        title = section.partition("\n")[0]
        if names := NAME.findall(section):
            entries = [ENTRY.format(definition(n), n, n.removeprefix("qdds.")) for n in names]
            place = f"api/{title.lower().replace(' ', '-')}.md"
            pages[place] = "\n\n".join([f"# {title}", *entries])
    return pages


def on_config(config: Any) -> None:
    """Fill the sections of the navigation that are generated."""
    generated = {
        "Notebooks": [place for place in OUTSIDE.values() if place.startswith("tutorials/")],
        "API": [NAMES, *api_pages()],
    }
    for section in config.nav:
        section.update({title: generated[title] for title in section.keys() & generated})


def on_files(files: Files, config: Any) -> None:
    """Add the pages that are not in docs/."""
    pages = api_pages()
    for source, place in OUTSIDE.items():
        text = (ROOT / source).read_text("utf-8")
        pages[place] = "\n\n".join(notebook(text)) if source.endswith(".ipynb") else text
    for place, text in pages.items():
        files.append(File.generated(config, place, content=text))


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    """Turn links between the repository's files into links between the site's pages."""
    here = page.file.src_uri
    source = next((name for name, place in OUTSIDE.items() if place == here), f"docs/{here}")

    def moved(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[2]))
        if target not in OUTSIDE and not target.startswith("docs/"):
            return link[1]  # The site holds no source code.
        place = OUTSIDE.get(target, target.removeprefix("docs/"))
        return f"[{link[1]}]({posixpath.relpath(place, posixpath.dirname(here))}{link[3] or ''})"

    markdown = LINK.sub(moved, markdown)
    if here == NAMES:
        return NAME.sub(lambda name: f"[{name[0]}][{definition(name[1])}]", markdown)
    return markdown


def on_page_content(content: str, **_: Any) -> str:
    """Render formulas as MathML, which a browser shows with no script. A bad one is an error."""
    convert = LatexToMathML().convert_with_local_state

    def rendered(formula: re.Match[str]) -> str:
        # GitHub refuses \operatorname, so the pages write the trace with \mathrm.
        tex = html.unescape(formula[2]).replace(r"\mathrm{tr}", r"\operatorname{tr}")
        return convert(tex, displaystyle=formula[1] == "div")

    return FORMULA.sub(rendered, content)
