"""What a stored model answers through each front door. A fixture's answers.json is its own release's."""

import json

import numpy as np
import pandas as pd

import vi2d
from vi2d.runs.predict import predict_file


def read_json(path):
    return json.loads(path.read_text())


def as_json(answer):
    table = pd.DataFrame(answer)
    return {
        "type": type(answer).__name__,
        "index": [str(label) for label in table.index],
        "columns": [str(label) for label in table.columns],
        "cells": [
            [float(f"{cell:.7g}") if isinstance(cell, float) else str(cell) for cell in row]
            for row in table.to_numpy(dtype=object).tolist()
        ],
    }


def answers(folder, estimator=None):
    """By the way of asking."""
    estimator, keys = estimator or vi2d.load(folder), read_json(folder / "keys.json")
    rows, found = pd.read_csv(folder / "input.csv"), {}
    ids = [name for name in ("series", "case") if name in rows]
    if "time" in rows:
        rows = rows.assign(time=pd.to_datetime(rows["time"])).set_index([*ids, "time"])
    is_forecaster = isinstance(estimator, vi2d.Forecaster)
    found["command"] = predict_file(
        folder, folder / "input.csv", level=0.8 if is_forecaster else None, reading=keys
    )[0]
    if is_forecaster and "promo" in rows:
        inputs = rows.drop(columns="sales")
        found["updated"] = estimator.update(rows[["sales"]].dropna(), inputs).predict(X=inputs)
    elif is_forecaster:
        if (folder / "history.parquet").exists():
            found["at once"] = estimator.predict()
            found["interval at once"] = estimator.predict_interval(coverage=0.5)
            if isinstance(estimator.cutoff, pd.PeriodIndex):
                rows = rows.to_period("M")
            elif isinstance(found["at once"], np.ndarray):
                rows = rows.to_numpy()
        found["updated"] = estimator.update(rows).predict()
        found["quantiles"] = estimator.predict_quantiles(alpha=[0.1, 0.5, 0.75])
    elif isinstance(estimator, vi2d.AnomalyDetector):
        found["threshold"] = [estimator.threshold_]
        found["scores"], found["flags"] = estimator.transform_scores(rows), estimator.transform(rows)
        found["blame"] = estimator.blame(rows)
    elif ids:
        cases = [case.drop(columns=ids).reset_index(drop=True) for _, case in rows.groupby(ids)]
        found["predicted"] = estimator.predict(cases)
        if isinstance(estimator, vi2d.Classifier):
            found["probabilities"] = estimator.predict_proba(cases)
    else:
        found["transformed"] = estimator.transform(rows)
    return {way: as_json(answer) for way, answer in found.items()}


def live_answers(folder):
    """What a stored detector says of its input as a stream, in two pushes, and as events in hindsight."""
    detector, rows = vi2d.load(folder), pd.read_csv(folder / "input.csv", index_col="time", parse_dates=True)
    stream = detector.stream()
    found = {"pushed": pd.concat([stream.push(rows[:7]), stream.push(rows[7:])])}
    found |= {"stream's events": stream.events, "events": detector.predict_events(rows)}
    return {way: as_json(answer) for way, answer in found.items()}
