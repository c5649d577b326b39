"""`vi2d forecast`."""

import argparse

from vi2d.cli.importing import quick_imports
from vi2d.errors import UserError


def execute(options: argparse.Namespace) -> int:
    with quick_imports():
        from vi2d.cli.compiling import announcing_compilation
        from vi2d.cli.output import output_path, picture_path, write_output
        from vi2d.runs.forecast import forecast_file
        from vi2d.runs.keys import parse_arguments
    keys, output = parse_arguments(options.keys), output_path(options)
    for flag in ("horizon", "level"):
        if (value := getattr(options, flag)) is not None:
            if f"task.{flag}" in keys:
                raise UserError(f"--{flag} and task.{flag} are the same setting. Keep one.")
            keys[f"task.{flag}"] = value
    picture = picture_path(options, output, "forecast")
    with announcing_compilation():
        forecast = forecast_file(options.file, keys)
    if picture is not None:
        from vi2d.runs.plot import write_plot

        forecast.notes.append(f"Drew {write_plot(picture, forecast)} in {picture}.")
    write_output(output, forecast.table, forecast.notes, "row")
    return 0
