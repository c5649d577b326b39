"""The `task.*` keys of forecasting."""

from dataclasses import dataclass

from vi2d.errors import require_choice, require_positive
from vi2d.tasks.forecast.intervals import require_level


@dataclass
class ForecastSettings:
    name: str = "forecast"
    horizon: int | None = None
    lookback: int | None = None
    period: int | None = None
    level: float = 0.9

    def __post_init__(self) -> None:
        require_positive(**{f"task.{key}": getattr(self, key) for key in ("horizon", "lookback", "period")})
        require_level(self.level)


@dataclass
class LongSettings(ForecastSettings):
    """With the switches that the papers' long-forecasting recipes need."""

    horizon: int = 96
    linear_path: bool = True
    instance_norm: bool = True
    loss: str = "mae"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("task.loss", self.loss, ("mae", "mse", "huber"))
