"""The readings of a feed's rows. Each follows from its own row and those before, never from those after."""

import re
from itertools import cycle
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vi2d.data.cells.affixes import undecorated, without_signs
from vi2d.data.cells.numbers import MARKS, PLAIN, proof_of, with_point
from vi2d.data.cells.sheet import SWITCHES, kind_of
from vi2d.data.config import DataConfig
from vi2d.data.containers import Spelling, TrainingFile
from vi2d.data.feed.rows import FeedRow, JsonNumber, Remarks
from vi2d.errors import require_choice

_SURE = 3  # numbers that must speak for a decimal mark, so that one garbled cell cannot change it
_SIGNS = {".": 1, ",": -1}  # a mark as a vote
_BARE = re.compile(r"-?[0-9.,]*[0-9]")
_LONGEST_NUMBER = 400


class ReadingsReader:
    """What `NumberReader` learns from a whole column comes from training here, and from the rows so far."""

    def __init__(self, columns: list[str], config: DataConfig, like: TrainingFile, remarks: Remarks) -> None:
        if config.decimal is not None:
            require_choice("data.decimal", config.decimal, MARKS)
        self.columns, self.like, self.trained = columns, like, like.findings.spelling or Spelling()
        self.remarks, self.given = remarks, _SIGNS[MARKS[config.decimal]] if config.decimal else 0
        self._separator, self._votes, self._units = "", np.zeros(len(columns), int), dict(self.trained.units)

    def snapshot(self) -> list[Any]:
        return [self._separator, np.clip(self._votes, -_SURE, _SURE).tolist(), dict(self._units)]

    def restore(self, snapshot: list[Any]) -> None:
        self._separator, self._votes, self._units = snapshot[0], np.array(snapshot[1]), dict(snapshot[2])

    def read(self, rows: list[FeedRow]) -> np.ndarray:
        """(rows, columns). The rows have the same places."""
        places, width = rows[0].places, len(self.columns)
        if places.separator != self._separator:  # the logger may have changed its country too
            self._separator, self._votes = places.separator, np.zeros(width, int)
        cells = ["" if p is None else row.cells[p] for row in rows for p in places.channels]
        digits, exponents = zip(*map(self._undecorated, cells, cycle(self.columns)), strict=True)
        text, values = without_signs(pa.chunked_array([digits], pa.string())), np.full(len(cells), np.nan)
        signs = self._signs(
            text, np.array([type(cell) is JsonNumber for cell in cells]).reshape(-1, width)
        ).ravel()
        for mark, sign in _SIGNS.items():
            if (chosen := signs == sign).any():
                plain = pc.binary_join_element_wise(
                    with_point(text, mark), pa.array(exponents, pa.string()), ""
                )
                numbers = pc.if_else(pc.match_substring_regex(plain, PLAIN), plain, None).cast(pa.float64())
                values[chosen] = numbers.to_numpy()[chosen]
        for place in np.flatnonzero(~np.isfinite(values)).tolist():
            values[place], name, cell = np.nan, self.columns[place % width], cells[place]
            if (kind := kind_of(cell)) != "missing":
                why = "is not a number"
                if kind == "number" and not signs[place]:
                    why = "may hold a decimal mark or a thousands mark (set data.decimal to say which)"
                why = f"in {name!r}, {cell[:40]!r} {why}. Such cells count as missing."
                self.remarks.note(rows[place // width].line, f"cell {name}", why, 1)
        return values.reshape(-1, width)

    def _undecorated(self, cell: str, name: str) -> tuple[str, str]:
        """Its digits and marks, and its exponent. A column's first number shows its unit."""
        exponent = unit = ""
        if not _BARE.fullmatch(cell):
            if len(cell) > _LONGEST_NUMBER or not re.search(r"\d", cell):
                return str(SWITCHES.get(cell.lower(), "")), ""
            cell, exponent, unit = undecorated(cell, name, self._units.get(name), name in self.trained.scaled)
        self._units.setdefault(name, unit)
        return cell, exponent

    def _signs(self, text: pa.ChunkedArray, is_typed: np.ndarray) -> np.ndarray:
        """Each cell's decimal mark as its sign, or 0 where nothing settles it. In JSON it is a point."""
        if self.given:
            return np.where(is_typed, 1, self.given)

        def holds(pattern: str) -> np.ndarray:
            return pc.match_substring_regex(text, pattern).to_numpy().reshape(is_typed.shape) & ~is_typed

        proofs: Any = sum(sign * holds(proof_of(mark)) for mark, sign in _SIGNS.items())
        votes = self._votes + np.cumsum(proofs, axis=0)
        self._votes, total, signs = (
            votes[-1],
            votes.sum(axis=1, keepdims=True),
            np.where(holds("[.,]"), proofs, 1),
        )
        marks = self.trained.marks if self._separator == self.trained.separator else {}
        trained = np.array([_SIGNS.get(marks.get(name, ""), 0) for name in self.columns])
        # Between commas, 100.123 has a decimal point, unless training's file wrote its thousands that way.
        key = self.like.keys.decimal if self._separator != "," or self.like.findings.grouped else None
        # For a cell such as 1.234, the best evidence first.
        for evidence in (
            votes * (abs(votes) >= _SURE),
            trained * (trained.min() < 0 < trained.max()),
            total * (abs(total) >= _SURE),
            proofs.sum(axis=1, keepdims=True),
            trained.sum() or (_SIGNS[MARKS[key]] if key else 0),
            ~holds(",") * int(self._separator != ";"),
            total,
        ):
            signs = np.where(signs, signs, np.sign(evidence))
        return signs
