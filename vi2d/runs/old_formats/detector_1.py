"""How a detector of format 1 predicts: in hindsight only, from unmasked windows, under a fixed threshold."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd
import torch
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import lfilter
from torch import Tensor

from vi2d.data.scaling import fill_forward
from vi2d.data.windows import Windows
from vi2d.errors import UserError
from vi2d.graphs.contract import Graph
from vi2d.tasks.anomaly.graph import window_graph
from vi2d.tasks.anomaly.model import BaseDetector, require_window
from vi2d.tasks.anomaly.scorer.readings import Scored
from vi2d.tasks.config import Config
from vi2d.tasks.network import Network
from vi2d.training.processes import Processes

# Frozen with the format, whatever the present detector's constants are.
_LARGEST_DEPARTURE, _FLOOR = 1e6, 1e-3
_N_FEATURES, _QUIET_MOVEMENT, _QUIET_RESIDUAL, _ROWS_AT_ONCE = 8, 0.02, 0.05, 1024


@dataclass(frozen=True)
class Learned:
    columns: list[str]
    mean: list[float]
    unit: list[float]
    low: list[float]
    high: list[float]
    sensors: list[int]
    common_scale: bool
    n_patterns: int
    pattern_weight: float
    residual_weight: float
    threshold: float


class Format1Detector(BaseDetector[Learned]):
    """A score is a weighted geometric mean of squared distances: pattern, residual, and change both ways."""

    learned_class, stored_format = Learned, 2
    patterns: Tensor
    whitenings: Tensor

    def __init__(self, config: Config, learned: Learned) -> None:
        super().__init__(config, learned)
        self.settings, shape = config.task, (config.task.window, len(learned.columns))
        self.network = Network(config.backbone, config.head, shape[1], shape[0], shape)
        self.register_buffer("patterns", torch.zeros(len(learned.sensors), learned.n_patterns, _N_FEATURES))
        self.register_buffer("whitenings", torch.zeros(3, shape[1], shape[1]))

    def start(self) -> NoReturn:
        raise UserError(
            "This detector is of an earlier release, and scores in hindsight only. Train it anew."
        )

    def live(self, *given: object) -> NoReturn:
        self.start()

    def graph(self) -> Graph:
        learned, bounds = self.learned, torch.tensor([self.learned.low, self.learned.high])
        return window_graph(
            learned.columns, learned.mean, learned.unit, self.settings.window, 0,
            lambda rows: self.network(rows.clamp(*bounds)[None])[0][0],
        )  # fmt: skip

    def score(self, values: np.ndarray, times: pd.Index | None = None) -> Scored:
        require_window(self.settings.window, len(values))
        rows = (values - np.array(self.learned.mean)) / np.array(self.learned.unit)
        rows = rows.clip(-_LARGEST_DEPARTURE, _LARGEST_DEPARTURE).astype(np.float32)
        scores, shares = np.ones(len(rows)), np.zeros(rows.shape, dtype=np.float32)
        for weight, distances in self._weighted_distances(rows, self._residuals(rows)):
            total = distances.sum(1)
            scores *= total.astype(np.float64) ** weight
            shares += distances * (weight / total)[:, None]
        parts = shares * scores[:, None].astype(np.float32)
        if deviation := self.settings.smoothing:
            scores, parts = (gaussian_filter1d(x, deviation, axis=0, mode="nearest") for x in (scores, parts))
        return Scored(scores, np.full(len(scores), self.learned.threshold), parts)

    def _residuals(self, rows: np.ndarray) -> np.ndarray:
        low, high = (np.array(bound, dtype=np.float32) for bound in (self.learned.low, self.learned.high))
        window = self.settings.window
        windows = Windows(torch.from_numpy(fill_forward(rows).clip(low, high)).to(self.device), window)
        starts = np.minimum(np.arange(0, len(rows), window), len(windows) - 1)
        rebuilt = Processes().map(lambda batch: self.network(windows[batch])[0], starts, self.eval_batch_size)
        return rows - torch.cat([rebuilt[:-1].flatten(0, 1)[: starts[-1]], rebuilt[-1]]).numpy()

    def _weighted_distances(
        self, rows: np.ndarray, residuals: np.ndarray
    ) -> Iterator[tuple[float, np.ndarray]]:
        learned, n_channels, drift = self.learned, rows.shape[1], self.settings.drift
        if learned.pattern_weight:
            found = np.zeros(rows.shape, dtype=np.float32)
            for channel, known in zip(learned.sensors, self.patterns.cpu(), strict=True):
                found[:, channel] = _unfamiliarity(
                    rows[:, channel], residuals[:, channel], known, self.settings.window
                )
            yield learned.pattern_weight, found / len(learned.sensors) + np.float32(_FLOOR / n_channels)
        filled = fill_forward(rows)
        views = (
            residuals,
            rows - _running_mean(filled, drift),
            rows - _running_mean(filled[::-1], drift)[::-1],
        )
        weights = learned.residual_weight, *[(1 - learned.residual_weight) / 2] * 2
        for weight, view, matrix in zip(weights, views, self.whitenings.cpu().numpy(), strict=True):
            distances = (np.square(np.nan_to_num(view) @ matrix) + np.float32(_FLOOR)) / n_channels
            yield weight * (1 - learned.pattern_weight), distances


def _running_mean(rows: np.ndarray, span: int) -> np.ndarray:
    rate, start = 2 / (span + 1), rows[: max(2, span // 3)].mean(0, keepdims=True)
    taps = np.array([rate], dtype=rows.dtype), np.array([1, rate - 1], dtype=rows.dtype)
    return lfilter(*taps, rows - start, axis=0) + start


def _unfamiliarity(values: np.ndarray, residuals: np.ndarray, known: Tensor, window: int) -> np.ndarray:
    """(rows,): one channel's mean squared difference from its nearest pattern, and 0 where missing."""
    found, observed = np.zeros(len(values), np.float32), np.flatnonzero(~np.isnan(values))
    if not len(observed):
        return found
    short, long = max(2, window // 6), max(4, window * 2 // 3)
    stride, margin = max(1, short // 4), min(long // 2, (len(observed) - 1) // 2)
    middles = (np.arange(0, len(observed), stride) + stride // 2).clip(margin, len(observed) - 1 - margin)
    patterns, sizes = _describe(values, residuals, (short, long), observed[middles]), known.square().sum(1)
    nearest = [
        torch.addmm(sizes, part, known.T, alpha=-2).amin(1) + part.square().sum(1)
        for part in torch.from_numpy(patterns).split(_ROWS_AT_ONCE)
    ]
    found[observed] = (torch.cat(nearest).clamp_min(0).numpy() / _N_FEATURES).repeat(stride)[: len(observed)]
    return found


def _describe(
    values: np.ndarray, residuals: np.ndarray, spans: tuple[int, int], at: np.ndarray
) -> np.ndarray:
    observed = ~np.isnan(values)
    filled = fill_forward(values[:, None])[:, 0].astype(np.float64)
    filled[: observed.argmax()] = filled[observed.argmax()]
    movement = np.abs(np.diff(filled, prepend=filled[:2][-1]))
    series = np.stack([np.ones(len(values)), filled, filled**2, movement, np.nan_to_num(np.abs(residuals))])
    features = []
    for span in spans:
        sums = uniform_filter1d(series * observed, span, axis=1)[:, at]
        level, square, moved, missed = sums[1:] / sums[0]
        deviation = np.sqrt((square - level**2).clip(0))
        features += [level, deviation, np.log(moved + _QUIET_MOVEMENT), np.log(missed + _QUIET_RESIDUAL)]
    return np.stack(features, axis=1).astype(np.float32)
