"""The forecaster's weights, and one pass through them for any number of origins.

A causal backbone gives the forecast head a token per row. Any other backbone reads a window of its own per
origin, so that nothing leaks, and its tokens reach the head beside those. A head other than the forecast head
reads such a window too, and shifts the forecast.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from vi2d.backbones.vi2d_causal import CausalVI2D, widest_float
from vi2d.heads.forecast import ForecastHead
from vi2d.layers.contract import Encoding, require_encoding
from vi2d.layers.rows import N_CYCLES, Queries, Rows, Scanner
from vi2d.tasks.config import Config
from vi2d.tasks.forecast.adapters import InputAdapter, scaled_windows, windows_before, zeroed
from vi2d.tasks.forecast.cycles import DAY, latest_alike, step_seconds
from vi2d.tasks.forecast.learned import Learned
from vi2d.tasks.forecast.pretraining.sizes import Sizes
from vi2d.tasks.forecast.window import Window
from vi2d.tasks.network import Network

WITHOUT_BLOCKS = Sizes(width=32, depth=0, hidden=64)  # from scratch, beside a backbone that is not causal


class NetworkOutput(NamedTuple):
    """What one pass through the forecaster's network returns.

    quantiles: (series, targets, origins, leads, LEVELS), in the channels' own units.
    unit: the same with 1 for the last two axes, the usual change at each origin.
    linear: from (series, rows, columns) to (series, targets, origins, leads, columns), as in `Prediction`.
    """

    quantiles: Tensor
    unit: Tensor
    linear: Callable[[Tensor], Tensor]
    aux_loss: Tensor


class Additions(NamedTuple):
    """What training adds to each query. hidden: to the head's features. shift: to its quantiles, in units."""

    hidden: Tensor
    shift: Tensor
    aux_loss: Tensor


def channel_counts(learned: Learned) -> tuple[int, int]:
    """The targets that are forecast together, and those with the numbers that are known in the past only."""
    n_targets = 1 if learned.is_panel else len(learned.targets)
    return n_targets, n_targets + sum(one.categories is None for one in learned.with_role("past"))


class ForecastNetwork(Network):
    """`backbone` and `head` are the configured ones. Where they are not the causal backbone and the forecast
    head, `own_backbone` and `own_head` are. sizes: of those, if they are pretrained.
    """

    def __init__(self, config: Config, learned: Learned, sizes: Sizes | None, calendar: list[str]) -> None:
        self.n_targets, n_channels = channel_counts(learned)
        super().__init__(
            config.backbone, config.head, n_channels, learned.lookback, (learned.horizon, n_channels)
        )
        self.learned, self.step_days = learned, step_seconds(learned.step) / DAY
        is_causal, is_forecast = type(self.backbone) is CausalVI2D, type(self.head) is ForecastHead
        sizes = sizes or WITHOUT_BLOCKS
        self.own_backbone = None if is_causal else CausalVI2D(n_channels, 1, **sizes.backbone_options)
        shape = self.causal.output_shape
        if is_forecast:  # It reads the tokens per row, which may be of another width.
            self.head = ForecastHead(shape, self.output_shape, **config.head.options)
        else:
            self.zero_last_layer()
        self.own_head = None if is_forecast else ForecastHead(shape, self.output_shape, hidden=sizes.hidden)
        hidden, is_trained = self.forecast_head.output.in_features, config.train.max_steps != 0
        _, n_tokens, width = self.backbone.output_shape
        self.from_window = zeroed(n_tokens * width, hidden) if is_forecast and not is_causal else None
        has_holidays = bool(config.task.holidays)
        self.adapter = (
            InputAdapter(learned, calendar, has_holidays, shape.width, hidden) if is_trained else None
        )

    @property
    def causal(self) -> CausalVI2D:
        return self.own_backbone or self.backbone  # type: ignore[return-value]

    @property
    def forecast_head(self) -> ForecastHead:
        return self.own_head or self.head

    @property
    def reads_windows(self) -> bool:
        return self.own_backbone is not None or self.own_head is not None

    @property
    def is_bound_to_horizon(self) -> bool:
        return self.own_head is not None

    def freeze_backbone(self) -> None:
        super().freeze_backbone()
        self.causal.requires_grad_(False)

    def predict(
        self,
        window: Window,
        channels: Tensor,
        cycles: list[Tensor],
        origins: Tensor,
        leads: Tensor,
        is_adapted: bool,
    ) -> NetworkOutput:
        """Forecast from several origins of each series in one pass.

        channels: (series, rows, channels), the targets first. cycles: (series, rows) predecessors.
        origins: (series, origins). leads: (series, origins, leads). is_adapted: with what training adds.
        """
        n_series, n_channels, n_past = len(channels), channels.shape[2], window.n_past
        n_cycles = len(cycles)
        unused = [torch.full(channels.shape[:2], -1)] * (N_CYCLES - n_cycles)
        earlier = torch.stack([*cycles, *unused], -1)
        device, back = self.forecast_head.output.weight.device, _rows_back(window, earlier, origins, leads)
        channels = channels[:, :n_past].to(device, widest_float(device))
        earlier, origins, leads, back = (x.to(device) for x in (earlier[:, :n_past], origins, leads, back))
        rows, starts = _end_to_end(channels, earlier, n_cycles)

        def per_channel(x: Tensor, count: int = self.n_targets) -> Tensor:
            """(series, places, ...) -> (series × channels × places, ...), by default of the targets."""
            return x[:, None].expand(-1, count, *x.shape[1:]).flatten(0, 2)

        to_rows, added = None, Additions(*torch.zeros(3, device=device))
        if is_adapted and self.adapter is not None:
            features = self.adapter.features(window, self.learned).to(device)
            to_rows = per_channel(self.adapter.of_rows(features[:, :n_past]), n_channels)
            added = added._replace(
                hidden=per_channel(self.adapter.of_queries(features, origins, leads, back)),
                shift=per_channel(self.adapter.of_leads(features, origins, leads)),
            )
        tokens, described = self.causal.read(rows, Scanner(rows.predecessors), to_rows)
        back, leads = per_channel(back), per_channel(leads)
        if is_adapted and self.reads_windows:
            is_given = window.is_given[:, None, :n_past, None].to(device)
            by_row = tokens.view(n_series, n_channels, n_past, -1) * is_given
            added = self._with_windows(
                added, self._encoded_windows(channels, by_row, origins), origins, leads
            )

        places = (origins[:, None] + starts[:, : self.n_targets, None]).flatten()
        alike = (places[:, None, None] - back).where(back >= 0, -1)
        queries = Queries(places, leads, alike, torch.full(places.shape, self.step_days, device=device))
        found = self.forecast_head.predict(tokens.float(), rows, described, queries, added.hidden)
        quantiles = found.quantiles + added.shift[..., None] * found.has_moved.float()

        def by_series(x: Tensor) -> Tensor:
            return x.cpu().double().unflatten(0, (n_series, self.n_targets, -1))

        def linear(columns: Tensor) -> Tensor:
            return by_series(found.linear(per_channel(columns[:, :n_past], n_channels).to(rows.values)))

        values = found.last + found.unit * quantiles
        return NetworkOutput(by_series(values), by_series(found.unit), linear, added.aux_loss)

    def _with_windows(
        self, added: Additions, encoding: Encoding, origins: Tensor, leads: Tensor
    ) -> Additions:
        """Add what a backbone of fixed length has found in its look-back windows.

        encoding: of a window for each of the (series, origins). leads: (queries, leads).
        """
        if self.from_window is None:
            found = self.decode(encoding).transpose(1, 2)
        else:
            found = self.from_window(encoding.tokens.flatten(2)) / self.from_window.in_features**0.25
        found = found.expand(-1, self.n_channels, -1)[:, : self.n_targets].unflatten(0, origins.shape)
        found = found.transpose(1, 2).flatten(0, 2)
        if self.from_window is None:
            return Additions(added.hidden, added.shift + found.gather(1, leads - 1), encoding.aux_loss)
        return Additions(added.hidden + found[:, None], added.shift, encoding.aux_loss)

    def _encoded_windows(self, channels: Tensor, tokens: Tensor, origins: Tensor) -> Encoding:
        """The configured backbone's encoding of the look-back before each origin, as one batch."""
        if self.own_backbone is None:
            return Encoding(
                windows_before(tokens.transpose(1, 2), origins, self.length, 0).flatten(0, 1).transpose(1, 2)
            )
        scaled = scaled_windows(channels, origins, self.length)[0]
        encoding = self.backbone(scaled, ~scaled.isnan())
        require_encoding(self.backbone, encoding, len(scaled))
        return encoding


def _rows_back(window: Window, cycles: Tensor, origins: Tensor, leads: Tensor) -> Tensor:
    """(series, origins, leads, N_CYCLES): as `latest_alike` gives it, but never into a series' padding."""
    firsts = cycles.shape[1] * torch.arange(len(cycles))[:, None]
    chains = (cycles + firsts[..., None]).where(cycles >= 0, -1).flatten(0, 1)
    back = latest_alike(chains, (origins + firsts).flatten(), leads.flatten(0, 1), window.horizon)
    back, first_given = back.unflatten(0, origins.shape), (~window.is_given).sum(1)[:, None]
    return back.where(back <= (origins - first_given)[..., None, None], -1)


def _end_to_end(channels: Tensor, cycles: Tensor, n_cycles: int) -> tuple[Rows, Tensor]:
    """(series, rows, channels) as `Rows`, and (series, channels), the place of each one's first row."""
    n_series, n_rows, n_channels = channels.shape
    steps = torch.arange(n_rows, device=channels.device)
    starts = n_rows * torch.arange(n_series * n_channels, device=channels.device).view(n_series, n_channels)
    earlier = torch.cat([(steps - 1).expand(n_series, -1)[..., None], cycles], -1)[:, None]
    predecessors = (earlier + starts[..., None, None]).where(earlier >= 0, -1).flatten(0, 2)
    instants = (starts[:, :1, None] + steps).expand(-1, n_channels, -1).flatten() if n_channels > 1 else None
    values, positions = channels.transpose(1, 2).flatten(), steps.repeat(starts.numel())
    return Rows(values, positions, predecessors, instants, n_cycles), starts
