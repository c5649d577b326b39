"""Putting a file's rows on a regular grid in time, and counting what that changes."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from vi2d.data.config import DataConfig
from vi2d.data.containers import Precedent, Table
from vi2d.data.files.opening import check_shape
from vi2d.data.files.precedent import step_for
from vi2d.data.steps import Step, grid_for, infer_step
from vi2d.errors import UserError

_GRID_NOTES = {
    "gaps": "Gaps: {:,}",
    "empty": "Rows missing in gaps: {:,}",
    "repeated": "Repeated stamps, of which the first row counts: {:,}",
    "moved": "Stamps moved onto the regular grid: {:,}",
    "crowded": "Rows dropped for a later one in the same step: {:,}",
    "trailing": "Empty rows at the end, left out: {:,}",
}


def find_steps(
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


def without_empty_end(table: Table, tally: Counter[str]) -> Table:
    """Stamps that still wait for their values are neither history nor truth."""
    filled = np.flatnonzero(~np.isnan(table.values).all(axis=1))
    end = int(filled[-1]) + 1 if len(filled) else len(table)
    tally["trailing"] += len(table) - end
    return table.rows(0, end)


def may_trim(config: DataConfig, columns: list[str] | None) -> bool:
    """A training file keeps its end where a test file continues it."""
    return columns is not None or not config.test


def on_grid(path: Path, table: Table, tally: Counter[str]) -> Table:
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


def grid_notes(tally: Counter[str]) -> list[str]:
    return [text.format(tally[key]) for key, text in _GRID_NOTES.items() if tally[key]]
