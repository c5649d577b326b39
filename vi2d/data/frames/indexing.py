"""Any library's frame as a pandas one that is indexed by its ids and its time, and the way back."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd
import pyarrow as pa

from vi2d.data.dates.from_numbers import unix_unit
from vi2d.data.frames.columns import roles_of
from vi2d.errors import UserError

NIXTLA_ID, NIXTLA_TIME = "unique_id", "ds"


@dataclass(frozen=True)
class FrameStyle:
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


def in_numpy(index: pd.Index) -> pd.Index:
    """With NumPy's types for times and whole numbers that are held by Arrow, as categories or as nullable."""
    if isinstance(index, pd.MultiIndex):
        levels = list(map(in_numpy, index.levels))
        return index if levels[-1].dtype == index.levels[-1].dtype else index.set_levels(levels)
    if isinstance(index, pd.CategoricalIndex) and index.categories.dtype.kind == "M":
        index = index.astype(index.categories.dtype)
    if index.dtype.kind in "Mmiu" and not isinstance(index.dtype, np.dtype | pd.DatetimeTZDtype):
        return pd.Index(pa.array(index).to_pandas(date_as_object=False), name=index.name)
    return index


def stamps_of(column: pd.Series, is_unix: bool = False) -> pd.Index:
    """A column of times as an index. is_unix: whether numbers are Unix times."""
    if column.hasnans:
        raise UserError(f"Some rows have no {column.name!r}. Fill it in, or drop them.")
    stamps = in_numpy(pd.Index(column))
    if stamps.dtype.kind in "iuf" and is_unix:
        unit: Any = unix_unit(np.abs(stamps).max())
        return pd.to_datetime(stamps, unit=unit)
    if stamps.dtype.kind != "O" or isinstance(stamps, pd.PeriodIndex) or stamps.empty:
        return stamps
    try:
        zones = [pd.Timestamp(stamp).tz for stamp in stamps[[0, -1]]]
        stamps = pd.to_datetime(stamps.astype(object), format="ISO8601", utc=None not in zones)
        return stamps if None in zones else stamps.tz_convert(zones[-1])
    except (ValueError, TypeError):
        raise UserError(
            f"The column {column.name!r} holds text that is no ISO date. Convert it with pandas.to_datetime."
        ) from None


def indexed(
    data: Any, for_sktime: bool = True, ids: Sequence[Any] | None = ()
) -> tuple[Any, FrameStyle | None]:
    """As pandas, with the time and any ids as its index. What has its index comes back with no origin.

    ids: the id columns, by default Nixtla's. With None they are those that tell equal stamps apart.
    """
    if isinstance(data, list) and any(nw.dependencies.is_polars_dataframe(case) for case in data):
        return [indexed(case, for_sktime=False)[0] for case in data], None
    if isinstance(data, pd.DataFrame | pd.Series):
        data = data if (index := in_numpy(data.index)) is data.index else data.set_axis(index)
        is_plain = index.nlevels == 1 and not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
        is_long = is_plain and NIXTLA_TIME in list(getattr(data, "columns", []))
        return _with_index(data, ids, NIXTLA_TIME, "pandas") if is_long else (data, None)
    frame = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(frame, nw.Series):
        return frame.to_pandas(), None
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    if not isinstance(frame, nw.DataFrame) or (for_sktime and _suits_sktime(frame)):
        return data, None
    dated = [name for name, kind in frame.schema.items() if kind in (nw.Date, nw.Datetime)]
    time = NIXTLA_TIME if NIXTLA_TIME in frame.columns else next(iter(dated), None)
    library = str(frame.implementation.value)
    if time is None:
        return frame.to_pandas(), FrameStyle(library, [], frame.columns)
    if days := frame.schema[time] == nw.Date:
        frame = frame.with_columns(nw.col(time).cast(nw.Datetime))
    return _with_index(frame.to_pandas(), ids, time, library, days)


def _suits_sktime(frame: Any) -> bool:
    """It converts polars' frames of numbers itself, and those whose index it has named."""
    is_numeric = NIXTLA_TIME not in frame.columns and all(kind.is_numeric() for kind in frame.schema.values())
    is_named = any(name.startswith("__index__") for name in frame.columns)
    return bool(frame.implementation.is_polars() and (is_numeric or is_named))


def _with_index(
    frame: pd.DataFrame, ids: Sequence[Any] | None, time: str, library: str, days: bool = False
) -> tuple[pd.DataFrame, FrameStyle]:
    frame, labels = frame.assign(**{time: stamps_of(frame[time])}), list(frame.columns)
    keys = [label for label in ids or [] if label in labels] or [NIXTLA_ID] * (NIXTLA_ID in labels)
    if ids is None and frame.duplicated([*keys, time]).mean() > 0.2:
        with suppress(UserError):  # the repeated stamps are refused later, in Python's terms
            keys = [labels[position] for position in roles_of(frame, time=time)[0].ids] or keys
    for key in keys:
        if frame[key].hasnans:
            raise UserError(f"Some rows have no {key!r}. Fill it in, or drop them.")
        if isinstance(frame[key].dtype, pd.CategoricalDtype):
            frame = frame.astype({key: frame[key].cat.categories.dtype})
    return frame.set_index([*keys, time]), FrameStyle(library, [*keys, time], labels, days)


def of_one_series(frame: pd.DataFrame) -> pd.DataFrame:
    """Without the id of a long table."""
    if frame.index.nlevels == 1:
        return frame
    if len(frame.index.unique(0)) > 1:
        raise UserError(f"The column {NIXTLA_ID!r} names several series. Give one at a time.")
    return frame.droplevel(0)


def series_of(index: pd.Index) -> tuple[np.ndarray, list[tuple[Any, ...]]]:
    """Each row's series, numbered as they first appear, and their ids: the levels before the time."""
    if index.nlevels == 1:
        return np.zeros(len(index), int), [()]
    series, ids = index.droplevel(-1).factorize()
    return series, list(ids if index.nlevels > 2 else zip(ids))


def in_time_order(frame: pd.DataFrame) -> pd.DataFrame:
    """Series by series, as they first appear."""
    times = frame.index.get_level_values(-1).factorize(sort=True)[0]
    return frame.iloc[np.lexsort((times, series_of(frame.index)[0]))]
