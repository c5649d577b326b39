"""The one reader that all tasks share: a file's rows as numbers, with their stamps, ids and labels."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from vi2d.data.config import DataConfig
from vi2d.data.containers import Origin, Precedent
from vi2d.data.files.cells import MISSING, Sheet, as_text, codes_of, column_kind, sample
from vi2d.data.files.numbers import NumberReader
from vi2d.data.files.precedent import note_inherited, read_sheet_like, with_roles
from vi2d.data.files.roles import Roles, find_roles
from vi2d.data.files.stamps import in_zone, parse_dates, stamps_from_numbers
from vi2d.data.names import are_numbered, counted, fold, listed, note_lookalikes
from vi2d.errors import UserError

_NORMAL = "normal|ok|good|healthy|benign|false|no|n|f"
_ANOMALOUS = "attack|anomaly|anomalous|abnormal|fault|faulty|outlier|true|yes|y|t|x"


@dataclass
class Records:
    """A sheet whose columns have their roles. Everything that it returns is in `order`.

    order: the sheet's rows by series, then by time. series: each row's number among `ids`.
    """

    sheet: Sheet
    numbers: NumberReader
    roles: Roles
    order: np.ndarray
    times: pd.Index | None
    series: np.ndarray
    ids: list[str]

    @property
    def columns(self) -> list[str]:
        return [self.sheet.names[position] for position in self.roles.channels]

    def origin(self, own_step: str | float | None = None) -> Origin:
        """Call it once the values are read."""
        names, roles = self.sheet.names, self.roles
        time = [names[position] for position in roles.time]
        return Origin(
            time[0] if len(time) == 1 and not are_numbered(time) else None,
            None if roles.id is None else names[roles.id],
            self.columns,
            own_step,
            self.numbers.saw_groups and self.sheet.separator == ",",
        )

    def spans(self) -> list[slice]:
        """The rows of each series."""
        borders = np.searchsorted(self.series, np.arange(len(self.ids) + 1)).tolist()
        return list(map(slice, borders, borders[1:]))

    def values(self, channels: list[int] | None, notes: list[str]) -> np.ndarray:
        """(rows, channels) for the given places in `columns`, or for all."""
        positions = self.roles.channels if channels is None else [self.roles.channels[c] for c in channels]
        values = np.empty((len(self.order), len(positions)))
        for channel, position in enumerate(positions):
            values[:, channel] = self.numbers.read(position)[self.order]
        return count_missing(values, notes)

    def classes(self) -> list[str] | None:
        """Each row's label as it is spelled, "" where it has none."""
        if self.roles.label is None:
            return None
        codes, spellings = codes_of(self.sheet.columns[self.roles.label])
        return [spellings[code] for code in codes[self.order].tolist()]

    def flags(self, notes: list[str]) -> np.ndarray | None:
        """Whether each row is labelled as anomalous."""
        if (position := self.roles.label) is None:
            return None
        codes, spellings = codes_of(self.sheet.columns[position])
        words = [fold(spelling) for spelling in spellings]
        has_normal = any(re.fullmatch(_NORMAL, word) for word in words)
        flags = [_flag(word, has_normal) for word in words]
        if None in flags:
            raise self.sheet.fault(
                position,
                (codes == flags.index(None)).argmax(),
                "is not a clear label. Use 0 or Normal for normal rows and 1 for anomalies, or list the "
                "column in data.ignore.",
            )
        marks = listed([spelling for spelling, flag in zip(spellings, flags, strict=True) if flag])
        marked = np.array(flags)[codes]
        notes.append(f"Labels: {self.sheet.names[position]!r}, with {counted(marked.sum(), 'anomalous row')}")
        notes[-1] += f" ({marks})" if marks else ""
        if blank := np.isin(words, MISSING)[codes].sum():
            notes.append(f"{counted(blank, 'empty label')} taken as normal")
        return marked[self.order]


def _flag(word: str, has_normal: bool) -> bool | None:
    if word in MISSING or re.fullmatch(_NORMAL, word):
        return False
    try:
        number = float(word.replace(",", "."))
    except ValueError:
        return True if has_normal or re.fullmatch(_ANOMALOUS, word) else None
    # -1 is an outlier to scikit-learn, and normal to others.
    return number > 0 if number >= 0 and number.is_integer() else None


def count_missing(values: np.ndarray, notes: list[str]) -> np.ndarray:
    """Note the missing cells, among which infinite ones now count."""
    infinite = np.isinf(values)
    if infinite.any():
        values = np.where(infinite, np.nan, values)
    if missing := np.isnan(values).sum():
        notes.append(
            counted(missing, "missing cell")
            + (f", {infinite.sum():,} of them infinite" * bool(infinite.any()))
        )
    return values


def _required(sheet: Sheet, numbers: NumberReader, position: int) -> np.ndarray:
    values = numbers.read(position)
    if not (known := np.isfinite(values)).all():
        raise sheet.fault(position, known.argmin(), "is not a time. Fill it in, or remove the row.")
    return values


def _read_times(
    sheet: Sheet, numbers: NumberReader, time: list[int], config: DataConfig, notes: list[str]
) -> pd.Index:
    first = sheet.columns[time[0]]
    if column_kind(first) != "number":
        if len(time) > 1 and column_kind(sheet.columns[time[1]]) == "number":
            hours = pd.to_timedelta(_required(sheet, numbers, time[1]), unit="h")
            return (parse_dates(sheet, time[0], config, notes) + hours).as_unit("us")
        if len(time) > 1:  # a date and a time of day
            day = pc.replace_substring_regex(as_text(first), r"[T ]00:00:00(\.0+)?$", "")
            joined = pc.binary_join_element_wise(day, as_text(sheet.columns[time[1]]), " ")
            return parse_dates(
                replace(sheet, names=[sheet.names[time[0]]], columns=[joined]), 0, config, notes
            )
        return parse_dates(sheet, time[0], config, notes)
    parts = [_required(sheet, numbers, position) for position in time]
    if len(time) == 1:
        return stamps_from_numbers(parts[0], fold(sheet.names[time[0]]), notes)
    calendar = {"day": 1} | {
        fold(sheet.names[position]): part for position, part in zip(time, parts, strict=True)
    }
    times = pd.DatetimeIndex(pd.to_datetime(pd.DataFrame(calendar), errors="coerce")).as_unit("us")
    if times.hasnans:
        raise sheet.fault(
            time[0], times.isna().argmax(), "makes no date with the rest of its row. Correct the row."
        )
    return times


def _read_times_like(
    sheet: Sheet,
    numbers: NumberReader,
    time: list[int],
    config: DataConfig,
    like: Precedent,
    notes: list[str],
) -> pd.Index:
    """Training's order of day and month counts where the dates leave it open."""
    saved = like.keys.day_first
    if config.day_first is not None or saved is None:
        return _read_times(sheet, numbers, time, config, notes)

    def read(day_first: bool | None) -> pd.Index:
        said: list[str] = []
        times = _read_times(sheet, numbers, time, replace(config, day_first=day_first), said)
        notes.extend(said)
        if day_first is not None:
            note_inherited("day_first", day_first, notes)
        return times

    # Dots put the day first by custom alone, so they prove nothing.
    dotted = any(re.match(r"\d\d?\. ?\d\d?\.", cell) for cell in sample(sheet.columns[time[0]], 1))
    first, second = (saved, None) if dotted else (None, saved)
    with suppress(UserError):
        return read(first)
    return read(second)


def _time_order(times: pd.Index, series: np.ndarray, guessed: bool, notes: list[str]) -> np.ndarray:
    """Rows with equal stamps stay in the order in which they were recorded."""
    ticks = times.asi8 if isinstance(times, pd.DatetimeIndex) else times.to_numpy()
    order = np.argsort(series, kind="stable")
    apart = np.diff(ticks[order])[np.diff(series[order]) == 0]
    forward, backward = (apart > 0).sum(), (apart < 0).sum()
    if guessed and not isinstance(times, pd.DatetimeIndex) and min(forward, backward) > len(times) / 10:
        raise UserError(
            f"The column {times.name!r} goes up and down. If it is the time, confirm that with data.time. "
            "If it is a reading, rename it."
        )
    if backward > forward:
        order = order[::-1]
        notes.append("The newest row comes first, so the order was reversed")
    if steps_back := min(forward, backward):
        notes.append(f"{counted(steps_back, 'step')} back in time; the rows were sorted")
    return order[np.lexsort((ticks[order], series[order]))]


def read_records(
    path: Path,
    config: DataConfig,
    wanted: list[str] | None,
    like: Precedent | None,
    notes: list[str],
    *,
    classes: bool = False,
) -> Records:
    # The keys of a run serve both of its files, so the test file may lack what one of them names.
    strict = wanted is None or (like is not None and not config.test)
    like, guessed = like or Precedent(), config.time is None
    sheet = read_sheet_like(path, config, like, notes)
    numbers = NumberReader(sheet, config.decimal, like, notes)
    config = with_roles(sheet, config, like, notes)
    if wanted is not None and like.origin.id is not None:
        wanted = wanted + like.origin.readings
    roles = find_roles(sheet, numbers, config, wanted, strict, classes, notes)
    zoned = replace(config, timezone=config.timezone or like.keys.timezone)
    series, ids = np.zeros(len(sheet.rows), int), [""]
    if roles.id is not None:
        series, ids = codes_of(sheet.columns[roles.id])
        if "" in ids:
            raise sheet.fault(
                roles.id, (series == ids.index("")).argmax(), "names no series. Fill in every id."
            )
        notes.append(f"Series id: {sheet.names[roles.id]!r}, with {counted(len(ids), 'value')}")
        note_lookalikes("Ids", ids, notes)
    times = _read_times_like(sheet, numbers, roles.time, zoned, like, notes) if roles.time else None
    for key in ("day_first", "timezone", "step"):
        usable = times is not None and (key == "step" or isinstance(times, pd.DatetimeIndex))
        if getattr(config, key) is not None and not usable and strict:
            raise UserError(
                f"data.{key} has no effect: {path} has no column of dates. Name it with data.time."
            )
    if times is None:
        notes.append("No time column, so the rows are taken as evenly spaced, oldest first")
        order = np.argsort(series, kind="stable")
    else:
        if zoned.timezone and isinstance(times, pd.DatetimeIndex):
            times = in_zone(times, zoned.timezone, series)
            if not config.timezone:
                note_inherited("timezone", zoned.timezone, notes)
        times = times.rename(sheet.names[roles.time[0]] if len(roles.time) == 1 else "time")
        order = _time_order(times, series, guessed and not like.keys.time, notes)
        times = times[order]
        notes.append(
            f"Time: {listed([sheet.names[p] for p in roles.time])}, from {times.min()} to {times.max()}"
        )
    return Records(sheet, numbers, roles, order, times, series[order], ids)
