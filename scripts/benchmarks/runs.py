"""Whole runs at their defaults: the time spent outside the model, and the latency of one prediction."""

import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

import numpy as np
from accelerate import Accelerator

from benchmarks.measure import Bench, Job, table
from vi2d.data import Table
from vi2d.layers.contract import Backbone
from vi2d.runs.runner import run
from vi2d.runs.saved import SavedModel
from vi2d.tasks.anomaly.model import Detector
from vi2d.tasks.classification.model import CaseClassifier
from vi2d.tasks.forecast.long import ridge
from vi2d.tasks.forecast.long.model import LongForecaster
from vi2d.tasks.network import Network
from vi2d.training.optimiser import AdamW
from vi2d.training.processes import Processes

_NETWORK = (
    (Backbone, "forward"),
    (Network, "decode"),
    (Accelerator, "backward"),
    (AdamW, "step"),
)
_MODEL = (
    *_NETWORK,
    *((model, "forward") for model in (LongForecaster, CaseClassifier)),
    (ridge, ridge.fit_window_ridge.__name__),
    (Detector, "score"),
)


def whole_runs(bench: Bench) -> str:
    rows, shares = [], []
    for task in ("anomaly", "long_forecast", "short_forecast", "classification"):
        with tempfile.TemporaryDirectory() as folder:
            keys = {"task": task, "data": "demo"}
            run({**keys, "train.max_steps": 1, "out": f"{folder}/warm"})
            with _timing(_NETWORK) as in_network, _timing(_MODEL) as in_model:
                start = time.perf_counter()
                outcome = run({**keys, "out": f"{folder}/timed"})
                seconds = time.perf_counter() - start
            model = SavedModel(outcome.folder).model()
        outside = [1 - sum(inside) / seconds for inside in (in_network, in_model)]
        shares.append(outside[1])
        window = f"{model.network.length} × {len(model.learned.columns)}"
        latency = bench.times(_one_prediction(task, model))
        rows.append([task, seconds, *(f"{share:.0%}" for share in outside), window, *latency])
    bench.compare("Time outside the model, in the worst task", "The whole run", max(shares))
    return table(
        "Default runs on `data=demo`",
        ["Task", "Run, s", "Outside the network", "Outside the model", "Window", "One prediction, ms"],
        rows,
        "The network's time is its forward and backward passes and the optimiser's update. The model adds "
        "its normalisation, the ridge and the anomaly scorer. Reading, batches, losses, clipping, baselines, "
        "metrics and files are outside both; starting Python is not counted. A prediction goes from raw "
        "values to the result.",
    )


@contextmanager
def _timing(functions: Sequence[tuple[Any, str]]) -> Iterator[list[float]]:
    """The seconds of each call to one of these that is not inside another."""
    seconds: list[float] = []
    starts: list[float] = []

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            starts.append(time.perf_counter())
            result = function(*arguments, **options)
            start = starts.pop()
            if not starts:
                seconds.append(time.perf_counter() - start)
            return result

        return call

    with ExitStack() as patches:
        for owner, name in functions:
            patches.enter_context(mock.patch.object(owner, name, timed(getattr(owner, name))))
        yield seconds


def _one_prediction(task: str, model: Any) -> Job:
    window = np.random.default_rng(0).normal(size=(model.network.length, len(model.learned.columns)))
    alone = Processes()
    if task == "anomaly":
        return lambda: model.score(window)
    if task == "classification":
        return lambda: model.probabilities([window], alone)
    return lambda: model.forecast([Table(window, model.learned.columns)], [0.5], alone)
