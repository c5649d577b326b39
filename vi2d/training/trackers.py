"""`train.log_with`: losses and test figures, sent through one of Accelerate's trackers."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from vi2d.errors import UserError, require_choice
from vi2d.training.launcher import changed_environment

Log = Callable[[Mapping[str, float | None], int], None]

PROJECT = "vi2d"
# Each tracker's environment, where the user has set none: nothing leaves the machine unless they say so.
_TRACKERS = {
    "tensorboard": {},
    "mlflow": {"MLFLOW_DISABLE_TELEMETRY": "true"},
    "wandb": {"WANDB_MODE": "offline", "WANDB_ERROR_REPORTING": "false"},
}


def require_tracker(name: str) -> None:
    require_choice("train.log_with", name, _TRACKERS)
    if find_spec(name) is None:
        raise UserError(f"train.log_with={name} needs a package that is not installed: pip install {name}")


@contextmanager
def tracking(
    name: str | None, folder: Path, title: str, settings: Mapping[str, Any], rank: int
) -> Iterator[Log | None]:
    """One run of the tracker, kept by the first process. Use it inside `launched`.

    It begins with its first figure, so that a command which fails before training leaves nothing behind.
    """
    with ExitStack() as running:

        @cache
        def tracker() -> Any:
            return running.enter_context(_started(str(name), folder, title, settings))

        def log(figures: Mapping[str, float | None], step: int) -> None:
            defined = {key: value for key, value in figures.items() if value is not None}
            if rank > 0 or not defined:
                return
            if name == "wandb":  # which drops any step that goes back, as those of a later stage do
                tracker().log({**defined, "step": step})
            else:
                tracker().log(defined, step=step)

        yield log if name else None


@contextmanager
def _started(name: str, folder: Path, title: str, settings: Mapping[str, Any]) -> Iterator[Any]:
    """Not through an Accelerator, whose way to end a tracker also disconnects the processes."""
    from accelerate.tracking import MLflowTracker, TensorBoardTracker, WandBTracker

    folder.mkdir(parents=True, exist_ok=True)
    unset = {key: value for key, value in _TRACKERS[name].items() if key not in os.environ}
    with changed_environment(unset):
        if name == "tensorboard":
            tracker = TensorBoardTracker(title, folder / name)
        elif name == "mlflow":
            tracker = MLflowTracker(PROJECT, run_name=title)
        else:
            tracker = WandBTracker(PROJECT, name=title, dir=os.fspath(folder))
        if hasattr(tracker, "start"):  # an older Accelerate has started it already
            tracker.start()
        try:
            tracker.store_init_configuration(
                {
                    key: value if isinstance(value, int | float) else str(value)
                    for key, value in settings.items()
                    if value is not None
                }
            )
            yield tracker
        finally:
            tracker.finish()
