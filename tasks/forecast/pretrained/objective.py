"""What pretraining minimises."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from vi2d.tasks.forecast.intervals import at_knots
from vi2d.tasks.forecast.losses import pinball
from vi2d.tasks.forecast.pretrained.corpus import Batch, Corpus
from vi2d.tasks.forecast.pretrained.network import OWN_STEPS, Pretrained
from vi2d.training.loop import Objective

BATCH_SIZE, STEPS = 128, 24_000
NEXT_STEPS_WEIGHT = 0.2
MOST_REPORTED = 10  # of one step's loss; the gradient has a bound of its own


def pretraining_objective(network: Pretrained, corpus: Corpus, n_samples: int, seed: int) -> Objective:
    """No batch is seen twice, so there is nothing to validate. The samples' numbers only seed a batch."""

    def loss(samples: np.ndarray) -> Tensor:
        return batch_loss(network, corpus.batch(len(samples), np.random.default_rng([seed, *samples])))

    return Objective(n_samples, loss, None, BATCH_SIZE, STEPS)


def batch_loss(network: Pretrained, batch: Batch) -> Tensor:
    """The pinball loss, over a size that the past alone decides. So the true quantiles still minimise it."""
    answer = network(batch.question)
    scale = answer.scale.where(answer.scale > 0, torch.nan)
    truth = (torch.from_numpy(batch.truth) - answer.last) / scale
    is_floored = torch.from_numpy(np.fmin.reduce(batch.question.values, axis=1) >= 0)[:, None]
    floor = torch.where(is_floored, -answer.last / scale, -torch.inf)[..., None]
    quantiles = at_knots(answer.median, answer.spread).cpu().double()
    # Forecasts are clipped, so a quantile that belongs on the floor does better to err below it.
    quantiles = quantiles + 0.9 * (floor - quantiles).clamp_min(0).nan_to_num()
    losses = pinball(quantiles, truth, torch.stack([floor, torch.full_like(floor, torch.inf)]))
    losses = losses / (answer.unit + answer.spread[..., 1].detach().sum(-1) / 3).cpu()
    loss = (losses - (losses - MOST_REPORTED).clamp_min(0).detach()).mean().float().to(answer.median.device)
    return loss + NEXT_STEPS_WEIGHT * _next_steps_loss(network, answer.shown, answer.tokens)


def _next_steps_loss(network: Pretrained, shown: Tensor, tokens: Tensor) -> Tensor:
    """Every token forecasts the steps after it, which teaches the blocks far more than one forecast does.

    shown: (tables, SHOWN, columns). tokens: (tables, columns, patches, width).
    """
    patch = network.sizes.patch
    padded = functional.pad(shown.transpose(1, 2)[..., patch - 1 :], (0, OWN_STEPS), value=torch.nan)
    stretches = padded.unfold(-1, 1 + OWN_STEPS, patch)
    changes = stretches[..., 1:] - stretches[..., :1]
    is_seen, changes = ~changes.isnan(), changes.nan_to_num()
    errors = (network.next_steps(tokens).float() - changes).abs() * is_seen
    counts = is_seen.sum((2, 3))
    return (errors.sum((2, 3)) / (changes.abs().sum((2, 3)) + 0.1 * counts + 50)).mean()
