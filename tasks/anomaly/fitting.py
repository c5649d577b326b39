"""From training rows to an untrained detector and its objective."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from vi2d.data.containers import Table
from vi2d.data.scaling import require_observed
from vi2d.data.windows import Windows, spread
from vi2d.errors import UserError
from vi2d.tasks.anomaly.clock import Clock
from vi2d.tasks.anomaly.model import Detector, Learned
from vi2d.tasks.anomaly.notes import distrust_note
from vi2d.tasks.anomaly.scale import commands, looks_normalised_but_for, mean_and_unit
from vi2d.tasks.anomaly.scorer.calibration import Training, fit_scorer
from vi2d.tasks.anomaly.scorer.distrust import repaired, share_of, wild_cells
from vi2d.tasks.anomaly.scorer.past import Past
from vi2d.tasks.anomaly.scorer.plain import PlainScorer
from vi2d.tasks.anomaly.scorer.reconstruction import masked_steps
from vi2d.tasks.anomaly.settings import AnomalySettings
from vi2d.tasks.anomaly.vus import events_of
from vi2d.tasks.base import Start
from vi2d.tasks.config import Config
from vi2d.training.loop import Objective
from vi2d.training.processes import Processes

SERIES_PER_BATCH, VALIDATION_BATCHES = 320, 8
# A window teaches only its masked steps. So with fewer of those it takes more optimiser steps.
STRETCHES_PER_STEP, PLAIN_ROWS_PER_STEP, MIN_STEPS, MAX_STEPS = 8, 75, 200, 1500
HUBER_WIDTH = 0.1  # training rows hold some anomalies too, which a squared loss would chase


def training_rows(n_rows: int) -> int:
    """The last fifth validates."""
    return n_rows * 4 // 5


def fixed_threshold(scores: np.ndarray, values: np.ndarray, false_alarm_rate: float) -> float:
    """scores: one per row of `values`, the training table. Only validation rows that hold a value count."""
    start = training_rows(len(values))
    counted = scores[start:][~np.isnan(values[start:]).all(axis=1)]
    return float(np.quantile(counted, 1 - false_alarm_rate, method="higher"))


def training_of(model: Detector, table: Table) -> Training:
    """The table as the scorer is fitted to it, but for the faults that only a scorer can find."""
    wild = np.asarray(wild_cells(table.values, model.learned.common_scale, model.settings).any(1))
    missed = model.missed(table.times, len(table))
    return Training(model.scaled(table.values), missed, wild, training_rows(len(table)))


def start_detector(config: Config, table: Table, processes: Processes) -> Start[Detector]:
    _require_enough(table, config.task.window)
    model = Detector(config, _learn_scale(table, config.task))
    training = training_of(model, table)

    def calibrate() -> None:
        if model.settings.plain:
            plain, past = PlainScorer(model.frame, model.rebuild, 0.0, {}), Past()
            scores = plain.hindsight(training.scaled, training.missed).scores
            plain.take(training.scaled, past)
            threshold = fixed_threshold(scores, table.values, model.settings.false_alarm_rate)
            model.keep(replace(plain, threshold=threshold, past=past))
            return
        scorer, distrusted = fit_scorer(model.frame, model.rebuild, training)
        model.keep(scorer)
        departures = np.nan_to_num(np.abs(training.scaled - repaired(training.scaled, distrusted)))
        stretches = [
            (start, stop, int(departures[start:stop].max(0).argmax()))
            for start, stop in events_of(distrusted).tolist()
        ]
        model.learned = replace(model.learned, distrusted=stretches)
        model.notes += distrust_note(model, table)

    return Start(model, _objective(model, training, processes), calibrate)


def _require_enough(table: Table, window: int) -> None:
    n_train = training_rows(len(table))
    if n_train < window:
        raise UserError(
            f"There are {len(table)} training rows, but a window of {window} needs {-(-window * 5 // 4)} "
            "rows. Lower task.window, or bring more data."
        )
    require_observed(table.values[:n_train], table.columns)
    if np.isnan(table.values[n_train:]).all():
        raise UserError(
            "The last fifth of the training rows sets the threshold, but is empty. Cut the empty rows off."
        )


def _learn_scale(table: Table, settings: AnomalySettings) -> Learned:
    n_train = training_rows(len(table))

    def tamed(common_scale: bool) -> np.ndarray:
        return np.where(wild_cells(table.values, common_scale, settings), np.nan, table.values)[:n_train]

    common_scale = settings.scale == "common"
    if settings.scale == "auto" and not settings.plain:
        common_scale = looks_normalised_but_for(tamed(True), share_of(settings))
    training = tamed(common_scale)
    switches = commands(training) & (not settings.plain)
    mean, unit = mean_and_unit(training, common_scale, switches)
    low, high = ((extreme(training, axis=0) - mean) / unit for extreme in (np.nanmin, np.nanmax))
    scales = mean.tolist(), unit.tolist(), low.tolist(), high.tolist()
    sensors = np.flatnonzero(~switches).tolist()
    return Learned(table.columns, *scales, sensors, common_scale, Clock.of(table.times))


def _objective(model: Detector, training: Training, processes: Processes) -> Objective:
    settings, (n_rows, n_channels), n_train = model.settings, training.scaled.shape, training.n_train
    rows = model.frame.rows(repaired(training.scaled, training.distrusted), Past())
    inputs, counts = (
        rows.filled if settings.plain else rows.held,
        ~(rows.missing | training.distrusted[:, None]),
    )
    windows, counted = (
        Windows(torch.from_numpy(array).to(processes.device), settings.window) for array in (inputs, counts)
    )
    judged = settings.window if settings.plain else masked_steps(settings, n_channels)
    batch_size = int(np.clip(SERIES_PER_BATCH // n_channels, 4, 64))
    # Validation windows may look back into the training rows.
    first = min(n_train - settings.window + judged, n_rows - settings.window)
    validation = first + spread(len(windows) - first, VALIDATION_BATCHES * batch_size)

    def errors(starts: np.ndarray) -> tuple[Tensor, Tensor]:
        series = windows[starts]
        if settings.plain:
            rebuilt, aux_loss = model(series)
            losses = (rebuilt - series).square()
        else:
            visible = series[:, :-judged]
            rebuilt, aux_loss = model(_with_foreign_past(visible) if model.training else visible)
            losses = functional.smooth_l1_loss(
                rebuilt, series[:, -judged:], beta=HUBER_WIDTH, reduction="none"
            )
        return (losses * counted[starts][:, -judged:]).mean((1, 2)), aux_loss

    def loss(starts: np.ndarray) -> Tensor:
        losses, aux_loss = errors(starts)
        return losses.mean() + aux_loss

    def validate() -> float:
        return (
            processes.map(lambda starts: errors(starts)[0], validation, model.eval_batch_size).mean().item()
        )

    rows_per_step = PLAIN_ROWS_PER_STEP if settings.plain else STRETCHES_PER_STEP * judged
    steps = int(np.clip(n_train // rows_per_step, MIN_STEPS, MAX_STEPS))
    return Objective(n_train - settings.window + 1, loss, validate, batch_size, steps)


def _with_foreign_past(visible: Tensor) -> Tensor:
    """(batch, steps, channels), where up to half of a window's channels begin with another window's steps.

    The network learns to let go of a past that does not fit, so that an alarm ends soon after its fault.
    """
    (batch, steps, channels), device = visible.shape, visible.device
    early = torch.arange(steps, device=device)[:, None] < torch.randint(
        steps + 1, (batch, 1, 1), device=device
    )
    order = torch.rand(batch, 1, channels, device=device).argsort(2)
    chosen = order < torch.randint(channels // 2 + 1, (batch, 1, 1), device=device)
    return torch.where(early & chosen, visible.roll(1, 0), visible)
