"""What the long and the short forecaster train on, and their forecasts in one form."""

from dataclasses import dataclass

import numpy as np

from vi2d.data import ForecastSplit, Panel, Table
from vi2d.data.files.panels import WIDE_COLUMN
from vi2d.tasks.long_forecast.model import LongForecaster
from vi2d.tasks.short_forecast.model import ShortForecaster
from vi2d.tasks.short_forecast.series import columns_of, require_values
from vi2d.training.processes import Processes

Model = LongForecaster | ShortForecaster

_ERRORS_WANTED = 20  # one more than an interval at 95% needs


@dataclass
class Forecasts:
    """values: (series, horizon, targets). scale: what takes the model's interval widths to their units."""

    values: np.ndarray
    scale: np.ndarray


def validation_split(table: Table, horizon: int, lookback: int | None) -> ForecastSplit:
    """The last eighth validates, or more where intervals need it, but never what training needs."""
    spare = len(table) - horizon - (lookback or horizon + 1)
    wanted = max(len(table) // 8, 2 * horizon, horizon + _ERRORS_WANTED)
    held = min(wanted, max(horizon, 2 * len(table) // 5), spare)
    return ForecastSplit(table, len(table) - (held if held >= horizon else 0), len(table))


def takes_any_column(model: Model) -> bool:
    """A model from a wide table knows no column: to it, each one is a series."""
    return isinstance(model, ShortForecaster) and model.facts["columns"] == [WIDE_COLUMN]


def targets_of(model: Model, n_columns: int) -> list[int]:
    return list(range(n_columns)) if takes_any_column(model) else model.targets


def forecast(model: Model, panel: Panel) -> Forecasts:
    targets = targets_of(model, len(panel.tables[0].columns))
    if isinstance(model, LongForecaster):
        return Forecasts(np.stack([model.forecast(table) for table in panel.tables]), model.target_deviation)
    require_values(panel, targets)
    values, scale = model.forecast(columns_of(panel, targets), Processes())
    shape = len(panel.tables), len(targets), -1
    return Forecasts(values.reshape(shape).transpose(0, 2, 1), scale.reshape(shape).transpose(0, 2, 1))
