"""From labelled cases to an untrained classifier and its objective."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from vi2d.data.containers import Cases
from vi2d.errors import UserError
from vi2d.tasks.base import Start
from vi2d.tasks.classification.cases import fit_scale, usual_length
from vi2d.tasks.classification.distortion import Distortion, bearable
from vi2d.tasks.classification.filters import MOST_CASES
from vi2d.tasks.classification.model import CaseClassifier, Learned
from vi2d.tasks.config import Config
from vi2d.tasks.model import TaskModel
from vi2d.training.loop import Objective
from vi2d.training.processes import Processes

SERIES_PER_BATCH = 2048
EPOCHS, MIN_STEPS, MAX_STEPS = 60, 900, 2000
TOKEN_BUDGET = 30_000_000  # about three minutes on two cores
BARE_TOKENS = 24  # what every backbone counts as under preset=bare, so that all get the same steps
MARGIN = 0.5  # by how much of its size a channel's range in training is widened


def start_classifier(config: Config, cases: Cases, processes: Processes) -> Start[CaseClassifier]:
    if cases.labels is None:
        raise UserError("The training cases have no labels. Name their column with data.label.")
    settings = config.task
    if config.train.patience and not settings.validation:
        raise UserError("train.patience needs validation cases: add task.validation=0.2.")
    classes, labels = np.unique(np.array(cases.labels, dtype=object), return_inverse=True)
    if len(classes) < 2:
        raise UserError(f"Every training case has the label {classes[0]!r}. Check data.label.")
    held = _validation_cases(labels, settings.validation, config.seed)
    kept = np.setdiff1d(np.arange(len(labels)), held)
    training = [cases.values[index] for index in kept]
    lengths = [len(case) for case in training]
    mean, deviation, ranges, notes = fit_scale(training, cases.columns, MARGIN)
    length = settings.length or usual_length(training)
    has_filters = bool(settings.filters) and len(kept) <= MOST_CASES
    sizes = length, min(lengths), max(lengths)
    model = CaseClassifier(
        config, Learned(cases.columns, classes.tolist(), mean, deviation, *sizes, has_filters, ranges)
    )
    flat, targets = model.flatten(training), torch.from_numpy(labels[kept])
    counts = torch.bincount(targets, minlength=len(classes))
    weights = len(targets) / (len(classes) * counts) if settings.class_weights else torch.ones(len(classes))
    batch_size, steps = budget(len(kept), model)
    distortion = Distortion(settings.augment, settings.augment)
    if not settings.fixed_augment:
        distortion = processes.on_main(lambda: bearable(settings.augment, flat, labels[kept], length))
    model.notes += notes + distortion.notes(settings.augment)

    def read(batch: np.ndarray, is_distorted: bool) -> Tensor:
        return (distortion if is_distorted else Distortion()).read(flat, batch, length)

    if model.filters is not None:
        model.filters.fit_classes(read, targets, weights[targets])
    # Each case appears often enough to fill a batch, with another distortion every time.
    repeats = 1 if config.train.epochs or not settings.augment else -(-batch_size // len(kept))

    def loss(samples: np.ndarray) -> Tensor:
        batch = samples % len(kept)
        logits, aux_loss = model(read(batch, True), flat.lengths[batch])
        losses = functional.cross_entropy(
            logits,
            targets[batch].to(model.device),
            label_smoothing=settings.label_smoothing,
            reduction="none",
        )
        return (losses * weights[targets[batch]].to(model.device)).mean() + aux_loss

    def validate() -> float:
        probabilities = model.probabilities([cases.values[index] for index in held], processes)
        return float(-np.log(probabilities[np.arange(len(held)), labels[held]].clip(1e-15)).mean())

    return Start(
        model, Objective(len(kept) * repeats, loss, validate if len(held) else None, batch_size, steps)
    )


def _validation_cases(labels: np.ndarray, share: float, seed: int) -> np.ndarray:
    """That share of every class, always leaving one case to train on."""
    random = np.random.default_rng(seed)
    members = [random.permutation(np.flatnonzero(labels == label)) for label in range(labels.max() + 1)]
    held = np.concatenate([cases[: min(round(share * len(cases)), len(cases) - 1)] for cases in members])
    if share and not len(held):
        raise UserError(
            f"task.validation={share} holds out no case of these {len(labels)}. Raise it, or set it to 0."
        )
    return held


def budget(n_cases: int, model: TaskModel) -> tuple[int, int]:
    """(batch size, steps): larger batches for many cases, smaller and fewer for many channels."""
    n_channels = model.network.n_channels
    n_tokens = BARE_TOKENS if model.config.is_bare else model.network.backbone.output_shape.tokens
    batch_size = max(4, min(int(np.clip(n_cases // 32, 16, 128)), SERIES_PER_BATCH // n_channels))
    steps = int(np.clip(EPOCHS * n_cases // batch_size, MIN_STEPS, MAX_STEPS))
    return batch_size, max(MIN_STEPS // 4, min(steps, TOKEN_BUDGET // (batch_size * n_channels * n_tokens)))
