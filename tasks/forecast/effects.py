"""Estimates the effects of known inputs and holidays on a target, with a linear model.

The effects are removed from the history before the network reads it, and are put back into the forecast.

To estimate them, the forecast head forecasts each input from earlier origins, in exactly the way that it
forecasts the target. It can do so because its median is a weighted sum of past values. The errors for the
target are then regressed on the errors for the inputs (Frisch and Waugh 1933). This keeps an input's effect
apart from the level and the seasons, and the network does not have to be trained for it.

An effect is either added to the target or multiplies it. The slope for a numeric input may differ between the
lowest, middle and highest third of its values. If the time step is two hours or less, an effect may vary with
the time of day. In a panel, each series' effects are a blend of those of the whole panel and its own. The
more evidence its own rows give, the more they count.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn

from vi2d.tasks.forecast import holidays, inputs
from vi2d.tasks.forecast.cycles import DAY, day_waves, step_seconds
from vi2d.tasks.forecast.learned import Learned
from vi2d.tasks.forecast.window import Window

LOG_OFFSET = 0.02  # of a series' size, so that a zero has a logarithm
UNSTEADINESS = 0.25  # how much an effect is taken to vary from one time to the next, as a share of itself
WAVES, MOST_BY_HOUR = 3, 20
ROBUST_FROM = 1.5  # deviations; Huber's weight falls beyond


@dataclass(frozen=True)
class Link:
    """How the effects of known inputs act on the targets.

    in_logs: whether effects multiply a target, or add to it.
    units: each target's size. In a panel there are none, since each series has its own.
    """

    in_logs: bool
    units: list[float] | None = None


class NormalEquations(NamedTuple):
    """Per series and target. gram: (..., terms, terms). moments: (..., terms). noise: (...), of an error."""

    gram: Tensor
    moments: Tensor
    noise: Tensor


class Effects(nn.Module):
    """The linear model of what known inputs and holidays do to each target.

    weights: (targets, terms). covariance: (targets, terms, terms), in a panel from series to series.
    """

    weights: Tensor
    covariance: Tensor

    def __init__(self, n_targets: int, n_terms: int) -> None:
        super().__init__()
        self.register_buffer("weights", torch.zeros(n_targets, n_terms))
        self.register_buffer("covariance", torch.zeros(n_targets, n_terms, n_terms))

    def updated(self, own: NormalEquations) -> tuple[Tensor, Tensor]:
        """The weights and their covariance for each series of a panel, given its own rows."""
        weights, covariance = self.weights.cpu().double(), self.covariance.cpu().double()
        precision = torch.linalg.inv(covariance)
        covariance = torch.linalg.inv(own.gram + precision)
        return (covariance @ (own.moments[..., None] + precision @ weights[..., None]))[..., 0], covariance


def n_terms(learned: Learned, has_holidays: bool) -> int:
    known = learned.with_role("known")
    of_holidays = holidays.n_columns(str(learned.step), len(learned.holidays)) if has_holidays else 0
    by_hour = 2 * WAVES * _n_by_hour(learned, has_holidays)
    return inputs.width(known) + sum(len(inputs.bends_of(one)) for one in known) + of_holidays + by_hour


def _n_by_hour(learned: Learned, has_holidays: bool) -> int:
    """The lines, flags and working-day holidays whose effects may vary over the day."""
    count = inputs.width(learned.with_role("known")) + has_holidays
    return count * (0 < step_seconds(learned.step) <= DAY / 12 and count <= MOST_BY_HOUR)


class Terms:
    """The linear model's columns in a window, as departures from their means in its past.

    values: (series, rows, terms), 0 where missing. size: (series, 1, targets).
    """

    def __init__(self, window: Window, learned: Learned, link: Link) -> None:
        self.in_logs, self.n_past = link.in_logs, window.n_past
        known = [inputs.terms(*one, link.in_logs) for one in inputs.columns(learned, window.others, "known")]
        values = torch.cat(known if window.holidays is None else [*known, window.holidays], -1)
        if _n_by_hour(learned, window.holidays is not None):
            lines = [
                own if one.categories is not None else own[..., :1]
                for one, own in zip(learned.with_role("known"), known, strict=True)
            ]
            line = torch.cat(lines if window.holidays is None else [*lines, window.holidays[..., :1]], -1)
            waves = day_waves(window.is_given * 0 if window.time is None else window.time, WAVES)
            values = torch.cat([values, (line[..., None] * waves[..., None, :] / 2).flatten(-2)], -1)
        is_known = ~values.isnan() & window.is_given[..., None]
        self.values = (values - _mean(values[:, : self.n_past], is_known[:, : self.n_past])).where(
            is_known, 0
        )
        size = _mean(window.targets.abs(), ~window.targets.isnan())
        self.size = (
            size.where(size > 0, 1) if link.units is None else size.new_tensor(link.units).expand_as(size)
        )

    def gain_and_offset(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """Each (series, rows, targets): a value is gain × the value at the usual inputs + offset."""
        effect = self.values @ weights.transpose(-1, -2)
        if not self.in_logs:
            return torch.ones_like(effect), effect * self.size
        gain = effect.clamp(-5, 5).exp()
        return gain, LOG_OFFSET * self.size * (gain - 1)

    def doubt(self, weights: Tensor, covariance: Tensor, median: Tensor) -> Tensor:
        """The deviation that the effects add to a forecast, like its median: (series, horizon, targets).

        It is that of the weights' estimate, and for an effect that was seldom seen a share of the effect.
        """
        past, future = self.values[:, : self.n_past].square(), self.values[:, None, self.n_past :]
        times_seen = (past.sum(1).square() / (past.square().sum(1) + 1e-30)).clamp_min(1)
        unsteady = (future * weights[..., None, :] * UNSTEADINESS).square() / times_seen[:, None, None]
        deviation = ((future @ covariance) * future + unsteady).sum(-1).clamp_min(0).sqrt().transpose(1, 2)
        return deviation * (median.abs() + LOG_OFFSET * self.size if self.in_logs else self.size)

    def normal_equations(
        self, truth: Tensor, deciles: Tensor, surprises: Tensor, weights: Tensor, is_robust: bool
    ) -> NormalEquations:
        """From forecasts of earlier rows, which were made with the effects of these weights taken out.

        truth: (series, targets, forecasts), NaN where missing. deciles: the same with the 1st, 5th and 9th.
        surprises: the same with the errors of the terms' forecasts.
        """
        both = torch.cat([truth[..., None], deciles], -1) / self.size.transpose(1, 2)[..., None]
        truth, low, median, high = ((both.clamp_min(0) + LOG_OFFSET).log() if self.in_logs else both).unbind(
            -1
        )
        is_seen = ~truth.isnan()
        errors, widths = (truth - median).where(is_seen, 0), ((high - low) / 2.56).where(is_seen, 0)
        count = is_seen.sum(-1, keepdim=True).clamp_min(1)
        # A forecast that is too sure of itself must not decide alone.
        widths = widths + widths.sum(-1, keepdim=True) / count + 1e-4
        scale = (errors.abs() / widths).clamp_max(2).sum(-1, keepdim=True) / count * 1.25 + 0.05
        widths = widths * scale
        shares = (
            is_seen
            / widths.square()
            / ((errors.abs() / widths / ROBUST_FROM).clamp_min(1) if is_robust else 1)
        )
        weighted = (surprises * shares[..., None]).transpose(-1, -2)
        gram = weighted @ surprises
        moments = (weighted @ errors[..., None] + gram @ weights[..., None])[..., 0]
        return NormalEquations(gram, moments, (widths * is_seen).sum(-1) / count[..., 0] + 1e-6)


def solved(equations: NormalEquations, is_panel: bool) -> tuple[Tensor, Tensor, Tensor]:
    """The two tensors of `Effects` from all series' equations, and each series' own weights.

    Each weight's prior widens to what its estimate shows, so that a large effect is kept whole, and many
    small ones are shrunk. In a panel the spread between the series is estimated along with them.
    """
    gram, moments, noise = equations
    noise = noise.median(0).values[:, None].square().expand_as(moments[0])
    prior, spread = 100 * noise, noise
    for _ in range(12):
        pooled_gram, pooled_moments = gram, moments[..., None]
        if is_panel:
            own = torch.linalg.inv(gram + torch.diag_embed(1 / spread))
            pooled_gram, pooled_moments = (
                own @ gram / spread[..., None],
                own @ moments[..., None] / spread[..., None],
            )
        covariance = torch.linalg.inv(pooled_gram.sum(0) + torch.diag_embed(1 / prior))
        weights = (covariance @ pooled_moments.sum(0))[..., 0]
        prior = 0.05 * noise + weights.square() + covariance.diagonal(0, 1, 2)
        if is_panel:
            departures = (own @ (moments[..., None] - gram @ weights[..., None]))[..., 0]
            spread = (departures.square() + own.diagonal(0, 2, 3)).mean(0) + 1e-4 * noise
    if is_panel:
        return (
            weights,
            torch.diag_embed(spread + covariance.diagonal(0, 1, 2) / len(gram)),
            weights + departures,
        )
    return weights, covariance, weights[None]


def _mean(values: Tensor, is_known: Tensor) -> Tensor:
    return values.where(is_known, 0).sum(1, keepdim=True) / is_known.sum(1, keepdim=True).clamp_min(1)
