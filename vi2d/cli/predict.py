"""`vi2d predict`: apply a saved model to a new file."""

import argparse
from functools import partial

from vi2d.cli.output import keys_of, output_path, write_output
from vi2d.errors import UserError, require_positive
from vi2d.runs.predict import open_model, predict_with
from vi2d.tasks.base import Task

_FORECAST_FLAGS = ("horizon", "totals", "explain", "backtest", "like_input", "report")


def execute(options: argparse.Namespace) -> int:
    output, keys = output_path(options), keys_of(options)
    task, model = open_model(options.model, options.file, options.entity, keys, options.allow_import)
    if _writes_plans(task) and not options.events:
        from vi2d.cli.planning import write_plan
        from vi2d.tasks.forecast.planning.job import trained_job

        require_positive(**{"--horizon": options.horizon})
        write_plan(options, partial(trained_job, task, model, options.file))
        return 0
    if given := [flag for flag in _FORECAST_FLAGS if getattr(options, flag) is not None]:
        raise UserError(
            f"--{given[0].replace('_', '-')} is for forecasts, and this model's task is "
            f"{model.config.task.name}. Leave it out."
        )
    predictions, notes = predict_with(task, model, options.file, options.level, options.events)
    write_output(output, predictions, notes, "event" if options.events else "row")
    return 0


def _writes_plans(task: Task) -> bool:
    """A user's own task may write its predictions in its own way, even if it derives from forecasting."""
    return type(task).predict_file.__module__ == "vi2d.tasks.forecast.task"
