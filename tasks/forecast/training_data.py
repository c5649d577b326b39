"""What a forecaster learns from: the columns' roles, the seasons, and the series without wild readings."""

from dataclasses import replace

import numpy as np

from vi2d.data import calendar
from vi2d.tasks.config import Config
from vi2d.tasks.forecast import inputs, sizing
from vi2d.tasks.forecast.holidays import named_holidays
from vi2d.tasks.forecast.learned import Learned
from vi2d.tasks.forecast.metrics import mase_scale
from vi2d.tasks.forecast.notes import wild_notes, wild_readings
from vi2d.tasks.forecast.reading import SeriesReader, end_of, require_one_target, require_values, targets_of
from vi2d.tasks.forecast.seasons import calendar_seasons, context_for, seasons_shown


def first_learned(config: Config, past: sizing.TrainingPanel) -> Learned:
    """What the settings and the columns say, before anything is fitted."""
    tables, targets = past.panel.tables, targets_of(config, past.panel)
    longest = max(tables, key=len)
    period, declared = config.task.period or past.period or longest.timeline.period, longest.inputs
    roles = dict.fromkeys(declared.known, "known") | dict.fromkeys(declared.static, "static")
    learned = Learned(longest.columns, targets, config.task.lookback or 0, past.horizon, period, longest.step)
    require_one_target(config.data.baseline, learned.target_names)
    others = [longest.columns[place] for place in learned.others]
    return replace(
        learned,
        inputs=[inputs.describe(tables, name, roles.get(name, "past"), targets) for name in others],
        is_guarded=config.preset is None and not past.as_published,
    )


class TrainingData:
    """The series that a forecaster learns from, with what was found out about them.

    series: as the model reads them. ends: each one's rows. lengths: those from its first value on.
    takes_all: whether even a very large panel is learned from whole.
    """

    def __init__(self, config: Config, past: sizing.TrainingPanel, is_panel: bool, takes_all: bool) -> None:
        require_values(past.panel, targets := targets_of(config, past.panel))
        settings, sizes = config.task, np.array([len(table) for table in past.panel.tables])
        chosen = usable = np.flatnonzero([end_of(table, targets) for table in past.panel.tables])
        if not takes_all:
            chosen = usable[sizing.sampled(sizes[usable], config.seed)]
        self.tables = [past.panel.tables[index] for index in chosen]
        panel = replace(past.panel, ids=[past.panel.ids[index] for index in chosen], tables=self.tables)
        learned, timeline = (
            first_learned(config, replace(past, panel=panel)),
            max(self.tables, key=len).timeline,
        )
        learned = replace(
            learned,
            is_panel=is_panel or len(learned.targets) > sizing.MOST_TOGETHER,
            seasons=calendar_seasons(timeline, learned.period),
        )
        if settings.holidays and calendar.is_dated(timeline):
            years = range(timeline.stamps[0].year, timeline.stamps[-1].year + 1)
            learned = replace(learned, holidays=named_holidays(settings.holidays, str(learned.step), years))
        reader = SeriesReader(learned, settings)
        self.series = reader.series(self.tables, sizes[chosen])
        self.notes = wild_notes(wild_readings(panel, reader.wild))
        if len(chosen) < len(usable):
            self.notes.append(
                f"{len(chosen):,} of the {len(sizes):,} series were chosen at random for training."
            )
        columns = [column[: one.length] for one in self.series for column in one.targets.T]
        is_negative = [bool((column < 0).any()) for column in columns]
        self.has_negatives, seasons = any(is_negative), learned.seasons
        if not settings.period:
            timelines = [table.timeline for table in self.tables for _ in learned.targets]
            seasons = seasons_shown(columns, timelines, seasons)
        self.ends = np.array([one.length for one in self.series])
        self.lengths = self.ends - [np.isnan(one.targets).all(1).argmin() for one in self.series]
        self.learned = replace(
            learned,
            seasons=seasons,
            context=context_for(seasons, settings.lookback),
            lookback=settings.lookback or sizing.usual_lookback(self.lengths, past.horizon),
            was_negative=[] if is_panel else is_negative,
        )

    def weights(self) -> np.ndarray:
        """(series, targets): 1 over the scale of MASE or, where there is none, over the mean change."""

        def scale(values: np.ndarray) -> float:
            found = mase_scale(values, self.learned.period)
            return mase_scale(values[~np.isnan(values)], 1) if np.isnan(found) else found

        return np.nan_to_num(1 / np.array([list(map(scale, one.targets.T)) for one in self.series]))
