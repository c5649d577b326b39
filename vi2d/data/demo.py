"""`data=demo`: small seeded sets that need no download."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from vi2d.data.containers import (
    AnomalySplit,
    CaseSplit,
    Culprits,
    Dataset,
    ForecastSplit,
    Panel,
    PanelSplit,
    Table,
)
from vi2d.data.formats.ts import read_ts
from vi2d.data.timeline import Timeline
from vi2d.errors import UserError

_SENSORS = ["speed", "flow", "pressure", "current", "vibration", "bearing_temp", "oil_temp", "tank_level"]
# Each fault: its kind, first test row, length and channels.
_FAULTS = (
    ("spike", 250, 4, (2,)),
    ("level shift", 560, 60, (5,)),
    ("frozen sensor", 930, 70, (1,)),
    ("broken correlation", 1330, 60, (3,)),
    ("changed rhythm", 1730, 80, (0, 4)),
    ("noise burst", 2130, 50, (6,)),
    ("spike", 2420, 3, (3, 7)),
    ("level shift", 2690, 40, (1, 2)),
)


def _wave(rows: np.ndarray, period: float, phase: float = 0.0) -> np.ndarray:
    return np.sin(2 * np.pi * (rows / period + phase))


def _drift(rng: np.random.Generator, length: int, memory: int) -> np.ndarray:
    """Noise of unit variance that forgets over about `memory` steps."""
    kernel = np.exp(-np.arange(5 * memory) / memory)
    return np.convolve(rng.normal(size=length + len(kernel) - 1), kernel / np.linalg.norm(kernel), "valid")


def _table(values: np.ndarray, columns: list[str], step: str) -> Table:
    times = pd.date_range("2024-01-01", periods=len(values), freq=step, unit="us", name="time")
    return Table(values, columns, Timeline(times, step))


def demo_anomaly() -> Dataset[AnomalySplit]:
    """A pump: eight sensors that follow three rhythms and a wandering load."""
    rng, n_train, n_test = np.random.default_rng(0), 4000, 3000
    rows = np.arange(n_train + n_test)
    drivers = np.stack(
        [_wave(rows, 48), _wave(rows, 20), _wave(rows, 130), 0.4 * _drift(rng, len(rows), 40)], 1
    )
    clean = drivers @ (rng.uniform(0.3, 1.0, (4, 8)) * rng.choice([-1, 1], (4, 8)))
    clean /= clean[:n_train].std(axis=0)
    values = clean + 0.1 * rng.normal(size=clean.shape)
    labels = np.zeros(len(rows), bool)
    for kind, start, length, blamed in _FAULTS:
        channels = np.array(blamed)
        span = n_train + start + np.arange(length)
        cells = np.ix_(span, channels)
        values[cells] = {
            "spike": values[cells] + 3.5,
            "level shift": values[cells] + 1.2,
            "frozen sensor": values[span[0] - 1, channels],
            "broken correlation": -values[cells],
            "changed rhythm": values[np.ix_(span[0] + 3 * np.arange(length), channels)],
            "noise burst": values[cells] + 0.8 * rng.normal(size=(length, len(channels))),
        }[kind]
        labels[span] = True
    values = values * [40, 6, 0.3, 1.5, 0.2, 2, 1.5, 5] + [1450, 120, 4.2, 31, 2.1, 64, 52, 60]
    table = _table(values, _SENSORS, "min")
    train, test = table.rows(0, n_train), table.rows(n_train, None)
    test.labels = labels[n_train:]
    split = AnomalySplit(
        train, test, [Culprits(start, start + n, channels) for _, start, n, channels in _FAULTS]
    )
    kinds = ", ".join(dict.fromkeys(kind for kind, *_ in _FAULTS))
    return Dataset(
        "demo", {"demo": lambda: split}, [f"Simulated pump telemetry with faults: {kinds}"], named=True
    )


def demo_forecast() -> Dataset[ForecastSplit]:
    """A building: weather, and the people and power that follow it and the working week."""
    rng, hours = np.random.default_rng(1), np.arange(3000)
    weather = _drift(rng, len(hours), 60)
    temperature = 12 + 4 * _wave(hours, 24, -0.375) + 2 * weather
    solar = np.maximum(_wave(hours, 24, -0.25), 0) * (30 + 4 * weather)
    people = 10 + 70 * np.maximum(_wave(hours, 24, -0.3), 0) * np.where(hours // 24 % 7 < 5, 1, 0.25)
    load = 90 + 0.8 * people - 1.5 * np.roll(temperature, 3) + 0.003 * hours
    values = np.stack([temperature, solar, people, load], axis=1)
    values *= 1 + 0.03 * rng.normal(size=values.shape)
    split = ForecastSplit(_table(values, ["temperature", "solar", "people", "load"], "h"), 2100, 2400)
    return Dataset("demo", {"demo": lambda: split}, ["Simulated hourly readings of a building"], named=True)


def demo_panel() -> Dataset[PanelSplit]:
    """Monthly sales of products of different ages, each with its own level, growth and season."""
    rng, horizon = np.random.default_rng(2), 12
    times = pd.date_range(end="2024-12-01", periods=144, freq="MS", unit="us", name="month")
    tables = []
    for length in rng.integers(48, len(times) + 1, size=200):
        months = np.arange(length)
        season = rng.uniform(0.05, 0.3) * _wave(months, 12, rng.random()) + 0.05 * _wave(
            months, 6, rng.random()
        )
        trend = np.cumsum(rng.normal(rng.normal(0.003, 0.004), 0.012, length))
        sales = np.exp(rng.normal(6, 1) + trend + season + rng.normal(0, 0.04, length))
        tables.append(Table(sales[:, None], ["sales"], Timeline(times[-length:], "MS")))
    ids = [f"product-{number}" for number in range(1, len(tables) + 1)]
    train = Panel(ids, [table.rows(0, -horizon) for table in tables])
    split = PanelSplit(
        train, Panel(ids, [table.rows(-horizon, None) for table in tables]), horizon, period=12
    )
    return Dataset("demo", {"demo": lambda: split}, ["Simulated monthly sales of 200 products"], named=True)


def demo_cases() -> Dataset[CaseSplit]:
    """BasicMotions, from sktime's own folder: importing sktime would take seconds."""
    spec = find_spec("sktime")
    folder = Path(spec.origin if spec and spec.origin else "sktime").parent / "datasets/data/BasicMotions"
    if not folder.is_dir():
        raise UserError("The classification demo is the set BasicMotions that sktime ships. Install sktime.")
    train, test = (read_ts(folder / f"BasicMotions_{part}.ts", None, []) for part in ("TRAIN", "TEST"))
    note = "BasicMotions, as shipped with sktime: real smart-watch recordings of four activities"
    return Dataset("demo", {"demo": lambda: CaseSplit(train, test)}, [note], named=True)
