"""The papers' recipe for one long series: standardised, a ridge regression, and the network's correction."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from vi2d.data import calendar
from vi2d.data.scaling import fill_forward, mean_and_deviation, require_observed
from vi2d.errors import UserError
from vi2d.tasks.base import Start
from vi2d.tasks.config import Config
from vi2d.tasks.forecast.blend import best_blend
from vi2d.tasks.forecast.channel_ridge import fit_channel_ridge
from vi2d.tasks.forecast.learned import Standardisation
from vi2d.tasks.forecast.losses import pointwise
from vi2d.tasks.forecast.material import first_learned, with_signs
from vi2d.tasks.forecast.model import Forecaster
from vi2d.tasks.forecast.notes import wild_notes
from vi2d.tasks.forecast.plan import MIN_STEPS, Past
from vi2d.tasks.forecast.reading import Reader
from vi2d.tasks.forecast.ridge import MIN_LOOKBACK, choose_ridge, clear_gain, validation_starts
from vi2d.tasks.forecast.series import Window
from vi2d.training.loop import Objective
from vi2d.training.processes import Processes

SERIES_PER_BATCH, MAX_STEPS, MAX_EPOCHS = 224, 1200, 4
ERRORS_WANTED = 20  # one more than an interval at 95% needs


def require_rows(part: str, found: int, needed: int) -> None:
    if found < needed:
        raise UserError(
            f"The {part} has {found} rows, but this look-back and horizon need {needed} rows. "
            "Lower task.horizon or task.lookback, bring more data, or use task=forecast."
        )


def start_as_in_papers(config: Config, past: Past, processes: Processes) -> Start[Forecaster]:
    (table,), lookback, horizon = past.panel.tables, config.task.lookback, past.horizon
    train_end = past.train_end or _training_rows(len(table), horizon, lookback)
    require_rows("training part", train_end, (lookback or MIN_LOOKBACK) + horizon)
    require_observed(table.values[:train_end], table.columns)
    learned = replace(first_learned(config, past, is_panel=False), inputs=[], cycles=[])
    reader, values = Reader(learned, config.task), table.values.copy()
    values[:, learned.targets] = reader.believed(table, len(table))
    learned = with_signs(learned, values[:, learned.targets])
    mean, deviation = mean_and_deviation(values[:train_end])
    scaled = ((values - mean) / deviation)[:, learned.targets].astype(np.float32)
    if train_end < len(table) and np.isnan(scaled[train_end:]).all():
        raise UserError(
            "The validation rows hold no value of the columns to forecast. Cut the empty rows off."
        )
    filled = fill_forward(scaled)
    ridge = processes.on_main(
        lambda: choose_ridge(filled, scaled, train_end, past.overlap, lookback, horizon)
    )
    scale, by_channel = Standardisation(mean.tolist(), deviation.tolist()), None
    learned = replace(learned, lookback=ridge.weight.shape[1], standardisation=scale, has_ridge=True)
    if config.task.by_channel and config.task.linear_path:
        rows, truth, phases = map(torch.from_numpy, (filled, scaled, calendar.week_phases(table.timeline)))
        day, first = calendar.rows_in_a_day(table.timeline), train_end - learned.lookback * past.overlap
        by_channel = processes.on_main(
            lambda: fit_channel_ridge(rows, truth, phases, day, train_end, first, ridge)
        )
    model = Forecaster(config, replace(learned, by_channel=by_channel.sizes if by_channel else None))
    model.ridge.copy_(ridge.weight)
    model.by_channel = by_channel
    model.notes += wild_notes(past.panel, reader.wild)
    return _with_objective(model, past, train_end, processes)


def _training_rows(n_rows: int, horizon: int, lookback: int | None) -> int:
    """The last eighth validates, or more where intervals need it, but never what training needs."""
    spare = n_rows - horizon - (lookback or horizon + 1)
    wanted = max(n_rows // 8, 2 * horizon, horizon + ERRORS_WANTED)
    held = min(wanted, max(horizon, 2 * n_rows // 5), spare)
    return n_rows - (held if held >= horizon else 0)


def _with_objective(model: Forecaster, past: Past, train_end: int, processes: Processes) -> Start[Forecaster]:
    (n_rows, n_channels), horizon = past.panel.tables[0].values.shape, model.horizon
    series, first = (
        model.reader().series(past.panel.tables, np.array([n_rows])),
        train_end + model.lookback * (not past.overlap),
    )
    validating = first + validation_starts(max(0, n_rows - horizon - first + 1), n_channels)
    training, held = (
        model.windows(series, 0 * origins, origins)
        for origins in (np.arange(model.lookback, train_end - horizon + 1), validating)
    )

    least_gain = clear_gain(
        Window(series, np.zeros(1, int), np.array([n_rows])).past("truth", n_rows - train_end)
    )

    def loss(samples: np.ndarray) -> Tensor:
        median, _, aux_loss = model(window := training[samples], share=1.0)
        return pointwise(model.config.task.loss, median, window.future("truth").to(median)) + aux_loss

    def errors(share: float | None = None) -> Tensor:
        def work(batch: np.ndarray) -> Tensor:
            return model(held[batch], share).median.cpu() - held[batch].future("truth")

        return processes.map(work, np.arange(len(held)), model.eval_batch_size)

    def validate() -> float:
        observed, found = ~held[np.arange(len(held))].future("truth").isnan(), errors(1.0)
        if model.corrects:
            share, found = best_blend(
                errors(0.0).where(observed, 0),
                found.where(observed, 0),
                (n_rows - first) / horizon,
                least_gain,
            )
            model.network_share.fill_(share)
        return found[observed].square().mean().item()

    batch_size = int(np.clip(SERIES_PER_BATCH // n_channels, 1, 128))
    # Many channels leave room for few windows in a batch, and more steps make up for that.
    most_steps = MAX_STEPS if batch_size >= 16 else MAX_STEPS * 3 // 2
    steps = int(np.clip(MAX_EPOCHS * len(training) // batch_size, MIN_STEPS, most_steps))
    if not len(held):
        return Start(model, Objective(len(training), loss, None, batch_size, steps))
    return Start(
        model,
        Objective(len(training), loss, validate, batch_size, steps),
        lambda: model.intervals.calibrate(errors()),
    )
