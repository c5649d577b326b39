"""What pretraining minimises: the quantile loss from many origins of many tables, in one pass."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from vi2d.backbones.vi2d_causal import CausalVI2D, widest_float
from vi2d.heads.forecast import ForecastHead, Prediction
from vi2d.layers.rows import N_CYCLES, Queries, Rows, Scanner
from vi2d.tasks.forecast.cycles import latest_alike, predecessors_of
from vi2d.tasks.forecast.losses import relative_pinball
from vi2d.tasks.forecast.pretraining.corpus import Corpus, DrawnTable
from vi2d.tasks.forecast.pretraining.sizes import Sizes
from vi2d.training.loop import Objective
from vi2d.training.optimiser import orthogonalise_updates

BATCH_SIZE, STEPS = 16, 20_000
JUMP = 8  # times the mean change so far
LEADS = 2  # per origin
ORIGINS = 4  # per channel, times the root of its rows


class Pretrained(nn.Module):
    """The weights that pretraining makes, under the names that they have in a forecaster's network."""

    def __init__(self, sizes: Sizes) -> None:
        super().__init__()
        self.sizes = sizes
        self.backbone = CausalVI2D(1, 128, **sizes.backbone_options)
        self.head = ForecastHead(self.backbone.output_shape, (1, 1), hidden=sizes.hidden)
        for name, weight in self.named_parameters():
            if weight.ndim == 2 and not name.startswith(
                ("backbone.embedding", "head.output", "head.to_gates", "head.attention")
            ):
                orthogonalise_updates(weight)

    def forward(self, rows: Rows, queries: Queries) -> Prediction:
        tokens, described = self.backbone.read(rows, Scanner(rows.predecessors))
        return self.head.predict(tokens, rows, described, queries)


class PretrainingBatch(NamedTuple):
    """Several tables, packed for one step of pretraining. truth: (origins, leads), NaN where missing."""

    rows: Rows
    queries: Queries
    truth: Tensor


def pretraining_objective(network: Pretrained, corpus: Corpus, n_samples: int, seed: int) -> Objective:
    """No table is seen twice, so there is nothing to validate. A sample's number only seeds its table."""

    def loss(samples: np.ndarray) -> Tensor:
        random, device = np.random.default_rng([seed, *samples]), network.head.output.weight.device
        return batch_loss(network, packed([corpus.draw(random) for _ in samples], random, device))

    return Objective(n_samples, loss, None, BATCH_SIZE, STEPS)


def batch_loss(network: Pretrained, batch: PretrainingBatch) -> Tensor:
    last, unit, quantiles, is_positive, *_ = network(batch.rows, batch.queries)
    unit = unit.where(unit > 0, torch.nan)
    floor = (-last / unit).where(is_positive > 0, -torch.inf)
    losses = relative_pinball(quantiles, (batch.truth[..., None] - last) / unit, floor)
    return losses.nansum() / (~losses.isnan()).sum().clamp_min(1)


def packed(tables: list[DrawnTable], random: np.random.Generator, device: torch.device) -> PretrainingBatch:
    """The tables' columns end to end, with origins that favour each one's later rows."""
    parts, first = [], 0
    for table in tables:
        n_columns, n_rows = table.values.shape
        steps, cycles = np.arange(n_rows), [*table.cycles, *[0] * N_CYCLES][:N_CYCLES]
        earlier = np.stack([_predecessors(cycle, steps) for cycle in [1, *cycles]], 1)
        for column, values in enumerate(table.values):
            count, horizon = round(ORIGINS * (n_rows / n_columns) ** 0.5), min(table.horizon, n_rows - 1)
            leads = 1 + (horizon * random.random((count, LEADS)) ** 1.3).astype(int)
            origins = ((n_rows - leads.max(1)) * random.random(count) ** 0.45).astype(int)
            late = _after_jumps(values, count // 5, random)
            origins[: len(late)] = np.minimum(late, n_rows - 2)
            leads = np.minimum(leads, n_rows - 1 - origins[:, None])
            start = first + column * n_rows
            predecessors, days = (
                np.where(earlier >= 0, earlier + start, -1),
                np.full(count, table.step_days, float),
            )
            parts.append((values, steps, predecessors, first + steps, start + origins, leads, days))
        first += table.values.size
    joined = [torch.from_numpy(np.concatenate(part)) for part in zip(*parts, strict=True)]
    return _batch(*joined, device=device)


def _batch(
    values: Tensor,
    positions: Tensor,
    predecessors: Tensor,
    instants: Tensor,
    origins: Tensor,
    leads: Tensor,
    days: Tensor,
    *,
    device: torch.device,
) -> PretrainingBatch:
    back = latest_alike(predecessors[:, 1:], origins, leads, int(leads.max()))
    alike, wide = (origins[:, None, None] - back).where(back >= 0, -1), widest_float(device)
    rows = Rows(values.to(device, wide), positions.to(device), predecessors.to(device), instants.to(device))
    queries = Queries(*(x.to(device) for x in (origins, leads, alike, days.float())))
    return PretrainingBatch(rows, queries, rows.values[queries.origins[:, None] + queries.leads])


def _after_jumps(values: np.ndarray, most: int, random: np.random.Generator) -> np.ndarray:
    """Origins just after a change far above the earlier ones. Such rows are rare, and matter to a user."""
    sizes = np.nan_to_num(np.abs(np.diff(values)))
    jumps = 2 + np.flatnonzero(sizes[1:] > JUMP * sizes[:-1].cumsum() / np.arange(1, len(sizes)))
    after = np.repeat(jumps[jumps > 8], 3)
    return random.permutation(after + random.geometric(0.3, len(after)) - 1)[:most]


def _predecessors(cycle: int | np.ndarray, steps: np.ndarray) -> np.ndarray:
    if isinstance(cycle, np.ndarray):
        return predecessors_of(torch.from_numpy(cycle)[None])[0].numpy()
    return steps - cycle if cycle else np.full_like(steps, -1)
