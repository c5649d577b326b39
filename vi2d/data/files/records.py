"""The one reader that all tasks share: a file's rows as numbers, with their stamps, ids and labels."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from vi2d.data.config import DataConfig
from vi2d.data.containers import Findings, TrainingFile
from vi2d.data.files.cells import MISSING, Sheet, codes_of
from vi2d.data.files.later import note_inherited, read_sheet_like, with_roles
from vi2d.data.files.numbers import NumberReader
from vi2d.data.files.roles import Roles, find_roles
from vi2d.data.files.stamps import in_zone
from vi2d.data.files.times import read_times, time_order
from vi2d.data.names import are_numbered, counted, fold, listed, note_lookalikes
from vi2d.data.timeline import Timeline
from vi2d.errors import UserError

_NORMAL = "normal|ok|good|healthy|benign|false|no|n|f"
_ANOMALOUS = "attack|anomaly|anomalous|abnormal|fault|faulty|outlier|true|yes|y|t|x"


@dataclass
class Records:
    """A sheet whose columns have their roles. Everything that it returns is in `order`.

    order: the sheet's rows by series, then by time. series: each row's number among `ids`.
    """

    sheet: Sheet
    numbers: NumberReader
    roles: Roles
    order: np.ndarray
    times: pd.Index | None
    series: np.ndarray
    ids: list[str]

    @property
    def columns(self) -> list[str]:
        return [self.sheet.names[position] for position in self.roles.channels]

    def findings(self, own_step: str | float | None = None) -> Findings:
        """Call it once the values are read."""
        names, roles = self.sheet.names, self.roles
        time = [names[position] for position in roles.time]
        return Findings(
            time[0] if len(time) == 1 and not are_numbered(time) else None,
            None if roles.id is None else names[roles.id],
            self.columns,
            own_step,
            self.numbers.saw_groups and self.sheet.separator == ",",
        )

    def timeline(self) -> Timeline:
        return (
            Timeline.numbered(len(self.order))
            if self.times is None
            else Timeline.of(self.times, len(self.ids))
        )

    def spans(self) -> list[slice]:
        """The rows of each series."""
        borders = np.searchsorted(self.series, np.arange(len(self.ids) + 1)).tolist()
        return list(map(slice, borders, borders[1:]))

    def values(self, channels: list[int] | None, notes: list[str]) -> np.ndarray:
        """(rows, channels) for the given places in `columns`, or for all."""
        positions = self.roles.channels if channels is None else [self.roles.channels[c] for c in channels]
        values = np.empty((len(self.order), len(positions)))
        for channel, position in enumerate(positions):
            values[:, channel] = self.numbers.read(position)[self.order]
        return count_missing(values, notes)

    def classes(self) -> list[str] | None:
        """Each row's label as it is spelled, "" where it has none."""
        if self.roles.label is None:
            return None
        codes, spellings = codes_of(self.sheet.columns[self.roles.label])
        return [spellings[code] for code in codes[self.order].tolist()]

    def note_unused_label(self, notes: list[str]) -> None:
        if self.roles.label is not None:
            name = self.sheet.names[self.roles.label]
            notes.append(f"Label column left out: {name!r}; name it in data.target to forecast it")

    def flags(self, notes: list[str]) -> np.ndarray | None:
        """Whether each row is labelled as anomalous."""
        if (position := self.roles.label) is None:
            return None
        codes, spellings = codes_of(self.sheet.columns[position])
        words = [fold(spelling) for spelling in spellings]
        has_normal = any(re.fullmatch(_NORMAL, word) for word in words)
        flags = [_flag(word, has_normal) for word in words]
        if None in flags:
            raise self.sheet.fault(
                position,
                (codes == flags.index(None)).argmax(),
                "is not a clear label. Use 0 or Normal for normal rows and 1 for anomalies, or list the "
                "column in data.ignore.",
            )
        marks = listed([spelling for spelling, flag in zip(spellings, flags, strict=True) if flag])
        marked = np.array(flags)[codes]
        notes.append(f"Labels: {self.sheet.names[position]!r}, with {counted(marked.sum(), 'anomalous row')}")
        notes[-1] += f" ({marks})" if marks else ""
        if blank := np.isin(words, MISSING)[codes].sum():
            notes.append(f"{counted(blank, 'empty label')} taken as normal")
        return marked[self.order]


def _flag(word: str, has_normal: bool) -> bool | None:
    if word in MISSING or re.fullmatch(_NORMAL, word):
        return False
    try:
        number = float(word.replace(",", "."))
    except ValueError:
        return True if has_normal or re.fullmatch(_ANOMALOUS, word) else None
    # -1 is an outlier to scikit-learn, and normal to others.
    return number > 0 if number >= 0 and number.is_integer() else None


def count_missing(values: np.ndarray, notes: list[str]) -> np.ndarray:
    """Note the missing cells, among which infinite ones now count."""
    infinite = np.isinf(values)
    if infinite.any():
        values = np.where(infinite, np.nan, values)
    if missing := np.isnan(values).sum():
        notes.append(
            counted(missing, "missing cell")
            + (f", {infinite.sum():,} of them infinite" * bool(infinite.any()))
        )
    return values


def read_records(
    path: Path,
    config: DataConfig,
    wanted: list[str] | None,
    like: TrainingFile | None,
    notes: list[str],
    *,
    classes: bool = False,
) -> Records:
    # The keys of a run serve both of its files, so the test file may lack what one of them names.
    strict = wanted is None or (like is not None and not config.test)
    like, guessed = like or TrainingFile(), config.time is None
    sheet = read_sheet_like(path, config, like, notes)
    numbers = NumberReader(sheet, config.decimal, like, notes)
    config = with_roles(sheet, config, like, notes)
    if wanted is not None and like.findings.id is not None:
        wanted = wanted + like.findings.readings
    roles = find_roles(sheet, numbers, config, wanted, strict, classes, notes)
    zoned = replace(config, timezone=config.timezone or like.keys.timezone)
    series, ids = np.zeros(len(sheet.rows), int), [""]
    if roles.id is not None:
        series, ids = codes_of(sheet.columns[roles.id])
        if "" in ids:
            raise sheet.fault(
                roles.id, (series == ids.index("")).argmax(), "names no series. Fill in every id."
            )
        notes.append(f"Series id: {sheet.names[roles.id]!r}, with {counted(len(ids), 'value')}")
        note_lookalikes("Ids", ids, notes)
    times = read_times(sheet, numbers, roles.time, zoned, like, notes) if roles.time else None
    for key in ("day_first", "timezone", "step"):
        usable = times is not None and (key == "step" or isinstance(times, pd.DatetimeIndex))
        if getattr(config, key) is not None and not usable and strict:
            raise UserError(
                f"data.{key} has no effect: {path} has no column of dates. Name it with data.time."
            )
    if times is None:
        notes.append("No time column, so the rows are taken as evenly spaced, oldest first")
        order = np.argsort(series, kind="stable")
    else:
        if zoned.timezone and isinstance(times, pd.DatetimeIndex):
            times = in_zone(times, zoned.timezone, series)
            if not config.timezone:
                note_inherited("timezone", zoned.timezone, notes)
        times = times.rename(sheet.names[roles.time[0]] if len(roles.time) == 1 else "time")
        order = time_order(times, series, guessed and not like.keys.time, notes)
        times = times[order]
        notes.append(
            f"Time: {listed([sheet.names[p] for p in roles.time])}, from {times.min()} to {times.max()}"
        )
    return Records(sheet, numbers, roles, order, times, series[order], ids)
