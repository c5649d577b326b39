"""The command line. Each command's module is imported only when it runs, so that --help is instant."""

import argparse
import io
import os
import sys
from importlib import import_module
from typing import Any

import vi2d
from vi2d.cli.help_texts import COMMANDS, DESCRIPTION, FIRST_STEPS
from vi2d.cli.signals import StopRequest
from vi2d.cli.standard_output import checked_output
from vi2d.errors import UserError, printable
from vi2d.training.launcher import first_to_say, started_one_of_many

USER_ERROR, BROKEN_PIPE = 2, 141

_ONLY_ONE_PROCESS = (
    "Accelerate was asked for several processes but started one, so this one works alone. For several, "
    "also on CPUs, leave out --cpu and use `accelerate launch --multi_gpu --num_processes N`."
)

_PLAN_SWITCHES = {
    "--totals": "Forecast means, and add totals for each value of each id column and for all series.",
    "--explain": "Split each forecast into a base and the effect of each known input.",
    "--like-input": "Write the file's own id and time columns, instead of columns called id and time.",
}


def main(arguments: list[str] | None = None) -> int:
    """Run a command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        # On Windows, redirected output has a code page that lacks most letters.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    with StopRequest() as stop:
        try:
            with checked_output():
                return _execute(arguments, stop)
        except UserError as error:
            _say(str(error))
            return USER_ERROR
        except KeyboardInterrupt:
            _say("interrupted. Repeat the command to go on.")
            return stop.exit_status
        except BrokenPipeError:  # The reader has had enough, as `head` does.
            return BROKEN_PIPE


def _execute(arguments: list[str] | None, stop: StopRequest) -> int:
    parser = _parser()
    options, late = parser.parse_known_args(arguments, argparse.Namespace(stop=stop))
    # argparse stops collecting key=value pairs at the first flag.
    if late and (not hasattr(options, "keys") or any(word.startswith("-") for word in late)):
        words = printable(" ".join(late))
        parser.error(f"unrecognised arguments: {words}. Settings are written key=value, without dashes.")
    if late:
        options.keys += late
    # Last, so that a user's module is found but never hides a library.
    if (here := os.getcwd()) not in sys.path:  # noqa: PTH109
        sys.path.append(here)
    if started_one_of_many():
        _say(_ONLY_ONE_PROCESS)
    return import_module(f"vi2d.cli.{options.command}").execute(options)


def _say(message: str) -> None:
    if first_to_say(message):
        print(f"vi2d: {message}", file=sys.stderr, flush=True)


def _parser() -> argparse.ArgumentParser:
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        prog="vi2d", description=DESCRIPTION, epilog=FIRST_STEPS, formatter_class=layout
    )
    parser.add_argument("--version", action="version", version=f"vi2d {vi2d.__version__}")
    group = parser.add_subparsers(title="commands", dest="command", required=True, metavar="COMMAND")
    commands = {
        name: group.add_parser(
            name, help=text.summary, description=text.opening(), epilog=text.closing(), formatter_class=layout
        )
        for name, text in COMMANDS.items()
    }

    def add(names: str, *flags: str, **options: Any) -> None:
        for name in names.split():
            commands[name].add_argument(*flags, **options)

    def switch(names: str, flag: str, meaning: str) -> None:
        add(names, flag, action="store_true", help=meaning)

    add("predict watch export", "model", help="The folder that `vi2d run` wrote.")
    add("inspect detect predict", "file", help="The file to read.")
    add("forecast", "file", help="The file to read, or a folder of Parquet files.")
    add("examples", "folder", nargs="?", default=".", help="Where to write. The default is this folder.")
    add("download", "name", help="The name of a data set from `vi2d list`.")
    with_keys = " ".join(name for name, text in COMMANDS.items() if text.keys)
    add(with_keys, "keys", nargs="*", metavar="key=value", help="Settings. The commonest are listed below.")

    add(
        "forecast detect predict",
        "-o",
        "--output",
        help="Write the result to this .csv, .parquet or .xlsx file, instead of to standard output.",
    )
    add("export", "-o", "--output", required=True, help="The .onnx file to write.")
    add("forecast detect", "--plot", nargs="?", const="", help="Also draw the result, as .png, .svg or .pdf.")
    add(
        "inspect",
        "--as",
        dest="view",
        choices=["series", "rows", "cases"],
        help="Read the file as series to forecast (the default), as rows to find anomalies in, or as cases "
        "to classify.",
    )

    steps, level = (
        "The number of time steps to forecast.",
        "The share of values that an interval should hold.",
    )
    add("forecast", "--horizon", type=int, help=f"{steps} By default vi2d chooses it from the file.")
    add("predict", "--horizon", type=int, help=f"{steps} The default is the model's horizon.")
    add("forecast", "--level", type=float, help=f"{level} The default is 0.9.")
    add("predict", "--level", type=float, help=f"{level} Without it, forecasts have no intervals.")
    add("export", "--level", type=float, help=f"{level} The default is the run's task.level.")
    for flag, meaning in _PLAN_SWITCHES.items():
        add("forecast predict", flag, action="store_true", default=None, help=meaning)
    add("forecast predict", "--report", metavar="FILE", help="Also write a report to this .html file.")
    add(
        "forecast predict",
        "--backtest",
        type=int,
        metavar="N",
        help="Hide the last N horizons of the history, forecast them, and write each series' errors.",
    )

    switch("detect watch", "--rows", "Write the score of every row, instead of the anomalies.")
    switch("predict", "--events", "Write one row per event (a run of flagged rows), instead of all scores.")
    add("watch", "--state", help="Keep the state in this file, so that a later watch goes on from it.")
    add("predict watch export", "--entity", help="The model to use, if the run trained one per machine.")
    switch(
        "predict watch export",
        "--allow-import",
        "Import the model's custom task, head or backbone. This runs its code, so you have to trust it.",
    )
    return parser
