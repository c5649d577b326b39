"""The classifier as a graph."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from vi2d.graphs.contract import Graph, Trial
from vi2d.graphs.gaps import interpolated, readings
from vi2d.graphs.samples import waves
from vi2d.tasks.classification.cases import FlatCases, even_times
from vi2d.tasks.classification.model import CaseClassifier
from vi2d.training.processes import Processes

ONLY_CASE = np.zeros(1, np.int64)
OUTSIDE = [
    "Reading files, and cutting them into cases.",
    "Cases of different lengths in one batch. NaN is a gap, not padding: give each length its own batch.",
]


class OneCase(FlatCases):
    """`FlatCases` in tensor code. values: (steps, channels), of any length."""

    def __init__(self, values: Tensor, learned: Any) -> None:
        values = readings(values)
        scaled = interpolated(
            (values - values.new_tensor(learned.mean)) / values.new_tensor(learned.deviation)
        )
        self._steps = (learned.ranges.held(scaled[None])[0][0] if learned.ranges else scaled).float()
        self.lengths = torch.ones_like(values[:, :1], dtype=torch.int64).sum(0)
        self._offsets, self.n_channels = torch.zeros(1, dtype=torch.int64), len(learned.mean)
        self.has_values = (~values.isnan()).any()


def trial_cases(length: int, mean: list[float], deviation: list[float]) -> list[np.ndarray]:
    """Two batches of different lengths, (cases, steps, channels)."""
    batches = waves(3, length, len(mean)), waves(2, length * 3 // 2 + 2, len(mean))
    return [(batch * deviation + mean).astype(np.float32) for batch in batches]


def classifier_graph(model: CaseClassifier, processes: Processes) -> Graph:
    learned = model.learned

    def compute(values: Tensor) -> dict[str, Tensor]:
        case = OneCase(values, learned)
        logits = model.scores(case.read(ONLY_CASE, even_times(model.length)), case.lengths)
        return {"probabilities": logits[0].softmax(0).where(case.has_values, math.nan)}

    trials = [
        Trial({"values": cases}, {"probabilities": model.probabilities(list(cases.astype(float)), processes)})
        for cases in trial_cases(model.length, learned.mean, learned.deviation)
    ]
    metadata = {"columns": learned.columns, "classes": learned.classes}
    return Graph(compute, trials, metadata, OUTSIDE, {"values": "steps"})
