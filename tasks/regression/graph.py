"""The regressor as a graph."""

import math

import torch
from torch import Tensor

from vi2d.graphs.contract import Graph, Trial
from vi2d.tasks.classification.cases import even_times
from vi2d.tasks.classification.graph import ONLY_CASE, OUTSIDE, OneCase, trial_cases
from vi2d.tasks.regression.model import CaseRegressor
from vi2d.tasks.regression.ridge import _MOST_VALUES
from vi2d.training.processes import Processes


def regressor_graph(model: CaseRegressor, processes: Processes) -> Graph:
    learned = model.learned

    def compute(values: Tensor) -> dict[str, Tensor]:
        case = OneCase(values, learned)
        predicted = learned.unit * float(model.share) * model(case, ONLY_CASE)[0][0].double()
        if learned.weights:
            predicted = predicted + _by_ridge(case, learned.length, learned.weights)
        if learned.has_filters:
            predicted = predicted + model.by_filters(case, ONLY_CASE)[0]
        return {"prediction": (predicted + learned.intercept).float().where(case.has_values, math.nan)}

    trials = []
    for cases in trial_cases(learned.length, learned.mean, learned.deviation):
        expected = model.predict(list(cases.astype(float)), processes)
        unit = max(learned.unit, abs(expected - learned.intercept).max()) or 1.0
        trials.append(Trial({"values": cases}, {"prediction": expected}, unit))
    return Graph(compute, trials, {"columns": learned.columns}, OUTSIDE, {"values": "steps"})


def _by_ridge(case: OneCase, length: int, weights: list[float]) -> Tensor:
    """The weights times `ridge.features`."""
    series = case.read(ONLY_CASE, even_times(length))[0].double()
    stretches = torch.arange(length).tensor_split(min(length, max(1, _MOST_VALUES // case.n_channels)))
    n_values, sizes = len(stretches) * case.n_channels, torch.tensor([len(one) for one in stretches])
    of_values, of_summaries = series.new_tensor(weights).tensor_split([n_values])
    # A stretch's mean shares its weight among its steps.
    by_step = (of_values.view(len(sizes), -1) / sizes[:, None]).repeat_interleave(sizes, 0)
    changes = series.diff(dim=0, prepend=series[:1])
    summaries = [series.mean(0), series.var(0, correction=0).sqrt(), series.amin(0), series.amax(0)]
    summaries += [changes.abs().mean(0), changes.var(0, correction=0).sqrt(), case.lengths.double().log()]
    found = torch.cat(summaries)
    return (series * by_step).sum() + (found * of_summaries[: len(found)]).sum()
