"""Series of any lengths in one set of tensors, from which windows are cut by index."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from vi2d.runs.old_formats.forecaster_2.starts import WIDTH, Plain, Starter

MOST_KEPT = 3_000_000  # forecast values, at 104 bytes each


@dataclass
class Part:
    """One series as the model reads it. Its rows go on for a horizon past its end.

    channels: (rows, channels) for the network, with the inputs' effects taken out of the targets.
    truth: (rows, targets), NaN where missing or wild. bounds: (2, targets), the floor and the ceiling.
    filled: (rows, targets), the targets among `channels` without gaps, where a ridge regression needs them.
    features: (rows, features), the known and static inputs, holidays and calendar.
    clock: (rows,), the rows' numbers; for the papers' recipe, their places in the week.
    effect: (rows, targets, 2), the gain and offset that put the inputs' effects back.
    closed: (horizon, targets), the steps after the end that never have a value.
    """

    channels: np.ndarray
    truth: np.ndarray
    bounds: np.ndarray
    closed: np.ndarray
    filled: np.ndarray | None = None
    features: np.ndarray | None = None
    clock: np.ndarray | None = None
    effect: np.ndarray | None = None


class Series:
    """targets: their places among the channels."""

    def __init__(self, parts: list[Part], targets: list[int], horizon: int) -> None:
        self.targets, self.horizon = targets, horizon
        sizes = np.array([len(part.truth) for part in parts])
        self.lengths, self._firsts = sizes - horizon, np.cumsum(sizes) - sizes
        self.bounds = torch.from_numpy(np.stack([part.bounds for part in parts]))
        self.closed = np.stack([part.closed for part in parts])
        self._rows: dict[str, Tensor] = {}
        for name, outside in {
            "channels": np.nan,
            "truth": np.nan,
            "filled": np.nan,
            "features": 0,
            "clock": 0,
            "effect": 1,
        }.items():
            if (first := getattr(parts[0], name)) is not None:
                rows = [*(getattr(part, name) for part in parts), np.full_like(first[:1], outside)]
                self._rows[name] = torch.from_numpy(np.concatenate(rows))

    def has(self, name: str) -> bool:
        return name in self._rows

    def take(self, name: str, which: np.ndarray, rows: np.ndarray) -> Tensor:
        """A field of `Part` at these (batch, steps) rows of the (batch,) series."""
        table = self._rows[name]
        places = np.where(rows >= 0, self._firsts[which, None] + rows, len(table) - 1)
        return table.index_select(0, torch.from_numpy(places.ravel())).unflatten(0, rows.shape)


class Window(NamedTuple):
    """A batch of forecasts to make: the model's one input.

    which, origins: (batch,), the series and the first row to forecast.
    """

    series: Series
    which: np.ndarray
    origins: np.ndarray
    plain: Plain | None = None

    def at(self, name: str, steps: np.ndarray) -> Tensor:
        """(batch, len(steps), ...). Step 0 is the first to forecast, and -1 the last that is known."""
        return self.series.take(name, self.which, self.origins[:, None] + steps)

    def past(self, name: str, length: int) -> Tensor:
        return self.at(name, np.arange(-length, 0))

    def future(self, name: str) -> Tensor:
        return self.at(name, np.arange(self.series.horizon))

    @property
    def bounds(self) -> Tensor:
        """(2, batch, 1, targets, 1)."""
        return self.series.bounds[self.which].transpose(0, 1)[:, :, None, :, None]

    def with_effects(self, forecasts: Tensor) -> Tensor:
        """(batch, horizon, targets, any) at the usual inputs -> the same at the real ones."""
        if not self.series.has("effect"):
            return forecasts
        effect = self.future("effect")
        return forecasts * effect[..., :1] + effect[..., 1:]


class Windows:
    """A fixed list of windows. Where memory allows, the plain forecast is made only once for each.

    context: the rows that it reads; 0 where the model has none.
    """

    def __init__(
        self, series: Series, which: np.ndarray, origins: np.ndarray, context: int, starter: Starter
    ) -> None:
        self.series, self.which, self.origins = series, which, origins
        self.context, self.starter = context, starter
        self._keeps = len(which) * series.horizon * len(series.targets) <= MOST_KEPT
        shape = (len(which) * self._keeps, series.horizon, len(series.targets), WIDTH)
        self._kept, self._is_done = torch.empty(shape, dtype=torch.float64), np.zeros(len(which), bool)

    def __len__(self) -> int:
        return len(self.which)

    def __getitem__(self, samples: np.ndarray) -> Window:
        window = Window(self.series, self.which[samples], self.origins[samples])
        if not self.context:
            return window
        if not self._keeps:
            return window._replace(plain=Plain.unpacked(self._start(samples)))
        if len(new := samples[~self._is_done[samples]]):
            self._kept[new], self._is_done[new] = self._start(new), True
        return window._replace(plain=Plain.unpacked(self._kept[samples]))

    def _start(self, samples: np.ndarray) -> Tensor:
        window, targets = Window(self.series, self.which[samples], self.origins[samples]), self.series.targets
        context = min(self.context, self.series.lengths.max())
        values = (
            window.past("channels", context)[..., targets].transpose(1, 2).flatten(0, 1).contiguous().numpy()
        )
        clock = (
            window.at("clock", np.arange(-context, self.series.horizon)).numpy().repeat(len(targets), axis=0)
        )
        return self.starter(values, clock, len(targets)).unflatten(0, (-1, len(targets))).transpose(1, 2)
