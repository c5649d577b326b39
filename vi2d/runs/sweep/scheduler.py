"""The scheduler of sweeps and of tuning. The first process assigns each job to whichever process is free."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

from vi2d.errors import UserError
from vi2d.runs.keys import Keys
from vi2d.runs.sweep.worker import JobResult, Work, Worker
from vi2d.training.processes import Processes

Job = TypeVar("Job")

_POLL_SECONDS = 0.2
_GRACE_SECONDS = 5  # past the time limit, for a job to save its step


def run_jobs(
    work: Work,
    next_job: Callable[[], tuple[Job, Keys] | None],
    record: Callable[[Job, JobResult], None],
    processes: Processes,
    should_stop: Callable[[], bool],
    seconds_left: Callable[[], float] = lambda: math.inf,
) -> bool:
    """Returns whether a stop was asked for. Only the first process calls next_job, record and seconds_left.

    The processes poll their workers, so no collective call times out, and a lost process is noticed at once.
    """
    running: dict[int, Job] = {}  # by rank

    def assign(
        results: Sequence[JobResult | None], is_interrupted: bool
    ) -> tuple[dict[int, Keys], bool, bool]:
        """The keys of the jobs to start, by rank; whether running jobs are to stop; whether to leave now."""
        new, seconds = {}, seconds_left()
        stop = is_interrupted or seconds <= 0
        for rank, result in enumerate(results):
            if result:
                record(running.pop(rank), result)
        for rank in range(processes.count):
            if not stop and rank not in running and (job := next_job()):
                running[rank], new[rank] = job
        return new, stop, not running or seconds <= -_GRACE_SECONDS

    worker, result, is_interrupted = None, None, False
    try:
        while True:
            results, requests = zip(*processes.gather((result, should_stop())), strict=True)
            is_interrupted |= any(requests)
            new, stop, is_over = processes.on_main(partial(assign, results, is_interrupted))
            if is_over:
                return is_interrupted
            if processes.rank in new:
                worker = Worker(new[processes.rank], processes.device, work)
            if worker and stop:
                worker.ask_to_stop()
            result = worker.wait(_POLL_SECONDS, should_stop) if worker else None
            if worker is None:
                time.sleep(_POLL_SECONDS)
            elif result:
                worker = None
    finally:
        if worker:
            worker.close()


def require_shared(marker: Path, processes: Processes) -> None:
    """marker: a file that the first process has written in the folder `out`."""
    if not all(processes.gather(marker.is_file())):
        raise UserError(f"Not every machine sees out={marker.parent}. Choose a folder that they share.")
