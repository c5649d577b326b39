"""The papers' recipe for one long series: standardised, a ridge regression, and the network's correction."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from vi2d.data import Timeline, calendar
from vi2d.data.scaling import fill_forward, mean_and_deviation, require_observed
from vi2d.errors import UserError
from vi2d.tasks.base import Start
from vi2d.tasks.config import Config
from vi2d.tasks.forecast.cycles import DAY, Season, step_seconds
from vi2d.tasks.forecast.learned import Learned
from vi2d.tasks.forecast.long.blend import best_blend
from vi2d.tasks.forecast.long.channel_ridge import fit_channel_ridge
from vi2d.tasks.forecast.long.model import LongForecaster, LongLearned, Scaled
from vi2d.tasks.forecast.long.ridge import MIN_LOOKBACK, choose_ridge, clear_gain, validation_starts
from vi2d.tasks.forecast.losses import pointwise
from vi2d.tasks.forecast.notes import wild_notes, wild_readings
from vi2d.tasks.forecast.reading import SeriesReader
from vi2d.tasks.forecast.sizing import TrainingPanel
from vi2d.tasks.forecast.training_data import first_learned
from vi2d.training.loop import Objective
from vi2d.training.processes import Processes

SERIES_PER_BATCH, MIN_STEPS, MAX_STEPS, MAX_EPOCHS = 224, 100, 1200, 4
LONGEST_SEASON = 1500  # that the guards look at
ERRORS_WANTED = 20  # one more than an interval at 95% needs


def require_rows(part: str, found: int, needed: int) -> None:
    if found < needed:
        raise UserError(
            f"The {part} has {found} rows, but this look-back and horizon need {needed} rows. "
            "Lower task.horizon or task.lookback, bring more data, or use task=forecast."
        )


def start_as_in_papers(config: Config, past: TrainingPanel, processes: Processes) -> Start[LongForecaster]:
    (table,), lookback, horizon = past.panel.tables, config.task.lookback, past.horizon
    train_end = past.train_end or _training_rows(len(table), horizon, lookback)
    require_rows("training part", train_end, (lookback or MIN_LOOKBACK) + horizon)
    require_observed(table.values[:train_end], table.columns)
    learned = _with_seasons(replace(first_learned(config, past), inputs=[]), table.timeline)
    reader, values = SeriesReader(learned, config.task), table.values.copy()
    values[:, learned.targets] = reader.series([table], [len(table)])[0].targets[: len(table)]
    learned = replace(learned, was_negative=[bool((values[:, one] < 0).any()) for one in learned.targets])
    mean, deviation = mean_and_deviation(values[:train_end])
    scaled = ((values - mean) / deviation)[:, learned.targets].astype(np.float32)
    if train_end < len(table) and np.isnan(scaled[train_end:]).all():
        raise UserError(
            "The validation rows hold no value of the columns to forecast. Remove the empty rows."
        )
    filled = fill_forward(scaled)
    ridge = processes.on_main(
        lambda: choose_ridge(filled, scaled, train_end, past.overlap, lookback, horizon)
    )
    learned = replace(learned, lookback=ridge.weight.shape[1])
    long, by_channel = LongLearned(**vars(learned), mean=mean.tolist(), deviation=deviation.tolist()), None
    series = Scaled(replace(table, values=values), long)
    if config.task.by_channel and config.task.linear_path:
        day, first = calendar.rows_in_a_day(table.timeline), train_end - learned.lookback * past.overlap
        by_channel = processes.on_main(
            lambda: fit_channel_ridge(
                torch.from_numpy(filled), series.truth, series.phases, day, train_end, first, ridge
            )
        )
    model = LongForecaster(config, replace(long, by_channel=by_channel.sizes if by_channel else None))
    model.ridge.copy_(ridge.weight)
    model.by_channel = by_channel
    model.notes += wild_notes(wild_readings(past.panel, reader.wild))
    return _with_objective(model, series, train_end, past.overlap, processes)


def _with_seasons(learned: Learned, timeline: Timeline) -> Learned:
    """Only the guards use them, and the rows that show a closed hour or a floor."""
    period, days = learned.period, learned.period * step_seconds(learned.step) / DAY
    longer = 7 * period if abs(days - 1) < 1e-6 else 52 * period if days in (5, 7) else 1
    periods = [one for one in (period, longer) if 1 < one <= min(LONGEST_SEASON, len(timeline) - 2)]
    context = max(200, 4 * min(periods, default=0), 3 * max(periods, default=0) + 2, learned.lookback)
    return replace(learned, seasons=[Season(one, "clock") for one in periods], context=context)


def _training_rows(n_rows: int, horizon: int, lookback: int | None) -> int:
    """The last eighth validates, or more where intervals need it, but never what training needs."""
    spare = n_rows - horizon - (lookback or horizon + 1)
    wanted = max(n_rows // 8, 2 * horizon, horizon + ERRORS_WANTED)
    held = min(wanted, max(horizon, 2 * n_rows // 5), spare)
    return n_rows - (held if held >= horizon else 0)


def _with_objective(
    model: LongForecaster, series: Scaled, train_end: int, overlap: bool, processes: Processes
) -> Start[LongForecaster]:
    (n_rows, n_channels), horizon = series.rows.shape, model.horizon
    first = train_end + model.lookback * (not overlap)
    training = np.arange(model.lookback, train_end - horizon + 1)
    held = first + validation_starts(max(0, n_rows - horizon - first + 1), n_channels)
    least_gain = clear_gain(series.truth[None, train_end:])

    def loss(samples: np.ndarray) -> Tensor:
        median, aux_loss = model(*series.inputs(training[samples]), share=1.0)
        return (
            pointwise(model.config.task.loss, median, series.future(training[samples]).to(median)) + aux_loss
        )

    def errors(share: float | None = None) -> Tensor:
        def work(origins: np.ndarray) -> Tensor:
            return model(*series.inputs(origins), share)[0].cpu() - series.future(origins)

        return processes.map(work, held, model.eval_batch_size)

    def validate() -> float:
        observed, found = ~series.future(held).isnan(), errors(1.0)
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
