"""`vi2d forecast`."""

import argparse
import gc
from pathlib import Path

from vi2d.errors import UserError

_PICTURES = (".png", ".svg", ".pdf")


def execute(options: argparse.Namespace) -> int:
    # Most of this command's time goes into imports, and a fifth of that into collecting no garbage.
    gc.disable()
    try:
        from vi2d.cli.compiling import announcing_compilation
        from vi2d.cli.output import output_path, write_output
        from vi2d.runs.forecast import forecast_file
        from vi2d.runs.keys import parse_arguments

        gc.freeze()
    finally:
        gc.enable()
    keys, output = parse_arguments(options.keys), output_path(options)
    for flag in ("horizon", "level"):
        if (value := getattr(options, flag)) is not None:
            if f"task.{flag}" in keys:
                raise UserError(f"--{flag} and task.{flag} are the same setting. Keep one.")
            keys[f"task.{flag}"] = value
    picture = _picture_path(options, output)
    with announcing_compilation():
        forecast = forecast_file(options.file, keys)
    if picture is not None:
        from vi2d.runs.plot import write_plot

        forecast.notes.append(f"Drew {write_plot(picture, forecast)} in {picture}.")
    write_output(output, forecast.table, forecast.notes, "row")
    return 0


def _picture_path(options: argparse.Namespace, output: Path | None) -> Path | None:
    if options.plot is None:
        return None
    if not options.plot:
        stem = Path(options.file).name.split(".")[0]
        return output.with_suffix(".png") if output else Path(f"{stem}-forecast.png")
    if (path := Path(options.plot).expanduser()).suffix.lower() not in _PICTURES:
        raise UserError(f"--plot {options.plot}: the picture's name has to end in {', '.join(_PICTURES)}.")
    return path
