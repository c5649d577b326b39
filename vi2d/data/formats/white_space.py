"""Cutting lines whose cells are set apart by white space, which may also stand within a cell or for one."""

import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from vi2d.data.cells.sheet import kind_of

_WORD = r'(?:(?:"[^"]*")+|[^ \t\n]+)'
# What a cell may be: a word, or a date with its time; any word; words with single spaces between them.
_CELLS = [
    re.compile(rf"\d+[-/.]\w+[-/.]\d+ +\d\d?:\d\d\S*(?: [AP]M\b)?|{_WORD}"),
    re.compile(_WORD),
    re.compile(rf"{_WORD}(?: {_WORD})*"),
]
_LONGEST_ALIGNED, _LONGEST_QUOTE = 5000, 20  # characters, and lines


def _cuts(line: str) -> Iterator[list[str]]:
    """The likeliest first. In the last, each space or tab is a separator, so that cells may be empty."""
    yield from (cell.findall(line) for cell in _CELLS)
    yield re.findall(rf"({_WORD}?)[ \t]", line.rstrip("\n") + " ")


def spaced_cells(line: str, width: int | None = None) -> list[str]:
    """As many as `width`, if any cut gives that."""
    fitting = (cells for cells in _cuts(line) if width in (None, len(cells)))
    return next(fitting, None) or _CELLS[0].findall(line)


def _is_row(line: str) -> bool:
    kinds = [kind_of(cell.strip('"')) for cell in spaced_cells(line[:500])]
    return "date" in kinds[:3] or 0 < kinds.count("number") >= kinds.count("text") / 2


def _usual_width(counts: list[int]) -> int:
    """The most cells that a fair share of the rows have. The others lack some, or end in a remark."""
    tally = Counter(counts)
    return max(count for count, rows in tally.items() if 2 * rows >= max(tally.values()))


class _Columns:
    """How the first lines are cut. spans: where each column starts and ends, if the rows are aligned."""

    def __init__(self, lines: list[str]) -> None:
        are_rows = list(map(_is_row, lines))
        rows = [line for line, is_row in zip(lines, are_rows, strict=True) if is_row] or lines
        first = next((n for n in range(len(lines)) if all(are_rows[n : n + 3])), 0)
        rows = rows[len(rows) // 10 :]  # a title may hold numbers too
        widths = [_usual_width([len(cell.findall(row)) for row in rows]) for cell in _CELLS]
        self.cell, self.width = _CELLS[0], widths[0]
        with suppress(StopIteration):  # the cut that the header agrees with
            self.cell, self.width = next(
                (cell, width)
                for line in reversed(lines[max(first - 3, 0) : first])
                for names in _cuts(line)
                for cell, width in zip(_CELLS, widths, strict=True)
                if len(names) == width > 1
            )
        self.spans = self._spans([row for row in rows if len(self.cell.findall(row)) == self.width])

    def _spans(self, rows: list[str]) -> np.ndarray | None:
        if not any("  " in row for row in rows) or max(map(len, rows)) > _LONGEST_ALIGNED:
            return None
        cells = np.array([[cell.span() for cell in self.cell.finditer(row.expandtabs())] for row in rows])
        spans = np.c_[cells[..., 0].min(0), cells[..., 1].max(0)]
        return spans if (spans[1:, 0] > spans[:-1, 1]).all() else None

    def _by_position(self, line: str) -> list[str] | None:
        """None where a word runs over two columns, as in a sentence."""
        if self.spans is None:
            return None
        cells, line = [""] * self.width, line.expandtabs()
        for word in re.finditer(_WORD, line):
            overlaps = np.minimum(self.spans[:, 1], word.end()) - np.maximum(self.spans[:, 0], word.start())
            if (overlaps > 0).sum() > 1 or word.start() > self.spans[-1, 1] + 1:
                return None
            cells[overlaps.argmax()] += " " + word[0]
        return [cell.strip() for cell in cells]

    def cut(self, line: str) -> list[str]:
        if len(cells := self.cell.findall(line)) == self.width:
            return cells
        if _is_row(line):
            return self._by_position(line) or spaced_cells(line, self.width)
        if len(fitted := spaced_cells(line, self.width)) == self.width and all(fitted):
            return fitted
        is_sentence = len(cells) > self.width and "  " not in line.strip()
        return [line.strip()] if is_sentence else self._by_position(line) or fitted


def _unbroken(lines: Iterator[str]) -> Iterator[str]:
    """A quoted cell may hold line breaks."""
    for line in lines:
        for _ in range(_LONGEST_QUOTE):
            if line.count('"') % 2 == 0 or not re.search(r'(^|\s)"[^"]*$', line):
                break
            line += next(lines, "")
        yield line


def with_tabs(text: bytes, head: list[str]) -> bytes:
    """The text with a tab between cells. head: its first lines."""
    columns, tabbed = _Columns(list(filter(str.strip, _unbroken(iter(head)))) or [""]), io.BytesIO()
    for line in _unbroken(map(bytes.decode, io.BytesIO(text))):
        tabbed.write("\t".join(columns.cut(line)).encode() + b"\n")
    return tabbed.getvalue()
