"""`vi2d inspect`: what the reader makes of a file. It never imports PyTorch, so it answers at once."""

import argparse
import re
from pathlib import Path

import numpy as np

from vi2d.data import (
    CASES,
    LABELLED_ROWS,
    PANEL,
    DataConfig,
    Inputs,
    read_cases,
    read_fleet,
    read_panel,
    read_table,
)
from vi2d.data.formats.by_suffix import ARRAY_SUFFIXES
from vi2d.data.formats.opening import read_arrays, suffix_of
from vi2d.data.loading import require_inspected_keys
from vi2d.data.names import listed
from vi2d.errors import UserError, printable, unknown
from vi2d.runs.keys import convert, options_of, parse_arguments

_SHOWN_CHANNELS = 40
# The start of a note, and the key that changes what it tells of.
_KEYS = {
    "Time:|No time|The times|Other times": "data.time",
    "Step:|Gaps|Rows missing|Stamps moved": "data.step",
    "Repeated stamps|Rows dropped": "data.aggregate",
    "Series id|No series id": "data.id",
    "Entities": "data.entity_column",
    "Dates are read": "data.day_first",
    "Label|Other labels": "data.label",
    "Skipped .* above": "data.header",
    "Known ahead": "data.known",
    "Static": "data.static",
    "Text columns|Columns without": "data.known, data.static",
    "Ids and counters|Empty columns": "data.target",
    "Categories": "data.ignore",
}


def execute(options: argparse.Namespace) -> int:
    path = Path(options.file).expanduser()
    config = _config(path, parse_arguments(options.keys))
    usual = "cases" if _holds_cases(path) else "series"
    view = options.view or (usual if config.entity_column is None else "rows")
    form = {"series": PANEL, "rows": LABELLED_ROWS, "cases": CASES}[view]
    require_inspected_keys(config, form, f"--as {view}")
    try:
        lines = {"series": _series, "rows": _rows, "cases": _cases}[view](path, config)
    except UserError as refusal:
        if options.view or view != "series" or config.step or config.known or config.static:
            raise
        try:
            lines = [
                *_rows(path, config),
                "",
                (
                    "These are the rows as they stand in the file. A forecast would stop with this error: "
                    f"{refusal}"
                ),
            ]
        except UserError:
            raise refusal from None
    print(printable("\n".join(lines)))
    return 0


def _config(path: Path, keys: dict[str, str]) -> DataConfig:
    options = {f"data.{name}": hint for name, (hint, _) in options_of(DataConfig).items() if name != "source"}
    for key in keys:
        if not key.startswith("data."):
            raise UserError(f"vi2d inspect takes only data.* keys, not {key}. Choose how to read with --as.")
        if key not in options:
            raise unknown("key", key, options)
    return DataConfig(
        str(path), **{key[5:]: convert(key, value, options[key]) for key, value in keys.items()}
    )


def _holds_cases(path: Path) -> bool:
    if suffix_of(path) in ARRAY_SUFFIXES:
        return any(array.ndim == 3 for array in read_arrays(path).values())
    return suffix_of(path) == ".ts"


def _series(path: Path, config: DataConfig) -> list[str]:
    panel, notes = read_panel(path, config, by_column=False)
    first = panel.tables[0]
    ids = f"Ids: {listed(panel.ids)}" if panel.findings.id else "No series id, so this is one series"
    notes += [ids, *["Gaps: none"] * (first.timeline.has_grid and not any("Gaps" in note for note in notes))]
    return _with_keys(notes) + _channels(
        first.columns, [table.values for table in panel.tables], first.inputs
    )


def _rows(path: Path, config: DataConfig) -> list[str]:
    if config.entity_column is not None:
        fleet, notes = read_fleet(path, config)
        tables = list(fleet.values())
        return _with_keys(notes) + _channels(tables[0].columns, [table.values for table in tables], Inputs())
    table, notes = read_table(path, config, regular=False)
    return _with_keys(notes) + _channels(table.columns, [table.values], table.inputs)


def _cases(path: Path, config: DataConfig) -> list[str]:
    cases, notes = read_cases(path, config)
    if cases.labels and not cases.has_targets:
        notes.append(f"Classes: {listed(sorted(set(cases.labels)), 20)}")
    keys = {"Text columns": "data.label"} | _KEYS
    return _with_keys(notes, keys) + _channels(cases.columns, cases.values, Inputs())


def _with_keys(notes: list[str], keys: dict[str, str] = _KEYS) -> list[str]:
    def keyed(note: str) -> str:
        key = next((key for start, key in keys.items() if re.match(start, note)), None)
        return f"{note}  [{key}]" if key and key not in note else note

    return [notes[0], *(f"  {keyed(note)}" for note in notes[1:])]


def _channels(names: list[str], parts: list[np.ndarray], inputs: Inputs) -> list[str]:
    """Each channel's range, in which a misread number shows."""
    lows = np.fmin.reduce([np.fmin.reduce(part) for part in parts])
    highs = np.fmax.reduce([np.fmax.reduce(part) for part in parts])
    missing = np.sum([np.isnan(part).sum(axis=0) for part in parts], axis=0)
    width, lines = (
        max(map(len, names[:_SHOWN_CHANNELS])),
        ["", "Channels  [data.target, data.ignore, data.decimal]"],
    )
    for name, low, high, count in zip(names[:_SHOWN_CHANNELS], lows, highs, missing, strict=False):
        held = listed(inputs.categories[name]) if name in inputs.categories else f"{low:.10g} to {high:.10g}"
        lines.append(
            f"  {name:{width}}  {'no values' if np.isnan(low) else held}"
            + f", {count:,} missing" * bool(count)
        )
    return lines + [f"  and {len(names) - _SHOWN_CHANNELS:,} more"] * (len(names) > _SHOWN_CHANNELS)
