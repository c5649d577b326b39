"""What the calendar says of a timeline's rows, in local time."""

import numpy as np
import pandas as pd

from vi2d.data.steps import shortest_length
from vi2d.data.timeline import Timeline
from vi2d.errors import UserError

HOLIDAY_KINDS = ("on a weekday", "on a weekend", "the day before", "the day after")
# The columns that describe each cycle.
CYCLE_WIDTHS = {"hour": 8, "weekday": 7, "day": 2, "week": 6, "month": 12}

_COUNTED, _WITHIN = {"weekday": "M8[D]", "month": "M8[M]"}, {"hour": "M8[D]", "day": "M8[M]", "week": "M8[Y]"}
_DAY = 86_400 * 10**6


def is_dated(timeline: Timeline) -> bool:
    return isinstance(timeline.stamps, pd.DatetimeIndex) and isinstance(timeline.step, str)


def step_days(timeline: Timeline) -> float:
    """The step's shortest length."""
    assert timeline.step is not None
    return shortest_length(timeline.step) / _DAY


def clock(timeline: Timeline) -> np.ndarray:
    """(rows,): the rows' numbers, but shifted with daylight saving, so that a day keeps its phases."""
    rows = np.arange(len(timeline))
    if not is_dated(timeline) or timeline.stamps.tz is None or step_days(timeline) >= 1:
        return rows
    shifts = _local(timeline).astype(np.int64) - timeline.stamps.as_unit("us").asi8
    return rows + np.round((shifts - shifts.min()) / (step_days(timeline) * _DAY)).astype(np.int64)


def cycles_shown(timeline: Timeline) -> list[str]:
    """Those of CYCLE_WIDTHS that the steps resolve, and that the rows go through often enough."""
    if not is_dated(timeline):
        return []
    step, days = step_days(timeline), step_days(timeline) * len(timeline)
    shown = {
        "hour": step < 1 and days >= 3,
        "weekday": step < 7 and days >= 14,
        "day": step < 28 and days >= 180,
        "week": step < 28 and days >= 540,
        "month": 28 <= step < 330,
    }
    return [name for name, is_shown in shown.items() if is_shown]


def cycle_columns(timeline: Timeline, cycles: list[str]) -> np.ndarray:
    """(rows, columns): waves over the hour of the day, the day of the month and the week of the year, and a
    flag per weekday and per month. All are 0 where there are no dates.
    """
    found = np.zeros((len(timeline), sum(CYCLE_WIDTHS[name] for name in cycles)), np.float32)
    if not cycles or not is_dated(timeline):
        return found
    local, parts = _local(timeline), []
    for name in cycles:
        width = CYCLE_WIDTHS[name]
        if name in _COUNTED:
            parts.append(np.eye(width)[local.astype(_COUNTED[name]).astype(int) % width])
        else:
            starts = local.astype(_WITHIN[name])
            share = (local - starts) / ((starts + 1).astype(local.dtype) - starts)
            angles = 2 * np.pi * share[:, None] * np.arange(1, width // 2 + 1)
            parts += [np.sin(angles), np.cos(angles)]
    return np.concatenate(parts, axis=1, out=found)


def public_holidays(place: str, years: range) -> np.ndarray:
    """The dates. place: a country's code, or with a region's, as in DE or DE-BY."""
    import holidays  # slow to import

    country, _, region = place.upper().partition("-")
    try:
        return np.array(
            sorted(holidays.country_holidays(country, subdiv=region or None, years=years)), "M8[D]"
        )
    except NotImplementedError as error:
        raise UserError(
            f"task.holidays={place}: {error}. Give a country's ISO code, such as DE, or DE-BY for a region."
        ) from None


def holiday_columns(timeline: Timeline, place: str) -> np.ndarray:
    """(rows, HOLIDAY_KINDS): how many days of each kind a row covers."""
    if not is_dated(timeline):
        raise UserError(
            "task.holidays needs rows with dates. Name their column with data.time, or index by them."
        )
    days = _local(timeline.extended(1)).astype("M8[D]")
    first, after = days[:-1], np.maximum(days[1:], days[:-1] + 1)
    if str(timeline.step).endswith("ME"):  # a month's last day stands for the month before it
        months = first.astype("M8[M]") + 1
        first, after = (months - round(step_days(timeline) / 28)).astype("M8[D]"), months.astype("M8[D]")
    elif step_days(timeline) <= 1:
        after = first + 1
    dates = public_holidays(place, range(timeline.stamps[0].year - 1, timeline.stamps[-1].year + 2))
    on_weekday = np.is_busday(dates)
    kinds = (
        dates[on_weekday],
        dates[~on_weekday],
        np.setdiff1d(dates - 1, dates),
        np.setdiff1d(dates + 1, dates),
    )
    return np.stack([kind.searchsorted(after) - kind.searchsorted(first) for kind in kinds], axis=1).astype(
        np.float32
    )


def _local(timeline: Timeline) -> np.ndarray:
    return timeline.stamps.tz_localize(None).as_unit("us").to_numpy()
