"""The network's last part, which reads each future step: its inputs, its calendar and the steps like it."""

import numpy as np
import torch
from torch import Tensor, nn

from vi2d.layers.contract import Encoding
from vi2d.runs.old_formats.forecaster_2.intervals import KNOTS
from vi2d.runs.old_formats.forecaster_2.series import Window
from vi2d.runs.old_formats.forecaster_2.smoothers import N_KINDS
from vi2d.runs.old_formats.forecaster_2.views import View, mean_size, ratio

HIDDEN = 64
N_GUESSES = N_KINDS + 11
RECENT = 48  # the rows of the past inputs that reach each step directly


class StepNetwork(nn.Module):
    """n_known, n_fixed: the features known ahead, and the static and calendar ones after them.

    past: the network's channels that are inputs known in the past only.
    """

    def __init__(
        self,
        horizon: int,
        lookback: int,
        seasons: list[int],
        width: int,
        n_known: int,
        n_fixed: int,
        past: list[int],
    ) -> None:
        super().__init__()
        self.n_known, self.past, self.n_recent = n_known, past, min(lookback, RECENT)
        steps, (short, long) = np.arange(horizon), [*seasons, *(seasons or [1]), 1][:2]
        self.cycle = min(max(short, 4), lookback)
        # For each step, the same place in the last two short cycles and in the last long one.
        self.alike = np.stack([steps % short - short, steps % short - 2 * short, steps % long - long], axis=1)
        self.by_step = nn.Linear(2 * N_GUESSES + 3 + 4 * n_known + n_fixed, HIDDEN)
        self.step_bias = nn.Parameter(torch.zeros(horizon, 1, HIDDEN))
        self.by_window = nn.Linear(2 * width + 3 * n_known + 2 * len(past), HIDDEN, bias=False)
        self.from_past = nn.Linear(self.n_recent * len(past), horizon, bias=False) if past else None
        self.inner = nn.Sequential(nn.GELU(), nn.Linear(HIDDEN, HIDDEN))
        self.output = nn.Sequential(nn.GELU(), nn.Linear(HIDDEN, 3 + 2 * len(KNOTS)))
        for layer in filter(None, (self.output[1], self.from_past)):
            for parameter in layer.parameters():
                nn.init.zeros_(parameter)

    def forward(
        self, window: Window, view: View, encoding: Encoding, correction: Tensor
    ) -> tuple[Tensor, Tensor]:
        """correction: the head's, (batch, horizon, targets) in the view's units.

        Returns the whole correction, and the factors of the gaps between the knots, with two more axes.
        """
        device, n_targets = correction.device, correction.shape[-1]
        recent = view.inputs[:, -self.n_recent :, self.past].nan_to_num().float().to(device)
        if self.from_past is not None:
            correction = correction + self.from_past(recent.flatten(1))[..., None]
        now, of_window = self._inputs(window)
        # The unit follows the latest errors. What an input does may rather follow the series' usual range.
        history = window.past("channels", view.inputs.shape[1])[..., window.series.targets]
        mean = history.nanmean(1, keepdim=True)
        wider = ratio(mean_size(history - mean), view.unit).clamp(0.25, 4).float().to(device)
        guesses = self._guesses(window, view, mean).to(device)
        ahead = (
            torch.arange(1.0, correction.shape[1] + 1, device=device).log()[:, None].expand_as(correction) / 2
        )
        own = torch.cat(
            [guesses.asinh(), (guesses / wider[..., None]).asinh(), torch.stack([ahead, wider.log()], -1)], -1
        )
        features = [own, correction[..., None], now.to(device)[:, :, None].expand(-1, -1, n_targets, -1)]
        tokens = encoding.tokens
        tokens = (
            tokens[:, window.series.targets]
            if n_targets > 1 and tokens.shape[1] > 1
            else tokens.mean(1, keepdim=True)
        )
        shared = torch.cat([of_window.to(device), recent[:, -1], recent.mean(1)], dim=-1)[:, None]
        summary = torch.cat(
            [tokens.mean(2), tokens[:, :, -1], shared.expand(-1, tokens.shape[1], -1)], dim=-1
        )
        hidden = self.by_step(torch.cat(features, dim=-1)) + self.by_window(summary)[:, None] + self.step_bias
        output = self.output(hidden + self.inner(hidden)).float()
        factors = (output[..., 2:3] + output[..., 3:] / 2).clamp(-5, 3).exp().unflatten(-1, (2, -1))
        return correction + output[..., 0] + output[..., 1] * wider, factors

    def _guesses(self, window: Window, view: View, usual: Tensor) -> Tensor:
        """(batch, horizon, targets, N_GUESSES): other likely values less the start, in units."""
        assert window.plain is not None
        start, targets = view.start, window.series.targets
        alike = window.at("channels", self.alike.ravel())[..., targets].unflatten(1, self.alike.shape)
        recent = window.past("channels", self.cycle)[..., targets]
        mean = recent.nanmean(1, keepdim=True)
        others = [
            *alike.unbind(2),
            window.plain.median,
            recent[:, -1:],
            mean,
            start.mean(1, keepdim=True),
            0 * start,
        ]
        others += [start + mean_size(recent - mean), window.with_effects(start[..., None])[..., 0], usual]
        guesses = torch.cat(
            [window.plain.by_kind, torch.stack(torch.broadcast_tensors(*others), dim=-1)], dim=-1
        )
        return ratio(guesses - start[..., None], view.unit[..., None]).float().nan_to_num()

    def _inputs(self, window: Window) -> tuple[Tensor, Tensor]:
        """Per step, (batch, horizon, features), and per window, (batch, features)."""
        now, n_known = window.future("features"), self.n_known
        if not n_known:
            return now, now[:, 0, :0]
        known, recent = now[..., :n_known], window.past("features", self.cycle)[..., :n_known]
        before = [
            window.at("features", steps)[..., :n_known]
            for steps in (*self.alike.T[::2], np.arange(now.shape[1]) - 1)
        ]
        per_window = torch.cat([known.mean(1), recent.mean(1), recent[:, -1]], dim=-1)
        return torch.cat([now, *(known - earlier for earlier in before)], dim=-1), per_window
