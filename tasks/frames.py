"""The tables of predictions that users get."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from vi2d.data import match_columns
from vi2d.data.containers import Table


def frame(columns: Iterable[tuple[str, Any]]) -> pd.DataFrame:
    """A name that is taken, as when a user's channel is called "time", gets underscores added."""
    named: dict[str, Any] = {}
    for name, values in columns:
        while name in named:
            name += "_"
        named[name] = values
    return pd.DataFrame(named)


def stamps(table: Table) -> pd.Index:
    """The rows' times, or their numbers."""
    return pd.RangeIndex(len(table)) if table.times is None else table.times


def forecast_columns(
    names: list[str],
    forecast: np.ndarray,
    half_width: np.ndarray | None = None,
    truth: np.ndarray | None = None,
) -> list[tuple[str, np.ndarray]]:
    """Arrays are (rows, channels). Plain names come first, so that they are the ones kept in a clash."""
    parts = {"": forecast}
    if half_width is not None:
        parts |= {"_lower": forecast - half_width, "_upper": forecast + half_width}
    if truth is not None:
        parts["_actual"] = truth
    return [
        (name + suffix, part[:, index]) for suffix, part in parts.items() for index, name in enumerate(names)
    ]


def target_indices(targets: list[str] | None, columns: list[str]) -> list[int]:
    return list(dict.fromkeys(match_columns(targets, columns))) if targets else list(range(len(columns)))


def forecast_picture(
    name: str, history: np.ndarray, truth: np.ndarray, forecast: np.ndarray, half_width: np.ndarray
) -> dict[str, Any]:
    """One series for the report. All arrays have one axis; `history` is cut to three horizons."""
    return {
        "name": name,
        "history": history[-3 * len(truth) :].tolist(),
        "truth": truth.tolist(),
        "forecast": forecast.tolist(),
        "lower": (forecast - half_width).tolist(),
        "upper": (forecast + half_width).tolist(),
    }
