"""The training and test rows of anomaly detection, for one machine or a fleet."""

from vi2d.data.config import DataConfig
from vi2d.data.containers import (
    AnomalySplit,
    Table,
    TrainingFile,
)
from vi2d.data.names import listed, require_names
from vi2d.data.readers.fleets import read_fleet
from vi2d.data.readers.tables import read_table
from vi2d.data.splits.holdout import fraction_tested, keys_for_test, rows_tested
from vi2d.errors import UserError

ANOMALY_TEST = 0.5


def split_anomaly(config: DataConfig) -> tuple[AnomalySplit, list[str]]:
    if not config.test:
        table, notes = read_table(config.source, config, regular=False)
        border = len(table) - rows_tested(config, ANOMALY_TEST, len(table))
        train, test = table.rows(0, border), table.rows(border, None)
        notes.append(
            f"The first {border:,} rows are for training and the last {len(test):,} for testing. To change "
            "that, set data.test_fraction"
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
        notes.append(
            f"The last {100 * fraction:g}% of each entity's rows are for testing. To change that, set "
            "data.test_fraction"
        )
    if untested := [name for name, split in splits.items() if not len(split.test)]:
        notes.append(f"Entities with no rows to test on: {listed(untested)}")
    return splits, notes
