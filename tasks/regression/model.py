"""The regressor: a ridge regression on the stretched case, plus the network's correction."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from vi2d.errors import require_fraction, require_positive
from vi2d.tasks.classification.cases import FlatCases, even_times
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

    def __post_init__(self) -> None:
        require_positive(**{"task.length": self.length})
        require_fraction(**{"task.validation": self.validation})


@dataclass(frozen=True)
class Learned:
    """mean, deviation: per column. length: what cases are stretched to.

    weights, intercept: the ridge's, in the target's units; no weights without it.
    unit: what an output of 1 from the network adds to that.
    """

    columns: list[str]
    mean: list[float]
    deviation: list[float]
    length: int
    weights: list[float]
    intercept: float
    unit: float


class CaseRegressor(TaskModel[Learned]):
    """share: how much of the network's correction validation supports."""

    learned_class = Learned
    share: Tensor

    def __init__(self, config: Config, learned: Learned) -> None:
        super().__init__(config, learned)
        self.network = Network(config.backbone, config.head, len(learned.columns), learned.length, (1,))
        self.network.zero_last_layer()
        self.register_buffer("share", torch.ones(()))

    def forward(self, flat: FlatCases, cases: np.ndarray) -> tuple[Tensor, Tensor]:
        """The corrections of these cases, (batch,) in `unit`, and the auxiliary loss."""
        output, aux_loss = self.network(flat.read(cases, even_times(self.learned.length)).to(self.device))
        return output[:, 0], aux_loss

    def flatten(self, cases: list[np.ndarray]) -> FlatCases:
        return FlatCases(cases, np.array(self.learned.mean), np.array(self.learned.deviation))

    def corrections(self, flat: FlatCases, cases: np.ndarray, processes: Processes) -> np.ndarray:
        return processes.map(lambda batch: self(flat, batch)[0], cases, self.eval_batch_size).double().numpy()

    def predict(self, cases: list[np.ndarray], processes: Processes) -> np.ndarray:
        """(steps, channels) per case -> (cases,), in the target's units."""
        learned, flat = self.learned, self.flatten(cases)
        predicted = learned.unit * float(self.share) * self.corrections(flat, np.arange(len(flat)), processes)
        if learned.weights:
            predicted += np.concatenate(features(flat, learned.length), axis=1) @ learned.weights
        return predicted + learned.intercept
