"""Steps that fall on set days of each month: the 1st and 15th, every ten days, the third Friday."""

import re
from dataclasses import dataclass
from functools import cache

import numpy as np

WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_LAST = 31


@dataclass(frozen=True)
class MonthDays:
    """A time step that falls on set days of the month.

    days: of the month, where 31 is the last. weekday: if set, the latest such day up to that one counts.
    months: how far apart the months lie.
    """

    days: tuple[int, ...]
    weekday: int | None = None
    months: int = 1

    def __str__(self) -> str:
        """pandas' name for the step, where it has one."""
        first, last = self.days[0], self.days[-1]
        if self.weekday is not None:
            week = "LWOM-" if first == _LAST else f"WOM-{first // 7}"
            return f"{self.months if self.months > 1 else ''}{week}{WEEKDAYS[self.weekday]}"
        if len(self.days) == 2 and (first == 1) != (last == _LAST):
            name, middle = ("SMS", last) if first == 1 else ("SME", first)
            return name if middle == 15 else f"{name}-{middle}"
        return "M:" + "/".join(map(str, self.days))

    @property
    def mean_days(self) -> float:
        return 365.25 / 12 * self.months / len(self.days)

    def within(self, months: np.ndarray) -> np.ndarray:
        """(months, days): the dates in each of these months."""
        first, last = months.astype("datetime64[D]"), (months + 1).astype("datetime64[D]") - 1
        dates = np.minimum(first[:, None] + (np.array(self.days) - 1), last[:, None])
        return dates if self.weekday is None else dates - (weekdays(dates) - self.weekday) % 7

    def holds(self, dates: np.ndarray) -> bool:
        return bool((self.within(dates.astype("datetime64[M]")) == dates[:, None]).any(axis=1).all())

    def after(self, origin: np.datetime64, steps: np.ndarray) -> np.ndarray:
        """The dates these numbers of steps after the last one up to `origin`."""
        month = np.array([origin], "datetime64[M]")
        months, places = np.divmod((self.within(month) <= origin).sum() - 1 + steps, len(self.days))
        return self.within(month + months * self.months)[np.arange(len(steps)), places]


def weekdays(dates: np.ndarray) -> np.ndarray:
    """0 for Monday."""
    return (dates.astype(int) + 3) % 7


@cache
def month_days(step: object) -> MonthDays | None:
    """What a step's name says, or None for a step of another kind."""
    if found := re.fullmatch(r"SM([SE])(?:-([2-9]|1\d|2[0-7]))?", str(step)):
        middle = int(found[2] or 15)
        return MonthDays((1, middle) if found[1] == "S" else (middle, _LAST))
    if found := re.fullmatch(rf"([1-9]\d?)?(?:WOM-([1-4])|LWOM-)({'|'.join(WEEKDAYS)})", str(step)):
        day = 7 * int(found[2]) if found[2] else _LAST
        return MonthDays((day,), WEEKDAYS.index(found[3]), int(found[1] or 1))
    if re.fullmatch(r"M:\d\d?(/\d\d?){1,3}", str(step)):
        days = tuple(map(int, str(step)[2:].split("/")))
        return (
            MonthDays(days) if days[-1] <= _LAST and np.diff([0, *days]).min() > 0 and days[-2] < 28 else None
        )
    return None


def find_month_days(dates: np.ndarray) -> MonthDays | None:
    """The set days of the month on which these dates fall, if they do.

    dates: distinct and in order. Those at an even distance, such as every 14 days, need no calendar.
    """
    apart = np.diff(dates).astype(int)
    if len(dates) < 3 or apart.min() < 5 or not (apart % apart.min()).any():
        return None
    months = dates.astype("datetime64[M]")
    days = (dates - months).astype(int) + 1
    if not (apart % 7).any():
        count = int(np.gcd.reduce(np.diff(months).astype(int)))
        choices = [
            MonthDays((day,), int(weekdays(dates)[0]), count) for day in (_LAST, 7, 14, 21, 28) if count
        ]
        return next((choice for choice in choices if choice.holds(dates)), None)
    is_last = (dates + 1).astype("datetime64[M]") != months
    for named in (np.where(is_last, _LAST, days), np.where(is_last, days.max(), days)):
        found = MonthDays(tuple(np.unique(named).tolist()))
        spaces = np.diff([*found.days, found.days[0] + 30.4])
        is_even = np.allclose(spaces, found.mean_days, rtol=0.35)
        if 2 <= len(found.days) <= min(4, len(dates) - 2) and is_even and found.holds(dates):
            return found
    return None
