"""A user's file as a panel of many series."""

from collections import Counter
from pathlib import Path

import numpy as np

from vi2d.data.config import DataConfig
from vi2d.data.containers import Panel, Table, TrainingFile
from vi2d.data.files.later import may_trim, timeline_for
from vi2d.data.files.records import read_records
from vi2d.data.grid import grid_notes, on_grid, regular_series, without_empty_end
from vi2d.data.names import choose_columns, find_names, listed, match_columns
from vi2d.errors import UserError

WIDE_COLUMN = "value"  # the one column of each series that comes from a wide table


def _one_per_column(table: Table, notes: list[str]) -> Panel:
    """Each series runs from its first value to its last."""
    panel = Panel([], [])
    for name, column in zip(table.columns, table.values.T, strict=True):
        if len(seen := np.flatnonzero(~np.isnan(column))):
            series = Table(column[:, None].copy(), [WIDE_COLUMN], table.timeline)
            panel.ids.append(name)
            panel.tables.append(series.rows(seen[0], seen[-1] + 1))
        else:
            notes.append(f"Empty column left out: {name!r}")
    notes.append("No series id, so each column is a series")
    return panel


def read_panel(
    path: str | Path,
    config: DataConfig,
    *,
    by_column: bool = True,
    columns: list[str] | None = None,
    like: TrainingFile | None = None,
) -> tuple[Panel, list[str]]:
    """A file as many series, each on the regular grid, and notes on what was understood.

    A long table gives one series per id. A wide table is one series or, `by_column`, gives one per column
    (or per column in `data.target`), each with the single column "value".
    """
    path = Path(path).expanduser()
    notes: list[str] = []
    tally: Counter[str] = Counter()
    records = read_records(path, config, columns, like, notes)
    like = like or TrainingFile()
    records.note_unused_label(notes)
    own = records.timeline()
    timeline = timeline_for(path, own, config, like, notes)
    long, was_long = records.roles.id is not None, like.findings.id is not None
    one_series = was_long and None not in find_names(like.findings.readings, records.columns)
    if long or one_series or not by_column or columns not in (None, [WIDE_COLUMN]):
        renamed = by_column and columns == [WIDE_COLUMN] and len(records.columns) == 1 and not was_long
        chosen = None if columns is None or renamed else choose_columns(columns, records.columns, notes)
        table = Table(records.values(chosen, notes), list(columns or records.columns), timeline)
        tables = regular_series(path, table, records.series, tally, may_trim(config, columns))
        panel = Panel(records.ids if long else [path.name.split(".")[0]], tables)
    else:
        targets = None if config.target in (None, [WIDE_COLUMN]) else config.target
        chosen = match_columns(targets or records.columns, records.columns)
        names = [records.columns[channel] for channel in chosen]
        table = Table(records.values(chosen, notes), names, timeline)
        panel = _one_per_column(on_grid(path, without_empty_end(table, tally), tally), notes)
    if not panel.ids:
        raise UserError(f"{path} has no values in the chosen columns.")
    panel.findings = records.findings(own.step)
    lengths = [len(table) for table in panel.tables]
    size = f"{len(lengths):,} series of {min(lengths):,} to {max(lengths):,} rows"
    return panel, [f"{path.name}: {size} ({listed(panel.tables[0].columns)})", *notes, *grid_notes(tally)]
