"""The training loop that every task shares."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
from torch import Tensor, nn

from vi2d.errors import UserError
from vi2d.training.checkpoint import Checkpoint, TrainingHistory, Weights, unusable
from vi2d.training.config import TrainConfig
from vi2d.training.processes import Processes
from vi2d.training.schedule import Schedule
from vi2d.training.seeding import seeded
from vi2d.training.stepper import Stepper
from vi2d.training.trackers import Log, tracking

LOG_EVERY = 10  # steps; a tracker's write can take longer than a small model's step


@dataclass
class Objective:
    """What a task gives the training loop.

    Parameters
    ----------
    n_samples : int
        The training samples, which are numbered from 0.
    loss : callable
        From an array of sample numbers to their mean loss. It may draw from PyTorch's generator.
    validate : callable or None
        Gives the validation loss, the same on every process. Without it the last weights are kept.
    batch_size : int
        The default of `train.batch_size`.
    steps : int
        The optimiser's steps, unless `train.steps` or `train.epochs` is set.

    Examples
    --------
    >>> import torch, vi2d
    >>> model, rows = torch.nn.Linear(1, 1), torch.randn(100, 1)
    >>> def loss(samples):
    ...     return (model(rows[samples]) - 2 * rows[samples]).square().mean()
    >>> objective = vi2d.Objective(len(rows), loss, validate=None, batch_size=16, steps=50)
    >>> objective.loss([0, 1]).shape
    torch.Size([])
    """

    n_samples: int
    loss: Callable[[np.ndarray], Tensor]
    validate: Callable[[], float] | None
    batch_size: int
    steps: int


@dataclass
class Hooks:
    """How a caller follows and steers training. By default nothing is shown or written.

    on_restart: if given, a checkpoint that no longer fits the model is no error: training starts over.
    log: where `train.log_with` sends figures. Without it, a tracker is opened beside the checkpoint.
    validation_only: the caller wants the validation loss and no model, so nothing else is fitted.
    """

    checkpoint: Path | None = None
    on_step: Callable[[int, int, float], None] = lambda done, total, loss: None
    should_stop: Callable[[], bool] = lambda: False
    on_restart: Callable[[], None] | None = None
    log: Log | None = None
    validation_only: bool = False

    def then(self, stage: str) -> "Hooks":
        """For a later stage of the same work, which has a checkpoint of its own beside this one."""
        path = self.checkpoint

        def log(figures: Mapping[str, float | None], step: int) -> None:
            self.record({f"{stage}/{name}": value for name, value in figures.items()}, step)

        return replace(self, checkpoint=path and path.with_name(f"{path.name}.{stage}"), log=self.log and log)

    def record(self, figures: Mapping[str, float | None], step: int) -> None:
        if self.log is not None:
            self.log(figures, step)


class Diverged(UserError):
    """The loss stopped being finite. The model holds the last good weights again."""


class Stopped(Exception):
    """The caller asked to stop. The checkpoint is up to date."""


def train(
    model: nn.Module, objective: Objective, config: TrainConfig, seed: int, processes: Processes, hooks: Hooks
) -> TrainingHistory:
    """Leaves the model in eval mode, with the weights that validated best."""
    if config.log_with and hooks.log is None:
        if hooks.checkpoint is None:
            raise UserError("train.log_with needs a run's folder. Leave it out, or train with `vi2d run`.")
        folder = hooks.checkpoint.parent
        with tracking(config.log_with, folder, folder.name, asdict(config), processes.rank) as log:
            return train(model, objective, config, seed, processes, replace(hooks, log=log))
    stepper = Stepper(model, objective.loss, config, processes)
    schedule = Schedule(config, objective.n_samples, objective.batch_size, objective.steps, seed)
    loop = _Loop(stepper, schedule, objective, hooks)
    try:
        loop.run()
    finally:
        if loop.best:
            model.load_state_dict(loop.best)
        model.eval()
        stepper.release()
    return loop.history


class _Loop:
    def __init__(self, stepper: Stepper, schedule: Schedule, objective: Objective, hooks: Hooks) -> None:
        self.stepper, self.schedule, self.objective, self.hooks = stepper, schedule, objective, hooks
        self.processes, self.config = stepper.processes, stepper.config
        self.history = TrainingHistory()
        self.best: Weights = {}

    def run(self) -> None:
        schedule, device = self.schedule, self.processes.device
        with seeded(schedule.seed, device=device):
            self._resume_or_start()
        history = self.history
        clock = saved = time.monotonic()
        proven = history.best_step, self.best
        while history.step < schedule.steps and history.stale_validations != self.config.patience:
            step = history.step
            with seeded(schedule.seed, step, self.processes.rank, device=device):
                share = self.stepper.step(step, schedule.samples(step), schedule.learning_rate(step))
                # Clocks and signals differ between processes, so they vote, and all take the same branch.
                due = time.monotonic() - saved >= self.config.checkpoint_seconds
                loss, stop, save = self.processes.total(share, float(self.hooks.should_stop()), float(due))
                if not math.isfinite(loss) and self.objective.validate is None:
                    # Without validation, only a finite loss after them shows that kept weights are good.
                    history.best_step, self.best = proven
                self._require_finite(loss, "training", step + 1)
                proven = history.best_step, self.best
                history.step += 1
                history.recent_losses.append(loss)
                if history.step % LOG_EVERY == 0 or history.step == schedule.steps:
                    figures = {"train/loss": loss, "train/lr": schedule.learning_rate(step)}
                    self.hooks.record(figures, history.step)
                if schedule.validates_after(step):
                    self._validate()
            history.seconds += time.monotonic() - clock
            clock = time.monotonic()
            self.hooks.on_step(history.step, schedule.steps, loss)
            if stop or save:
                self.processes.on_main(self._save)
                saved = time.monotonic()
            if stop:
                raise Stopped

    def _resume_or_start(self) -> None:
        path = self.hooks.checkpoint
        checkpoint = self.processes.on_main(lambda: Checkpoint.load(path) if path and path.exists() else None)
        self.stepper.model.train()
        if (
            path
            and checkpoint
            and _shapes(checkpoint.groups["model"]) != _shapes(self.stepper.model.state_dict())
        ):
            if self.hooks.on_restart is None:
                raise unusable(path, "does not fit the model, whose code must have changed")
            self.hooks.on_restart()
            checkpoint = None
        if checkpoint is None:
            self._validate()
        else:
            self.stepper.restore(checkpoint.groups)
            self.history, self.best = checkpoint.history, checkpoint.groups["best"]

    def _validate(self) -> None:
        history, validate = self.history, self.objective.validate
        with self.stepper.evaluating():
            loss = validate() if validate else None
            if loss is not None:
                self._require_finite(loss, "validation", history.step)
            if loss is None or history.best_loss is None or loss < history.best_loss:
                self.best = {name: tensor.clone() for name, tensor in self.stepper.model.state_dict().items()}
                history.best_step, history.best_loss, history.stale_validations = history.step, loss, 0
            else:
                history.stale_validations += 1
        recent, history.recent_losses = history.recent_losses, []
        history.curve.append((history.step, float(np.mean(recent)) if recent else None, loss))
        self.hooks.record({"validation/loss": loss}, history.step)

    def _require_finite(self, loss: float, kind: str, step: int) -> None:
        if not math.isfinite(loss):
            raise Diverged(
                f"The {kind} loss is not finite at step {step}. The weights of step "
                f"{self.history.best_step} are the last good ones. Lower train.lr (now {self.config.lr}), "
                "or look for extreme values in the data."
            )

    def _save(self) -> None:
        if self.hooks.checkpoint is not None:
            Checkpoint(self.history, {**self.stepper.state(), "best": self.best}).save(self.hooks.checkpoint)


def _shapes(weights: Weights) -> dict[str, tuple[int, ...]]:
    return {name: tuple(tensor.shape) for name, tensor in weights.items()}
