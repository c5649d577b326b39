"""What the pretrained network is told of a window and of each future step. Nothing here is learned.

Values are as the experts give them: counted from the last reading, in the window's mean change.
"""

import math

import torch
from torch import Tensor

from vi2d.runs.old_formats.forecaster_2.pretrained.experts import (
    LEADS,
    N_ADJUSTMENTS,
    N_CYCLES,
    N_EXPERTS,
    N_SCORED,
    N_SEASONINGS,
    N_SMOOTHERS,
    SMOOTHERS,
)

FURTHEST = 1024  # the last lead that training shows
N_PLAIN, N_TRAITS, N_STEP_TRAITS = 9, 31, 17
LEAST_ERROR = 1e-4

_SEASONING = torch.arange(N_EXPERTS) // N_SMOOTHERS % N_SEASONINGS
_HAS_TREND = torch.from_numpy(SMOOTHERS[:, 2] > 0).repeat(N_ADJUSTMENTS)
_KINDS = torch.stack(
    [~_HAS_TREND, _HAS_TREND, _SEASONING == 0, (_SEASONING > 0) & (_SEASONING < 4), _SEASONING > 3], 1
)
_GROUPS = torch.cat(
    [
        torch.eye(N_ADJUSTMENTS).repeat_interleave(N_SMOOTHERS, 0),
        torch.eye(N_SMOOTHERS).repeat(N_ADJUSTMENTS, 1),
        _KINDS,
    ],
    dim=1,
)


class Prior:
    """The experts weighed by their errors alone, which is where the network starts.

    behind: (windows, records, experts), the logarithm of each error over the least.
    sharpness: (windows, steps, records), how much that counts. centre, unit: (windows, steps, 1), the
    weighted forecast and its usual error. by_*: (windows, steps, groups), the same forecast within groups.
    """

    def __init__(self, record: Tensor, forecasts: Tensor, sizes: Tensor, leads: Tensor) -> None:
        lengths, counts = sizes[:, :1], sizes[:, 1:2]
        errors, signed = record[:, :-1] + LEAST_ERROR, record[:, -1:]
        self.least = errors.amin(-1).log()
        self.behind = (errors.log() - self.least[..., None]).clamp_max(4)
        self.record = torch.cat([(self.behind + 0.1).sqrt() * 2 - 1.3, signed / errors[:, -1:]], 1)
        scored = torch.minimum(leads.new_tensor(LEADS), (lengths // 3).clamp_min(1))
        nearness = _nearness(leads, scored)
        evidence = 2 * counts.clamp(1, N_SCORED / 2).sqrt() / scored**0.25
        sharpness = (0.85 * nearness + 0.15 / len(LEADS)) * evidence[:, None]
        self.sharpness = torch.nn.functional.pad(sharpness, (0, 2), value=0.5)
        scores = self.sharpness @ -self.behind
        weights = (scores - scores.amax(-1, keepdim=True)).clamp_min(-30).softmax(-1)
        self.centre = (weights * forecasts).sum(-1, keepdim=True)
        apart, groups = forecasts - self.centre, _GROUPS.to(weights)
        grouped = self.centre + (weights * apart) @ groups / (weights @ groups)
        self.by_adjustment, self.by_smoother, self.by_kind = grouped.split(
            [N_ADJUSTMENTS, N_SMOOTHERS, 5], -1
        )
        usual = (nearness * (weights @ errors[:, : len(LEADS)].transpose(1, 2)).log()).sum(-1).exp()
        # Few errors say little, and one reading has none.
        usual = (usual + 2 / counts.clamp_min(1) ** 2) * (leads / scored[:, -1:]).clamp_min(1).sqrt()
        self.disagreement = (weights * apart.abs()).sum(-1, keepdim=True)
        self.unit = torch.hypot(usual[..., None], self.disagreement) + 0.01


def _nearness(leads: Tensor, scored: Tensor) -> Tensor:
    """(windows, steps, LEADS): weights that interpolate between the scored leads, by their logarithms."""
    ends = scored.log()[:, None]
    passed = ((leads.log()[..., None] - ends[..., :-1]) / ends.diff().clamp_min(1e-6)).clamp(0, 1)
    return -torch.cat([torch.ones_like(passed[..., :1]), passed, 0 * passed[..., :1]], -1).diff()


def plain_forecasts(shown: Tensor, alike: Tensor, zero: Tensor, centre: Tensor) -> Tensor:
    """(windows, steps, N_PLAIN): forecasts that one wild value does not move, and single earlier values."""
    recent = shown[:, 0]
    levels = [recent[:, -count:].nanmedian(1, keepdim=True).values for count in (5, 16, 64)]
    levels.append(zero.where(zero.abs() < 30 + 3 * recent.nan_to_num().abs().amax(1, keepdim=True), math.nan))
    seasonal = [alike[..., :count].nanmedian(-1).values for count in (3, N_CYCLES)]
    seasonal += [alike[..., 0], alike[..., :N_CYCLES].nanmean(-1), alike[..., -1]]
    found = torch.stack(torch.broadcast_tensors(*levels, *seasonal), -1)
    return found.where(~found.isnan(), centre)


def window_traits(
    shown: Tensor,
    centres: Tensor,
    deviations: Tensor,
    zero: Tensor,
    sizes: Tensor,
    seasons: Tensor,
    step_days: Tensor,
    prior: Prior,
) -> Tensor:
    """(windows, N_TRAITS)."""
    recent, (lengths, counts, since), days = shown[:, 0], sizes.split(1, 1), step_days[:, None]
    changes, usual = recent.diff(), prior.least[:, :1]
    shares = [
        _share(holds[:, -count:], ~of[:, -count:].isnan())
        for holds, of in ((recent == zero, recent), (changes == 0, changes), (changes > 0, changes))
        for count in (8, 128)
    ]
    logs = [
        (counts + 1).log() - 4,
        since.log1p(),
        seasons.log1p() - 2,
        (lengths / seasons.clamp_min(1)).clamp(0.5, 16).log() * (seasons > 0),
        (days.clamp(1e-3, 400).log() / 2).where(days > 0, 0),
        prior.least[:, 1:] - usual,
        usual,
        deviations[..., 0].log() - usual,
    ]
    sized = [zero / usual.exp(), (zero - centres[:, 0]) / deviations[:, 0], (centres / deviations)[..., 0]]
    flags = [days > 0, days > 300, (recent < zero).any(1, keepdim=True), counts < lengths]
    flags.append(_share(changes < 0, ~changes.isnan()) == 0)
    parts = [
        *shares,
        *(one.clamp(-6, 6) / 2 for one in logs),
        *(one.clamp(-400, 400).asinh() / 2 for one in sized),
    ]
    return torch.cat([*parts, *flags, counts / lengths.clamp_min(1)], 1)


def _share(holds: Tensor, is_seen: Tensor) -> Tensor:
    return holds.sum(1, keepdim=True) / is_seen.sum(1, keepdim=True).clamp_min(1)


def step_traits(
    leads: Tensor, sizes: Tensor, seasons: Tensor, alike: Tensor, deviations: Tensor, prior: Prior
) -> Tensor:
    """(windows, steps, N_STEP_TRAITS)."""
    leads, short = leads[..., None].clamp_max(FURTHEST), seasons[:, None, :1].clamp_min(1)
    angle = 2 * math.pi * leads / short
    unsteady = alike[..., :N_CYCLES].diff().abs().nanmean(-1, keepdim=True)
    return torch.cat(
        [
            leads.log() / 2 - 1,
            (-leads / leads.new_tensor([1.5, 4, 12, 40, 160])).exp() * 2,
            (leads / sizes[:, None, :1].clamp_min(1)).clamp(0.01, 4).log() / 2 + 1,
            (leads / short).clamp_max(4) / 2,
            torch.cat([angle.sin(), angle.cos()], -1) * (short > 1),
            (unsteady / prior.unit + 0.02).log().clamp_max(3).nan_to_num(),
            alike[..., [0, -1]].isnan(),
            prior.disagreement / prior.unit * 2,
            (prior.unit.log() - prior.least[:, None, :1]).clamp(-1, 6) / 2,
            (deviations[:, None, :, 0] / prior.unit).clamp(0.02, 50).log() / 2,
        ],
        dim=-1,
    )
