"""Stretches of series to train and validate on. Each is forecast from many origins in one pass."""

import numpy as np
import torch
from torch import Tensor

from vi2d.heads.quantiles import LEVELS
from vi2d.tasks.forecast import sizing
from vi2d.tasks.forecast.effects import Terms
from vi2d.tasks.forecast.losses import pinball, relative_pinball, width_of
from vi2d.tasks.forecast.model import Forecaster, Forecasts
from vi2d.tasks.forecast.reading import Series, similar_batches, window_of
from vi2d.tasks.forecast.training_data import TrainingData
from vi2d.tasks.forecast.window import Window, bounds_of
from vi2d.training.loop import Objective
from vi2d.training.processes import Processes

VARIANTS = 8  # samples per stretch, which differ in their origins and leads
BREAK_SHARE, BREAK_FACTORS = 0.1, np.array([0, 0, 0.5, 2])  # of the samples, from scratch


class TrainingSamples:
    """Draws the stretches of series that a forecaster trains and validates on.

    effects: per series, the weights of the known inputs' effects, which training leaves as they are.
    """

    def __init__(self, model: Forecaster, data: TrainingData) -> None:
        self.model, self.data = model, data
        longest = max([0, *(season.period for season in model.learned.seasons)])
        self.shape = sizing.sample_shape(
            data.lengths.clip(max=model.n_rows), model.horizon, longest, model.network.reads_windows
        )
        self.effects: dict[int, Tensor] = {}

    def objective(self, ends: np.ndarray, counts: np.ndarray) -> Objective:
        """On that many rows of each series, up to its end."""
        model, shape, stride = self.model, self.shape, max(1, self.shape.rows // 2)
        stretches = -(-np.minimum(counts, sizing.LONGEST_COUNTED) // stride) - (counts > 2 * stride)
        stretches = np.where(counts <= shape.rows, counts > 1, stretches)
        stretches[0] += not stretches.any()
        which = np.repeat(np.arange(len(ends)), stretches)
        latest = ends[which] - stride * (
            np.arange(len(which)) - np.repeat(stretches.cumsum() - stretches, stretches)
        )

        def loss(samples: np.ndarray) -> Tensor:
            own = samples // VARIANTS
            generators = [np.random.default_rng([model.config.seed, one]) for one in samples]
            draws = np.stack([one.random((shape.origins, 1 + shape.leads)) for one in generators])
            n_rows = np.minimum(latest[own] - (self.data.ends - self.data.lengths)[which[own]], shape.rows)
            # An origin needs rows before it, to be like those that will be forecast from.
            back = 1 + (0.8 * n_rows[:, None] * draws[..., 0] ** 1.3).astype(int)
            leads = 1 + (np.minimum(model.horizon, back)[..., None] * draws[..., 1:]).astype(int)
            window = self._window(self.data.series, which[own], latest[own])
            if not (is_pretrained or model.config.is_bare):
                window = _with_breaks(window, back[:, 0], np.stack([one.random(3) for one in generators]))
            found, floor = self._forecasts(window, which[own], back, leads)
            return _training_loss(found, floor).float().to(model.device) + found.output.aux_loss

        n_channels, is_pretrained = model.network.n_channels, model.learned.sizes is not None
        return Objective(
            VARIANTS * len(which), loss, None, *sizing.budget(counts.sum(), shape, n_channels, is_pretrained)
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
        batches = list(similar_batches(sizes, 8 * sizing.BATCH_VALUES))

        def totals(numbers: np.ndarray) -> Tensor:
            own = batches[numbers[0]]
            back = spans[own, None] - spans[own, None] * np.arange(n_origins) // n_origins
            leads = np.tile(1 + (horizon * shares).astype(int), (len(own), 1, 1))
            found, floor = self._forecasts(
                self._window(series, which[own], ends[own]), which[own], back, leads
            )
            losses = pinball(found.truth[..., None] - found.quantiles.clamp_min(floor), LEVELS)
            is_judged = ~found.truth.isnan()
            return torch.stack(
                [(losses * weights[which[own]][..., None, None])[is_judged].sum(), is_judged.sum()]
            )[None]

        loss, count = processes.map(totals, np.arange(len(batches)), 1).sum(0)
        return (loss / count.clamp_min(1)).item()

    def _window(self, series: list[Series], which: np.ndarray, ends: np.ndarray) -> Window:
        return window_of([series[one] for one in which], ends, max(self.shape.rows, 2 * self.model.horizon))

    def _forecasts(
        self, window: Window, which: np.ndarray, back: np.ndarray, leads: np.ndarray
    ) -> tuple[Forecasts, Tensor]:
        """From `back` rows before each end, and the floor in a shape that broadcasts to the quantiles."""
        model, link = self.model, self.model.learned.link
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


def _training_loss(found: Forecasts, floor: Tensor) -> Tensor:
    """Every sample counts alike. Within one, a wide forecast counts for more, as it does in MASE."""
    unit = (found.output.unit * found.gain[..., None]).where(found.output.unit > 0, 1)
    origin, truth = (
        found.quantiles[..., :1].detach(),
        found.truth[..., None].where(found.output.unit > 0, torch.nan),
    )
    quantiles, truth, floor = ((x - origin) / unit for x in (found.quantiles, truth, floor))
    widths = width_of(quantiles)
    losses = relative_pinball(quantiles, truth, floor) * (widths / widths.mean((2, 3), keepdim=True)).sqrt()
    return (losses.flatten(1).nansum(1) / (~losses.isnan()).flatten(1).sum(1).clamp_min(1)).mean()


def _with_breaks(window: Window, back: np.ndarray, draws: np.ndarray) -> Window:
    """Some series stop or change their size shortly before an origin, `back` rows from their end.

    A network that has seen only steady series would otherwise expect the old level to return.
    draws: (series, 3), uniform from 0 to 1.
    """
    first = window.n_past - back - 2 - (6 * draws[:, 0]).astype(int)
    factors = np.where(
        draws[:, 1] < BREAK_SHARE, BREAK_FACTORS[(len(BREAK_FACTORS) * draws[:, 2]).astype(int)], 1
    )
    by_row = np.where(np.arange(window.targets.shape[1]) >= first[:, None], factors[:, None], 1)
    return window._replace(targets=window.targets * torch.from_numpy(by_row)[..., None])
