"""The `task.*` keys of anomaly detection."""

import math
from dataclasses import dataclass

from vi2d.errors import UserError, require_choice, require_positive


@dataclass
class AnomalySettings:
    name: str = "anomaly"
    window: int = 100
    false_alarm_rate: float = 0.01
    smoothing: float = 5.0
    drift: int = 30
    pattern_weight: float | None = None
    residual_weight: float | None = None
    scale: str = "auto"

    def __post_init__(self) -> None:
        require_positive(**{"task.window": self.window})
        require_choice("task.scale", self.scale, ("auto", "channel", "common"))
        limits = {
            "false_alarm_rate": (0, 0.5),
            "smoothing": (0, 10_000),
            "drift": (2, math.inf),
            "pattern_weight": (0, 1),
            "residual_weight": (0, 1),
        }
        for key, (low, high) in limits.items():
            if getattr(self, key) is not None and not low <= getattr(self, key) <= high:
                raise UserError(f"task.{key} must lie from {low} to {high}, but is {getattr(self, key)}.")
