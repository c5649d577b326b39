"""A whole sweep: its plan, the jobs that its folder lacks, and the results."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from vi2d.runs.keys import Keys, convert
from vi2d.runs.runner import run
from vi2d.runs.sweep.folder import MARKER, SweepFolder
from vi2d.runs.sweep.grid import expand
from vi2d.runs.sweep.jobs import make_plan
from vi2d.runs.sweep.results import Row
from vi2d.runs.sweep.scheduler import require_shared, run_jobs
from vi2d.runs.sweep.summary import Summary
from vi2d.runs.sweep.worker import FAILED, PENDING, JobResult
from vi2d.training.processes import launched


class SweepObserver:
    """Follows a sweep. Only the first process is told anything, but every one is asked whether to stop."""

    def started(self, folder: Path, n_jobs: int, n_missing: int) -> None:
        """Every job's keys are valid, and the folder is ours."""

    def ended(self, row: Row) -> None:
        """A job has finished or failed."""

    def should_stop(self) -> bool:
        return False


@dataclass
class SweepOutcome:
    """failed, pending: how many of the jobs that were asked for. stand_ins: as in `SweepFolder`."""

    folder: Path
    summaries: list[Summary]
    failed: int
    pending: int
    was_stopped: bool
    stand_ins: dict[str, str] = field(default_factory=dict)


def sweep(arguments: Mapping[str, str], observer: SweepObserver | None = None) -> SweepOutcome:
    """Run what `vi2d sweep` does with these keys."""
    observer = observer or SweepObserver()
    # Several values are refused with the rest of the plan.
    device = convert("device", str(arguments.get("device", "auto")).partition(",")[0], str | None)
    with launched(device=device) as processes, ExitStack() as held:
        plan = processes.on_main(lambda: make_plan(expand(arguments), processes.mixed_precision))
        folder = SweepFolder(plan)

        def begin() -> None:
            held.enter_context(folder.claimed())
            observer.started(folder.path, len(plan.keys), len(folder.missing()))

        def record(name: str, result: JobResult) -> None:
            row = folder.record(name, result)[0]
            if result.status != PENDING:
                observer.ended(row)

        def runnable_jobs() -> list[tuple[str, Keys]]:
            """Those whose data cannot be had fail at once."""
            jobs = []
            for name in folder.missing():
                if name in plan.obstacles:
                    record(name, JobResult(FAILED, plan.obstacles[name]))
                else:
                    jobs.append((name, plan.keys[name] | {"out": str(plan.out / name)}))
            return jobs

        def conclude() -> SweepOutcome:
            statuses = list({r.job.name: r.status for r in folder.rows if r.job.name in plan.keys}.values())
            counts = statuses.count(FAILED), statuses.count(PENDING)
            return SweepOutcome(folder.path, folder.conclude(), *counts, was_stopped, folder.stand_ins)

        processes.on_main(begin)
        require_shared(folder.path / MARKER, processes)
        jobs = iter(processes.on_main(runnable_jobs))
        was_stopped = run_jobs(run, lambda: next(jobs, None), record, processes, observer.should_stop)
        return processes.on_main(conclude)
