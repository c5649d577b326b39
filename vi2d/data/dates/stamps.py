"""A sheet's time columns as one stamp per row, and the order that those give."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from vi2d.data.cells.numbers import NumberReader
from vi2d.data.cells.sheet import Sheet, column_kind, sample
from vi2d.data.config import DataConfig
from vi2d.data.containers import TrainingFile
from vi2d.data.dates.from_numbers import stamps_from_numbers
from vi2d.data.dates.from_parts import join_parts, required
from vi2d.data.dates.from_text import in_zone, parse_dates
from vi2d.data.names import counted, fold, listed
from vi2d.data.readers.like_training import note_inherited
from vi2d.errors import UserError


def parse_times(
    sheet: Sheet, numbers: NumberReader, time: list[int], config: DataConfig, notes: list[str]
) -> pd.Index:
    if len(time) > 1:
        return join_parts(sheet, numbers, time, config, notes)
    (position,) = time
    if column_kind(sheet.columns[position]) != "number":
        return parse_dates(sheet, position, config, notes)
    values = required(sheet, position, numbers.read(position))
    return stamps_from_numbers(values, fold(sheet.names[position]), notes)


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
        return parse_times(sheet, numbers, time, config, notes)

    def read(day_first: bool | None) -> pd.Index:
        said: list[str] = []
        times = parse_times(sheet, numbers, time, replace(config, day_first=day_first), said)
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
    order = np.argsort(series, kind="stable").astype(np.int32)
    ordered, within = ticks[order], np.diff(series[order]) == 0
    forward, backward = (
        ((ordered[1:] > ordered[:-1]) & within).sum(),
        ((ordered[1:] < ordered[:-1]) & within).sum(),
    )
    del ordered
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


def ordered_times(
    numbers: NumberReader,
    time: list[int],
    series: np.ndarray,
    config: DataConfig,
    like: TrainingFile,
    notes: list[str],
    strict: bool,
    guessed: bool,
) -> tuple[pd.Index | None, np.ndarray]:
    """The stamps by series and then by time, and the sheet's rows in that order.

    strict: whether a key without effect is an error. guessed: whether no key named the time.
    """
    sheet, zoned = numbers.sheet, replace(config, timezone=config.timezone or like.keys.timezone)
    times = read_times(sheet, numbers, time, zoned, like, notes) if time else None
    for key in ("day_first", "timezone", "step"):
        usable = times is not None and (key == "step" or isinstance(times, pd.DatetimeIndex))
        if getattr(config, key) is not None and not usable and strict:
            raise UserError(
                f"data.{key} has no effect: {sheet.path} has no column of dates. Name it with data.time."
            )
    if times is None:
        notes.append("No time column, so the rows are taken as evenly spaced, oldest first")
        order = np.argsort(series, kind="stable")
    else:
        if zoned.timezone and isinstance(times, pd.DatetimeIndex):
            times = in_zone(times, zoned.timezone, series)
            if not config.timezone:
                note_inherited("timezone", zoned.timezone, notes)
        times = times.rename(sheet.names[time[0]] if len(time) == 1 else "time")
        order = time_order(times, series, guessed and not like.keys.time, notes)
        times = times[order]
        notes.append(f"Time: {listed([sheet.names[p] for p in time])}, from {times.min()} to {times.max()}")
    return times, order
