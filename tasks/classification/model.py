"""The classifier: every case is stretched to one length and read by the network."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from vi2d.errors import UserError, require_fraction, require_positive
from vi2d.tasks.classification.cases import FlatCases, even_times, outside_notes
from vi2d.tasks.classification.filters import FilterRidge
from vi2d.tasks.classification.ranges import Ranges
from vi2d.tasks.config import Config
from vi2d.tasks.model import TaskModel
from vi2d.tasks.network import Network
from vi2d.training.processes import Processes


@dataclass
class ClassificationSettings:
    name: str = "classification"
    length: int | None = None
    augment: float = 1.5
    fixed_augment: bool | None = None
    filters: bool | None = None
    label_smoothing: float = 0.1
    class_weights: bool = False
    validation: float = 0.0
    minirocket: bool = False

    def __post_init__(self) -> None:
        require_positive(**{"task.length": self.length})
        require_fraction(**{"task.label_smoothing": self.label_smoothing, "task.validation": self.validation})
        if not 0 <= self.augment < math.inf:
            raise UserError(f"task.augment must be at least 0, but is {self.augment}.")


@dataclass(frozen=True)
class Learned:
    """mean, deviation: per column. length: what cases are stretched to. shortest, longest: in training.

    has_filters: whether a ridge classifier on random filters adds its scores to the network's.
    ranges: what cases are held to. A model of format 2 or earlier has none.
    """

    columns: list[str]
    classes: list[str]
    mean: list[float]
    deviation: list[float]
    length: int
    shortest: int
    longest: int
    has_filters: bool = False
    ranges: Ranges | None = None


class CaseClassifier(TaskModel[Learned]):
    learned_class = Learned

    def __init__(self, config: Config, learned: Learned) -> None:
        super().__init__(config, learned)
        self.length, self.classes = learned.length, learned.classes
        self.network = Network(
            config.backbone, config.head, len(learned.columns), self.length, (len(self.classes),)
        )
        # Stretching hides a case's duration, so it enters here.
        self.duration_weight = nn.Parameter(torch.zeros(len(self.classes)))
        sizes = len(learned.columns), self.length, len(self.classes)
        self.filters = FilterRidge(*sizes) if learned.has_filters else None

    def forward(self, series: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
        """(batch, length, channels) and the cases' lengths -> (batch, classes), and the auxiliary loss."""
        logits, aux_loss = self.network(series.to(self.device))
        if self.config.is_bare:
            return logits, aux_loss
        shortest, longest = self.learned.shortest, self.learned.longest
        duration = (lengths.clamp(shortest, longest) / math.sqrt(shortest * longest)).log().to(self.device)
        return logits + 10 * duration[:, None] * self.duration_weight, aux_loss

    def scores(self, series: Tensor, lengths: Tensor) -> Tensor:
        """As `forward`, with the filters' say. The network trains without it, so that the two err apart."""
        logits = self(series, lengths)[0]
        if self.filters is None:
            return logits
        with torch.autocast(self.device.type, enabled=False):
            return logits + self.filters(series.to(self.device))

    def flatten(self, cases: list[np.ndarray]) -> FlatCases:
        return FlatCases(
            cases, np.array(self.learned.mean), np.array(self.learned.deviation), self.learned.ranges
        )

    def probabilities(
        self, cases: list[np.ndarray], processes: Processes, notes: list[str] | None = None
    ) -> np.ndarray:
        """(steps, channels) per case -> (cases, classes). notes: gets those on unusual channels."""
        flat, times = self.flatten(cases), even_times(self.length)
        if notes is not None:
            notes += outside_notes(flat, self.learned.columns)
        logits = processes.map(
            lambda batch: self.scores(flat.read(batch, times), flat.lengths[batch]),
            np.arange(len(flat)),
            self.eval_batch_size,
        )
        return logits.double().softmax(1).numpy()
