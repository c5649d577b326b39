"""What the forecasters share: the way from tables to windows, and from their quantiles back."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

import numpy as np
from torch import Tensor

from vi2d.data.containers import Table
from vi2d.data.scaling import fill_forward
from vi2d.graphs.contract import Graph
from vi2d.tasks.config import Config
from vi2d.tasks.forecast.learned import Learned
from vi2d.tasks.forecast.reading import Series, SeriesReader, similar_batches, window_of
from vi2d.tasks.forecast.window import Window
from vi2d.tasks.model import TaskModel
from vi2d.training.processes import Processes

TABLES_AT_ONCE = 1000
VALUES_AT_ONCE = 12_000  # so that the network's work stays near the processor's cache

OwnLearned = TypeVar("OwnLearned", bound=Learned)


@dataclass
class Forecast:
    """What a forecaster returns for some tables.

    quantiles: (tables, horizon, targets, levels), NaN at a level that validation had too few errors for.
    closed: (tables, horizon, targets), the steps that never had a value. wild: as in `SeriesReader`.
    """

    quantiles: np.ndarray
    closed: np.ndarray
    wild: list[tuple[int, int, int]] = field(default_factory=list)


class BaseForecaster(TaskModel[OwnLearned]):
    """A subclass writes `quantiles` in tensor code, which is also what an exported graph runs."""

    def __init__(self, config: Config, learned: OwnLearned) -> None:
        super().__init__(config, learned)
        self._start: list[Any] = []  # in a list, so that it is no part of the state dict

    @property
    def before_training(self) -> Self:
        """The model as `fit` started it. It is not saved, and a loaded model stands for itself."""
        return self._start[0] if self._start else self

    def note_start(self) -> None:
        self._start = [deepcopy(self).eval()]

    def quantiles(self, window: Window, levels: Sequence[float]) -> Tensor:
        """(series, horizon, targets, levels), in the series' own units."""
        raise NotImplementedError

    @property
    def horizon(self) -> int:
        return self.learned.horizon

    @property
    def lookback(self) -> int:
        return self.learned.lookback

    @property
    def n_rows(self) -> int:
        """All that a forecast depends on: the context, and one row for the last values before it."""
        return max(self.learned.context, self.lookback) + 1

    @property
    def is_untrained(self) -> bool:
        return self.config.train.max_steps == 0

    def reaching(self, horizon: int) -> Self:
        """This model; or one that forecasts further, where the weights are not bound to their horizon."""
        return self

    def graph(self, level: float | None, processes: Processes) -> Graph:
        raise NotImplementedError

    def forecast(
        self,
        tables: list[Table],
        levels: Sequence[float],
        processes: Processes,
        ends: np.ndarray | None = None,
        without_inputs: bool = False,
    ) -> Forecast:
        """The quantiles, in each table's own units, from its end on: by default, after its last row.

        Of later rows only the known inputs are read. without_inputs: take the input columns as missing.
        """
        ends = np.array([len(table) for table in tables]) if ends is None else ends
        quantiles, closed, wild = [], [], []
        for first in range(0, len(tables), TABLES_AT_ONCE):
            part = slice(first, first + TABLES_AT_ONCE)
            recent = [self.recent(table, end) for table, end in zip(tables[part], ends[part], strict=True)]
            reader = SeriesReader(
                self.learned, self.config.task, [one.name for one in self.learned.inputs if without_inputs]
            )
            series = reader.series(recent, ends[part].clip(max=self.n_rows))
            quantiles.append(self._in_batches(series, levels, processes))
            closed += [one.closed for one in series]
            skipped = (ends[part] - self.n_rows).clip(0)
            wild += [(first + table, row + skipped[table], column) for table, row, column in reader.wild]
        shape = len(tables), -1, self.horizon
        return Forecast(
            np.concatenate(quantiles).swapaxes(1, 2).reshape(*shape, len(levels)).swapaxes(1, 2),
            np.stack(closed).swapaxes(1, 2).reshape(shape).swapaxes(1, 2),
            wild,
        )

    def recent(self, table: Table, end: int) -> Table:
        """The `n_rows` before the end, and a horizon after it."""
        first = max(0, end - self.n_rows)
        recent = table.rows(first, end + self.horizon)
        if first and np.isnan(recent.values[0]).any():
            recent.values = recent.values.copy()
            recent.values[0] = fill_forward(table.values[: first + 1], np.nan)[-1]
        return recent

    def _in_batches(self, series: list[Series], levels: Sequence[float], processes: Processes) -> np.ndarray:
        lengths = np.array([one.length for one in series])
        sizes = (lengths + self.horizon + 50) * series[0].targets.shape[1]
        batches = list(similar_batches(sizes, VALUES_AT_ONCE, self.config.train.eval_batch_size))

        def work(numbers: np.ndarray) -> Tensor:
            batch = batches[numbers[0]]
            return self.quantiles(
                window_of([series[one] for one in batch], lengths[batch], self.n_rows), levels
            )

        return processes.map(work, np.arange(len(batches)), 1).numpy()[np.concatenate(batches).argsort()]
