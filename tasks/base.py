"""What a task supplies to the loop, the command line and the estimators."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd
import torch
from torch import nn

from vi2d.data.containers import Dataset
from vi2d.errors import UserError
from vi2d.tasks.config import Config
from vi2d.tasks.network import Network
from vi2d.training.checkpoint import History, Weights
from vi2d.training.loop import Diverged, Hooks, Objective, train
from vi2d.training.processes import Processes
from vi2d.training.seeding import seeded

Metrics = dict[str, float | None]


class TaskModel(nn.Module):
    """Everything that predicting needs.

    facts: what was learned of the data, as JSON: column names, scalers, labels, thresholds. The config and
        the facts rebuild the module, and its state dict does the rest.
    """

    network: Network

    def __init__(self, config: Config, facts: dict[str, Any]) -> None:
        super().__init__()
        self.config, self.facts = config, facts

    @property
    def device(self) -> torch.device:
        return next(self.parameters()).device

    @property
    def eval_batch_size(self) -> int:
        """By default about 200,000 numbers, so that a batch stays near the processor's cache."""
        derived = 200_000 // (max(self.network.length, 200) * self.network.n_channels)
        return self.config.train.eval_batch_size or max(1, derived)


Model = TypeVar("Model", bound=TaskModel)
Split = TypeVar("Split")
Training = TypeVar("Training")


@dataclass
class Start(Generic[Model]):
    """An untrained model, what to train it on, and what to fit afterwards, such as a threshold."""

    model: Model
    objective: Objective
    calibrate: Callable[[], None] = lambda: None


@dataclass
class Result:
    """One entity's test. picture: JSON for the report. weight: its share in the overall figures."""

    metrics: Metrics
    baselines: dict[str, Metrics]
    picture: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    weight: float = 1.0


class FitDiverged(Diverged):
    def __init__(self, message: str, model: TaskModel) -> None:
        super().__init__(message)
        self.model = model


class Task(ABC, Generic[Split, Training, Model]):
    settings_class: ClassVar[type]
    model_class: ClassVar[type[TaskModel]]
    length_key: ClassVar[str]  # the setting that gives the backbone its length
    headline: ClassVar[str]
    protocols: ClassVar[tuple[str, ...]] = ("strict",)
    has_intervals: ClassVar[bool] = False

    def __init__(self, config: Config, processes: Processes | None = None) -> None:
        self.config, self.settings, self.processes = config, config.task, processes or Processes()

    @abstractmethod
    def load(self) -> Dataset[Split]: ...

    @abstractmethod
    def training_part(self, split: Split) -> Training:
        """All that `fit` gets to see, so that test data cannot reach a weight, a scale or a threshold."""

    @abstractmethod
    def start(self, training: Training) -> Start[Model]: ...

    @abstractmethod
    def evaluate(self, model: Model, split: Split) -> tuple[Result, pd.DataFrame]:
        """The test figures of the model and the baselines, and the test predictions."""

    @abstractmethod
    def predict_file(self, model: Model, path: Path, level: float | None) -> tuple[pd.DataFrame, list[str]]:
        """Predictions for a new file, and what its reader understood. level: of the intervals, if any."""

    def fit(
        self, training: Training, hooks: Hooks | None = None, pretrained: Weights | None = None
    ) -> tuple[Model, History]:
        """pretrained: the backbone's first weights."""
        config = self.config
        with seeded(config.seed):
            start = self.start(training)
        if pretrained is not None:
            _adopt(start.model.network.backbone, pretrained)
        start.model.network.backbone.requires_grad_(not config.freeze)
        try:
            history = train(
                start.model, start.objective, config.train, config.seed, self.processes, hooks or Hooks()
            )
        except Diverged as error:
            start.calibrate()
            raise FitDiverged(str(error), start.model) from None
        start.calibrate()
        return start.model, history

    def combine(self, results: list[Result]) -> tuple[Metrics, dict[str, Metrics]]:
        """The model's and the baselines' figures over all entities."""
        weights = [result.weight for result in results]
        baselines = {
            name: _weighted_mean([result.baselines[name] for result in results], weights)
            for name in results[0].baselines
        }
        return _weighted_mean([result.metrics for result in results], weights), baselines

    def remarks(self, history: History) -> list[str]:
        """What the user should know about how training went."""
        if history.best_step == 0:
            return ["Validation preferred the untrained start: the network added nothing."]
        return []


def _weighted_mean(entities: list[Metrics], weights: list[float]) -> Metrics:
    """Each metric over the entities where it is defined."""
    if len(entities) == 1:
        return entities[0]
    means: Metrics = {}
    for key in dict.fromkeys(key for metrics in entities for key in metrics):
        values = np.array([metrics.get(key) for metrics in entities], dtype=float)
        defined = np.isfinite(values)
        means[key] = (
            float(np.average(values[defined], weights=np.array(weights)[defined])) if defined.any() else None
        )
    return means


def _adopt(backbone: nn.Module, weights: Weights) -> None:
    try:
        backbone.load_state_dict(weights)
    except RuntimeError as error:
        raise UserError(
            "The pretrained backbone does not fit this run. Leave its options and its length as they were; "
            f"some backbones also need the same number of channels. {error}"
        ) from error
