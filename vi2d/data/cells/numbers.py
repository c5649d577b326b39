"""Cells to numbers, in any country's spelling."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vi2d.data.cells.affixes import has, in_ascii, without_signs, without_suffixes, without_words
from vi2d.data.cells.sheet import SWITCHES, Sheet, is_text, kind_of, sample, without_missing
from vi2d.data.containers import TrainingFile
from vi2d.data.readers.like_training import note_inherited
from vi2d.errors import require_choice

MARKS = {"point": ".", "comma": ","}
PLAIN = r"(?i)^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)$"
# In these patterns M is the decimal mark and G the mark between thousands.
_GROUPED = r"^[-+]?\d{1,3}(G\d{2,3})*G\d{3}(M\d*)?$"
# Numbers that settle the mark. For the point: 0.125, 1.5, 1.2345, 1234.567, 1,234.567 and 1,234,567.
_PROOF = r"^\D*0?M\d|\dM(\d\d?|\d{4,}|\d+[eE].*)[^\d.,]*$|\d{4}M\d|G\d{3}M\d|G\d{2,3}G\d{3}"


def _pattern(template: str, mark: str) -> str:
    return template.replace("M", f"[{mark}]").replace("G", f"[{_other(mark)}]")


def _other(mark: str) -> str:
    return "." if mark == "," else ","


def proof_of(mark: str) -> str:
    """The pattern of numbers that can only have this decimal mark."""
    return _pattern(_PROOF, mark)


def with_point(text: pa.ChunkedArray, mark: str, is_strict: bool = True) -> pa.ChunkedArray:
    """With a decimal point and no thousands marks. is_strict: whether a stray other mark spoils a cell."""
    if _first(pc.match_substring(text, _other(mark))) is not None:
        grouped = pc.match_substring_regex(text, _pattern(_GROUPED, mark))
        spoiled = pc.replace_substring(text, _other(mark), "?") if is_strict else text
        text = pc.if_else(grouped, pc.replace_substring(text, _other(mark), ""), spoiled)
    return pc.replace_substring(text, ",", ".") if mark == "," else text


def _first(matches: pa.ChunkedArray) -> int | None:
    row = pc.index(matches, True).as_py()
    return None if row < 0 else row


def _has_empty(column: pa.ChunkedArray) -> bool:
    return bool(pc.min(pc.binary_length(column)).as_py() == 0)


def _marks_thousands(text: pa.ChunkedArray) -> bool | None:
    """Whether 1.596 stands beside 989. None if it does, but in too few cells to be sure.

    text: numbers whose one mark is always followed by three digits.
    """
    cells = [re.sub(r"[^\d.,]", "", cell) for cell in sample(text, 2000)]
    marked = [float(cell.replace(",", ".")) for cell in cells if re.fullmatch(r"\d+[.,]\d{3}", cell)]
    whole = [int(cell) for cell in cells if cell.isdecimal() and cell.strip("09")]  # 0 and 999 may be codes
    if not marked or not whole or max(whole) > 999 or np.median(whole) < 10 * np.quantile(marked, 0.1):
        return False
    # Of decimals that drop their last zeros, one in ten would have fewer than three digits.
    return True if len(cells) >= 10 else None


class NumberReader:
    """Reads a sheet's columns. Where one leaves its decimal mark open, the others settle it, or training.

    marks, units, scaled: what the columns that were read have shown, as in `Spelling`.
    """

    def __init__(self, sheet: Sheet, decimal: str | None, like: TrainingFile, notes: list[str]) -> None:
        if decimal is not None:
            require_choice("data.decimal", decimal, MARKS)
        self.sheet, self.like, self.notes = sheet, like, notes
        self.saw_groups = False
        self.marks: dict[str, str] = {}
        self.units: dict[str, str] = {}
        self.scaled: set[str] = set()
        self.given = MARKS.get(decimal or "")
        self._is_inferred = False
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
                plain = pc.if_else(pc.equal(column, ""), None, column) if _has_empty(column) else column
                values = plain.cast(pa.float64()).to_numpy()
            except pa.ArrowInvalid:
                pass
            else:
                if self._mark(position, column) == ".":
                    return values
        said: list[str] = []
        values = self._read_spelled(position, without_missing(column), said)
        self.notes += [note for note in said if note not in self.notes]
        return values

    def _mark(self, position: int, text: pa.ChunkedArray) -> str:
        """The decimal mark of a column."""
        if mark := self._shown_mark(position, text):
            self.marks[self.sheet.names[position]] = mark
        return mark or "."

    def _shown_mark(self, position: int, text: pa.ChunkedArray) -> str | None:
        if self.given:
            return self.given
        for part in (text[:100], text):
            proofs = {m: pc.sum(pc.match_substring_regex(part, proof_of(m))).as_py() or 0 for m in ".,"}
            if any(proofs.values()):
                return max(proofs, key=proofs.__getitem__)
        row = _first(pc.match_substring_regex(text, r"\d[.,]\d{3}"))
        if row is None:
            return None
        if len(proven := self.proven_marks()) == 1:
            return self._noted(position, *proven) if self._is_inferred else next(iter(proven))
        points_only = _first(pc.match_substring(text, ",")) is None
        cells = " ".join(sample(self.sheet.columns[position], 20))
        if (is_grouped := _marks_thousands(text)) and (points_only or not has(text, r"\.")):
            return self._noted(position, "," if points_only else ".")
        if not has(text, r"\.") and re.search("[$£]", cells) and not self.like.keys.decimal:
            return self._noted(position, ".")
        # Between commas, 100.123 has a decimal point, unless training's file wrote its thousands that way.
        plain = points_only and self.sheet.separator == "," and not self.like.findings.grouped
        if (saved := self.like.keys.decimal) and not plain:
            note_inherited("decimal", saved, self.notes)
            return MARKS[saved]
        is_doubtful = self.sheet.separator != "," and (is_grouped is None or "€" in cells)
        if points_only and self.sheet.separator != ";" and not is_doubtful:
            return "."
        raise self.sheet.fault(
            position,
            row,
            "may hold a decimal mark or a thousands mark. Set data.decimal=point or data.decimal=comma.",
        )

    def _noted(self, position: int, mark: str) -> str:
        name = self.sheet.names[position]
        note = f"In {name!r}, {_other(mark)!r} is read as a thousands mark. To change that, set data.decimal"
        self.notes += [note] * (note not in self.notes)
        return mark

    def proven_marks(self) -> set[str]:
        """The decimal marks that the sheet's columns show beyond doubt."""
        if self._proven is None:
            samples = [sample(column) for column in self.sheet.columns if is_text(column)]
            numbers = [[cell for cell in cells if kind_of(cell) == "number"] for cells in samples]
            proofs = {mark: re.compile(proof_of(mark)) for mark in ".,"}
            self._proven = {m for m in ".," for cells in numbers if any(map(proofs[m].search, cells))}
            for cells in [] if self._proven else numbers:
                if _marks_thousands(pa.chunked_array([cells], pa.string())):
                    self._proven.add("," if "." in "".join(cells) else ".")
                    self._is_inferred = True
        return self._proven

    def _read_spelled(self, position: int, text: pa.ChunkedArray, notes: list[str]) -> np.ndarray:
        name, text, exponents = self.sheet.names[position], in_ascii(text), None
        if has(text, r"[^-+\d.,eE '$%()]|[eE]$"):
            text, exponents, self.units[name] = without_suffixes(
                without_words(text, name, notes), name, notes
            )
        text = without_signs(text)
        mark = self._mark(position, text)
        self.saw_groups |= _first(pc.match_substring(text, _other(mark))) is not None
        # A workbook's own numbers always come with a point, whatever its text cells hold.
        text = with_point(text, mark, is_strict=bool(self.sheet.separator))
        if exponents is not None:
            self.scaled.add(name)
            text = pc.binary_join_element_wise(text, exponents, "")
        try:
            return text.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            switch = pc.index_in(pc.utf8_lower(text), pa.array(SWITCHES))
            text = pc.coalesce(pa.array(map(str, SWITCHES.values())).take(switch), text)
        if (row := _first(pc.invert(pc.match_substring_regex(text, PLAIN)))) is not None:
            raise self.sheet.fault(
                position,
                row,
                "is not a number. Correct or empty the cell, or list the column in data.ignore.",
            )
        return text.cast(pa.float64()).to_numpy()
