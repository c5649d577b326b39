"""A user's file as one table, or as a panel of many."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from vi2d.data.config import DataConfig
from vi2d.data.containers import Panel, Precedent, Table
from vi2d.data.files.opening import check_shape
from vi2d.data.files.precedent import step_for
from vi2d.data.files.records import Records, read_records
from vi2d.data.names import choose_columns, counted, find_names, listed, match_columns
from vi2d.data.steps import Step, grid_for, infer_step
from vi2d.errors import UserError

WIDE_COLUMN = "value"  # the one column of each series that comes from a wide table
_GRID_NOTES = {
    "gaps": "Gaps: {:,}",
    "empty": "Rows missing in gaps: {:,}",
    "repeated": "Repeated stamps, of which the first row counts: {:,}",
    "moved": "Stamps moved onto the regular grid: {:,}",
    "crowded": "Rows dropped for a later one in the same step: {:,}",
    "trailing": "Empty rows at the end, left out: {:,}",
}


def _find_steps(
    path: Path, times: pd.Index | None, n_series: int, config: DataConfig, like: Precedent, notes: list[str]
) -> tuple[Step | None, Step | None]:
    """The step that the stamps show, and the one to use."""
    if times is None:
        return None, None
    own = infer_step(times) if len(times) > n_series else None
    step = step_for(path, times, own, config, like, notes)
    if step is not None:
        notes.append(f"Step: {step if isinstance(step, str) else format(step, 'g')}")
    return own, step


def _without_empty_end(table: Table, tally: Counter[str]) -> Table:
    """Stamps that still wait for their values are neither history nor truth."""
    filled = np.flatnonzero(~np.isnan(table.values).all(axis=1))
    end = int(filled[-1]) + 1 if len(filled) else len(table)
    tally["trailing"] += len(table) - end
    return table.rows(0, end)


def _may_trim(config: DataConfig, columns: list[str] | None) -> bool:
    """A training file keeps its end where a test file continues it."""
    return columns is not None or not config.test


def _on_grid(path: Path, table: Table, tally: Counter[str]) -> Table:
    """One row per step. A row that repeats a stamp was recorded later, so the first one counts."""
    if table.times is None or table.step is None:
        return table
    grid, slots, moved = grid_for(table.times, table.step)
    if len(grid) == len(table) and not moved.any() and (np.diff(slots) == 1).all():
        return table
    check_shape(path, len(grid), len(table.columns))
    fresh = np.flatnonzero(~table.times.duplicated())
    if len(table) > 20 and len(fresh) < 0.6 * len(table):
        raise UserError(
            f"{path} has {len(table):,} rows for {len(fresh):,} stamps. If it holds several series, name "
            "their column with data.id. If the stamps are too coarse, list the time column in data.ignore."
        )
    rows = fresh[np.append(np.diff(slots[fresh]) > 0, True)]
    values = np.full((len(grid), len(table.columns)), np.nan)
    values[slots[rows]] = table.values[rows]
    tally.update(
        gaps=int((np.diff(slots) > 1).sum()),
        empty=len(grid) - len(rows),
        repeated=len(table) - len(fresh),
        moved=int(moved[rows].sum()),
        crowded=len(fresh) - len(rows),
    )
    return Table(values, table.columns, grid, table.step)


def _grid_notes(tally: Counter[str]) -> list[str]:
    return [text.format(tally[key]) for key, text in _GRID_NOTES.items() if tally[key]]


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
    notes.extend(_grid_notes(Counter(repeated=int((~fresh).sum()))))
    columns = ids if len(names) == 1 else [f"{series}/{name}" for series in ids for name in names]
    flags = None if labels is None else np.bincount(rows, labels) > 0
    return Table(wide.reshape(len(times), -1), columns, times.rename(records.times.name), labels=flags)


def _is_long(records: Records, columns: list[str] | None) -> bool:
    """A single id still names its channels if the model knows them by it."""
    if len(records.ids) > 1 or columns is None or records.roles.id is None:
        return len(records.ids) > 1
    return None in find_names(columns, records.columns)


def _note_unused_label(records: Records, notes: list[str]) -> None:
    if records.roles.label is not None:
        name = records.sheet.names[records.roles.label]
        notes.append(f"Label column left out: {name!r}; name it in data.target to forecast it")


def read_table(
    path: str | Path,
    config: DataConfig,
    *,
    regular: bool,
    columns: list[str] | None = None,
    like: Precedent | None = None,
) -> tuple[Table, list[str]]:
    """A file as one series in time order, and notes on what was understood. No value is filled in.

    regular: put the rows on the regular grid, with NaN rows for gaps. Else keep every row and its label.
    columns: the channels to return, in this order. like: how the training data was read.
    """
    path = Path(path).expanduser()
    notes: list[str] = []
    records = read_records(path, config, columns, like, notes)
    like = like or Precedent()
    labels = None if regular else records.flags(notes)
    if regular:
        _note_unused_label(records, notes)
    if _is_long(records, columns):
        table = _side_by_side(path, records, like.origin.readings if like.origin.id else [], labels, notes)
        if columns is not None:
            table.values = table.values[:, choose_columns(columns, table.columns, notes)]
    else:
        chosen = None if columns is None else choose_columns(columns, records.columns, notes)
        table = Table(records.values(chosen, notes), records.columns, records.times, labels=labels)
    if columns is not None and np.isnan(table.values).all():
        raise UserError(f"{path} has no values in the columns {listed(columns)}. Fill them in.")
    own_step, step = _find_steps(path, table.times, 1, config, like if regular else Precedent(), notes)
    table = replace(table, columns=list(columns or table.columns), step=step)
    if regular:
        tally: Counter[str] = Counter()
        if _may_trim(config, columns):
            table = _without_empty_end(table, tally)
        table = _on_grid(path, table, tally)
        notes += _grid_notes(tally)
    else:
        _note_unevenness(table, notes)
    table.origin = records.origin(own_step)
    size = f"{counted(len(table), 'row')} of {counted(len(table.columns), 'channel')}"
    return table, [f"{path.name}: {size} ({listed(table.columns)})", *notes]


def _uneven_series(records: Records, step: Step | None) -> Iterable[int]:
    """The series that may need a grid of their own. One look at all stamps saves a pass over each series."""
    if records.times is None or step is None:
        return []
    rows, stamps = records.times.factorize(sort=True)
    try:
        _, slots, moved = grid_for(stamps, step)
    except UserError:  # the series lie far apart in time
        return range(len(records.ids))
    skips = (np.diff(slots[rows]) != 1) & (np.diff(records.series) == 0)
    return np.unique(records.series[moved[rows] | np.append(False, skips)]).tolist()


def _one_per_column(table: Table, notes: list[str]) -> Panel:
    """Each series runs from its first value to its last."""
    panel = Panel([], [])
    for name, column in zip(table.columns, table.values.T, strict=True):
        if len(seen := np.flatnonzero(~np.isnan(column))):
            series = Table(column[:, None].copy(), [WIDE_COLUMN], table.times, table.step)
            panel.ids.append(name)
            panel.tables.append(series.rows(seen[0], seen[-1] + 1))
        else:
            notes.append(f"Empty column left out: {name!r}")
    notes.append("No series id, so each column is a series")
    return panel


def read_panel(
    path: str | Path, config: DataConfig, *, columns: list[str] | None = None, like: Precedent | None = None
) -> tuple[Panel, list[str]]:
    """A file as many series, each on the regular grid, and notes on what was understood.

    A long table gives one series per id. A wide table gives one series per column (or per column in
    `data.target`), each with the single column "value".
    """
    path = Path(path).expanduser()
    notes: list[str] = []
    tally: Counter[str] = Counter()
    records = read_records(path, config, columns, like, notes)
    like = like or Precedent()
    _note_unused_label(records, notes)
    own_step, step = _find_steps(path, records.times, len(records.ids), config, like, notes)
    long, was_long = records.roles.id is not None, like.origin.id is not None
    one_series = was_long and None not in find_names(like.origin.readings, records.columns)
    if long or one_series or columns not in (None, [WIDE_COLUMN]):
        renamed = columns == [WIDE_COLUMN] and len(records.columns) == 1 and not was_long
        chosen = None if columns is None or renamed else choose_columns(columns, records.columns, notes)
        table = Table(records.values(chosen, notes), list(columns or records.columns), records.times, step)
        tables = [table.rows(span.start, span.stop) for span in records.spans()]
        if _may_trim(config, columns):
            tables = [_without_empty_end(table, tally) for table in tables]
        for series in _uneven_series(records, step):
            tables[series] = _on_grid(path, tables[series], tally)
        panel = Panel(records.ids if long else [path.name.split(".")[0]], tables)
    else:
        targets = None if config.target in (None, [WIDE_COLUMN]) else config.target
        chosen = match_columns(targets or records.columns, records.columns)
        names = [records.columns[channel] for channel in chosen]
        table = Table(records.values(chosen, notes), names, records.times, step)
        panel = _one_per_column(_on_grid(path, _without_empty_end(table, tally), tally), notes)
    if not panel.ids:
        raise UserError(f"{path} has no values in the chosen columns.")
    panel.origin = records.origin(own_step)
    lengths = [len(table) for table in panel.tables]
    size = f"{len(lengths):,} series of {min(lengths):,} to {max(lengths):,} rows"
    return panel, [f"{path.name}: {size} ({listed(panel.tables[0].columns)})", *notes, *_grid_notes(tally)]
