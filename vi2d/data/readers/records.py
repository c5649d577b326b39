"""The one reader that all tasks share: a file's rows as numbers, with their stamps, ids and labels."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from vi2d.data.cells.labels import read_flags
from vi2d.data.cells.numbers import NumberReader
from vi2d.data.cells.sheet import Sheet, codes_of
from vi2d.data.config import DataConfig
from vi2d.data.containers import Findings, Inputs, Spelling, TrainingFile
from vi2d.data.dates.samples import informative_stamps
from vi2d.data.dates.stamps import ordered_times
from vi2d.data.formats.opening import check_shape
from vi2d.data.layout.case_per_row import with_steps_down
from vi2d.data.layout.wide_to_long import with_time_down
from vi2d.data.names import are_numbered, counted, find_names, listed, note_lookalikes, require_names
from vi2d.data.readers.like_training import read_sheet_like, timeline_for, with_aggregate, with_roles
from vi2d.data.roles.assignment import Roles, find_roles
from vi2d.data.roles.ids import read_ids
from vi2d.data.roles.inputs import read_category
from vi2d.data.steps import Step
from vi2d.data.timeline import Timeline
from vi2d.errors import UserError

_BLOCK = 2**16  # rows that are moved at a time


@dataclass
class Records:
    """A sheet whose columns have their roles. Everything that it returns is in `order`.

    order: the sheet's rows by series, then by time. series: each row's number among `ids`.
    config: the keys, with those taken over from training. column: the values at a position, before `order`.
    entities: each machine's rows in `order`, where the file is a fleet's. Its rows go by machine first.
    """

    config: DataConfig
    column: Callable[[int], np.ndarray]
    sheet: Sheet
    numbers: NumberReader
    roles: Roles
    order: np.ndarray
    times: pd.Index | None
    series: np.ndarray
    ids: list[str]
    entities: dict[str, slice] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        return [self.sheet.names[position] for position in self.roles.channels]

    def findings(self, own_step: str | float | None = None, spelled: bool = False) -> Findings:
        """Call it once the values are read. spelled: with what a feed needs to be read alike."""
        names, roles = self.sheet.names, self.roles
        time = [names[position] for position in roles.time]
        ids = [names[position] for position in roles.ids]
        return Findings(
            time[0] if len(time) == 1 and not are_numbered(time) else None,
            "/".join(ids) or None,
            [names[position] for position in roles.channels if position not in roles.baseline],
            own_step,
            self.numbers.saw_groups and self.sheet.separator == ",",
            time if len(time) > 1 and not are_numbered(time) else [],
            ids if len(ids) > 1 else [],
            [names[position] for position in roles.categories],
            self.sheet.case_steps,
            self._spelling() if spelled else None,
        )

    def _spelling(self) -> Spelling:
        sheet, numbers, time = self.sheet, self.numbers, self.roles.time
        return Spelling(
            sheet.separator,
            sheet.names,
            [sheet.names[position] for position in time],
            *(
                ([], None)
                if self.times is None
                else informative_stamps(numbers, time, self.times, self.order)
            ),
            numbers.marks,
            {name: unit for name, unit in numbers.units.items() if unit},
            sorted(numbers.scaled),
        )

    def timeline(self) -> Timeline:
        return (
            Timeline.numbered(len(self.order))
            if self.times is None
            else Timeline.of(self.times, len(self.ids))
        )

    def steps(self, like: TrainingFile, notes: list[str]) -> tuple[Step | None, Step | None]:
        """The step that the stamps show, and the one to put the rows on."""
        own = self.timeline()
        return own.step, timeline_for(self.sheet.path, own, self.config, like, notes).step

    def spans(self) -> list[slice]:
        """The rows of each series."""
        borders = np.searchsorted(self.series, np.arange(len(self.ids) + 1, dtype=self.series.dtype)).tolist()
        return list(map(slice, borders, borders[1:]))

    def values(
        self, channels: list[int] | None, notes: list[str], rows: np.ndarray | None = None
    ) -> np.ndarray:
        """(rows, channels) for the given places in `columns`, or for all.

        rows: the sheet's rows to take instead of `order`, with -1 for an empty one.
        """
        positions = self.roles.channels if channels is None else [self.roles.channels[c] for c in channels]
        rows = self.order if rows is None else rows
        check_shape(self.sheet.path, len(rows), len(positions))
        pa.default_memory_pool().release_unused()
        values, missing, infinite = np.empty((len(rows), len(positions))), 0, 0
        for channel, position in enumerate(positions):
            column = self.column(position)
            missing, infinite = missing + np.isnan(column).sum(), infinite + np.isinf(column).sum()
            for start in range(0, len(rows), _BLOCK):
                block = rows[start : start + _BLOCK]
                cells = column[block]
                values[start : start + _BLOCK, channel] = np.where(
                    (block < 0) | np.isinf(cells), np.nan, cells
                )
            del column
        note_missing(int(missing), int(infinite), notes)
        return values

    def empty_rows(self, channels: list[int]) -> np.ndarray:
        """Whether each row lacks a value in all of these places in `columns`."""
        empty = np.ones(len(self.order), bool)
        for channel in channels:
            if empty.any():
                empty &= ~np.isfinite(self.column(self.roles.channels[channel]))
        return empty[self.order]

    def inputs(self, channels: list[int]) -> Inputs:
        """The roles of these places in `columns`."""
        roles = self.roles
        names = {roles.channels[channel]: self.sheet.names[roles.channels[channel]] for channel in channels}
        return Inputs(
            [name for p, name in names.items() if p in roles.known],
            [name for p, name in names.items() if p in roles.static],
            {name: read_category(self.sheet, p)[1] for p, name in names.items() if p in roles.categories},
        )

    def require_static(self) -> None:
        starts = [span.start for span in self.spans()]
        for position in self.roles.static:
            values = self.column(position)[self.order]
            if (varies := np.fmin.reduceat(values, starts) < np.fmax.reduceat(values, starts)).any():
                where = f"the series {self.ids[varies.argmax()]!r}" if self.roles.ids else "the series"
                raise UserError(
                    f"{self.sheet.path}: the data.static column {self.sheet.names[position]!r} changes "
                    f"within {where}. Correct it, or list it in data.known instead."
                )

    def classes(self) -> list[str] | None:
        """Each row's label as it is spelled, "" where it has none."""
        if self.roles.label is None:
            return None
        codes, spellings = codes_of(self.sheet.columns[self.roles.label])
        return [spellings[code] for code in codes[self.order].tolist()]

    def note_unused_label(self, notes: list[str]) -> None:
        if self.roles.label is not None:
            name = self.sheet.names[self.roles.label]
            notes.append(f"Label column left out: {name!r}. To forecast it, name it in data.target")

    def flags(self, notes: list[str]) -> np.ndarray | None:
        """Whether each row is labelled as anomalous."""
        label = self.roles.label
        return None if label is None else read_flags(self.sheet, label, notes)[self.order]


def note_missing(missing: int, infinite: int, notes: list[str]) -> None:
    if missing + infinite:
        notes.append(
            counted(missing + infinite, "missing cell") + f", {infinite:,} of them infinite" * bool(infinite)
        )


def count_missing(values: np.ndarray, notes: list[str]) -> np.ndarray:
    """Note the missing cells, among which infinite ones now count."""
    infinite = np.isinf(values)
    note_missing(int(np.isnan(values).sum()), int(infinite.sum()), notes)
    return np.where(infinite, np.nan, values) if infinite.any() else values


def _with_entities(sheet: Sheet, entity: str, is_later: bool, notes: list[str]) -> Sheet:
    """Without the rows that name no machine."""
    if is_later and find_names([entity], sheet.names) == [None]:
        raise UserError(
            f"{sheet.path} has no column {entity!r} to tell the machines apart. Add it, or name it with "
            f"data.entity_column. The file has {listed(sheet.names, 30)}."
        )
    (position,) = require_names("data.entity_column", [entity], sheet.names)
    codes, names = codes_of(sheet.columns[position])
    if "" not in names:
        return sheet
    if not (named := codes != names.index("")).any():
        raise UserError(f"{sheet.path}: the column {entity!r} is empty. Check data.entity_column.")
    notes.append(f"Left out {counted((~named).sum(), 'row')} with no {sheet.names[position]!r}")
    columns = [column.filter(named) for column in sheet.columns]
    return replace(sheet, columns=columns, rows=np.asarray(sheet.rows)[named])


def read_records(
    path: Path,
    config: DataConfig,
    wanted: list[str] | None,
    like: TrainingFile | None,
    notes: list[str],
    *,
    classes: bool = False,
    texts: bool = False,
    entity: str | None = None,
    sheet: Sheet | None = None,
) -> Records:
    """Read a file's rows as numbers, with their stamps, ids and labels.

    entity: the column that tells machines apart, for a caller that keeps them apart.
    sheet: the cells, where they have been read already.
    """
    config = replace(config, entity_column=entity)
    # The keys of a run serve both of its files, so the test file may lack what one of them names.
    strict = wanted is None or (like is not None and not config.test)
    like, guessed = like or TrainingFile(), config.time is None
    sheet = sheet or read_sheet_like(path, config, like, notes)
    if classes:
        sheet, config = with_steps_down(sheet, config, wanted, like, notes)
    else:
        sheet = with_time_down(sheet, config, (wanted or []) + like.findings.readings, notes)
    if entity is not None:
        sheet = _with_entities(sheet, entity, wanted is not None, notes)
    numbers = NumberReader(sheet, config.decimal, like, notes)
    config = with_aggregate(with_roles(sheet, config, like, notes), like, notes)
    if wanted is not None and like.findings.id is not None:
        wanted = wanted + like.findings.readings
    roles = find_roles(sheet, numbers, config, wanted, strict, classes, notes, texts)
    if wanted is not None:  # a column is text or numbers as it was in training, whatever it looks like here
        found = find_names(like.findings.categories, sheet.names)
        roles.categories = [position for position in roles.channels if position in found]
    series, ids = read_ids(sheet, roles.ids)
    if roles.ids:
        notes.append(
            f"Series id: {listed([sheet.names[p] for p in roles.ids])}, with {counted(len(ids), 'value')}"
        )
        note_lookalikes("Ids", ids, notes)
    pa.default_memory_pool().release_unused()  # Arrow would keep the room that finding the roles took
    groups, entities = series, {}
    if roles.entity:
        machines, names = read_ids(sheet, roles.entity)
        groups = machines.astype(np.int64) * len(ids) + series
        borders = [0, *np.bincount(machines).cumsum().tolist()]
        entities = dict(zip(names, map(slice, borders, borders[1:]), strict=True))
    times, order = ordered_times(numbers, roles.time, groups, config, like, notes, strict, guessed)

    def column(position: int) -> np.ndarray:
        return read_category(sheet, position)[0] if position in roles.categories else numbers.read(position)

    order = order.astype(np.int32, copy=False)
    return Records(config, column, sheet, numbers, roles, order, times, series[order], ids, entities)
