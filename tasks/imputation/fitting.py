"""From a series with gaps to an untrained imputer and its objective."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import huber_loss

from vi2d.data import Table
from vi2d.data.scaling import mean_and_deviation, require_observed
from vi2d.errors import UserError
from vi2d.tasks.base import Start
from vi2d.tasks.config import Config
from vi2d.tasks.imputation.gaps import interpolated, is_wild, mixed_gaps, per_cell
from vi2d.tasks.imputation.layout import choose_groups, choose_lags, choose_partners, likeness
from vi2d.tasks.imputation.linear import MaskedCopies, fit_draft
from vi2d.tasks.imputation.model import GapFiller, Learned
from vi2d.tasks.imputation.refiner import Draft
from vi2d.training.loop import Objective
from vi2d.training.processes import Processes

WINDOW = 96
SQUARED_UP_TO = 4.0
NEGLIGIBLE = 0.3  # of the channels' mean error: far smaller errors are hardly worth the network's effort
# Each exercise is so many cells, of copies of the rows under different gaps. A draft takes time to solve.
TRAINING_CELLS, VALIDATION_CELLS, MOST_COPIES, FEWEST_ROWS = 1_500_000, 330_000, 12, 2000
SERIES_PER_BATCH, MIN_STEPS, MAX_STEPS = 256, 200, 1000


@dataclass
class TrainingRows:
    """The rows before `train_end` train, and the others validate."""

    table: Table
    train_end: int


def start_filler(config: Config, rows: TrainingRows, processes: Processes) -> Start[GapFiller]:
    table, train_end = rows.table, rows.train_end
    if not 2 <= train_end < len(table):
        raise UserError("Too few rows have values to learn from. Give a longer series.")
    require_observed(table.values, table.columns)
    tame = np.where(is_wild(table.values), np.nan, table.values)
    mean, deviation = mean_and_deviation(tame)
    scaled, width = (tame - mean) / deviation, len(table.columns)
    training = scaled[:train_end][-max(FEWEST_ROWS, TRAINING_CELLS // width) :]
    window = config.task.window or min(WINDOW, len(training))
    if window > len(training):
        raise UserError(f"task.window={window} is longer than the {len(training)} training rows. Lower it.")
    lines = interpolated(training)
    alike = likeness(lines)
    scales = mean.tolist(), deviation.tolist(), np.nanmin(scaled, 0).tolist(), np.nanmax(scaled, 0).tolist()
    layout = window, choose_lags(lines), choose_groups(alike), choose_partners(alike)
    model = GapFiller(config, Learned(table.columns, table.step, *scales, *layout))

    # The same gaps validate under every seed, so that a sweep can compare the losses.
    held = scaled[train_end:][-max(FEWEST_ROWS, VALIDATION_CELLS // width) :]
    validation = _exercise(held, VALIDATION_CELLS, np.random.default_rng(0))
    drafted = fit_draft(model, training, validation)
    validation_draft = Draft.of(validation.given, drafted)

    def corrections() -> np.ndarray:
        return model.corrections(validation_draft, torch.from_numpy(validation.hidden), processes)

    def validate() -> float:
        move = np.add if config.is_bare else validation.moved
        return float(validation.losses(reduce(move, corrections(), drafted)).sum())

    def calibrate() -> None:
        if config.is_bare:
            model.trust[2] = 1
            return
        near, wide = corrections()
        model.trust[1] = torch.from_numpy(validation.trust(drafted, near))
        model.trust[2] = torch.from_numpy(validation.trust(validation.moved(drafted, near), wide))

    lesson = _exercise(training, TRAINING_CELLS, np.random.default_rng([config.seed, 1]))
    batch_size = int(np.clip(SERIES_PER_BATCH // width, 2, 32))
    steps = int(np.clip(len(training) // 20, MIN_STEPS, MAX_STEPS))
    objective = Objective(len(lesson.truth) - window + 1, _loss(model, lesson), validate, batch_size, steps)
    return Start(model, objective, calibrate)


def _loss(model: GapFiller, lesson: MaskedCopies) -> Callable[[np.ndarray], Tensor]:
    """Huber's, in units of the draft's usual error, or one cloudburst would be all that is learned."""
    drafted = model.drafted(lesson.given, lesson.conditional_mean(model))
    draft, hidden = Draft.of(lesson.given, drafted), torch.from_numpy(lesson.hidden)
    errors = (lesson.truth - drafted) * lesson.hidden
    usual = lesson.usual(errors)
    units = per_cell(usual + NEGLIGIBLE * usual.mean(1, keepdims=True) + 1e-6, lesson.kinds)
    wanted, scales = (torch.from_numpy(part).float() for part in (errors, 1 / units))

    def loss(starts: np.ndarray) -> Tensor:
        rows = torch.from_numpy(starts)[:, None] + torch.arange(model.learned.window)
        corrections, aux_loss = model(draft, rows, hidden[rows])
        near, wide = corrections.unbind(-1)
        # The network learns what the refiner leaves. It overfits sooner, and must not take the refiner along.
        misses = torch.stack([near, near.detach() + wide]) - wanted[rows].to(model.device)
        misses = misses * scales[rows].to(model.device)
        return huber_loss(misses, torch.zeros_like(misses), delta=SQUARED_UP_TO) + aux_loss

    return loss


def _exercise(values: np.ndarray, cells: int, random: np.random.Generator) -> MaskedCopies:
    copies = int(np.clip(cells // values.size, 1, MOST_COPIES))
    return MaskedCopies(values, [mixed_gaps(len(values), values.shape[1], random) for _ in range(copies)])
