"""What `vi2d forecast` and `vi2d predict` share for forecasts: their flags, and all that they write."""

import argparse
import sys
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from pathlib import Path

from vi2d.cli.output import output_path, picture_path, require_other_file, write_in_parts
from vi2d.errors import UserError, printable, require_positive
from vi2d.runs.workbook import require_room
from vi2d.tasks.forecast.planning.errors import SeriesErrors
from vi2d.tasks.forecast.planning.job import ForecastJob, Progress
from vi2d.tasks.forecast.planning.picture import sample_charts
from vi2d.tasks.forecast.planning.planner import Request
from vi2d.training.launcher import world_size
from vi2d.training.processes import Processes, launched
from vi2d.training.storage import write_atomically

MOST_DRAWN = 12
_LINES = 20  # of progress, where it goes to a log


def write_plan(
    options: argparse.Namespace, open_job: Callable[[Request, Processes, Progress, ExitStack], ForecastJob]
) -> None:
    require_positive(**{"--backtest": options.backtest})
    output, report = output_path(options), _report_path(options)
    picture = picture_path(options, output, "forecast")
    if options.backtest and options.explain:
        raise UserError(
            "--backtest writes errors in place of forecasts, so there is nothing for --explain to explain. "
            "Give only one of the two."
        )
    is_workbook = output is not None and output.suffix.lower() == ".xlsx"
    request = Request(
        options.horizon or 0,
        options.level,
        bool(options.totals),
        bool(options.explain),
        like_input=options.like_input or is_workbook,
        has_report=report is not None,
        needs_plan=not options.backtest,
    )
    launch = launched(device="cpu") if world_size() > 1 else nullcontext(Processes())
    with launch as processes, ExitStack() as held:
        is_main = processes.rank == 0
        job = open_job(request, processes, _ProgressLines() if is_main else lambda *_: None, held)
        if is_workbook:
            require_room(job.source.n_series * (1 if options.backtest else job.request.horizon))
        errors = job.backtest(options.backtest) if options.backtest else None
        tables = job.forecasts() if errors is None or report or picture else iter(())
        if errors is not None:
            deque(tables, 0)
            tables = iter([errors.table(job.source.sample.findings, request.like_input)])
        # Every process makes every table, since they share the network's work for each.
        if is_main:
            write_in_parts(output, tables, lambda in_full: job.notes(in_full, errors), "row")
        deque(tables, 0)
        if report is not None:
            page = job.report(errors or _backtest_if_possible(job))
            if is_main:
                write_atomically(report, page)
                _say(f"Wrote the report to {report}.")
        if picture is not None and is_main:
            _draw(picture, job)


def _backtest_if_possible(job: ForecastJob) -> SeriesErrors | None:
    try:
        return job.backtest(None)
    except UserError as error:
        job.said.append(f"No backtest could be made. {error}")
        return None


def _report_path(options: argparse.Namespace) -> Path | None:
    if options.report is None:
        return None
    if (path := Path(options.report).expanduser()).suffix.lower() not in (".html", ".htm"):
        raise UserError(f"--report {options.report}: the report's name has to end in .html.")
    require_other_file("--report", path, options.file)
    return path


def _draw(path: Path, job: ForecastJob) -> None:
    from vi2d.tasks.forecast.planning.plot import write_plot

    assert job.planner is not None
    charts, count = sample_charts(job.planner, MOST_DRAWN), job.source.n_series * len(job.targets)
    write_plot(path, charts, job.planner.level)
    drawn = f"{len(charts)} of the {count:,} series" if len(charts) < count else "the forecast"
    _say(f"Drew {drawn} in {path}.")


class _ProgressLines:
    """On a terminal one line that is written anew, and in a log a line for each twentieth."""

    def __init__(self) -> None:
        self.last = ("", 0)

    def __call__(self, work: str, done: int, total: int) -> None:
        line, reached = f"{work}: {done:,} of {total:,} series.", (work, _LINES * done // total)
        if sys.stderr.isatty():
            print(line, end="\r" if done < total else "\n", file=sys.stderr, flush=True)
        elif reached != self.last:
            _say(line)
        self.last = reached


def _say(line: str) -> None:
    print(printable(line), file=sys.stderr, flush=True)
