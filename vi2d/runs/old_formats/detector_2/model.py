"""The detector: a network that reconstructs rows, and a scorer of what it gets wrong."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.nn import functional

from vi2d.graphs.contract import Graph
from vi2d.runs.old_formats.detector_2.evidence import Frame
from vi2d.runs.old_formats.detector_2.plain import PlainScorer
from vi2d.runs.old_formats.detector_2.reconstruction import masked_steps
from vi2d.runs.old_formats.detector_2.scoring import Fitted, LiveState, Scorer
from vi2d.tasks.anomaly.clock import Clock, Ticks
from vi2d.tasks.anomaly.graph import window_graph
from vi2d.tasks.anomaly.model import BaseDetector, require_window
from vi2d.tasks.anomaly.scorer.arrays import nested
from vi2d.tasks.anomaly.scorer.readings import Scored
from vi2d.tasks.anomaly.scorer.state import State
from vi2d.tasks.config import Config
from vi2d.tasks.network import Network

LARGEST_DEPARTURE = 1e6  # in units; its square still fits float32 when summed
NORM_EPSILON = 1e-5


@dataclass(frozen=True)
class Learned:
    """mean, unit: per column. low, high: its scaled extremes. sensors: the columns that are no commands.

    distrusted: the training rows left out as faults: each stretch's start, stop and most deviant column.
    threshold: the one that scoring starts from. arrays: the type and shape of each of the scorer's buffers.
    """

    columns: list[str]
    mean: list[float]
    unit: list[float]
    low: list[float]
    high: list[float]
    sensors: list[int]
    common_scale: bool
    clock: Clock | None = None
    distrusted: list[tuple[int, int, int]] = field(default_factory=list)
    threshold: float = 0.0
    arrays: dict[str, tuple[str, list[int]]] = field(default_factory=dict)


class Format2Detector(BaseDetector[Learned]):
    learned_class, stored_format = Learned, 2

    def __init__(self, config: Config, learned: Learned) -> None:
        super().__init__(config, learned)
        self.settings, self.clock = config.task, learned.clock
        self.follows = not self.settings.plain and self.settings.memory != 0
        shape = self.settings.window, len(learned.columns)
        self.network = Network(config.backbone, config.head, shape[1], shape[0], shape)
        self.frame = Frame(self.settings, learned.sensors, np.array([learned.low, learned.high], np.float32))
        self._mean, self._unit = np.array(learned.mean), np.array(learned.unit)

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """(rows, channels) in the user's units -> float32 in the model's, with NaN still where missing."""
        with np.errstate(over="ignore"):
            scaled = (values - self._mean) / self._unit
        return scaled.clip(-LARGEST_DEPARTURE, LARGEST_DEPARTURE).astype(np.float32, order="C")

    def missed(self, times: pd.Index | None, n_rows: int) -> np.ndarray:
        """(rows,): how many rows never came before each row of a series."""
        ticks, clock = Ticks.of(times), self.clock
        if ticks is None or clock is None or not clock.reads(ticks):
            return np.zeros(n_rows, np.int64)
        missed = clock.missed(ticks.ticks, ticks.ticks[0])
        return missed * ((missed > 0).mean() < 0.5)  # a series with another step is taken as it comes

    def forward(self, visible: Tensor) -> tuple[Tensor, Tensor]:
        """A window's first steps -> its masked ones and the auxiliary loss. The plain recipe masks nothing.

        visible: (batch, steps, channels).
        """
        if self.settings.plain:
            variance, mean = torch.var_mean(visible, 1, correction=0, keepdim=True)
            deviation = (variance + NORM_EPSILON).sqrt()
            rebuilt, aux_loss = self.network((visible - mean) / deviation)
            return rebuilt * deviation + mean, aux_loss
        steps, window = visible.shape[1], self.settings.window
        mask = (torch.arange(window, device=visible.device) < steps).expand(len(visible), window)
        rebuilt, aux_loss = self.network(functional.pad(visible, (0, 0, 0, window - steps)), mask)
        return rebuilt[:, steps:], aux_loss

    @torch.inference_mode()
    def rebuild(self, windows: np.ndarray) -> np.ndarray:
        """`forward` for any number of windows."""
        size, device = self.config.train.eval_batch_size or 2 * self.eval_batch_size, self.device
        batches = (
            torch.tensor(windows[at : at + size], device=device) for at in range(0, len(windows), size)
        )
        return np.concatenate([self(batch)[0].cpu().numpy().copy() for batch in batches])

    @cached_property
    def scorer(self) -> Scorer | PlainScorer:
        if self.settings.plain:
            return PlainScorer(
                self.frame, self.rebuild, self.learned.threshold, nested(dict, self._arrays, "past/")
            )
        return Scorer(self.frame, self.rebuild, nested(Fitted, self._arrays))

    def score(self, values: np.ndarray, times: pd.Index | None = None) -> Scored:
        require_window(self.settings.window, len(values))
        return self.scorer.hindsight(self.scaled(values), self.missed(times, len(values)))

    def start(self) -> State:
        return State.copied(self.scorer.start().arrays())

    def live(self, values: np.ndarray, missed: np.ndarray, wall: np.ndarray | None, state: State) -> Scored:
        scored = self.scorer.live(self.scaled(values), missed, own := LiveState.of(state))
        state.update(own.arrays())
        return scored

    def graph(self) -> Graph:
        learned, is_plain, bounds = self.learned, self.settings.plain, torch.from_numpy(self.frame.bounds)
        n_masked = 0 if is_plain else masked_steps(self.settings, len(learned.columns))
        return window_graph(
            learned.columns, learned.mean, learned.unit, self.settings.window, n_masked,
            lambda rows: self((rows if is_plain else rows.clamp(*bounds))[None])[0][0],
        )  # fmt: skip
