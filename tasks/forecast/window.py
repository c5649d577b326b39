"""A forecaster's one input: the latest rows of some series as tensors, and the bounds that they imply."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from vi2d.layers.rows import at
from vi2d.tasks.forecast.learned import Learned
from vi2d.tasks.forecast.settings import CommonSettings

STEADY_ROWS = 50  # after so many readings that never went back, a series counts as a meter


class Window(NamedTuple):
    """The last `horizon` rows are the future. A shorter series has missing rows before it.

    targets: (series, rows, targets). others: (series, rows, other columns), where text is its place among
    `Input.categories`, or -1. Both are float64, and NaN where missing.
    is_given: (series, rows), false for the rows before a series. time: like it, in local seconds since 1970,
    or None. holidays: (series, rows, columns). holiday_numbers: like `time`. Both come from `HolidayTable`.
    was_negative: (series, targets), in training.
    """

    targets: Tensor
    others: Tensor
    is_given: Tensor
    time: Tensor | None
    holidays: Tensor | None
    holiday_numbers: Tensor | None
    was_negative: Tensor
    horizon: int

    @property
    def n_past(self) -> int:
        return self.targets.shape[1] - self.horizon


def at_rows(table: Tensor, rows: Tensor) -> Tensor:
    """Each series' own rows of a (series, rows, ...) table. rows: (series, ...), of any further shape."""
    firsts = table.shape[1] * torch.arange(len(table), device=rows.device)
    return at(table.flatten(0, 1), rows + firsts.view(-1, *[1] * (rows.ndim - 1)))


def bounds_of(window: Window, learned: Learned, settings: CommonSettings) -> tuple[Tensor, Tensor]:
    """The floor and the ceiling, each (series, targets). What was never negative has a floor of 0."""
    past = window.targets[:, max(0, window.n_past - learned.context) : window.n_past]
    highest = math.inf if settings.ceiling is None else settings.ceiling
    ceiling = torch.full(window.was_negative.shape, highest, dtype=torch.float64)
    floor = torch.full_like(ceiling, -math.inf if settings.floor is None else settings.floor)
    if settings.floor is None and learned.is_guarded and highest > 0:
        floor = floor.where((past < 0).any(1) | window.was_negative, 0)
    return floor, ceiling


def meter_bounds(window: Window, filled: Tensor, floor: Tensor, ceiling: Tensor) -> tuple[Tensor, Tensor]:
    """Narrower bounds for series that have only ever moved one way. filled: the past, without gaps."""
    changes, last = filled[:, 1:] - filled[:, :-1], filled[:, -1].clamp(floor, ceiling)
    rises, falls = (changes > 0).sum(1), (changes < 0).sum(1)
    # A level that has changed a few times, as a price does, may well go back.
    is_long = ((~window.targets.isnan()).sum(1) >= STEADY_ROWS) & (rises + falls >= STEADY_ROWS // 5)
    return last.where(is_long & (falls == 0), floor), last.where(is_long & (rises == 0), ceiling)
