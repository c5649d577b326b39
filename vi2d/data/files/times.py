"""A sheet's time columns as one stamp per row, and the order that those give."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from vi2d.data.config import DataConfig
from vi2d.data.containers import TrainingFile
from vi2d.data.files.cells import Sheet, as_text, column_kind, sample
from vi2d.data.files.later import note_inherited
from vi2d.data.files.numbers import NumberReader
from vi2d.data.files.stamps import parse_dates, stamps_from_numbers
from vi2d.data.names import counted, fold
from vi2d.errors import UserError


def _required(sheet: Sheet, numbers: NumberReader, position: int) -> np.ndarray:
    values = numbers.read(position)
    if not (known := np.isfinite(values)).all():
        raise sheet.fault(position, known.argmin(), "is not a time. Fill it in, or remove the row.")
    return values


def _parse_times(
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


def read_times(
    sheet: Sheet,
    numbers: NumberReader,
    time: list[int],
    config: DataConfig,
    like: TrainingFile,
    notes: list[str],
) -> pd.Index:
    """Training's order of day and month counts where the dates leave it open."""
    saved = like.keys.day_first
    if config.day_first is not None or saved is None:
        return _parse_times(sheet, numbers, time, config, notes)

    def read(day_first: bool | None) -> pd.Index:
        said: list[str] = []
        times = _parse_times(sheet, numbers, time, replace(config, day_first=day_first), said)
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


def time_order(times: pd.Index, series: np.ndarray, guessed: bool, notes: list[str]) -> np.ndarray:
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
    if backward < 1:
        return order
    return order[np.lexsort((ticks[order], series[order]))]
