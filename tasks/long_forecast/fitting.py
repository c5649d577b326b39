"""From training and validation rows to an untrained forecaster and its objective."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from vi2d.data.containers import ForecastSplit
from vi2d.data.scaling import fill_forward, mean_and_deviation, require_observed
from vi2d.data.windows import Windows, spread
from vi2d.errors import UserError
from vi2d.tasks.base import Start
from vi2d.tasks.config import Config
from vi2d.tasks.frames import target_indices
from vi2d.tasks.long_forecast.blend import best_blend
from vi2d.tasks.long_forecast.model import LongForecaster
from vi2d.tasks.long_forecast.ridge import Ridge, fit_ridge
from vi2d.training.loop import Objective
from vi2d.training.processes import Processes

LOOKBACK, OTHER_LOOKBACKS = 512, (96, 720)
MIN_LOOKBACK = 2
CLEAR_GAIN = 0.03  # validation windows overlap so much that a smaller gain is noise
SERIES_PER_BATCH = 224
VALIDATION_SERIES = 4096
MAX_STEPS, MAX_EPOCHS, MIN_STEPS = 1200, 4, 100

LOSSES: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "mae": functional.l1_loss,
    "mse": functional.mse_loss,
    "huber": functional.huber_loss,
}


def start_forecaster(config: Config, split: ForecastSplit, processes: Processes) -> Start[LongForecaster]:
    """`split.table` ends with the validation rows."""
    table, train_end = split.table, split.train_end
    require_observed(table.values[:train_end], table.columns)
    mean, deviation = mean_and_deviation(table.values[:train_end])
    targets = target_indices(config.data.target, table.columns)
    scaled = ((table.values[:, targets] - mean[targets]) / deviation[targets]).astype(np.float32)
    ridge = processes.on_main(lambda: _choose_ridge(scaled, split, config.task.lookback, config.task.horizon))
    facts = {
        "columns": table.columns,
        "targets": targets,
        "mean": mean.tolist(),
        "deviation": deviation.tolist(),
        "lookback": ridge.weight.shape[1],
        "step": table.step,
    }
    model = LongForecaster(config, facts)
    model.ridge.copy_(ridge.weight)
    return _with_objective(model, split, processes)


def _choose_ridge(scaled: np.ndarray, split: ForecastSplit, lookback: int | None, horizon: int) -> Ridge:
    """Unless it is given, the look-back is the usual one, or another that validates clearly better."""
    rows, truth = torch.from_numpy(fill_forward(scaled)), torch.from_numpy(scaled)

    def fit(length: int) -> Ridge:
        return fit_ridge(
            rows, truth, split.train_end, split.train_end - length * split.overlap, length, horizon
        )

    if lookback:
        return fit(lookback)
    room = split.train_end if split.overlap else min(split.train_end, len(rows) - split.train_end)
    longest = max(MIN_LOOKBACK, (room - horizon) // 3)
    usual = fit(min(LOOKBACK, longest))
    others = [fit(length) for length in OTHER_LOOKBACKS if length <= longest]
    better = [ridge for ridge in others if ridge.error < (1 - CLEAR_GAIN) * usual.error]
    return min(better, key=lambda ridge: ridge.error, default=usual)


def _with_objective(
    model: LongForecaster, split: ForecastSplit, processes: Processes
) -> Start[LongForecaster]:
    lookback, horizon = model.lookback, model.horizon
    rows, truth = (part.to(processes.device) for part in model.standardise(split.table.values))
    histories, futures = Windows(rows, lookback), Windows(truth[lookback:], horizon)
    n_train = split.train_end - lookback - horizon + 1
    first = split.train_end - lookback * split.overlap
    n_channels = rows.shape[1]
    validation = first + spread(max(0, len(futures) - first), max(16, VALIDATION_SERIES // n_channels))
    if len(validation) and truth[first + lookback :].isnan().all():
        raise UserError(
            "The validation rows hold no value of the columns to forecast. Cut the empty rows off."
        )
    n_horizons = (len(rows) - first - lookback) / horizon
    criterion = LOSSES[model.settings.loss]

    def loss(starts: np.ndarray) -> Tensor:
        model.network_share.fill_(1)
        forecast, aux_loss = model(histories[starts])
        future = futures[starts]
        # A missing value gets the forecast itself as its target, and so no gradient.
        return criterion(forecast, torch.where(future.isnan(), forecast.detach(), future)) + aux_loss

    def errors() -> Tensor:
        return processes.map(
            lambda starts: model(histories[starts])[0] - futures[starts], validation, model.eval_batch_size
        )

    def validate() -> float:
        observed = ~futures[validation].isnan().cpu()
        found = errors()
        if model.settings.linear_path and model.network_share > 0:
            model.network_share.zero_()
            share, found = best_blend(errors().where(observed, 0), found.where(observed, 0), n_horizons)
            model.network_share.fill_(share)
        return found[observed].square().mean().item()

    batch_size = int(np.clip(SERIES_PER_BATCH // n_channels, 1, 128))
    # Many channels leave room for few windows in a batch, and more steps make up for that.
    most_steps = MAX_STEPS if batch_size >= 16 else MAX_STEPS * 3 // 2
    steps = int(np.clip(MAX_EPOCHS * n_train // batch_size, MIN_STEPS, most_steps))
    if not len(validation):
        return Start(model, Objective(n_train, loss, None, batch_size, steps))
    return Start(
        model,
        Objective(n_train, loss, validate, batch_size, steps),
        lambda: model.intervals.calibrate(errors()),
    )
