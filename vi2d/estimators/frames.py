"""Frames without an index, such as polars' and Nixtla's long `unique_id, ds, y` table, in the estimators."""

import inspect
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from functools import wraps
from importlib import import_module
from typing import Any, TypeVar

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd
import pyarrow as pa

from vi2d.errors import UserError
from vi2d.estimators.arrays import framed_cases

Estimator = TypeVar("Estimator", bound=type)

_ID, _TIME, _TARGET = "unique_id", "ds", "y"
# sktime's methods call one another, and must then get pandas back.
_is_nested: ContextVar[bool] = ContextVar("is_nested", default=False)


@dataclass(frozen=True)
class Origin:
    """What a frame was. library: its name. keys: the columns that became the index. days: whether dates."""

    library: str
    keys: list[str]
    columns: list[str]
    days: bool = False

    def restored(self, result: pd.DataFrame | pd.Series) -> Any:
        frame = pd.DataFrame(result)
        frame = frame.rename_axis(self.keys).reset_index() if self.keys else frame
        frame = frame[[name for name in self.columns if name in frame] or frame.columns]
        if self.library == "pandas":
            return frame
        columns = nw.from_arrow(
            pa.Table.from_pandas(frame, preserve_index=False), backend=import_module(self.library)
        )
        return (
            columns.with_columns(nw.col(self.keys[-1]).cast(nw.Date)) if self.days else columns
        ).to_native()


def indexed(data: Any, for_sktime: bool = True) -> tuple[Any, Origin | None]:
    """As pandas, with the time and any id as its index. What needs no change comes back with no origin."""
    if isinstance(data, list) and any(nw.dependencies.is_polars_dataframe(case) for case in data):
        return [indexed(case, for_sktime=False)[0] for case in data], None
    if isinstance(data, pd.DataFrame):
        is_plain = data.index.nlevels == 1 and not isinstance(data.index, pd.DatetimeIndex | pd.PeriodIndex)
        return (
            _with_index(data, _TIME, "pandas") if is_plain and _TIME in list(data.columns) else (data, None)
        )
    frame = (
        data if isinstance(data, pd.Series) else nw.from_native(data, pass_through=True, allow_series=True)
    )
    if isinstance(frame, nw.Series):
        return frame.to_pandas(), None
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    if not isinstance(frame, nw.DataFrame) or (for_sktime and _suits_sktime(frame)):
        return data, None
    dated = [name for name, kind in frame.schema.items() if kind in (nw.Date, nw.Datetime)]
    time = _TIME if _TIME in frame.columns else next(iter(dated), None)
    library = str(frame.implementation.value)
    if time is None:
        return frame.to_pandas(), Origin(library, [], frame.columns)
    if days := frame.schema[time] == nw.Date:
        frame = frame.with_columns(nw.col(time).cast(nw.Datetime))
    return _with_index(frame.to_pandas(), time, library, days)


def _suits_sktime(frame: Any) -> bool:
    """It converts polars' frames of numbers itself, and those whose index it has named."""
    is_numeric = _TIME not in frame.columns and all(kind.is_numeric() for kind in frame.schema.values())
    is_named = any(name.startswith("__index__") for name in frame.columns)
    return bool(frame.implementation.is_polars() and (is_numeric or is_named))


def _with_index(frame: pd.DataFrame, time: str, library: str, days: bool = False) -> tuple[Any, Origin]:
    keys = [_ID, time] if _ID in list(frame.columns) else [time]
    if pd.api.types.infer_dtype(frame[time]) in ("string", "date"):
        try:
            frame = frame.assign(**{time: pd.to_datetime(frame[time], format="ISO8601")})
        except ValueError:
            raise UserError(
                f"The column {time!r} holds text that is no ISO date. Convert it to dates."
            ) from None
    for key in keys:
        if frame[key].hasnans:
            raise UserError(f"Some rows have no {key!r}. Fill it in, or drop them.")
    if isinstance(frame[keys[0]].dtype, pd.CategoricalDtype):
        frame = frame.astype({keys[0]: frame[keys[0]].cat.categories.dtype})
    return frame.set_index(keys), Origin(library, keys, list(frame.columns), days)


def of_one_series(frame: pd.DataFrame) -> pd.DataFrame:
    """Without the id of a long table."""
    if frame.index.nlevels == 1:
        return frame
    if len(frame.index.unique(0)) > 1:
        raise UserError(f"The column {_ID!r} names several series. Give one at a time.")
    return frame.droplevel(0)


def _in_time_order(frame: pd.DataFrame) -> pd.DataFrame:
    """Series by series, as they first appear."""
    series = frame.index.get_level_values(0).factorize()[0] * (frame.index.nlevels > 1)
    return frame.iloc[np.lexsort((frame.index.get_level_values(-1).factorize(sort=True)[0], series))]


def _prepared(arguments: dict[str, Any], shape: str) -> dict[str, Origin]:
    """Converts the arguments X and y in place, and says what they were."""
    origins: dict[str, Origin] = {}
    if shape == "cases":
        arguments["X"] = framed_cases(arguments["X"])
    for name in ("X", "y"):
        if name in arguments:
            data, origin = indexed(arguments[name])
            if origin is not None:
                origins[name] = origin
                data = of_one_series(data) if shape == "rows" else data
                data = _in_time_order(data) if shape in ("series", "cases") and origin.keys else data
            arguments[name] = data
    long = origins.get("y")
    if shape == "series" and long and _TIME in long.keys and _TARGET in long.columns and "X" in arguments:
        # As in Nixtla's libraries, the columns beside y are known ahead.
        rows, given = arguments["y"], arguments["X"]
        if rows.shape[1] > 1:
            inputs = rows.drop(columns=_TARGET)
            arguments["y"], arguments["X"] = (
                rows[[_TARGET]],
                inputs if given is None else given.combine_first(inputs),
            )
    return origins


def _taking_frames(method: Callable[..., Any], shape: str, answers_alike: bool) -> Callable[..., Any]:
    signature = inspect.signature(method)

    @wraps(method)
    def taking_frames(self: Any, *given: Any, **named: Any) -> Any:
        if _is_nested.get():
            return method(self, *given, **named)
        call = signature.bind(self, *given, **named)
        call.apply_defaults()
        is_fleet = shape == "rows" and self._entity_column
        origins, token = _prepared(call.arguments, "table" if is_fleet else shape), _is_nested.set(True)
        try:
            result = method(*call.args, **call.kwargs)
        finally:
            _is_nested.reset(token)
        if shape == "series" and call.arguments.get("y") is not None and method.__name__ != "score":
            self._origin = origins.get("y")
        origin = getattr(self, "_origin", None) if shape == "series" else origins.get("X")
        return origin.restored(result) if answers_alike and origin else result

    return taking_frames


def takes_frames(shape: str, *methods: str, alike: tuple[str, ...] = ()) -> Callable[[Estimator], Estimator]:
    """Lets these methods take such frames as X and y. alike: further ones, which also answer with one.

    shape: what the estimator takes: "series" to forecast, "cases", the "rows" of one series, or a "table".
    """

    def decorate(estimator: Estimator) -> Estimator:
        for name in (*methods, *alike):
            setattr(estimator, name, _taking_frames(getattr(estimator, name), shape, name in alike))
        return estimator

    return decorate
