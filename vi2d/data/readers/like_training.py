"""Reading a later file: what it shows about itself goes first, and training's keys settle the rest."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from vi2d.data.cells.sheet import Sheet, kind_of, sample
from vi2d.data.config import DataConfig
from vi2d.data.containers import TrainingFile
from vi2d.data.formats.by_suffix import ARRAY_SUFFIXES, BINARY_SUFFIXES, WORKBOOK_SUFFIXES, read_sheet
from vi2d.data.formats.opening import read_utf8, suffix_of
from vi2d.data.names import are_numbered, as_names, find_names
from vi2d.data.steps import Step, falls_on, parse_step, same_step
from vi2d.data.timeline import Timeline
from vi2d.errors import UserError, require_choice


def note_inherited(key: str, value: object, notes: list[str]) -> None:
    spelled = f"[{','.join(value)}]" if isinstance(value, list) else str(value)
    note = f"As in training: data.{key}={spelled.lower() if isinstance(value, bool) else spelled}"
    if note not in notes:
        notes.append(note)


def encoding_for(path: Path, config: DataConfig, like: TrainingFile, notes: list[str]) -> str | None:
    """Training's code page, but only for text that is not Unicode."""
    saved = like.keys.encoding
    if config.encoding or not saved or re.match("(?i)utf", saved):
        return config.encoding
    doubts: list[str] = []
    read_utf8(path, None, doubts)
    if not doubts:
        return None
    note_inherited("encoding", saved, notes)
    return saved


def read_sheet_like(path: Path, config: DataConfig, like: TrainingFile, notes: list[str]) -> Sheet:
    saved, suffix = like.keys, suffix_of(path)
    if suffix in BINARY_SUFFIXES:
        label = config.label or (saved.label if suffix in ARRAY_SUFFIXES else None)
        return read_sheet(path, replace(config, label=label), notes)
    sheet, said = None, list[str]()
    if suffix not in WORKBOOK_SUFFIXES:
        config = replace(config, encoding=encoding_for(path, config, like, notes))
    elif saved.sheet and not config.sheet:
        with suppress(UserError):  # this workbook has no such sheet
            sheet = read_sheet(path, replace(config, sheet=saved.sheet), said)
            config = replace(config, sheet=saved.sheet)
            note_inherited("sheet", saved.sheet, notes)
    sheet = sheet or read_sheet(path, config, said, saved.separator)
    config = replace(config, separator=sheet.separator or None) if saved.separator else config
    # Without a header, 12,5 is one number or two.
    cut_in_two = sheet.separator == "," and sheet.names == ["column_1", "column_2"]
    if cut_in_two and saved.decimal == "comma" and not config.decimal and len(like.findings.readings) == 1:
        whole, more = _read_with(path, config, "decimal", "comma")
        if len(whole.names) == 1:
            sheet, said, config = whole, more, replace(config, decimal="comma")
    if config.header is None and saved.header is not None and saved.header == are_numbered(sheet.names):
        other, more = _read_with(path, config, "header", saved.header)
        if _may_be_names(other.names, like) if saved.header else "text" not in map(kind_of, sheet.names):
            sheet, said = other, more
    notes += said
    named = like.findings.readings or config.target or []
    if None in find_names(named, sheet.names) and None not in find_names(named, sheet.plain_names):
        return replace(sheet, names=sheet.plain_names)
    return sheet


def _read_with(path: Path, config: DataConfig, key: str, value: Any) -> tuple[Sheet, list[str]]:
    notes: list[str] = []
    note_inherited(key, value, notes)
    return read_sheet(path, replace(config, **{key: value}), notes), notes


def _may_be_names(row: list[str], like: TrainingFile) -> bool:
    """Dates and fractions in a first row are data, unless training had those very names."""
    known = like.findings.readings and None not in find_names(like.findings.readings, row)
    return bool(known) or all(cell.isdecimal() or kind_of(cell) == "text" for cell in row)


def with_roles(sheet: Sheet, config: DataConfig, like: TrainingFile, notes: list[str]) -> DataConfig:
    """Columns keep the role that they had in training, unless a key gives them or the role another."""
    keys = (config.time, config.id, config.label, config.ignore, config.entity_column)
    given = [name for key in keys for name in as_names(key, sheet.names)]
    taken = {None, *find_names(given, sheet.names)}

    def free(*names: str | None) -> list[str]:
        return [name for name in names if name and find_names([name], sheet.names)[0] not in taken]

    config = replace(config, known=config.known or like.keys.known, static=config.static or like.keys.static)
    if config.baseline is None and None not in find_names(own := free(like.keys.baseline), sheet.names):
        config.baseline = next(iter(own), None)
    time, ids = like.findings.time, like.findings.id_parts or like.findings.id
    if time and (place := find_names([time], sheet.names)[0]) is not None:
        # Bare times of day may have their dates in another column.
        time = None if any(re.match(r"\d+:", cell) for cell in sample(sheet.columns[place], 1)) else time
    parts = like.findings.time_parts  # a few rows do not show that they belong together
    if config.time is None and parts and free(*parts) == parts:
        config.time = parts
    for key, detected in {"time": time, "id": ids, "label": None}.items():
        names = as_names(getattr(like.keys, key) or detected, sheet.names)
        found = free(*names)
        if getattr(config, key) is None and found and (key != "time" or found == names):
            setattr(config, key, found if len(found) > 1 else found[0])
            if getattr(like.keys, key):
                note_inherited(key, getattr(config, key), notes)
    if config.ignore is None and (ignored := free(*like.keys.ignore or [])):
        config.ignore = ignored
        note_inherited("ignore", ignored, notes)
    return config


def with_aggregate(config: DataConfig, like: TrainingFile, notes: list[str]) -> DataConfig:
    """A later log is brought to the step as training's was."""
    if config.aggregate is None and like.keys.aggregate:
        config = replace(config, aggregate=like.keys.aggregate)
        note_inherited("aggregate", config.aggregate, notes)
    if config.aggregate is None:
        return config
    require_choice("data.aggregate", config.aggregate, ("sum", "mean"))
    if config.step is None and (step := like.keys.step or like.step):
        config = replace(config, step=str(step))
        note_inherited("step", step, notes)
    if config.step is None:
        raise UserError(
            "data.aggregate needs the time step to group the rows by. Add one, such as data.step=1D."
        )
    return config


def may_trim(config: DataConfig, columns: list[str] | None) -> bool:
    """A training file keeps its empty end where a test file continues it."""
    return columns is not None or not config.test


def timeline_for(
    path: Path, own: Timeline, config: DataConfig, like: TrainingFile, notes: list[str]
) -> Timeline:
    """The file's own timeline, with the step on which to put its rows."""
    step = _step_for(path, own.stamps, own.step, config, like, notes) if own.is_stamped else None
    if step is not None:
        notes.append(f"Step: {step if isinstance(step, str) else format(step, 'g')}")
    return replace(own, step=step)


def _step_for(
    path: Path, times: pd.Index, own: Step | None, config: DataConfig, like: TrainingFile, notes: list[str]
) -> Step | None:
    """It must be training's. own: what the stamps show."""
    step, trained = parse_step(config.step, times) if config.step else own, like.step
    if trained is None or isinstance(trained, str) != isinstance(times, pd.DatetimeIndex):
        return step
    if not config.step and falls_on(times, trained):  # the 1st and the 15th alone lie 14 days apart
        return trained
    if step is not None and same_step(step, trained):
        return step
    resampled_alike = like.keys.step and like.findings.own_step and same_step(own, like.findings.own_step)
    # A few rows from Monday to Friday do not show that weekends are skipped.
    if not config.step and (own is None or (own, trained) == ("D", "B") or resampled_alike):
        note_inherited("step", trained, notes)
        return trained
    if config.test:  # compared when the two files are joined
        return step
    raise UserError(
        f"The model was trained on steps of {trained}, but {path.name} has steps of {step}. "
        f"Resample the file, or put its rows on the model's steps with data.step={trained}."
    )
