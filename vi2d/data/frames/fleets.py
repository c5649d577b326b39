"""A frame's rows with their stamps and their machines, where those are columns or levels of its index."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vi2d.data.containers import Table
from vi2d.data.frames.columns import channel_names, channels
from vi2d.data.frames.indexing import in_numpy, stamps_of
from vi2d.data.names import fold
from vi2d.data.roles.pool import TIME
from vi2d.data.timeline import Timeline
from vi2d.errors import UserError


def times_of(index: pd.Index) -> pd.Index | None:
    """Only dates show a gap: row numbers may start again at any time."""
    index = index if isinstance(index, pd.DatetimeIndex) else in_numpy(index)
    return index if isinstance(index, pd.DatetimeIndex) and not index.hasnans else None


def without_entities(frame: pd.DataFrame, column: str) -> tuple[pd.DataFrame, list[str]]:
    """The frame without that column or level, and each row's machine as text."""
    if column in frame.columns:
        names, frame = pd.Index(frame[column]), frame.drop(columns=column)
    elif column in frame.index.names:
        names = frame.index.get_level_values(column)
        frame = frame.reset_index(column, drop=True)
    else:
        raise UserError(f"The rows have no column {column!r}, which tells the machines apart. Add it.")
    if names.hasnans:
        raise UserError(f"Some rows have no {column!r}. Fill it in, or drop them.")
    # pandas turns whole numbers into floats beside other floats.
    return frame, [str(int(x) if isinstance(x, float) and x.is_integer() else x) for x in names.tolist()]


def with_time_index(frame: pd.DataFrame, name: str | None, readings: list[str], dated: bool) -> pd.DataFrame:
    """A column of stamps becomes the index.

    name: what training called it. readings: the channels, which are never taken for stamps.
    dated: whether numbers are Unix times.
    """
    found = [
        label
        for label, kind in frame.dtypes.items()
        if label not in readings
        and (label == name or kind.kind == "M" or re.fullmatch(TIME, fold(str(label))))
    ]
    if not found:
        return frame
    finest = min(found, key=lambda label: (label != name, fold(str(label)) in ("date", "datum", "fecha")))
    rows = frame.drop(columns=found if readings else [finest])
    return rows if times_of(frame.index) is not None else rows.set_axis(stamps_of(frame[finest], dated))


class Machines(NamedTuple):
    """The rows of a long DataFrame, divided among its machines.

    rows: a long frame's channels under its stamps. positions: each machine's rows there, oldest first.
    """

    rows: pd.DataFrame
    positions: dict[Any, np.ndarray]

    @classmethod
    def of(cls, frame: pd.DataFrame, column: str, wanted: list[str] | None, time: str | None) -> "Machines":
        """Divide a frame by the column that names its machines.

        wanted: a fitted model's channels. time: what its training called the stamps.
        """
        frame, names = without_entities(frame, column)
        frame = channels(with_time_index(frame, time, wanted or [], dated=False), wanted)
        if frame.index.inferred_type == "string":
            raise UserError("The index holds text. Convert it with pandas.to_datetime, or reset it.")
        groups = pd.Series(names).groupby(names, sort=False).indices
        return cls(frame, {name: at[frame.index[at].argsort(kind="stable")] for name, at in groups.items()})

    def tables(self, columns: list[str] | None = None) -> dict[Any, Table]:
        """One table per machine. columns: a fitted model's names for the channels."""
        values, times = self.rows.to_numpy(), times_of(self.rows.index)
        columns = columns or channel_names(self.rows.columns)
        return {
            name: Table(
                values[at], columns, Timeline.numbered(len(at)) if times is None else Timeline(times[at])
            )
            for name, at in self.positions.items()
        }
