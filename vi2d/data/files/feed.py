"""CSV lines that arrive a few at a time, read by the rules for files. A bad line spoils only itself."""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from vi2d.data.config import DataConfig
from vi2d.data.containers import TrainingFile
from vi2d.data.files.cells import Sheet, kind_of, unique_names
from vi2d.data.files.later import with_roles
from vi2d.data.files.numbers import NumberReader
from vi2d.data.files.roles import find_roles
from vi2d.data.files.stamps import in_zone
from vi2d.data.files.times import read_times
from vi2d.data.names import are_numbered, choose_columns, find_names, listed
from vi2d.data.timeline import ticks_of
from vi2d.errors import UserError

SOURCE = Path("Standard input")
HOPELESS = 10  # where so many rows fail before one is read, the fault lies in the keys
_DAY = 86_400


@dataclass
class Batch:
    """values: (rows, channels). lines: each row's number in the input."""

    values: np.ndarray
    times: pd.Index | None
    lines: np.ndarray


class Feed:
    """columns: the model's. say: takes a remark.

    header: the columns' names; if set beforehand, they serve where the input has none.
    last_tick: the latest stamp known, which settles the day's place in a date and the day of a bare time.
    """

    def __init__(
        self, columns: list[str], config: DataConfig, like: TrainingFile, say: Callable[[str], None]
    ) -> None:
        self.columns, self.config, self.like, self.say = columns, config, like, say
        self.header: list[str] | None = None
        self.last_tick: float | None = None
        self._n_lines, self._n_faults, self._separator = 0, 0, ""
        self._decimal, self._has_title = config.decimal, False
        self._positions: tuple[list[int], list[int]] | None = None  # of the time, and of the channels

    def read(self, lines: list[str]) -> Iterator[Batch]:
        rows, numbers = [], []
        for line in lines:
            self._n_lines += 1
            if line.strip() and (cells := self._cells(line.lstrip("\ufeff"))):
                rows.append(cells)
                numbers.append(self._n_lines)
        yield from self._batches(rows, np.array(numbers))

    def _cells(self, line: str) -> list[str] | None:
        """None for a line that is no row."""
        if not self._separator and not self._open(line):
            return None
        cells, count = _split(line, self._separator), len(self.header or [])
        if len(cells) < count or "".join(cells[count:]).strip():
            self.say(f"{SOURCE}, row {self._n_lines}: {len(cells)} cells instead of {count}. Skipped.")
            return None
        return cells[:count]

    def _open(self, line: str) -> bool:
        """Take a title, the header, or a first row that lacks one. Returns whether it was a row."""
        separator = _separator_of(line, self.columns)
        cells, is_named = _split(line, separator), not are_numbered(self.columns)
        kinds, names = {kind_of(cell.strip()) for cell in cells}, unique_names(cells)
        knows_a_name = is_named and any(place is not None for place in find_names(self.columns, names))
        # pandas writes 0, 1, 2 and so on over columns that have no names.
        counts = len(cells) > 1 and " ".join(cells).split() == list(map(str, range(len(self.columns))))
        is_header = knows_a_name or counts or (not is_named and not kinds & {"number", "date"})
        if is_header if self.config.header is None else self.config.header:
            self.header = unique_names([""] * len(cells)) if counts and not knows_a_name else names
            self._separator = separator
            if is_named:
                choose_columns(self.columns, self.header, [])
            return False
        if ("text" in kinds or "number" not in kinds) and self.header is None and self._n_lines <= HOPELESS:
            self._has_title = True
            self.say(f"{SOURCE}, row {self._n_lines}: names none of {listed(self.columns)}. Skipped.")
            return False
        if self.header is None:
            time = self.like.findings.time or ("time" if kind_of(cells[0].strip()) == "date" else None)
            self.header = [time, *self.columns] if time else self.columns
            if self._has_title or len(cells) != len(self.header):
                raise UserError(
                    f"The first line has to name the columns {listed(self.columns)}. For a growing file, use "
                    "`tail -n +1 -f FILE`."
                )
        self._separator = separator
        self.say(f"There is no header, so the columns are taken to be {', '.join(self.header)}.")
        return True

    def _batches(self, rows: list[list[str]], lines: np.ndarray) -> Iterator[Batch]:
        """Halves the rows until the bad ones stand alone."""
        if not rows:
            return
        cells = [pa.chunked_array([column], pa.string()) for column in zip(*rows, strict=True)]
        sheet = Sheet(SOURCE, self.header or [], cells, lines, self._separator)
        # Until a row has been read, each is tried alone, so that no result depends on how lines arrive.
        if len(rows) == 1 or self._positions:
            try:
                yield self._batch(sheet)
                return
            except UserError as error:
                if len(rows) == 1:
                    self._n_faults += 1
                    if self._positions is None and self._n_faults == HOPELESS:
                        raise
                    self.say(f"{error} Skipped.")
                    return
        for half in (slice(len(rows) // 2), slice(len(rows) // 2, None)):
            yield from self._batches(rows[half], lines[half])

    def _batch(self, sheet: Sheet) -> Batch:
        numbers = NumberReader(sheet, self._decimal, self.like, [])
        time, channels = self._positions or self._find_positions(sheet, numbers)
        values = np.stack([numbers.read(position) for position in channels], axis=1)
        times = self._times(sheet, numbers, time) if time else None
        if self._decimal is None:
            readings = replace(sheet, columns=[sheet.columns[position] for position in channels])
            marks = NumberReader(readings, None, self.like, []).proven_marks()
            self._decimal = {".": "point", ",": "comma"}.get("".join(marks))
        self._positions = time, channels
        return Batch(np.where(np.isinf(values), np.nan, values), times, np.asarray(sheet.rows))

    def _find_positions(self, sheet: Sheet, numbers: NumberReader) -> tuple[list[int], list[int]]:
        config = with_roles(sheet, self.config, self.like, [])
        roles = find_roles(sheet, numbers, config, self.columns, True, False, [])
        chosen = choose_columns(self.columns, [sheet.names[position] for position in roles.channels], [])
        return roles.time, [roles.channels[place] for place in chosen]

    def _times(self, sheet: Sheet, numbers: NumberReader, time: list[int]) -> pd.Index:
        """A few dates cannot show whether the day comes first. The reading nearer the last stamp holds."""
        config = replace(self.config, timezone=self.config.timezone or self.like.keys.timezone)
        is_open = config.day_first is None and self.like.keys.day_first is None and self.last_tick is not None
        readings, faults = [], []
        for day_first in (True, False) if is_open else (config.day_first,):
            try:
                readings.append(
                    read_times(sheet, numbers, time, replace(config, day_first=day_first), self.like, [])
                )
            except UserError as error:
                faults.append(error)
        if not readings:
            raise UserError(str(faults[0]).removesuffix(" It does not fit data.day_first." * is_open))
        times = min(
            readings, key=lambda times: np.abs(np.diff(ticks_of(times), prepend=self.last_tick or 0)).sum()
        )
        if isinstance(times, pd.DatetimeIndex):
            times = in_zone(times, config.timezone, np.zeros(len(times))) if config.timezone else times
        elif ":" in sheet.columns[time[0]][0].as_py() and self.last_tick is not None:
            times = times + _DAY * round((self.last_tick - times[0]) / _DAY)
        self.last_tick = float(ticks_of(times)[-1])
        return times


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":  # the space between a date and its time is no separator
        return re.split(r"\s+(?!\d\d?:\d\d)", line.strip())
    with suppress(csv.Error):
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [line]


def _separator_of(line: str, columns: list[str]) -> str:
    """A space stands for any white space. Commas come last, since they also stand inside numbers."""
    plain = re.sub(r'"[^"]*"', "0", line.strip())
    is_one_cell = len(plain.split()) == 1 or find_names(columns[:1], [plain]) == [0]
    fallback = ";" if is_one_cell else " "  # in one column, a comma is a decimal mark
    return next((separator for separator in "\t;|," if separator in plain), fallback)
