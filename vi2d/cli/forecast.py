"""`vi2d forecast`: forecast a file with the pretrained weights."""

import argparse
from functools import partial

from vi2d.cli.importing import quick_imports
from vi2d.errors import UserError
from vi2d.weights import holds_forecaster

_SETTINGS = ("horizon", "level", "point", "period", "floor", "ceiling", "keep_wild", "holidays")
_TAKEN = ("pretrained", *(f"task.{name}" for name in _SETTINGS))


def execute(options: argparse.Namespace) -> int:
    with quick_imports():
        from vi2d.cli.compiling import announcing_compilation
        from vi2d.cli.output import keys_of
        from vi2d.cli.planning import write_plan
        from vi2d.runs.resolve import resolve
        from vi2d.runs.saved import task_for
        from vi2d.tasks.forecast.planning.job import untrained_job
    keys = keys_of(options)
    for flag in ("horizon", "level"):
        if (value := getattr(options, flag)) is not None:
            if f"task.{flag}" in keys:
                raise UserError(f"--{flag} and task.{flag} are the same setting. Keep one.")
            keys[f"task.{flag}"] = value
    for key in keys:
        if key not in _TAKEN and (key == "data.source" or not key.startswith("data.")):
            raise UserError(
                f"vi2d forecast trains nothing, and takes no {key}. It takes data.* keys and "
                f"{', '.join(_TAKEN)}. For the others, use `vi2d run task=forecast`."
            )
    config, weights = resolve({**keys, "task": "forecast", "data": options.file, "train.max_steps": 0})
    if config.pretrained is not None and not holds_forecaster(config.pretrained):
        raise UserError(
            f"{config.pretrained} is not from `vi2d pretrain`. For a run's model, use `vi2d predict`."
        )
    with announcing_compilation():
        write_plan(options, partial(untrained_job, task_for(config), weights, options.file))
    return 0
