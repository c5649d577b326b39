"""The frame and the building blocks of a self-contained page. Any plain string given to them is escaped."""

from collections.abc import Iterable, Sequence

from markupsafe import Markup, escape

from vi2d.pages.style import STYLE

# The browser itself then refuses any script or request, whatever the page holds.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def element(name: str, /, *children: object, **attributes: object) -> Markup:
    """`class_="a"` is class="a", and `text_anchor` is text-anchor. Whatever is None is left out."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(value)}"'
        for key, value in attributes.items()
        if value is not None
    )
    content = "".join(escape(child) for child in children if child is not None)
    return Markup(f"<{name}{written}>{content}</{name}>")


def page(title: str, subtitle: str, *sections: Markup | None) -> str:
    head = Markup(
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" content="{}">'
    ).format(_POLICY)
    return "<!doctype html>\n" + str(
        element(
            "html",
            element("head", head, element("title", title), element("style", Markup(STYLE))),
            element("body", element("header", element("h1", title), remark(subtitle)), *sections),
            lang="en",
        )
    )


def section(title: str, *content: Markup | None) -> Markup:
    return element("section", element("h2", title), *content)


def remark(text: str) -> Markup:
    return element("p", text, class_="remark")


def bullets(items: Iterable[str]) -> Markup:
    return element("ul", *(element("li", item) for item in items))


def figure(title: str, *content: Markup | None) -> Markup:
    return element("figure", element("figcaption", title), *content)


def columns(*content: Markup | None) -> Markup:
    """Side by side where there is room."""
    return element("div", *content, class_="columns")


def folded(title: object, *content: Markup | None, is_open: bool = False) -> Markup:
    return element("details", element("summary", title), *content, open="" if is_open else None)


def best(text: str, among: str = "column") -> Markup:
    """Marks a table's cell as the best of its column or row."""
    return element("strong", text, class_="best", title=f"Best in this {among}")


def table(
    headers: Sequence[object],
    rows: Iterable[Sequence[object]],
    row_headers: int = 1,
    spans: Sequence[tuple[str, int]] = (),
    n_totals: int = 0,
) -> Markup:
    """The first `row_headers` columns name the row, and the others hold figures.

    spans: words above the headers, each with its number of columns. n_totals: the last rows, set apart.
    """

    def row(cells: Sequence[object], figures: str) -> Markup:
        names = (element("th", cell, class_="name") for cell in cells[:row_headers])
        return element("tr", *names, *(element(figures, cell) for cell in cells[row_headers:]))

    above = element("tr", *(element("th", text, colspan=count) for text, count in spans), class_="spans")
    lines = [row(cells, "td") for cells in rows]
    parts = (
        element("thead", above if spans else None, row(headers, "th")),
        element("tbody", *lines[: len(lines) - n_totals]),
        element("tfoot", *lines[-n_totals:]) if n_totals else None,
    )
    return element("div", element("table", *parts), class_="scroll")
