"""The search: which trial comes next, what its result means, and how much of the time budget is left."""

import time
from collections.abc import Callable

from vi2d.errors import UserError
from vi2d.runs.keys import Keys
from vi2d.runs.sweep.worker import DONE, FAILED, PENDING, JobResult
from vi2d.runs.tune.folder import TuneFolder
from vi2d.runs.tune.sampler import propose
from vi2d.runs.tune.trial import Score, SearchTrial
from vi2d.training.storage import write_atomically

_SAVE_SECONDS = 5  # of the budget, that a kill can leave uncounted


class Search:
    """Chooses each next trial until the budget is spent.

    on_end: told of each trial that has finished or failed.
    """

    def __init__(self, folder: TuneFolder, on_end: Callable[[SearchTrial], None]) -> None:
        self.folder, self.plan, self.state, self.on_end = folder, folder.plan, folder.state, on_end
        self.running: list[SearchTrial] = []
        self.is_used_up = False
        self._start_time = time.monotonic() - self.state.seconds
        self._saved_at = self.state.seconds

    def seconds_left(self) -> float:
        if self.running:
            self.state.seconds = time.monotonic() - self._start_time
        if self.state.seconds >= self._saved_at + _SAVE_SECONDS:
            self._saved_at = self.state.seconds
            self.folder.save()
        return self.plan.seconds - self.state.seconds

    def save(self) -> None:
        self.folder.save()
        self.folder.show()

    def next_job(self) -> tuple[SearchTrial, Keys] | None:
        if (trial := self._next_trial()) is None:
            return None
        self.running.append(trial)
        self.save()
        out = {"out": str(self.folder.trial(trial.number))}
        return trial, self.plan.fixed | self.plan.holdout | trial.keys | out

    def _next_trial(self) -> SearchTrial | None:
        trials = self.state.trials
        for trial in trials:
            if trial.status == PENDING and trial.number < self.plan.trials and trial not in self.running:
                return trial
        if self.is_used_up or len(trials) >= self.plan.trials:
            return None
        if (keys := propose(self.plan, trials)) is None:
            self.is_used_up = True
            return None
        trials.append(SearchTrial(len(trials), keys))
        return trials[-1]

    def record(self, trial: SearchTrial, result: JobResult) -> None:
        self.running.remove(trial)
        if result.status == FAILED and trial.number == 0:  # so would every other
            if result.details:
                raise RuntimeError(f"The first trial failed:\n{result.details}")
            raise UserError(result.error)
        if isinstance(found := result.outcome, Score):
            # A final run without validation data keeps its last weights, so those are what to judge.
            trial.validation_loss = found.last if self.plan.holdout else found.best
            trial.status, trial.seconds = DONE, round(found.seconds, 2)
        elif result.status != PENDING:
            trial.status, trial.error = FAILED, result.error or str(found)
            if result.details:
                write_atomically(self.folder.trial(trial.number) / "error.txt", result.details)
        self.save()
        if trial.status != PENDING:
            self.on_end(trial)
