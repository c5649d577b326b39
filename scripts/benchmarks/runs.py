"""Whole runs at their defaults: the time spent outside the model, and the latency of one prediction."""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

import numpy as np
from accelerate import Accelerator
from accelerate.optimizer import AcceleratedOptimizer

from benchmarks.measure import Bench, Job, table
from vi2d.data import Table
from vi2d.layers.contract import Backbone
from vi2d.runs.runner import run
from vi2d.runs.saved import SavedModel
from vi2d.tasks import list_tasks
from vi2d.tasks.network import Network
from vi2d.training.processes import Processes

_MODEL_WORK = (
    (Backbone, "forward"),
    (Network, "decode"),
    (Accelerator, "backward"),
    (AcceleratedOptimizer, "step"),
)


def whole_runs(bench: Bench) -> str:
    rows, shares = [], []
    for task in list_tasks():
        with tempfile.TemporaryDirectory() as folder:
            keys = {"task": task, "data": "demo"}
            run({**keys, "train.max_steps": 1, "out": f"{folder}/warm"})
            with _timing_the_model() as inside:
                start = time.perf_counter()
                outcome = run({**keys, "out": f"{folder}/timed"})
                seconds = time.perf_counter() - start
            model = SavedModel(outcome.folder).model()
        shares.append(1 - sum(inside) / seconds)
        window = f"{model.network.length} × {len(model.facts['columns'])}"
        rows.append([task, seconds, f"{shares[-1]:.0%}", window, *bench.times(_one_prediction(task, model))])
    bench.compare(
        "Time outside the model, in the worst task", "The whole run", max(shares), 0.1, at_most=True
    )
    return table(
        "Default runs on `data=demo`",
        ["Task", "Run, s", "Outside the model", "Window", "One prediction, ms"],
        rows,
        "The model's time is its forward and backward passes and the optimiser's update. Reading, "
        "batches, losses, clipping, baselines, metrics and files are outside; starting Python is not "
        "counted. A prediction goes from raw values to the result.",
    )


@contextmanager
def _timing_the_model() -> Iterator[list[float]]:
    seconds: list[float] = []

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            start = time.perf_counter()
            result = method(*arguments, **options)
            seconds.append(time.perf_counter() - start)
            return result

        return call

    with ExitStack() as patches:
        for owner, name in _MODEL_WORK:
            patches.enter_context(mock.patch.object(owner, name, timed(getattr(owner, name))))
        yield seconds


def _one_prediction(task: str, model: Any) -> Job:
    window = np.random.default_rng(0).normal(size=(model.network.length, len(model.facts["columns"])))
    alone = Processes()
    return {
        "anomaly": lambda: model.score(window, alone),
        "long_forecast": lambda: model.forecast(Table(window, model.facts["columns"])),
        "short_forecast": lambda: model.forecast([window[:, 0]], alone),
        "classification": lambda: model.probabilities([window], alone),
    }[task]
