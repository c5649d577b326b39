"""A user's file as a panel of many series."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa

from vi2d.data.cells.sheet import Sheet
from vi2d.data.config import DataConfig
from vi2d.data.containers import Panel, Table, TrainingFile
from vi2d.data.grid import grid_notes, regular_series
from vi2d.data.names import choose_columns, counted, find_names, listed, match_columns, note_lookalikes
from vi2d.data.readers.like_training import may_trim
from vi2d.data.readers.records import Records, read_records
from vi2d.data.readers.transactions import aggregated
from vi2d.data.steps import Step
from vi2d.data.timeline import Timeline
from vi2d.errors import UserError

WIDE_COLUMN = "value"  # the one reading of each series that comes from a wide table
_MOST_PLANNED = 8  # beside more columns, one that ends early is likelier a sensor that failed


def on_their_grids(
    records: Records, chosen: list[int], step: Step | None, trim: bool, notes: list[str]
) -> list[Table]:
    """One table per series. The grid is laid out on the rows' numbers, so that each value is stored once.

    The records give up their stamps, which would take as much room as a channel.
    """
    tally: Counter[str] = Counter()
    numbers = Table(records.order[:, None].astype(float), ["row"])
    if records.times is not None:
        numbers.timeline, records.times = Timeline(records.times, step), None
    if trim:
        numbers.values[records.empty_rows(chosen)] = np.nan
    tables = regular_series(records.sheet.path, numbers, records.series, tally, trim)
    rows = np.concatenate([np.fmax(table.values[:, 0], -1).astype(np.int32) for table in tables])
    timelines = [table.timeline for table in tables]
    del numbers, tables
    values, names = records.values(chosen, notes, rows), [records.columns[place] for place in chosen]
    notes += grid_notes(tally)
    inputs, spans = records.inputs(chosen), pairwise(np.cumsum([0, *map(len, timelines)]).tolist())
    return [
        Table(values[start:stop], names, own, inputs=inputs)
        for own, (start, stop) in zip(timelines, spans, strict=True)
    ]


def _one_per_column(table: Table, n_inputs: int, notes: list[str]) -> Panel:
    """Each series runs from its first value to its last, or to its inputs' last. Those come last."""
    panel, first_input = Panel([], []), len(table.columns) - n_inputs
    inputs, columns = table.values[:, first_input:], [WIDE_COLUMN, *table.columns[first_input:]]
    if WIDE_COLUMN in columns[1:]:
        raise UserError(f"An input of a wide table cannot be called {WIDE_COLUMN!r}. Rename that column.")
    planned = np.flatnonzero(~np.isnan(inputs).all(axis=1)).max(initial=0)
    for name, column in zip(table.columns[:first_input], table.values.T, strict=False):
        if len(seen := np.flatnonzero(~np.isnan(column))):
            series = replace(table, values=np.column_stack([column, inputs]), columns=columns)
            panel.ids.append(name)
            panel.tables.append(series.rows(seen[0], max(seen[-1], planned) + 1))
        else:
            notes.append(f"Empty column left out: {name!r}")
    notes.append("No series id, so each column is a series")
    return panel


def _with_last_as_baseline(table: Table) -> Table:
    values, baseline = table.values[:, :-1], table.values[:, -1]
    return replace(table, values=values, columns=table.columns[:-1], baseline=baseline)


def _renamed(tables: list[Table], columns: list[str]) -> list[Table]:
    """Under the names that training knew, which may differ in case or spacing."""
    inputs = tables[0].inputs.renamed(dict(zip(tables[0].columns, columns, strict=True)))
    return [replace(table, columns=columns, inputs=inputs) for table in tables]


def _undeclared_plans(tables: list[Table]) -> list[str]:
    """Rows of planned inputs would pass for history, so that a forecast starts after them."""
    empty, first = np.array([np.isnan(table.values[-2:]).all(axis=0) for table in tables]), tables[0]
    ended = [name for name, cells in zip(first.columns, empty.T, strict=True) if cells.all()]
    others = [name for name in first.columns if name not in (*ended, *first.inputs.static)]
    if not (ended and 0 < len(others) <= _MOST_PLANNED):
        return []
    names = ",".join(others)
    return [
        f"The last rows have no {listed(ended)}. If they are the future, name the columns that are known "
        f'ahead: "data.known=[{names}]"'
    ]


def read_panel(
    path: str | Path,
    config: DataConfig,
    *,
    by_column: bool = True,
    columns: list[str] | None = None,
    like: TrainingFile | None = None,
    sheet: Sheet | None = None,
) -> tuple[Panel, list[str]]:
    """A file as many series, each on the regular grid, and notes on what was understood.

    A long table gives one series per id. A wide table is one series or, `by_column`, gives one per column
    (or per column in `data.target`), each with the column "value" and any inputs.
    sheet: the cells, where they have been read already.
    """
    path = Path(path).expanduser()
    notes: list[str] = []
    texts = not by_column and columns is None and bool(config.target)
    records = read_records(path, config, columns, like, notes, texts=texts, sheet=sheet)
    like = like or TrainingFile()
    records.note_unused_label(notes)
    records.require_static()
    records = aggregated(records, notes, from_start=columns is not None and bool(config.test))
    own_step, step = records.steps(like, notes)
    names, roles = records.columns, records.roles
    inputs = [place for place, p in enumerate(roles.channels) if p in roles.known + roles.static]
    baseline = [roles.channels.index(position) for position in roles.baseline]
    readings = [place for place in range(len(names)) if place not in inputs + baseline]
    long, was_long = bool(roles.ids), like.findings.id is not None
    one_series = was_long and None not in find_names(like.findings.readings, names)
    was_wide = columns is not None and columns[0] == WIDE_COLUMN and len(columns) == 1 + len(inputs)
    if was_wide := was_wide and by_column and not one_series:
        inputs = match_columns((columns or [])[1:], names)
    if long or one_series or not by_column or not (columns is None or was_wide):
        if was_wide and len(readings) == 1 and not was_long:
            chosen = readings + inputs
        else:
            chosen = sorted(readings + inputs)
            if columns is not None:
                chosen = [chosen[one] for one in choose_columns(columns, [names[p] for p in chosen], notes)]
        tables = on_their_grids(records, chosen + baseline, step, may_trim(config, columns), notes)
        tables = list(map(_with_last_as_baseline, tables)) if baseline else tables
        panel = Panel(records.ids if long else [path.name.split(".")[0]], tables)
    else:
        if baseline:
            raise UserError(
                f"Each column of {path} is a series here, so data.baseline cannot be the forecast of all. "
                "Give the file an id column and one column of values."
            )
        if config.target not in (None, [WIDE_COLUMN]):
            readings = match_columns(config.target or [], names)
        (table,) = on_their_grids(records, readings + inputs, step, True, notes)
        records.sheet.columns = []  # each series is about to get its own copy
        pa.default_memory_pool().release_unused()
        panel = _one_per_column(table, len(inputs), notes)
    if not panel.ids:
        raise UserError(f"{path} has no values in the chosen columns.")
    if columns is not None and columns != panel.tables[0].columns:
        panel.tables = _renamed(panel.tables, list(columns))
    panel.findings = records.findings(own_step)
    lengths, found = [len(table) for table in panel.tables], panel.tables[0].inputs
    kinds = {"Known ahead": found.known, "Static": found.static, "Categories": list(found.categories)}
    notes += [f"{kind}: {listed(members)}" for kind, members in kinds.items() if members]
    if columns is None and not (by_column or config.known or config.target):
        notes += _undeclared_plans(panel.tables)
    for name, spellings in found.categories.items():
        note_lookalikes(f"Values of {name!r}", spellings, notes)
    shortest = f"{min(lengths):,} to " if min(lengths) < max(lengths) else ""
    size = f"{len(lengths):,} series of {shortest}{counted(max(lengths), 'row')}"
    return panel, [f"{path.name}: {size} ({listed(panel.tables[0].columns)})", *notes]
