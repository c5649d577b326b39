"""Putting rows on a regular grid in time, from a file or a DataFrame, and counting what that changes."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np

from vi2d.data.containers import Table
from vi2d.data.formats.opening import check_shape
from vi2d.data.timeline import Timeline
from vi2d.errors import UserError

_FEW_DROPPED = 4  # a clock change repeats this many quarters of an hour
_GRID_NOTES = {
    "gaps": "Gaps: {:,}",
    "empty": "Rows missing in gaps: {:,}",
    "repeated": "Repeated stamps, for which only the first row is used: {:,}",
    "moved": "Stamps moved onto the regular grid: {:,}",
    "crowded": "Rows dropped because a later row falls in the same step: {:,}",
    "trailing": "Empty rows at the end, left out: {:,}",
}


def without_empty_end(table: Table, tally: Counter[str]) -> Table:
    """Stamps that still wait for their values are neither history nor truth."""
    filled = np.flatnonzero(~np.isnan(table.values).all(axis=1))
    end = int(filled[-1]) + 1 if len(filled) else len(table)
    tally["trailing"] += len(table) - end
    return table.rows(0, end)


def on_grid(source: object, table: Table, tally: Counter[str]) -> Table:
    """One row per step. A row that repeats a stamp was recorded later, so the first one counts."""
    if table.times is None or table.step is None:
        return table
    grid, slots, moved = table.timeline.regular()
    if len(grid) == len(table) and not moved.any() and (np.diff(slots) == 1).all():
        return table
    check_shape(source, len(grid), len(table.columns))
    fresh = np.flatnonzero(~table.times.duplicated())
    if len(table) > 20 and len(fresh) < 0.6 * len(table):
        raise UserError(
            f"{source} has {len(table):,} rows for {len(fresh):,} stamps. If it holds several series, name "
            "their column with data.id, or in Python index it by (series, time). For a log of transactions, "
            "set data.step and data.aggregate=sum. If the stamps are too coarse, list the time column in "
            "data.ignore."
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
    return replace(table, values=values, timeline=grid)


def regular_series(
    source: object, table: Table, series: np.ndarray, tally: Counter[str], trim: bool = False
) -> list[Table]:
    """A long table as one table per series, each on its grid.

    series: each row's series, counted from 0 and in order. trim: leave out each one's empty end.
    """
    borders = np.searchsorted(series, np.arange(series[-1] + 2, dtype=series.dtype)).tolist()
    tables = [table.rows(start, stop) for start, stop in pairwise(borders)]
    if trim:
        tables = [without_empty_end(one, tally) for one in tables]
    if len(tables) == 1 or (shared := _shared_grid(table.timeline)) is None:
        return [on_grid(source, one, tally) for one in tables]
    grid, slots, moved = shared
    size = 0
    for number, (start, one) in enumerate(zip(borders, tables, strict=False)):
        own = slots[start : start + len(one)]
        apart = np.diff(own)
        if moved[start : start + len(one)].any() or not apart.all():
            tables[number] = on_grid(source, one, tally)
            continue
        check_shape(source, size := size + (length := int(own[-1] - own[0]) + 1), len(one.columns))
        one.timeline = grid[own[0] : own[-1] + 1]
        if length > len(one):
            tally.update(gaps=int((apart > 1).sum()), empty=length - len(one))
            values = np.full((length, len(one.columns)), np.nan)
            values[own - own[0]] = one.values
            one.values = values
    return tables


def _shared_grid(timeline: Timeline) -> tuple[Timeline, np.ndarray, np.ndarray] | None:
    """One grid for all series saves a pass over each, and their own copies of its stamps."""
    if not timeline.is_stamped or timeline.step is None:
        return None
    rows, stamps = timeline.stamps.factorize(sort=True)
    try:
        grid, slots, moved = replace(timeline, stamps=stamps.rename(timeline.stamps.name)).regular()
    except UserError:  # the series lie far apart in time
        return None
    if len(grid) == len(stamps) and not moved.any():
        grid = replace(grid, stamps=stamps.rename(timeline.stamps.name))
    return grid, slots.astype(np.int32)[rows], moved[rows]


def grid_notes(tally: Counter[str]) -> list[str]:
    notes = [text.format(tally[key]) for key, text in _GRID_NOTES.items() if tally[key]]
    if tally["repeated"] + tally["crowded"] > _FEW_DROPPED:
        notes.append("To sum or average the rows of a step instead, set data.step and data.aggregate")
    return notes
