"""The command line. Each command's module is imported only when it runs, so that --help is instant."""

import argparse
import io
import os
import sys
from importlib import import_module

import vi2d
from vi2d.cli.signals import StopRequest
from vi2d.cli.standard_output import checked_output
from vi2d.errors import UserError, printable
from vi2d.training.launcher import first_to_say, started_one_of_many

USER_ERROR, BROKEN_PIPE = 2, 141

_ONLY_ONE_PROCESS = (
    "Accelerate was asked for several processes but started one, so this one works alone. For several, "
    "also on CPUs, leave out --cpu and use `accelerate launch --multi_gpu --num_processes N`."
)

_RUN_EXAMPLES = """\
examples:
  vi2d run task=anomaly data=demo
  vi2d run task=anomaly data=sensors.xlsx data.label=fault
  vi2d run task=forecast data=sales.csv task.horizon=24 out=runs/sales
  vi2d run task=classification data=uea data.name=Libras backbone=s2tx

`vi2d list` names the tasks, backbones and data sets; `vi2d list task=anomaly` shows every key.
Repeat a command to go on from where it stopped."""

_FORECAST_EXAMPLES = """\
examples:
  vi2d forecast sales.csv --horizon 12
  vi2d forecast sales.xlsx --horizon 28 "data.id=[store,item]" -o forecast.csv --plot forecast.png
  vi2d forecast sales.csv "data.known=[price,promo]" --totals --explain -o plan.xlsx --report plan.html
  vi2d forecast sales.csv --horizon 8 --backtest 3 data.baseline=our_plan -o errors.csv

`vi2d run task=forecast` also learns from the file, and saves a model."""

_PLAN_SWITCHES = {
    "--totals": "forecast means, and add their totals for each group of each id column and for the whole",
    "--explain": "split each forecast into a base and a part for each known input",
    "--like-input": "write the file's own id and time columns in place of id and time",
}

_DETECT_EXAMPLES = """\
examples:
  vi2d detect pump.csv
  vi2d detect fleet.csv data.entity_column=host task.false_alarm_rate=0.001 -o events.csv --plot

It learns what is normal from the file itself. `vi2d run task=anomaly` also saves a model for new rows."""

_PRETRAIN_EXAMPLES = """\
examples:
  vi2d pretrain corpus=m4 out=weights/base
  vi2d pretrain pretrained=vi2d-base-2 "corpus=[sales.csv,load.parquet]" train.steps=2000 out=weights/ours

Repeat a command to go on from where it stopped."""

_SWEEP_EXAMPLES = """\
examples:
  vi2d sweep task=classification data=uea data.name=all backbone=vi2d,s2tx seed=0,1,2 out=runs/uea
  vi2d sweep task=long_forecast data=etth1 task.horizon=96,192,336,720 out=runs/etth1
  vi2d sweep config=ablation.yaml variant=full,no_gate out=runs/ablation

Commas inside [...] do not split. Repeat a command, also with more values, to run what is missing."""

_TUNE_EXAMPLES = """\
examples:
  vi2d tune task=forecast data=sales.csv task.horizon=14 tune.minutes=10 out=runs/tuned
  vi2d tune task=classification data=demo tune.space.train.lr=1e-4..1e-2 tune.space.backbone.width=16,32

Keys that you set stay fixed. Repeat a command, also with more minutes or trials, to go on."""

_WATCH_EXAMPLES = """\
examples:
  tail -n +1 -f pump.csv | vi2d watch runs/pump --state pump.state
  vi2d watch runs/pump --rows < pump.csv

The input is delimited text under a header, or one JSON object per line. Remarks go to standard error."""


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
    parser = argparse.ArgumentParser(prog="vi2d", description=vi2d.__doc__)
    parser.add_argument("--version", action="version", version=f"vi2d {vi2d.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, epilog: str | None = None) -> argparse.ArgumentParser:
        layout = argparse.RawDescriptionHelpFormatter
        return commands.add_parser(
            name, help=summary, description=summary, epilog=epilog, formatter_class=layout
        )

    def takes_keys(target: argparse.ArgumentParser, meaning: str) -> None:
        target.add_argument("keys", nargs="*", metavar="key=value", help=meaning)

    takes_keys(command("run", "train a model and test it against baselines", _RUN_EXAMPLES), "settings")

    inspect = command("inspect", "show what is understood of a file, without training")
    inspect.add_argument("file")
    takes_keys(inspect, "data.* keys that say how to read it")
    inspect.add_argument(
        "--as",
        dest="view",
        choices=["series", "rows", "cases"],
        help="series on a regular grid (the default), rows as they come with their labels, or whole cases",
    )

    forecast = command(
        "forecast", "forecast a file with the pretrained weights, without training", _FORECAST_EXAMPLES
    )
    forecast.add_argument("file", help="a file, or a folder of Parquet files")
    takes_keys(forecast, "data.* keys that say how to read it, and task.point, task.floor and the like")
    forecast.add_argument(
        "--horizon", type=int, help="the steps to forecast (default: by the step and the rows)"
    )
    forecast.add_argument("--level", type=float, help="of the intervals (default: 0.9)")

    detect = command(
        "detect", "list the anomalies of a file, worst first, without training", _DETECT_EXAMPLES
    )
    detect.add_argument("file")
    takes_keys(detect, "data.* keys that say how to read it, and task.false_alarm_rate and the like")
    detect.add_argument("--rows", action="store_true", help="write every row's score instead of the events")
    for drawer in (forecast, detect):
        drawer.add_argument("--plot", nargs="?", const="", help="also draw it, as .png, .svg or .pdf")

    predict = command("predict", "apply a saved model to a new file")
    predict.add_argument("model", help="a run's folder")
    predict.add_argument("file", help="the new data")
    takes_keys(predict, "data.* keys that say how to read the file, task.point and device")
    for writer in (forecast, detect, predict):
        writer.add_argument(
            "-o", "--output", help="a .csv, .parquet or .xlsx file (default: CSV on standard output)"
        )
    predict.add_argument("--level", type=float, help="add intervals to a forecast at this level, such as 0.9")
    predict.add_argument("--events", action="store_true", help="write a detector's events, not its rows")
    predict.add_argument("--horizon", type=int, help="the steps to forecast (default: the model's)")
    for planner in (forecast, predict):
        for flag, meaning in _PLAN_SWITCHES.items():
            planner.add_argument(flag, action="store_true", default=None, help=meaning)
        planner.add_argument("--report", metavar="FILE", help="also write a report to send, as an .html file")
        planner.add_argument(
            "--backtest",
            type=int,
            metavar="N",
            help="forecast the last N horizons again, and write each series' errors in place of forecasts",
        )

    watch = command("watch", "score rows from standard input, and write events as JSON", _WATCH_EXAMPLES)
    watch.add_argument("model", help="the folder of an anomaly run")
    takes_keys(watch, "data.* keys that say how to read the rows, and device")
    watch.add_argument("--state", help="a file from which a later watch carries on")
    watch.add_argument("--rows", action="store_true", help="write one line per row instead")

    export = command("export", "write a saved model as an ONNX graph, to run without vi2d or PyTorch")
    export.add_argument("model", help="a run's folder")
    export.add_argument("-o", "--output", required=True, help="an .onnx file")
    export.add_argument(
        "--level", type=float, help="of a forecast's intervals (default: the run's task.level)"
    )

    for opener in (predict, watch, export):
        opener.add_argument("--entity", help="which model, where the run trained several")
        opener.add_argument(
            "--allow-import", action="store_true", help="import the model's custom task, head or backbone"
        )

    takes_keys(
        command("sweep", "run every combination of comma-separated values", _SWEEP_EXAMPLES), "settings"
    )

    takes_keys(
        command("tune", "search for the settings that validate best, and run with them", _TUNE_EXAMPLES),
        "the settings of `vi2d run`, tune.minutes, tune.trials and tune.space.KEY",
    )

    takes_keys(command("pretrain", "pretrain a forecaster of your own", _PRETRAIN_EXAMPLES), "settings")

    listing = command("list", "show the tasks, backbones and data sets, or a task's keys")
    takes_keys(listing, "data.root=FOLDER, or task=NAME and other settings to see every key's value")

    examples = command("examples", "write three simulated files to try the other commands on")
    examples.add_argument("folder", nargs="?", default=".", help="where to (default: here)")

    download = command("download", "fetch a named data set ahead of time")
    download.add_argument("name", help="a set from `vi2d list`")
    takes_keys(download, "data.name=SET for the UEA archive, data.root=FOLDER")
    return parser
