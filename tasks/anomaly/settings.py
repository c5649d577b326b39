"""The `task.*` keys of anomaly detection."""

import math
from dataclasses import dataclass

from vi2d.errors import UserError, require_choice, require_positive

DRIFT, SETTLE = 30, 150
_LIMITS = {
    "false_alarm_rate": (0, 0.5),
    "smoothing": (0, 10_000),
    "drift": (2, math.inf),
    "pattern_weight": (0, 1),
    "residual_weight": (0, 1),
    "network_weight": (0, 1),
    "context": (0, 10_000),
    "memory": (0, 1_000_000),
    "settle": (2, 1_000_000),
    "distrust": (0, 0.5),
}
_NOT_PLAIN = ("masked_steps", "context", "memory", "settle", "distrust", "network_weight")


@dataclass
class AnomalySettings:
    """Where a key is None, the part that uses it has the default, which may follow from the data."""

    name: str = "anomaly"
    window: int = 100
    false_alarm_rate: float = 0.01
    smoothing: float = 3.0
    drift: int = DRIFT
    pattern_weight: float | None = None
    residual_weight: float | None = None
    network_weight: float | None = None
    scale: str = "auto"
    masked_steps: int | None = None
    context: float | None = None
    memory: int | None = None
    settle: int | None = None
    distrust: float | None = None
    plain: bool | None = None

    @property
    def settling_rows(self) -> int:
        return self.settle or SETTLE

    def __post_init__(self) -> None:
        require_positive(**{"task.window": self.window})
        require_choice("task.scale", self.scale, ("auto", "channel", "common"))
        for key, (low, high) in (_LIMITS | {"masked_steps": (1, max(1, self.window - 1))}).items():
            if getattr(self, key) is not None and not low <= getattr(self, key) <= high:
                raise UserError(f"task.{key} must lie from {low} to {high}, but is {getattr(self, key)}.")
        if self.memory == 0 and self.settle is not None:
            raise UserError("task.settle has no effect with task.memory=0, which fixes the threshold.")
        if self.plain and (self.drift, self.pattern_weight, self.residual_weight) != (DRIFT, None, None):
            self.plain = False  # these ask for the full scorer, whatever the preset chose
        if self.plain and (given := [key for key in _NOT_PLAIN if getattr(self, key) is not None]):
            raise UserError(
                f"task.{given[0]} has no effect on the plain recipe. Remove it, or set task.plain=false."
            )
