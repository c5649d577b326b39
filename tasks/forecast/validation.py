"""Rolling origins at the end of the training series, on which every choice is made.

They span an eighth of one series, or two horizons or more of up to 2,000 series of a panel, and never over a
third. A part has to help in both halves of the windows. Its share is shrunk where they span few horizons, or
where the series err together.
"""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from vi2d.data.containers import Table
from vi2d.tasks.forecast.intervals import at_knots, narrowing, scores_of
from vi2d.tasks.forecast.learned import Learned
from vi2d.tasks.forecast.losses import pinball
from vi2d.tasks.forecast.model import Forecaster
from vi2d.tasks.forecast.plan import rolling_origins
from vi2d.tasks.forecast.reading import Reader
from vi2d.tasks.forecast.series import Window, Windows
from vi2d.tasks.forecast.settings import CommonSettings
from vi2d.tasks.forecast.starts import Smoothers, Starter
from vi2d.training.processes import Processes

LEAST_GAIN = 0.002
WIDENING_COST = 0.005  # of the loss, up to which intervals are made to widen with every step
MOST_JUDGED = 20  # inputs
EARLIER_ROWS = 5000  # before the validation rows; no model reads more


class Validation:
    """held: per table, the last rows that validate. weights: (tables, targets), of each series' errors."""

    def __init__(
        self,
        learned: Learned,
        settings: CommonSettings,
        tables: list[Table],
        held: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        self.settings, chosen = settings, np.flatnonzero(held)
        earlier = max(EARLIER_ROWS, learned.context + 1)
        self.tables = [
            tables[one].rows(max(0, len(tables[one]) - held[one] - earlier), None) for one in chosen
        ]
        self.ends = np.array([len(table) for table in self.tables])
        self.starts, n_targets = self.ends - held[chosen], len(learned.targets)
        copies = n_targets if learned.is_panel else 1
        self.origins = rolling_origins(
            self.starts.repeat(copies), self.ends.repeat(copies), learned.horizon, n_targets // copies
        )
        self.weights = torch.from_numpy(weights[chosen].reshape(len(chosen) * copies, 1, -1))[self.origins[0]]
        # Series that run side by side share their surprises, so each further one adds less evidence.
        self._length = float(held[chosen].mean() / learned.horizon)
        self.n_horizons = self._length * (len(chosen) * n_targets) ** 0.7
        self._rows_left = self.ends.repeat(copies)[self.origins[0]] - self.origins[1]
        self.truth = Window(self.windows(learned).series, *self.origins).future("truth")

    def windows(
        self, learned: Learned, starter: Starter | None = None, without: Collection[str] = ()
    ) -> Windows:
        series = Reader(learned, self.settings, without).series(self.tables, self.ends, self.starts)
        return Windows(series, *self.origins, learned.context + 1, starter or Smoothers(learned.seasons))

    def losses(self, windows: Windows, quantiles: Tensor) -> Tensor:
        """quantiles: (windows, horizon, targets, LEVELS), at the usual inputs -> (windows,)."""
        every = Window(windows.series, *self.origins)
        losses = pinball(every.with_effects(quantiles), self.truth, every.bounds) * self.weights
        return losses.sum((1, 2)) * len(losses) / (~self.truth.isnan()).sum().clamp_min(1)

    def discount_shared_errors(self, windows: Windows, quantiles: Tensor) -> None:
        """Count series that err together, as under one weather, as the few that they are worth."""
        found = Window(windows.series, *self.origins).with_effects(quantiles)
        errors = (self.truth - found[..., 0]) / (found[..., 4] - found[..., 1])
        worth = independent_count(errors.clamp(-2, 2).numpy(), self._rows_left)
        self.n_horizons = min(self.n_horizons, self._length * worth)

    def smoothers_loss(self, learned: Learned) -> float:
        windows = self.windows(learned)

        def quantiles(batch: np.ndarray) -> Tensor:
            plain = windows[batch].plain
            assert plain is not None
            return at_knots(plain.median, plain.spread)

        return self.losses(windows, Processes().map(quantiles, np.arange(len(windows)), 64)).mean().item()

    def quantiles(
        self, model: Forecaster, windows: Windows, processes: Processes, share: float | None = None
    ) -> Tensor:
        return processes.map(
            lambda batch: at_knots(*model(windows[batch], share)[:2]),
            np.arange(len(windows)),
            model.eval_batch_size,
        )

    def best_share(self, windows: Windows, without: Tensor, whole: Tensor) -> tuple[float, float]:
        """How far to go from one forecast towards another, from 0 to 1, and the loss there.

        A few horizons can favour a change by chance. So it has to help in the earlier and in the later
        windows, and is trusted less the fewer the horizons are.
        """
        if not whole.isfinite().all():
            return 0.0, float("nan")
        shares = torch.linspace(0, 1, 11).tolist()
        losses = torch.stack([self.losses(windows, without.lerp(whole, share)) for share in shares])
        helps = all(half.mean(1).argmin() > 0 for half in losses.chunk(2, dim=1))
        share = (
            helps * shares[losses.mean(1).argmin()] * max(0.0, self.n_horizons - 1) / (self.n_horizons + 2)
        )
        loss, plain = self.losses(windows, without.lerp(whole, share)).mean().item(), losses[0].mean().item()
        return (share, loss) if loss < (1 - LEAST_GAIN) * plain else (0.0, plain)

    def calibrate(self, model: Forecaster, windows: Windows, processes: Processes) -> None:
        quantiles, every = self.quantiles(model, windows, processes), Window(windows.series, *self.origins)
        median = quantiles[..., 0]
        spread = (quantiles[..., 1:] - median[..., None]).abs().unflatten(-1, (2, -1))
        widening = spread.cummax(1).values
        free, widened = (self.losses(windows, at_knots(median, one)).mean() for one in (spread, widening))
        # Where the noise follows a cycle, as by day and night, the intervals have to follow it too.
        model.learned = replace(model.learned, widens=bool(widened <= (1 + WIDENING_COST) * free))
        gain, offset = every.future("effect").unbind(-1) if every.series.has("effect") else (1, 0)
        scores = scores_of(
            widening if model.learned.widens else spread, (self.truth - offset) / gain - median
        )
        is_floored = every.with_effects(quantiles[..., 2:3])[..., 0] <= every.bounds[0, ..., 0]
        model.intervals.adjust(scores, is_floored, self.n_horizons)
        self._calibrated = quantiles

    def keep_widths(self, model: Forecaster, windows: Windows, processes: Processes) -> None:
        """Undo the narrowing since `calibrate`: a model that has learned these rows is too sure of itself."""
        model.intervals.widen(narrowing(self._calibrated, self.quantiles(model, windows, processes)))

    def input_gains(self, model: Forecaster, names: list[str], processes: Processes) -> dict[str, float]:
        """How far the loss rises, as a fraction, when each input is taken as missing."""

        def loss(*without: str) -> float:
            windows = self.windows(model.learned, model.starter, without)
            return self.losses(windows, self.quantiles(model, windows, processes)).mean().item()

        whole = loss() if names else 0.0
        return {name: loss(name) / whole - 1 for name in names[:MOST_JUDGED] if whole > 0}


def independent_count(errors: np.ndarray, times: np.ndarray) -> float:
    """Kish's effective number of series. errors: (windows, horizon, targets), or NaN. times: (windows,)."""
    is_seen = ~np.isnan(errors)
    centred = np.where(is_seen, errors - np.nansum(errors) / max(is_seen.sum(), 1), 0)
    sums, counts = np.zeros((2, times.max() + 1, errors.shape[1]))
    np.add.at(sums, times, centred.sum(2))
    np.add.at(counts, times, is_seen.sum(2))
    squares, pairs = np.square(centred).sum(), (counts * (counts - 1)).sum()
    if not (squares and pairs):
        return math.inf
    correlation = np.clip((np.square(sums).sum() - squares) / pairs / (squares / counts.sum()), 0, 1)
    return float(counts.max() / (1 + (counts.max() - 1) * correlation))
