"""From seasons and stamps to cycles: each row's predecessor, which is the last row with the same key.

It is tensor code, so that an exported graph holds it too. time: the local seconds since 1970.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from vi2d.data.steps import Step, shortest_length
from vi2d.layers.rows import at

DAY = 86_400
LAST_DAYS = 3  # of a month, which are counted from its end
MONTH_KINDS = "month", "working days", "weeks", "last weeks"


@dataclass(frozen=True)
class Season:
    """A pattern that repeats, such as a day, a week or a year.

    period: in rows, and on average where the calendar decides.
    kind: "rows" recurs after exactly that many, and "clock" at the same local time. "year" recurs on the
    same date or holiday, and "month" on the same day of the month. The other MONTH_KINDS count the month's
    days in other ways, for the first working day, the first Monday and the last Friday.
    """

    period: int
    kind: str = "rows"


def step_seconds(step: Step | None) -> float:
    """The step's shortest length, or 0 where there are no dates."""
    return shortest_length(step) / 1e6 if isinstance(step, str) else 0.0


def keys_of(season: Season, n_rows: int, time: Tensor | None, step: Step | None) -> Tensor:
    """(tables, rows), from `time` of that shape. Without it, every season recurs after its period."""
    rows, seconds = torch.arange(n_rows), step_seconds(step)
    if time is None or season.kind == "rows" or (season.kind == "clock" and not 1 <= seconds < DAY):
        return (rows % season.period).expand(1 if time is None else len(time), -1)
    if season.kind == "clock":
        # Daylight saving shifts the stamps against the rows.
        shifts = (time - time[:, -1:]).double() / seconds - (rows - rows[-1])
        return (rows + shifts.round().long()) % season.period
    days = time // DAY
    months = month_of(days)
    first, after = first_day(months), first_day(months + 1)
    if season.kind == "year":
        return months % 12 * 31 + days - first
    if season.kind in ("weeks", "last weeks"):
        return (days - first if season.kind == "weeks" else after - 1 - days) // 7 * 7 + days % 7
    day = days
    if step == "B" or season.kind == "working days":
        day, first, after = (_weekdays_before(one) for one in (days, first, after))
    day = torch.where(after - day <= LAST_DAYS, 31 + after - day, day - first)
    if season.kind == "working days":  # a weekend follows the weekend before
        day = day.where((days + 3) % 7 < 5, 40 + days % 7)
    return day * DAY + (time % DAY if seconds < DAY else 0)


def week_phases(time: Tensor, step: Step | None) -> Tensor:
    """Like `time`: the steps since the latest Thursday began, or -1 unless whole seconds divide a day."""
    seconds = step_seconds(step)
    return (
        torch.full_like(time, -1)
        if not seconds or seconds % 1 or DAY % seconds
        else time % (7 * DAY) // int(seconds)
    )


def waves(shares: Tensor, count: int) -> Tensor:
    """(...) places in a cycle, from 0 to 1 -> (..., 2 × count) sines and cosines."""
    angles = 2 * math.pi * shares.float()[..., None] * torch.arange(1, count + 1)
    return torch.cat([angles.sin(), angles.cos()], -1)


def day_waves(time: Tensor, count: int) -> Tensor:
    return waves((time % DAY).float() / DAY, count)


def predecessors_of(keys: Tensor) -> Tensor:
    """(tables, rows) -> the same: the last earlier row with the same key, or -1."""
    rows = torch.arange(keys.shape[1])
    ordered, order = (keys * len(rows) + rows).sort(1)
    is_same = ordered[:, 1:] // len(rows) == ordered[:, :-1] // len(rows)
    before = torch.cat([torch.full_like(order[:, :1], -1), order[:, :-1].where(is_same, -1)], 1)
    return before.scatter(1, order, before)


def latest_alike(predecessors: Tensor, origins: Tensor, leads: Tensor, longest_lead: int) -> Tensor:
    """(origins, leads, cycles): how far before its origin each forecast's chain of predecessors arrives.

    It is -1 where the chain ends sooner. predecessors: (rows, cycles), with the rows to forecast.
    """
    cycles = torch.arange(predecessors.shape[1], device=origins.device)

    def follow(jumps: Tensor, rows: Tensor) -> Tensor:
        return at(jumps.flatten(), rows.clamp_min(0) * len(cycles) + cycles).where(rows >= 0, -1)

    jumps = [predecessors]
    for _ in range(max(longest_lead - 1, 0).bit_length() - 1):
        jumps.append(follow(jumps[-1], jumps[-1]))
    origins = origins[:, None, None]
    rows = (origins + leads[..., None]).expand(-1, -1, len(cycles))
    for jump in reversed(jumps):  # to the earliest row of the chain that lies after the origin
        further = follow(jump, rows)
        rows = further.where(further > origins, rows)
    rows = follow(predecessors, rows)
    return (origins - rows).where(rows >= 0, -1)


def first_day(months: Tensor) -> Tensor:
    """Both are counted from 1970. Years that begin in March have their leap day last."""
    years, month = 1970 + (months - 2) // 12, (months - 2) % 12
    return 365 * years + years // 4 - years // 100 + years // 400 + (153 * month + 2) // 5 - 719_468


def month_of(days: Tensor) -> Tensor:
    guess = days * 4800 // 146_097  # the months and the days of 400 years
    return guess + (days >= first_day(guess + 1)).long() - (days < first_day(guess)).long()


def _weekdays_before(days: Tensor) -> Tensor:
    return (days + 3) // 7 * 5 + ((days + 3) % 7).clamp_max(5)
