"""The forecaster: a plain forecast, the network's correction, and quantiles around them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from vi2d.data.containers import Table
from vi2d.data.scaling import fill_forward
from vi2d.graphs.contract import Graph
from vi2d.runs.old_formats.forecaster_2 import inputs
from vi2d.runs.old_formats.forecaster_2.calendar import CYCLE_WIDTHS, HOLIDAY_KINDS
from vi2d.runs.old_formats.forecaster_2.intervals import Intervals, distances
from vi2d.runs.old_formats.forecaster_2.learned import Learned
from vi2d.runs.old_formats.forecaster_2.pretrained.network import Pretrained
from vi2d.runs.old_formats.forecaster_2.reading import Reader, channel_layout
from vi2d.runs.old_formats.forecaster_2.series import Series, Window, Windows
from vi2d.runs.old_formats.forecaster_2.starts import PretrainedStart, Smoothers, Starter
from vi2d.runs.old_formats.forecaster_2.steps import StepNetwork
from vi2d.runs.old_formats.forecaster_2.views import View, own_scale_view
from vi2d.tasks.config import Config
from vi2d.tasks.model import TaskModel
from vi2d.tasks.network import Network
from vi2d.training.processes import Processes
from vi2d.training.seeding import seeded

TABLES_AT_ONCE = 500
FAR_APART = 4  # in the plain forecast's usual errors
TUNED_ROWS = 64  # that a pretrained backbone reads, unless a look-back is given


class Output(NamedTuple):
    """At the usual inputs. median: (batch, horizon, targets). spread: broadcasts to that and (2, knots)."""

    median: Tensor
    spread: Tensor
    aux_loss: Tensor


@dataclass
class Forecast:
    """quantiles: (tables, horizon, targets, levels), NaN at a level that validation had too few errors for.

    closed: (tables, horizon, targets), the steps that never had a value. wild: as in `Reader`.
    """

    quantiles: np.ndarray
    closed: np.ndarray
    wild: list[tuple[int, int, int]] = field(default_factory=list)


class Forecaster(TaskModel[Learned]):
    """network_share, ridge_share: how much of the network's correction and of the ridge's forecast counts."""

    learned_class, stored_format = Learned, 2
    ridge: Tensor
    ridge_share: Tensor
    network_share: Tensor

    def __init__(self, config: Config, learned: Learned) -> None:
        super().__init__(config, learned)
        self.lookback, self.horizon = learned.lookback, learned.horizon
        n_channels, self.targets = channel_layout(learned)
        self.base = Pretrained(learned.base.sizes).requires_grad_(False) if learned.base else None
        self.shows_changes = learned.is_panel and self.base is None
        n_inputs, n_outputs = n_channels + self.shows_changes, 1 if learned.is_panel else n_channels
        length = min(self.lookback, TUNED_ROWS) if self.base and not config.task.lookback else self.lookback
        self.network = Network(config.backbone, config.head, n_inputs, length, (self.horizon, n_outputs))
        self.intervals = Intervals(self.horizon, len(self.targets))
        self.register_buffer("network_share", torch.tensor(0.0))
        self.network.zero_last_layer()
        if learned.has_ridge:
            self.register_buffer("ridge", torch.zeros(self.horizon, self.lookback))
        width = self.network.backbone.output_shape.width
        if self.shows_changes:
            self.proportion_embedding = nn.Linear(2, width)
        self.steps = self._step_network(n_inputs, width) if learned.context else None
        if self.steps is not None:
            self.register_buffer("ridge_share", torch.tensor(0.0))

    def forward(self, window: Window, share: float | None = None) -> Output:
        """share: in place of `network_share`."""
        view, share = self.view(window), self.network_share.item() if share is None else share
        if not share:
            return Output(view.start, view.spread, view.start.new_zeros(()))
        shown = view.inputs[:, -self.network.length :].float().to(self.device)
        encoding = self.network.backbone(shown, ~shown.isnan())
        if view.proportions is not None:
            embedded = self.proportion_embedding(view.proportions.to(shown))
            encoding = replace(encoding, tokens=encoding.tokens + embedded[:, None, None])
        correction, spread = self._only_targets(self.network.decode(encoding)), view.spread
        if self.steps is not None:
            correction, factors = self.steps(window, view, encoding, correction)
            gaps = spread.diff(prepend=torch.zeros_like(spread[..., :1]))
            spread = spread.lerp((gaps * factors.to(gaps)).cumsum(-1), share)
        median = view.start.add(correction.to(view.start) * view.unit, alpha=share)
        return Output(median, spread, encoding.aux_loss.to(median))

    def view(self, window: Window) -> View:
        history = window.past("channels", self.lookback)
        assert window.plain is not None
        season = next((one for one in self.learned.seasons if one < self.lookback), 1)
        view = own_scale_view(history, window.plain, season if self.shows_changes else None)
        if self.ridge_share > 0:
            # Where the look-back reaches before the series' start, the plain forecast stands alone.
            change = (self.linear(window.past("filled", self.lookback)) - view.start).nan_to_num()
            # After a break the ridge still pulls to the old level, and so lies far from it.
            apart = change.abs() / view.unit.clamp_min(1e-300)
            apart = torch.maximum(apart[:, :2].mean(1, keepdim=True), apart.mean(1, keepdim=True))
            trust = self.ridge_share.item() / (1 + (apart / FAR_APART) ** 6)
            return view._replace(start=view.start + trust * change)
        return view

    def linear(self, history: Tensor) -> Tensor:
        """The ridge forecast: (batch, lookback, targets) -> (batch, horizon, targets)."""
        series = history.transpose(1, 2)
        mean = series.mean(-1, keepdim=True)
        return (nn.functional.linear((series - mean).contiguous(), self.ridge.to(series)) + mean).transpose(
            1, 2
        )

    def reader(self, without: Collection[str] = ()) -> Reader:
        return Reader(self.learned, self.config.task, without)

    def windows(self, series: Series, which: np.ndarray, origins: np.ndarray) -> Windows:
        return Windows(series, which, origins, 0 if self.steps is None else self.n_rows, self.starter)

    @property
    def starter(self) -> Starter:
        if self.base is None or self.learned.base is None:
            return Smoothers(self.learned.seasons)
        return PretrainedStart(self.base, self.learned.base)

    @property
    def is_untrained(self) -> bool:
        return self.config.train.max_steps == 0

    def reaching(self, horizon: int) -> "Forecaster":
        """This model; or, since an untrained one is not bound to its horizon, one that reaches further."""
        if horizon <= self.horizon or not self.is_untrained:
            return self
        with seeded(0):
            further = Forecaster(self.config, replace(self.learned, horizon=horizon)).eval()
        further.base = self.base
        further.intervals.take_as_given()
        return further

    def forecast(
        self,
        tables: list[Table],
        levels: Sequence[float],
        processes: Processes,
        ends: np.ndarray | None = None,
        plain: bool = False,
    ) -> Forecast:
        """The quantiles, in each table's own units, from its end on: by default, after its last row.

        Of later rows only the known inputs are read. plain: leave out the inputs and the network.
        """
        ends = np.array([len(table) for table in tables]) if ends is None else ends
        quantiles, closed, wild = [], [], []
        for first in range(0, len(tables), TABLES_AT_ONCE):
            part = slice(first, first + TABLES_AT_ONCE)
            recent = [self.recent(table, end) for table, end in zip(tables[part], ends[part], strict=True)]
            reader, own_ends = (
                self.reader([one.name for one in self.learned.inputs if plain]),
                ends[part].clip(max=self.n_rows),
            )
            series = reader.series(recent, own_ends)
            windows = self.windows(series, np.arange(len(series.lengths)), series.lengths)
            quantiles.append(self.quantiles(windows, levels, processes, 0 if plain else None))
            closed.append(series.closed)
            skipped = ends[part] - own_ends
            wild += [(first + table, row + skipped[table], column) for table, row, column in reader.wild]
        shape = len(tables), -1, self.horizon
        return Forecast(
            np.concatenate(quantiles).swapaxes(1, 2).reshape(*shape, len(levels)).swapaxes(1, 2),
            np.concatenate(closed).swapaxes(1, 2).reshape(shape).swapaxes(1, 2),
            wild,
        )

    @property
    def n_rows(self) -> int:
        """All that a forecast depends on: the context, and one row for the last values before it."""
        return max(self.learned.context, self.lookback) + 1

    def recent(self, table: Table, end: int) -> Table:
        """The `n_rows` before the end, and a horizon after it."""
        first = max(0, end - self.n_rows)
        recent = table.rows(first, end + self.horizon)
        if first and np.isnan(recent.values[0]).any():
            recent.values = recent.values.copy()
            recent.values[0] = fill_forward(table.values[: first + 1], np.nan)[-1]
        return recent

    def quantiles(
        self, windows: Windows, levels: Sequence[float], processes: Processes, share: float | None = None
    ) -> np.ndarray:
        """(windows, horizon, targets, levels), in the series' own units."""
        scores = self.intervals.scores(levels)

        def work(batch: np.ndarray) -> Tensor:
            window = windows[batch]
            median, spread, _ = self(window, share)
            offsets = distances(spread.cpu(), scores)
            offsets = offsets.sign() * offsets.abs().cummax(1).values if self.learned.widens else offsets
            return window.with_effects(median.cpu()[..., None] + offsets).clamp(*window.bounds)

        return processes.map(work, np.arange(len(windows)), self.eval_batch_size).numpy()

    def graph(self, level: float | None, processes: Processes) -> Graph:
        from vi2d.runs.old_formats.forecaster_2.graph import forecaster_graph

        return forecaster_graph(self, level, processes)

    @property
    def eval_batch_size(self) -> int:
        per_step = (
            max(1, 20_000 // (self.horizon * len(self.targets))) if self.steps else super().eval_batch_size
        )
        return self.config.train.eval_batch_size or min(per_step, super().eval_batch_size)

    def _only_targets(self, series: Tensor) -> Tensor:
        return series if self.targets == list(range(series.shape[-1])) else series[..., self.targets]

    def _step_network(self, n_inputs: int, width: int) -> StepNetwork:
        learned = self.learned
        n_known = inputs.width(learned.with_role("known")) + len(HOLIDAY_KINDS) * bool(
            self.config.task.holidays
        )
        n_fixed = inputs.width(learned.with_role("static")) + sum(
            CYCLE_WIDTHS[name] for name in learned.cycles
        )
        past = [channel for channel in range(2 * self.shows_changes, n_inputs) if channel not in self.targets]
        return StepNetwork(self.horizon, self.lookback, learned.seasons, width, n_known, n_fixed, past)
