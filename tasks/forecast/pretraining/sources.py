"""The real series of a corpus: M4's training files, and a user's own."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from vi2d.data import PANEL, DataConfig, load, read_panel
from vi2d.data.loading import require_reading_keys
from vi2d.data.named.catalogue import TASKS
from vi2d.errors import UserError
from vi2d.tasks.forecast.cycles import DAY, step_seconds
from vi2d.tasks.forecast.pretraining.corpus import CorpusSource
from vi2d.tasks.forecast.seasons import calendar_seasons, seasons_shown

FEWEST_READINGS = 4
# M4's files have no dates: each frequency's step in days, and its two seasons.
_M4 = {
    "yearly": (365, 0, 0),
    "quarterly": (89, 4, 0),
    "monthly": (28, 12, 0),
    "weekly": (7, 52, 0),
    "daily": (1, 7, 364),
    "hourly": (1 / 24, 24, 168),
}


def read_sources(names: list[str], keys: DataConfig) -> tuple[list[CorpusSource], list[str]]:
    """Read the real series that `corpus` names.

    names: M4 sets and files. keys: where the sets lie, and how to read the files. Also returns notes.
    """
    sources, notes = [], []
    for name in names:
        if name.lower().startswith("m4") and name.lower() in TASKS:
            for entity, read in load(DataConfig(name, keys.root), PANEL, "forecast").entities.items():
                series = [table.values[:, 0] for table in read().train.tables]
                sources.append(CorpusSource(series, *_M4[entity]))
                notes.append(f"M4 {entity}: the {len(series):,} training series")
        elif name.lower() in TASKS:
            raise UserError(
                f"{name} is a benchmark with test rows, so it cannot be part of a corpus. Give your own "
                "files, or the M4 sets."
            )
        else:
            source, said = _from_file(replace(keys, source=name, root=None))
            sources.append(source)
            notes += said
    return sources, notes


def _from_file(keys: DataConfig) -> tuple[CorpusSource, list[str]]:
    require_reading_keys(replace(keys, target=None), PANEL, "forecast")
    panel, notes = read_panel(Path(keys.source).expanduser(), keys, by_column=True)
    columns = [column for table in panel.tables for column in table.values.T]
    series = [
        column[seen[0] : seen[-1] + 1] for column in columns if len(seen := _seen(column)) >= FEWEST_READINGS
    ]
    if not series:
        raise UserError(f"{keys.source} has no series of {FEWEST_READINGS} readings or more to learn from.")
    timeline = max(panel.tables, key=len).timeline
    timelines = [table.timeline for table in panel.tables for _ in table.columns]
    seasons = seasons_shown(columns, timelines, calendar_seasons(timeline, timeline.period))
    short, long, *_ = *(season.period for season in seasons if season.kind in ("rows", "clock")), 0, 0
    return CorpusSource(series, step_seconds(timeline.step) / DAY, short, long), notes


def _seen(values: np.ndarray) -> np.ndarray:
    return np.flatnonzero(~np.isnan(values))
