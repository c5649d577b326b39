"""Cases with one number each. The numbers are the cases' labels, in a spelling that `float` reads."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from vi2d.data import Cases, CaseSplit, DataConfig, Dataset, Form, read_cases
from vi2d.data.cells.sheet import codes_of, column_kind, without_missing
from vi2d.data.containers import TrainingFile
from vi2d.data.formats.opening import suffix_of
from vi2d.data.names import fold, listed, require_names
from vi2d.data.readers.cases import cases_of, holds_cases, size_note
from vi2d.data.readers.records import Records, read_records
from vi2d.data.splits.cases import CASES_TEST, some_cases
from vi2d.data.splits.holdout import fraction_tested, keys_for_test
from vi2d.errors import UserError
from vi2d.tasks.classification.cases import leaked_channel

# Patterns for folded names, the surest first: y may also be an axis.
_USUAL_NAMES = ("target(s|value)?", "labels?|response|outcome", "y")


def targets_of(cases: Cases) -> np.ndarray:
    return np.array(cases.labels, dtype=float)


def split_targets(config: DataConfig) -> tuple[CaseSplit, list[str]]:
    if config.target and (len(config.target) > 1 or config.label):
        raise UserError(
            "Regression learns one number per case. Name one column, with data.target or data.label."
        )
    config = replace(config, label=config.target[0] if config.target else config.label, target=None)
    path = Path(config.source).expanduser()
    if config.label and suffix_of(path) == suffix_of(Path(config.test or path)) == ".ts":
        raise UserError(
            "data.target has no effect on a .ts file, where each case ends in its target. Remove it."
        )
    if not holds_cases(path) and config.label is None:
        config.label = _usual_target(read_records(path, config, None, None, [], classes=True))
    cases, notes = _read_with_targets(path, config, None, None)
    if config.test:
        like = TrainingFile(config, cases.findings)
        test, more = _read_with_targets(
            Path(config.test).expanduser(), keys_for_test(config), cases.columns, like
        )
        return CaseSplit(cases, test), notes + more
    # The seed is fixed, so that runs with different seeds are scored on the same cases.
    count, labels = len(cases.values), cases.labels or []
    tested = np.random.default_rng(0).permutation(count) < max(
        1, round(fraction_tested(config, CASES_TEST) * count)
    )
    notes.append(
        f"{(~tested).sum():,} cases are for training and {tested.sum():,} for testing, drawn at random"
    )
    return CaseSplit(some_cases(cases, labels, ~tested), some_cases(cases, labels, tested)), notes


def read_new_cases(
    path: Path, config: DataConfig, columns: list[str], like: TrainingFile
) -> tuple[Cases, list[str]]:
    """Whatever the file says of targets plays no part."""
    config = replace(config, target=None)
    if holds_cases(path):
        return read_cases(path, config, columns=columns, like=like)
    notes: list[str] = []
    cases = cases_of(read_records(path, config, columns, like, notes, classes=True), columns, notes)
    return cases, [size_note(path, cases), *notes]


def _read_with_targets(
    path: Path, config: DataConfig, columns: list[str] | None, like: TrainingFile | None
) -> tuple[Cases, list[str]]:
    if holds_cases(path):
        cases, notes = read_cases(path, config, columns=columns, like=like)
        _require_numbers(path, cases)
        # As labels, 1 and 1. look like a typing error.
        return cases, [note for note in notes if not note.startswith("Labels that")]
    notes = []
    records = read_records(path, config, columns, like, notes, classes=True)
    cases, names = cases_of(records, columns, notes), records.sheet.names
    name = config.label or _usual_target(records)
    position = require_names("target column", [name], names)[0]
    cases.labels = list(map(repr, _one_per_case(records, position)))
    if columns is None:
        _refuse_copies(path, cases)
    return cases, [size_note(path, cases), *notes, f"Targets: {names[position]!r}"]


def _usual_target(records: Records) -> str:
    sheet = records.sheet
    if records.roles.id is None:
        cases_of(records, None, [])  # says what is missing
    steady = []
    for position, (name, column) in enumerate(zip(sheet.names, sheet.columns, strict=True)):
        if position != records.roles.id and column_kind(column) == "number":
            codes, texts = codes_of(without_missing(column))
            filled = (np.array(texts) != "")[codes[records.order]]
            pairs = np.stack([records.series, codes[records.order]])[:, filled]
            if np.unique(pairs, axis=1).shape[1] <= len(records.ids) or fold(name) == "target":
                steady.append(name)
    for pattern in _USUAL_NAMES:
        if found := [name for name in steady if re.fullmatch(pattern, fold(name))]:
            return found[0]
    hint = f" These have one number per case: {listed(steady)}." if steady else ""
    raise UserError(
        f"{sheet.path} has no column called target. Name the one to learn with data.target.{hint}"
    )


def _one_per_case(records: Records, position: int) -> list[float]:
    """A case may give its target on every row, or on some."""
    values, name = records.numbers.read(position)[records.order], records.sheet.names[position]
    targets = []
    for case, span in zip(records.ids, records.spans(), strict=True):
        given = np.unique(values[span][np.isfinite(values[span])])
        if len(given) != 1:
            found = f"{len(given):,} different numbers" if len(given) else "no number"
            raise UserError(
                f"{records.sheet.path}: case {case!r} has {found} in the target column {name!r}. Give it "
                "one, or name another column with data.target."
            )
        targets.append(float(given[0]))
    return targets


def _refuse_copies(path: Path, cases: Cases) -> None:
    if (name := leaked_channel(cases.values, cases.columns, targets_of(cases))) is not None:
        raise UserError(f"{path}: the column {name!r} repeats the target. List it in data.ignore.")


def _require_numbers(path: Path, cases: Cases) -> None:
    if cases.labels is None:
        raise UserError(
            f"{path} has no targets. A .ts file needs @targetLabel; name an array with data.target."
        )
    if suffix_of(path) == ".ts" and not cases.has_targets:
        raise UserError(f"{path} holds classes. Regression needs @targetLabel; or use task=classification.")
    for number, label in enumerate(cases.labels, 1):
        try:
            np.asarray_chkfinite(float(label))
        except ValueError:
            raise UserError(
                f"{path}: the target of case {number}, {label[:30]!r}, is no number. Correct it."
            ) from None


def demo_targets() -> Dataset[CaseSplit]:
    """A part is tapped and rings. Wear lowers its pitch and shortens the ringing."""
    random, cases, wear = np.random.default_rng(3), [], []
    for _ in range(400):
        wear.append(round(random.uniform(0, 80), 1))
        time = (np.arange(64) - random.uniform(2, 20)).clip(0)[:, None]
        pitch, fading = 0.9 - 0.005 * wear[-1], 0.04 + 0.001 * wear[-1]
        ringing = np.sin(pitch * time * [1, 0.6]) * np.exp(-fading * time) * random.uniform(0.5, 2, 2)
        cases.append(ringing + 0.05 * random.normal(size=ringing.shape))
    parts = slice(300), slice(300, None)
    split = CaseSplit(
        *(Cases(cases[part], ["radial", "axial"], list(map(repr, wear[part]))) for part in parts)
    )
    return Dataset(
        "demo", {"demo": lambda: split}, ["Simulated tap tests of parts, with their wear in %"], named=True
    )


CASES_WITH_TARGETS = Form(
    "regression", demo_targets, split_targets, ("test_fraction", "target"), of_cases=True
)
