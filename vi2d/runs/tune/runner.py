"""A whole tuning: the search, and then an ordinary run with the best trial's settings."""

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from vi2d.errors import UserError
from vi2d.runs.compose import chosen_task, user_keys
from vi2d.runs.folder import METRICS_FORMAT
from vi2d.runs.keys import convert
from vi2d.runs.runner import Observer, run
from vi2d.runs.sweep.scheduler import require_shared, run_jobs
from vi2d.runs.sweep.worker import FAILED
from vi2d.runs.tune.folder import MARKER, TuneFolder
from vi2d.runs.tune.plan import make_plan
from vi2d.runs.tune.sampler import require_optuna
from vi2d.runs.tune.search import Search
from vi2d.runs.tune.trial import SearchTrial, score
from vi2d.training.loop import Stopped
from vi2d.training.processes import launched
from vi2d.training.storage import read_json


class TuneObserver(Observer):
    """Follows the search, and then the final run as any observer does."""

    def search_started(self, folder: TuneFolder) -> None:
        """The keys are valid, and the folder is ours."""

    def trial_ended(self, trial: SearchTrial) -> None:
        """It has finished or failed."""

    def search_ended(self, is_used_up: bool) -> None:
        """Called after the last trial. is_used_up: whether the space has no settings left to try."""


def tune(given: Mapping[str, Any], observer: TuneObserver | None = None) -> dict[str, Any]:
    """Do what `vi2d tune` does with these keys. Returns what the final run's metrics.json holds."""
    require_optuna()
    observer, keys = observer or TuneObserver(), user_keys(given)
    if "task.name" in keys:
        chosen_task(str(keys["task.name"]))  # every process has to know a user's class
    with launched(device=convert("device", keys.get("device"), str | None)) as processes, ExitStack() as held:
        folder = TuneFolder(plan := processes.on_main(lambda: make_plan(given, processes.mixed_precision)))

        def begin() -> None:
            held.enter_context(folder.claimed())
            observer.search_started(folder)

        def choose() -> tuple[SearchTrial, bool]:
            if (best := folder.best()).status == FAILED:
                raise UserError(
                    f"No trial has finished. Allow more trials, or fix the error of the first: {best.error}"
                )
            observer.search_ended(search.is_used_up)
            return best, folder.has_run(best.number)

        def conclude() -> dict[str, Any]:
            folder.deliver(best.number)
            return read_json(folder.metrics, METRICS_FORMAT)

        processes.on_main(begin)
        require_shared(folder.path / MARKER, processes)
        search = Search(folder, observer.trial_ended)
        if not processes.on_main(lambda: folder.is_closed):
            is_interrupted = run_jobs(
                score, search.next_job, search.record, processes, observer.should_stop, search.seconds_left
            )
            processes.on_main(search.save)
            if is_interrupted:
                raise Stopped
        best, has_run = processes.on_main(choose)
        if not has_run:
            run(plan.fixed | best.keys | {"out": str(folder.final(best.number))}, observer)
        return processes.on_main(conclude)
