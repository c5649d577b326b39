"""The forecaster: a plain forecast, the network's correction, and quantiles around them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from vi2d.data.containers import Table
from vi2d.errors import UserError
from vi2d.tasks.config import Config
from vi2d.tasks.forecast.intervals import Intervals
from vi2d.tasks.forecast.series import Series
from vi2d.tasks.forecast.views import channels_together, growth, one_series
from vi2d.tasks.model import TaskModel
from vi2d.tasks.network import Network
from vi2d.training.processes import Processes


@dataclass(frozen=True)
class Standardisation:
    mean: list[float]
    deviation: list[float]


@dataclass(frozen=True)
class Learned:
    """targets: places among the columns.

    standardisation: for a model of one series, whose columns it reads together. A model of many series has
        none, and reads each target of each series alone.
    """

    columns: list[str]
    targets: list[int]
    lookback: int
    horizon: int
    period: int
    step: str | float | None
    standardisation: Standardisation | None = None
    typical_movement: float = 1.0


class Output(NamedTuple):
    """median: (batch, horizon, targets). width: what takes the model's intervals to the median's scale."""

    median: Tensor
    width: Tensor
    aux_loss: Tensor


class Forecaster(TaskModel[Learned]):
    learned_class = Learned
    ridge: Tensor
    network_share: Tensor

    def __init__(self, config: Config, learned: Learned) -> None:
        super().__init__(config, learned)
        self.lookback, self.horizon, self.scale = learned.lookback, learned.horizon, learned.standardisation
        self.period = learned.period if learned.period < self.lookback else 1
        self.has_ridge = self.scale is not None and getattr(config.task, "linear_path", True)
        n_inputs, n_outputs = (len(learned.columns),) * 2 if self.scale else (2, 1)
        self.targets = learned.targets if self.scale else [0]
        self.network = Network(
            config.backbone, config.head, n_inputs, self.lookback, (self.horizon, n_outputs)
        )
        self.intervals = Intervals(self.horizon, len(self.targets))
        # A share of 0 makes the untrained start the ridge forecast under any head.
        self.register_buffer("network_share", torch.tensor(0.0 if self.has_ridge else 1.0))
        if self.has_ridge or not self.scale:
            self.network.zero_last_layer()
        if self.scale:
            self.register_buffer("ridge", torch.zeros(self.horizon, self.lookback))
        else:
            self.proportion_embedding = nn.Linear(2, self.network.backbone.output_shape.width)
            self.intervals.step_scale.copy_(growth(self.period, self.horizon))

    def forward(self, history: Tensor) -> Output:
        """history: windows of `series`, (batch, lookback, channels)."""
        if self.scale:
            history = history.to(self.device)
            view = channels_together(history, getattr(self.config.task, "instance_norm", True))
        else:
            view = one_series(history, self.period, self.horizon, self.learned.typical_movement)
        start = self.linear(history) if self.has_ridge else self.only_targets(view.start)
        if self.network_share == 0:
            return Output(start, self.only_targets(view.width), start.new_zeros(()))
        inputs = view.inputs.float().to(self.device)
        encoding = self.network.backbone(inputs, None if self.scale else ~inputs.isnan())
        if view.proportions is not None:
            embedded = self.proportion_embedding(view.proportions.to(inputs))
            encoding = replace(encoding, tokens=encoding.tokens + embedded[:, None, None])
        correction = self.only_targets(self.network.decode(encoding).to(start) * view.unit)
        median = start.add(correction, alpha=self.network_share.item())
        return Output(median, self.only_targets(view.width), encoding.aux_loss.to(start))

    def linear(self, history: Tensor) -> Tensor:
        """The ridge forecast: (batch, lookback, channels) -> (batch, horizon, targets)."""
        series = self.only_targets(history).transpose(1, 2).to(self.device)
        mean = series.mean(-1, keepdim=True)
        return (nn.functional.linear((series - mean).contiguous(), self.ridge) + mean).transpose(1, 2)

    def only_targets(self, series: Tensor) -> Tensor:
        return series if self.targets == list(range(series.shape[-1])) else series[..., self.targets]

    def series(self, tables: list[Table], lookback: int | None = None) -> Series:
        """The tables as the model reads them: standardised, or else target by target."""
        if self.scale is None:
            parts = [table.values[:, [target]] for table in tables for target in self.learned.targets]
            return Series(parts, lookback or self.lookback, self.horizon, math.nan)
        mean, deviation = np.array(self.scale.mean), np.array(self.scale.deviation)
        parts = [((table.values - mean) / deviation).astype(np.float32) for table in tables]
        return Series(parts, lookback or self.lookback, self.horizon, 0.0)

    def forecast(self, tables: list[Table], levels: Sequence[float], processes: Processes) -> np.ndarray:
        """The quantiles after each table's last row, in its units: (tables, horizon, targets, levels).

        A level that validation had too few errors for is NaN.
        """
        if self.scale and (rows := min(map(len, tables))) < self.lookback:
            raise UserError(
                f"This model looks back {self.lookback} steps, so it needs {self.lookback} rows; got {rows}."
            )
        series = self.series(tables)
        return self.quantiles(series, np.arange(len(series.lengths)), series.lengths, levels, processes)

    def quantiles(
        self,
        series: Series,
        which: np.ndarray,
        origins: np.ndarray,
        levels: Sequence[float],
        processes: Processes,
    ) -> np.ndarray:
        def work(batch: np.ndarray) -> Tensor:
            output = self(series.history(which[batch], origins[batch]))
            return torch.stack([output.median, output.width.expand_as(output.median)], dim=-1)

        found = processes.map(work, np.arange(len(which)), self.eval_batch_size).double().numpy()
        quantiles, targets = (
            found[..., :1] + found[..., 1:] * self.intervals.offsets(levels),
            self.learned.targets,
        )
        if self.scale is None:
            return quantiles.reshape(-1, len(targets), self.horizon, len(levels)).swapaxes(1, 2)
        return (
            quantiles * np.array(self.scale.deviation)[targets, None]
            + np.array(self.scale.mean)[targets, None]
        )
