"""Public holidays as columns. The lookup is tensor code, so that an exported graph holds it too."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from vi2d.data.calendar import public_holidays
from vi2d.data.month_days import month_days
from vi2d.data.steps import parts_of, shortest_length
from vi2d.layers.rows import at
from vi2d.tasks.forecast.cycles import DAY, first_day, month_of

KINDS = ("on a working day", "on a weekend", "the day before", "the day after")
MOST_NAMED = 24


class HolidayTable(NamedTuple):
    """From the day `first` on. counts: (days + 1, KINDS), of the days before. numbers: (days,), 0 or 1 plus
    the holiday's place among the `n_named` that have an effect of their own.
    """

    first: int
    counts: Tensor
    numbers: Tensor
    n_named: int

    def columns(self, time: Tensor, step: str) -> tuple[Tensor, Tensor]:
        """(tables, rows) local seconds -> (tables, rows, n_columns), and each row's holiday's number."""
        days = time // DAY
        counts = [self._before(after) - self._before(first) for first, after in _spans(days, step)]
        numbers = at(self.numbers, (days - self.first).clamp(0, len(self.numbers) - 1)).long()
        return torch.cat(
            [*counts, numbers[..., None] == torch.arange(1, self.n_named + 1)], -1
        ).double(), numbers

    def _before(self, days: Tensor) -> Tensor:
        return at(self.counts, (days - self.first).clamp(0, len(self.numbers))).long()


@lru_cache(16)
def holiday_table(place: str, years: range, named: tuple[str, ...]) -> HolidayTable:
    """The public holidays of a place in some years, as a table to look days up in.

    named: a date of each. Names are not stored, since they follow the user's language.
    """
    days = np.arange(np.datetime64(str(years.start), "D"), np.datetime64(str(years.stop), "D"))
    found = [one for year in years for one in public_holidays(place, year)]
    names = [one.name for day in named for one in public_holidays(place, int(day[:4])) if str(one.day) == day]
    numbers, is_working, is_weekend = np.zeros((3, len(days)), np.int16)
    for day, name, on_weekend in found:
        row = (np.datetime64(day) - days[0]).astype(int)
        (is_weekend if on_weekend else is_working)[row] = 1
        numbers[row] = names.index(name) + 1 if name in names else 0
    is_holiday = is_working | is_weekend
    kinds = [
        is_working,
        is_weekend,
        np.roll(is_holiday, -1) > is_holiday,
        np.roll(is_holiday, 1) > is_holiday,
    ]
    counts = np.pad(np.stack(kinds, 1).cumsum(0), ((1, 0), (0, 0))).astype(np.int32)
    return HolidayTable(
        int(days[0].astype(int)), torch.from_numpy(counts), torch.from_numpy(numbers), len(named)
    )


def named_holidays(place: str, step: str, years: range) -> list[str]:
    """One date of each of the commonest holidays. At steps over a day, none is told from the others."""
    dates: dict[str, list[str]] = {}
    for year in years if shortest_length(step) <= DAY * 10**6 else ():
        for day, name, _ in public_holidays(place, year):
            dates.setdefault(name, []).append(str(day))
    return sorted(own[-1] for own in sorted(dates.values(), key=len, reverse=True)[:MOST_NAMED])


def n_columns(step: str, n_named: int) -> int:
    return len(KINDS) * len(_spans(torch.zeros(1, 2, dtype=torch.int64), step)) + n_named


def _spans(days: Tensor, step: str) -> list[tuple[Tensor, Tensor]]:
    """The first day that each row covers, and the day after its last.

    A week may be stamped with its first day or its last, so it gets both spans, and the values decide.
    """
    count, unit = (0, "") if month_days(step) else parts_of(step)
    if shortest_length(step) <= DAY * 10**6:
        return [(days, days + 1)]
    if unit.endswith(("ME", "MS")):
        months = month_of(days) + (1 - count) * unit.endswith("ME")
        into = days - first_day(months) if unit == "MS" else 0
        return [(first_day(months) + into, first_day(months + count) + into)]
    lengths = days[:, 1:] - days[:, :-1]
    back, forth = torch.cat([lengths[:, :1], lengths], 1), torch.cat([lengths, lengths[:, -1:]], 1)
    return [(days, days + forth), (days + 1 - back, days + 1)]
