"""Sections of text and tables, which can be written as HTML, as Markdown or as LaTeX."""

import re
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from markupsafe import Markup

from vi2d.pages.page import best, bullets, element, remark, section, table
from vi2d.pages.rank_diagram import RankDiagram

# An underscore inside a word means nothing in Markdown.
_MARKDOWN_SIGNS = re.compile(r"[\\`*|<>\[\]&~$]|(?<![^\W_])_|_(?![^\W_])")


class Best(str):
    """A cell that holds the best figure of its row."""


class Links(NamedTuple):
    """One item of a list. targets: by each link's text, its relative address, already quoted."""

    label: str
    targets: dict[str, str]


@dataclass
class TextTable:
    """A table of text, whose first `n_labels` columns name the row, and whose last `n_totals` rows sum it up.

    kinds: if given, a word for each column, such as "baseline", which stands above its header. It may be "".
    """

    headers: list[str]
    rows: list[list[str]]
    n_labels: int
    n_totals: int = 0
    kinds: list[str] = field(default_factory=list)

    def spans(self) -> list[tuple[str, int]]:
        """Each kind with the number of its columns. Empty if no column has a kind."""
        return [(kind, len(list(run))) for kind, run in groupby(self.kinds)] if any(self.kinds) else []


# A string is a paragraph. Markup appears in HTML alone.
Block = str | list[str] | list[Links] | TextTable | RankDiagram


class Section(NamedTuple):
    title: str
    blocks: list[Block]


def as_html(part: Section) -> Markup:
    return section(part.title, *map(_html, part.blocks))


def as_markdown(part: Section, level: int) -> str:
    blocks = (block for block in part.blocks if not isinstance(block, Markup))
    return "\n\n".join([f"{'#' * level} {_as_text(part.title)}", *map(_markdown, blocks)])


def _html(block: Block) -> Markup:
    if isinstance(block, TextTable):
        rows = [[best(cell, "row") if isinstance(cell, Best) else cell for cell in row] for row in block.rows]
        return table(block.headers, rows, block.n_labels, block.spans(), block.n_totals)
    if isinstance(block, RankDiagram):
        return block.svg()
    if isinstance(block, list):
        return bullets(item if isinstance(item, str) else _html_links(item) for item in block)
    return block if isinstance(block, Markup) else remark(block)


def _html_links(item: Links) -> Markup:
    links = (element("a", text, href=target) for text, target in item.targets.items())
    return element("span", f"{item.label}: ", Markup(", ").join(links))


def _markdown(block: Block) -> str:
    if isinstance(block, TextTable):
        return _markdown_table(block)
    if isinstance(block, RankDiagram):
        return "The critical-difference diagram is in report.html and results.tex."
    if isinstance(block, list):
        return "\n".join(f"- {_markdown_item(item)}" for item in block)
    return _as_text(block)


def _markdown_item(item: str | Links) -> str:
    if isinstance(item, str):
        return _as_text(item)
    links = (f"[{_as_text(text)}]({target})" for text, target in item.targets.items())
    return f"{_as_text(item.label)}: {', '.join(links)}"


def _markdown_table(sheet: TextTable) -> str:
    kinds = sheet.kinds or [""] * len(sheet.headers)
    header = [f"{name} ({kind})" if kind else name for name, kind in zip(sheet.headers, kinds, strict=True)]
    rule = ["---" if index < sheet.n_labels else "--:" for index in range(len(header))]
    header, *lines = (
        [f"**{_as_text(cell)}**" if isinstance(cell, Best) else _as_text(cell) for cell in cells]
        for cells in [header, *sheet.rows]
    )
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [header, rule, *lines])


def _as_text(text: str) -> str:
    return _MARKDOWN_SIGNS.sub(r"\\\g<0>", " ".join(text.split()))
