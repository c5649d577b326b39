"""Forecasting a file or a folder, with pretrained weights as they are or with a run's model."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from vi2d.data import PANEL, Panel, read_panel
from vi2d.data.cells.sheet import Sheet
from vi2d.data.containers import TrainingFile
from vi2d.data.loading import require_inspected_keys
from vi2d.data.readers.parquet_folder import Partitions
from vi2d.errors import UserError
from vi2d.tasks.forecast.backtest import Backtest, Scoring, last_horizons, require_origins, with_values
from vi2d.tasks.forecast.base import BaseForecaster
from vi2d.tasks.forecast.planning.errors import SeriesErrors
from vi2d.tasks.forecast.planning.picture import picture_of
from vi2d.tasks.forecast.planning.planner import Planner, Request
from vi2d.tasks.forecast.planning.report import backtest_in_words, render_plan
from vi2d.tasks.forecast.planning.source import PanelSource, Read
from vi2d.tasks.forecast.reading import end_of, require_values, targets_of
from vi2d.tasks.forecast.sizing import TrainingPanel, require_horizon
from vi2d.training.checkpoint import Weights
from vi2d.training.processes import Processes

Progress = Callable[[str, int, int], None]  # what is being done, the series that are done, and all of them


@dataclass
class ForecastJob:
    """Makes the forecasts, the backtest, the notes and the report of one command.

    fit: gives the model for some past rows. has_seen_rows: whether it may have trained on later ones.
    """

    source: PanelSource
    request: Request
    fit: Callable[[Panel], BaseForecaster[Any]]
    targets: list[int]
    has_ids: bool
    processes: Processes
    progress: Progress
    has_seen_rows: bool = False

    def __post_init__(self) -> None:
        if self.request.totals and not self.has_ids:
            raise UserError(
                f"--totals adds up the series that an id column tells apart, and {self.source.path} has "
                "none. Name it with data.id, or use task.point=mean for the means alone."
            )
        require_values(self.source.sample, self.targets)
        require_horizon(self.request.horizon, self.source.sample)
        self.past, self.said = with_values(self.source.sample, self.targets), list[str]()
        self.planner: Planner | None = None

    def forecasts(self) -> Iterator[pd.DataFrame]:
        model = self.fit(self.past)
        # The planner lists the readings that the forecasts have set aside.
        self.said += [note for note in model.notes if "task.keep_wild" not in note]
        self.planner = Planner(model, self.source.sample, self.request, self.processes, self.has_ids)
        return self.planner.tables(self.source.panels(partial(self.progress, "Forecasting")))

    def backtest(self, n_origins: int | None) -> SeriesErrors:
        """The errors on the last horizons. n_origins: by default as many as a run tests."""
        request, horizon = self.request, self.request.horizon
        require_origins("--backtest ", n_origins, horizon, self.past.tables)
        if n_origins and request.totals and self.source.n_batches > 1:
            raise UserError(
                f"{self.source.path} is too large to backtest its totals. Use task.point=mean instead."
            )

        def split(panel: Panel) -> Backtest:
            return Backtest.of(
                panel, last_horizons(panel.tables, self.targets, horizon, n_origins), horizon, n_origins
            )

        model = self.fit(split(self.past).training)
        errors = SeriesErrors(
            model.learned.target_names, self.has_ids, request.level or model.config.task.level
        )
        for panel in self.source.panels(partial(self.progress, "Backtesting")):
            if (past := with_values(panel, self.targets)).ids:
                scoring = Scoring(model, split(past), self.processes, errors.level)
                errors.add(scoring.scored)
                for totals in scoring.totals if request.totals else ():
                    errors.add(totals, are_totals=True)
        if self.has_seen_rows:
            self.said.append(
                "If the model was trained on the rows that were backtested, these errors are too small. The "
                "report in its folder tests on rows that it had not seen."
            )
        return errors

    def notes(self, in_full: bool, errors: SeriesErrors | None = None) -> list[str]:
        notes = self.source.notes + self.said + (self.planner.notes(in_full) if self.planner else [])
        return list(dict.fromkeys(notes + (backtest_in_words(errors.picture()) if errors else [])))

    def report(self, errors: SeriesErrors | None) -> str:
        """Call it once the forecasts have been taken."""
        assert self.planner is not None
        backtest = errors.picture() if errors else None
        return render_plan(
            self.source.path.name, picture_of(self.planner), backtest, self.notes(in_full=True)
        )


def untrained_job(
    task: Any,
    weights: Weights | None,
    path: str,
    request: Request,
    processes: Processes,
    progress: Progress,
    held: ExitStack,
) -> ForecastJob:
    """The job of `vi2d forecast`, at the task's horizon and level. held: keeps the temporary files."""
    config, task.processes = task.config, processes
    require_inspected_keys(config.data, PANEL, "vi2d forecast")
    file, data = Path(path).expanduser(), config.data
    partitions = held.enter_context(Partitions(file, data, TrainingFile())) if file.is_dir() else None
    data = replace(data, id=partitions.ids) if partitions and partitions.ids else data

    def first(sheet: Sheet | None) -> tuple[Panel, list[str]]:
        panel, notes = read_panel(file, data, by_column=False, sheet=sheet)
        is_wide = panel.findings.id is None and len(targets_of(config, panel)) > 1
        return read_panel(file, data, sheet=sheet) if request.totals and is_wide else (panel, notes)

    def later(sample: Panel) -> Read:
        table = sample.tables[0]
        like = TrainingFile(data, sample.findings, table.step)
        return lambda sheet: read_panel(
            file, data, by_column=False, columns=table.columns, like=like, sheet=sheet
        )

    source = PanelSource(file, partitions, first, later)
    targets = targets_of(config, source.sample)
    horizon = config.task.horizon or _usual_horizon(source.sample, targets)
    source.notes += [f"No --horizon was given, so {horizon} steps are forecast."] * (not config.task.horizon)
    request = replace(request, horizon=horizon, level=config.task.level)

    def fit(past: Panel) -> BaseForecaster[Any]:
        return task.fit(TrainingPanel(past, horizon), pretrained=weights)[0]

    return ForecastJob(source, request, fit, targets, task.has_ids(source.sample), processes, progress)


def trained_job(
    task: Any,
    model: Any,
    path: str,
    request: Request,
    processes: Processes,
    progress: Progress,
    held: ExitStack,
) -> ForecastJob:
    """The job of `vi2d predict`. A horizon of 0 in the request stands for the model's."""
    file, trained, horizon = Path(path).expanduser(), model.horizon, request.horizon or model.horizon
    if (model := model.reaching(horizon)).horizon < horizon:
        raise UserError(
            f"This model cannot forecast further than the {trained} steps that it was trained for. Lower "
            f"--horizon, or train with task.horizon={horizon}."
        )
    partitions = None
    if file.is_dir():
        partitions = held.enter_context(Partitions(file, task.config.data, model.training_file()))
        task.config.data.id = partitions.ids or task.config.data.id
    read = partial(task.read_later, model, file)
    source, is_trained = PanelSource(file, partitions, read, lambda sample: read), not model.is_untrained
    if is_trained and horizon > trained:
        source.notes.append(
            f"The model was trained and tested for {trained} steps, so later steps are less reliable."
        )
    request, has_ids = replace(request, horizon=horizon), task.has_ids(source.sample)
    return ForecastJob(
        source, request, lambda past: model, model.learned.targets, has_ids, processes, progress, is_trained
    )


def _usual_horizon(panel: Panel, targets: list[int]) -> int:
    """The rows of known inputs that most series end with; or else two seasons, up to a third of the past."""
    ends = [end_of(table, targets) for table in panel.tables]
    planned = sorted(len(table) - end for table, end in zip(panel.tables, ends, strict=True) if end)
    period = panel.tables[ends.index(max(ends))].timeline.period
    return (planned and planned[(len(planned) - 1) // 2]) or max(1, min(max(12, 2 * period), max(ends) // 3))
