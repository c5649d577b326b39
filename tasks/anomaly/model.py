"""The detector: a network that reconstructs rows, and a scorer of what it gets wrong."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.nn import functional

from vi2d.data.timeline import ticks_of
from vi2d.errors import UserError
from vi2d.tasks.anomaly.clock import Clock
from vi2d.tasks.anomaly.scorer.arrays import flattened, nested
from vi2d.tasks.anomaly.scorer.evidence import Frame
from vi2d.tasks.anomaly.scorer.plain import PlainScorer
from vi2d.tasks.anomaly.scorer.scoring import Fitted, Scored, Scorer
from vi2d.tasks.anomaly.settings import AnomalySettings
from vi2d.tasks.config import Config
from vi2d.tasks.model import TaskModel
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


class Detector(TaskModel[Learned]):
    learned_class = Learned

    def __init__(self, config: Config, learned: Learned) -> None:
        super().__init__(config, learned)
        self.settings: AnomalySettings = config.task
        shape = self.settings.window, len(learned.columns)
        self.network = Network(config.backbone, config.head, shape[1], shape[0], shape)
        self.frame = Frame(self.settings, learned.sensors, np.array([learned.low, learned.high], np.float32))
        self._mean, self._unit = np.array(learned.mean), np.array(learned.unit)
        for name, (dtype, sizes) in learned.arrays.items():
            self.register_buffer(name, torch.from_numpy(np.zeros(sizes, dtype)))

    @property
    def follows(self) -> bool:
        """Whether the threshold moves."""
        return not self.settings.plain and self.settings.memory != 0

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """(rows, channels) in the user's units -> float32 in the model's, with NaN still where missing."""
        with np.errstate(over="ignore"):
            scaled = (values - self._mean) / self._unit
        return scaled.clip(-LARGEST_DEPARTURE, LARGEST_DEPARTURE).astype(np.float32, order="C")

    def missed(self, times: pd.Index | None, n_rows: int) -> np.ndarray:
        """(rows,): how many rows never came before each row of a series."""
        clock = self.learned.clock
        if times is None or clock is None or not clock.reads(times):
            return np.zeros(n_rows, np.int64)
        missed = clock.missed(ticks := ticks_of(times), ticks[0])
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

    def scorer(self) -> Scorer | PlainScorer:
        arrays = {name: self.get_buffer(name).cpu().numpy() for name in self.learned.arrays}
        if self.settings.plain:
            return PlainScorer(
                self.frame, self.rebuild, self.learned.threshold, nested(dict, arrays, "past/")
            )
        return Scorer(self.frame, self.rebuild, nested(Fitted, arrays))

    def keep(self, scorer: Scorer | PlainScorer) -> None:
        arrays = flattened(scorer.fitted if isinstance(scorer, Scorer) else {"past": scorer.past})
        for name, array in arrays.items():
            self.register_buffer(name, torch.from_numpy(array.copy()))
        kinds = {name: (array.dtype.name, list(array.shape)) for name, array in arrays.items()}
        self.learned = replace(self.learned, threshold=scorer.threshold, arrays=kinds)

    def score(self, values: np.ndarray, times: pd.Index | None = None) -> Scored:
        """A whole series, (rows, channels), in hindsight."""
        require_window(self.settings.window, len(values))
        return self.scorer().hindsight(self.scaled(values), self.missed(times, len(values)))


def require_window(window: int, n_rows: int) -> None:
    if n_rows < window:
        raise UserError(
            f"This model reads windows of {window} steps, so it needs {window} rows; got {n_rows}."
        )
