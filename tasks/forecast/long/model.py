"""The long forecaster: a ridge regression on the standardised look-back, which the network corrects."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from vi2d.data import Table, calendar
from vi2d.data.scaling import fill_forward
from vi2d.errors import UserError
from vi2d.graphs.contract import Graph
from vi2d.graphs.gaps import filled_forward
from vi2d.tasks.config import Config
from vi2d.tasks.forecast.base import BaseForecaster
from vi2d.tasks.forecast.cycles import week_phases
from vi2d.tasks.forecast.graph import forecaster_graph
from vi2d.tasks.forecast.learned import Learned
from vi2d.tasks.forecast.levels import required, with_bounds
from vi2d.tasks.forecast.long.channel_ridge import ChannelRidge, ChannelSizes
from vi2d.tasks.forecast.long.intervals import Intervals
from vi2d.tasks.forecast.window import Window, bounds_of
from vi2d.tasks.network import Network
from vi2d.training.processes import Processes


@dataclass(frozen=True, kw_only=True)
class LongLearned(Learned):
    """What the long forecaster knows of its data.

    mean, deviation: per column. by_channel: without it, the plain ridge regression is the linear path.
    """

    mean: list[float]
    deviation: list[float]
    by_channel: ChannelSizes | None = None


class Scaled:
    """One table, standardised, from which windows are cut at their first rows to forecast."""

    def __init__(self, table: Table, learned: LongLearned) -> None:
        values = ((table.values - learned.mean) / np.array(learned.deviation)).astype(np.float32)
        self.rows, self.truth = (
            torch.from_numpy(fill_forward(values)),
            torch.from_numpy(values[:, learned.targets]),
        )
        time = torch.from_numpy(calendar.local_seconds(table.timeline))
        self.phases, self.learned = (
            week_phases(time, table.step if calendar.is_dated(table.timeline) else None),
            learned,
        )

    def past(self, origins: np.ndarray, length: int | None = None) -> Tensor:
        return _cut(self.rows, origins, -(length or self.learned.lookback), 0)

    def future(self, origins: np.ndarray) -> Tensor:
        return _cut(self.truth, origins, 0, self.learned.horizon)

    def inputs(self, origins: np.ndarray) -> tuple[Tensor, Tensor]:
        """The model's two."""
        return self.past(origins), _cut(self.phases, origins, -self.learned.lookback, self.learned.horizon)


def _cut(rows: Tensor, origins: np.ndarray, first: int, last: int) -> Tensor:
    places = torch.from_numpy(origins[:, None] + np.arange(first, last))
    return rows.index_select(0, places.flatten()).unflatten(0, places.shape)


class LongForecaster(BaseForecaster[LongLearned]):
    """A linear forecast that a network corrects.

    network_share: how much of the network's correction counts.
    """

    learned_class = LongLearned
    ridge: Tensor
    network_share: Tensor

    def __init__(self, config: Config, learned: LongLearned) -> None:
        super().__init__(config, learned)
        self.targets, n_channels = learned.targets, len(learned.columns)
        self.network = Network(
            config.backbone, config.head, n_channels, self.lookback, (self.horizon, n_channels)
        )
        self.intervals = Intervals(self.horizon, len(self.targets))
        # With a share of 0, the untrained start is the linear forecast under any head.
        self.corrects = config.task.linear_path
        self.register_buffer("network_share", torch.tensor(0.0 if self.corrects else 1.0))
        if self.corrects:
            self.network.zero_last_layer()
        self.register_buffer("ridge", torch.zeros(self.horizon, self.lookback))
        sizes = learned.by_channel
        self.by_channel = (
            ChannelRidge(sizes, self.lookback, self.horizon, len(self.targets)) if sizes else None
        )

    def forward(self, history: Tensor, phases: Tensor, share: float | None = None) -> tuple[Tensor, Tensor]:
        """The forecast, (batch, horizon, targets), and the backbone's auxiliary loss.

        history: (batch, lookback, channels), standardised and without gaps.
        phases: (batch, lookback + horizon). share: in place of `network_share`.
        """
        history, share = history.to(self.device), self.network_share.item() if share is None else share
        mean, deviation = torch.zeros_like(history[:, :1]), torch.ones_like(history[:, :1])
        if self.config.task.instance_norm:
            mean = history.mean(1, keepdim=True)
            deviation = ((history - mean).square().mean(1, keepdim=True) + 1e-5).sqrt()
        if self.by_channel is not None:
            start = self.by_channel(self._only_targets(history), phases.to(self.device))
        else:
            start = self.linear(self._only_targets(history)) if self.corrects else self._only_targets(mean)
        if not share:
            return start, start.new_zeros(())
        correction, aux_loss = self.network((history - mean) / deviation)
        return start.add(self._only_targets(correction * deviation), alpha=share), aux_loss.to(start)

    def linear(self, history: Tensor) -> Tensor:
        """The ridge forecast: (batch, lookback, targets) -> (batch, horizon, targets)."""
        series = history.transpose(1, 2)
        mean = series.mean(-1, keepdim=True)
        return (nn.functional.linear((series - mean).contiguous(), self.ridge.to(series)) + mean).transpose(
            1, 2
        )

    def quantiles(self, window: Window, levels: Sequence[float]) -> Tensor:
        learned = self.learned
        if window.n_past < self.lookback:
            raise UserError(
                f"This model looks back {self.lookback} steps, so it needs {self.lookback} rows; "
                f"got {window.n_past}."
            )
        order = np.argsort([*learned.targets, *learned.others]).tolist()
        values = torch.cat([window.targets, window.others], -1)[:, : window.n_past, order]
        scaled = (
            ((values - values.new_tensor(learned.mean)) / values.new_tensor(learned.deviation))
            .float()
            .transpose(0, 1)
        )
        history = (
            filled_forward(scaled.flatten(1), 0.0).reshape(scaled.shape).transpose(0, 1)[:, -self.lookback :]
        )
        time = window.is_given.long() if window.time is None else window.time
        phases = week_phases(time, None if window.time is None else learned.step)
        median = self(history, phases[:, window.n_past - self.lookback :])[0]
        return self.in_own_units(median, levels, *bounds_of(window, learned, self.config.task))

    def in_own_units(self, median: Tensor, levels: Sequence[float], floor: Tensor, ceiling: Tensor) -> Tensor:
        """The quantiles around a standardised median. floor, ceiling: (1 or batch, targets)."""
        quantiles = median.cpu()[..., None] + self.intervals.offsets(levels)
        mean, deviation = (
            quantiles.new_tensor(one)[self.targets, None]
            for one in (self.learned.mean, self.learned.deviation)
        )
        return (quantiles * deviation + mean).clamp(floor[:, None, :, None], ceiling[:, None, :, None])

    def graph(self, level: float | None, processes: Processes) -> Graph:
        """Without a level, it has intervals if validation had enough errors for the run's."""
        offsets, sizes = (
            self.intervals.offsets(with_bounds(level or self.config.task.level)),
            self.learned.by_channel,
        )
        if level is not None:
            required(offsets.numpy())
        return forecaster_graph(
            self,
            level,
            processes,
            reads_time=sizes is not None and sizes.phases > 0,
            standardisation=(np.array(self.learned.mean), np.array(self.learned.deviation)),
            has_intervals=not offsets.isnan().any(),
        )

    def _only_targets(self, series: Tensor) -> Tensor:
        return series if self.targets == list(range(series.shape[-1])) else series[..., self.targets]
