"""A user's one or two files as a task's training and test parts."""

from dataclasses import replace

import numpy as np
import pandas as pd

from vi2d.data.cells.labels import spelled_alike
from vi2d.data.config import DataConfig
from vi2d.data.containers import (
    AnomalySplit,
    Cases,
    CaseSplit,
    ForecastSplit,
    Panel,
    PanelSplit,
    Table,
    TrainingFile,
)
from vi2d.data.names import counted, find_names, listed, require_names
from vi2d.data.readers.cases import read_cases
from vi2d.data.readers.fleets import read_fleet
from vi2d.data.readers.panels import read_panel
from vi2d.data.readers.tables import read_table
from vi2d.errors import UserError

ANOMALY_TEST, FORECAST_TEST, CASES_TEST = 0.5, 0.2, 0.3


def fraction_tested(config: DataConfig, default: float) -> float:
    if config.test_fraction is not None and not 0 < config.test_fraction < 1:
        raise UserError(f"data.test_fraction must lie between 0 and 1, but is {config.test_fraction}.")
    return config.test_fraction or default


def _test_rows(config: DataConfig, default: float, rows: int) -> int:
    count = int(fraction_tested(config, default) * rows)
    if not count:
        raise UserError(
            f"{config.source} has only {counted(rows, 'row')}, too few to set some aside for a test."
        )
    return count


def keys_for_test(config: DataConfig) -> DataConfig:
    """How the test file spells things is its own to show. These keys then settle what it leaves open."""
    return replace(config, decimal=None, day_first=None, encoding=None, separator=None)


def split_anomaly(config: DataConfig) -> tuple[AnomalySplit, list[str]]:
    if not config.test:
        table, notes = read_table(config.source, config, regular=False)
        border = len(table) - _test_rows(config, ANOMALY_TEST, len(table))
        train, test = table.rows(0, border), table.rows(border, None)
        notes.append(
            f"The first {border:,} rows train and the last {len(test):,} test; see data.test_fraction"
        )
    else:
        train, notes = read_table(config.source, config, regular=False)
        like = TrainingFile(config, train.findings)
        test, more = read_table(
            config.test, keys_for_test(config), regular=False, columns=train.columns, like=like
        )
        if config.label and test.labels is None:
            raise UserError(f"{config.test} has no data.label column {config.label!r}. Check its name.")
        notes += more
    return AnomalySplit(train, test), notes


def _chosen_entities(fleet: dict[str, Table], chosen: list[str] | None, notes: list[str]) -> dict[str, Table]:
    if chosen is None:
        return fleet
    names = list(fleet)
    if not chosen or len(set(chosen)) < len(chosen):
        raise UserError(f"data.entities must name one or more of {listed(names)}, each once.")
    names = [names[position] for position in require_names("entity", chosen, names)]
    notes.append(f"Chosen: {listed(names)}")
    return {name: fleet[name] for name in names}


def split_fleet(config: DataConfig) -> tuple[dict[str, AnomalySplit], list[str]]:
    """A split per machine. One that has too few rows, or none in the test file, tests on no rows."""
    whole, notes = read_fleet(config.source, config)
    fleet, splits = _chosen_entities(whole, config.entities, notes), {}
    if config.test:
        first = next(iter(whole.values()))
        like = TrainingFile(config, first.findings)
        later, more = read_fleet(config.test, keys_for_test(config), columns=first.columns, like=like)
        other = next(iter(later.values()))
        if config.label and other.labels is None:
            raise UserError(f"{config.test} has no data.label column {config.label!r}. Check its name.")
        notes += more
        if new := [name for name in later if name not in whole]:
            notes.append(f"Entities left out, since only the test file has them: {listed(new)}")
        splits = {name: AnomalySplit(own, later.get(name, other.rows(0, 0))) for name, own in fleet.items()}
    else:
        fraction = fraction_tested(config, ANOMALY_TEST)
        for name, table in fleet.items():
            border = len(table) - int(fraction * len(table))
            splits[name] = AnomalySplit(table.rows(0, border), table.rows(border, None))
        notes.append(f"The last {100 * fraction:g}% of each entity's rows test; see data.test_fraction")
    if untested := [name for name, split in splits.items() if not len(split.test)]:
        notes.append(f"Entities with no rows to test on: {listed(untested)}")
    return splits, notes


def _rows_between(train: Table, test: Table, what: str) -> int:
    """How many steps lie empty between the two parts. Counted steps that start again count as none."""
    if train.times is None or test.times is None or train.step is None:
        return 0
    if len(test) > 1 and test.step != train.step and {test.step, train.step} != {"B", "D"}:
        raise UserError(
            f"{what} has a step of {test.step}, not {train.step}. Use one step, or set data.step."
        )
    dated = isinstance(train.times, pd.DatetimeIndex)
    if dated != isinstance(test.times, pd.DatetimeIndex) or (
        dated and (train.times.tz is None) != (test.times.tz is None)
    ):
        raise UserError(f"{what} writes its times differently from the training file. Use one form in both.")
    if test.times[0] <= train.times[-1]:
        if not dated:
            return 0
        raise UserError(
            f"{what} starts at {test.times[0]}, but must follow the training rows, "
            f"which end at {train.times[-1]}."
        )
    return int(train.timeline.future(len(train) + len(test)).searchsorted(test.times[0]))


def _joined(train: Table, test: Table, what: str) -> Table:
    """The training rows and then the test rows, on one grid."""
    gap = _rows_between(train, test, what)
    if gap >= len(train) + len(test):
        raise UserError(f"{what} starts long after the training rows end. Give a file that continues them.")
    return train.followed_by(test, gap)


def split_forecast(config: DataConfig) -> tuple[ForecastSplit, list[str]]:
    table, notes = read_table(config.source, config, regular=True)
    if config.test:
        like = TrainingFile(config, table.findings, table.step)
        test, more = read_table(
            config.test, keys_for_test(config), regular=True, columns=table.columns, like=like
        )
        validation_end, table = len(table), _joined(table, test, config.test)
        notes += more
        if gap := len(table) - validation_end - len(test):
            notes.append(f"Rows missing between the two files: {gap:,}")
    else:
        validation_end = len(table) - _test_rows(config, FORECAST_TEST, len(table))
    default = not config.test and config.test_fraction is None
    train_end = int(0.7 * len(table)) if default else validation_end * 7 // 8
    return ForecastSplit(table, train_end, validation_end), notes


def _without_transactions(other: Table, config: DataConfig) -> Table:
    """The test rows of a series that a log never mentions, on the steps of one that it does."""
    targets = find_names(config.target or other.columns, other.columns)
    inputs = other.inputs.known + other.inputs.static
    summed = [place in targets and name not in inputs for place, name in enumerate(other.columns)]
    return replace(other, values=np.where(summed, 0 * other.values, np.nan))


def split_panel(config: DataConfig, by_column: bool = True) -> tuple[PanelSplit, list[str]]:
    train, notes = read_panel(config.source, config, by_column=by_column)
    if not config.test:
        return PanelSplit(train), notes
    like = TrainingFile(config, train.findings, train.tables[0].step)
    test, more = read_panel(
        config.test, keys_for_test(config), by_column=by_column, columns=train.tables[0].columns, like=like
    )
    if len(train.ids) == len(test.ids) == 1 and train.findings.id is None:
        test.ids = train.ids  # a lone series is named after its file
    by_id = dict(zip(test.ids, test.tables, strict=True))
    if config.aggregate == "sum" and (idle := set(train.ids) - set(test.ids)):
        by_id |= dict.fromkeys(idle, _without_transactions(test.tables[0], config))
    if odd := sorted(set(train.ids) ^ set(by_id)):
        raise UserError(f"The series {listed(odd)} must be in both {config.source} and {config.test}.")
    inputs = train.tables[0].inputs.including(test.tables[0].inputs)
    train.tables = [table.recoded(inputs) for table in train.tables]
    tables = [
        _joined(table, by_id[name], f"Series {name!r} in {config.test}").rows(len(table), None)
        for name, table in zip(train.ids, train.tables, strict=True)
    ]
    return PanelSplit(train, Panel(train.ids, tables)), notes + more


def _labels_of(cases: Cases, path: str) -> list[str]:
    if cases.has_targets:
        raise UserError(
            f"{path} holds regression targets. Classification needs @classLabel; or use task=regression."
        )
    if cases.labels is None:
        raise UserError(f"{path} has no class labels. Name their column or array with data.label.")
    return cases.labels


def some_cases(cases: Cases, labels: list[str], chosen: np.ndarray) -> Cases:
    places = np.flatnonzero(chosen).tolist()
    ids = [cases.ids[place] if cases.ids else str(place + 1) for place in places]
    return Cases(
        [cases.values[place] for place in places],
        cases.columns,
        [labels[place] for place in places],
        ids,
        cases.findings,
    )


def split_cases(config: DataConfig) -> tuple[CaseSplit, list[str]]:
    cases, notes = read_cases(config.source, config)
    labels = _labels_of(cases, config.source)
    if config.test:
        like = TrainingFile(config, cases.findings)
        test, more = read_cases(config.test, keys_for_test(config), columns=cases.columns, like=like)
        test.labels = spelled_alike(_labels_of(test, config.test), sorted(set(labels)))
        if unseen := sorted(set(test.labels) - set(labels)):
            more.append(f"Test labels that training never sees: {listed(unseen)}")
        return CaseSplit(cases, test), notes + more
    # The seed is fixed, so that runs with different seeds are scored on the same cases.
    rng, fraction = np.random.default_rng(0), fraction_tested(config, CASES_TEST)
    tested = np.zeros(len(labels), bool)
    for members in pd.Series(labels).groupby(labels).indices.values():
        count = min(max(round(fraction * len(members)), 1), len(members) - 1)
        tested[rng.permutation(members)[:count]] = True
    if not tested.any():
        raise UserError(f"Every class in {config.source} has one case, so none can test. Check data.label.")
    notes.append(f"{(~tested).sum():,} cases train and {tested.sum():,} test, drawn class by class")
    return CaseSplit(some_cases(cases, labels, ~tested), some_cases(cases, labels, tested)), notes
