"""The pretrained network: VI 2D blocks read the past, and a head weighs the experts at each future step."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from vi2d.backbones.vi2d import VI2DMamba
from vi2d.runs.old_formats.forecaster_2.intervals import USUAL_SPREAD
from vi2d.runs.old_formats.forecaster_2.pretrained.experts import (
    N_ADJUSTMENTS,
    N_EXPERTS,
    N_RECORDS,
    N_SMOOTHERS,
    consult,
)
from vi2d.runs.old_formats.forecaster_2.pretrained.features import (
    N_PLAIN,
    N_STEP_TRAITS,
    N_TRAITS,
    Prior,
    plain_forecasts,
    step_traits,
    window_traits,
)
from vi2d.runs.old_formats.forecaster_2.pretrained.sizes import SHOWN, Sizes

OWN_STEPS = 16  # that the backbone forecasts by itself

_USUAL_GAPS = USUAL_SPREAD.diff(prepend=USUAL_SPREAD.new_zeros(1)).float()


class Question(NamedTuple):
    """What to forecast. Each run of `n_channels` windows holds the columns of one table.

    values, clock, seasons, steps: as `consult` takes them.
    step_days: (windows,), the length of a step, or 0 where there are no dates.
    """

    values: np.ndarray
    clock: np.ndarray
    seasons: np.ndarray
    steps: np.ndarray
    step_days: np.ndarray
    n_channels: int = 1


class Answer(NamedTuple):
    """A value v stands for last + scale × v. last, scale: (windows, 1), in float64.

    median, unit: (windows, steps); the unit is the experts' usual error. spread: with (2, knots) more.
    by_kind: (windows, steps, N_KINDS), as the smoothers give it.
    shown, tokens: the backbone's input and output.
    """

    last: Tensor
    scale: Tensor
    median: Tensor
    spread: Tensor
    unit: Tensor
    by_kind: Tensor
    shown: Tensor
    tokens: Tensor


class Pretrained(nn.Module):
    def __init__(self, sizes: Sizes) -> None:
        super().__init__()
        self.sizes, hidden = sizes, sizes.hidden
        self.backbone = VI2DMamba(1, SHOWN, **sizes.backbone_options)
        self.from_record = nn.Linear(N_RECORDS * N_EXPERTS, hidden // 2)
        self.from_traits = nn.Linear(N_TRAITS, hidden)
        self.from_tokens = nn.Linear(4 * sizes.width, hidden)
        self.next_steps = nn.Sequential(
            nn.Linear(sizes.width, 2 * sizes.width), nn.SiLU(), nn.Linear(2 * sizes.width, OWN_STEPS)
        )
        self.own_forecast = nn.Linear(2 * sizes.width, OWN_STEPS)
        self.summary = nn.Sequential(nn.SiLU(), nn.Linear(hidden + hidden // 2, hidden), _Residual(hidden))
        self.to_gains = nn.Linear(hidden, hidden)
        n_guesses = N_ADJUSTMENTS + N_SMOOTHERS + N_PLAIN + 2
        self.from_step = nn.Linear(n_guesses + N_STEP_TRAITS, hidden)
        self.by_step = nn.Sequential(_Residual(hidden), _Residual(hidden), nn.SiLU())
        self.outputs = (N_ADJUSTMENTS, N_SMOOTHERS, N_EXPERTS, N_PLAIN + 2, N_RECORDS - 1, 1, 1, 1, 1, 6)
        self.output = nn.Linear(hidden, sum(self.outputs))
        for layer in (self.output, self.own_forecast, self.to_gains):
            for parameter in layer.parameters():
                nn.init.zeros_(parameter)

    def forward(self, question: Question) -> Answer:
        device = self.output.weight.device
        evidence = consult(question.values, question.clock, question.seasons, question.steps)
        on_cpu = [torch.from_numpy(one) for one in evidence[:2]]
        on_device = [torch.from_numpy(one).to(device) for one in evidence[2:]]
        steps, seasons, step_days = (
            torch.from_numpy(np.array(one, np.float32)).to(device)
            for one in (question.steps, question.seasons, question.step_days)
        )
        return self.weigh([*on_cpu, *on_device], steps, seasons, step_days, question.n_channels)

    def weigh(
        self, evidence: list[Tensor], steps: Tensor, seasons: Tensor, step_days: Tensor, n_channels: int
    ) -> Answer:
        """evidence: the fields of `Evidence`. The others are those of `Question`, in float32."""
        last, scale, sizes, shown, record, forecasts, season, alike = evidence
        last, scale, device = last[:, None], scale[:, None], shown.device
        zero = (-last / scale.where(scale > 0, 1)).clamp(-1e9, 1e9).float().to(device)
        leads = steps + sizes[:, 2:] + 1
        prior = Prior(record, forecasts, sizes, leads)
        centres = shown.nanmean(-1, keepdim=True).nan_to_num()
        deviations = (shown - centres).square().nanmean(-1, keepdim=True).nan_to_num().sqrt() + 1e-4
        views = ((shown - centres) / deviations).clamp(-8, 8).unflatten(0, (-1, n_channels))
        views = views.permute(0, 2, 3, 1).flatten(0, 1)
        all_tokens, tokens = self._read(views)
        own = self._own_forecasts(tokens, shown, deviations, sizes, leads, season)
        plain = torch.cat([plain_forecasts(shown, alike, zero, prior.centre), own], -1)

        traits = window_traits(shown, centres, deviations, zero, sizes, seasons, step_days, prior)
        summary = self.summary(
            torch.cat(
                [
                    self.from_record(prior.record.flatten(1)),
                    self.from_traits(traits) + self.from_tokens(tokens.flatten(1)),
                ],
                -1,
            )
        )[:, None]
        guesses = torch.cat([prior.by_adjustment, prior.by_smoother, plain], -1)
        guesses = ((guesses - prior.centre) / prior.unit).clamp(-100, 100).asinh()
        own_traits = step_traits(leads, sizes, seasons, alike, deviations, prior)
        hidden = self.from_step(torch.cat([guesses, own_traits], -1)) * (1 + self.to_gains(summary)) + summary
        adjustment, smoother, expert, other, sharpness, keenness, shift, pull, width, gaps = (
            self.output(self.by_step(hidden)).float().split(self.outputs, -1)
        )
        scores = (prior.sharpness * keenness.clamp(-4, 2).exp() + sharpness) @ -prior.behind
        scores = scores + expert + (adjustment[..., None] + smoother[..., None, :]).flatten(-2)
        weights = torch.cat([scores - scores.logsumexp(-1, keepdim=True), other - 4], -1).softmax(-1)
        mixture = (weights * (torch.cat([forecasts, plain], -1) - prior.centre)).sum(-1, keepdim=True)
        median = prior.centre + mixture * (1 + pull / 4) + prior.unit * shift / 2
        factors = (width + gaps / 2).clamp(-8, 4).exp().unflatten(-1, (2, -1))
        spread = prior.unit[..., None] * (factors * _USUAL_GAPS.to(device)).cumsum(-1)
        return Answer(
            last, scale, median[..., 0], spread, prior.unit[..., 0], prior.by_kind, views, all_tokens
        )

    def _read(self, series: Tensor) -> tuple[Tensor, Tensor]:
        """(tables × 2, SHOWN, columns) -> tokens, and their last and mean as (windows, 2, 2 × width)."""
        mask = ~series.isnan()
        if self.sizes.depth:
            tokens = self.backbone(series, mask).tokens
        else:
            tokens = self.backbone.embedding(series.nan_to_num(), mask)
        is_seen = mask.unflatten(1, (-1, self.sizes.patch)).any(2).transpose(1, 2).to(tokens)
        mean = (is_seen[..., None, :] @ tokens)[..., 0, :] / is_seen.sum(-1, keepdim=True).clamp_min(1)
        both = torch.cat([tokens[:, :, -1], mean], -1)
        return tokens, both.unflatten(0, (-1, 2)).transpose(1, 2).flatten(0, 1)

    def _own_forecasts(
        self, tokens: Tensor, shown: Tensor, deviations: Tensor, sizes: Tensor, leads: Tensor, season: Tensor
    ) -> Tensor:
        """(windows, steps, 2): each view carried on by the backbone, the second with its season put back."""
        changes = self.next_steps(tokens[..., : self.sizes.width]) + self.own_forecast(tokens)
        paths = shown[..., -1:].nan_to_num() + deviations * changes.float()
        bins = (sizes[:, :1] / SHOWN).ceil().clamp(1, 8)
        places = torch.stack([leads - 1, (leads - 1) / bins], 1).long().clamp_max(OWN_STEPS - 1)
        recent, adjusted = paths.gather(2, places).unbind(1)
        return torch.stack([recent, adjusted + season], -1)


class _Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.LayerNorm(width), nn.Linear(width, width), nn.SiLU(), nn.Linear(width, width)
        )

    def forward(self, x: Tensor) -> Tensor:
        return x + self.layers(x)


def context_for(seasons: list[int]) -> int:
    """The rows that a forecast reads."""
    return max(1024, 4 * max(seasons, default=0))
