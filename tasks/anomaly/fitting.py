"""From normal rows to an untrained detector and its objective."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from vi2d.data.containers import Table
from vi2d.data.scaling import require_observed
from vi2d.data.windows import Windows, spread
from vi2d.errors import UserError
from vi2d.tasks.anomaly.model import Detector, Learned
from vi2d.tasks.anomaly.patterns import MOST_PATTERNS
from vi2d.tasks.anomaly.scale import commands, looks_normalised, mean_and_unit
from vi2d.tasks.anomaly.scoring import Scorer
from vi2d.tasks.base import Start
from vi2d.tasks.config import Config
from vi2d.training.loop import Objective
from vi2d.training.processes import Processes

VALIDATION_WINDOWS = 32
SERIES_PER_BATCH = 320
ROWS_PER_STEP, MIN_STEPS, MAX_STEPS = 75, 200, 1500
HUBER_WIDTH = 0.3  # training rows hold some anomalies too, which a squared loss would chase


def training_rows(n_rows: int) -> int:
    """The last fifth validates."""
    return n_rows * 4 // 5


def threshold_of(scores: np.ndarray, values: np.ndarray, false_alarm_rate: float) -> float:
    """scores: one per row of `values`, the training table. Only validation rows that hold a value count."""
    start = training_rows(len(values))
    return float(
        np.quantile(
            scores[start:][~np.isnan(values[start:]).all(axis=1)], 1 - false_alarm_rate, method="higher"
        )
    )


def fit_scorer(model: Detector, rows: np.ndarray, residuals: np.ndarray) -> Scorer:
    return Scorer.fit(model.config.task, rows, residuals, training_rows(len(rows)), model.learned.sensors)


def start_detector(config: Config, table: Table, processes: Processes) -> Start[Detector]:
    window, n_train = config.task.window, training_rows(len(table))
    if n_train < window:
        raise UserError(
            f"There are {len(table)} training rows, but a window of {window} needs {-(-window * 5 // 4)} "
            "rows. Lower task.window, or bring more data."
        )
    training = table.values[:n_train]
    require_observed(training, table.columns)
    if np.isnan(table.values[n_train:]).all():
        raise UserError(
            "The last fifth of the training rows sets the threshold, but is empty. Cut the empty rows off."
        )
    common_scale = config.task.scale == "common" or (
        config.task.scale == "auto" and looks_normalised(training)
    )
    mean, unit = mean_and_unit(training, common_scale)
    low, high = ((extreme(training, axis=0) - mean) / unit for extreme in (np.nanmin, np.nanmax))
    sensors, n_patterns = np.flatnonzero(~commands(training)).tolist(), min(MOST_PATTERNS, n_train)
    scales = mean.tolist(), unit.tolist(), low.tolist(), high.tolist()
    model = Detector(config, Learned(table.columns, *scales, sensors, common_scale, n_patterns))
    scaled = model.scaled(table.values)
    rows = model.inputs(scaled).to(processes.device)
    windows, observed = (
        Windows(rows, window),
        Windows(torch.from_numpy(~np.isnan(scaled)).to(rows.device), window),
    )
    # Where validation is shorter than a window, the one window looks back into the training rows.
    first = min(n_train, len(windows) - 1)
    validation = first + spread(len(windows) - first, VALIDATION_WINDOWS)

    def errors(starts: np.ndarray) -> tuple[Tensor, Tensor]:
        series = windows[starts]
        rebuilt, aux_loss = model.network(series)
        losses = functional.smooth_l1_loss(rebuilt, series, beta=HUBER_WIDTH, reduction="none")
        return (losses * observed[starts]).mean((1, 2)), aux_loss

    def loss(starts: np.ndarray) -> Tensor:
        losses, aux_loss = errors(starts)
        return losses.mean() + aux_loss

    def validate() -> float:
        return (
            processes.map(lambda starts: errors(starts)[0], validation, model.eval_batch_size).mean().item()
        )

    def calibrate() -> None:
        residuals = model.residuals(scaled, processes)
        scorer = fit_scorer(model, scaled, residuals)
        model.keep(scorer)
        scores, _ = scorer.score(scaled, residuals)
        threshold = threshold_of(scores, table.values, config.task.false_alarm_rate)
        model.learned = replace(model.learned, threshold=threshold)

    batch_size = int(np.clip(SERIES_PER_BATCH // len(table.columns), 4, 32))
    steps = int(np.clip(n_train // ROWS_PER_STEP, MIN_STEPS, MAX_STEPS))
    return Start(model, Objective(n_train - window + 1, loss, validate, batch_size, steps), calibrate)
