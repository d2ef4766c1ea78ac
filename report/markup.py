"""HTML in which every string is text unless it is marked as markup."""

from html import escape
from pathlib import Path

Entry = tuple[str, str, str]  # of a key: the look of its sample, its colour, its meaning
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


class Markup(str):
    """HTML that is safe to put in a page as it is."""


def tag(name: str, /, *children: str | None, **attributes: str) -> Markup:
    """Return an element. A child that is None is left out, and `css` sets the class."""
    pairs = "".join(
        f' {"class" if word == "css" else word}="{escape(value)}"'
        for word, value in attributes.items()
    )
    if name in ("img", "meta", "link"):
        return Markup(f"<{name}{pairs}>")
    inner = (child if isinstance(child, Markup) else escape(child or "") for child in children)
    return Markup(f"<{name}{pairs}>{''.join(inner)}</{name}>")


def document(title: str, *parts: str | None) -> str:
    """Return a whole page, which needs no network and runs no script."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", **{"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Markup(Path(__file__).with_name("page.css").read_text(encoding="utf-8"))),
    )
    page = f"<!doctype html>\n{tag('html', head, tag('body', tag('main', *parts)), lang='en')}\n"
    return page.encode(errors="replace").decode()  # a folder's name need not be valid Unicode


def key(*entries: Entry) -> Markup:
    """Return a chart's key. A look is "line", "dashes", "solid", "area", "mark" or "dot"."""
    items = (
        tag("li", tag("i", css=look, style=f"color:{colour}"), meaning)
        for look, colour, meaning in entries
    )
    return tag("ul", *items, css="key")


def caption(name: str, remark: str = "") -> Markup:
    """Return a chart's heading."""
    return tag("figcaption", tag("b", name), " ", remark)


def figure(name: str, value: str, remark: str) -> Markup:
    """Return one of the large figures under a page's verdict."""
    return tag("div", tag("dt", name), tag("dd", value), tag("dd", remark, css="remark"))


def table(heads: list[str], rows: list[list[str]], css: str = "") -> Markup:
    """Return a table, which scrolls by itself on a narrow screen."""
    head = tag("thead", tag("tr", *(tag("th", cell) for cell in heads)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body, css=css), css="scroll")


def section(title: str, *children: str | None) -> Markup:
    """Return a part of the page, under its heading."""
    return tag("section", tag("h2", title), *children)


def number(value: object, digits: int = 4) -> str:
    """Return a figure for a reader, or a dash if there is none."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "\u2013"
    large = isinstance(value, int) or 10**digits <= abs(value) < 1e9
    return f"{value:,.0f}" if large else f"{value + 0.0:.{digits}g}"
