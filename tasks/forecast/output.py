"""Forecasts as the table that users get."""

from typing import Any

import numpy as np
import pandas as pd

from vi2d.tasks.frames import frame


def forecast_table(
    names: list[str],
    ids: list[str] | None,
    stamps: list[pd.Index],
    quantiles: np.ndarray,
    truth: np.ndarray | None = None,
    count_steps: bool = False,
) -> pd.DataFrame:
    """One row per step of each forecast. ids, stamps: per forecast.

    quantiles: (forecasts, horizon, targets, 1 or 3), with or without two bounds. truth: its first three axes.
    """
    parts = dict(zip(("", "_lower", "_upper"), np.moveaxis(quantiles, -1, 0), strict=False))
    if truth is not None:
        parts["_actual"] = truth
    columns: list[tuple[str, Any]] = [] if ids is None else [("id", np.repeat(ids, quantiles.shape[1]))]
    columns.append(("time", stamps[0].append(stamps[1:])))
    # Plain names come first, so that they are the ones kept in a clash.
    for suffix, part in parts.items():
        columns += [(name + suffix, part[..., index].ravel()) for index, name in enumerate(names)]
    if count_steps:
        columns.append(("steps_ahead", np.tile(np.arange(1, quantiles.shape[1] + 1), len(quantiles))))
    return frame(columns)
