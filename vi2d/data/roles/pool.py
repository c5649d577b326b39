"""What a sheet's columns are called and what they hold, as evidence for their roles."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from vi2d.data.cells.numbers import NumberReader
from vi2d.data.cells.sheet import Sheet, codes_of, column_kind, sample
from vi2d.data.names import fold

_MANY_ROWS = 50_000
# Patterns for folded names.
TIME = (
    r"(date|time|datetime|timestamp|datum|zeit|zeitstempel|fecha|ds|ts|unixtime|epoch)"
    r"(utc|ms|s|idx)?([(\[].*)?"
)
PERIOD = "period|year|month|week|day"
COUNTER = rf"t|index|idx|step|timestep|row|n|no|nr|#|sample|cycle|tick|elapsed.*|hour|second|minute|{PERIOD}"


def _codes(column: pa.ChunkedArray) -> np.ndarray:
    """The same number for equal cells. Where few repeat, sorting takes far less room than a dictionary."""
    is_plain = len(column) > _MANY_ROWS and not pa.types.is_dictionary(column.type)
    if is_plain and len(pc.unique(column[:_MANY_ROWS])) > _MANY_ROWS / 2:
        return pc.rank(column, tiebreaker="dense").to_numpy().view(np.int64)
    return codes_of(column)[0]


class ColumnPool:
    """Hands out each column at most once. Columns that must stay channels are never free."""

    def __init__(self, sheet: Sheet, numbers: NumberReader, reserved: set[int]) -> None:
        self.sheet, self.numbers = sheet, numbers
        self.free = [position for position in range(len(sheet.names)) if position not in reserved]
        self.kinds = {position: column_kind(sheet.columns[position]) for position in self.free}
        self.folded = [fold(name) for name in sheet.names]
        self._cells: dict[int, list[str]] = {}
        self._distinct: dict[tuple[int, ...], int] = {}

    def named(self, pattern: str) -> list[int]:
        return [p for p in self.free if re.fullmatch(pattern, self.folded[p]) and self.kinds[p] != "missing"]

    def of_kind(self, kind: str) -> list[int]:
        return [position for position in self.free if self.kinds[position] == kind]

    def take(self, positions: list[int]) -> list[int]:
        taken = set(positions)
        self.free = [position for position in self.free if position not in taken]
        return positions

    def cells(self, position: int) -> list[str]:
        if position not in self._cells:
            self._cells[position] = sample(self.sheet.columns[position])
        return self._cells[position]

    def is_discrete(self, position: int) -> bool:
        """Temperature anomalies are readings, not labels."""
        return self.kinds[position] == "text" or not any(
            re.search(r"\d[.,]\d*[1-9]", cell) for cell in self.cells(position)
        )

    def groups(self, positions: list[int]) -> np.ndarray:
        """A number for each row, the same where rows agree in these columns."""
        groups = np.zeros(len(self.sheet.rows), np.int64)
        for position in positions:
            codes = _codes(self.sheet.columns[position])
            if groups.max() > 2**31:
                groups = pd.factorize(groups)[0]
            groups *= int(codes.max()) + 1
            groups += codes
        return groups

    def distinct(self, positions: list[int]) -> int:
        if (key := tuple(sorted(positions))) not in self._distinct:
            groups = self.groups(positions)
            groups.sort()
            self._distinct[key] = 1 + int((groups[1:] != groups[:-1]).sum())
        return self._distinct[key]

    def repeats(self, positions: list[int]) -> float:
        """The share of rows that equal an earlier one in these columns."""
        return (len(self.sheet.rows) - self.distinct(positions)) / len(self.sheet.rows)

    def is_index(self, position: int) -> bool:
        """Unless the file says so, its numbers must be whole, and never repeat or else start from 0."""
        is_whole = all(map(str.isdecimal, self.cells(position)))
        return self.sheet.names[position] in self.sheet.index or (
            is_whole and (not self.repeats([position]) or np.nanmin(self.numbers.read(position)) == 0)
        )

    def counts(self, position: int, series: list[int]) -> bool:
        """Whether the column moves one way in mostly equal steps, within each series."""
        if self.kinds[position] != "number":
            return False
        values = pd.Series(self.numbers.read(position))
        apart = (values.groupby(self.groups(series)) if series else values).diff().dropna().to_numpy()
        if values.hasnans or not len(apart) or not (usual := np.median(apart)):
            return False
        return bool(
            np.isclose(apart, usual, rtol=0.01, atol=0).mean() > 0.7 and (apart * usual >= 0).mean() > 0.98
        )
