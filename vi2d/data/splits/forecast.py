"""The training and test rows of a forecast, for one series or a panel."""

from dataclasses import replace

import numpy as np
import pandas as pd

from vi2d.data.config import DataConfig
from vi2d.data.containers import (
    ForecastSplit,
    Panel,
    PanelSplit,
    Table,
    TrainingFile,
)
from vi2d.data.names import find_names, listed
from vi2d.data.readers.panels import read_panel
from vi2d.data.readers.tables import read_table
from vi2d.data.splits.holdout import keys_for_test, rows_tested
from vi2d.errors import UserError

FORECAST_TEST = 0.2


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
        validation_end = len(table) - rows_tested(config, FORECAST_TEST, len(table))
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
