"""The short forecaster: one network for every series, each on its own scale."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from vi2d.errors import require_positive
from vi2d.tasks.base import TaskModel
from vi2d.tasks.config import Config
from vi2d.tasks.intervals import Intervals, require_level
from vi2d.tasks.network import Network
from vi2d.tasks.short_forecast.series import FlatSeries
from vi2d.training.processes import Processes

RELATIVE_FLOOR, FLOOR = 1e-12, 1e-30


@dataclass
class ShortForecastSettings:
    name: str = "short_forecast"
    horizon: int | None = None
    lookback: int | None = None
    period: int | None = None
    level: float = 0.9

    def __post_init__(self) -> None:
        require_positive(**{f"task.{key}": getattr(self, key) for key in ("horizon", "lookback", "period")})
        require_level(self.level)


class ShortForecaster(TaskModel):
    """facts: columns, targets (their indices), lookback, horizon, period, step, typical_movement."""

    def __init__(self, config: Config, facts: dict[str, Any]) -> None:
        super().__init__(config, facts)
        self.lookback, self.horizon, self.targets = facts["lookback"], facts["horizon"], facts["targets"]
        self.period = facts["period"] if facts["period"] < self.lookback else 1
        self.network = Network(config.backbone, config.head, 2, self.lookback, (self.horizon, 1))
        self.network.zero_last_layer()
        self.proportion_embedding = nn.Linear(2, self.network.backbone.output_shape.width)
        self.intervals = Intervals(self.horizon, 1)
        self.intervals.step_scale.copy_(self._growth())

    def forward(self, history: Tensor) -> tuple[Tensor, Tensor]:
        """(batch, lookback) -> (batch, horizon), and the auxiliary loss.

        Series are float64 on the CPU, in their own units, with NaN before they start. Only scaled values
        reach float32, so a series near 1e9 that moves by 1 keeps its signal.
        """
        last, changes = history[:, -1:], self._changes(history)
        deviation, movement = _size(history - history.nanmean(1, keepdim=True), last), self.movement(history)
        # A regular series is nearly all season and trend, so its changes are also shown at their own scale.
        views = (
            torch.stack([(history - last) / deviation, changes / movement], dim=-1).float().to(self.device)
        )
        encoding = self.network.backbone(views, ~views.isnan())
        # Scaling hides how large the movement is beside the level, which tells growth from noise.
        ratios = torch.cat([deviation / (last.abs() + deviation), movement / (deviation + movement)], dim=1)
        proportions = (ratios.log().clamp_min(-8) / 2 + 1).float().to(self.device)
        tokens = encoding.tokens + self.proportion_embedding(proportions)[:, None, None]
        change = self.network.decode(replace(encoding, tokens=tokens))[..., 0].cpu().double()
        return self._anchor(history) + change * movement * self._growth(), encoding.aux_loss.cpu()

    def movement(self, history: Tensor) -> Tensor:
        """(batch, lookback) -> (batch, 1): the mean change over a season, or a step if there is none."""
        changes = self._changes(history)
        steps = history.diff(dim=1, prepend=history[:, :1] * math.nan)
        return _size(torch.where(changes[:, -1:].isnan(), steps, changes), history[:, -1:])

    def forecast(self, series: list[np.ndarray], processes: Processes) -> tuple[np.ndarray, np.ndarray]:
        """The (series, horizon) values after each series' end, and the (series, 1) scale of its intervals."""
        flat = FlatSeries(series)

        def work(batch: np.ndarray) -> Tensor:
            history = flat.history(batch, flat.lengths[batch], self.lookback)
            return torch.cat([self(history)[0], self.movement(history)], dim=1)

        rows = processes.map(work, np.arange(len(flat)), self.eval_batch_size).numpy()
        forecast, scale = rows[:, :-1], rows[:, -1:]
        # A series that never moved has no scale of its own, so it borrows a typical one.
        still = scale <= 2 * (RELATIVE_FLOOR * np.abs(forecast[:, :1]) + FLOOR)
        return forecast, np.where(still, self.facts["typical_movement"], scale)

    def _growth(self) -> Tensor:
        """(horizon,): how a seasonal random walk's uncertainty grows."""
        return (torch.arange(self.horizon) // self.period + 1).sqrt()

    def _changes(self, history: Tensor) -> Tensor:
        return history - nn.functional.pad(history[:, : -self.period], (self.period, 0), value=math.nan)

    def _anchor(self, history: Tensor) -> Tensor:
        """What the network corrects: the last season, or the last value for a series shorter than that."""
        season = history[:, -self.period :][:, torch.arange(self.horizon) % self.period]
        return torch.where(season.isnan(), history[:, -1:], season)


def _size(values: Tensor, level: Tensor) -> Tensor:
    """(batch, steps) -> (batch, 1): the mean magnitude, above zero even for a constant series."""
    return values.abs().nanmean(1, keepdim=True).nan_to_num() + RELATIVE_FLOOR * level.abs() + FLOOR
