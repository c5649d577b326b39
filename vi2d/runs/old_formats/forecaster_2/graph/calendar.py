"""What the calendar says of stamps, in tensor code. time: (rows,), the local seconds since 1970."""

import math

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from vi2d.data import Timeline
from vi2d.data.month_days import month_days
from vi2d.data.steps import parts_of, shortest_length
from vi2d.graphs.contract import NotExportable
from vi2d.runs.old_formats.forecaster_2 import calendar

DAY, HOUR = 86_400, 3600
HOLIDAY_YEARS = range(1970, 2070)
_FURTHEST = 10**10  # seconds from 1970, which is about three centuries


def is_plausible(time: Tensor, step: str, horizon: int) -> Tensor:
    """Whether the stamps to forecast can be seconds at this step."""
    least = horizon * shortest_length(step) / 1e6 / 2 - HOUR
    return (time[-1] - time[-1 - horizon] >= least) & (time[-1].abs() < _FURTHEST)


def knows_holidays(time: Tensor) -> Tensor:
    """(rows,)."""
    return (time >= 0) & (time // DAY < _first_day(torch.tensor(12 * len(HOLIDAY_YEARS))))


def can_shift(step: str) -> bool:
    """Whether daylight saving moves a row's place in the day. Seconds cannot show that for shorter steps."""
    return 1 <= shortest_length(step) / 1e6 < DAY


def clock(time: Tensor, step: str) -> Tensor:
    """(rows,), whose remainder is a row's place in a season."""
    rows, length = torch.arange(len(time)), shortest_length(step) / 1e6
    if not can_shift(step):
        return rows
    shifts = time.double() - rows.double() * length
    return rows + ((shifts - shifts.amin()) / length).round().long()


def cycle_columns(time: Tensor, cycles: list[str]) -> list[Tensor]:
    """Each (rows, columns)."""
    days, months, parts = time // DAY, _month_of(time // DAY), []
    january = months - months % 12
    spans = {
        "hour": (days, days + 1),
        "day": (_first_day(months), _first_day(months + 1)),
        "week": (_first_day(january), _first_day(january + 12)),
    }
    for name in cycles:
        width = calendar.CYCLE_WIDTHS[name]
        if name in spans:
            first, after = spans[name]
            share = (time - first * DAY).double() / ((after - first) * DAY)
            angles = 2 * math.pi * share[:, None] * torch.arange(1, width // 2 + 1)
            parts += [angles.sin().float(), (angles + math.pi / 2).sin().float()]
        else:
            parts.append(
                (({"weekday": days, "month": months}[name] % width)[:, None] == torch.arange(width)).float()
            )
    return parts


def holiday_columns(time: Tensor, step: str, place: str) -> Tensor:
    """(rows, HOLIDAY_KINDS)."""
    first, (count, unit) = time // DAY, (0, "") if month_days(step) else parts_of(step)
    months = _month_of(first)
    if unit.endswith("ME"):
        first, after = _first_day(months + 1 - count), _first_day(months + 1)
    elif shortest_length(step) <= DAY * 1e6:
        after = first + 1
    elif unit == "D":
        after = first + count
    elif unit == "MS":
        later = (first + _first_day(months + count) - _first_day(months)).minimum(
            _first_day(months + count + 1) - 1
        )
        after = torch.cat([first[1:], later[-1:]])
    else:
        raise NotExportable(f"holidays have no graph at a step of {step}. Train it without task.holidays.")
    days = Timeline(pd.date_range(str(HOLIDAY_YEARS.start), str(HOLIDAY_YEARS.stop + 1), freq="D"), "D")
    before = np.pad(calendar.holiday_columns(days, place).cumsum(0), ((1, 0), (0, 0))).astype(np.int16)
    ends = (torch.from_numpy(before)[day.clamp(0, len(days))].float() for day in (after, first))
    return torch.sub(*ends)


def _first_day(months: Tensor) -> Tensor:
    """Both are counted from 1970. Years that begin in March have their leap day last."""
    years, month = 1970 + (months - 2) // 12, (months - 2) % 12
    return 365 * years + years // 4 - years // 100 + years // 400 + (153 * month + 2) // 5 - 719_468


def _month_of(days: Tensor) -> Tensor:
    guess = days * 4800 // 146_097  # the months and the days of 400 years
    return guess + (days >= _first_day(guess + 1)).long() - (days < _first_day(guess)).long()
