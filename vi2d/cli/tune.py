"""`vi2d tune`: search for the best settings."""

import argparse
import math
from contextlib import ExitStack

from vi2d.cli.display import closing_table
from vi2d.cli.run import RunTerminal
from vi2d.data.names import counted
from vi2d.runs.keys import Keys, parse_arguments
from vi2d.runs.sweep.results import as_typed, describe
from vi2d.runs.sweep.worker import DONE, FAILED, PENDING
from vi2d.runs.tune.folder import TABLE, TuneFolder
from vi2d.runs.tune.runner import TuneObserver, tune
from vi2d.runs.tune.trial import SearchTrial
from vi2d.training.loop import Stopped


def execute(options: argparse.Namespace) -> int:
    with ExitStack() as live:
        terminal = _Terminal(options.stop, live)
        try:
            summary = tune(parse_arguments(options.keys), terminal)
        except Stopped:
            summary = None
    if (folder := terminal.search) is not None:
        say = terminal.console.print
        if summary is None:
            say(f"Stopped. The work so far is saved in {folder.path}. Repeat the same command to go on.")
        else:
            say(closing_table(summary), soft_wrap=False)
            for note in summary["notes"]:
                if note not in folder.plan.notes:
                    say(note)
            say(f"Saved in {folder.path}: open report.html and {TABLE} there.")
        if folder.is_table_stale:
            say(
                f"{TABLE} could not be replaced, perhaps because it is open. Close it and repeat the command."
            )
    return 0 if summary else options.stop.exit_status


class _Terminal(RunTerminal, TuneObserver):
    """A line per trial, and then a run's bar. search: None on all but the first process."""

    search: TuneFolder | None = None

    def search_started(self, folder: TuneFolder) -> None:
        self.search, plan, say = folder, folder.plan, self.console.print
        limits = [f"{plan.seconds / 60:g} min"] if math.isfinite(plan.seconds) else []
        limits += [counted(int(plan.trials), "trial")] if math.isfinite(plan.trials) else []
        say(f"Tuning for up to {' or '.join(limits)}, in {folder.path}", style="bold")
        self.said = plan.notes
        for note in plan.notes:
            say(note)
        say(f"Searching {describe({key: str(dimension) for key, dimension in plan.space.items()})}")
        if n_ended := sum(trial.status != PENDING for trial in folder.state.trials):
            say(f"Going on from {counted(n_ended, 'trial')} and {_clock(folder.state.seconds)} of searching.")

    def trial_ended(self, trial: SearchTrial) -> None:
        assert self.search is not None
        news = f"failed. {trial.error}"
        if trial.status == DONE:
            news = f"validation loss {trial.validation_loss:.5g}"
            news += ", the best so far" * (trial.number > 0 and trial is self.search.best())
        when = _clock(self.search.state.seconds)
        self.console.print(f"[{when}] trial {trial.number}, {_words(trial.keys) or 'the defaults'}: {news}")

    def search_ended(self, is_used_up: bool) -> None:
        assert self.search is not None
        trials, best, say = self.search.state.trials, self.search.best(), self.console.print
        statuses, first = [trial.status for trial in trials], trials[0]
        if is_used_up and PENDING not in statuses:
            say("No settings are left to try.")
        if FAILED in statuses:
            say(f"{statuses.count(FAILED)} of {len(trials)} trials failed: {TABLE} says why.")
        if first.status == PENDING or set(statuses[1:]) <= {PENDING}:
            verdict = (
                "The budget allowed no comparison, so the defaults are kept. Raise tune.minutes or "
                "tune.trials, and repeat the command."
            )
        elif best is first:
            verdict = (
                f"Of {counted(statuses.count(DONE), 'finished trial')}, none beat the defaults, so the "
                "defaults are kept."
            )
        else:
            against = f", against the defaults' {first.validation_loss:.5g}" if first.status == DONE else ""
            verdict = (
                f"Trial {best.number} is the best of {statuses.count(DONE)}, with a validation loss of "
                f"{best.validation_loss:.5g}{against}: {_words(best.keys)}"
            )
        say(verdict, style="bold")
        if best is not first:
            say("With little validation data, such a gain can be luck and need not hold on new data.")


def _words(keys: Keys) -> str:
    return describe({key: as_typed(value) for key, value in keys.items()})


def _clock(seconds: float) -> str:
    return "{}:{:02d}".format(*divmod(round(seconds), 60))
