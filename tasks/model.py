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

    learned: a frozen `learned_class`, such as column names, scalers and labels. It is saved as JSON, so its
        fields are numbers, text, None, lists and further dataclasses.
    findings: what the reader found in the training file, if there was one.
    notes: what fitting noticed and the user should know. They are not saved.
    """

    learned_class: ClassVar[type]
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
        """For the readers of later files. step: the one that their rows must have."""
        return TrainingFile(self.config.data, self.findings, step)
