"""Small data sets in which there is something to learn, and a way to train on them."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from vi2d.data import AnomalySplit, Cases, CaseSplit, ForecastSplit, Panel, Table, Timeline
from vi2d.runs.compose import compose
from vi2d.tasks import task_class
from vi2d.tasks.forecast.backtest import Backtest
from vi2d.training.processes import Processes, launched

SMALL = {
    "anomaly": {"task.window": 20},
    "long_forecast": {"task.lookback": 24, "task.horizon": 6},
    "short_forecast": {"task.lookback": 12, "task.horizon": 3, "head.hidden": 32},
    "forecast": {"task.lookback": 12, "task.horizon": 3, "head.hidden": 32},
    "classification": {"head.hidden": 16},
    "imputation": {"task.window": 24},
    "regression": {"head.hidden": 16},
}


def waves(rows, channels=3, seed=0):
    phases = np.arange(rows)[:, None] * 2 * np.pi / 11 + np.arange(channels)
    return np.sin(phases) + 0.05 * np.random.default_rng(seed).normal(size=(rows, channels))


def table(values, labels=None):
    times = pd.date_range("2024-01-01", periods=len(values), freq="h")
    return Table(values, [f"c{index}" for index in range(values.shape[1])], Timeline(times, "h"), labels)


def anomaly_split(channels=3):
    values, labels = waves(700, channels), np.zeros(300, dtype=bool)
    labels[100:120] = True
    values[500:520, 0] += 3
    return AnomalySplit(table(values[:400]), table(values[400:], labels))


def swinging_split(channels=3):
    """As `anomaly_split`, but at no fixed period. Seasons then leave the network something to learn."""
    split = anomaly_split(channels)
    shocks = np.random.default_rng(0).normal(0, 0.1, (700, channels))
    values = lfilter([1], [1, -1.6, 0.95], shocks, axis=0)
    values[500:520, 0] += 4
    return AnomalySplit(table(values[:400]), table(values[400:], split.test.labels))


def forecast_split(channels=3):
    return ForecastSplit(table(waves(400, channels)), 280, 330)


def panel_split(channels=1):
    # They swing at no fixed period, which a network can learn and smoothers cannot.
    noise = [np.random.default_rng(index).normal(0, 0.1, (45 + index, channels)) for index in range(20)]
    series = [
        10 + index + lfilter([1], [1, -1.05, 0.96], shocks, axis=0) for index, shocks in enumerate(noise)
    ]
    ids = [f"s{index}" for index in range(20)]
    ends = np.array([len(values) - 3 for values in series])
    return Backtest(Panel(ids, list(map(table, series))), ends, horizon=3, period=1)


def cases(count, channels, seed, lengths=(19, 20)):
    random = np.random.default_rng(seed)
    labels = [("up", "Down")[index % 2] for index in range(count)]
    ramps = [
        np.linspace(-1, 1, random.integers(*lengths))[:, None] * (1 if label == "up" else -1)
        for label in labels
    ]
    values = [ramp + 0.2 * random.normal(size=(len(ramp), channels)) for ramp in ramps]
    return Cases(values, [f"c{index}" for index in range(channels)], labels)


def case_split(channels=3):
    return CaseSplit(cases(24, channels, 0), cases(21, channels, 1))


def sloped_cases(count, channels, seed):
    """Ramps whose target is 10 plus their slope."""
    random = np.random.default_rng(seed)
    slopes = random.uniform(-2, 2, count)
    ramps = slopes[:, None, None] * np.linspace(-1, 1, 19)[:, None]
    values = list(ramps + 0.2 * random.normal(size=(count, 19, channels)))
    return Cases(values, [f"c{index}" for index in range(channels)], list(map(str, 10 + slopes)))


def target_split(channels=3):
    return CaseSplit(sloped_cases(40, channels, 0), sloped_cases(21, channels, 1))


SPLITS = {
    "anomaly": anomaly_split,
    "long_forecast": forecast_split,
    "short_forecast": panel_split,
    "forecast": panel_split,
    "classification": case_split,
    "imputation": forecast_split,
    "regression": target_split,
}


def fit(name, split, keys=None):
    """(task, model, history), ready for `task.evaluate(model, split)`."""
    config = compose({"task": name, "train.steps": 4, "train.batch_size": 8, **SMALL[name], **(keys or {})})
    with launched() as processes:
        task = task_class(name)(config, processes)
        model, history = task.fit(task.training_part(split))
    task.processes = Processes()
    return task, model, history


def result_of(name, split, keys=None):
    task, model, _ = fit(name, split, keys)
    return task.evaluate(model, split)[0]
