"""A frame that is indexed by time, or by ids and time, as one table per series."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vi2d.data.containers import Inputs, Table
from vi2d.data.frames.columns import require_oldest_first
from vi2d.data.frames.indexing import series_of
from vi2d.data.grid import regular_series
from vi2d.data.steps import same_step
from vi2d.data.timeline import Timeline
from vi2d.errors import UserError

_FEW_ROWS = 3  # so many do not show their step, since they may have gaps


def as_stamps(times: pd.Index) -> pd.Index:
    """Periods as their starts."""
    return pd.DatetimeIndex(times.to_timestamp(), freq=None) if isinstance(times, pd.PeriodIndex) else times


def timeline_of(times: pd.Index, n_series: int, like: Timeline | None, frequency: Any = None) -> Timeline:
    """With a step to forecast by. like: the earlier rows' timeline."""
    if isinstance(times, pd.PeriodIndex):
        return Timeline(
            as_stamps(times), Timeline.of(pd.period_range(times[0], periods=15).to_timestamp()).step
        )
    is_dated = isinstance(times, pd.DatetimeIndex)
    if not is_dated and times.dtype.kind not in "iu":
        raise UserError("To forecast, the index must hold timestamps, periods or whole numbers.")
    own = Timeline.of(times, n_series, frequency or getattr(times, "freq", None))
    if like is None:
        if is_dated and not own.has_grid:
            raise UserError(
                "One timestamp does not show the step. Give more rows, or an index with a `freq`."
            )
        return own if own.has_grid else replace(own, step=1.0)
    if (
        len(times) > _FEW_ROWS * n_series
        and not same_step(own.step, like.step)
        and {own.step, like.step} != {"B", "D"}
    ):
        raise UserError(
            f"The earlier rows lie at even steps of {like.step}, but these at {own.step}. Resample them."
        )
    return replace(like, stamps=times)


def regular_tables(
    rows: pd.DataFrame, inputs: Inputs, tally: Counter[str], like: Timeline | None
) -> dict[tuple[Any, ...], Table]:
    """Each series by its id, on the grid of the step that they share. like: the earlier rows' timeline."""
    if rows.empty:
        raise UserError("The data has no rows.")
    times, (series, ids) = rows.index.get_level_values(-1), series_of(rows.index)
    if (series < 0).any():
        raise UserError("Some rows have no series id in the index. Name their series, or drop them.")
    order = np.argsort(series, kind="stable")
    timeline = timeline_of(times[order] if len(ids) > 1 else times, len(ids), like)
    table = Table(rows.to_numpy(dtype=float)[order], list(rows.columns), timeline, inputs=inputs)
    return dict(zip(ids, regular_series("The data", table, series[order], tally), strict=True))


def tables_as_given(index: pd.Index, values: np.ndarray, names: list[str]) -> list[tuple[np.ndarray, Table]]:
    """Each series' positions in the frame, and its table with just those rows."""
    series, times, found = series_of(index)[0], index.get_level_values(-1), []
    for rows in pd.Series(series).groupby(series).indices.values():
        require_oldest_first(own := times[rows] if index.nlevels > 1 else times)
        if isinstance(own, pd.PeriodIndex):
            timeline = Timeline(pd.Index(own.asi8), float(own.freq.n))
        else:
            timeline = Timeline.of(own, 1, getattr(own, "freq", None))
        found.append((rows, Table(values[rows], names, timeline)))
    return found
