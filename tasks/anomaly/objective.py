"""What a detector's network is trained on."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from vi2d.data.windows import Windows, spread
from vi2d.tasks.anomaly.model import Detector
from vi2d.tasks.anomaly.prediction import LEAST_SCALE
from vi2d.training.loop import Objective
from vi2d.training.processes import Processes

SERIES_PER_BATCH, CAUSAL_SERIES, VALIDATION_BATCHES = 320, 16, 8
# A masked window teaches only its masked steps. So with fewer of those it takes more optimiser steps.
STRETCHES_PER_STEP, PLAIN_ROWS_PER_STEP, MIN_STEPS, MAX_STEPS = 8, 75, 200, 1500
CAUSAL_STEPS, CAUSAL_WINDOWS = 600, 2
HUBER_WIDTH = 0.1  # training rows hold some anomalies too, which a squared loss would chase

# From windows and which of their cells count, (batch, steps, channels), to (batch,) and the auxiliary loss.
Errors = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]


def objective_of(
    model: Detector, rows: np.ndarray, counts: np.ndarray, n_train: int, processes: Processes
) -> Objective:
    """The training and validation losses of a detector's network.

    rows: (rows, channels) without gaps. counts: the observed cells. Rows after `n_train` validate.
    """
    length, (n_rows, n_channels), predictor = model.settings.window, rows.shape, model.predictor
    judged, batch_size = length, int(np.clip(SERIES_PER_BATCH // n_channels, 4, 64))
    if model.settings.plain:
        errors, steps = _squared_errors(model), np.clip(n_train // PLAIN_ROWS_PER_STEP, MIN_STEPS, MAX_STEPS)
    elif predictor.is_causal:
        count, length = (
            len(predictor.sensors),
            max(length, 2, min(CAUSAL_WINDOWS * length // len(predictor.sensors), n_train // 2)),
        )
        batch_size, judged = max(2, CAUSAL_SERIES * model.settings.window // length // count), length
        errors, steps = _likelihoods(model), np.clip(n_train // 10, MIN_STEPS / 2, CAUSAL_STEPS // count**0.5)
    else:
        errors, judged = _masked_errors(model), predictor.leads
        steps = np.clip(n_train // (STRETCHES_PER_STEP * judged), MIN_STEPS, MAX_STEPS)
    windows, counted = (Windows(torch.from_numpy(x).to(processes.device), length) for x in (rows, counts))
    # Validation windows may look back into the training rows.
    first = min(n_train - length + judged, n_rows - length)
    validation = first + spread(len(windows) - first, VALIDATION_BATCHES * batch_size)

    def loss(starts: np.ndarray) -> Tensor:
        losses, aux_loss = errors(windows[starts], counted[starts])
        return losses.mean() + aux_loss

    def validate() -> float:
        losses = processes.map(
            lambda at: errors(windows[at], counted[at])[0], validation, model.eval_batch_size
        )
        return losses.mean().item()

    return Objective(max(1, n_train - length + 1), loss, validate, batch_size, int(steps))


def _squared_errors(model: Detector) -> Errors:
    def errors(windows: Tensor, counts: Tensor) -> tuple[Tensor, Tensor]:
        rebuilt, aux_loss = model(windows)
        return ((rebuilt - windows).square() * counts).mean((1, 2)), aux_loss

    return errors


def _masked_errors(model: Detector) -> Errors:
    def errors(windows: Tensor, counts: Tensor) -> tuple[Tensor, Tensor]:
        leads = model.predictor.leads
        rebuilt, aux_loss = model.predictor.masked(windows[:, :-leads])
        losses = functional.smooth_l1_loss(rebuilt, windows[:, -leads:], beta=HUBER_WIDTH, reduction="none")
        return (losses * counts[:, -leads:]).mean((1, 2)), aux_loss

    return errors


def _likelihoods(model: Detector) -> Errors:
    """The negative log-likelihood under Laplace's distribution, of what is predicted after every row."""

    def errors(windows: Tensor, counts: Tensor) -> tuple[Tensor, Tensor]:
        predictor = model.predictor
        visible = windows[:, : -predictor.leads]
        means, scales = predictor.after_each(visible, model.network.backbone(predictor.read(visible)))
        later, counts = (
            x[:, 1:, predictor.sensors].unfold(1, predictor.leads, 1).mT for x in (windows, counts)
        )
        losses = (
            (later - means).abs() / scales + (scales / (LEAST_SCALE * predictor.changes)).log()
        ) * counts
        return losses[:, visible.shape[1] // 12 :].mean((1, 2, 3)), torch.zeros(())

    return errors
