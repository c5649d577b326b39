"""What a forecaster learns from: the columns' roles, and each series' training and validation rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from vi2d.data import Panel, Timeline, match_columns
from vi2d.data.names import counted
from vi2d.data.readers.panels import WIDE_COLUMN
from vi2d.errors import UserError
from vi2d.runs.old_formats.forecaster_2 import calendar, inputs, plan
from vi2d.runs.old_formats.forecaster_2.learned import Base, Learned
from vi2d.runs.old_formats.forecaster_2.pretrained import network, storage
from vi2d.runs.old_formats.forecaster_2.reading import Reader
from vi2d.runs.old_formats.forecaster_2.seasons import (
    calendar_seasons,
    context_for,
    natural_seasons,
    seasons_shown,
    step_days,
)
from vi2d.tasks.config import Config
from vi2d.weights import holds_forecaster


def first_learned(config: Config, past: Any, is_panel: bool) -> Learned:
    """What the settings and the columns say, before anything is fitted."""
    tables, targets = past.panel.tables, targets_of(config, past.panel)
    longest = max(tables, key=len)
    period, declared = config.task.period or past.period or longest.timeline.period, longest.inputs
    roles = dict.fromkeys(declared.known, "known") | dict.fromkeys(declared.static, "static")
    others = [name for place, name in enumerate(longest.columns) if place not in targets]
    seasons = calendar_seasons(longest.timeline, period)
    return Learned(
        longest.columns,
        targets,
        config.task.lookback or 0,
        past.horizon,
        period,
        longest.step,
        is_panel,
        context=max(context_for(seasons), config.task.lookback or 0),
        seasons=seasons,
        cycles=calendar.cycles_shown(longest.timeline),
        inputs=[inputs.describe(tables, name, roles.get(name, "past"), targets) for name in others],
        is_guarded=config.preset is None and not past.as_published,
    )


def with_signs(learned: Learned, believed: np.ndarray) -> Learned:
    """believed: the one series' (rows, targets)."""
    return replace(learned, was_negative=[bool((column < 0).any()) for column in believed.T])


class Material:
    """Per table, ends: its rows. lengths: those from its first value on. held: the last ones, which validate.

    weights: (tables, targets), of each series' errors. learned: all that needs no validation.
    """

    def __init__(self, config: Config, past: Any, is_panel: bool, takes_all: bool) -> None:
        require_values(past.panel, targets_of(config, past.panel))
        sizes = np.array([len(table) for table in past.panel.tables])
        chosen = np.arange(len(sizes)) if takes_all else plan.sampled(sizes, config.seed)
        self.settings, self.tables = config.task, [past.panel.tables[index] for index in chosen]
        panel = replace(past.panel, ids=[past.panel.ids[index] for index in chosen], tables=self.tables)
        learned = first_learned(config, replace(past, panel=panel), is_panel)
        reader = Reader(learned, self.settings)
        believed = [reader.believed(table, len(table), number) for number, table in enumerate(self.tables)]
        self.notes, self.has_negatives = (
            wild_notes(panel, reader.wild),
            any((rows < 0).any() for rows in believed),
        )
        if len(chosen) < len(past.panel.ids):
            self.notes.append(
                f"{len(chosen):,} of the {len(past.panel.ids):,} series were drawn to learn from."
            )
        if not is_panel:
            learned = with_signs(learned, believed[0])
        timeline, has_base = max(self.tables, key=len).timeline, holds_forecaster(config.pretrained)
        if not self.settings.period:
            columns = [column for rows in believed for column in rows.T]
            as_hint = has_base and not natural_seasons(timeline, learned.period)
            seasons = seasons_shown(columns, learned.seasons, past.horizon, as_hint)
            learned = replace(learned, seasons=seasons, context=max(learned.context, context_for(seasons)))
        if has_base:
            learned = _with_base(learned, str(config.pretrained), timeline)
        self.learned, self.ends = learned, np.array([len(table) for table in self.tables])
        self.lengths = self.ends - [np.isnan(rows).all(1).argmin() for rows in believed]
        self.held = plan.held_rows(self.lengths, past.horizon, config.seed)
        trained = [rows[: len(rows) - held] for rows, held in zip(believed, self.held, strict=True)]
        scales = [[_scale(column, learned.period) for column in rows.T] for rows in trained]
        self.weights = np.nan_to_num(1 / np.array(scales))


def _with_base(learned: Learned, name: str, timeline: Timeline) -> Learned:
    """It also makes use of a season that the rows do not yet cover."""
    is_calendars = learned.seasons == calendar_seasons(timeline, learned.period)
    seasons = natural_seasons(timeline, learned.period) if is_calendars else learned.seasons
    base = Base(storage.read_sizes(name), seasons, step_days(timeline))
    return replace(learned, base=base, context=max(learned.context, network.context_for(seasons)))


def _scale(values: np.ndarray, period: int) -> float:
    """What a series' errors are divided by: that of MASE or, where it has none, its mean change."""
    scale = mase_scale(values, period)
    return mase_scale(values[~np.isnan(values)], 1) if np.isnan(scale) else scale


def targets_of(config: Config, panel: Panel) -> list[int]:
    """`data.target`, or else every column of numbers that is not declared an input."""
    table = panel.tables[0]
    helpers = {*table.inputs.known, *table.inputs.static, *table.inputs.categories}
    others = [place for place, name in enumerate(table.columns) if name not in helpers]
    # Where each column of a wide table has become a series, `data.target` has already chosen among them.
    by_column = [table.columns[place] for place in others] == [WIDE_COLUMN] and panel.findings.id is None
    if by_column or not config.data.target:
        if not others:
            raise UserError(
                "Every column is an input, so there is nothing to forecast. Name one in data.target."
            )
        return others
    return list(dict.fromkeys(match_columns(config.data.target, table.columns)))


def require_values(panel: Panel, targets: list[int]) -> None:
    for name, table in zip(panel.ids, panel.tables, strict=True):
        if (empty := np.isnan(table.values[:, targets]).all(axis=0)).any():
            raise UserError(
                f"The series {name!r} has no value in {table.columns[targets[empty.argmax()]]!r} to forecast "
                "from. Fill in some rows, or leave it out."
            )


def wild_notes(panel: Panel, wild: list[tuple[int, int, int]]) -> list[str]:
    """wild: (table, row, column) of each."""
    if not wild:
        return []
    number, row, column = max(wild, key=lambda cell: cell[1] - len(panel.tables[cell[0]]))
    table, of_series = panel.tables[number], f" of {panel.ids[number]!r}" * (len(panel.ids) > 1)
    return [
        f"{counted(len(wild), 'extreme reading')} taken as missing. The latest is "
        f"{table.values[row, column]:,.6g} in {table.columns[column]!r}{of_series} at "
        f"{table.timeline.stamps[row]}. task.keep_wild=true believes them."
    ]


def mase_scale(series: np.ndarray, period: int) -> float:
    """The mean absolute seasonal difference; NaN where it is zero or undefined."""
    differences = np.abs(series[period:] - series[:-period])
    total = np.nansum(differences)
    return total / np.isfinite(differences).sum() if total > 0 else np.nan
