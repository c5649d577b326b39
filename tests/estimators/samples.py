"""Small data, and the command line, for the estimators' tests."""

import numpy as np
import pandas as pd

from vi2d.runs.predict import predict_file
from vi2d.runs.runner import run

SMALL = {"backbone.width": 4, "backbone.n_patches": 4}


def quick(estimator, settings=None, **arguments):
    return estimator(**{"max_steps": 2, "settings": SMALL | (settings or {}), **arguments})


def readings(rows=200, freq="h", seed=0):
    """Three waves of period 8, far apart in level so that a mix-up shows."""
    steps = np.arange(rows)[:, None]
    values = np.sin(steps * np.pi / 4 + [0, 1, 2]) + np.random.default_rng(seed).normal(0, 0.05, (rows, 3))
    times = pd.date_range("2024-01-01", periods=rows, freq=freq, name="time")
    return pd.DataFrame(values + np.array([0, 100, -50]), times, ["flow", "heat", "load"])


def shops(lengths=(30, 24, 27, 30, 30)):
    """A panel of unequal ends whose ids are not in order. Shop number i sells about 10 ** i."""
    parts = {
        name: readings(rows, "MS", seed)[["heat"]].set_axis(["sales"], axis=1) / 100 * 10**seed
        for seed, (name, rows) in enumerate(zip("zbyac", lengths, strict=True))
    }
    return pd.concat(parts, names=["id"])


def cases(labels, steps=12):
    """(cases, 2, steps), in which the level tells the classes apart."""
    values = np.random.default_rng(0).normal(0, 0.1, (len(labels), 2, steps))
    return values + pd.factorize(np.asarray(labels))[0][:, None, None]


def run_on(frame, folder, task, **keys):
    """Train as the command line does on this table, and return the run's folder."""
    frame.to_parquet(folder / "train.parquet")
    given = {"task": task, "data": folder / "train.parquet", "train.max_steps": 2, "out": folder / "run"}
    return run(SMALL | given | keys).folder


def predict_on(frame, model, **options):
    """What `vi2d predict` gives for this table."""
    frame.to_parquet(model.parent / "new.parquet")
    return predict_file(model, model.parent / "new.parquet", **options)[0]
