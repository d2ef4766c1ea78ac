"""The pieces that a page is made of."""

from importlib.resources import files

from intersample.report.markup import Markup, tag

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def document(title: str, body: Markup) -> str:
    """Return a whole page, which needs no network and runs no script."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", **{"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Markup((files("intersample.report") / "page.css").read_text("utf-8"))),
    )
    page = f"<!doctype html>\n{tag('html', head, tag('body', body), lang='en')}\n"
    return page.encode(errors="replace").decode()  # a folder's name need not be valid Unicode


def figure(name: str, value: str, remark: str) -> Markup:
    """Return one of the figures under a banner."""
    return tag("div", tag("dt", name), tag("dd", value), tag("dd", remark, css="remark"))


def key(*entries: tuple[str, str, str]) -> Markup:
    items = (
        tag("li", tag("i", css=look, style=f"color:{colour}"), meaning)
        for look, colour, meaning in entries
    )
    return tag("ul", *items, css="key")


def caption(name: str, remark: str) -> Markup:
    return tag("figcaption", tag("b", name), " ", remark)
