"""Forecasts as the table that users get."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from vi2d.data.containers import Findings
from vi2d.tasks.forecast.planning.series import Id, label_of
from vi2d.tasks.frames import ROUNDED, frame

Columns = list[tuple[str, Any]]


def id_columns(ids: Sequence[Id], findings: Findings, like_input: bool) -> Columns:
    """The one column `id`, or the user's own."""
    if not like_input:
        return [("id", list(map(label_of, ids)))]
    return list(zip(findings.id_parts or [findings.id or "id"], zip(*ids, strict=True), strict=False))


def forecast_table(
    names: list[str],
    ids: Columns,
    stamps: list[pd.Index],
    quantiles: np.ndarray,
    more: dict[str, np.ndarray] | None = None,
    count_steps: bool = False,
    time: str = "time",
) -> pd.DataFrame:
    """One row per step of each forecast. ids, stamps: per forecast.

    quantiles: (forecasts, horizon, targets, 1 or 3), with or without two bounds.
    more: by the ending of their columns' names, arrays like its first three axes.
    """
    parts = dict(zip(("", "_lower", "_upper"), np.moveaxis(quantiles, -1, 0), strict=False)) | (more or {})
    columns: Columns = [(name, np.repeat(np.array(own, object), quantiles.shape[1])) for name, own in ids]
    columns.append((time, stamps[0].append(stamps[1:])))
    # Plain names come first, so that they are the ones kept in a clash.
    for suffix, part in parts.items():
        columns += [(name + suffix, part[..., index].ravel()) for index, name in enumerate(names)]
    if count_steps:
        columns.append(("steps_ahead", np.tile(np.arange(1, quantiles.shape[1] + 1), len(quantiles))))
    table = frame(columns)
    table.attrs[ROUNDED] = list(table.columns[len(ids) + 1 :])
    return table
