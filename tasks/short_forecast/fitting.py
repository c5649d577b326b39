"""From a panel of training series to an untrained forecaster and its objective."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from vi2d.data.containers import PanelSplit
from vi2d.errors import UserError
from vi2d.tasks.base import Start
from vi2d.tasks.config import Config
from vi2d.tasks.frames import target_indices
from vi2d.tasks.short_forecast.metrics import mase_scale, naive2
from vi2d.tasks.short_forecast.model import ShortForecaster
from vi2d.tasks.short_forecast.series import FlatSeries, columns_of, filled, require_values
from vi2d.training.loop import Objective
from vi2d.training.processes import Processes

MAX_LOOKBACK, LOOKBACK_HORIZONS = 336, 10
VALIDATION_SERIES = 2000
WINDOWS = 300_000
BATCH_SIZE, MAX_EPOCHS, MIN_STEPS = 256, 10, 100
# A longer look-back has more to learn.
STEPS_PER_LOOKBACK_STEP, STEP_RANGE = 20, (1500, 6700)


def start_forecaster(config: Config, split: PanelSplit, processes: Processes) -> Start[ShortForecaster]:
    """The split's horizon and period are set."""
    horizon, period, columns = split.horizon or 1, split.period or 1, split.train.tables[0].columns
    # In a wide table, `data.target` has already chosen among the series.
    wide = split.train.origin is not None and split.train.origin.id is None
    targets = [0] if wide else target_indices(config.data.target, columns)
    require_values(split.train, targets)
    series = [values[np.isnan(values).argmin() :] for values in columns_of(split.train, targets)]
    lengths = np.array([len(values) for values in series])
    if lengths.max() < 2:
        raise UserError("No series has the 2 rows that are needed to train on. Bring longer series.")
    usual = min(LOOKBACK_HORIZONS * horizon, max(MAX_LOOKBACK, 2 * horizon), int(np.median(lengths)))
    lookback = config.task.lookback or max(2, usual)
    if config.task.period and config.task.period >= lookback:
        raise UserError(
            f"task.period={period} needs a look-back above it, but that is {lookback}. Raise task.lookback."
        )
    facts: dict[str, Any] = {
        "columns": columns,
        "targets": targets,
        "lookback": lookback,
        "horizon": horizon,
        "period": period,
        "step": max(split.train.tables, key=len).step,
    }
    model = ShortForecaster(config, facts)

    # The end of a series is its most useful stretch, so in a large panel only some series give it up.
    spare = np.array(
        [
            index
            for index in np.flatnonzero(lengths >= horizon + 2)
            if np.isfinite(series[index][-horizon:]).any()
        ],
        dtype=int,
    )
    held = np.sort(np.random.default_rng(config.seed).permutation(spare)[:VALIDATION_SERIES])
    ends = lengths.copy()
    ends[held] -= horizon
    kept = [values[:end] for values, end in zip(series, ends, strict=True)]
    training, whole = FlatSeries(kept), FlatSeries(series)
    which, cuts = _recent_cuts(ends, max(2 * horizon, WINDOWS // len(series)))
    held_truth = whole.future(held, ends[held], horizon)
    scales = np.array([mase_scale(values, period) for values in kept])
    facts["typical_movement"] = float(np.nanmedian(scales)) if np.isfinite(scales).any() else 1.0
    measure = _OverallError(scales)
    if len(held):
        benchmark = np.stack([naive2(filled(kept[index]), horizon, period) for index in held])
        measure.normalise(torch.from_numpy(benchmark), held_truth, held)

    def loss(samples: np.ndarray) -> Tensor:
        batch = which[samples], cuts[samples]
        forecast, aux_loss = model(training.history(*batch, lookback))
        return (
            measure(forecast, training.future(*batch, horizon), batch[0]).float().to(model.device) + aux_loss
        )

    def validate() -> float:
        forecast, _ = model.forecast([kept[index] for index in held], processes)
        return measure(torch.from_numpy(forecast), held_truth, held).item()

    def calibrate() -> None:
        forecast, scale = model.forecast([kept[index] for index in held], processes)
        errors = (forecast - held_truth.numpy()) / scale
        model.intervals.calibrate(torch.from_numpy(errors)[..., None])

    most_steps = np.clip(STEPS_PER_LOOKBACK_STEP * lookback, *STEP_RANGE)
    steps = int(np.clip(MAX_EPOCHS * len(cuts) // BATCH_SIZE, MIN_STEPS, most_steps))
    if not len(held):
        return Start(model, Objective(len(cuts), loss, None, BATCH_SIZE, steps))
    return Start(model, Objective(len(cuts), loss, validate, BATCH_SIZE, steps), calibrate)


def _recent_cuts(lengths: np.ndarray, at_most: int) -> tuple[np.ndarray, np.ndarray]:
    """(series, cut) for the last cuts of every series that leave a step on both sides."""
    counts = np.minimum(lengths - 1, at_most)
    which = np.repeat(np.arange(len(lengths)), counts)
    back = np.arange(len(which)) - np.repeat(np.cumsum(counts) - counts, counts)
    return which, lengths[which] - 1 - back


class _OverallError:
    """A weighted sum of sMAPE and MASE. Once normalised by Naive2's forecasts, it is OWA."""

    def __init__(self, scales: np.ndarray) -> None:
        self.inverse_scales = torch.from_numpy(np.nan_to_num(1 / scales))
        self.weights = torch.ones(2, dtype=torch.float64)

    def normalise(self, benchmark: Tensor, truth: Tensor, series: np.ndarray) -> None:
        parts = self._parts(benchmark, truth, series)
        self.weights = torch.where(parts > 1e-6, 0.5 / parts, 1.0)

    def __call__(self, forecast: Tensor, truth: Tensor, series: np.ndarray) -> Tensor:
        return self._parts(forecast, truth, series) @ self.weights

    def _parts(self, forecast: Tensor, truth: Tensor, series: np.ndarray) -> Tensor:
        observed = ~truth.isnan()
        truth = truth.nan_to_num()
        errors = (forecast - truth).abs() * observed
        sizes = (forecast.abs() + truth.abs()).detach().clamp_min(1e-12)
        totals = torch.stack([(errors / sizes).sum(), (errors * self.inverse_scales[series, None]).sum()])
        return totals / observed.sum().clamp_min(1)
