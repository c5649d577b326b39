"""Cells to numbers, in any country's spelling."""

import re
import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vi2d.data.containers import TrainingFile
from vi2d.data.files.cells import SWITCHES, Sheet, is_text, kind_of, sample, without_missing
from vi2d.data.files.later import note_inherited
from vi2d.errors import require_choice

_MARKS = {"point": ".", "comma": ","}
_PLAIN = r"(?i)^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)$"
_SIGNS = str.maketrans("−–’€£¥", "--'$$$")
# In these patterns M is the decimal mark and G the mark between thousands.
_GROUPED = r"^[-+]?\d{1,3}(G\d{2,3})*G\d{3}(M\d*)?$"
# Numbers that settle the mark. For the point: 0.125, 1.5, 1.2345, 1234.567, 1,234.567 and 1,234,567.
_PROOF = r"^\D*0?M\d|\dM(\d\d?|\d{4,}|\d+[eE].*)[^\d.,]*$|\d{4}M\d|G\d{3}M\d|G\d{2,3}G\d{3}"


def _pattern(template: str, mark: str) -> str:
    return template.replace("M", f"[{mark}]").replace("G", f"[{_other(mark)}]")


def _other(mark: str) -> str:
    return "." if mark == "," else ","


def _first(matches: pa.ChunkedArray) -> int | None:
    row = pc.index(matches, True).as_py()
    return None if row < 0 else row


class NumberReader:
    """Reads a sheet's columns. Where one leaves its decimal mark open, the others settle it, or training."""

    def __init__(self, sheet: Sheet, decimal: str | None, like: TrainingFile, notes: list[str]) -> None:
        if decimal is not None:
            require_choice("data.decimal", decimal, _MARKS)
        self.sheet, self.like, self.notes = sheet, like, notes
        self.saw_groups = False
        self.given = _MARKS.get(decimal or "")
        self._proven: set[str] | None = None

    def read(self, position: int) -> np.ndarray:
        """(rows,) float64, NaN where missing."""
        column = self.sheet.columns[position]
        if pa.types.is_duration(column.type):
            return column.to_numpy() / np.timedelta64(1, "s")
        if not is_text(column):
            return column.cast(pa.float64(), safe=False).to_numpy()
        column = column.cast(pa.string())
        if self.given != ",":
            try:
                values = column.cast(pa.float64()).to_numpy()
            except pa.ArrowInvalid:
                pass
            else:
                if self._mark(position, column) == ".":
                    return values
        return self._read_spelled(position, without_missing(column))

    def _mark(self, position: int, text: pa.ChunkedArray) -> str:
        """The decimal mark of a column."""
        if self.given:
            return self.given
        for part in (text[:100], text):
            proofs = {
                m: pc.sum(pc.match_substring_regex(part, _pattern(_PROOF, m))).as_py() or 0 for m in ".,"
            }
            if any(proofs.values()):
                return max(proofs, key=proofs.__getitem__)
        row = _first(pc.match_substring_regex(text, r"\d[.,]\d{3}"))
        if row is None:
            return "."
        if self._proven is None:
            cells = [cell for column in self.sheet.columns if is_text(column) for cell in sample(column)]
            numbers = [cell for cell in cells if kind_of(cell) == "number"]
            self._proven = {m for m in ".," if any(re.search(_pattern(_PROOF, m), cell) for cell in numbers)}
        if len(self._proven) == 1:
            return next(iter(self._proven))
        points_only = _first(pc.match_substring(text, ",")) is None
        # Between commas, 100.123 has a decimal point, unless training's file wrote its thousands that way.
        plain = points_only and self.sheet.separator == "," and not self.like.findings.grouped
        if (saved := self.like.keys.decimal) and not plain:
            note_inherited("decimal", saved, self.notes)
            return _MARKS[saved]
        if points_only and self.sheet.separator != ";":
            return "."
        raise self.sheet.fault(
            position,
            row,
            "may hold a decimal mark or a thousands mark. Set data.decimal=point or data.decimal=comma.",
        )

    def _read_spelled(self, position: int, text: pa.ChunkedArray) -> np.ndarray:
        if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
            cells = [cell and _to_ascii(cell) for cell in text.to_pylist()]
            text = pa.chunked_array([cells], pa.string())
        if _first(pc.match_substring_regex(text, r"[ '$%(]|-$")) is not None:
            for pattern, replacement in (
                (r"^([-+(]?) *\$ *| *[$%] *(\)?)$", r"\1\2"),
                (r"^\((.*)\)$|^(.*\d) ?-$", r"-\1\2"),
                (r"^([-+]) +", r"\1"),
                (r"[ '](\d{3})", r"\1"),
            ):
                text = pc.replace_substring_regex(text, pattern, replacement)
        mark = self._mark(position, text)
        if _first(pc.match_substring(text, _other(mark))) is not None:
            self.saw_groups = True
            grouped = pc.match_substring_regex(text, _pattern(_GROUPED, mark))
            # A workbook's own numbers always come with a point, whatever its text cells hold.
            spoiled = pc.replace_substring(text, _other(mark), "?") if self.sheet.separator else text
            text = pc.if_else(grouped, pc.replace_substring(text, _other(mark), ""), spoiled)
        if mark == ",":
            text = pc.replace_substring(text, ",", ".")
        try:
            return text.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            switch = pc.index_in(pc.utf8_lower(text), pa.array(SWITCHES))
            text = pc.coalesce(pa.array(map(str, SWITCHES.values())).take(switch), text)
        if (row := _first(pc.invert(pc.match_substring_regex(text, _PLAIN)))) is not None:
            raise self.sheet.fault(
                position,
                row,
                "is not a number. Correct or empty the cell, or list the column in data.ignore.",
            )
        return text.cast(pa.float64()).to_numpy()


def _to_ascii(cell: str) -> str:
    """Full-width digits, typographic signs and spaces, and currencies, in their plain forms."""
    if re.search("[²³¹⁰-⁹]", cell):  # normalising would make 10² into 102
        return cell
    return unicodedata.normalize("NFKC", cell).translate(_SIGNS)
