"""The search: the first process deals trials and keeps the clock, and every process trains them."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from vi2d.errors import UserError
from vi2d.runs.keys import Keys
from vi2d.runs.sweep.worker import DONE, FAILED, PENDING, Ending, Worker
from vi2d.runs.tune.folder import TuneFolder
from vi2d.runs.tune.sampler import propose
from vi2d.runs.tune.trial import Score, Trial, score
from vi2d.training.processes import Processes
from vi2d.training.storage import write_atomically

_ROUND_SECONDS = 0.2
_CLOCK_SECONDS = 5  # of the budget, that a kill can leave uncounted
_GRACE_SECONDS = 5  # past the budget, for a trial to save its step


@dataclass
class Orders:
    """new: by rank, the keys of a trial to start. stop: running ones are to save and end. over: leave now."""

    new: dict[int, Keys]
    stop: bool
    over: bool


class Dealer:
    """on_end: told of each trial that has finished or failed."""

    def __init__(self, folder: TuneFolder, on_end: Callable[[Trial], None]) -> None:
        self.folder, self.plan, self.state, self.on_end = folder, folder.plan, folder.state, on_end
        self.running: dict[int, Trial] = {}
        self.is_interrupted = self.is_used_up = False
        self._zero = time.monotonic() - self.state.seconds
        self._saved_at = self.state.seconds

    def deal(self, news: list[tuple[Ending | None, bool]]) -> Orders:
        """news: by rank, how its trial has ended, if it has, and whether it was asked to stop."""
        state, plan = self.state, self.plan
        if self.running:
            state.seconds = time.monotonic() - self._zero
        self.is_interrupted |= any(is_asked for _, is_asked in news)
        stop = self.is_interrupted or state.seconds >= plan.seconds
        ended = [self._record(self.running.pop(rank), one) for rank, (one, _) in enumerate(news) if one]
        new = {}
        for rank in range(len(news)):
            if not stop and rank not in self.running and (trial := self._next()):
                self.running[rank] = trial
                out = {"out": str(self.folder.trial(trial.number))}
                new[rank] = plan.fixed | plan.holdout | trial.keys | out
        over = not self.running or state.seconds >= plan.seconds + _GRACE_SECONDS
        if ended or new or over or state.seconds >= self._saved_at + _CLOCK_SECONDS:
            self._saved_at = state.seconds
            self.folder.save()
        if ended or over:
            self.folder.show()
        for trial in ended:
            if trial.status != PENDING:
                self.on_end(trial)
        return Orders(new, stop, over)

    def _next(self) -> Trial | None:
        trials = self.state.trials
        for trial in trials:
            if (
                trial.status == PENDING
                and trial.number < self.plan.trials
                and trial not in self.running.values()
            ):
                return trial
        if self.is_used_up or len(trials) >= self.plan.trials:
            return None
        if (keys := propose(self.plan, trials)) is None:
            self.is_used_up = True
            return None
        trials.append(Trial(len(trials), keys))
        return trials[-1]

    def _record(self, trial: Trial, ending: Ending) -> Trial:
        if ending.status == FAILED and trial.number == 0:  # so would every other
            if ending.details:
                raise RuntimeError(f"The first trial failed:\n{ending.details}")
            raise UserError(ending.error)
        if isinstance(found := ending.outcome, Score):
            # A final run without validation data keeps its last weights, so those are what to judge.
            trial.validation_loss = found.last if self.plan.holdout else found.best
            trial.status, trial.seconds = DONE, round(found.seconds, 2)
        elif ending.status != PENDING:
            trial.status, trial.error = FAILED, ending.error or str(found)
            if ending.details:
                write_atomically(self.folder.trial(trial.number) / "error.txt", ending.details)
        return trial


def search(dealer: Dealer, processes: Processes, should_stop: Callable[[], bool]) -> None:
    """As in a sweep, the processes only wait for their trials, and so can meet in short rounds."""
    worker, ending = None, None
    try:
        while True:
            orders = processes.on_main(partial(dealer.deal, processes.gather((ending, should_stop()))))
            if orders.over:
                return
            if processes.rank in orders.new:
                worker = Worker(orders.new[processes.rank], processes.device, score)
            if worker and orders.stop:
                worker.ask_to_stop()
            ending = worker.wait(_ROUND_SECONDS, should_stop) if worker else None
            if worker is None:
                time.sleep(_ROUND_SECONDS)
            elif ending:
                worker = None
    finally:
        if worker:
            worker.close()
