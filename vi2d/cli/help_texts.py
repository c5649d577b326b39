"""The text of `vi2d --help`, and of each command's help."""

from textwrap import fill
from typing import NamedTuple

WIDTH = 79

DESCRIPTION = """\
vi2d forecasts time series, finds anomalies in them, classifies them and fills
their gaps. It reads CSV, Excel and Parquet files, and it runs on a plain CPU."""

FIRST_STEPS = """\
To try it on simulated data:
  vi2d examples
  vi2d forecast sales.csv --horizon 14 "data.known=[price,promo]"
  vi2d detect pump_today.csv

Settings are written as key=value, without dashes. To see examples of a command
and its commonest keys, run `vi2d COMMAND --help`."""


class CommandHelp(NamedTuple):
    """The help of one command. examples: each command line under the sentence that explains it."""

    summary: str
    description: str
    examples: dict[str, str]
    keys: tuple[str, ...] = ()

    def opening(self) -> str:
        return fill(self.description, WIDTH, break_on_hyphens=False)

    def closing(self) -> str:
        examples = [f"{_indented(purpose, 2)}\n    {command}" for purpose, command in self.examples.items()]
        keys = [f"  {key}\n{_indented(KEYS[key], 6)}" for key in self.keys]
        sections = {"examples": "\n\n".join(examples), "common keys": "\n".join(keys)}
        return "\n\n".join(f"{title}:\n{text}" for title, text in sections.items() if text)


def _indented(text: str, depth: int) -> str:
    return fill(text, WIDTH, initial_indent=" " * depth, subsequent_indent=" " * depth)


KEYS = {
    "task=NAME": "Chooses what to learn, such as forecast, anomaly or classification.",
    "data=FILE": "Chooses the data. It can be a file, a data set from `vi2d list`, or demo.",
    "out=FOLDER": "Sets the folder that the results are written to.",
    "backbone=NAME": "Chooses the network. `vi2d list` shows the choices.",
    "seed=N": "Sets the random seed.",
    "device=cuda": "Uses a GPU.",
    "corpus=[FILE,...]": "Adds real series to the simulated ones. It takes your files, or m4.",
    "pretrained=NAME": "Starts from existing weights, such as vi2d-base-2.",
    "data.time=COLUMN": "Names the column that holds the time, if vi2d does not find it.",
    "data.id=COLUMN": "Names the column that tells the series apart, such as a store or a product.",
    "data.target=[COLUMN,...]": "Names the columns to forecast.",
    "data.known=[COLUMN,...]": "Names the columns whose future values you know, such as planned prices.",
    "data.label=COLUMN": "Names the column that holds the classes, or that marks the anomalies.",
    "data.ignore=[COLUMN,...]": "Leaves these columns out.",
    "data.entity_column=COLUMN": "Names the column that tells machines apart. Each gets its own model.",
    "data.name=SET": "Chooses one data set of the UEA archive.",
    "data.root=FOLDER": "Sets the folder where downloaded data sets are kept.",
    "task.horizon=N": "Sets how many time steps to forecast.",
    "task.point=mean": "Forecasts the mean instead of the median. Use it if you add forecasts up.",
    "task.holidays=COUNTRY": "Takes the public holidays of a country into account, such as DE or US.",
    "task.false_alarm_rate=SHARE": "Sets the share of normal rows that may be flagged. The default is 0.01.",
    "train.steps=N": "Sets the number of training steps.",
    "train.max_steps=N": "Limits the number of training steps.",
    "tune.minutes=N": "Limits the time that the search takes.",
    "tune.trials=N": "Limits the number of settings that are tried.",
    "tune.space.KEY=VALUES": "Names a key to search, with a list such as 16,32 or a range such as 0.1..0.5.",
}

_RESUMING = "If it is interrupted, repeat the same command and it goes on from where it stopped."

COMMANDS = {
    "examples": CommandHelp(
        "write three simulated files to try the other commands on",
        "Write three simulated files to try the other commands on. sales.csv holds the daily sales of three "
        "stores. pump.csv holds the sensors of a healthy pump, and pump_today.csv holds the same pump's next "
        "day, with four faults. Files that already exist are left as they are.",
        {"Write the files into a new folder:": "vi2d examples practice"},
    ),
    "inspect": CommandHelp(
        "show how vi2d reads a file",
        "Show how vi2d reads a file: which column is the time, which series it holds, and what is missing. "
        "Use it to check your data.* keys before you forecast or train.",
        {
            "See what vi2d finds by itself:": "vi2d inspect sales.csv",
            "Name the columns yourself:": "vi2d inspect sales.csv data.time=date data.id=store",
        },
        ("data.time=COLUMN", "data.id=COLUMN", "data.label=COLUMN", "data.ignore=[COLUMN,...]"),
    ),
    "forecast": CommandHelp(
        "forecast the series in a file, without training",
        "Forecast the series in a file with the pretrained model that comes with vi2d. No training is "
        "needed. To train a model on your data and save it, use `vi2d run task=forecast`.",
        {
            "Forecast two weeks, using the planned prices and promotions, and draw the result:": (
                'vi2d forecast sales.csv --horizon 14 "data.known=[price,promo]" -o forecast.csv --plot'
            ),
            "Add totals over the stores, and write a workbook and a report:": (
                'vi2d forecast sales.csv "data.known=[price,promo]" --totals -o plan.xlsx --report plan.html'
            ),
            "Measure how good the forecasts of the last three weeks would have been:": (
                "vi2d forecast sales.csv data.target=units --horizon 7 --backtest 3"
            ),
        },
        (
            "data.time=COLUMN",
            "data.id=COLUMN",
            "data.target=[COLUMN,...]",
            "data.known=[COLUMN,...]",
            "task.point=mean",
            "task.holidays=COUNTRY",
        ),
    ),
    "detect": CommandHelp(
        "list the anomalies in a file, without training",
        "List the anomalies in a file, worst first. vi2d learns what is normal from the file itself, so most "
        "of its rows have to be normal. To save a model that can score new rows, use "
        "`vi2d run task=anomaly`.",
        {
            "List the anomalies:": "vi2d detect pump_today.csv",
            "Allow fewer false alarms, write the anomalies to a file, and draw them:": (
                "vi2d detect pump_today.csv task.false_alarm_rate=0.001 -o events.csv --plot"
            ),
        },
        ("task.false_alarm_rate=SHARE", "data.entity_column=COLUMN", "data.ignore=[COLUMN,...]"),
    ),
    "run": CommandHelp(
        "train a model, test it against baselines, and save it",
        "Train a model, and test it against simple baselines on data that it has not seen. The model and a "
        f"report are saved in a folder. {_RESUMING} To see every key of a task, run `vi2d list task=NAME`.",
        {
            "Train an anomaly detector:": "vi2d run task=anomaly data=pump.csv out=runs/pump",
            "Train a forecaster:": (
                'vi2d run task=forecast data=sales.csv "data.known=[price,promo]" task.horizon=14 '
                "out=runs/sales"
            ),
            "Train a classifier with another backbone:": (
                "vi2d run task=classification data=demo backbone=s2tx"
            ),
        },
        (
            "task=NAME",
            "data=FILE",
            "out=FOLDER",
            "backbone=NAME",
            "task.horizon=N",
            "data.label=COLUMN",
            "train.max_steps=N",
            "device=cuda",
        ),
    ),
    "predict": CommandHelp(
        "apply a saved model to a new file",
        "Apply a model that `vi2d run` has saved to a new file. Depending on the model's task, the result is "
        "a table of forecasts, anomaly scores, classes, numbers or filled gaps.",
        {
            "List the anomalies in new rows:": "vi2d predict runs/pump pump_today.csv --events",
            "Forecast with 90% intervals:": "vi2d predict runs/sales sales.csv --level 0.9 -o forecast.csv",
        },
        ("data.time=COLUMN", "data.id=COLUMN", "task.point=mean", "device=cuda"),
    ),
    "watch": CommandHelp(
        "detect anomalies in rows as they arrive",
        "Score rows as they arrive on standard input, with a detector that `vi2d run task=anomaly` has "
        "saved. The input is CSV with a header, or one JSON object per line. Whenever an anomaly starts or "
        "ends, one line of JSON is written to standard output. Notes go to standard error.",
        {
            "Replay a file:": "vi2d watch runs/pump < pump_today.csv",
            "Follow a growing file, and keep the state so that a restart goes on from it:": (
                "tail -n +1 -f pump_today.csv | vi2d watch runs/pump --state pump.state"
            ),
        },
        ("data.time=COLUMN", "data.ignore=[COLUMN,...]"),
    ),
    "export": CommandHelp(
        "write a saved model as an ONNX file",
        "Write a saved model as an ONNX file, which runs without vi2d or PyTorch. It needs the extra "
        "packages that `pip install onnx onnxscript` installs.",
        {"Export a forecaster:": "vi2d export runs/sales -o sales.onnx"},
    ),
    "sweep": CommandHelp(
        "run every combination of several settings, and compare them",
        "Run every combination of several settings, and compare the results in tables. It takes the keys of "
        "`vi2d run`, and each key may have several values with commas between them. Commas inside square "
        "brackets belong to one value. If you repeat the command, also with more values, it runs only the "
        "combinations that are missing.",
        {
            "Compare two backbones over three seeds:": (
                "vi2d sweep task=classification data=demo backbone=vi2d,s2tx seed=0,1,2 out=runs/compare"
            ),
            "Run every UEA set that is on disk:": (
                "vi2d sweep task=classification data=uea data.name=all out=runs/uea"
            ),
        },
        ("task=NAME", "data=FILE", "backbone=NAME", "seed=N", "out=FOLDER"),
    ),
    "tune": CommandHelp(
        "search for the best settings, and train a model with them",
        "Search for the settings with the lowest validation loss, and then train and test a model with them. "
        "It takes the keys of `vi2d run`, and the keys that you set stay fixed. To search for longer, repeat "
        "the command with more minutes or trials.",
        {
            "Search for ten minutes:": (
                "vi2d tune task=classification data=demo tune.minutes=10 out=runs/tuned"
            ),
            "Search only the learning rate:": (
                "vi2d tune task=classification data=demo tune.space.train.lr=1e-4..1e-2 tune.trials=8"
            ),
        },
        ("tune.minutes=N", "tune.trials=N", "tune.space.KEY=VALUES", "out=FOLDER"),
    ),
    "pretrain": CommandHelp(
        "pretrain a forecaster of your own",
        "Pretrain a forecaster on simulated series, and on your own if you name some. To use the weights, "
        f"give their folder to `vi2d forecast` or `vi2d run` as pretrained=FOLDER. {_RESUMING}",
        {
            "Train the weights that come with vi2d further, on your own series:": (
                'vi2d pretrain pretrained=vi2d-base-2 "corpus=[sales.csv]" train.steps=2000 out=weights/ours'
            ),
        },
        ("out=FOLDER", "corpus=[FILE,...]", "pretrained=NAME", "train.steps=N", "device=cuda"),
    ),
    "list": CommandHelp(
        "show the tasks, backbones and data sets, or the keys of a task",
        "Show the tasks, backbones, heads and named data sets. If you name a task, it shows every key of "
        "that task with its value instead.",
        {
            "Show what there is:": "vi2d list",
            "Show the keys of anomaly detection:": "vi2d list task=anomaly",
        },
        ("task=NAME", "backbone=NAME", "data.root=FOLDER"),
    ),
    "download": CommandHelp(
        "download a named data set",
        "Download one of the data sets that `vi2d list` shows, and print where it is. Other commands "
        "download a set when they first need it, so you only need this to work offline later.",
        {"Download one set of the UEA archive:": "vi2d download uea data.name=Libras"},
        ("data.name=SET", "data.root=FOLDER"),
    ),
}
