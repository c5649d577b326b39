"""A sweep's folder: the jobs that it holds, how each has ended, and the files that show them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from itertools import count
from pathlib import Path

from vi2d.errors import UserError
from vi2d.runs.folder import FORMAT as RUN_FORMAT
from vi2d.runs.folder import METRICS_FORMAT, claimed
from vi2d.runs.sweep.jobs import Job, Plan
from vi2d.runs.sweep.pages import render_latex, render_markdown, render_page
from vi2d.runs.sweep.results import Row, label_jobs, results_table
from vi2d.runs.sweep.summary import Summary, summarise
from vi2d.runs.sweep.worker import DONE, FAILED, PENDING, JobResult
from vi2d.runs.tables import to_csv
from vi2d.tasks import list_tasks
from vi2d.training.storage import damaged, read_json, write_atomically, write_json

FORMAT, MARKER = 1, "sweep.json"


class SweepFolder:
    """rows: the jobs that are asked for now, and those that earlier commands have finished here.

    stand_ins: for each file of results that could not be replaced, the name under which it was written.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan, self.path = plan, plan.out
        self.rows: list[Row] = []
        self.stand_ins: dict[str, str] = {}

    @contextmanager
    def claimed(self) -> Iterator[None]:
        with claimed(self.path, MARKER, "sweep") as stored:
            self._enrol(stored or {"jobs": [], "given": [], "swept": []})
            yield

    def missing(self) -> list[str]:
        unfinished = dict.fromkeys(row.job.name for row in self.rows if row.status != DONE)
        return [name for name in unfinished if name in self.plan.keys]

    def record(self, name: str, result: JobResult) -> list[Row]:
        """Returns the job's rows: several, where variants come to the same settings."""
        rows = [row for row in self.rows if row.job.name == name]
        for row in rows:
            row.status, row.error = result.status, result.error
            if result.status == DONE:
                self._read_result(row)
        log = self.path / "errors" / f"{name}.txt"
        if result.status == FAILED:
            self._show(log, result.details or f"{result.error}\n")
        elif result.status == DONE:
            _discard(log)
        self._show(self.path / "results.csv", to_csv(results_table(self.rows)))
        return rows

    def conclude(self) -> list[Summary]:
        summaries = summarise(self.rows)
        self._show(self.path / "results.csv", to_csv(results_table(self.rows)))
        self._show(self.path / "results.md", render_markdown(summaries, self.rows))
        self._show(self.path / "results.tex", render_latex(summaries, self.rows))
        self._show(self.path / "report.html", render_page(self.path.resolve().name, summaries, self.rows))
        return summaries

    def _show(self, path: Path, content: str) -> None:
        """Write a file that a person may have open. Excel locks it, and that must not end a sweep."""
        for number in count():
            target = path.with_stem(f"{path.stem}.new{number}") if number else path
            try:
                write_atomically(target, content)
                break
            except UserError:
                if not target.exists():  # so it is not held, and no other name will do better
                    raise
        for other in list(path.parent.iterdir()):
            if other != target and re.sub(r"\.new\d+(?=\.)", "", other.name) == path.name != other.name:
                _discard(other)  # an earlier stand-in
        self.stand_ins.pop(path.name, None)
        if target != path:
            self.stand_ins[path.name] = target.name

    def _enrol(self, stored: dict) -> None:
        plan = self.plan
        try:
            earlier = [Job(**job) for job in stored["jobs"]]
            given, swept = (
                list(dict.fromkeys(stored[key] + getattr(plan, key))) for key in ("given", "swept")
            )
        except (KeyError, TypeError) as error:
            raise damaged(self.path / MARKER, error) from error
        asked = {(job.name, job.variant) for job in plan.jobs}
        kept = [
            job
            for job in earlier
            if (job.name, job.variant) in asked or (job.name not in plan.keys and self._metrics(job).exists())
        ]
        # Their figures need the task's class, and a folder must never be what makes us import one.
        if foreign := [task for job in kept if (task := job.identity.get("task.name")) not in list_tasks()]:
            raise UserError(
                f"out={self.path} holds jobs of task={foreign[0]}, which this command does not name. Add it "
                "to the tasks if you trust its code, or choose another folder."
            )
        jobs = list({(job.name, job.variant): job for job in [*kept, *plan.jobs]}.values())
        content = {"given": given, "swept": swept, "jobs": [asdict(job) for job in jobs]}
        write_json(self.path / MARKER, {"format": FORMAT, "sweep": content})
        self.rows = [Row(job, labels, PENDING) for job, labels in label_jobs(jobs, swept, given)]
        for row in self.rows:
            if self._metrics(row.job).exists():
                self._read_result(row)

    def _metrics(self, job: Job) -> Path:
        return self.path / job.name / "metrics.json"

    def _read_result(self, row: Row) -> None:
        try:
            row.status, row.result = DONE, read_json(self._metrics(row.job), METRICS_FORMAT)
        except UserError as error:
            row.status, row.error = FAILED, str(error)
        if len(entities := row.result.get("entities", {})) > 1:
            for index, entity in enumerate(entities):
                with suppress(UserError):  # the job's own figures are whole without this record
                    record = read_json(self.path / row.job.name / "entities" / f"{index}.json", RUN_FORMAT)
                    row.entity_baselines[entity] = record["result"]["baselines"]


def _discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
