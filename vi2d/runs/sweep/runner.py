"""A whole sweep: each missing job goes to whichever process is free, and the first one keeps the books."""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from vi2d.errors import UserError
from vi2d.runs.keys import convert
from vi2d.runs.sweep.folder import MARKER, SweepFolder
from vi2d.runs.sweep.grid import expand
from vi2d.runs.sweep.jobs import Plan, make_plan
from vi2d.runs.sweep.results import Row
from vi2d.runs.sweep.summary import Summary
from vi2d.runs.sweep.worker import FAILED, PENDING, Ending, Worker
from vi2d.training.processes import Processes, launched

_ROUND_SECONDS = 0.2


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

        def begin() -> list[str]:
            held.enter_context(folder.claimed())
            observer.started(folder.path, len(plan.keys), len(folder.missing()))
            return folder.missing()

        def record(name: str, ending: Ending) -> None:
            row = folder.record(name, ending)[0]
            if ending.status != PENDING:
                observer.ended(row)

        def conclude() -> SweepOutcome:
            statuses = list({r.job.name: r.status for r in folder.rows if r.job.name in plan.keys}.values())
            counts = statuses.count(FAILED), statuses.count(PENDING)
            return SweepOutcome(folder.path, folder.conclude(), *counts, was_stopped, folder.stand_ins)

        missing = processes.on_main(begin)
        if not all(processes.gather((folder.path / MARKER).is_file())):
            raise UserError(f"Not every machine sees out={folder.path}. Choose a folder that they share.")
        was_stopped = _share_out(plan, missing, processes, record, observer.should_stop)
        return processes.on_main(conclude)


def _share_out(
    plan: Plan,
    missing: list[str],
    processes: Processes,
    record: Callable[[str, Ending], None],
    should_stop: Callable[[], bool],
) -> bool:
    """Returns whether a stop was asked for. `record` is called on the first process.

    The processes only wait for their jobs, so they can meet in short rounds. Each hears the same news and
    deals the same hands: no meeting times out during a long job, and a lost process is noticed at once.
    """
    queue = [name for name in missing if name not in plan.obstacles]
    news = [(name, Ending(FAILED, plan.obstacles[name])) for name in missing if name in plan.obstacles]
    running: dict[int, str] = {}
    worker, ending = None, None

    def record_news() -> None:
        for item in news:
            record(*item)

    try:
        while True:
            endings, votes = zip(*processes.gather((ending, should_stop())), strict=True)
            is_stopping = any(votes)
            news += [(running.pop(rank), ended) for rank, ended in enumerate(endings) if ended]
            for rank in range(processes.count):
                if rank not in running and queue and not is_stopping:
                    running[rank] = queue.pop(0)
            if news:
                processes.on_main(record_news)
                news.clear()
            if not running:
                return is_stopping
            if worker is None and (name := running.get(processes.rank)):
                worker = Worker(plan.keys[name] | {"out": str(plan.out / name)}, processes.device)
            if worker is None:
                ending = None
                time.sleep(_ROUND_SECONDS)
                continue
            if is_stopping:
                worker.ask_to_stop()
            if ending := worker.wait(_ROUND_SECONDS, should_stop):
                worker = None
    finally:
        if worker is not None:
            worker.close()
