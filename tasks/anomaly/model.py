"""The detector: a network that reconstructs windows, and a scorer of what it gets wrong."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from vi2d.data.scaling import fill_forward
from vi2d.data.windows import Windows
from vi2d.errors import UserError, require_choice, require_positive
from vi2d.tasks.anomaly.scoring import Scorer
from vi2d.tasks.base import TaskModel
from vi2d.tasks.config import Config
from vi2d.tasks.network import Network
from vi2d.training.processes import Processes

LARGEST_DEPARTURE = 1e6  # in units; its square still fits float32 when summed


@dataclass
class AnomalySettings:
    name: str = "anomaly"
    window: int = 100
    false_alarm_rate: float = 0.01
    smoothing: float = 5.0
    drift: int = 30
    residual_weight: float | None = None
    scale: str = "auto"

    def __post_init__(self) -> None:
        require_positive(**{"task.window": self.window})
        require_choice("task.scale", self.scale, ("auto", "channel", "common"))
        limits = {
            "false_alarm_rate": (0, 0.5),
            "smoothing": (0, 10_000),
            "drift": (2, math.inf),
            "residual_weight": (0, 1),
        }
        for key, (low, high) in limits.items():
            if getattr(self, key) is not None and not low <= getattr(self, key) <= high:
                raise UserError(f"task.{key} must lie from {low} to {high}, but is {getattr(self, key)}.")


class Detector(TaskModel):
    """facts: columns, their mean, unit, low and high (scaled); common_scale, residual_weight, threshold."""

    whitenings: Tensor

    def __init__(self, config: Config, facts: dict[str, Any]) -> None:
        super().__init__(config, facts)
        settings: AnomalySettings = config.task
        self.window, n_channels = settings.window, len(facts["columns"])
        self.network = Network(
            config.backbone, config.head, n_channels, self.window, (self.window, n_channels)
        )
        self.register_buffer("whitenings", torch.zeros(3, n_channels, n_channels))

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """(rows, channels) in the user's units -> float32 in the model's, with NaN still where missing."""
        scaled = (values - np.array(self.facts["mean"])) / np.array(self.facts["unit"])
        return scaled.clip(-LARGEST_DEPARTURE, LARGEST_DEPARTURE).astype(np.float32)

    def inputs(self, scaled: np.ndarray) -> Tensor:
        """Held to the training range, so that a wild value is neither copied nor spread to other channels."""
        low, high = (np.array(self.facts[key], dtype=np.float32) for key in ("low", "high"))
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
        settings, scaled = self.config.task, self.scaled(values)
        weight, whitenings = self.facts["residual_weight"], self.whitenings.cpu().numpy()
        scorer = Scorer(settings.drift, settings.smoothing, weight, whitenings)
        return scorer.score(scaled, self.residuals(scaled, processes))
