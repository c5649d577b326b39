"""Which columns hold the time."""

import re

import numpy as np

from vi2d.data.files.finder import PERIOD, TIME, Finder

_CALENDAR = ("year", "month", "day", "hour", "minute", "second")


def find_time(finder: Finder) -> list[int]:
    dates = finder.of_kind("date")
    clocks = [p for p in dates if re.match(r"\d+:", finder.cells(p)[0])]
    days = sorted(set(dates) - set(clocks), key=lambda p: (p not in finder.named(TIME), p))
    if days:
        return [days[0], *clock_for(finder, days[0])]
    calendar = []
    for unit in _CALENDAR:
        if not (found := [p for p in finder.named(unit) if finder.kinds[p] == "number"]):
            break
        calendar.append(found[0])
    periods = [p for p in finder.named(PERIOD) if finder.kinds[p] == "number"]
    dated = [p for p in periods if np.nanmin(finder.numbers.read(p)) >= 1700]
    return clocks[:1] or (calendar if len(calendar) > 1 else (finder.named(TIME) + dated)[:1])


def clock_for(finder: Finder, day: int) -> list[int]:
    """The column of times of day, or of hours, that goes with a column of bare dates."""
    if any(re.search(r"[1-9]\d?:\d\d|:\d?[1-9]", cell) for cell in finder.cells(day)):
        return []
    clocks = [p for p in finder.of_kind("date") if re.match(r"\d+:", finder.cells(p)[0])]
    hours = [p for p in finder.named("hours?|hr") if finder.is_discrete(p) and finder.repeats([day]) >= 0.5]
    return (clocks + hours)[:1]
