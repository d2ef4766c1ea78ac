"""HTML in which every string is text unless it is marked as markup."""

from html import escape


class Markup(str):
    """HTML that is safe to put in a page as it is."""


def tag(name: str, /, *children: str | None, **attributes: str) -> Markup:
    """Return an element. A child that is None is left out, and `css` sets the class."""
    pairs = "".join(
        f' {"class" if key == "css" else key}="{escape(value)}"'
        for key, value in attributes.items()
    )
    if name in ("img", "meta", "link"):
        return Markup(f"<{name}{pairs}>")
    inner = (child if isinstance(child, Markup) else escape(child or "") for child in children)
    return Markup(f"<{name}{pairs}>{''.join(inner)}</{name}>")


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
