"""The `task.*` keys of forecasting."""

import math
import sys
from dataclasses import dataclass

from vi2d.data.calendar import public_holidays
from vi2d.errors import UserError, require_choice, require_positive
from vi2d.tasks.forecast.levels import require_level


@dataclass
class CommonSettings:
    name: str = "forecast"
    horizon: int | None = None
    lookback: int | None = None
    period: int | None = None
    level: float = 0.9
    floor: float | None = None
    ceiling: float | None = None
    keep_wild: bool | None = None

    def __post_init__(self) -> None:
        require_positive(**{f"task.{key}": getattr(self, key) for key in ("horizon", "lookback", "period")})
        require_level(self.level)
        low, high = (
            -math.inf if self.floor is None else self.floor,
            math.inf if self.ceiling is None else self.ceiling,
        )
        if not low < high:
            raise UserError(f"task.floor must lie below task.ceiling, but they are {low} and {high}.")
        # JSON has no infinity, and would store it as "not given".
        self.floor = self.floor and max(self.floor, -sys.float_info.max)
        self.ceiling = self.ceiling and min(self.ceiling, sys.float_info.max)


@dataclass
class ShortSettings(CommonSettings):
    holidays: str | None = None
    point: str | None = None  # the median, unless it says "mean"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("task.point", "median" if self.point is None else self.point, ("median", "mean"))
        if self.holidays is not None:
            public_holidays(self.holidays, 2000)


@dataclass
class ForecastSettings(ShortSettings):
    origins: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(**{"task.origins": self.origins})


@dataclass
class LongSettings(CommonSettings):
    """With the switches that the papers' long-forecasting recipes need."""

    horizon: int = 96
    linear_path: bool = True
    by_channel: bool | None = None
    instance_norm: bool = True
    loss: str = "mae"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("task.loss", self.loss, ("mae", "mse", "huber"))
