"""How a short forecaster of format 1 predicts: from the last season, with gaps filled from the past."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from vi2d.data.containers import Table
from vi2d.data.scaling import fill_forward
from vi2d.runs.old_formats.forecaster_2.baselines import seasonal_naive
from vi2d.runs.old_formats.forecaster_2.intervals import KNOTS
from vi2d.runs.old_formats.forecaster_2.learned import Learned
from vi2d.runs.old_formats.forecaster_2.model import Forecaster
from vi2d.runs.old_formats.forecaster_2.series import Window
from vi2d.runs.old_formats.forecaster_2.views import View, changes, mean_size

RELATIVE_FLOOR, FLOOR = 1e-12, 1e-30


@dataclass(frozen=True)
class Learned1(Learned):
    typical_movement: float = 1.0


class Format1PanelForecaster(Forecaster):
    learned_class = Learned1
    learned: Learned1

    def recent(self, table: Table, end: int) -> Table:
        recent = super().recent(table, end)
        return replace(recent, values=fill_forward(recent.values, np.nan))

    def view(self, window: Window) -> View:
        history = window.past("channels", self.lookback)
        period = self.learned.period if self.learned.period < self.lookback else 1
        last, moved = history[:, -1:], changes(history, period)
        least = RELATIVE_FLOOR * last.abs() + FLOOR
        deviation = mean_size(history - history.nanmean(1, keepdim=True)) + least
        movement = mean_size(torch.where(moved[:, -1:].isnan(), changes(history, 1), moved)) + least
        ratios = torch.cat([deviation / (last.abs() + deviation), movement / (deviation + movement)], dim=-1)
        width = movement.where(movement > 2 * least, self.learned.typical_movement)
        return View(
            torch.cat([(history - last) / deviation, moved / movement], dim=-1),
            seasonal_naive(history, period, self.horizon),
            movement * (torch.arange(self.horizon)[:, None] // period + 1).sqrt(),
            width[..., None, None] * KNOTS.expand(2, -1),
            ratios[:, 0].log().clamp_min(-8) / 2 + 1,
        )
