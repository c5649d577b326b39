"""What a task supplies to the loop, the command line and the estimators."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields, is_dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd
from markupsafe import Markup

from vi2d.data import Dataset, Form, load
from vi2d.errors import UserError
from vi2d.graphs.contract import Graph, NotExportable
from vi2d.pages.scores import Glossary, Metrics
from vi2d.tasks.config import Config
from vi2d.tasks.model import TaskModel
from vi2d.tasks.pretrained import adopt, follow_checkpoint, length_notes
from vi2d.training.checkpoint import History, Weights
from vi2d.training.loop import Diverged, Hooks, Objective, train
from vi2d.training.processes import Processes
from vi2d.training.seeding import seeded

Model = TypeVar("Model", bound=TaskModel)
Split = TypeVar("Split")
Training = TypeVar("Training")


@dataclass
class Start(Generic[Model]):
    """An untrained model, what to train it on, and what to fit afterwards, such as a threshold.

    catch_up: what to train on briefly after that, such as the rows that validated; None for nothing.
    """

    model: Model
    objective: Objective
    calibrate: Callable[[], None] = lambda: None
    catch_up: Callable[[], Objective | None] = lambda: None


@dataclass
class Result:
    """One entity's test. picture: JSON for `Task.draw`. weight: its share in the overall figures.

    variants: the metrics of other ways to use the model, by their names in metrics.json.
    tables: further files for the run's folder, by name.
    """

    metrics: Metrics
    baselines: dict[str, Metrics]
    picture: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    weight: float = 1.0
    variants: dict[str, Metrics] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


class FitDiverged(Diverged):
    def __init__(self, message: str, model: TaskModel) -> None:
        super().__init__(message)
        self.model = model


class Task(ABC, Generic[Split, Training, Model]):
    """A problem to learn: its data, model, figures and part of the report. docs/custom-models.md has more."""

    settings_class: ClassVar[type]  # the `task.*` keys
    model_class: ClassVar[type[TaskModel]]
    form: ClassVar[Form]  # the shape of data that `load` reads
    length_key: ClassVar[str]  # the setting that gives the backbone its length
    headline: ClassVar[str]  # the main metric

    defaults: ClassVar[dict[str, Any]] = {"head": "linear"}  # for a task with no file in configs/task/
    tuning: ClassVar[dict[str, Any]] = {}  # for a task with no entry in configs/tune/spaces.yaml
    estimator: ClassVar[str | None] = None  # the name in `vi2d` of the class that `vi2d.load` returns
    protocols: ClassVar[tuple[str, ...]] = ("strict",)
    has_intervals: ClassVar[bool] = False
    starts_from: ClassVar[str | None] = None  # the default of `pretrained`, under the default backbone
    takes_forecaster: ClassVar[bool] = False  # whether it works untrained, and takes a pretrained one whole
    output_axes: ClassVar[int] = 2  # of the head's output: 2 for a series, 1 for numbers per case

    title: ClassVar[str] = ""
    metrics: ClassVar[Glossary] = Glossary()
    shown: ClassVar[tuple[str, ...]] = ()  # the metrics that fit a terminal; by default all
    variants: ClassVar[tuple[str, ...]] = ()  # the names that `Result.variants` may have
    picture_title: ClassVar[str] = "Results"

    # A sweep ranks jobs that differ in these settings, which leave what validation measures as it is.
    comparable: ClassVar[tuple[str, ...]] = ()
    ranked_note: ClassVar[str] = ""
    unranked_note: ClassVar[str] = ""

    def __init__(self, config: Config, processes: Processes | None = None) -> None:
        self.config, self.settings, self.processes = config, config.task, processes or Processes()

    @staticmethod
    def draw(picture: dict[str, Any]) -> Markup | None:
        """The report's picture, from the JSON that `evaluate` gave."""
        return None

    @classmethod
    def is_comparable(cls, setting: str, source: str) -> bool:
        """Whether validation losses on the data `source` compare across values of this setting."""
        return setting in cls.comparable

    def load(self) -> Dataset[Split]:
        return load(self.config.data, self.form, self.settings.name)

    @abstractmethod
    def training_part(self, split: Split) -> Training:
        """All that `fit` gets to see, so that test data cannot reach a weight, a scale or a threshold."""

    def all_rows(self, split: Split) -> Training | None:
        """What the delivered model learns from once the test is over. None delivers the tested one."""
        return None

    @abstractmethod
    def start(self, training: Training) -> Start[Model]: ...

    @abstractmethod
    def evaluate(self, model: Model, split: Split) -> tuple[Result, pd.DataFrame]:
        """The test figures of the model and the baselines, and the test predictions."""

    @abstractmethod
    def predict_file(self, model: Model, path: Path, level: float | None) -> tuple[pd.DataFrame, list[str]]:
        """Predictions for a new file, and what its reader understood. level: of the intervals, if any."""

    def predict_events(self, model: Model, path: Path) -> tuple[pd.DataFrame, list[str]]:
        """As `predict_file`, with one row per event."""
        raise UserError(f"A model of task={self.settings.name} finds no events. Leave --events out.")

    def graph(self, model: Model, level: float | None) -> Graph:
        """What `vi2d export` writes. level: as in `predict_file`."""
        raise NotExportable(f"task={self.settings.name} defines no graph.")

    def fit(
        self, training: Training, hooks: Hooks | None = None, pretrained: Weights | None = None
    ) -> tuple[Model, History]:
        """pretrained: the backbone's first weights."""
        config, hooks = self.config, hooks or Hooks()
        with seeded(config.seed):
            start = self.start(training)
        network = start.model.network
        if pretrained is not None:
            adopt(network, pretrained)
            start.model.notes += length_notes(network, training, self.length_key)
        if config.train.max_steps == 0 or (hooks.validation_only and start.objective.validate is None):
            return start.model.eval(), History()
        follow_checkpoint(start.model, hooks.checkpoint, self.processes)
        network.backbone.requires_grad_(True)
        if config.freeze:
            network.freeze_backbone()
        if not any(parameter.requires_grad for parameter in start.model.parameters()):
            raise UserError("The backbone is frozen and the head has no weights: there is nothing to train.")
        try:
            history = train(start.model, start.objective, config.train, config.seed, self.processes, hooks)
        except Diverged as error:
            start.calibrate()
            raise FitDiverged(str(error), start.model) from None
        if hooks.validation_only:
            return start.model, history
        start.calibrate()
        steps = min(history.step // 4, (config.train.max_steps or 2 * history.step) - history.step)
        if (latest := start.catch_up()) and steps:
            gentle = replace(config.train, epochs=None, steps=steps, lr=config.train.lr / 3, patience=None)
            more = train(start.model, latest, gentle, config.seed, self.processes, hooks.then("latest"))
            history.seconds += more.seconds
        return start.model, history

    def combine(self, results: list[Result]) -> tuple[Metrics, dict[str, Metrics]]:
        """The model's and the baselines' figures over all entities."""
        weights = [result.weight for result in results]
        baselines = means_by_name([result.baselines for result in results], weights)
        return _weighted_mean([result.metrics for result in results], weights), baselines

    def remarks(self, history: History) -> list[str]:
        """What the user should know about how training went."""
        if history.best_step == 0:
            return ["Validation preferred the untrained start: the network added nothing."]
        return []


def require_task(name: str, task: Any) -> type[Task]:
    if not (isinstance(task, type) and issubclass(task, Task)):
        raise UserError(f"task={name} is not a subclass of vi2d.Task.")
    needed = ("settings_class", "model_class", "form", "length_key", "headline")
    if missing := [*sorted(task.__abstractmethods__), *(key for key in needed if not hasattr(task, key))]:
        raise UserError(f"task={name} has to define {', '.join(missing)}.")
    settings, learned = task.settings_class, getattr(task.model_class, "learned_class", None)
    if not (is_dataclass(settings) and hasattr(settings, "name") and is_dataclass(learned)):
        raise UserError(
            f"task={name} needs two dataclasses: its settings_class, with a `name` that has a default, and "
            "its model's learned_class."
        )
    if not isinstance(task.form, Form):
        raise UserError(f"task={name}: form must be a vi2d.data.Form, such as vi2d.data.LONG_SERIES.")
    if not isinstance(task.metrics, Glossary):
        raise UserError(f"task={name}: metrics must be a vi2d.Glossary of vi2d.Metric.")
    if task.length_key not in {setting.name for setting in fields(settings)}:
        raise UserError(f"task={name}: length_key must name one of its settings, not {task.length_key!r}.")
    if task.metrics and task.headline not in task.metrics:
        raise UserError(
            f"task={name}: headline {task.headline!r} is not among its metrics: {', '.join(task.metrics)}."
        )
    return task


def means_by_name(entities: list[dict[str, Metrics]], weights: list[float]) -> dict[str, Metrics]:
    """Entities that an earlier release tested may lack a name."""
    names = dict.fromkeys(name for named in entities for name in named)
    return {name: _weighted_mean([named.get(name, {}) for named in entities], weights) for name in names}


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
