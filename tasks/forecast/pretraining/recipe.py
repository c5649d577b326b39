"""Pretraining a forecaster: the settings, and the training that follows from them."""

import hashlib
import math
from dataclasses import dataclass, field
from typing import Any

from vi2d.data.config import DataConfig
from vi2d.errors import UserError
from vi2d.tasks.forecast.pretraining.corpus import Corpus, CorpusSource
from vi2d.tasks.forecast.pretraining.objective import BATCH_SIZE, STEPS, Pretrained, pretraining_objective
from vi2d.tasks.forecast.pretraining.sizes import Sizes
from vi2d.tasks.forecast.pretraining.storage import fill_pretrained, starting_forecaster
from vi2d.training.checkpoint import TrainingHistory
from vi2d.training.config import TrainConfig
from vi2d.training.loop import Hooks, train
from vi2d.training.processes import Processes
from vi2d.training.seeding import seeded

DEFAULT_KEYS = {"train.lr": 3e-3, "train.weight_decay": 0.05, "train.ema": 0.998, "train.warmup": 0.02}


@dataclass
class Recipe:
    """The keys of `vi2d pretrain`."""

    sizes: Sizes
    train: TrainConfig
    data: DataConfig
    out: str | None = None
    corpus: list[str] = field(default_factory=list)
    real_share: float = 0.4
    pretrained: str | None = None
    seed: int = 0
    device: str | None = None

    def __post_init__(self) -> None:
        if not self.out:
            raise UserError("Say where the weights go, such as out=weights/mine.")
        if not 0 <= self.real_share <= 1:
            raise UserError(f"real_share must lie between 0 and 1, but is {self.real_share}.")
        if self.seed < 0 or self.train.max_steps == 0:
            raise UserError("seed must be at least 0, and train.max_steps at least 1.")


def train_forecaster(
    recipe: Recipe, sources: list[CorpusSource], processes: Processes, hooks: Hooks
) -> tuple[Pretrained, TrainingHistory]:
    """Train new or pretrained weights on simulated series and on the real ones in `sources`."""
    with seeded(recipe.seed):
        network = Pretrained(recipe.sizes)
    if recipe.pretrained is not None:
        fill_pretrained(network.backbone, network.head, str(starting_forecaster(recipe.pretrained)))
    config = recipe.train
    n_samples = (config.steps or STEPS) * (config.batch_size or BATCH_SIZE) * config.accumulation
    objective = pretraining_objective(network, Corpus(sources, recipe.real_share), n_samples, recipe.seed)
    return network, train(network, objective, config, recipe.seed, processes, hooks)


def training_record(history: TrainingHistory) -> dict[str, Any]:
    """What is stored beside the weights about how they were trained."""
    losses = [round(loss or math.nan, 4) for _, loss, _ in history.curve[1:]]
    return {"steps": history.step, "seconds": round(history.seconds), "losses": losses}


def corpus_checksum(sources: list[CorpusSource]) -> str:
    digest = hashlib.sha256()
    for source in sources:
        for values in source.series:
            digest.update(values.tobytes())
    return digest.hexdigest()[:16]
