"""The `train.*` keys."""

import math
from dataclasses import dataclass

from vi2d.errors import UserError, require_choice, require_positive
from vi2d.training.trackers import require_tracker


@dataclass
class TrainConfig:
    """Where a key is None, the task derives it from the data's shape."""

    epochs: int | None = None
    steps: int | None = None
    max_steps: int | None = None
    batch_size: int | None = None  # over all processes, so that their number does not change the recipe
    eval_batch_size: int | None = None
    accumulation: int = 1
    lr: float = 1e-3
    weight_decay: float = 0.01
    schedule: str = "cosine"
    warmup: float = 0.05
    clip: float = 1.0
    ema: float = 0.0
    validations: int | None = None
    patience: int | None = None
    precision: str | None = None  # None follows `accelerate launch --mixed_precision`
    checkpoint_seconds: float = 30.0
    log_with: str | None = None

    def __post_init__(self) -> None:
        counts = ("epochs", "steps", "batch_size", "eval_batch_size", "accumulation")
        for key in (*counts, "lr", "clip", "validations", "patience"):
            require_positive(**{f"train.{key}": getattr(self, key)})
        if (self.max_steps or 0) < 0:
            raise UserError(f"train.max_steps must be at least 0, but is {self.max_steps}.")
        for key, limit in {
            "warmup": 1,
            "ema": 1,
            "weight_decay": math.inf,
            "checkpoint_seconds": math.inf,
        }.items():
            if not 0 <= getattr(self, key) < limit:
                raise UserError(
                    f"train.{key} must be at least 0 and below {limit}, but is {getattr(self, key)}."
                )
        require_choice("train.schedule", self.schedule, ("cosine", "constant"))
        if self.precision is not None:
            require_choice("train.precision", self.precision, ("fp32", "bf16", "fp16"))
        if self.log_with is not None:
            require_tracker(self.log_with)
