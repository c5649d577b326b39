"""Which columns of a user's DataFrame are channels, and their values."""

import re
import warnings
from collections.abc import Hashable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from vi2d.data.cells.numbers import NumberReader
from vi2d.data.cells.sheet import Sheet, column_kind, unique_names
from vi2d.data.config import DataConfig
from vi2d.data.containers import TrainingFile
from vi2d.data.names import are_numbered, choose_columns, fold, listed, numbered
from vi2d.data.roles.assignment import Roles, find_roles
from vi2d.data.roles.pool import COUNTER, TIME
from vi2d.errors import UserError

_INSPECTED_ROWS = 2000


class NotNumbers(UserError, TypeError):
    """sktime expects a TypeError for text."""


def channel_names(labels: Sequence[Hashable] | pd.Index) -> list[str]:
    """The names that pandas and sktime make up (0, var_0, dim_0) become those of a file without a header."""
    texts = [str(label) for label in labels]
    counts = [re.sub("^(var|dim)_", "", text) for text in texts]
    names = dict(zip(map(str, range(len(texts))), numbered("channel", len(texts)), strict=True))
    if set(counts) == set(names):
        return [names[count] for count in counts]
    if len(set(texts)) < len(texts):
        repeated = sorted({text for text in texts if texts.count(text) > 1})
        raise UserError(f"More than one column is called {listed(repeated)}. Give each its own name.")
    return unique_names(texts)


def channels(frame: pd.DataFrame, wanted: list[str] | None = None, kept: Sequence[str] = ()) -> pd.DataFrame:
    """The channels as floats under their own labels.

    wanted: a trained model's channels, which are picked by name and put in that order. Without them every
        column must be a channel. kept: columns that are channels whatever they are called.
    """
    names = channel_names(frame.columns)
    _require_channels(frame, names, wanted, kept)
    if wanted is not None:
        chosen = choose_columns(wanted, names, [])
        frame = frame if chosen == list(range(len(names))) else frame.iloc[:, chosen]
    if any(dtype != np.float64 for dtype in frame.dtypes):
        values = np.stack([_numbers(column) for _, column in frame.items()], axis=1)
        frame = pd.DataFrame(values, frame.index, frame.columns)
    if (infinite := np.isinf(frame.to_numpy()).any(axis=0)).any():
        raise UserError(
            f"The column {frame.columns[infinite.argmax()]!r} holds an infinite value. Replace it with NaN, "
            "which counts as missing."
        )
    return frame


def require_oldest_first(index: pd.Index) -> None:
    """Of a panel's index, sktime checks the same."""
    if index.nlevels > 1:
        return
    if index.inferred_type == "string":
        raise UserError("The index holds text. Convert it with pandas.to_datetime, or reset it.")
    if not index.is_monotonic_increasing:
        raise UserError("The index is not in ascending order. Put the oldest row first with sort_index().")


def _numbers(column: pd.Series) -> np.ndarray:
    problem = NotNumbers(
        f"The column {column.name!r} holds text or categorical values, not readings. Drop it, or convert it "
        "with pandas.to_numeric."
    )
    if column.dtype.kind in "mMc" or isinstance(column.dtype, pd.CategoricalDtype):
        raise problem
    try:
        return column.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise problem from None


def _require_channels(
    frame: pd.DataFrame, names: list[str], wanted: list[str] | None, kept: Sequence[str]
) -> None:
    """Refuse the columns that the file reader would take for times, ids or labels."""
    is_plain = are_numbered(names) and all(dtype.kind in "biuf" for dtype in frame.dtypes)
    if is_plain or len(names) == 1 or names == wanted or frame.empty:
        return
    roles, sheet = roles_of(frame.iloc[:_INSPECTED_ROWS], wanted, kept)
    labels = frame.columns
    has_times = isinstance(frame.index, pd.MultiIndex | pd.DatetimeIndex | pd.PeriodIndex)
    if roles.id is not None and roles.time and not has_times and not _may_be_reading(sheet, roles.time[0]):
        raise UserError(
            f"The column {labels[roles.id]!r} tells several series apart. Give one series at a time, or a "
            f"panel: frame.set_index({labels[roles.ids + roles.time[:1]].tolist()})."
        )
    if roles.time and not has_times and _may_be_reading(sheet, roles.time[0]):
        warnings.warn(
            f"The column {labels[roles.time[0]]!r} looks like times, but is taken as a reading. If it is the "
            "time, make it the index.",
            stacklevel=2,
        )
    elif roles.time and not has_times:
        raise UserError(
            f"The column {labels[roles.time[0]]!r} holds times or row numbers, not readings. Make it the "
            f"index with frame.set_index({labels[roles.time[0]]!r}), after pandas.to_datetime for dates, "
            "or drop it."
        )
    others = [
        names[position]
        for position, column in enumerate(sheet.columns)
        if position not in roles.channels + roles.time + roles.other_times and column_kind(column) == "number"
    ]
    if others and wanted is None:
        raise UserError(
            "Judging by their names and values, these columns are labels, ids or counters: "
            f"{listed(others)}. Drop them, or rename them if they are readings."
        )


def _may_be_reading(sheet: Sheet, position: int) -> bool:
    """Numbers under a name that does not say time."""
    is_named = re.fullmatch(f"{TIME}|{COUNTER}", fold(sheet.names[position])) or are_numbered(
        [sheet.names[position]]
    )
    return not is_named and column_kind(sheet.columns[position]) == "number"


def roles_of(
    frame: pd.DataFrame, wanted: list[str] | None = None, kept: Sequence[str] = (), time: str | None = None
) -> tuple[Roles, Sheet]:
    """The roles that the columns would have in a file. time: its column, where that is known."""

    def cells(column: pd.Series) -> pa.ChunkedArray:
        plain = _numbers(column) if column.dtype.kind in "biuf" else column.astype(str).to_numpy(object)
        return pa.chunked_array([pa.array(plain, from_pandas=True)])

    names, columns = channel_names(frame.columns), [cells(column) for _, column in frame.items()]
    sheet = Sheet(Path("The DataFrame"), names, columns, range(len(frame)))
    numbers, config = NumberReader(sheet, None, TrainingFile(), []), DataConfig(time=time, target=list(kept))
    return find_roles(sheet, numbers, config, wanted, wanted is None, False, []), sheet
