"""Training a forecaster on a user's rows, and keeping as much of that as the last rows support.

A sample is a stretch of one series, which is forecast from many origins in one pass. The last rows are held
out: an eighth of one series, or two horizons or more of up to 1,000 series of a panel, and never over a
third. The weights that do best there are kept. If those rows span k horizons, the model moves only
(k − 1)/(k + 2) of the way to them, since a few horizons can favour a change by chance. Where that is most of
the way, the last rows are then learned too.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from vi2d.heads.forecast import LEVELS
from vi2d.tasks.base import Start
from vi2d.tasks.forecast import plan
from vi2d.tasks.forecast.effects import Terms
from vi2d.tasks.forecast.losses import pinball, relative_pinball
from vi2d.tasks.forecast.model import Forecaster, Forecasts
from vi2d.tasks.forecast.reading import HOLIDAYS, Reader, Series, similar_batches, window_of
from vi2d.tasks.forecast.training_data import TrainingData
from vi2d.tasks.forecast.window import bounds_of
from vi2d.training.loop import Objective
from vi2d.training.processes import Processes

VARIANTS = 8  # samples per stretch, which differ in their origins and leads
LATEST = 4  # the last stage trains on this many times the rows that validated
SURE_SHARE = 0.7  # from which on that stage follows
MOST_JUDGED = 20  # inputs


def start_tuning(model: Forecaster, data: TrainingData, processes: Processes) -> Start[Forecaster]:
    learned, is_pretrained = model.learned, model.learned.sizes is not None
    held, samples = plan.held_rows(data.lengths, model.horizon, model.config.seed), _Samples(model, data)
    model.note_start()
    objective = samples.objective(data.ends - held, data.lengths - held)
    if not held.any():
        model.notes.append("There are too few rows to validate on, so the network is left as it started.")
        return Start(model, replace(objective, loss=lambda some: 0 * objective.loss(some), steps=1))
    # Series that run side by side share their surprises, so each further one adds less evidence.
    n_horizons = held[held > 0].mean() / model.horizon * ((held > 0).sum() * model.network.n_targets) ** 0.5
    share = max(0.0, n_horizons - 1) / (n_horizons + 2)
    weights = torch.from_numpy(data.weights())

    def validate(series: list[Series] = data.series) -> float:
        return samples.validation_loss(series, held, weights, processes)

    def settle() -> None:
        for (name, weight), start in zip(
            model.named_parameters(), model.before_training.parameters(), strict=True
        ):
            # Random weights are no place to go back to, so there only the layer after them is moved.
            is_random = not is_pretrained or (
                name.startswith("network.backbone.") and model.network.own_backbone
            )
            if not is_random or "head.output." in name:
                weight.data.lerp_(start.to(weight), 1 - share)
        names = [one.name for one in learned.inputs][:MOST_JUDGED] + [HOLIDAYS] * model.has_holidays
        if names and (whole := validate()) > 0:
            sizes = [len(table) for table in data.tables]
            without = {
                name: Reader(learned, model.config.task, [name]).series(data.tables, sizes) for name in names
            }
            gains = {name: validate(series) / whole - 1 for name, series in without.items()}
            model.learned = replace(model.learned, input_gains=gains)

    def catch_up() -> Objective | None:
        now, then = (one.network.forecast_head.output.bias.cpu() for one in (model, model.before_training))
        if now.equal(then) or share < SURE_SHARE:
            return None
        return samples.objective(
            data.ends, np.minimum(data.lengths, np.where(held, LATEST * held, data.lengths))
        )

    return Start(model, replace(objective, validate=validate), settle, catch_up)


class _Samples:
    """effects: per series, the weights of the known inputs' effects, which training leaves as they are."""

    def __init__(self, model: Forecaster, data: TrainingData) -> None:
        self.model, self.data = model, data
        longest = max([0, *(season.period for season in model.learned.seasons)])
        self.shape = plan.sample_shape(
            data.lengths.clip(max=model.n_rows), model.horizon, longest, model.network.reads_windows
        )
        self.effects: dict[int, Tensor] = {}

    def objective(self, ends: np.ndarray, counts: np.ndarray) -> Objective:
        """On that many rows of each series, up to its end."""
        model, shape, stride = self.model, self.shape, max(1, self.shape.rows // 2)
        stretches = -(-np.minimum(counts, plan.LONGEST_COUNTED) // stride) - (counts > 2 * stride)
        stretches = np.where(counts <= shape.rows, counts > 1, stretches)
        stretches[0] += not stretches.any()
        which = np.repeat(np.arange(len(ends)), stretches)
        latest = ends[which] - stride * (
            np.arange(len(which)) - np.repeat(stretches.cumsum() - stretches, stretches)
        )

        def loss(samples: np.ndarray) -> Tensor:
            own = samples // VARIANTS
            size = 1, shape.origins, 1 + shape.leads
            draws = np.concatenate(
                [np.random.default_rng([model.config.seed, one]).random(size) for one in samples]
            )
            n_rows = np.minimum(latest[own] - (self.data.ends - self.data.lengths)[which[own]], shape.rows)
            # An origin needs rows before it, to be like those that will be forecast from.
            back = 1 + (0.8 * n_rows[:, None] * draws[..., 0] ** 1.3).astype(int)
            leads = 1 + (np.minimum(model.horizon, back)[..., None] * draws[..., 1:]).astype(int)
            found, floor = self._forecasts(self.data.series, which[own], latest[own], back, leads)
            unit = (found.output.unit * found.gain[..., None]).where(found.output.unit > 0, 1)
            origin = found.quantiles[..., :1].detach()
            truth = found.truth[..., None].where(found.output.unit > 0, torch.nan)
            losses = relative_pinball(
                *((x - origin) / unit for x in (found.quantiles, truth, floor))
            ).flatten(1)
            mean = (losses.nansum(1) / (~losses.isnan()).sum(1).clamp_min(1)).mean()
            return mean.float().to(model.device) + found.output.aux_loss

        n_channels, is_pretrained = model.network.n_channels, model.learned.sizes is not None
        return Objective(
            VARIANTS * len(which), loss, None, *plan.budget(counts.sum(), shape, n_channels, is_pretrained)
        )

    def validation_loss(
        self, series: list[Series], held: np.ndarray, weights: Tensor, processes: Processes
    ) -> float:
        """The quantile loss on the held rows. weights: (series, targets), of each one's errors."""
        horizon, stride = self.model.horizon, max(self.shape.rows // 2, self.model.horizon)
        parts = [(one, skipped) for one in np.flatnonzero(held) for skipped in range(0, held[one], stride)]
        which, skipped = np.array(parts).T
        ends, spans = self.data.ends[which] - skipped, np.minimum(held[which] - skipped, stride + horizon - 1)
        n_origins, n_leads = min(self.shape.origins, int(spans.max())), self.shape.leads
        shares = (np.arange(n_leads) + np.arange(n_origins)[:, None] * 0.618034 % 1) / n_leads
        sizes = ends.clip(max=self.shape.rows) * self.model.network.n_channels
        batches = list(similar_batches(sizes, 4 * plan.BATCH_VALUES))

        def totals(numbers: np.ndarray) -> Tensor:
            own = batches[numbers[0]]
            back = spans[own, None] - spans[own, None] * np.arange(n_origins) // n_origins
            leads = np.tile(1 + (horizon * shares).astype(int), (len(own), 1, 1))
            found, floor = self._forecasts(series, which[own], ends[own], back, leads)
            losses = pinball(found.truth[..., None] - found.quantiles.clamp_min(floor), LEVELS)
            is_judged = ~found.truth.isnan()
            return torch.stack(
                [(losses * weights[which[own]][..., None, None])[is_judged].sum(), is_judged.sum()]
            )[None]

        loss, count = processes.map(totals, np.arange(len(batches)), 1).sum(0)
        return (loss / count.clamp_min(1)).item()

    def _forecasts(
        self, series: list[Series], which: np.ndarray, ends: np.ndarray, back: np.ndarray, leads: np.ndarray
    ) -> tuple[Forecasts, Tensor]:
        """From `back` rows before each end, and the floor in a shape that broadcasts to the quantiles."""
        model, link = self.model, self.model.learned.link
        window = window_of([series[one] for one in which], ends, max(self.shape.rows, 2 * model.horizon))
        terms = None if link is None else Terms(window, model.learned, link)
        origins = (window.n_past - 1 - torch.from_numpy(back)).clamp_min(0)
        found = model.forecasts(
            window, origins, torch.from_numpy(leads), terms, self._effects_of(which), is_adapted=True
        )
        return found, bounds_of(window, model.learned, model.config.task)[0][..., None, None, None]

    @torch.no_grad()
    def _effects_of(self, which: np.ndarray) -> Tensor | None:
        start, link = self.model.before_training, self.model.learned.link
        if link is None:
            return None
        if new := sorted(set(which.tolist()) - set(self.effects)):
            window = window_of([self.data.series[one] for one in new], self.data.ends[new], self.shape.rows)
            with torch.autocast("cpu", enabled=False):
                self.effects |= zip(
                    new, start.weights_for(window, Terms(window, start.learned, link))[0], strict=True
                )
        return torch.stack([self.effects[one] for one in which.tolist()])
