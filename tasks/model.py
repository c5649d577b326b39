"""A fitted model: a network, and what it learned of the data besides."""

from typing import ClassVar, Generic, TypeVar

import torch
from torch import nn

from vi2d.data.containers import Findings, TrainingFile
from vi2d.tasks.config import Config
from vi2d.tasks.network import Network

Learned = TypeVar("Learned")


class TaskModel(nn.Module, Generic[Learned]):
    """All that predicting needs. The config and `learned` rebuild the module, and its state dict fills it.

    A subclass sets `learned_class`, and builds its `network` in a constructor with these same arguments.

    Parameters
    ----------
    config : Config
        The run's resolved settings.
    learned : learned_class
        Such as column names, scalers and labels. It is saved as JSON, so its fields are numbers, text, None,
        lists and further dataclasses, not arrays.

    Attributes
    ----------
    learned_class : type
        A frozen dataclass.
    network : Network
        The backbone under its head.
    findings : Findings
        What the reader found in the training file, if there was one.
    notes : list of str
        What fitting noticed and the user should know. They are not saved.

    Examples
    --------
    >>> import vi2d
    >>> from sktime.datasets import load_airline
    >>> model = vi2d.Forecaster(horizon=3, max_steps=0).fit(load_airline()).model_
    >>> isinstance(model, vi2d.TaskModel), model.config.task.horizon
    (True, 3)
    """

    learned_class: ClassVar[type]
    stored_format: ClassVar[int | None] = None  # for a frozen model, which is saved in its own format
    network: Network

    def __init__(self, config: Config, learned: Learned) -> None:
        super().__init__()
        self.config, self.learned, self.findings = config, learned, Findings()
        self.notes: list[str] = []

    @property
    def device(self) -> torch.device:
        return next(self.parameters()).device

    @property
    def eval_batch_size(self) -> int:
        """By default about 200,000 numbers, so that a batch stays near the processor's cache."""
        derived = 200_000 // (max(self.network.length, 200) * self.network.n_channels)
        return self.config.train.eval_batch_size or max(1, derived)

    def training_file(self, step: str | float | None = None) -> TrainingFile:
        """What the readers of later files take as `like`, so that they read them as the training file was.

        Parameters
        ----------
        step : str or float, optional
            The step that their rows must have.
        """
        return TrainingFile(self.config.data, self.findings, step)
