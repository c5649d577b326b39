"""`vi2d.Forecaster`, the sktime estimator that forecasts one series or a panel."""

from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.utils.validation.forecasting import check_fh
from sktime.utils.warnings import warn

from vi2d.data.containers import Findings
from vi2d.data.frames.columns import channel_names, channels, require_oldest_first
from vi2d.data.frames.inputs import Exogenous, named
from vi2d.data.grid import grid_notes
from vi2d.data.names import listed
from vi2d.data.steps import same_step
from vi2d.errors import UserError, require_positive
from vi2d.estimators.base import SHARED_TAGS, Device, Folder, Part, State, TaskEstimator, tiny
from vi2d.estimators.exogenous import exogenous_of
from vi2d.estimators.forecasts import quantile_rows, takes_any_column, target_labels
from vi2d.estimators.frames import takes_frames
from vi2d.estimators.history import History, plain
from vi2d.estimators.old_pickles import stand_in_for_removed_classes
from vi2d.runs.compose import user_keys
from vi2d.runs.from_json import from_json
from vi2d.runs.keys import convert
from vi2d.tasks.forecast.levels import point_of
from vi2d.tasks.forecast.settings import LongSettings
from vi2d.tasks.forecast.sizing import TrainingPanel, require_horizon
from vi2d.tasks.frames import frame

Rows: TypeAlias = pd.Series | pd.DataFrame

_ROWS_PER_DEFAULT_STEP = 6
_BY_POSITION = "vi2d: came as an array"
# With one of these, the recipe is that of the long or the short benchmark.
_BENCHMARK_KEYS = ("preset", "task.instance_norm", "task.linear_path", "task.loss")

stand_in_for_removed_classes("forecast")


@takes_frames(
    "series",
    "fit",
    "update",
    "score",
    "predict_interval",
    "predict_quantiles",
    "explain",
    alike=("predict", "fit_predict", "update_predict_single"),
)
class Forecaster(TaskEstimator, BaseForecaster):
    """Forecasts one series with any number of columns, or many series with one model.

    This is an sktime forecaster, with `fit(y, X, fh)`, `predict(fh, X)`, `predict_interval(fh, X, coverage)`
    and `predict_quantiles(fh, X, alpha)`. `y` is a Series, a DataFrame with one column per channel, or a
    panel. A panel is a DataFrame of many series, indexed by one or more ids and then by time. `X` holds
    inputs that are known ahead, as numbers or categories. `fh` lists the steps to forecast.

    Parameters
    ----------
    horizon : int, optional
        The number of steps ahead that the model is trained to forecast. By default it is the furthest step
        in the `fh` given to `fit`. Without `fh` it is a sixth of the number of rows, and at most 96.
    lookback : int, optional
        The number of past rows that the backbone reads. By default it is chosen from the data. The causal
        backbone always reads enough rows to cover the seasons.
    point : str, optional
        What `predict` gives: the "median", which is the default, or the "mean". Only means add up.
    totals : bool, optional
        If true, a panel's forecast gets more rows: a total for each value of each id, and a grand total.
        They have "__total" in place of the ids that were summed over. The forecasts are then means.
    backbone : str or type, optional
        The network that reads the series. Give a name from `list_backbones()`, a `Backbone` subclass, or
        its import path. The default is "vi2d_causal".
    head : str or type, optional
        The layers that turn the backbone's output into the answer. Give the name of a built-in head, a
        PyTorch module class, or its import path. Each task has its own default.
    preset : str, optional
        "paper" uses the sizes, head and training of the backbone's paper. "bare" trains the backbone and the
        head alone, with the same settings for every backbone, so that backbones can be compared fairly.
    max_steps : int, optional
        An upper limit on the number of training steps. With 0, nothing is trained, and `predict` can
        forecast to any horizon.
    epochs : int, optional
        The number of passes over the training data. By default it depends on the size of the data.
    batch_size : int, optional
        The number of samples in a batch, over all processes. By default it depends on the size of the data.
    lr : float, optional
        The peak learning rate of the optimiser, AdamW. Each task has its own default.
    pretrained : str or path, optional
        The weights to start from. It takes the same paths as `load_backbone`, or "none" to train from
        scratch. The default is "vi2d-base-2", unless you choose another backbone, a backbone's option or
        a preset.
    freeze : bool, optional
        If true, the pretrained backbone is not trained further.
    random_state : int, optional
        The random seed. The default is 0.
    device : str or torch.device, optional
        "cpu", "cuda" or "mps". The default is CUDA if it is available, and otherwise the CPU.
    settings : dict, optional
        Any other keys of the command line, dotted or nested, such as `{"task.holidays": "DE"}`. The only
        `data.*` keys that it takes are `data.target`, `data.known` and `data.static`.

    Attributes
    ----------
    model_ : TaskModel
        The trained PyTorch module.
    notes_ : list of str
        What `fit` noticed about the data and the training.

    Examples
    --------
    >>> import vi2d
    >>> from sktime.datasets import load_airline
    >>> y = load_airline()
    >>> forecaster = vi2d.Forecaster(horizon=3, max_steps=0).fit(y)
    >>> forecaster.predict().shape, forecaster.predict_interval(coverage=0.9).shape
    ((3,), (3, 2))
    """

    _tags: ClassVar[dict[str, Any]] = {
        **SHARED_TAGS,
        "y_inner_mtype": ["pd.DataFrame", "pd.Series", "pd-multiindex", "pd_multiindex_hier"],
        "X_inner_mtype": ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"],
        "capability:exogenous": True,
        "capability:categorical_in_X": True,
        "capability:insample": False,
        "capability:pred_int": True,
        "capability:pred_int:insample": False,
        "capability:update": True,
        "requires-fh-in-fit": False,
    }
    _data_keys = ("data.target", "data.known", "data.static")
    # For a pickle from before there were these arguments.
    point: str | None = None
    totals: bool | None = None

    def __init__(
        self,
        *,
        horizon: int | None = None,
        lookback: int | None = None,
        point: str | None = None,
        totals: bool | None = None,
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
        device: Device = None,
        settings: dict[str, Any] | None = None,
    ) -> None:
        self.horizon, self.lookback, self.point, self.totals = horizon, lookback, point, totals
        self.backbone, self.head, self.preset, self.settings = backbone, head, preset, settings
        self.max_steps, self.epochs, self.batch_size, self.lr = max_steps, epochs, batch_size, lr
        self.pretrained, self.freeze, self.random_state, self.device = (
            pretrained,
            freeze,
            random_state,
            device,
        )
        self._history: History | None = None
        self._exogenous = Exogenous()
        self._is_vectorized = self._has_training_rows = self._is_series = False
        super().__init__()

    def update(self, y: Any, X: Any = None, update_params: bool = False) -> Self:
        """Add newer rows, so that the next forecast starts after them.

        Parameters
        ----------
        y : Series, DataFrame or array
            The new rows. They replace any earlier rows from their first time stamp on. An array is appended.
        X : DataFrame or array, optional
            The known inputs of those rows.
        update_params : bool
            If true, also train again on all rows. A loaded forecaster cannot, because it does not hold them.

        Examples
        --------
        >>> import vi2d
        >>> from sktime.datasets import load_airline
        >>> y = load_airline()
        >>> forecaster = vi2d.Forecaster(horizon=3, max_steps=0).fit(y[:-12])
        >>> forecaster.update(y[-12:]).predict().index[0]
        Period('1961-01', 'M')
        """
        return super().update(y, X, update_params)

    def update_predict_single(
        self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = False
    ) -> Any:
        """Call `update` and then `predict`.

        Parameters
        ----------
        y : Series, DataFrame or array
            The new rows. They replace any earlier rows from their first time stamp on. An array is appended.
        fh : int, list or ForecastingHorizon, optional
            The steps to forecast. By default they are the steps last asked for, or else the whole `horizon`.
        X : DataFrame or array, optional
            The known inputs of the new rows and of those steps.
        update_params : bool
            If true, also train again on all rows. A loaded forecaster cannot, because it does not hold them.

        Examples
        --------
        >>> import vi2d
        >>> from sktime.datasets import load_airline
        >>> y = load_airline()
        >>> forecaster = vi2d.Forecaster(max_steps=0).fit(y[:-12])
        >>> forecaster.update_predict_single(y[-12:], fh=[1, 2]).index.astype(str).tolist()
        ['1961-01', '1961-02']
        """
        return self.update(y, X, update_params).predict(fh, X)

    def explain(self, fh: Any = None, X: Any = None) -> pd.DataFrame:
        """Split each forecast into a base and one part for each known input. Together they add up to it.

        The base is the forecast with every known input at its usual value. That is the input's median in
        that series, or its most common category.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon, optional
            The steps to forecast. By default they are the steps last asked for, or else the whole `horizon`.
        X : DataFrame or array, optional
            The known inputs of those steps.

        Returns
        -------
        DataFrame
            The rows of `predict`, with the columns `<target>`, `<target>_base` and `<target>_from_<input>`.

        Examples
        --------
        >>> import numpy as np, pandas as pd, vi2d
        >>> X = pd.DataFrame({"promo": np.random.default_rng(0).random(103) < 0.3}).astype(int)
        >>> y = (100 + 50 * X["promo"][:100]).rename("sales")
        >>> list(vi2d.Forecaster(horizon=3, max_steps=0).fit(y, X[:100]).explain(X=X[100:]))
        ['sales', 'sales_base', 'sales_from_promo']
        """
        self.check_is_fitted()
        X, fh = self._check_X_y(X=X)[0], self._check_fh(fh)
        parts = self._quantiles(fh, X, [point_of(self.model_.config.task)], explain=True)
        names = [str(name) for name in self._get_varnames()]
        endings = ["_base", *(f"_from_{one.name}" for one in self.model_.learned.with_role("known"))]
        values = parts.to_numpy().reshape(len(parts), len(names), -1)
        columns = list(zip(names, values.sum(-1).T, strict=True))
        for ending, part in zip(endings, np.moveaxis(values, -1, 0), strict=True):
            columns += zip((name + ending for name in names), part.T, strict=True)
        return frame(columns).set_axis(parts.index)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        return [tiny(), tiny(lookback=2, head="linear")]

    @classmethod
    def _takes(cls, key: str) -> bool:
        return key != "task.origins" and super()._takes(key)

    def _check_X_y(self, X: Any = None, y: Any = None, **options: Any) -> Any:
        if isinstance(y, pd.Series | pd.DataFrame):
            require_oldest_first(y.index)
            y = pd.DataFrame(y) if y.index.nlevels > 1 else y  # sktime knows no Series that is a panel
        if isinstance(y, pd.DataFrame) and not _is_nested(y):
            # Inputs may come beside the targets, as they do in a file.
            declared = (
                self._exogenous.names
                if self.is_fitted
                else [*(self._listed("data.known") or []), *(self._listed("data.static") or [])]
            )
            if X is None and (beside := [label for label in y if label in declared]):
                X, y = y[beside], y.drop(columns=beside)
            y = self._channels(y)
        # X is checked apart, since one that is indexed by time alone may serve a whole panel.
        _, inner, *schemas = super()._check_X_y(y=y, **options)
        is_array = isinstance(X, np.ndarray)
        if isinstance(X, pd.Series | pd.DataFrame) and not _is_nested(X := pd.DataFrame(X)):
            return X, inner, *schemas
        X = super()._check_X_y(X=X, **options)[0]
        if X is not None:
            X.attrs[_BY_POSITION] = is_array
        return X, inner, *schemas

    def _channels(self, y: Rows) -> pd.DataFrame:
        y = y.to_frame() if isinstance(y, pd.Series) else y
        if self.is_fitted and not takes_any_column(self.model_):
            return channels(
                y, [name for name in self.model_.learned.columns if name not in self._exogenous.names]
            )
        return channels(y, kept=self._listed("data.target") or ())

    def _listed(self, key: str) -> list[str] | None:
        return convert(key, user_keys(self._keys()).get(key), list[str] | None)

    def _named(
        self, X: pd.DataFrame | None, y_labels: pd.Index, rows: Callable[[int], pd.Index]
    ) -> pd.DataFrame | None:
        """X with the column names and the index that the forecaster reads it by.

        rows: gives the index of so many rows, for an X that came without stamps.
        """
        if X is None:
            return None
        is_numbered = (
            isinstance(X.index, pd.RangeIndex) and rows(1).get_level_values(-1).dtype.kind not in "iu"
        )
        if (X.attrs.get(_BY_POSITION) or is_numbered) and len(index := rows(len(X))) == len(X):
            X = X.set_axis(index)
        return named(X, channel_names(y_labels))

    def _update_y_X(self, y: Rows, X: pd.DataFrame | None = None, **options: Any) -> None:
        """sktime checks `fh` against the cutoff before `_fit`, and finds no frequency across gaps."""
        if not self.is_fitted:
            rows, tally = self._channels(y), Counter[str]()
            self._exogenous, given = Exogenous(), self._named(X, rows.columns, lambda count: rows.index)
            if given is None and (declared := self._listed("data.known") or self._listed("data.static")):
                raise UserError(
                    f"The settings name the inputs {listed(declared)}, but neither X nor y has them."
                )
            if given is not None and self._task_name(rows.index.nlevels > 1) != "long_forecast":
                self._exogenous = Exogenous.of(
                    given, rows, self._listed("data.known"), self._listed("data.static")
                )
            if given is not None and (
                unused := [name for name in given if name not in self._exogenous.names]
            ):
                warn(f"These columns of X are not used: {listed(unused)}.", obj=self)
            self._take(History.of(self._exogenous.beside(rows, given), tally), y, tally)
        super()._update_y_X(y, X, **options)

    def _set_cutoff_from_y(self, y: Rows) -> None:
        """`_take` sets it."""

    def _fit(self, y: Rows, X: Any, fh: ForecastingHorizon | None) -> Self:
        self._train_on_history(None if fh is None else self._furthest(fh))
        return self

    def _update(self, y: Rows, X: Any = None, update_params: bool = False) -> Self:
        if update_params and not self._has_training_rows:
            raise UserError(
                "A loaded forecaster does not hold its training rows, so it cannot train again. Pass "
                "update_params=False, or call `fit` with all the rows."
            )
        model, rows, tally = self.model_, self._channels(y), Counter[str]()
        known = None if self._history is None or self._are_other_series(rows) else self._history
        if known is not None and self._y_metadata["mtype"] in ("np.ndarray", "numpy3D"):
            rows = known.continuing(rows)
        X = self._named(X, rows.columns, lambda count: rows.index)
        if lacking := self._exogenous.lacking(X):
            warn(
                f"X does not give {listed(lacking)} for the new rows, so their usual values are used there.",
                obj=self,
            )
        given = self._exogenous.beside(rows, X, None if takes_any_column(model) else model.learned.columns)
        history = (
            History.of(given, tally) if known is None else known.followed_by(given, model.n_rows - 1, tally)
        )
        trained, found = model.learned.step, history.timeline.step
        if None not in (trained, found) and not same_step(trained, found):
            raise UserError(
                f"The model was trained on steps of {trained}, but y has steps of {found}. Resample it."
            )
        self._take(replace(history, is_updated=not update_params), y, tally)
        if update_params:
            self._train_on_history(model.horizon)
        return self

    def _are_other_series(self, rows: pd.DataFrame) -> bool:
        """Only where each column is a series of its own can the columns change."""
        return takes_any_column(self.model_) and not rows.columns.equals(self._seen.labels)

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
        if convert("train.max_steps", given.get("train.max_steps"), int | None) != 0:
            _require_reach(horizon, furthest or 1)
        if self.totals:
            if given.get("task.point", "mean") != "mean":
                raise UserError('Only means add up, so totals=True needs point="mean". Leave point out.')
            if len(self._seen.levels) == 1:
                raise UserError("totals=True adds up the series of a panel. Index y by (series, ..., time).")
            keys["task.point"] = "mean"
        if names := self._exogenous.names:
            declared, own = self._exogenous.inputs, panel.tables[0].columns[: -len(names)]
            keys |= {
                "data.known": declared.known or None,
                "data.static": declared.static or None,
                "data.target": self._listed("data.target") or own,
            }
        self._train(
            {**keys, "task.name": self._task_name(len(self._seen.levels) > 1)}, TrainingPanel(panel, horizon)
        )
        self.model_.findings = Findings(categories=list(self._exogenous.inputs.categories))
        self._has_training_rows = True

    def _task_name(self, is_panel: bool) -> str:
        if all(user_keys(self._keys()).get(key) is None for key in _BENCHMARK_KEYS):
            return "forecast"
        return "short_forecast" if is_panel else "long_forecast"

    def _predict(self, fh: ForecastingHorizon, X: Any) -> Rows:
        predicted = self._quantiles(fh, X, [point_of(self.model_.config.task)]).set_axis(
            self._get_varnames(), axis=1
        )
        return predicted.iloc[:, 0].rename(self._series_name) if self._is_series else predicted

    def _predict_quantiles(self, fh: ForecastingHorizon, X: Any, alpha: list[float]) -> pd.DataFrame:
        return self._quantiles(fh, X, alpha).set_axis(
            pd.MultiIndex.from_product([self._get_varnames(), alpha]), axis=1
        )

    def _get_varnames(self) -> pd.Index:
        return target_labels(self.model_, self._seen, self._exogenous)

    def _quantiles(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, levels: list[float], explain: bool = False
    ) -> pd.DataFrame:
        seen, steps = self._seen, self._steps(fh)
        require_horizon(furthest := 1 + max(own.max() for own in steps).item(), seen.panel)

        def rows(count: int) -> pd.Index:
            """An array has a row for each step that is asked for, or for each step in turn."""
            each = [
                own if count == sum(map(len, steps)) else np.arange(max(1, count // len(steps)))
                for own in steps
            ]
            return seen.index_for(
                [
                    table.timeline.future(own.max() + 1)[own]
                    for table, own in zip(seen.panel.tables, each, strict=True)
                ]
            )

        found, warnings = quantile_rows(
            self.model_.reaching(furthest),
            seen,
            self._exogenous,
            self._named(X, seen.labels, rows),
            steps,
            levels,
            totals=bool(self.totals),
            explain=explain,
        )
        for warning in warnings:
            warn(warning, obj=self)
        return found

    def _steps(self, fh: ForecastingHorizon) -> list[np.ndarray]:
        """Where `fh` lies in each series' forecast, counted from 0."""
        if not self.model_.is_untrained:
            _require_reach(self.model_.horizon, self._furthest(fh))
        return self._seen.places(fh.to_pandas(), fh.is_relative)

    def _furthest(self, fh: ForecastingHorizon) -> int:
        return int(np.max(self._seen.places(fh.to_pandas(), fh.is_relative))) + 1

    def _check_fh(self, fh: Any, pred_int: bool = False) -> ForecastingHorizon | None:
        if self.is_fitted:
            self._set_cutoff(self._seen.cutoff)  # which also refuses to go on without rows
            if fh is None and self._fh is None and user_keys(self._keys()).get("task.horizon"):
                fh = np.arange(1, self.model_.horizon + 1)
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
            "history": self._history.write(folder, lambda table: self.model_.recent(table, len(table))),
            "exogenous": asdict(self._exogenous),
            "fh": None if self._fh is None else (self._steps(self._fh)[0] + 1).tolist(),
            "mtype": self._y_metadata["mtype"],
            "series_name": plain(self._series_name),
            "totals": self.totals,
        }

    def _read_state(self, folder: Path, state: State) -> None:
        self._fh = ForecastingHorizon(state.get("fh") or list(range(1, self.model_.horizon + 1)))
        self._exogenous = exogenous_of(self.model_.learned)
        self.totals = state.get("totals")
        if "exogenous" in state:
            self._exogenous = from_json(Exogenous, state["exogenous"], "exogenous")
        if state:
            self._history = History.read(folder, state["history"], self._exogenous.inputs)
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
