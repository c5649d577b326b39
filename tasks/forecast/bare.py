"""The forecaster's network under `preset=bare`: a backbone and a head, which read one window per origin."""

import torch
from torch import Tensor, nn

from vi2d.backbones.vi2d_causal import widest_float
from vi2d.heads.quantiles import NORMAL_SCORES
from vi2d.tasks.config import Config
from vi2d.tasks.forecast.adapters import scaled_windows
from vi2d.tasks.forecast.learned import Learned
from vi2d.tasks.forecast.network import NetworkOutput, channel_counts
from vi2d.tasks.forecast.window import Window
from vi2d.tasks.network import Network


class BareNetwork(Network):
    """The head gives the median in the window's own scale. Quantiles are normal, with a width per lead."""

    reads_windows = is_bound_to_horizon = True

    def __init__(self, config: Config, learned: Learned) -> None:
        self.n_targets, n_channels = channel_counts(learned)
        super().__init__(
            config.backbone, config.head, n_channels, learned.lookback, (learned.horizon, n_channels)
        )
        self.log_widths = nn.Parameter(torch.zeros(learned.horizon))

    def predict(
        self,
        window: Window,
        channels: Tensor,
        cycles: list[Tensor],
        origins: Tensor,
        leads: Tensor,
        is_adapted: bool,
    ) -> NetworkOutput:
        """As `ForecastNetwork.predict`, but it has no use for cycles, and nothing to adapt."""
        device = self.log_widths.device
        past = channels[:, : window.n_past].to(device, widest_float(device))
        scaled, mean, size = scaled_windows(past, origins.to(device), self.length)
        medians, aux_loss = self(scaled, ~scaled.isnan())

        def by_target(x: Tensor) -> Tensor:
            """(series × origins, steps, channels) -> (series, targets, origins, steps, 1)."""
            own = x[..., : self.n_targets].cpu().double()
            return own.unflatten(0, origins.shape).permute(0, 3, 1, 2)[..., None]

        places = (leads - 1)[:, None, :, :, None].expand(-1, self.n_targets, -1, -1, -1)
        widths = self.log_widths.cpu().double().exp()[places]
        quantiles = by_target(medians).gather(3, places) + widths * widths.new_tensor(NORMAL_SCORES)
        unit = by_target(size)
        return NetworkOutput(
            by_target(mean.nan_to_num()) + unit * quantiles, unit, torch.zeros_like, aux_loss
        )
