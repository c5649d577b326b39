"""`vi2d sweep`: run every combination of some settings."""

import argparse
from contextlib import ExitStack
from pathlib import Path

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn
from rich.table import Table

from vi2d.cli.display import plain_console, plain_table
from vi2d.cli.signals import StopRequest
from vi2d.pages.document import TextTable
from vi2d.pages.figures import format_metric
from vi2d.runs.keys import parse_arguments
from vi2d.runs.sweep.results import Row, describe
from vi2d.runs.sweep.runner import SweepObserver, SweepOutcome, sweep
from vi2d.tasks import task_class

JOBS_FAILED = 1

_LOG_WIDTH = 250  # so that no cell of a table is folded


def execute(options: argparse.Namespace) -> int:
    with ExitStack() as live:
        terminal = _Terminal(options.stop, live)
        outcome = sweep(parse_arguments(options.keys), terminal)
    if terminal.is_first_process:
        terminal.close(outcome)
    if outcome.was_stopped and outcome.pending:
        return options.stop.exit_status
    # Only the first process reports failed jobs: a launcher that saw another fail would cut it short.
    return JOBS_FAILED if (outcome.failed or outcome.pending) and terminal.is_first_process else 0


class _Terminal(SweepObserver):
    def __init__(self, stop: StopRequest, live: ExitStack) -> None:
        self.stop, self.live, self.console = stop, live, plain_console()
        self.is_first_process = False
        columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        self.progress = Progress(*columns, console=self.console, transient=True, refresh_per_second=1)

    def started(self, folder: Path, n_jobs: int, n_missing: int) -> None:
        self.is_first_process, self.n_jobs, self.n_ended = True, n_jobs, n_jobs - n_missing
        self.console.print(f"Jobs: {n_jobs}, of which {n_missing} to run, in {folder}", style="bold")
        self.bar = self.progress.add_task("", total=n_jobs, completed=self.n_ended)
        if self.console.is_terminal:
            self.live.enter_context(self.progress)

    def ended(self, row: Row) -> None:
        self.n_ended += 1
        self.progress.advance(self.bar)
        news = f"failed. {row.error}"
        if row.result:
            headline = task_class(row.result["task"]).headline
            news = f"{headline} {format_metric(row.result['metrics'][headline])}"
        self.console.print(f"[{self.n_ended}/{self.n_jobs}] {describe(row.labels)}: {news}")

    def should_stop(self) -> bool:
        return self.stop.is_made()

    def close(self, outcome: SweepOutcome) -> None:
        say = self.console.print
        if not self.console.is_terminal:
            self.console.width = _LOG_WIDTH
        for summary in outcome.summaries:
            for sheet in filter(None, [summary.brief, summary.settings]):
                say(_table(sheet), soft_wrap=False)
            for note in [*summary.notes, *[""] * bool(summary.verdicts), *summary.verdicts]:
                say(note)
        say(f"Saved in {outcome.folder}: results.csv, results.md, results.tex and report.html.")
        for name, stand_in in outcome.stand_ins.items():
            say(f"{name} could not be replaced, perhaps because it is open. The latest is {stand_in}.")
        if outcome.failed:
            say(f"{outcome.failed} of {self.n_jobs} jobs failed: see {outcome.folder / 'errors'}.")
        if outcome.pending:
            say(f"Stopped with {outcome.pending} of {self.n_jobs} jobs left. Repeat the command to go on.")


def _table(sheet: TextTable) -> Table:
    table = plain_table()
    for index, header in enumerate(sheet.headers):
        table.add_column(header, justify="left" if index < sheet.n_labels else "right", overflow="fold")
    for cells in sheet.rows:
        table.add_row(*cells)
    return table
