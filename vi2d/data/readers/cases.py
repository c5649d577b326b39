"""A user's file as cases to classify."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from vi2d.data.cells.labels import as_texts, spelled_alike
from vi2d.data.config import DataConfig
from vi2d.data.containers import Cases, TrainingFile
from vi2d.data.formats.by_suffix import ARRAY_SUFFIXES, split_arrays
from vi2d.data.formats.opening import suffix_of
from vi2d.data.formats.ts import read_ts
from vi2d.data.names import choose_columns, counted, listed, note_lookalikes, numbered
from vi2d.data.readers.like_training import encoding_for
from vi2d.data.readers.records import Records, count_missing, note_missing, read_records
from vi2d.errors import UserError


def _from_arrays(path: Path, label: str | None, notes: list[str]) -> Cases:
    values, labels = split_arrays(path, label, notes)
    if values.ndim not in (2, 3):
        raise UserError(
            f"{path} has the shape {values.shape}. Save (cases, channels, steps) or (cases, steps)."
        )
    notes.append(f"The shape {values.shape} is read as (cases, {'channels, ' * (values.ndim == 3)}steps)")
    values = count_missing(values.reshape(len(values), -1, values.shape[-1]), notes)
    cases = [without_padding(case.T) for case in values]
    spelled = None if labels is None else as_texts(labels)
    return Cases(cases, numbered("channel", values.shape[1]), spelled)


def without_padding(case: np.ndarray) -> np.ndarray:
    """(steps, channels) up to the last step with a value."""
    seen = np.flatnonzero(~np.isnan(case).all(axis=1))
    return np.ascontiguousarray(case[: seen[-1] + 1 if len(seen) else 1])


def holds_cases(path: Path) -> bool:
    """Whether the file lists whole cases, where a table lists rows."""
    return suffix_of(path) in (".ts", *ARRAY_SUFFIXES)


def cases_of(records: Records, columns: list[str] | None, notes: list[str], may_be_one: bool = True) -> Cases:
    """A long table's cases, without labels. With `columns`, a table without ids may be a single case."""
    long = records.roles.id is not None
    if not long and (columns is None or not may_be_one):
        raise UserError(
            f"{records.sheet.path} has no column that says which case each row belongs to. Give one row per "
            "time step, and name that column with data.id."
        )
    chosen = None if columns is None else choose_columns(columns, records.columns, notes)
    values, ids = records.values(chosen, notes), records.ids if long else None
    names = list(columns or records.columns)
    if records.times is not None and long:
        repeated = (records.times[1:] == records.times[:-1]) & (np.diff(records.series) == 0)
        if repeated.any():
            notes.append(
                f"{counted(repeated.sum(), 'row')} with a stamp that repeats within its case. If one id "
                "covers several recordings, name more columns, as in data.id=[subject,trial]"
            )
    return Cases(
        [without_padding(values[span]) for span in records.spans()], names, None, ids, records.findings()
    )


def size_note(path: Path, cases: Cases) -> str:
    lengths = [len(case) for case in cases.values]
    steps = " to ".join(f"{length:,}" for length in sorted({min(lengths), max(lengths)}))
    size = f"{counted(len(lengths), 'case')} of {steps} steps"
    return f"{path.name}: {size} and {counted(len(cases.columns), 'channel')}"


def _from_table(
    path: Path, config: DataConfig, columns: list[str] | None, like: TrainingFile | None, notes: list[str]
) -> Cases:
    records = read_records(path, config, columns, like, notes, classes=True)
    labels, spans = records.classes(), records.spans()
    cases = cases_of(records, columns, notes, may_be_one=len(set(labels or [])) < 2)
    if labels is None or records.roles.label is None or not any(labels):
        return cases
    name, cases.labels = records.sheet.names[records.roles.label], []
    for case, span in zip(records.ids, spans, strict=True):
        given = sorted(set(labels[span]) - {""})
        if len(given) != 1:
            found = f"the labels {listed(given)}" if given else "no label"
            raise UserError(f"{path}: case {case!r} has {found} in the column {name!r}. Give it one.")
        cases.labels += given
    notes.append(f"Labels: {name!r}")
    return cases


def read_cases(
    path: str | Path,
    config: DataConfig,
    *,
    columns: list[str] | None = None,
    like: TrainingFile | None = None,
) -> tuple[Cases, list[str]]:
    """A .ts file, an array or a table as cases, and notes on what was understood. Labels are optional.

    columns: the channels to return, in this order. With them, a table without ids is a single case.
    like: how the training data was read.
    """
    path = Path(path).expanduser()
    notes: list[str] = []
    earlier = like or TrainingFile()
    if suffix_of(path) == ".ts":
        cases = read_ts(path, encoding_for(path, config, earlier, notes), notes)
        cases.values = list(map(without_padding, cases.values))
        note_missing(sum(int(np.isnan(case).sum()) for case in cases.values), 0, notes)
    elif suffix_of(path) in ARRAY_SUFFIXES:
        cases = _from_arrays(path, config.label or earlier.keys.label, notes)
    else:
        cases = _from_table(path, config, columns, like, notes)
    if columns is not None and cases.columns != columns:
        chosen = choose_columns(columns, cases.columns, notes)
        cases = replace(cases, values=[case[:, chosen] for case in cases.values], columns=list(columns))
    if cases.labels and not cases.has_targets:
        cases.labels = spelled_alike(cases.labels)
    note_lookalikes("Labels", cases.labels or [], notes)
    return cases, [size_note(path, cases), *notes]
