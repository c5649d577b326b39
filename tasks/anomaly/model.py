"""The detector: a network that reconstructs windows, and a scorer of what it gets wrong."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from vi2d.data.scaling import fill_forward
from vi2d.data.windows import Windows
from vi2d.errors import UserError
from vi2d.tasks.anomaly.patterns import N_FEATURES, Patterns
from vi2d.tasks.anomaly.scoring import Scorer
from vi2d.tasks.anomaly.settings import AnomalySettings
from vi2d.tasks.config import Config
from vi2d.tasks.model import TaskModel
from vi2d.tasks.network import Network
from vi2d.training.processes import Processes

LARGEST_DEPARTURE = 1e6  # in units; its square still fits float32 when summed


@dataclass(frozen=True)
class Learned:
    """mean, unit: per column. low, high: its scaled extremes. sensors: the columns that are no commands."""

    columns: list[str]
    mean: list[float]
    unit: list[float]
    low: list[float]
    high: list[float]
    sensors: list[int]
    common_scale: bool
    n_patterns: int
    pattern_weight: float = 0.0
    residual_weight: float = 0.0
    threshold: float = 0.0


class Detector(TaskModel[Learned]):
    learned_class = Learned
    patterns: Tensor
    whitenings: Tensor

    def __init__(self, config: Config, learned: Learned) -> None:
        super().__init__(config, learned)
        settings: AnomalySettings = config.task
        self.window, n_channels = settings.window, len(learned.columns)
        self.network = Network(
            config.backbone, config.head, n_channels, self.window, (self.window, n_channels)
        )
        self.register_buffer("patterns", torch.zeros(len(learned.sensors), learned.n_patterns, N_FEATURES))
        self.register_buffer("whitenings", torch.zeros(3, n_channels, n_channels))

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """(rows, channels) in the user's units -> float32 in the model's, with NaN still where missing."""
        scaled = (values - np.array(self.learned.mean)) / np.array(self.learned.unit)
        return scaled.clip(-LARGEST_DEPARTURE, LARGEST_DEPARTURE).astype(np.float32)

    def inputs(self, scaled: np.ndarray) -> Tensor:
        """Held to the training range, so that a wild value is neither copied nor spread to other channels."""
        low, high = (np.array(bound, dtype=np.float32) for bound in (self.learned.low, self.learned.high))
        return torch.from_numpy(fill_forward(scaled).clip(low, high)).to(self.device)

    def residuals(self, scaled: np.ndarray, processes: Processes) -> np.ndarray:
        """(rows, channels) less their reconstruction. Windows lie end to end; the last may overlap."""
        if len(scaled) < self.window:
            raise UserError(
                f"This model reads windows of {self.window} steps, so it needs {self.window} rows; "
                f"got {len(scaled)}."
            )
        windows = Windows(self.inputs(scaled), self.window)
        starts = np.minimum(np.arange(0, len(scaled), self.window), len(windows) - 1)
        rebuilt = processes.map(lambda batch: self.network(windows[batch])[0], starts, self.eval_batch_size)
        return scaled - torch.cat([rebuilt[:-1].flatten(0, 1)[: starts[-1]], rebuilt[-1]]).numpy()

    def score(self, values: np.ndarray, processes: Processes) -> tuple[np.ndarray, np.ndarray]:
        """(rows, channels) -> scores, (rows,), and their parts by channel, (rows, channels)."""
        learned, scaled = self.learned, self.scaled(values)
        scorer = Scorer(
            self.config.task,
            learned.pattern_weight,
            learned.residual_weight,
            Patterns(self.window, learned.sensors, self.patterns.cpu().numpy()),
            self.whitenings.cpu().numpy(),
        )
        return scorer.score(scaled, self.residuals(scaled, processes))

    def keep(self, scorer: Scorer) -> None:
        self.patterns.copy_(torch.from_numpy(scorer.patterns.known))
        self.whitenings.copy_(torch.from_numpy(scorer.whitenings))
        self.learned = replace(
            self.learned, pattern_weight=scorer.pattern_weight, residual_weight=scorer.residual_weight
        )
