"""Bringing a log of events to a step: which step each row falls in, and each step's sum or mean."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from vi2d.data.month_days import month_days, weekdays
from vi2d.data.steps import MONTHLY, pandas_name, parse_step, parts_of, shortest_length, stamps_after
from vi2d.data.timeline import MAX_GRID_GROWTH, ticks_of
from vi2d.errors import UserError

_DAY = 86_400 * 10**6


@dataclass(frozen=True)
class Bins:
    """The time steps that the rows of a log are grouped into.

    stamps: one per step. edges: their starts and the last one's end, as ticks. slots: each row's step.
    """

    stamps: pd.Index
    edges: np.ndarray
    slots: np.ndarray

    @classmethod
    def of(cls, times: pd.Index, text: str) -> Self:
        """The steps that cover these times.

        text: `data.step`. The steps follow the calendar, not the first row, so that all files agree.
        """
        step, ticks = parse_step(text, times), ticks_of(times)
        size = int(np.ptp(ticks) // shortest_length(step)) + 3
        if size > MAX_GRID_GROWTH * len(times) + 1000:
            raise UserError(
                f"At a step of {step}, {len(times):,} rows from {times.min()} to {times.max()} would spread "
                f"over {size:,}. Correct the stamps, or set a longer data.step."
            )
        steps = np.arange(-1, size + 1)
        if isinstance(step, str):
            stamps, starts = _dated_steps(times.min(), step, pandas_name(text), steps)
        else:
            stamps = starts = stamps_after(times.min() // step * step, step, steps)
        edges = ticks_of(starts)
        slots = np.searchsorted(edges, ticks, side="right") - 1
        first, stop = slots.min(), slots.max() + 1
        return cls(stamps[first:stop].rename(times.name), edges[first : stop + 1], slots - first)

    def unfinished_ends(self, times: pd.Index, counted: np.ndarray) -> list[int]:
        """The first and last step with counted rows, where the log clearly covers only a part of it."""
        ticks, slots = ticks_of(times)[counted], self.slots[counted]
        margins = {slots.min(): ticks - self.edges[slots], slots.max(): self.edges[slots + 1] - ticks}
        return [int(slot) for slot, margin in margins.items() if _stops_short(margin, slots, slot)]


def _stops_short(margins: np.ndarray, slots: np.ndarray, edge: int) -> bool:
    """Whether the rows cover only a part of the step at one end of the log.

    margins: each row's distance from one end of its step. The other steps show what is usual.
    """
    nearest = pd.Series(margins).groupby(slots).min()
    own, others = nearest[edge], nearest.drop(edge)
    if others.empty or own <= others.quantile(0.95):
        return False
    missed = margins[slots != edge] < own
    # Rows on a schedule show a cut by one missing row. Rows at random need several.
    on_schedule = len(others) > 1 and others.median() == others.min()
    return bool(missed.mean() > 0.05 and (on_schedule or missed.sum() >= 5 * len(others)))


def _dated_steps(first: pd.Timestamp, step: str, name: str, steps: np.ndarray) -> tuple[pd.Index, pd.Index]:
    """The stamps and the starts of the steps around `first`. name: the step as given, with any anchor."""

    def following(origin: np.datetime64, by: str = step) -> pd.Index:
        days = stamps_after(pd.Timestamp(origin), by, steps)
        return days.tz_localize(first.tz, ambiguous=np.ones(len(days), bool), nonexistent="shift_forward")

    wall = first.tz_localize(None)
    day = wall.to_datetime64().astype("datetime64[D]")
    if pattern := month_days(step):
        stamps = following(day)
        closes = pattern.days[-1] == 31 and pattern.weekday is None
        return stamps, following(pattern.after(day, np.array([-1]))[0]) + pd.DateOffset(
            1
        ) if closes else stamps
    (count, unit), offset = parts_of(step), to_offset(name)
    if shortest_length(step) < _DAY or unit not in ("D", "B", *MONTHLY):
        starts = stamps_after(first - (wall - wall.floor(step)), step, steps)
        return starts, starts
    if unit in MONTHLY:
        anchor = getattr(offset, "startingMonth", getattr(offset, "month", None))
        month = day.astype("datetime64[M]")
        month -= (month.astype(int) - (0 if anchor is None else anchor - unit.endswith("S"))) % count
        stamped = (month + (count - 1) * unit.endswith("E")).astype("datetime64[D]")
        return following(stamped), following(month.astype("datetime64[D]"), f"{count}MS")
    if "-" in name:  # as in pandas, W-SAT is a week that ends on Saturday and bears that date
        last = day + (offset.weekday - weekdays(day)) % 7
        last += (-(last.astype(int) // 7) % (count // 7)) * 7
        return following(last), following(last - (count - 1))
    starts = following(day if unit == "B" else day - (day.astype(int) + 3) % count)  # weeks start on Monday
    return starts, starts


def combine(values: np.ndarray, places: np.ndarray, size: int, how: str) -> np.ndarray:
    """(size,): the sum, mean or last of the values in each place, and NaN where it has none."""
    seen = np.isfinite(values)
    values, places = values[seen], places[seen]
    result = np.full(size, np.nan)
    if how == "last":
        is_last = np.diff(places, append=-1) != 0
        result[places[is_last]] = values[is_last]
        return result
    counts, sums = np.bincount(places, minlength=size), np.bincount(places, values, minlength=size)
    return np.divide(sums, counts if how == "mean" else 1, out=result, where=counts > 0)
