"""The pieces of a page. Text enters only as an element's content, so it is always escaped."""

from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, tostring

from qdds.printable import as_text

MAX_ROWS = 400

Content = Element | str

_STYLE = """
.qdds-report { font: 16px/1.5 system-ui, sans-serif; color: #1c2530; background: #fff;
  max-width: 52rem; margin: 0 auto; padding: 1rem; overflow-wrap: anywhere; }
.qdds-report h1 { font-size: 1.7em; line-height: 1.2; margin: .3em 0 .5em; }
.qdds-report h2 { font-size: 1.2em; margin: 1.6em 0 .5em; border-bottom: 1px solid #c9d1d9; }
.qdds-report p, .qdds-report ul { margin: .6em 0; }
.qdds-report a { color: #0b5cad; }
.qdds-report .status { padding: .6em .9em; border-left: .35em solid #9a6700; background: #fff6dd; }
.qdds-report .verified { border-color: #1a7f37; background: #e9f7ec; }
.qdds-report .rejected { border-color: #b42318; background: #fdecea; }
.qdds-report dl { display: grid; grid-template-columns: 12em 1fr; gap: .3em 1em; margin: .6em 0; }
.qdds-report dt { font-weight: 600; float: none; width: auto; padding: 0; }
.qdds-report dd { margin: 0; float: none; width: auto; padding: 0; }
.qdds-report .scroll { overflow-x: auto; margin: .6em 0; }
.qdds-report table { border-collapse: collapse; width: 100%; table-layout: auto; font-size: .92em;
  color: inherit; font-variant-numeric: tabular-nums; overflow-wrap: normal; }
.qdds-report table tbody tr { background: none; }
.qdds-report th, .qdds-report td { padding: .25em .4em; border-bottom: 1px solid #e3e8ee;
  text-align: right; vertical-align: top; }
.qdds-report th:first-child, .qdds-report td:first-child { text-align: left; }
.qdds-report small { display: block; color: #56616e; }
.qdds-report figure { margin: .6em 0; }
.qdds-report .bar { display: flex; justify-content: space-between; gap: 1em; margin-top: .45em; }
.qdds-report .bar b { white-space: nowrap; font-variant-numeric: tabular-nums; }
.qdds-report svg { display: block; width: 100%; height: 12px; }
.qdds-report pre { background: #f3f5f8; color: inherit; padding: .6em .9em; white-space: pre-wrap; }
@media (max-width: 36rem) {
  .qdds-report { font-size: 15px; padding: .5rem; }
  .qdds-report dl { display: block; }
  .qdds-report dd { margin-bottom: .5em; }
  .qdds-report thead { display: none; }
  .qdds-report tr { display: flex; flex-wrap: wrap; gap: 0 1.2em; padding: .3em 0;
    border-bottom: 1px solid #e3e8ee; }
  .qdds-report td { padding: 0; border: 0; text-align: left; overflow-wrap: anywhere; }
  .qdds-report td:first-child { width: 100%; }
  .qdds-report td::before { content: attr(data-heading) " "; color: #56616e; }
}
"""
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def tag(name: str, /, *contents: Content, **attributes: str) -> Element:
    """Return an element. An attribute's name may end in an underscore, as `class_` must."""
    element = Element(name, {key.rstrip("_"): as_text(own) for key, own in attributes.items()})
    for content in contents:
        if not isinstance(content, str):
            element.append(content)
        elif len(element):
            element[-1].tail = (element[-1].tail or "") + as_text(content)
        else:
            element.text = (element.text or "") + as_text(content)
    return element


def section(title: str, *parts: Content) -> Element:
    """Return a heading and its parts, of which each text is a paragraph."""
    blocks = (tag("p", part) if isinstance(part, str) else part for part in parts if part != "")
    return tag("section", tag("h2", title), *blocks)


def facts(pairs: Iterable[tuple[str, str]]) -> Element:
    """Return names beside their values."""
    return tag("dl", *(cell for name, own in pairs for cell in (tag("dt", name), tag("dd", own))))


def table(headings: Sequence[str], rows: Sequence[Sequence[Content]]) -> Element:
    """Return a table of labels and figures, whose rows wrap where the page is narrow."""

    def cells(row: Sequence[Content]) -> Iterable[Element]:
        pairs = zip(row, headings, strict=True)
        return (tag("td", cell, **{"data-heading": heading}) for cell, heading in pairs)

    head = tag("tr", *(tag("th", heading, scope="col") for heading in headings))
    body = (tag("tr", *cells(row)) for row in rows[:MAX_ROWS])
    parts = [tag("table", tag("thead", head), tag("tbody", *body))]
    if len(rows) > MAX_ROWS:
        parts.append(tag("p", f"The certificate has the other {len(rows) - MAX_ROWS:,} rows."))
    return tag("div", *parts, class_="scroll")


def folded(summary: str, part: Element) -> Element:
    """Return a part that is hidden until the reader asks for it."""
    return tag("details", tag("summary", summary), part)


def waterfall(
    first: tuple[str, int], steps: Iterable[tuple[str, int]], last: tuple[str, int]
) -> Element:
    """Draw an amount, each change to it, and what is left."""
    scale, level = max(first[1], 1), first[1]

    def bar(label: str, figure: str, ends: tuple[int, int], colour: str) -> list[Element]:
        start, end = sorted(100 * min(max(own / scale, 0), 1) for own in ends)
        width = max(end - start, 0.3 * (ends[0] != ends[1]))
        place = {"x": f"{min(start, 100 - width):.2f}%", "width": f"{width:.2f}%"}
        shapes = [tag("rect", width="100%", height="12", fill="#eef1f5")]
        shapes.append(tag("rect", height="12", fill=colour, **place))
        caption = tag("div", tag("span", label), tag("b", figure), class_="bar")
        return [caption, tag("svg", *shapes, height="12", **{"aria-hidden": "true"})]

    parts = bar(first[0], whole(level), (0, level), "#56616e")
    for label, change in steps:
        figure, colour = (
            ("+" + whole(change), "#56616e") if change > 0 else (whole(change), "#d55e00")
        )
        parts += bar(label, figure, (level, level + change), colour) if change else []
        level += change
    return tag("figure", *parts, *bar(last[0], whole(last[1]), (0, last[1]), "#0072b2"))


def whole(number: int) -> str:
    """Return a count with its digits grouped."""
    return f"{number:,}".replace("-", "−")


def fragment(parts: Iterable[Element]) -> str:
    """Return HTML for a notebook, which must not take a name's dollar signs for mathematics."""
    classes = "qdds-report tex2jax_ignore mathjax_ignore"
    article = tag("article", tag("style", _STYLE), *parts, class_=classes)
    return tostring(article, "unicode", method="html")


def document(title: str, parts: Iterable[Element]) -> str:
    """Return a whole page, which loads nothing and runs no script."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", content=_POLICY, **{"http-equiv": "Content-Security-Policy"}),
        tag("title", title),
    )
    start = f'<!DOCTYPE html>\n<html lang="en">{tostring(head, "unicode", method="html")}'
    return f"{start}<body>{fragment(parts)}</body></html>\n"
