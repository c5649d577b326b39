"""A user's file as one table."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from vi2d.data.config import DataConfig
from vi2d.data.containers import Table, TrainingFile
from vi2d.data.files.later import may_trim, timeline_for
from vi2d.data.files.logs import aggregated
from vi2d.data.files.opening import check_shape
from vi2d.data.files.panels import on_their_grids
from vi2d.data.files.records import Records, read_records
from vi2d.data.grid import grid_notes, on_grid, without_empty_end
from vi2d.data.names import choose_columns, counted, find_names, listed
from vi2d.data.timeline import Timeline
from vi2d.errors import UserError


def _note_unevenness(table: Table, notes: list[str]) -> None:
    if table.times is None or table.step is None:
        return
    apart = np.diff(table.times.asi8 if isinstance(table.times, pd.DatetimeIndex) else table.times)
    usual = np.median(apart[apart > 0])
    longest = 4 if table.step == "B" else 1.5
    if gaps := (apart > longest * usual).sum():
        notes.append(f"{counted(gaps, 'gap')} in time; the rows are taken as they come")
    if repeated := (apart == 0).sum():
        notes.append(f"{counted(repeated, 'repeated stamp')}; every row is kept")


def _side_by_side(
    path: Path, records: Records, readings: list[str], labels: np.ndarray | None, notes: list[str]
) -> Table:
    """A long table made wide: one row per stamp, and a channel for each series and each of `readings`."""
    ids, names = records.ids, readings or records.columns
    values = records.values(choose_columns(names, records.columns, notes), notes)
    if records.times is None or (len(ids) > 1 and records.times.nunique() > 0.9 * len(values)):
        raise UserError(
            f"{path} holds {len(ids)} series that share few stamps or none, so they cannot be put side by "
            "side. Give one series a file, or list the id column in data.ignore to read them as one."
        )
    rows, times = records.times.factorize(sort=True)
    check_shape(path, len(times), len(ids) * len(names))
    fresh = np.append(True, (np.diff(rows) != 0) | (np.diff(records.series) != 0))
    wide = np.full((len(times), len(ids), len(names)), np.nan)
    wide[rows[fresh], records.series[fresh]] = values[fresh]
    absent = len(times) * len(ids) - fresh.sum()
    notes.append(f"The series were put side by side, one row per stamp; {counted(absent, 'reading')} absent")
    notes.extend(grid_notes(Counter(repeated=int((~fresh).sum()))))
    columns = ids if len(names) == 1 else [f"{series}/{name}" for series in ids for name in names]
    flags = None if labels is None else np.bincount(rows, labels) > 0
    return Table(wide.reshape(len(times), -1), columns, Timeline.of(times.rename(records.times.name)), flags)


def _is_long(records: Records, columns: list[str] | None) -> bool:
    """A single id still names its channels if the model knows them by it."""
    if len(records.ids) > 1 or columns is None or records.roles.id is None:
        return len(records.ids) > 1
    return None in find_names(columns, records.columns)


def _chosen(records: Records, columns: list[str] | None, notes: list[str]) -> list[int]:
    return choose_columns(columns, records.columns, notes) if columns else list(range(len(records.columns)))


def _rows_as_they_come(
    path: Path,
    records: Records,
    columns: list[str] | None,
    like: TrainingFile,
    labels: np.ndarray | None,
    notes: list[str],
) -> Table:
    if not _is_long(records, columns):
        values = records.values(_chosen(records, columns, notes), notes)
        return Table(values, records.columns, records.timeline(), labels)
    table = _side_by_side(path, records, like.findings.readings if like.findings.id else [], labels, notes)
    if columns is not None:
        table.values = table.values[:, choose_columns(columns, table.columns, notes)]
    return table


def read_table(
    path: str | Path,
    config: DataConfig,
    *,
    regular: bool,
    columns: list[str] | None = None,
    like: TrainingFile | None = None,
) -> tuple[Table, list[str]]:
    """A file as one series in time order, and notes on what was understood. No value is filled in.

    regular: put the rows on the regular grid, with NaN rows for gaps. Else keep every row and its label.
    columns: the channels to return, in this order. like: how the training data was read.
    """
    path = Path(path).expanduser()
    notes: list[str] = []
    records = read_records(path, config, columns, like, notes)
    like = like or TrainingFile()
    labels = None if regular else records.flags(notes)
    if regular:
        records.note_unused_label(notes)
        records = aggregated(records, notes, from_start=True)
    if regular and not _is_long(records, columns):
        own_step, step = records.steps(like, notes)
        (table,) = on_their_grids(
            records, _chosen(records, columns, notes), step, may_trim(config, columns), notes
        )
    else:
        table = _rows_as_they_come(path, records, columns, like, labels, notes)
        own_step = table.step
        table.timeline = timeline_for(
            path, table.timeline, records.config, like if regular else TrainingFile(), notes
        )
        if regular:
            tally: Counter[str] = Counter()
            table = on_grid(
                path, without_empty_end(table, tally) if may_trim(config, columns) else table, tally
            )
            notes += grid_notes(tally)
        else:
            _note_unevenness(table, notes)
    if columns is not None and np.isnan(table.values).all():
        raise UserError(f"{path} has no values in the columns {listed(columns)}. Fill them in.")
    table = replace(table, columns=list(columns or table.columns), findings=records.findings(own_step))
    size = f"{counted(len(table), 'row')} of {counted(len(table.columns), 'channel')}"
    return table, [f"{path.name}: {size} ({listed(table.columns)})", *notes]
