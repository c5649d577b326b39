"""Finding the events of one file, with no training run and no network."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from threadpoolctl import threadpool_limits

from vi2d.data import LABELLED_ROWS, Table, read_fleet, read_table
from vi2d.data.loading import require_inspected_keys
from vi2d.errors import UserError, require_choice
from vi2d.tasks.anomaly.events import with_entities, worst_first
from vi2d.tasks.anomaly.fitting import fewest_rows, without_network
from vi2d.tasks.anomaly.fleet import ScoredTable, trainable
from vi2d.tasks.anomaly.notes import reading_notes
from vi2d.tasks.config import Config

SHORTEST_WINDOW = 16


@dataclass
class Detection:
    """The scores and the notes that `vi2d detect` found in a file.

    judged: by machine. A lone one is named None.
    """

    judged: dict[Any, ScoredTable]
    notes: list[str]

    def events(self) -> pd.DataFrame:
        return worst_first(with_entities({name: one.events() for name, one in self.judged.items()}))

    def rows(self) -> pd.DataFrame:
        return with_entities({name: one.rows() for name, one in self.judged.items()})


def detect_file(path: str, config: Config, is_window_given: bool) -> Detection:
    """Score a file by what is normal in the file itself, so most of its rows have to be normal.

    is_window_given: if it is not, a short file gets a shorter window.
    """
    require_inspected_keys(replace(config.data, entities=None), LABELLED_ROWS, "vi2d detect")
    tables: dict[Any, Table]
    if config.data.entity_column:
        tables, notes = read_fleet(Path(path), config.data)
        for name in config.data.entities or ():
            require_choice("entity", name, list(tables))
        tables = {name: tables[name] for name in config.data.entities or tables}
    elif config.data.entities:
        raise UserError("data.entities picks machines, so it needs data.entity_column. Add that key.")
    else:
        table, notes = read_table(Path(path).expanduser(), config.data, regular=False)
        tables, column = {None: table}, table.findings.id
        if column and not config.data.id:
            notes.append(f"If {column!r} names machines, give each a model with data.entity_column={column}.")
    longest = max(map(len, tables.values()))
    if not is_window_given and longest < fewest_rows(config.task):
        config.task.window = max(SHORTEST_WINDOW, longest // 2)
    if config.data.entity_column:
        tables = trainable(tables, config.task, notes)

    def judged_alone(table: Table) -> tuple[ScoredTable, list[str]]:
        detector = without_network(config, table := replace(table, labels=None))
        return ScoredTable.by(detector, table), reading_notes(detector)

    # A thread per machine gains more than NumPy's own threads do.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(torch.get_num_threads()) as pool:
        results = dict(zip(tables, pool.map(judged_alone, tables.values()), strict=True))
    judged = {name: own for name, (own, _) in results.items()}
    notes += [note for _, own in results.values() for note in own]
    return Detection(judged, list(dict.fromkeys(notes)))
