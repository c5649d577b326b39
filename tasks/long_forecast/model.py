"""The long forecaster: a linear path, corrected by the network."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from vi2d.data.containers import Table
from vi2d.data.scaling import fill_forward
from vi2d.errors import UserError, require_choice, require_positive
from vi2d.tasks.base import TaskModel
from vi2d.tasks.config import Config
from vi2d.tasks.intervals import Intervals, require_level
from vi2d.tasks.network import Network


@dataclass
class LongForecastSettings:
    name: str = "long_forecast"
    horizon: int = 96
    lookback: int | None = None
    linear_path: bool = True
    instance_norm: bool = True
    loss: str = "mae"
    period: int | None = None
    level: float = 0.9

    def __post_init__(self) -> None:
        require_positive(**{f"task.{key}": getattr(self, key) for key in ("horizon", "lookback", "period")})
        require_choice("task.loss", self.loss, ("mae", "mse", "huber"))
        require_level(self.level)


class LongForecaster(TaskModel):
    """facts: columns, targets (their indices), mean and deviation per column, lookback, step."""

    ridge: Tensor
    network_share: Tensor

    def __init__(self, config: Config, facts: dict[str, Any]) -> None:
        super().__init__(config, facts)
        self.settings: LongForecastSettings = config.task
        self.lookback, self.horizon, self.targets = facts["lookback"], self.settings.horizon, facts["targets"]
        n_channels = len(facts["columns"])
        self.network = Network(
            config.backbone, config.head, n_channels, self.lookback, (self.horizon, n_channels)
        )
        self.intervals = Intervals(self.horizon, len(self.targets))
        self.register_buffer("ridge", torch.zeros(self.horizon, self.lookback))
        # The share of the network's output in the forecast. Starting at 0 makes the untrained start
        # the ridge forecast under any head.
        self.register_buffer("network_share", torch.tensor(0.0 if self.settings.linear_path else 1.0))
        if self.settings.linear_path:
            self.network.zero_last_layer()

    def forward(self, history: Tensor) -> tuple[Tensor, Tensor]:
        """Standardised (batch, lookback, channels) -> (batch, horizon, targets), and the auxiliary loss."""
        if self.network_share == 0:
            return self.linear(history), history.new_zeros(())
        if self.settings.instance_norm:
            mean = history.mean(1, keepdim=True)
            centred = history - mean
            deviation = (centred.square().mean(1, keepdim=True) + 1e-5).sqrt()
            output, aux_loss = self.network(centred / deviation)
            output = output * deviation if self.settings.linear_path else output * deviation + mean
        else:
            output, aux_loss = self.network(history)
        if not self.settings.linear_path:
            return self._targets(output), aux_loss
        return self.linear(history).add(self._targets(output), alpha=self.network_share.item()), aux_loss

    def linear(self, history: Tensor) -> Tensor:
        """The ridge forecast: (batch, lookback, channels) -> (batch, horizon, targets)."""
        series = self._targets(history).transpose(1, 2)
        mean = series.mean(-1, keepdim=True)
        return (torch.nn.functional.linear((series - mean).contiguous(), self.ridge) + mean).transpose(1, 2)

    def standardise(self, values: np.ndarray) -> tuple[Tensor, Tensor]:
        """(rows, channels) -> inputs, with gaps filled from the past, and targets, with NaN in gaps."""
        scaled = ((values - np.array(self.facts["mean"])) / np.array(self.facts["deviation"])).astype(
            np.float32
        )
        return torch.from_numpy(fill_forward(scaled)), self._targets(torch.from_numpy(scaled))

    def to_units(self, forecast: Tensor) -> np.ndarray:
        """Standardised (..., targets) -> the user's units."""
        return (
            forecast.cpu().double().numpy() * self.target_deviation
            + np.array(self.facts["mean"])[self.targets]
        )

    @property
    def target_deviation(self) -> np.ndarray:
        return np.array(self.facts["deviation"])[self.targets]

    @property
    def target_names(self) -> list[str]:
        return [self.facts["columns"][index] for index in self.targets]

    @torch.no_grad()
    def forecast(self, table: Table) -> np.ndarray:
        """The (horizon, targets) values after the table's last row, in its units."""
        if len(table) < self.lookback:
            raise UserError(
                f"This model looks back {self.lookback} steps, so it needs {self.lookback} rows; "
                f"got {len(table)}."
            )
        rows, _ = self.standardise(table.values)
        return self.to_units(self(rows[None, -self.lookback :].to(self.device))[0][0])

    def _targets(self, series: Tensor) -> Tensor:
        return series if self.targets == list(range(series.shape[-1])) else series[..., self.targets]
