"""A user's file as a panel of many series."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from vi2d.data.config import DataConfig
from vi2d.data.containers import Panel, Precedent, Table
from vi2d.data.files.grid import find_steps, grid_notes, may_trim, on_grid, without_empty_end
from vi2d.data.files.records import Records, read_records
from vi2d.data.names import choose_columns, find_names, listed, match_columns
from vi2d.data.steps import Step, grid_for
from vi2d.errors import UserError

WIDE_COLUMN = "value"  # the one column of each series that comes from a wide table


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
    records.note_unused_label(notes)
    own_step, step = find_steps(path, records.times, len(records.ids), config, like, notes)
    long, was_long = records.roles.id is not None, like.origin.id is not None
    one_series = was_long and None not in find_names(like.origin.readings, records.columns)
    if long or one_series or columns not in (None, [WIDE_COLUMN]):
        renamed = columns == [WIDE_COLUMN] and len(records.columns) == 1 and not was_long
        chosen = None if columns is None or renamed else choose_columns(columns, records.columns, notes)
        table = Table(records.values(chosen, notes), list(columns or records.columns), records.times, step)
        tables = [table.rows(span.start, span.stop) for span in records.spans()]
        if may_trim(config, columns):
            tables = [without_empty_end(table, tally) for table in tables]
        for series in _uneven_series(records, step):
            tables[series] = on_grid(path, tables[series], tally)
        panel = Panel(records.ids if long else [path.name.split(".")[0]], tables)
    else:
        targets = None if config.target in (None, [WIDE_COLUMN]) else config.target
        chosen = match_columns(targets or records.columns, records.columns)
        names = [records.columns[channel] for channel in chosen]
        table = Table(records.values(chosen, notes), names, records.times, step)
        panel = _one_per_column(on_grid(path, without_empty_end(table, tally), tally), notes)
    if not panel.ids:
        raise UserError(f"{path} has no values in the chosen columns.")
    panel.origin = records.origin(own_step)
    lengths = [len(table) for table in panel.tables]
    size = f"{len(lengths):,} series of {min(lengths):,} to {max(lengths):,} rows"
    return panel, [f"{path.name}: {size} ({listed(panel.tables[0].columns)})", *notes, *grid_notes(tally)]
