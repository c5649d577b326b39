"""`vi2d run`: train a model, test it and save it."""

import argparse
import time
from contextlib import ExitStack
from pathlib import Path

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from vi2d.cli.compiling import announcing_compilation
from vi2d.cli.compiling_ahead import compiling_ahead
from vi2d.cli.display import closing_table, plain_console, text_table
from vi2d.cli.signals import StopRequest
from vi2d.data.containers import Dataset
from vi2d.errors import printable
from vi2d.pages.figures import format_metric
from vi2d.runs.keys import parse_arguments
from vi2d.runs.runner import Observer, Record, run
from vi2d.tasks import task_class
from vi2d.tasks.config import Config
from vi2d.training.loop import Stopped

LOG_SECONDS = 30


def execute(options: argparse.Namespace) -> int:
    with ExitStack() as live:
        terminal = RunTerminal(options.stop, live)
        try:
            outcome = run(parse_arguments(options.keys), terminal)
        except Stopped:
            outcome = None
    if terminal.folder is not None:
        say = terminal.console.print
        if outcome is None:
            say(f"Stopped. The work so far is saved in {terminal.folder}. Repeat the same command to go on.")
        else:
            say(closing_table(outcome.summary), soft_wrap=False)
            title, rows = task_class(outcome.summary["task"]).highlights(terminal.pictures)
            if rows:
                say(title, style="bold")
                say(text_table(rows), soft_wrap=False)
            for note in outcome.summary["notes"]:
                if note not in terminal.said:
                    say(note)
            seconds = outcome.summary["train_seconds"]
            say(f"Trained for {seconds:.0f} s. Saved in {outcome.folder}: open report.html there.")
    return 0 if outcome else options.stop.exit_status


class RunTerminal(Observer):
    """One bar for the whole run; in a log file, a line now and then instead."""

    def __init__(self, stop: StopRequest, live: ExitStack) -> None:
        self.stop, self.live, self.console = stop, live, plain_console()
        self.folder: Path | None = None
        self.said: list[str] = []
        self.pictures: dict[str, Record] = {}
        columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
        self.progress = Progress(
            *columns,
            TextColumn("{task.fields[status]}"),
            console=self.console,
            transient=True,
            refresh_per_second=2,
            disable=not self.console.is_terminal,
        )
        self.bar = self.progress.add_task("starting", total=1, status="")
        self.until_first_step = live.enter_context(ExitStack())
        self.first_step: tuple[float, float] | None = None
        self.logged, self.share = time.monotonic(), 0.0

    def started(self, config: Config, dataset: Dataset, folder: Path) -> None:
        self.folder, self.names = folder, list(map(printable, dataset.entities))
        self.headline = task_class(config.task.name).headline
        self.console.print(f"{config.task.name} on {dataset.name} with {config.backbone.name}", style="bold")
        for note in dataset.notes:
            if note not in self.said:
                self.console.print(note)
        self.said, self.logged = list(dataset.notes), time.monotonic()
        if self.console.is_terminal:
            self.live.enter_context(self.progress)
        self.live.enter_context(announcing_compilation(self.progress if self.console.is_terminal else None))
        if config.backbone.name == "vi2d":
            self.until_first_step.enter_context(compiling_ahead())

    def stepped(self, entity: int, done: int, total: int, loss: float) -> None:
        self.until_first_step.close()
        now, share = time.monotonic(), (entity + done / total) / len(self.names)
        # A later stage of the same entity counts its steps from the start again.
        if self.first_step is None or share < self.share:
            self.first_step = now, share
        self.share = share
        status = f"loss {loss:.4f}"
        if share > self.first_step[1]:
            left = round((now - self.first_step[0]) * (1 - share) / (share - self.first_step[1]))
            status += f", {left // 60}:{left % 60:02d} left"
        self.progress.update(self.bar, completed=share, description=self.names[entity], status=status)
        if not self.console.is_terminal and now - self.logged > LOG_SECONDS:
            self.logged = now
            self.console.print(f"{share:.0%} {self.names[entity]}: step {done} of {total}, {status}")

    def finished(self, entity: int, record: Record) -> None:
        self.pictures[record["name"]] = record["result"]["picture"]
        if len(self.names) > 1:
            self.logged, figure = (
                time.monotonic(),
                format_metric(record["result"]["metrics"].get(self.headline)),
            )
            self.console.print(f"[{entity + 1}/{len(self.names)}] {record['name']}: {self.headline} {figure}")

    def should_stop(self) -> bool:
        return self.stop.is_made()
