"""A user's long table as one table per machine."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from vi2d.data.config import DataConfig
from vi2d.data.containers import Table, TrainingFile
from vi2d.data.names import counted, find_names, listed, note_lookalikes
from vi2d.data.readers.like_training import note_inherited
from vi2d.data.readers.records import Records, read_records
from vi2d.data.readers.tables import chosen_columns, is_long, note_unevenness, side_by_side
from vi2d.data.timeline import Timeline
from vi2d.errors import UserError


def _with_columns(tables: list[Table], columns: list[str], notes: list[str]) -> list[Table]:
    """A long table has no row for a metric that fell silent, so its absence is no mistake."""
    own = tables[0].columns
    found = find_names(columns, own)
    if absent := [name for name, place in zip(columns, found, strict=True) if place is None]:
        notes.append(f"Channels with no rows, which count as missing: {listed(absent)}")
    if extra := [name for place, name in enumerate(own) if place not in found]:
        notes.append(f"Extra columns left out: {listed(extra)}")
    places, is_absent = [place or 0 for place in found], [place is None for place in found]
    return [
        replace(table, values=np.where(is_absent, np.nan, table.values[:, places]), columns=columns)
        for table in tables
    ]


def _tables(records: Records, columns: list[str] | None, like: TrainingFile, notes: list[str]) -> list[Table]:
    parts, labels = list(records.entities.values()), records.flags(notes)
    if is_long(records, columns):
        tables = side_by_side(
            records, parts, like.findings.readings if like.findings.id else [], labels, notes
        )
        return tables if columns is None else _with_columns(tables, list(columns), notes)
    values, times = records.values(chosen_columns(records, columns, notes), notes), records.times
    return [
        Table(
            values[part],
            list(columns or records.columns),
            Timeline.numbered(part.stop - part.start) if times is None else Timeline.of(times[part]),
            None if labels is None else labels[part],
        )
        for part in parts
    ]


def read_fleet(
    path: str | Path,
    config: DataConfig,
    *,
    columns: list[str] | None = None,
    like: TrainingFile | None = None,
) -> tuple[dict[str, Table], list[str]]:
    """One table per value of `data.entity_column`, in order of appearance, and notes on what was understood.

    Each holds its machine's rows as they come, in time order, with their labels. All have the same columns.
    columns: the channels to return, in this order. like: how the training data was read.
    """
    path = Path(path).expanduser()
    notes: list[str] = []
    if not (entity := config.entity_column or (like and like.keys.entity_column)):
        raise UserError(f"Name the column of {path} that tells the machines apart with data.entity_column.")
    if not config.entity_column:
        note_inherited("entity_column", entity, notes)
    records = read_records(path, config, columns, like, notes, entity=entity)
    tables, names = _tables(records, columns, like or TrainingFile(), notes), list(records.entities)
    if columns is not None and all(np.isnan(table.values).all() for table in tables):
        raise UserError(f"{path} has no values in the columns {listed(columns)}. Fill them in.")
    steps = [step for step, _ in Counter(table.step for table in tables).most_common() if step is not None]
    if steps:
        usual = steps[0] if isinstance(steps[0], str) else format(steps[0], "g")
        notes.append(f"Step: {usual}" + ", though not for every entity" * (len(steps) > 1))
    note_unevenness(tables, notes)
    note_lookalikes("Entities", names, notes)
    findings = records.findings(next(iter(steps), None), spelled=columns is None)
    lengths, channels = [len(table) for table in tables], tables[0].columns
    rows = f"{min(lengths):,} to " * (min(lengths) < max(lengths)) + counted(max(lengths), "row")
    column = records.sheet.names[records.roles.entity[0]]
    summary = [
        f"{path.name}: {rows} per entity, of {counted(len(channels), 'channel')} ({listed(channels)})",
        f"Entities: {column!r}, with {counted(len(names), 'value')} ({listed(names)})",
    ]
    fleet = {name: replace(table, findings=findings) for name, table in zip(names, tables, strict=True)}
    return fleet, summary + notes
