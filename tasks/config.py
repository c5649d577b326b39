"""A run's resolved settings."""

from dataclasses import asdict, dataclass
from typing import Any

from vi2d.data.config import DataConfig
from vi2d.training.config import TrainConfig


@dataclass
class Part:
    """A backbone or a head: a registered name or `module.Class`, and its constructor's options."""

    name: str
    options: dict[str, Any]


@dataclass
class Config:
    task: Any  # the task's own settings class, which has a `name`
    data: DataConfig
    backbone: Part
    head: Part
    train: TrainConfig
    preset: str | None = None
    protocol: str = "strict"
    pretrained: str | None = None
    pretrained_entity: str | None = None
    freeze: bool = False
    seed: int = 0
    out: str | None = None
    device: str | None = None

    @property
    def is_bare(self) -> bool:
        """Whether the backbone and the head have to give the answer alone."""
        return self.preset == "bare"

    def to_dict(self) -> dict[str, Any]:
        """The nested keys that rebuild these settings. They hold on any machine and for any folder."""
        keys = asdict(self)
        for part in ("backbone", "head"):
            keys[part] = {"name": keys[part]["name"], **keys[part]["options"]}
        del keys["out"], keys["device"], keys["train"]["log_with"]
        return keys
