"""Tables with one row per case and one column per step, as the UCR archive has them."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from vi2d.data.cells.sheet import Sheet, codes_of, column_kind, sample
from vi2d.data.config import DataConfig
from vi2d.data.containers import TrainingFile
from vi2d.data.dates.parts import unit_of
from vi2d.data.layout.header import stamp_columns
from vi2d.data.layout.wide_to_long import as_long_sheet, keyed_columns, with_column
from vi2d.data.names import are_numbered, counted, find_names, fold, numbered
from vi2d.data.roles.ids import ID
from vi2d.errors import UserError

_FEWEST_STEPS = 8  # fewer numbered columns are likelier to be channels
_CHANNELS = "(sensor|ch|chan|channel|dim|axis|electrode|eeg|emg)"
_MOST_CLASSES = 100


def _runs(sheet: Sheet, spoken_for: set[int | None]) -> dict[str, list[int]]:
    """The columns that differ only in a number, such as t1, t2 and t3, by what they have in common."""
    found: dict[str, list[tuple[float, int]]] = {}
    for position, name in enumerate(sheet.names):
        if (parts := re.fullmatch(r"(.*?)[ _.]?(\d+(\.\d+)?)", name)) and position not in spoken_for:
            # t-2 may come before t-1 or after it.
            place = position if parts[1].endswith("-") else float(parts[2])
            found.setdefault(parts[1].rstrip("-"), []).append((place, position))
    runs = {stem: [position for _, position in sorted(run)] for stem, run in found.items()}
    runs = {"": list(stamps)} if (stamps := stamp_columns(sheet.names)) else runs
    longest = max(map(len, runs.values()), default=0)
    return {
        stem: run
        for stem, run in runs.items()
        if len(run) == longest and not re.fullmatch(_CHANNELS, fold(stem))
    }


def _has_classes(sheet: Sheet, position: int) -> bool:
    column = sheet.columns[position]
    if (kind := column_kind(column)) != "number":
        return kind == "text"
    texts = codes_of(column)[1]
    try:
        is_whole = all(float(text.replace(",", ".")).is_integer() for text in texts[: _MOST_CLASSES + 1])
    except ValueError:
        return False
    return is_whole and len(texts) <= _MOST_CLASSES


def _label_at_an_end(sheet: Sheet, steps: list[int], n_trained: int | None) -> int | None:
    """Without names, the label is the first or the last column: the one with few whole values."""
    ends = [position for position in (steps[0], steps[-1]) if _has_classes(sheet, position)]
    if n_trained == len(steps) and all(column_kind(sheet.columns[p]) == "number" for p in ends):
        return None
    if _has_classes(sheet, steps[len(steps) // 2]):  # so are the readings, and only text stands out
        ends = [position for position in ends if column_kind(sheet.columns[position]) == "text"] or ends
    ends = [position for position in ends if len(codes_of(sheet.columns[position])[1]) > 1] or ends
    if len(ends) > 1:
        first, last = (sheet.names[position] for position in ends)
        raise UserError(
            f"{sheet.path} has one row per case, and either its first or its last column may be the label. "
            f"Set data.label={first} or data.label={last}."
        )
    return next(iter(ends), None)


def with_steps_down(
    sheet: Sheet, config: DataConfig, wanted: list[str] | None, like: TrainingFile, notes: list[str]
) -> tuple[Sheet, DataConfig]:
    """As a long table, with the keys that read it. Any other table stays as it is."""
    found, given = like.findings, config
    trained = like.keys.label or next(iter(like.keys.target or []), None)
    if trained in sheet.names and len(sheet.names) != found.case_steps:
        config = replace(config, label=config.label or trained)
    targets = find_names(config.target or [], sheet.names)
    runs = _runs(
        sheet, keyed_columns(sheet, config) | {*find_names(config.ignore or [], sheet.names), *targets}
    )
    size = len(next(iter(runs.values()), []))
    is_likely = size >= (2 if found.case_steps else _FEWEST_STEPS) and size * len(runs) > len(sheet.names) / 2
    if not is_likely or config.time or (wanted is not None and len(wanted) != len(runs)):
        return sheet, given
    others = sorted(set(range(len(sheet.names))).difference(*runs.values()))
    ids = [
        p
        for p in others
        if p in find_names([config.id] if isinstance(config.id, str) else config.id or [], sheet.names)
    ]
    ids = ids or [p for p in others if re.fullmatch(f"{ID}|case|name|file|sample", fold(sheet.names[p]))][:1]
    is_unique = len(set(zip(*(codes_of(sheet.columns[p])[0].tolist() for p in ids), strict=True))) == len(
        sheet.rows
    )
    has_time = any(
        unit_of(sheet, p) in ("date", "clock") or fold(sheet.names[p]) in ("t", "step", "timestamp")
        for p in others
    )
    if (ids and not is_unique) or (has_time and not ids):
        return sheet, given
    if are_numbered(sheet.names):
        (steps,) = runs.values()
        while len(steps) > 2 and not sample(sheet.columns[steps[-1]], 1):
            steps.pop()
        if config.label is None and (label := _label_at_an_end(sheet, steps, found.case_steps)) is not None:
            steps.remove(label)
            config = replace(config, label=sheet.names[label])
    size = len(next(iter(runs.values())))
    notes.append(f"Each row is a case, and {counted(size * len(runs), 'column')} are its steps")
    names = list(runs) if len(runs) > 1 else numbered("channel", 1)
    readings = dict(zip(names, runs.values(), strict=True))
    if not ids:
        sheet, ids = with_column(sheet, "case"), [0]
        readings = {name: [position + 1 for position in run] for name, run in readings.items()}
    config = replace(config, id=[sheet.names[position] for position in ids], time="step")
    long = as_long_sheet(
        sheet, pa.chunked_array([np.arange(size, dtype=np.int32)]), "step", readings, sparse=False
    )
    return replace(long, case_steps=size), config
