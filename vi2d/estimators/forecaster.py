"""`vi2d.Forecaster`."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.utils.validation.forecasting import check_fh
from sktime.utils.warnings import warn

from vi2d.data.files.panels import WIDE_COLUMN
from vi2d.data.grid import grid_notes
from vi2d.data.steps import same_step
from vi2d.errors import UserError, require_positive
from vi2d.estimators.base import SHARED_TAGS, Folder, Part, State, TaskEstimator, tiny
from vi2d.estimators.columns import channels, require_oldest_first
from vi2d.estimators.history import History, plain
from vi2d.runs.compose import user_keys
from vi2d.runs.keys import convert
from vi2d.tasks.forecast.intervals import required
from vi2d.tasks.forecast.plan import Past
from vi2d.tasks.forecast.series import require_values
from vi2d.tasks.forecast.settings import LongSettings
from vi2d.training.processes import Processes

Rows: TypeAlias = pd.Series | pd.DataFrame

_ROWS_PER_DEFAULT_STEP = 6
# With one of these, the recipe is that of the long or the short benchmark.
_BENCHMARK_KEYS = ("preset", "task.instance_norm", "task.linear_path", "task.loss")


class Forecaster(TaskEstimator, BaseForecaster):
    """Forecasts one series with any number of columns, or a whole panel with one model.

    horizon: the steps to train for. By default the furthest of the `fh` given to `fit`.
    lookback: the rows that each forecast reads. By default it is chosen from the data.
    settings: any other key of the command line, such as {"backbone.width": 32}.
    An argument that is None takes the command line's default.

    >>> from sktime.datasets import load_airline
    >>> from vi2d import Forecaster
    >>> forecaster = Forecaster(max_steps=2).fit(load_airline(), fh=[1, 2, 3])
    >>> forecaster.predict().shape, forecaster.predict_interval(coverage=0.9).shape
    ((3,), (3, 2))
    """

    _tags: ClassVar[dict[str, Any]] = {
        **SHARED_TAGS,
        "y_inner_mtype": ["pd.DataFrame", "pd.Series", "pd-multiindex", "pd_multiindex_hier"],
        "X_inner_mtype": ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"],
        "capability:exogenous": False,
        "capability:insample": False,
        "capability:pred_int": True,
        "capability:pred_int:insample": False,
        "capability:update": True,
        "requires-fh-in-fit": False,
    }
    _data_keys = ("data.target",)

    def __init__(
        self,
        *,
        horizon: int | None = None,
        lookback: int | None = None,
        backbone: Part = None,
        head: Part = None,
        preset: str | None = None,
        max_steps: int | None = None,
        epochs: int | None = None,
        batch_size: int | None = None,
        lr: float | None = None,
        pretrained: Folder | None = None,
        freeze: bool | None = None,
        random_state: int | None = None,
        settings: dict[str, Any] | None = None,
    ) -> None:
        self.horizon, self.lookback = horizon, lookback
        self.backbone, self.head, self.preset, self.settings = backbone, head, preset, settings
        self.max_steps, self.epochs, self.batch_size, self.lr = max_steps, epochs, batch_size, lr
        self.pretrained, self.freeze, self.random_state = pretrained, freeze, random_state
        self._history: History | None = None
        self._is_vectorized = self._has_training_rows = self._is_series = False
        super().__init__()

    def update(self, y: Any, X: Any = None, update_params: bool = False) -> Self:
        """Take in later rows to forecast from. update_params: also train anew on all rows."""
        return super().update(y, X, update_params)

    def update_predict_single(
        self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = False
    ) -> Any:
        """`update`, then `predict`."""
        return self.update(y, X, update_params).predict(fh, X)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        return [tiny(), tiny(horizon=5, lookback=2, head="linear")]

    def _check_X_y(self, X: Any = None, y: Any = None, **options: Any) -> Any:
        if isinstance(y, pd.Series | pd.DataFrame):
            require_oldest_first(y.index)
            y = pd.DataFrame(y) if y.index.nlevels > 1 else y  # sktime knows no Series that is a panel
        if isinstance(y, pd.DataFrame) and not _is_nested(y):
            y = self._channels(y)
        checked = super()._check_X_y(X=X, y=y, **options)
        if X is not None and y is not None:
            warn("vi2d.Forecaster does not use X. Put the columns that it should read into y.", obj=self)
        return checked

    def _channels(self, y: Rows) -> pd.DataFrame:
        y = y.to_frame() if isinstance(y, pd.Series) else y
        if self.is_fitted and not self._takes_any_column:
            return channels(y, self.model_.learned.columns)
        targets = convert("data.target", user_keys(self._keys()).get("data.target"), list[str] | None)
        return channels(y, kept=targets or ())

    def _set_cutoff_from_y(self, y: Rows) -> None:
        """sktime checks `fh` against the cutoff before `_fit`, and finds no frequency across gaps."""
        if not self.is_fitted:
            tally: Counter[str] = Counter()
            self._take(History.of(self._channels(y), tally), y, tally)

    def _fit(self, y: Rows, X: Any, fh: ForecastingHorizon | None) -> Self:
        self._train_on_history(None if fh is None else self._furthest(fh))
        return self

    def _update(self, y: Rows, X: Any = None, update_params: bool = False) -> Self:
        if update_params and not self._has_training_rows:
            raise UserError(
                "A loaded forecaster does not hold its training rows, so it cannot train anew. Pass "
                "update_params=False, or call `fit` with all the rows."
            )
        rows, known, tally = self._channels(y), self._history, Counter[str]()
        if known is None or self._are_other_series(rows):
            history = History.of(rows, tally)
            trained, found = self.model_.learned.step, history.timeline.step
            if None not in (trained, found) and not same_step(trained, found):
                raise UserError(
                    f"The model was trained on steps of {trained}, but y has steps of {found}. Resample it."
                )
        else:
            if self._y_metadata["mtype"] in ("np.ndarray", "numpy3D"):
                rows = known.continuing(rows)
            history = known.followed_by(rows, self.model_.lookback, tally)
        self._take(history, y, tally)
        if update_params:
            self._train_on_history(self.model_.horizon)
        return self

    def _are_other_series(self, rows: pd.DataFrame) -> bool:
        """Only where each column is a series of its own can the columns change."""
        return self._takes_any_column and not rows.columns.equals(self._seen.labels)

    def _take(self, history: History, y: Rows, tally: Counter[str]) -> None:
        del tally["gaps"], tally["empty"]
        if changes := grid_notes(tally):
            warn(f"The rows were put on a regular grid. {'. '.join(changes)}.", obj=self)
        self._history, self._is_series = history, isinstance(y, pd.Series)
        self._series_name = y.name if self._is_series else None
        self._set_cutoff(history.cutoff)

    @property
    def _seen(self) -> History:
        if self._history is None:
            raise UserError("This forecaster has no rows to forecast from. Call update(latest_rows) first.")
        return self._history

    def _train_on_history(self, furthest: int | None) -> None:
        keys, panel = self._keys(), self._seen.panel
        given = user_keys(keys)
        usual = int(np.clip(max(map(len, panel.tables)) // _ROWS_PER_DEFAULT_STEP, 1, LongSettings.horizon))
        horizon = convert("task.horizon", given.get("task.horizon"), int | None)
        keys["task.horizon"] = horizon = (furthest or usual) if horizon is None else horizon
        require_positive(**{"task.horizon": horizon})
        _require_reach(horizon, furthest or 1)
        task = "forecast"
        if any(given.get(key) is not None for key in _BENCHMARK_KEYS):
            task = "short_forecast" if len(self._seen.levels) > 1 else "long_forecast"
        self._train({**keys, "task.name": task}, Past(panel, horizon))
        self._has_training_rows = True

    def _predict(self, fh: ForecastingHorizon, X: Any) -> Rows:
        predicted = self._table(fh, [0.5], self._get_varnames())
        return predicted.iloc[:, 0].rename(self._series_name) if self._is_series else predicted

    def _predict_quantiles(self, fh: ForecastingHorizon, X: Any, alpha: list[float]) -> pd.DataFrame:
        return self._table(fh, alpha, pd.MultiIndex.from_product([self._get_varnames(), alpha]))

    def _get_varnames(self) -> pd.Index:
        return self._seen.labels if self._takes_any_column else self._seen.labels[self.model_.learned.targets]

    @property
    def _takes_any_column(self) -> bool:
        """A model from a wide table knows no column: to it, each one is a series."""
        return self.model_.config.task.name == "short_forecast" and self.model_.learned.columns == [
            WIDE_COLUMN
        ]

    def _table(self, fh: ForecastingHorizon, levels: list[float], columns: pd.Index) -> pd.DataFrame:
        """The quantiles at the steps in `fh`."""
        model, panel, steps = self.model_, self._seen.panel, self._steps(fh)
        tables = panel.tables
        require_values(panel, list(self._seen.labels.get_indexer(self._get_varnames())))
        if self._takes_any_column:
            tables = [replace(table, values=column[:, None]) for table in tables for column in table.values.T]
        quantiles = required(model.forecast(tables, levels, Processes()))
        quantiles = (
            quantiles.swapaxes(1, 2).reshape(len(steps), -1, model.horizon, len(levels)).swapaxes(1, 2)
        )
        futures = [
            table.timeline.future(model.horizon)[own] for table, own in zip(panel.tables, steps, strict=True)
        ]
        kept = np.concatenate([series[own] for series, own in zip(quantiles, steps, strict=True)])
        return pd.DataFrame(kept.reshape(len(kept), -1), self._seen.index_for(futures), columns)

    def _steps(self, fh: ForecastingHorizon) -> list[np.ndarray]:
        """Where `fh` lies in each series' forecast, counted from 0."""
        _require_reach(self.model_.horizon, self._furthest(fh))
        return self._seen.places(fh.to_pandas(), fh.is_relative)

    def _furthest(self, fh: ForecastingHorizon) -> int:
        return int(np.max(self._seen.places(fh.to_pandas(), fh.is_relative))) + 1

    def _check_fh(self, fh: Any, pred_int: bool = False) -> ForecastingHorizon | None:
        if self.is_fitted:
            self._set_cutoff(self._seen.cutoff)  # which also refuses to go on without rows
        # Without a `freq`, as on the 15th of each month, sktime cannot count the steps to a stamp.
        if fh is not None and isinstance(self._cutoff, pd.DatetimeIndex) and self._cutoff.freq is None:
            fh = check_fh(fh)
            if not fh.is_relative and len(self._seen.series) == 1:
                fh = self._seen.places(fh.to_pandas(), False)[0] + 1
        return super()._check_fh(fh, pred_int)

    def _write_state(self, folder: Path) -> State:
        if self._history is None:
            return {}
        return {
            "history": self._history.write(folder, self.model_.lookback),
            "fh": None if self._fh is None else (self._steps(self._fh)[0] + 1).tolist(),
            "mtype": self._y_metadata["mtype"],
            "series_name": plain(self._series_name),
        }

    def _read_state(self, folder: Path, state: State) -> None:
        self._fh = ForecastingHorizon(state.get("fh") or list(range(1, self.model_.horizon + 1)))
        if state:
            self._history = History.read(folder, state["history"])
            self._y_metadata, self._series_name = {"mtype": state["mtype"]}, state["series_name"]
            self._is_series = state["mtype"] == "pd.Series"
            self._set_cutoff(self._history.cutoff)


def _require_reach(horizon: int, step: int) -> None:
    if step > horizon:
        raise UserError(
            f"The horizon is {horizon} steps, but fh asks for step {step}. Fit with horizon={step}."
        )


def _is_nested(frame: pd.DataFrame) -> bool:
    """Whether the cells hold whole series, as in one of sktime's forms of a panel."""
    return frame.size > 0 and isinstance(frame.iloc[0, 0], pd.Series | np.ndarray)
