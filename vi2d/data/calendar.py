"""What the calendar says of a timeline's rows, in local time."""

from datetime import date
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from vi2d.data.steps import shortest_length
from vi2d.data.timeline import Timeline
from vi2d.errors import UserError

_DAY = 86_400 * 10**6


def is_dated(timeline: Timeline) -> bool:
    return isinstance(timeline.stamps, pd.DatetimeIndex) and isinstance(timeline.step, str)


def step_days(timeline: Timeline) -> float:
    """The step's shortest length."""
    assert timeline.step is not None
    return shortest_length(timeline.step) / _DAY


def rows_in_a_day(timeline: Timeline) -> int:
    """0 where there are no dates, or the step is not whole seconds that divide a day."""
    if not is_dated(timeline):
        return 0
    length = int(shortest_length(str(timeline.step)))
    return 0 if _DAY % length or length % 10**6 else _DAY // length


def local_seconds(timeline: Timeline) -> np.ndarray:
    """(rows,): the seconds since 1970 on the local wall clock, or zeros where there are no dates."""
    if not is_dated(timeline):
        return np.zeros(len(timeline), np.int64)
    return timeline.stamps.tz_localize(None).to_numpy().astype("M8[s]").astype(np.int64)


class Holiday(NamedTuple):
    day: date
    name: str
    is_on_weekend: bool


@cache
def public_holidays(place: str, year: int) -> tuple[Holiday, ...]:
    """The public holidays of a place in one year.

    place: a country's code, or with a region's, as in DE or DE-BY. Each country has its own weekend.
    """
    import holidays  # slow to import

    country, _, region = place.partition("-")
    try:
        whole = holidays.country_holidays(country.upper())
        regions = (*whole.subdivisions, *getattr(whole, "subdivisions_aliases", ()))
        region = next((one for one in regions if one.casefold() == region.casefold()), region)
        found = holidays.country_holidays(country.upper(), subdiv=region or None, years=year)
    except NotImplementedError as error:
        raise UserError(
            f"task.holidays={place}: {error}. Give a country's ISO code, such as DE, or DE-BY for a region."
        ) from None
    # Later releases of the package know the years in which a country moved its weekend.
    is_weekend = getattr(found, "is_weekend", lambda day: day.weekday() in found.weekend)
    days = sorted(day for day in found if day.year == year)
    return tuple(Holiday(day, found.get_list(day)[0], is_weekend(day)) for day in days)
