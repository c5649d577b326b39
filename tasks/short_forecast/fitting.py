"""From a panel of training series to an untrained forecaster and its objective."""

import numpy as np
import torch
from torch import Tensor

from vi2d.data.containers import PanelSplit
from vi2d.errors import UserError
from vi2d.tasks.base import Start
from vi2d.tasks.config import Config
from vi2d.tasks.frames import target_indices
from vi2d.tasks.short_forecast.metrics import mase_scale
from vi2d.tasks.short_forecast.model import ShortForecaster
from vi2d.tasks.short_forecast.series import FlatSeries, columns_of, require_values
from vi2d.training.loop import Objective
from vi2d.training.processes import Processes

MAX_LOOKBACK, LOOKBACK_HORIZONS = 336, 10
VALIDATION_SERIES = 2000
WINDOWS = 300_000
BATCH_SIZE, MAX_STEPS, MAX_EPOCHS, MIN_STEPS = 256, 3000, 20, 100


def start_forecaster(config: Config, split: PanelSplit, processes: Processes) -> Start[ShortForecaster]:
    assert split.horizon and split.period, "the task settles both before fitting"
    horizon, columns = split.horizon, split.train.tables[0].columns
    targets = target_indices(config.data.target, columns)
    require_values(split.train, targets)
    series = [values[np.isnan(values).argmin() :] for values in columns_of(split.train, targets)]
    lengths = np.array([len(values) for values in series])
    if lengths.max() < 2:
        raise UserError("No series has the 2 rows that are needed to train on. Bring longer series.")
    usual = min(LOOKBACK_HORIZONS * horizon, max(MAX_LOOKBACK, 2 * horizon), int(np.median(lengths)))
    lookback = config.task.lookback or max(2, usual)
    facts = {
        "columns": columns,
        "targets": targets,
        "lookback": lookback,
        "horizon": horizon,
        "period": split.period,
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
    measure = _RelativeError(
        training, which, cuts, horizon, np.array([mase_scale(values, split.period) for values in kept])
    )

    def loss(samples: np.ndarray) -> Tensor:
        batch = which[samples], cuts[samples]
        forecast, aux_loss = model(training.history(*batch, lookback))
        return (
            measure(forecast, training.future(*batch, horizon), batch[0]).float().to(model.device) + aux_loss
        )

    def validate() -> float:
        forecast, _ = model.forecast([kept[index] for index in held], processes)
        return measure(torch.from_numpy(forecast), whole.future(held, ends[held], horizon), held).item()

    def calibrate() -> None:
        forecast, scale = model.forecast([kept[index] for index in held], processes)
        errors = (forecast - whole.future(held, ends[held], horizon).numpy()) / scale
        model.intervals.calibrate(torch.from_numpy(errors.clip(-1e6, 1e6))[..., None])

    steps = int(np.clip(MAX_EPOCHS * len(cuts) // BATCH_SIZE, MIN_STEPS, MAX_STEPS))
    if not len(held):
        return Start(model, Objective(len(cuts), loss, None, BATCH_SIZE, steps))
    return Start(model, Objective(len(cuts), loss, validate, BATCH_SIZE, steps), calibrate)


def _recent_cuts(lengths: np.ndarray, at_most: int) -> tuple[np.ndarray, np.ndarray]:
    """(series, cut) for the last cuts of every series that leave a step on both sides."""
    counts = np.minimum(lengths - 1, at_most)
    which = np.repeat(np.arange(len(lengths)), counts)
    back = np.arange(len(which)) - np.repeat(np.cumsum(counts) - counts, counts)
    return which, lengths[which] - 1 - back


class _RelativeError:
    """The mean of sMAPE and MASE, each divided by what repeating the last value scores in training."""

    def __init__(
        self, series: FlatSeries, which: np.ndarray, cuts: np.ndarray, horizon: int, scales: np.ndarray
    ) -> None:
        self.inverse_scales = torch.from_numpy(np.nan_to_num(1 / scales))
        sample = slice(None, None, max(1, len(cuts) // 20_000))
        batch = which[sample], cuts[sample]
        naive = self._parts(series.history(*batch, 1), series.future(*batch, horizon), batch[0])
        self.weights = torch.where(naive > 0, 0.5 / naive, 0.0)

    def __call__(self, forecast: Tensor, truth: Tensor, series: np.ndarray) -> Tensor:
        return self._parts(forecast, truth, series) @ self.weights

    def _parts(self, forecast: Tensor, truth: Tensor, series: np.ndarray) -> Tensor:
        observed = ~truth.isnan()
        truth = truth.nan_to_num()
        errors = (forecast - truth).abs() * observed
        sizes = (forecast.abs() + truth.abs()).detach().clamp_min(1e-12)
        totals = torch.stack([(errors / sizes).sum(), (errors * self.inverse_scales[series, None]).sum()])
        return totals / observed.sum().clamp_min(1)
