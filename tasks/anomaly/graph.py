"""The detector's reconstruction as a graph."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from vi2d.data.windows import windows_of
from vi2d.graphs.contract import Graph, NotExportable, Trial
from vi2d.graphs.gaps import filled_forward, readings
from vi2d.graphs.samples import waves
from vi2d.tasks.anomaly.model import LARGEST_DEPARTURE, Detector
from vi2d.tasks.anomaly.scorer.scoring import FittedScorer, Scorer

OUTSIDE = [
    "Reading files, and cutting them into windows. A gap at a window's start takes the training mean.",
    "The score, the threshold, the events and the blame. The reconstruction's error is not vi2d's score.",
]


def detector_graph(model: Detector) -> Graph:
    """A window -> its last rows, as the rows before them predict. The papers' recipe rebuilds all of it."""
    if model.config.train.max_steps == 0:
        raise NotExportable("it was fitted with train.max_steps=0, and so has no network.")
    learned, scorer, window = model.learned, model.scorer, model.settings.window
    if not isinstance(scorer, Scorer):
        return window_graph(
            learned.columns, learned.mean, learned.unit, window, 0, lambda rows: model(rows[None])[0][0]
        )
    return window_graph(
        learned.columns, learned.mean, learned.unit, window, model.predictor.leads,
        lambda rows: _predicted(model, scorer.fitted, rows), learned.totals,
    )  # fmt: skip


def window_graph(
    columns: list[str], mean: list[float], unit: list[float], window: int, n_masked: int,
    rebuild: Callable[[Tensor], Tensor], totals: list[int] | None = None,
) -> Graph:  # fmt: skip
    """The graph that scales a window, reconstructs it and returns it in the user's units.

    rebuild: from a window's visible rows, scaled and without gaps, to its reconstruction.
    """
    centre, size = torch.tensor(mean, dtype=torch.float64), torch.tensor(unit, dtype=torch.float64)
    is_total = torch.tensor([channel in (totals or ()) for channel in range(len(mean))])

    def compute(values: Tensor) -> dict[str, Tensor]:
        rows = known = readings(values)[: window - n_masked]
        if totals:
            rises = rows[1:] - rows[:-1]
            rows = torch.cat([rises[:1], rises]).where(is_total, rows)
        scaled = ((rows - centre) / size).clamp(-LARGEST_DEPARTURE, LARGEST_DEPARTURE).float()
        rebuilt = rebuild(filled_forward(scaled, 0.0)) * size + centre
        if totals:
            rebuilt = (filled_forward(known, 0.0)[-1:] + rebuilt.cumsum(0)).where(is_total, rebuilt)
        return {"reconstruction": rebuilt.float()}

    values = (waves(3, window, len(mean)) * unit + mean).astype(np.float32)
    with torch.no_grad():
        expected = np.stack([compute(torch.from_numpy(one))["reconstruction"].numpy() for one in values])
    trial = Trial({"values": values}, {"reconstruction": expected}, size.numpy()[None, None])
    return Graph(compute, [trial], {"columns": columns, "masked_steps": n_masked}, OUTSIDE)


def _predicted(model: Detector, fitted: FittedScorer, rows: Tensor) -> Tensor:
    """A window has no stamps, so each season is taken at the place that fits it best."""
    window, visible, ahead = model.settings.window, len(rows), rows[:1] * 0
    for profile in fitted.seasons:
        means = np.resize(profile.means, (len(profile.means) + window, rows.shape[1]))
        shapes = windows_of(means[:-1] @ profile.direction[:, None], window)[:, :visible, 0]
        along = (rows * torch.from_numpy(profile.direction)).sum(1)
        misfits = (torch.from_numpy(shapes.copy()) - along).var(1, correction=0)
        part = torch.from_numpy(means).index_select(0, misfits.sort()[1][:1] + torch.arange(window))
        rows, ahead = rows - part[:visible], ahead + part[visible:]
    held = rows.clamp(*torch.from_numpy(fitted.departures.bounds[:2]))
    return ahead + model.predictor.masked(held[None])[0][0]
