"""Letting the estimators take frames without an index, such as polars' and Nixtla's long table."""

import inspect
from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar

import pandas as pd

from vi2d.data.frames.indexing import NIXTLA_TIME, FrameStyle, in_time_order, indexed, of_one_series
from vi2d.estimators.arrays import framed_cases

Estimator = TypeVar("Estimator", bound=type)

_TARGET = "y"
# sktime's methods call one another, and must then get pandas back.
_is_nested: ContextVar[bool] = ContextVar("is_nested", default=False)


def _prepared(arguments: dict[str, Any], shape: str, ids: list[Any] | None) -> dict[str, FrameStyle]:
    """Converts the arguments X and y in place, and says what they were. ids: as for `indexed`."""
    origins: dict[str, FrameStyle] = {}
    if shape == "cases":
        arguments["X"] = framed_cases(arguments["X"])
    for name in ("y", "X") if shape == "series" else ("X", "y"):
        if name in arguments:
            data, origin = indexed(arguments[name], ids=ids)
            if ids is None and data is not None:  # X has the ids that y has
                ids = list(data.index.names[:-1]) if isinstance(data, pd.DataFrame | pd.Series) else []
            if origin is not None:
                origins[name] = origin
                data = of_one_series(data) if shape == "rows" else data
                data = in_time_order(data) if shape in ("series", "cases") and origin.keys else data
            arguments[name] = data
    long = origins.get("y")
    if (
        shape == "series"
        and long
        and NIXTLA_TIME in long.keys
        and _TARGET in long.columns
        and "X" in arguments
    ):
        # As in Nixtla's libraries, the columns beside y are known ahead.
        rows, given = arguments["y"], arguments["X"]
        if rows.shape[1] > 1:
            inputs = rows.drop(columns=_TARGET)
            arguments["y"] = rows[[_TARGET]]
            arguments["X"] = inputs if given is None else given.combine_first(inputs)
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
        ids: list[Any] | None = None if shape in ("series", "table") else []
        # A few later rows do not show which columns are the ids.
        if (history := getattr(self, "_history", None)) and not method.__name__.startswith("fit"):
            ids = [level for level in history.levels[:-1] if level is not None]
        origins, token = _prepared(call.arguments, "table" if is_fleet else shape, ids), _is_nested.set(True)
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
