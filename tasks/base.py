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
from vi2d.training.checkpoint import TrainingHistory, Weights
from vi2d.training.loop import Diverged, Hooks, Objective, train
from vi2d.training.processes import Processes
from vi2d.training.seeding import seeded

Model = TypeVar("Model", bound=TaskModel)
Split = TypeVar("Split")
Training = TypeVar("Training")


@dataclass
class Start(Generic[Model]):
    """What `Task.start` returns: an untrained model, what to train it on, and what to fit afterwards.

    Parameters
    ----------
    model : TaskModel
        The untrained model.
    objective : Objective
        Its loss and validation.
    calibrate : callable
        Called after training, to fit the likes of a threshold. By default it does nothing.
    catch_up : callable
        Called after that. It may return an `Objective`, such as one on the rows that validated, which trains
        for up to a quarter as many steps at a third of the rate. By default it returns None.
    finish : callable
        Called once that second objective has trained. By default it does nothing.

    Examples
    --------
    In `scripts/examples/own_project`:

    >>> import vi2d
    >>> from peaks import PeakTask
    >>> from vi2d.runs.compose import compose
    >>> task = PeakTask(compose({"task": "peaks.PeakTask", "data": "demo"}))
    >>> start = task.start(task.training_part(task.load().entities["demo"]()))
    >>> isinstance(start, vi2d.Start), start.objective.batch_size
    (True, 32)
    """

    model: Model
    objective: Objective
    calibrate: Callable[[], None] = lambda: None
    catch_up: Callable[[], Objective | None] = lambda: None
    finish: Callable[[], None] = lambda: None


@dataclass
class Result:
    """What `Task.evaluate` found on one entity's test data.

    Parameters
    ----------
    metrics : dict
        The model's figures by their keys. An undefined one is None.
    baselines : dict of dicts
        The same for each baseline, by its name.
    picture : dict
        JSON for `Task.draw`.
    notes : list of str
        Remarks for the terminal and the report.
    weight : float
        The entity's share in the overall figures.
    variants : dict of dicts
        The figures of other ways to use the model, by their names in `metrics.json`.
    tables : dict of DataFrames
        Further files for the run's folder, by name.

    Examples
    --------
    >>> import vi2d
    >>> vi2d.Result({"mae": 0.4}, baselines={"last_value": {"mae": 0.9}}).weight
    1.0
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
    """A problem to learn: its data, model, figures and part of the report.

    A subclass sets the attributes below, and writes `training_part`, `start`, `evaluate` and `predict_file`.
    It then gets the training loop, resuming, the report, sweeps and `vi2d predict`.

    Parameters
    ----------
    config : Config
        The run's resolved settings. Its `task.*` keys become `self.settings`.
    processes : Processes, optional
        The processes that train. Without them the task can predict, but not `fit`.

    Attributes
    ----------
    settings_class : type
        A dataclass of the `task.*` keys, with a `name` that has a default.
    length_key : str
        The one among them that is the backbone's length.
    form : Form
        The data that `load` reads, from `vi2d.data`: `LONG_SERIES`, `LABELLED_ROWS`, `PANEL`, `CASES` or a
        `Form` of your own.
    model_class : type
        A subclass of `TaskModel`.
    headline : str
        The key of the main metric.
    metrics : Glossary
        Optional. It tells the report which way is better.
    defaults : dict
        Optional keys, such as `{"head": "mlp"}`, and under `by_backbone` those for one backbone. The head is
        "linear" without it.
    comparable : tuple of str
        Optional. The settings across which a sweep may rank validation losses.
    tuning : dict
        Optional. What `vi2d tune` searches beside its default space.

    Examples
    --------
    In `scripts/examples/own_project`, whose `peaks.py` is a whole task:

    >>> import vi2d
    >>> from vi2d.cli import main  # the `vi2d` command
    >>> main("run task=peaks.PeakTask data=demo train.max_steps=2 out=runs/peaks".split())
    peaks.PeakTask on demo with vi2d
    ...
    >>> vi2d.load("runs/peaks", allow_import=True).learned.columns
    ['temperature', 'solar', 'people', 'load']
    """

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
    default_backbone: ClassVar[str] = "vi2d"
    keys_of_vi2d: ClassVar[tuple[str, ...]] = ("backbone.",)  # which, like a preset, make vi2d the default
    works_untrained: ClassVar[bool] = False
    starts_from: ClassVar[str | None] = None  # the default of `pretrained`, under the default backbone
    takes_forecaster: ClassVar[bool] = (
        False  # whether it takes a pretrained one whole, and so works untrained
    )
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
        """The report's picture, as HTML. By default there is none.

        Parameters
        ----------
        picture : dict
            The JSON in `Result.picture`.
        """
        return None

    @staticmethod
    def opening(pictures: dict[str, dict[str, Any]]) -> Markup | None:
        """A section with which the report opens, before the figures. By default there is none.

        Parameters
        ----------
        pictures : dict
            The JSON in each entity's `Result.picture`, by its name.
        """
        return None

    @staticmethod
    def highlights(pictures: dict[str, dict[str, Any]]) -> tuple[str, list[list[str]]]:
        """A title and a table, header first, that the terminal shows after the figures. It may be empty.

        Parameters
        ----------
        pictures : dict
            As in `opening`.
        """
        return "", []

    @classmethod
    def is_comparable(cls, setting: str, source: str) -> bool:
        """Whether validation losses compare across a setting's values, as for those in `comparable`.

        Parameters
        ----------
        setting : str
            A `task.*` key, without that prefix.
        source : str
            The value of `data`.
        """
        return setting in cls.comparable

    def load(self) -> Dataset[Split]:
        """The entities that the `data.*` keys name, in the task's `form`. Each is read in its turn."""
        return load(self.config.data, self.form, self.settings.name)

    @abstractmethod
    def training_part(self, split: Split) -> Training:
        """All that `fit` gets to see, so that test data cannot reach a weight, a scale or a threshold.

        Parameters
        ----------
        split : Split
            One entity's data, as `load` gives it.
        """

    def all_rows(self, split: Split) -> Training | None:
        """What the delivered model learns from once the test is over. None delivers the tested one.

        Parameters
        ----------
        split : Split
            One entity's data, as `load` gives it.
        """
        return None

    @abstractmethod
    def start(self, training: Training) -> Start[Model]:
        """The untrained model and its objective. It is called under the run's seed.

        Parameters
        ----------
        training : Training
            What `training_part` or `all_rows` returned.
        """

    @abstractmethod
    def evaluate(self, model: Model, split: Split) -> tuple[Result, pd.DataFrame]:
        """The test figures of the model and the baselines, and the test predictions.

        Parameters
        ----------
        model : TaskModel
            The fitted model.
        split : Split
            One entity's data, as `load` gives it.
        """

    def look_ahead(self, model: Model, split: Split, result: Result) -> None:
        """Add to the result what the delivered model says of the future. By default it adds nothing.

        Parameters
        ----------
        model : TaskModel
            The model that is saved.
        split : Split
            One entity's data, as `load` gives it.
        result : Result
            What `evaluate` returned.
        """
        return None

    @abstractmethod
    def predict_file(self, model: Model, path: Path, level: float | None) -> tuple[pd.DataFrame, list[str]]:
        """The table that `vi2d predict` writes, and notes on what the file's reader understood.

        Parameters
        ----------
        model : TaskModel
            The fitted model.
        path : Path
            The new file.
        level : float or None
            The level of the intervals, if any are asked for.
        """

    def predict_events(self, model: Model, path: Path) -> tuple[pd.DataFrame, list[str]]:
        """As `predict_file`, with one row per event, for `vi2d predict --events`. By default it refuses.

        Parameters
        ----------
        model : TaskModel
            The fitted model.
        path : Path
            The new file.
        """
        raise UserError(f"A model of task={self.settings.name} finds no events. Leave --events out.")

    def graph(self, model: Model, level: float | None) -> Graph:
        """What `vi2d export` writes. By default it refuses.

        Parameters
        ----------
        model : TaskModel
            The fitted model.
        level : float or None
            The level of the intervals, if another than the run's is asked for.
        """
        raise NotExportable(f"task={self.settings.name} defines no graph.")

    def fit(
        self, training: Training, hooks: Hooks | None = None, pretrained: Weights | None = None
    ) -> tuple[Model, TrainingHistory]:
        """Start, train and calibrate a model. Returns it with its learning curve.

        Parameters
        ----------
        training : Training
            What `training_part` or `all_rows` returned.
        hooks : Hooks, optional
            How the caller follows training, and where checkpoints go. By default nothing is shown or written.
        pretrained : dict of tensors, optional
            The backbone's first weights.
        """
        config, hooks = self.config, hooks or Hooks()
        with seeded(config.seed):
            start = self.start(training)
        network = start.model.network
        if pretrained is not None:
            adopt(network, pretrained)
            start.model.notes += length_notes(network, training, self.length_key)
        if config.train.max_steps == 0 or (hooks.validation_only and start.objective.validate is None):
            return start.model.eval(), TrainingHistory()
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
            start.finish()
        return start.model, history

    def combine(self, results: list[Result]) -> tuple[Metrics, dict[str, Metrics]]:
        """The model's and the baselines' figures over all entities, as weighted means.

        Parameters
        ----------
        results : list of Result
            One per entity.
        """
        weights = [result.weight for result in results]
        baselines = means_by_name([result.baselines for result in results], weights)
        return _weighted_mean([result.metrics for result in results], weights), baselines

    def additions(self, model: Model) -> list[str] | None:
        """Short phrases for all that helped the backbone and the head, which a sweep's report lists.

        By default it is None, which means that the task does not say.

        Parameters
        ----------
        model : TaskModel
            The model that was tested.
        """
        return None

    def remarks(self, history: TrainingHistory) -> list[str]:
        """What the user should know about how training went.

        Parameters
        ----------
        history : TrainingHistory
            The learning curve that `fit` returned.
        """
        if history.best_step == 0:
            return ["Training did not lower the validation loss, so the network added nothing."]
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
