"""Rows on an even grid of whole numbers, periods or timestamps, as forecasting needs them."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from vi2d.data.steps import MAX_GRID_GROWTH, infer_step
from vi2d.errors import UserError

Frequency: TypeAlias = pd.offsets.BaseOffset | None  # None for whole numbers

_MIN_ADJACENT = 0.4  # rows of which fewer follow on the row before were taken at another step


def frequency_of(indexes: list[pd.Index]) -> Frequency:
    """The frequency that these series' indexes share, found from the longest."""
    index = max(indexes, key=len)
    if isinstance(index, pd.PeriodIndex):
        return index.freq
    if not isinstance(index, pd.DatetimeIndex):
        if index.dtype.kind not in "iu":
            raise UserError("To forecast, the index must hold timestamps, periods or whole numbers.")
        return None
    if index.freq is not None:
        return index.freq
    if (step := infer_step(index)) is None:
        raise UserError("One timestamp does not show the step. Give more rows, or an index with a `freq`.")
    return to_offset(step)


def step_of(index: pd.Index, frequency: Frequency) -> str | float | None:
    """The frequency as the file reader spells it."""
    if frequency is None:
        return None
    stamps = span(index[0], frequency, 15)
    return infer_step(stamps.to_timestamp() if isinstance(stamps, pd.PeriodIndex) else stamps)


def span(first: Any, frequency: Frequency, count: int) -> pd.Index:
    """`count` stamps from `first` on."""
    if isinstance(first, pd.Period):
        return pd.period_range(first, periods=count)
    if isinstance(first, pd.Timestamp):
        return pd.date_range(first, periods=count, freq=frequency, unit=first.unit)
    return pd.RangeIndex(first, first + count)


def grid(first: Any, last: Any, frequency: Frequency, most: int) -> pd.Index:
    """Stamps from `first` to `last` or a little further, unless that takes more than about `most`."""
    count = 16
    while (stamps := span(first, frequency, count))[-1] < last and count < most:
        count *= 2
    return stamps


def on_grid(rows: pd.DataFrame, frequency: Frequency) -> pd.DataFrame:
    """One row per step, with NaN in the gaps."""
    index = rows.index
    if index.has_duplicates:
        raise UserError(
            f"The index repeats {index[index.duplicated()][0]}. Keep one row per step, or give several "
            "series as a panel, indexed by (series, time)."
        )
    if span(index[0], frequency, len(index)).equals(index):
        return rows
    stamps = grid(index[0], index[-1], frequency, MAX_GRID_GROWTH * len(index) + 1000)
    places = stamps.get_indexer(index)
    if (places < 0).any() or (len(index) > 3 and (np.diff(places) == 1).mean() < _MIN_ADJACENT):
        step = 1 if frequency is None else frequency.freqstr
        raise UserError(
            f"The rows do not lie at even steps of {step}, or have gaps far longer than the data. Resample "
            "them, use a PeriodIndex (`to_period`), or take them as they come with reset_index(drop=True)."
        )
    return rows.reindex(stamps[: places[-1] + 1].rename(index.name))


def extended(known: pd.DataFrame, new: pd.DataFrame, frequency: Frequency, longest_gap: int) -> pd.DataFrame:
    """The known rows from before the new ones, then those. After a longer gap only the new ones count."""
    before = known[known.index < new.index[0]]
    if before.empty:
        return new
    bridge = span(before.index[-1], frequency, longest_gap + 2)
    if new.index[0] > bridge[-1]:
        return new
    if (distance := bridge.get_indexer(new.index[:1])[0]) < 0:
        raise UserError(f"{new.index[0]} lies between the steps of the earlier rows. Resample the new rows.")
    values = np.concatenate([before, np.full((distance - 1, new.shape[1]), np.nan), new])
    return pd.DataFrame(values, span(before.index[0], frequency, len(values)).rename(new.index.name))


def same_kind(first: pd.Index, second: pd.Index) -> bool:
    """Whether the stamps of the two can be compared."""
    if isinstance(first, pd.DatetimeIndex) and isinstance(second, pd.DatetimeIndex):
        return (first.tz is None) == (second.tz is None)
    return first.dtype == second.dtype or first.dtype.kind + second.dtype.kind in ("ii", "iu", "ui", "uu")
