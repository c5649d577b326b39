"""The forecast head: quantiles for any origin and lead, from tokens and from smoothers that they steer."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor, nn

from vi2d.errors import UserError, require_positive
from vi2d.heads import smoothing
from vi2d.heads.analogues import AnalogueAttention
from vi2d.heads.quantiles import LEVELS, MEDIAN, NORMAL_SCORES
from vi2d.heads.smoothing import N_LEVELS, N_TRENDS, Smoothers
from vi2d.layers.contract import Encoding, EncodingShape
from vi2d.layers.dropout import Dropout
from vi2d.layers.row_features import Description
from vi2d.layers.rows import N_CYCLES, Queries, Rows, at, compressed

_N_CANDIDATES, _N_TRAITS = N_LEVELS + N_TRENDS, 8 + 3 * N_CYCLES


class Prediction(NamedTuple):
    """What the forecast head returns for some origins and leads.

    last, unit: (origins, 1, 1). quantiles: (origins, leads, LEVELS), in units from the last reading.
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


class _Choices(NamedTuple):
    """What the head chooses among, in units from the last reading.

    levels, is_usable: (origins, leads, N_LEVELS). trends: the same with N_TRENDS. noise: (origins, 1, 1).
    record: (origins, RECORDED), the levels' recent errors as multiples of the noise.
    """

    levels: Tensor
    is_usable: Tensor
    trends: Tensor
    noise: Tensor
    record: Tensor


class ForecastHead(nn.Module):
    """`head=forecast`: nine deciles and two quantiles in each tail, for any origin and any lead.

    The tokens set the gates of exponential smoothers of the values: levels, slopes and seasonal profiles.
    They also pick the earlier cycles that were most like the present one. For an origin and a lead, all of
    those give candidate forecasts. A small network reads the candidates, the origin's token and the latest
    tokens at the same place in each cycle. It weighs the candidates into a median, and gives the gaps between
    the quantiles. Untrained, it follows the candidates with the best record.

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
        self.attention = AnalogueAttention(shape.width)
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
        self.sharpness = nn.Parameter(torch.tensor(2.0))  # how much a level's record counts
        self._start_as_smoother()
        self.register_buffer("recorded", torch.eye(N_LEVELS)[list(smoothing.RECORDED)], persistent=False)
        self.register_buffer("usual_gaps", torch.tensor(NORMAL_SCORES).diff(), persistent=False)

    def _start_as_smoother(self) -> None:
        """Untrained, it follows the levels with the best record and a damped slope, with heavy tails."""
        levels, trends, _, _, width, gaps = self.output.bias.data.zero_().split(self.outputs)
        levels[list(smoothing.RECORDED)] = 3.0
        levels[list(smoothing.REPEATED_CHANGES)] = 0.0
        levels[0] = 4.0  # the last reading
        trends[:] = -2.0
        trends[0], trends[smoothing.USUAL_TREND] = 1.3, 3.0
        width[:] = 0.1
        gaps[[0, -1]], gaps[[1, -2]] = 0.7, 0.3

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
        queries = _from_last_reading(queries, described)
        facts = [described.last, described.unit, described.noise, described.has_moved, described.is_positive]
        at_origin = at(torch.stack(facts, -1), queries.origins)[:, None]
        last, unit, noise, has_moved, is_positive = at_origin.split(1, -1)
        gates = self.to_gates(tokens).clamp(-9, 9).sigmoid()
        smoothers = Smoothers(
            rows, described, gates, queries, self.attention(tokens, rows, described, queries)
        )
        choices = _choices(smoothers, unit, noise, has_moved, tokens.dtype)
        output = self._output(tokens, described, queries, choices, added)
        of_levels, of_trends, free, shift, width, gaps = output.split(self.outputs, -1)

        log_leads, errors = queries.leads.to(width.dtype).log()[..., None], (choices.record + 0.02).log()
        behind = errors - errors.amin(-1, keepdim=True)
        usual_width = choices.noise * (_widening_power(behind, queries, described) * log_leads).exp()
        width = usual_width * width.clamp(-7, 9).exp()
        of_levels = of_levels + (6 * self.sharpness * (0.5 - behind).clamp_min(-1) @ self.recorded)[:, None]
        of_levels = of_levels.where(choices.is_usable, -1e4).softmax(-1)
        of_levels = _towards_median(of_levels, choices.levels.detach(), usual_width)
        # The first trend is none at all. It gains with the lead, which damps the others.
        of_trends = (of_trends + nn.functional.pad(log_leads, (0, N_TRENDS - 1))).softmax(-1)
        median, weights = _combined(choices, of_levels, of_trends, free, width)
        median = median + 0.3 * shift * width * has_moved.to(width.dtype)
        gaps = width * self.usual_gaps * gaps.clamp(-8, 4).exp()
        below, above = gaps[..., :MEDIAN].flip(-1).cumsum(-1).flip(-1), gaps[..., MEDIAN:].cumsum(-1)
        quantiles = torch.cat([median - below, median, median + above], -1)
        return Prediction(last, unit, quantiles, is_positive, has_moved, partial(smoothers.weighted, weights))

    def _output(
        self,
        tokens: Tensor,
        described: Description,
        queries: Queries,
        choices: _Choices,
        added: Tensor | None,
    ) -> Tensor:
        """(origins, leads, outputs): the small network."""
        levels, is_known = choices.levels, queries.alike >= 0
        usual = levels[..., smoothing.USUAL_SEASONAL].where(
            is_known[..., 0], levels[..., smoothing.USUAL_PLAIN]
        )
        shown = (
            torch.cat([(levels - usual[..., None]) * choices.is_usable, choices.trends], -1) / choices.noise
        )
        alike = at(tokens, queries.alike.clamp_min(0)) * is_known[..., None]
        traits = _traits(queries, described, usual, choices.noise[..., 0])
        of_origin = torch.cat([at(tokens, queries.origins), 3 * (choices.record + 0.5).log()], -1)
        hidden = self.from_lead(torch.cat([alike.flatten(-2), compressed(shown), traits], -1))
        hidden = hidden + self.from_origin(of_origin)[:, None]
        hidden = hidden if added is None else hidden + added
        for layer in self.layers:
            hidden = hidden + layer(hidden)
        return self.output(nn.functional.layer_norm(hidden, hidden.shape[-1:])).to(tokens.dtype)


def _from_last_reading(queries: Queries, described: Description) -> Queries:
    """After a gap, the forecast is one from the last reading, for a longer lead."""
    gap = at(described.gap, queries.origins).long()
    is_known = (queries.alike >= 0) & (at(described.n_seen, queries.alike.clamp_min(0)) > 0)
    alike = queries.alike.where(is_known, -1)
    return Queries(queries.origins - gap, queries.leads + gap[:, None], alike, queries.step_days)


def _choices(
    smoothers: Smoothers, unit: Tensor, noise: Tensor, has_moved: Tensor, dtype: torch.dtype
) -> _Choices:
    """The candidate forecasts that the head chooses among.

    unit, noise, has_moved: (origins, 1, 1), as in `Description`.
    """
    centred, queries = smoothers.described.centred, smoothers.queries
    levels, trends = (one[..., 0] for one in smoothers.candidates(centred[:, None]))
    per_unit = has_moved / unit.where(unit > 0, 1)
    levels = (levels - at(centred, queries.origins)[:, None, None]) * per_unit
    noise = (noise * per_unit).where(has_moved > 0, 1)
    record = smoothers.record(unit[:, 0]) * (per_unit / noise)[:, 0]
    trends = trends * per_unit
    return _Choices(levels.to(dtype), smoothers.are_usable(), *(x.to(dtype) for x in (trends, noise, record)))


def _combined(
    choices: _Choices, of_levels: Tensor, of_trends: Tensor, free: Tensor, width: Tensor
) -> tuple[Tensor, Tensor]:
    """The two mixtures and a free pull towards each candidate; and the weight that each has in all that."""
    level = (of_levels * choices.levels).sum(-1, keepdim=True)
    pulls = torch.cat([(choices.levels - level) * choices.is_usable, choices.trends], -1)
    # Free weights reach beyond the mixture, but only by a few widths, so a regular series stays exact.
    free = 0.2 * free * (1 + (pulls / (4 * width)).detach().square()).rsqrt()
    median = level + (of_trends * choices.trends).sum(-1, keepdim=True) + (free * pulls).sum(-1, keepdim=True)
    own = free[..., :N_LEVELS] * choices.is_usable
    of_levels = own + of_levels * (1 - own.sum(-1, keepdim=True))
    return median, torch.cat([of_levels, of_trends + free[..., N_LEVELS:]], -1)


def _widening_power(behind: Tensor, queries: Queries, described: Description) -> Tensor:
    """(origins, leads, 1): a half, as for a random walk, unless many rows show that slow levels do well.

    behind: (origins, RECORDED), each level's log error less the best one's.
    """
    plain, seasonal = (behind[:, None, place : place + 1] for place in smoothing.SLOW_AMONG_RECORDED)
    steadiness = 1 - plain.minimum(seasonal.where(queries.alike[..., :1] >= 0, plain)).tanh()
    n_seen = at(described.n_seen, queries.origins).to(behind.dtype)
    return 0.5 - 0.4 * steadiness * (n_seen / (n_seen + 8))[:, None, None]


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
