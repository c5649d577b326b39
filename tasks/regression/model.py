"""The regressor: a ridge regression on the stretched case, plus the network's correction."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from vi2d.errors import require_fraction, require_positive
from vi2d.tasks.classification.cases import FlatCases, even_times, outside_notes
from vi2d.tasks.classification.filters import FilterRidge
from vi2d.tasks.classification.ranges import Ranges
from vi2d.tasks.config import Config
from vi2d.tasks.model import TaskModel
from vi2d.tasks.network import Network
from vi2d.tasks.regression.ridge import features
from vi2d.training.processes import Processes


@dataclass
class RegressionSettings:
    name: str = "regression"
    length: int | None = None
    linear_path: bool = True
    validation: float = 0.2
    filters: bool | None = None

    def __post_init__(self) -> None:
        require_positive(**{"task.length": self.length})
        require_fraction(**{"task.validation": self.validation})


@dataclass(frozen=True)
class Learned:
    """mean, deviation: per column. length: what cases are stretched to.

    weights, intercept: the ridge's, in the target's units; no weights without it.
    unit: what an output of 1 from the network adds to that.
    has_filters: whether the last weights are for the features of random filters.
    ranges: what cases are held to. A model of format 2 has none.
    """

    columns: list[str]
    mean: list[float]
    deviation: list[float]
    length: int
    weights: list[float]
    intercept: float
    unit: float
    has_filters: bool = False
    ranges: Ranges | None = None


class CaseRegressor(TaskModel[Learned]):
    """share: how much of the network's correction validation supports."""

    learned_class = Learned
    share: Tensor

    def __init__(self, config: Config, learned: Learned) -> None:
        super().__init__(config, learned)
        self.network = Network(config.backbone, config.head, len(learned.columns), learned.length, (1,))
        self.network.zero_last_layer()
        self.register_buffer("share", torch.ones(()))
        self.filters = FilterRidge(len(learned.columns), learned.length, 0) if learned.has_filters else None

    def forward(self, flat: FlatCases, cases: np.ndarray) -> tuple[Tensor, Tensor]:
        """The corrections of these cases, (batch,) in `unit`, and the auxiliary loss."""
        output, aux_loss = self.network(flat.read(cases, even_times(self.learned.length)).to(self.device))
        return output[:, 0], aux_loss

    def flatten(self, cases: list[np.ndarray]) -> FlatCases:
        return FlatCases(
            cases, np.array(self.learned.mean), np.array(self.learned.deviation), self.learned.ranges
        )

    def corrections(self, flat: FlatCases, cases: np.ndarray, processes: Processes) -> np.ndarray:
        return processes.map(lambda batch: self(flat, batch)[0], cases, self.eval_batch_size).double().numpy()

    def predict(
        self, cases: list[np.ndarray], processes: Processes, notes: list[str] | None = None
    ) -> np.ndarray:
        """(steps, channels) per case -> (cases,), in the target's units. notes: as for a classifier."""
        learned, flat, numbers = self.learned, self.flatten(cases), np.arange(len(cases))
        if notes is not None:
            notes += outside_notes(flat, learned.columns)
        predicted = learned.unit * float(self.share) * self.corrections(flat, numbers, processes)
        if learned.weights:
            found = np.concatenate(features(flat, learned.length), axis=1)
            predicted += found @ learned.weights[: found.shape[1]]
        if learned.has_filters:
            predicted += processes.map(partial(self.by_filters, flat), numbers, self.eval_batch_size).numpy()
        return predicted + learned.intercept

    def by_filters(self, flat: FlatCases, cases: np.ndarray) -> Tensor:
        """(batch,): the filters' part of the ridge's prediction, in float64."""
        assert self.filters is not None
        with torch.autocast(self.device.type, enabled=False):
            found = self.filters.features(flat.read(cases, even_times(self.learned.length)).to(self.device))
        weights = torch.tensor(self.learned.weights[-found.shape[1] :], dtype=torch.float64)
        return (found.cpu().double() * weights).sum(1)
