"""A search's folder: its trials, the time that they took, and the run that it has delivered."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

import pandas as pd

from vi2d.errors import UserError
from vi2d.runs.folder import Identity, claimed, require_same
from vi2d.runs.from_json import from_json
from vi2d.runs.sweep.results import as_typed, column_name
from vi2d.runs.sweep.worker import PENDING
from vi2d.runs.tables import write_table
from vi2d.runs.tune.plan import SPACE, SearchPlan
from vi2d.runs.tune.trial import SearchTrial
from vi2d.training.loop import Stopped
from vi2d.training.storage import damaged, read_json, write_json

FORMAT, MARKER, TABLE = 2, "tune.json", "trials.csv"

_TRIALS, _FINAL, _EARLIER, _METRICS = "trials", "final", "earlier", "metrics.json"
_BEGUN_AGAIN = (
    "An earlier release scored the trials in this folder with another network, so the search begins again. "
    f"The earlier search is now in the subfolder {_EARLIER}."
)


@dataclass
class SearchState:
    """How far a search has come, as its folder stores it.

    seconds: of searching, over all commands. delivered: the trial whose run is here, in `files`.
    """

    identity: Identity
    seconds: float = 0.0
    trials: list[SearchTrial] = field(default_factory=list)
    delivered: int | None = None
    files: list[str] = field(default_factory=list)


class TuneFolder:
    """Reads and writes the folder of a search.

    is_table_stale: whether the table could not be replaced, as when a spreadsheet has it open.
    is_closed: whether an earlier release finished this very search, which then stays as it is.
    """

    def __init__(self, plan: SearchPlan) -> None:
        self.plan, self.path, self.state = plan, plan.out, SearchState(plan.identity, trials=[SearchTrial(0)])
        self.metrics, self.is_table_stale, self.is_closed = self.path / _METRICS, False, False

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """A new search that fails in its first trial leaves the folder free for a mended command."""
        with claimed(self.path, MARKER, "tune") as stored:
            if stored is not None:
                self._take_up(self._read())
            if not self.is_closed:
                self.save()
            try:
                yield
            except Exception as error:
                is_unused = stored is None and self.state.delivered is None and not self._has_begun()
                if is_unused and not isinstance(error, Stopped):
                    with suppress(OSError):
                        for name in (_TRIALS, TABLE, MARKER):
                            _remove(self.path / name)
                raise

    def trial(self, number: int) -> Path:
        return self.path / _TRIALS / f"trial-{number}"

    def final(self, number: int) -> Path:
        """Where a trial's settings make their run, so that an earlier one stays whole until it is done."""
        return self.path / _FINAL / f"best-{number}"

    def best(self) -> SearchTrial:
        """The defaults, unless a trial has beaten them. While they are unfinished, none has."""
        trials = self.state.trials
        scored = [
            (trial.validation_loss, trial.number) for trial in trials if trial.validation_loss is not None
        ]
        return trials[min(scored)[1] if scored and trials[0].status != PENDING else 0]

    def save(self) -> None:
        write_json(self.path / MARKER, {"format": FORMAT, "tune": asdict(self.state)})

    def show(self) -> None:
        best = self.best()
        rows = [
            {
                "trial": trial.number,
                **{
                    column_name(key): as_typed(value)
                    for key, value in (trial.keys or self.plan.defaults).items()
                },
                "status": trial.status,
                "validation_loss": trial.validation_loss,
                "best": trial is best,
                "train_seconds": trial.seconds,
                "error": trial.error,
            }
            for trial in self.state.trials
        ]
        try:
            write_table(self.path / TABLE, pd.DataFrame(rows))
            self.is_table_stale = False
        except UserError:
            self.is_table_stale = True

    def has_run(self, number: int) -> bool:
        """Whether that trial's run is finished, wherever its files lie."""
        is_delivered = self.state.delivered == number and self.metrics.exists()
        return is_delivered or (self.final(number) / _METRICS).exists()

    def deliver(self, number: int) -> None:
        """Move the finished run up. metrics.json goes first and comes last, so a kill here does no harm."""
        source, state = self.final(number), self.state
        try:
            if (source / _METRICS).exists():
                if state.delivered != number:
                    for name in reversed(state.files):
                        _remove(self.path / name)
                    names = sorted(path.name for path in source.iterdir() if not path.name.startswith("."))
                    state.delivered, state.files = number, sorted(names, key=_METRICS.__eq__)
                    self.save()
                for name in state.files:
                    if (source / name).exists():
                        _remove(self.path / name)
                        (source / name).rename(self.path / name)
            _remove(self.path / _FINAL)
        except OSError as error:
            raise UserError(
                f"Could not replace {error.filename}: {error.strerror}. Close any program that has it open, "
                "and repeat the command."
            ) from error

    def _take_up(self, stored: SearchState) -> None:
        """Go on with a stored search, unless its trials do not compare with new ones."""
        plan, fresh, self.state = self.plan, self.state, stored
        if plan.former is None or read_json(self.path / MARKER, FORMAT)["format"] == FORMAT:
            require_same(self.path, stored.identity, plan.identity)
            return
        settings = {key: value for key, value in stored.identity.items() if not key.startswith(SPACE)}
        require_same(self.path, settings, plan.former)
        n_ended = sum(trial.status != PENDING for trial in stored.trials)
        is_spent = stored.seconds >= plan.seconds or n_ended >= plan.trials
        self.is_closed = is_spent and self.has_run(self.best().number)
        if not self.is_closed:
            (self.path / _EARLIER).mkdir(exist_ok=True)
            # The marker stays until the new one replaces it, so that a kill here does no harm.
            shutil.copy(self.path / MARKER, self.path / _EARLIER)
            for name in (*stored.files, _TRIALS, _FINAL, TABLE):
                if (self.path / name).exists():
                    (self.path / name).rename(self.path / _EARLIER / name)
            self.state = fresh
            plan.notes.append(_BEGUN_AGAIN)

    def _has_begun(self) -> bool:
        return self.state.trials[0].status != PENDING or (self.path / _FINAL).exists()

    def _read(self) -> SearchState:
        path = self.path / MARKER
        try:
            state = from_json(SearchState, read_json(path, FORMAT)["tune"], "tune")
        except TypeError as error:
            raise damaged(path, error) from error
        if not state.trials or any(trial.number != place for place, trial in enumerate(state.trials)):
            raise damaged(path, "a trial is missing")
        # These get deleted, so a folder from someone else must not point outside itself.
        if any(name != Path(name).name or name in ("", "..") for name in state.files):
            raise damaged(path, "it names a file outside its folder")
        return state


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
