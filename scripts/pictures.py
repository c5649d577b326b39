"""`python scripts/pictures.py` draws the README's two pictures into docs/, from what its commands write."""

from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vi2d.cli import main

DOCS = Path(__file__).resolve().parents[1] / "docs"
COMMANDS = (
    "examples",
    "forecast sales.csv --horizon 14 data.known=[price,promo] -o forecast.csv",
    "run task=anomaly data=pump.csv data.test=pump_today.csv out=runs/pump",
    "predict runs/pump pump_today.csv --events -o events.csv",
)
INK, BLUE, AMBER, RED = "#444444", "#1f6fb2", "#e8a020", "#c8372d"
STORE, DAYS_SHOWN = "airport", 63


def forecast_picture() -> Figure:
    sales = pd.read_csv("sales.csv", parse_dates=["date"]).query(f"store == '{STORE}'").tail(DAYS_SHOWN)
    forecast = pd.read_csv("forecast.csv", parse_dates=["time"]).query(f"id == '{STORE}'")
    figure = Figure(figsize=(9, 2.9), layout="constrained")
    axes, half_day = figure.add_subplot(), pd.Timedelta(hours=12)
    axes.plot("date", "units", data=sales, color=INK, linewidth=1.1, label="Sold")
    axes.plot("time", "units", data=forecast, color=BLUE, marker=".", label="Forecast")
    bounds = forecast["time"], forecast["units_lower"], forecast["units_upper"]
    axes.fill_between(*bounds, color=BLUE, alpha=0.2, linewidth=0, label="90% interval")
    for day in sales["date"][sales["promo"] == 1]:
        axes.axvspan(day - half_day, day + half_day, color=AMBER, alpha=0.2, linewidth=0, label="Promotion")
    axes.set_title(f"Units a day at the {STORE} store (simulated)", loc="left")
    axes.xaxis.set_major_formatter(dates.DateFormatter("%d %b"))
    return _finished(figure, [axes])


def detection_picture() -> Figure:
    rows = pd.read_csv("pump_today.csv", parse_dates=["time"])
    events = pd.read_csv("events.csv", parse_dates=["start", "end"])
    blamed = events["channel_1"].unique()
    figure = Figure(figsize=(9, 0.9 + 0.75 * len(blamed)), layout="constrained")
    panels = list(figure.subplots(len(blamed), sharex=True, squeeze=False)[:, 0])
    for axes, sensor in zip(panels, blamed, strict=True):
        axes.plot("time", sensor, data=rows, color=INK, linewidth=0.7, label="Reading")
        for start, end in events.loc[events["channel_1"] == sensor, ["start", "end"]].to_numpy():
            axes.axvspan(start, end, color=RED, alpha=0.25, linewidth=0, label="Event, blamed on this sensor")
        axes.set_ylabel(sensor, rotation=0, horizontalalignment="right", verticalalignment="center")
        axes.set_yticks([])
    panels[0].set_title(f"{len(blamed)} of a pump's {rows.shape[1] - 1} sensors (simulated)", loc="left")
    panels[-1].xaxis.set_major_formatter(dates.DateFormatter("%H:%M"))
    return _finished(figure, panels)


def _finished(figure: Figure, panels: list[Axes]) -> Figure:
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(x=0.01)
    marks = {label: mark for mark, label in zip(*panels[0].get_legend_handles_labels(), strict=True)}
    figure.legend(marks.values(), marks, loc="outside lower center", ncols=len(marks), frameon=False)
    return figure


if __name__ == "__main__":
    with TemporaryDirectory() as folder, chdir(folder):
        for command in COMMANDS:
            if status := main(command.split()):
                raise SystemExit(status)
        forecast_picture().savefig(DOCS / "forecast.png", dpi=120)
        detection_picture().savefig(DOCS / "detection.png", dpi=120)
