"""A task of one's own: each channel's highest value over the next few rows."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

import vi2d


@dataclass
class Settings:
    name: str = "peaks"
    lookback: int = 48
    ahead: int = 12


@dataclass(frozen=True)
class Learned:
    columns: list[str]
    deviation: list[float]


class PeakModel(vi2d.TaskModel[Learned]):
    learned_class = Learned

    def __init__(self, config: Any, learned: Learned) -> None:
        super().__init__(config, learned)
        width = len(learned.columns)
        self.network = vi2d.Network(config.backbone, config.head, width, config.task.lookback, (1, width))

    def forward(self, past: Tensor) -> tuple[Tensor, Tensor]:
        """(batch, lookback, channels) -> the peaks, (batch, channels), and the backbone's own loss."""
        level, deviation = past.mean(1, keepdim=True), past.new_tensor(self.learned.deviation)
        output, aux_loss = self.network(((past - level) / deviation).to(self.device))
        return level[:, 0] + output[:, 0].cpu() * deviation, aux_loss


class PeakTask(vi2d.Task):
    settings_class, model_class, form = Settings, PeakModel, vi2d.data.LONG_SERIES
    length_key, headline = "lookback", "mae"
    metrics = vi2d.Glossary(mae=vi2d.Metric("MAE", -1, "The peaks' mean absolute error, in deviations"))

    def training_part(self, split: vi2d.data.ForecastSplit) -> list[vi2d.data.Table]:
        return [split.table.rows(0, split.train_end), split.table.rows(split.train_end, split.validation_end)]

    def start(self, training: list[vi2d.data.Table]) -> vi2d.Start:
        (past, peaks), held = (self.samples(table) for table in training)
        deviation = np.nanstd(training[0].values, axis=0).clip(1e-6)
        model = PeakModel(self.config, Learned(training[0].columns, deviation.tolist()))

        def loss(samples: np.ndarray) -> Tensor:
            guess, aux_loss = model(past[samples])
            return error(model, guess, peaks[samples]) + aux_loss

        def validate() -> float:
            return float(error(model, self.guess(model, held[0]), held[1]))

        return vi2d.Start(model, vi2d.Objective(len(past), loss, validate, batch_size=32, steps=300))

    def evaluate(self, model: PeakModel, split: vi2d.data.ForecastSplit) -> tuple[vi2d.Result, pd.DataFrame]:
        past, peaks = self.samples(split.table.rows(split.validation_end, None))
        guess = self.guess(model, past)
        own, naive = (float(error(model, one, peaks)) for one in (guess, past.amax(1)))
        result = vi2d.Result({"mae": own}, baselines={"past_peak": {"mae": naive}})
        return result, pd.DataFrame(guess, columns=model.learned.columns)

    def predict_file(self, model: PeakModel, path: Path, level: Any) -> tuple[pd.DataFrame, list[str]]:
        columns, like = model.learned.columns, model.training_file()
        table, notes = vi2d.data.read_table(path, self.config.data, regular=True, columns=columns, like=like)
        guess = self.guess(model, windows(table, self.settings.lookback)[-1:])
        return pd.DataFrame(guess, columns=columns), notes

    def samples(self, table: vi2d.data.Table) -> tuple[Tensor, Tensor]:
        lookback = self.settings.lookback
        both = windows(table, lookback + self.settings.ahead)
        return both[:, :lookback], both[:, lookback:].amax(1)

    def guess(self, model: PeakModel, past: Tensor) -> Tensor:
        return self.processes.map(lambda batch: model(past[batch])[0], np.arange(len(past)), 256)


def windows(table: vi2d.data.Table, length: int) -> Tensor:
    """(windows, length, channels), with gaps filled by the value before."""
    rows = pd.DataFrame(table.values).ffill().dropna().to_numpy()
    if len(rows) < length:
        raise vi2d.UserError(f"{len(rows)} full rows are fewer than the {length} needed. Give more.")
    return torch.tensor(rows, dtype=torch.float32).unfold(0, length, 1).mT


def error(model: PeakModel, guess: Tensor, peaks: Tensor) -> Tensor:
    return ((guess - peaks).abs() / torch.tensor(model.learned.deviation)).mean()
