"""The short forecaster: one network for every series, each on its own scale."""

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
    """facts: columns, targets (their indices), lookback, horizon, period."""

    def __init__(self, config: Config, facts: dict[str, Any]) -> None:
        super().__init__(config, facts)
        self.lookback, self.horizon, self.targets = facts["lookback"], facts["horizon"], facts["targets"]
        self.network = Network(config.backbone, config.head, 1, self.lookback, (self.horizon, 1))
        self.network.zero_last_layer()
        self.spread_embedding = nn.Linear(1, self.network.backbone.output_shape.width)
        self.intervals = Intervals(self.horizon, 1)

    def forward(self, history: Tensor) -> tuple[Tensor, Tensor]:
        """(batch, lookback) -> (batch, horizon), and the auxiliary loss.

        Series are float64 on the CPU, in their own units, with NaN before they start. Only scaled values
        reach float32, so a series near 1e9 that moves by 1 keeps its signal.
        """
        last, deviation = history[:, -1:], self.deviation(history)
        scaled = ((history - last) / deviation).float().to(self.device)[..., None]
        encoding = self.network.backbone(scaled, ~scaled.isnan())
        # Scaling hides how large the movement is beside the level, which tells growth from noise.
        spread = (deviation / (last.abs() + deviation)).log().clamp_min(-8).float().to(self.device) / 2 + 1
        tokens = encoding.tokens + self.spread_embedding(spread)[:, None, None]
        change = self.network.decode(replace(encoding, tokens=tokens))[..., 0].cpu().double()
        return self._anchor(history) + change * deviation, encoding.aux_loss.cpu()

    @staticmethod
    def deviation(history: Tensor) -> Tensor:
        """(batch, lookback) -> (batch, 1), above zero even for a constant series."""
        centred = history - history.nanmean(1, keepdim=True)
        return centred.square().nanmean(1, keepdim=True).sqrt() + 1e-12 * history[:, -1:].abs() + 1e-30

    def forecast(self, series: list[np.ndarray], processes: Processes) -> tuple[np.ndarray, np.ndarray]:
        """The (series, horizon) values after each series' end, and the (series, 1) scale of its intervals."""
        flat = FlatSeries(series)

        def work(batch: np.ndarray) -> Tensor:
            history = flat.history(batch, flat.lengths[batch], self.lookback)
            return torch.cat([self(history)[0], self.deviation(history)], dim=1)

        rows = processes.map(work, np.arange(len(flat)), self.eval_batch_size).numpy()
        return rows[:, :-1], rows[:, -1:]

    def _anchor(self, history: Tensor) -> Tensor:
        """What the network corrects: the last season, or the last value for a series shorter than that."""
        period = self.facts["period"] if self.facts["period"] <= self.lookback else 1
        season = history[:, -period:][:, torch.arange(self.horizon) % period]
        return torch.where(season.isnan(), history[:, -1:], season)
