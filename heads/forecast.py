"""The forecast head: quantiles for any origin and lead, from tokens and from smoothers that they steer."""

import math
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import torch
from torch import Tensor, nn

from vi2d.errors import UserError, require_positive
from vi2d.heads import smoothing
from vi2d.heads.smoothing import N_LEVELS, N_TRENDS, Queries, Smoothers, at
from vi2d.layers.contract import Encoding, EncodingShape
from vi2d.layers.dropout import Dropout
from vi2d.layers.row_features import Description
from vi2d.layers.rows import N_CYCLES, Rows, compressed

LEVELS = (0.01, 0.05, *(tenth / 10 for tenth in range(1, 10)), 0.95, 0.99)
MEDIAN = LEVELS.index(0.5)
_SCORES = [NormalDist().inv_cdf(level) for level in LEVELS]
_N_CANDIDATES, _N_TRAITS = N_LEVELS + N_TRENDS, 8 + 3 * N_CYCLES
_MEAN_POINTS = 200


class Prediction(NamedTuple):
    """last, unit: (origins, 1, 1). quantiles: (origins, leads, LEVELS), in units from the last reading.

    is_positive, has_moved: like `last`, and as in `Description`.
    linear: from (rows, columns) to (origins, leads, columns). It forecasts any columns with the gates and
        weights that gave the median.
    """

    last: Tensor
    unit: Tensor
    quantiles: Tensor
    is_positive: Tensor
    has_moved: Tensor
    linear: Callable[[Tensor], Tensor]

    @property
    def values(self) -> Tensor:
        """The quantiles in the series' own units."""
        return self.last + self.unit * self.quantiles


class ForecastHead(nn.Module):
    """`head=forecast`: nine deciles and two quantiles in each tail, for any origin and any lead.

    The tokens set the gates of exponential smoothers of the values: levels, slopes and seasonal profiles.
    For an origin and a lead, those give candidate forecasts. A small network reads the candidates, the
    origin's token and the latest tokens at the same place in each cycle. It weighs the candidates into a
    median, and gives the gaps between the quantiles. Untrained, it follows those with the best record.

    Parameters
    ----------
    shape : EncodingShape
        The backbone's `output_shape`, of which only the width counts.
    output_shape : tuple of int
        (steps, channels). No weight depends on it.
    hidden : int
        Features of each hidden layer.
    depth : int
        Residual layers.
    dropout : float
        The share that training drops inside each of them.

    Examples
    --------
    >>> import vi2d
    >>> from sktime.datasets import load_airline
    >>> forecaster = vi2d.Forecaster(horizon=3, head="forecast", max_steps=0).fit(load_airline())
    >>> forecaster.predict_quantiles(alpha=[0.1, 0.5, 0.9]).shape
    (3, 3)
    """

    usual_gaps: Tensor
    recorded: Tensor

    def __init__(
        self,
        shape: EncodingShape,
        output_shape: tuple[int, ...],
        *,
        hidden: int = 96,
        depth: int = 2,
        dropout: float = 0.0,
    ) -> None:
        super().__init__()
        require_positive(hidden=hidden, depth=depth)
        self.to_gates = nn.Linear(shape.width, len(smoothing.FIRST_GATES))
        self.to_gates.weight.data *= 0.1
        self.to_gates.bias.data = torch.tensor(smoothing.FIRST_GATES)
        self.from_origin = nn.Linear(shape.width + len(smoothing.RECORDED), hidden)
        self.from_lead = nn.Linear(N_CYCLES * shape.width + _N_CANDIDATES + _N_TRAITS, hidden, bias=False)
        self.layers = nn.ModuleList(
            nn.Sequential(
                nn.LayerNorm(hidden),
                nn.Linear(hidden, hidden),
                nn.SiLU(),
                Dropout(dropout),
                nn.Linear(hidden, hidden),
            )
            for _ in range(depth)
        )
        self.outputs = [N_LEVELS, N_TRENDS, _N_CANDIDATES, 1, 1, len(LEVELS) - 1]
        self.output = nn.Linear(hidden, sum(self.outputs))
        self.output.weight.data *= 0.02
        nn.init.zeros_(self.output.bias)
        # Untrained, the levels with the best record win.
        self.sharpness = nn.Parameter(torch.tensor(2.0))
        self.output.bias.data[[*smoothing.RECORDED, N_LEVELS + smoothing.USUAL_TREND]] = 3.0
        self.output.bias.data[[0, N_LEVELS]] = torch.tensor([4.0, 1.3])  # the last reading, and no trend
        self.output.bias.data[list(smoothing.REPEATED_CHANGES)] = 0.0
        self.output.bias.data[-len(LEVELS) :] = torch.tensor(
            [0.3, 0.7, 0.3, *[0.0] * 8, 0.3, 0.7]
        )  # width, tails
        self.register_buffer("recorded", torch.eye(N_LEVELS)[list(smoothing.RECORDED)], persistent=False)
        self.register_buffer("usual_gaps", torch.tensor(_SCORES).diff(), persistent=False)

    def forward(self, encoding: Encoding) -> Tensor:
        """Refuses, since this head also reads the values. The tasks that forecast call `predict`.

        Parameters
        ----------
        encoding : Encoding
            Not read.
        """
        raise UserError("head=forecast serves task=forecast and task=short_forecast only. Leave it out.")

    def predict(
        self,
        tokens: Tensor,
        rows: Rows,
        described: Description,
        queries: Queries,
        added: Tensor | None = None,
    ) -> Prediction:
        """The quantiles for each query. None depends on a row after its origin.

        Parameters
        ----------
        tokens : tensor of (rows, width)
            A token per row, from that row and earlier ones.
        rows : Rows
            The values and their predecessors.
        described : Description
            The rows' units and running counts.
        queries : Queries
            The origins and leads.
        added : tensor that broadcasts to (origins, leads, hidden), optional
            What else is known of each query.
        """
        # After a gap, the forecast is one from the last reading, for a longer lead.
        gap = at(described.gap, queries.origins).long()
        origins, leads = queries.origins - gap, queries.leads + gap[:, None]
        is_known = (queries.alike >= 0) & (at(described.n_seen, queries.alike.clamp_min(0)) > 0)
        moved = Queries(origins, leads, queries.alike.where(is_known, -1), queries.step_days)
        facts = [described.last, described.unit, described.noise, described.has_moved, described.is_positive]
        last, unit, noise, has_moved, is_positive = at(torch.stack(facts, -1), origins)[:, None].split(1, -1)
        per_unit = has_moved / unit.where(unit > 0, 1)
        noise = (noise * per_unit).where(has_moved > 0, 1).to(tokens.dtype)

        smoothers = Smoothers(rows, described, self.to_gates(tokens).clamp(-9, 9).sigmoid(), moved)
        levels, trends = smoothers.candidates(described.centred[:, None])
        levels = ((levels[..., 0] - at(described.centred, origins)[:, None, None]) * per_unit).to(
            tokens.dtype
        )
        trends = (trends[..., 0] * per_unit).to(tokens.dtype)
        by_cycle = is_known.repeat_interleave(smoothing.N_PER_CYCLE, -1)
        is_usable = torch.cat([torch.ones_like(by_cycle[..., : smoothing.N_PLAIN]), by_cycle], -1)
        usual = levels[..., smoothing.USUAL_SEASONAL].where(
            is_known[..., 0], levels[..., smoothing.USUAL_PLAIN]
        )
        shown = torch.cat([(levels - usual[..., None]) * is_usable, trends], -1) / noise
        alike = at(tokens, moved.alike.clamp_min(0)) * is_known[..., None]
        traits = _traits(moved, described, usual, noise[..., 0]).to(tokens.dtype)
        hidden = self.from_lead(torch.cat([alike.flatten(-2), compressed(shown), traits], -1))
        record = (smoothers.record(unit[:, 0]) * per_unit[:, 0]).to(tokens.dtype) / noise[:, 0]
        merit = (record + 0.02).log().amin(-1, keepdim=True) + 0.5 - (record + 0.02).log()
        record = 3 * (record + 0.5).log()
        hidden = hidden + self.from_origin(torch.cat([at(tokens, origins), record], -1))[:, None]
        hidden = hidden if added is None else hidden + added
        for layer in self.layers:
            hidden = hidden + layer(hidden)
        output = self.output(nn.functional.layer_norm(hidden, hidden.shape[-1:])).to(tokens.dtype)
        of_levels, of_trends, free, shift, width, gaps = output.split(self.outputs, -1)

        log_leads = leads.to(width.dtype).log()[..., None]
        usual_width = noise * (log_leads / 4).exp()
        width = usual_width * width.clamp(-7, 9).exp()
        of_levels = of_levels + (6 * self.sharpness * merit.clamp_min(-1) @ self.recorded)[:, None]
        # The first trend is none at all. It gains with the lead, which damps the others.
        of_trends = of_trends + nn.functional.pad(log_leads, (0, N_TRENDS - 1))
        of_levels, of_trends = of_levels.where(is_usable, -1e4).softmax(-1), of_trends.softmax(-1)
        of_levels = _towards_median(of_levels, levels.detach(), usual_width)
        level = (of_levels * levels).sum(-1, keepdim=True)
        # Free weights reach beyond the mixture, but only by a few widths, so a regular series stays exact.
        pulls = torch.cat([(levels - level) * is_usable, trends], -1)
        free = 0.2 * free * (1 + (pulls / (4 * width)).detach().square()).rsqrt()
        median = level + (of_trends * trends).sum(-1, keepdim=True) + (free * pulls).sum(-1, keepdim=True)
        median = median + 0.3 * shift * width * has_moved.to(width.dtype)
        gaps = width * self.usual_gaps * gaps.clamp(-8, 4).exp()
        below, above = gaps[..., :MEDIAN].flip(-1).cumsum(-1).flip(-1), gaps[..., MEDIAN:].cumsum(-1)

        def linear(columns: Tensor) -> Tensor:
            own = free[..., :N_LEVELS] * is_usable
            weights = torch.cat(
                [own + of_levels * (1 - own.sum(-1, keepdim=True)), free[..., N_LEVELS:] + of_trends], -1
            )
            first = smoothers.at_first_reading(columns)
            found = torch.cat(smoothers.candidates((columns - first) * (described.n_seen > 0)[:, None]), 2)
            return at(first, origins)[:, None] + (weights.to(found.dtype)[..., None, :] @ found)[..., 0, :]

        quantiles = torch.cat([median - below, median, median + above], -1)
        return Prediction(last, unit, quantiles, is_positive, has_moved, linear)


def _towards_median(weights: Tensor, candidates: Tensor, width: Tensor) -> Tensor:
    """Two of Weiszfeld's steps, so that a few far candidates cannot pull a mixture away from the many."""
    moved = weights
    for _ in range(2):
        centre = (moved.detach() * candidates).sum(-1, keepdim=True)
        moved = weights * (1 + ((candidates - centre) / (3 * width)).square()).rsqrt()
        moved = moved / moved.sum(-1, keepdim=True)
    return moved


def _traits(queries: Queries, described: Description, usual: Tensor, noise: Tensor) -> Tensor:
    """(origins, leads, _N_TRAITS). usual: the untrained forecast, in units from the last reading."""
    leads, days = queries.leads.to(usual.dtype), queries.step_days.to(usual.dtype)[:, None]
    count = at(described.n_seen, queries.origins).to(usual.dtype)[:, None].clamp(1, 2000)
    is_known = queries.alike >= 0
    since = (queries.origins[:, None, None] - queries.alike).clamp_min(0).to(usual.dtype)
    lags = at(described.lags, queries.origins).to(usual.dtype)[:, None].maximum(since + 1)
    alone = [
        leads.log() / 2 - 1,
        1 / leads,
        (count / leads).log() / 2,
        days.where(days > 0, 1).log() / 3,
        (days > 0).to(usual.dtype),
        compressed(usual),
        compressed(usual / noise),
        noise.log(),
    ]
    by_cycle = torch.stack([torch.ones_like(since), since / lags, (leads[..., None] / lags).log() / 2], -1)
    return torch.cat(
        [torch.stack(torch.broadcast_tensors(*alone), -1), (by_cycle * is_known[..., None]).flatten(-2)], -1
    )


def interpolated(quantiles: Tensor, levels: Sequence[float]) -> Tensor:
    """(..., LEVELS) -> (..., levels), linear in the normal score between the head's levels and beyond."""
    weights = torch.zeros(len(LEVELS), len(levels), dtype=torch.float64)
    for column, level in enumerate(levels):
        score = NormalDist().inv_cdf(level)
        below = min(max(sum(known <= score for known in _SCORES) - 1, 0), len(LEVELS) - 2)
        share = (score - _SCORES[below]) / (_SCORES[below + 1] - _SCORES[below])
        weights[below, column], weights[below + 1, column] = 1 - share, share
    median = quantiles[..., MEDIAN : MEDIAN + 1]
    return median + (quantiles - median) @ weights.to(quantiles)


def mean_of(
    quantiles: Tensor, floor: Tensor | float = -math.inf, ceiling: Tensor | float = math.inf
) -> Tensor:
    """(..., LEVELS) -> (...): the integral of the quantile function, once it is cut to the bounds."""
    points = interpolated(quantiles, [(index + 0.5) / _MEAN_POINTS for index in range(_MEAN_POINTS)])
    return points.clamp(floor, ceiling).mean(-1)  # type: ignore[arg-type]
