"""Build HTML and SVG as a tree, so that a string can only ever be text."""

from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element

from worker.logs import one_line

Content = Element | str | None


def tag(name: str, /, *children: Content, **attributes: str | float | None) -> Element:
    """`class_="a", text_anchor="end"` gives `class="a" text-anchor="end"`. None is left out."""
    element = Element(name)
    for key, value in attributes.items():
        if value is not None:
            text = f"{value:.1f}" if isinstance(value, float) else str(value)
            element.set(key.rstrip("_").replace("_", "-"), text)
    for child in children:
        if isinstance(child, Element):
            element.append(child)
        elif child and len(element):
            element[-1].tail = (element[-1].tail or "") + one_line(child)
        elif child:
            element.text = (element.text or "") + one_line(child)
    return element


def table(headings: Sequence[str], rows: Iterable[Sequence[Content]]) -> Element:
    """A heading that starts with ">" has its column aligned to the right, for numbers."""
    kinds = ["number" if heading.startswith(">") else None for heading in headings]

    def row(cell: str, contents: Iterable[Content]) -> Element:
        cells = zip(contents, kinds, strict=True)
        return tag("tr", *[tag(cell, content, class_=kind) for content, kind in cells])

    head = tag("thead", row("th", [heading.removeprefix(">") for heading in headings]))
    body = tag("tbody", *[row("td", contents) for contents in rows])
    return tag("div", tag("table", head, body), class_="scroll")
