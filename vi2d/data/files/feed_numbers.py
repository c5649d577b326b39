"""The readings of a feed's rows. Each follows from its own row and those before, never from those after."""

import re
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vi2d.data.config import DataConfig
from vi2d.data.containers import Spelling, TrainingFile
from vi2d.data.files.cells import SWITCHES, kind_of
from vi2d.data.files.decorations import undecorated, without_signs
from vi2d.data.files.numbers import MARKS, PLAIN, proof_of, with_point
from vi2d.errors import require_choice

SURE = 3  # numbers that must speak for a decimal mark, so that one garbled cell cannot change it
_SIGNS = {".": 1, ",": -1}  # a mark as a vote
_DIGIT = re.compile(r"\d")
_LONGEST_NUMBER = 400


def _where(text: pa.ChunkedArray, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(text, pattern).to_numpy()


def _of_word(word: str) -> float | None:
    """None for one that has no meaning among numbers."""
    return SWITCHES.get(word.lower(), None if kind_of(word) == "text" else np.nan)


class ReadingsReader:
    """Reads rows of cells, one for each of the model's columns, as `NumberReader` reads a file's.

    What that learns from a whole column comes from training here, and from the rows so far.
    """

    def __init__(self, columns: list[str], config: DataConfig, like: TrainingFile) -> None:
        if config.decimal is not None:
            require_choice("data.decimal", config.decimal, MARKS)
        self.columns, self.like, self.trained = columns, like, like.findings.spelling or Spelling()
        self.given = _SIGNS.get(MARKS.get(config.decimal or "", ""), 0)
        self.separator: str | None = None
        self._votes = np.zeros(len(columns), int)
        self._units: list[str | None] = [self.trained.units.get(name) for name in columns]

    def snapshot(self) -> dict[str, Any]:
        return {"separator": self.separator, "votes": self._votes.tolist(), "units": list(self._units)}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.separator, self._units = snapshot["separator"], list(snapshot["units"])
        self._votes = np.clip(snapshot["votes"], -SURE, SURE)

    def follow(self, separator: str) -> None:
        """A logger that changes its separator may have changed its country."""
        if separator != self.separator:
            self.separator, self._votes = separator, np.zeros(len(self.columns), int)

    def read(
        self, rows: list[list[str]], is_typed: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(rows, columns): the values, the cells that are no number, and those whose mark is in doubt.

        is_typed: the cells that were numbers in JSON, which has but one way to write them.
        """
        cells, shape = list(chain.from_iterable(rows)), (len(rows), len(self.columns))
        text = pc.utf8_trim_whitespace(pa.chunked_array([cells], pa.string()))
        is_bare = _where(text, r"^-?[\d.,]{0,40}\d$")
        words: dict[int, float | None] = {}
        exponents = None
        if not is_bare.all():
            text, words, exponents = self._undecorated(text, is_bare)
        if None in self._units:
            has_number = np.asarray(is_bare.reshape(shape).any(axis=0))
            self._units = [
                unit or "" if seen else unit for unit, seen in zip(self._units, has_number, strict=True)
            ]
        signs, values = self._signs(text, shape, is_typed), np.full(len(cells), np.nan)
        for mark, sign in _SIGNS.items():
            if (chosen := np.flatnonzero(signs == sign)).size:
                plain = with_point(text.take(chosen), mark)
                if exponents is not None:
                    plain = pc.binary_join_element_wise(plain, exponents.take(chosen), "")
                is_number = pc.match_substring_regex(plain, PLAIN)
                values[chosen] = pc.if_else(is_number, plain, None).cast(pa.float64()).to_numpy()
        is_unreadable = np.isnan(values)
        for place, value in words.items():
            values[place], is_unreadable[place] = np.nan if value is None else value, value is None
        values[np.isinf(values)] = np.nan
        return values.reshape(shape), is_unreadable.reshape(shape), (signs == 0).reshape(shape)

    def _undecorated(
        self, text: pa.ChunkedArray, is_bare: np.ndarray
    ) -> tuple[pa.ChunkedArray, dict[int, float | None], pa.Array | None]:
        """The cells with digits and marks alone; the value of each word, by its place; and the exponents."""
        cells, width = text.to_pylist(), len(self.columns)
        places, exponents = np.flatnonzero(~is_bare).tolist(), [""] * len(cells)
        meanings = {
            cell: _of_word(cell) for cell in {cells[place] for place in places} if not _DIGIT.search(cell)
        }
        meanings |= {cells[place]: None for place in places if len(cells[place]) > _LONGEST_NUMBER}
        words = {place: meanings[cells[place]] for place in places if cells[place] in meanings}
        if len(words) == len(places):
            return text, words, None
        for place in (place for place in places if place not in words):
            name, unit = self.columns[column := place % width], self._units[column]
            if unit is None and is_bare[column:place:width].any():
                unit = ""
            cells[place], exponents[place], own = undecorated(
                cells[place], name, unit, name in self.trained.scaled
            )
            self._units[column] = own if unit is None else unit  # a column's first number shows its unit
        return without_signs(pa.chunked_array([cells], pa.string())), words, pa.array(exponents)

    def _signs(
        self, text: pa.ChunkedArray, shape: tuple[int, int], is_typed: np.ndarray | None
    ) -> np.ndarray:
        """Each cell's decimal mark as its sign, or 0 where nothing settles it."""
        typed = np.zeros(len(text), bool) if is_typed is None else is_typed.ravel()
        if self.given:
            return np.where(typed, 1, self.given)
        points, commas = (pc.count_substring(text, mark).to_numpy() for mark in ".,")
        proofs = np.zeros(len(text), int)
        for mark, own, other in ((".", points, commas), (",", commas, points)):
            if own.any() or (other > 1).any():  # else the pattern, which is slow, cannot match
                proofs += _SIGNS[mark] * (_where(text, proof_of(mark)) & ~typed)
        votes = self._votes + np.cumsum(proofs.reshape(shape), axis=0)
        self._votes = votes[-1]
        is_open = (points + commas > 0) & (proofs == 0) & ~typed
        signs = np.where(is_open, 0, np.where(proofs, proofs, 1))
        if not is_open.any():
            return signs
        signs, total = signs.reshape(shape), votes.sum(axis=1, keepdims=True)
        own, usual = self._trained_signs()
        # For a cell such as 1.234, the best evidence first.
        for evidence in (
            votes * (abs(votes) >= SURE),
            own,
            total * (abs(total) >= SURE),
            proofs.reshape(shape).sum(axis=1, keepdims=True),
            usual,
            (commas == 0).reshape(shape) * int(self.separator != ";"),
            total,
        ):
            signs = np.where(signs, signs, np.sign(evidence))
        return signs.ravel()

    def _trained_signs(self) -> tuple[np.ndarray, int]:
        """Each column's mark if training's columns differed in it, and otherwise their one mark."""
        marks, key = (
            self.trained.marks if self.separator == self.trained.separator else {},
            self.like.keys.decimal,
        )
        own = np.array([_SIGNS.get(marks.get(name, ""), 0) for name in self.columns])
        if own.min() < 0 < own.max():
            return own, 0
        # Between commas, 100.123 has a decimal point, unless training's file wrote its thousands that way.
        is_keyed = key and (self.separator != "," or self.like.findings.grouped)
        return 0 * own, int(own.sum()) or (_SIGNS[MARKS[key]] if key and is_keyed else 0)
