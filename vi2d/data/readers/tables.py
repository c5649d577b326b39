"""A user's file as one table."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from vi2d.data.config import DataConfig
from vi2d.data.containers import Table, TrainingFile
from vi2d.data.formats.opening import check_shape
from vi2d.data.grid import grid_notes, on_grid, without_empty_end
from vi2d.data.names import choose_columns, counted, find_names, listed
from vi2d.data.readers.like_training import may_trim, timeline_for
from vi2d.data.readers.panels import on_their_grids
from vi2d.data.readers.records import Records, read_records
from vi2d.data.readers.transactions import aggregated
from vi2d.data.timeline import Timeline
from vi2d.errors import UserError


def note_unevenness(tables: list[Table], notes: list[str]) -> bool:
    """Returns whether stamps repeat."""
    gaps = repeated = 0
    for table in tables:
        if table.times is not None and table.step is not None:
            apart = np.diff(table.times.asi8 if isinstance(table.times, pd.DatetimeIndex) else table.times)
            longest = 4 if table.step == "B" else 1.5
            gaps += (apart > longest * np.median(apart[apart > 0])).sum()
            repeated += (apart == 0).sum()
    if gaps:
        notes.append(f"{counted(gaps, 'gap')} in time. The rows are used as they are, and no gap is filled")
    if repeated:
        notes.append(f"{counted(repeated, 'repeated stamp')}; every row is kept")
    return bool(repeated)


def side_by_side(
    records: Records, parts: list[slice], readings: list[str], labels: np.ndarray | None, notes: list[str]
) -> list[Table]:
    """Each part of a long table made wide: a row per stamp, and a channel per series and reading."""
    path, ids, names = records.sheet.path, records.ids, readings or records.columns
    values = records.values(choose_columns(names, records.columns, notes), notes)
    stamps = [] if records.times is None else [records.times[part].factorize(sort=True) for part in parts]
    n_stamps = sum(len(times) for _, times in stamps)
    has_several = any(np.ptp(records.series[part]) for part in parts)
    if records.times is None or (has_several and n_stamps > 0.9 * len(values)):
        raise UserError(
            f"{path} holds {len(ids)} series that share few stamps or none, so they cannot be put side by "
            "side. Give one series a file, or list the id column in data.ignore to read them as one."
            + " To detect anomalies in each by itself, name it with data.entity_column."
            * (not records.entities)
        )
    check_shape(path, n_stamps, len(ids) * len(names))
    columns = ids if len(names) == 1 else [f"{series}/{name}" for series in ids for name in names]
    tables, n_fresh = [], 0
    for part, (rows, times) in zip(parts, stamps, strict=True):
        series = records.series[part]
        fresh = np.append(True, (np.diff(rows) != 0) | (np.diff(series) != 0))
        wide = np.full((len(times), len(ids), len(names)), np.nan)
        wide[rows[fresh], series[fresh]] = values[part][fresh]
        flags = None if labels is None else np.bincount(rows, labels[part]) > 0
        timeline = Timeline.of(times.rename(records.times.name))
        tables.append(Table(wide.reshape(len(times), -1), columns, timeline, flags))
        n_fresh += int(fresh.sum())
    absent = n_stamps * len(ids) - n_fresh
    notes.append(f"The series were put side by side, one row per stamp; {counted(absent, 'reading')} absent")
    notes.extend(grid_notes(Counter(repeated=len(values) - n_fresh)))
    return tables


def is_long(records: Records, columns: list[str] | None) -> bool:
    """A single id still names its channels if the model knows them by it."""
    if len(records.ids) > 1 or columns is None or records.roles.id is None:
        return len(records.ids) > 1
    return None in find_names(columns, records.columns)


def chosen_columns(records: Records, columns: list[str] | None, notes: list[str]) -> list[int]:
    return choose_columns(columns, records.columns, notes) if columns else list(range(len(records.columns)))


def _rows_as_they_come(
    records: Records,
    columns: list[str] | None,
    like: TrainingFile,
    labels: np.ndarray | None,
    notes: list[str],
) -> Table:
    if not is_long(records, columns):
        values = records.values(chosen_columns(records, columns, notes), notes)
        return Table(values, records.columns, records.timeline(), labels)
    readings = like.findings.readings if like.findings.id else []
    (table,) = side_by_side(records, [slice(None)], readings, labels, notes)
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
    if regular and not is_long(records, columns):
        own_step, step = records.steps(like, notes)
        (table,) = on_their_grids(
            records, chosen_columns(records, columns, notes), step, may_trim(config, columns), notes
        )
    else:
        table = _rows_as_they_come(records, columns, like, labels, notes)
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
            if note_unevenness([table], notes) and columns is None:
                notes.append(
                    "If the rows come from several machines, data.entity_column gives each a model of its own"
                )
            if columns is None and len(records.ids) > 1:
                name = records.sheet.names[records.roles.ids[0]]
                notes.append(f"If {name!r} names machines, data.entity_column gives each a model of its own")
    if columns is not None and np.isnan(table.values).all():
        raise UserError(f"{path} has no values in the columns {listed(columns)}. Fill them in.")
    findings = records.findings(own_step, spelled=not regular and columns is None)
    table = replace(table, columns=list(columns or table.columns), findings=findings)
    size = f"{counted(len(table), 'row')} of {counted(len(table.columns), 'channel')}"
    return table, [f"{path.name}: {size} ({listed(table.columns)})", *notes]
