"""Filling the user's own rows. The model sees them on a regular grid, and every one comes back."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from vi2d.data import DataConfig, Table, Timeline
from vi2d.data.containers import Findings
from vi2d.data.formats.opening import check_shape
from vi2d.data.grid import on_grid
from vi2d.data.names import choose_columns, counted, find_names, listed, require_names
from vi2d.data.readers.like_training import timeline_for
from vi2d.data.readers.records import Records, read_records
from vi2d.errors import UserError
from vi2d.tasks.frames import frame
from vi2d.tasks.imputation.model import GapFiller
from vi2d.training.processes import Processes

_CROWDED = 0.05


def on_steps(source: object, table: Table) -> tuple[Table, np.ndarray]:
    """The table with a row at every step, and the place in it of each of the given rows.

    Stamps so uneven that a grid would merge many rows keep no beat, and their rows are taken as they come.
    """
    tally: Counter[str] = Counter()
    grid = on_grid(source, table, tally)
    if tally["crowded"] > _CROWDED * len(table):
        table = grid = replace(table, timeline=replace(table.timeline, step=None, frequency=None))
    return grid, np.arange(len(table)) if grid is table else table.timeline.regular()[1]


def filled_grid(model: GapFiller, source: object, table: Table) -> tuple[Table, np.ndarray]:
    grid, places = on_steps(source, table)
    return replace(grid, values=model.fill(grid.values, Processes())), places


def filled_file(model: GapFiller, path: Path, config: DataConfig) -> tuple[pd.DataFrame, list[str]]:
    """The file's rows and columns in time order, with a new row for each step that a series skips."""
    columns, like, notes = model.learned.columns, model.training_file(model.learned.step), list[str]()
    records = read_records(path, config, columns, like, notes)
    positions, channels = _channels(records, columns, like.findings.readings)
    given = records.values([records.roles.channels.index(position) for position in positions], notes)
    table, stamps = _side_by_side(records, given, channels[records.series], columns)
    table.timeline = timeline_for(path, table.timeline, config, like, notes)
    grid, places = filled_grid(model, path, table)

    series, places, rows = _with_skipped_steps(records, places[stamps])
    given = np.where(rows[:, None] < 0, np.nan, given[rows])
    gaps = np.isnan(given) & np.isin(channels[series], targets_of(config.target, columns, model.findings))
    filled = np.where(gaps, grid.values[places[:, None], channels[series]], given)
    cells = _other_cells(records, series, rows) | dict(zip(positions, filled.T, strict=True))
    names, time = list(records.sheet.names), records.roles.time
    if records.times is not None:
        cells[time[0]] = records.times[rows].where(rows >= 0, grid.timeline.stamps[places])
        names[time[0]] = records.times.name

    notes.append(
        f"Filled {counted(int(gaps.sum()), 'cell')}, with {counted(int((rows < 0).sum()), 'new row')}"
    )
    if empty := [
        columns[one] for one in np.unique(channels[series][gaps]) if np.isnan(table.values[:, one]).all()
    ]:
        notes.append(
            f"There is no value at all for {listed(empty)}, so the gaps are filled around the training mean"
        )
    if strangers := [name for name, own in zip(records.ids, channels, strict=True) if (own < 0).all()]:
        notes.append(
            f"These series were not in the training data, so they are left as they are: {listed(strangers)}"
        )
    return frame((name, cells[place]) for place, name in enumerate(names) if place not in time[1:]), notes


def targets_of(wanted: list[str] | None, columns: list[str], findings: Findings) -> list[int]:
    """The channels to fill and to score. In a long table, a target is that reading of every series."""
    if not wanted:
        return list(range(len(columns)))
    readings = findings.readings
    if findings.id is None or not readings or None in find_names(wanted, readings):
        return require_names("data.target column", wanted, columns)
    chosen = find_names(wanted, readings)
    return [channel for channel in range(len(columns)) if channel % len(readings) in chosen]


def _channels(records: Records, columns: list[str], readings: list[str]) -> tuple[list[int], np.ndarray]:
    """The readings' positions in the sheet, and (series, readings): the model's channel for each, or -1."""
    ids, was_long = records.ids, bool(readings) and readings != columns
    is_wide = len(ids) == 1 and not (was_long and records.roles.ids)
    if not is_wide and (not was_long or records.times is None):
        raise UserError(
            f"{records.sheet.path} holds {counted(len(ids), 'series id')}, which this model cannot put side "
            "by side. Lay the file out as in training."
        )
    names = columns if is_wide else readings
    own = (
        columns if is_wide else ids if len(names) == 1 else [f"{one}/{name}" for one in ids for name in names]
    )
    found = [-1 if channel is None else channel for channel in find_names(own, columns)]
    positions = [records.roles.channels[place] for place in choose_columns(names, records.columns, [])]
    return positions, np.reshape(found, (len(ids), len(names)))


def _side_by_side(
    records: Records, given: np.ndarray, channels: np.ndarray, columns: list[str]
) -> tuple[Table, np.ndarray]:
    """Arrange a file's records as one table, with its series side by side.

    given, channels: (records, readings). Returns one row per stamp, and each record's row.
    """
    stamps, timeline = np.arange(len(given)), records.timeline()
    if len(records.ids) > 1 and records.times is not None:
        stamps, times = records.times.factorize(sort=True)
        timeline = Timeline.of(times)
    check_shape(records.sheet.path, len(timeline), len(columns))
    rows, readings = np.nonzero(~np.isnan(given) & (channels >= 0))
    if not len(rows):
        raise UserError(
            f"{records.sheet.path} has no values for {listed(columns)}, so nothing can be filled in."
        )
    values = np.full((len(timeline), len(columns)), np.nan)
    values[stamps[rows], channels[rows, readings]] = given[rows, readings]
    return Table(values, columns, timeline), stamps


def _other_cells(records: Records, series: np.ndarray, rows: np.ndarray) -> dict[int, Any]:
    """Each column as the file has it. A new row has its series' id, and nothing else."""
    first_rows = np.array([span.start for span in records.spans()])[series]
    cells = {}
    for position, column in enumerate(records.sheet.columns):
        is_id = position in records.roles.ids
        taken = pa.array(records.order[np.where(rows < 0, first_rows, rows)], mask=(rows < 0) & (not is_id))
        kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
        cells[position] = column.cast(kind).take(taken).to_pandas(integer_object_nulls=True)
    return cells


def _with_skipped_steps(records: Records, places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Per row to write: its series, its place on the grid, and its row among the records, or -1."""
    parts = []
    for number, span in enumerate(records.spans()):
        own = places[span]
        skipped = np.setdiff1d(np.arange(own.min(), own.max()), own)
        steps, rows = np.append(own, skipped), np.append(np.arange(len(places))[span], [-1] * len(skipped))
        order = np.argsort(steps, kind="stable")
        parts.append(np.stack([np.full(len(steps), number), steps[order], rows[order].astype(int)]))
    series, steps, rows = np.concatenate(parts, axis=1)
    return series, steps, rows
