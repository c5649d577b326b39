"""The detector's reconstruction as a graph."""

import numpy as np
import torch
from torch import Tensor

from vi2d.graphs.contract import Graph, Trial
from vi2d.graphs.gaps import filled_forward, readings
from vi2d.graphs.samples import waves
from vi2d.tasks.anomaly.model import LARGEST_DEPARTURE, Detector
from vi2d.tasks.anomaly.scorer.gaps import Rows
from vi2d.tasks.anomaly.scorer.past import Past
from vi2d.tasks.anomaly.scorer.reconstruction import masked_steps

OUTSIDE = [
    "Reading files, and cutting them into windows. A gap at a window's start takes the training mean.",
    "The score, the threshold, the events and the blame. The reconstruction's error is not vi2d's score.",
]


def detector_graph(model: Detector) -> Graph:
    """A window -> its last rows, as the rows before them predict. The papers' recipe rebuilds all of it."""
    learned, window = model.learned, model.settings.window
    mean, unit = np.array(learned.mean), np.array(learned.unit)
    bounds = np.array([learned.low, learned.high], np.float32)
    # A detector of format 1 is its bare network, which masks nothing.
    is_bare = not isinstance(model, Detector)
    network, clips = model.network if is_bare else model, is_bare or not model.settings.plain
    n_masked = masked_steps(model.settings, len(mean)) if clips and not is_bare else 0

    def compute(values: Tensor) -> dict[str, Tensor]:
        centre, size = torch.from_numpy(mean), torch.from_numpy(unit)
        scaled = ((readings(values) - centre) / size).clamp(-LARGEST_DEPARTURE, LARGEST_DEPARTURE).float()
        rows = filled_forward(scaled[: window - n_masked], 0.0)
        rebuilt, _ = network((rows.clamp(*torch.from_numpy(bounds)) if clips else rows)[None])
        return {"reconstruction": (rebuilt[0] * size + centre).float()}

    values = (waves(3, window, len(mean)) * unit + mean).astype(np.float32)
    prepared = [Rows.of(((one - mean) / unit).astype(np.float32), Past(), bounds, window) for one in values]
    shown = np.stack([rows.held if clips else rows.filled for rows in prepared])[:, : window - n_masked]
    with torch.no_grad():
        expected = network(torch.from_numpy(shown))[0].numpy() * unit + mean
    trial = Trial({"values": values}, {"reconstruction": expected}, unit[None, None])
    return Graph(compute, [trial], {"columns": learned.columns, "masked_steps": n_masked}, OUTSIDE)
