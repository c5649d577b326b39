"""The forecaster: a causal backbone under the forecast head, with the known inputs' effects around them."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

from vi2d.graphs.contract import Graph
from vi2d.graphs.gaps import filled_forward
from vi2d.heads.quantiles import HIGH, LOW, MEDIAN, interpolated, mean_of
from vi2d.tasks.config import Config
from vi2d.tasks.forecast import calibration, inputs
from vi2d.tasks.forecast.bare import BareNetwork
from vi2d.tasks.forecast.base import BaseForecaster
from vi2d.tasks.forecast.cycles import Season, keys_of, predecessors_of
from vi2d.tasks.forecast.effects import Effects, Link, NormalEquations, Terms, n_terms
from vi2d.tasks.forecast.graph import forecaster_graph
from vi2d.tasks.forecast.learned import Learned
from vi2d.tasks.forecast.levels import MEAN
from vi2d.tasks.forecast.network import ForecastNetwork, NetworkOutput
from vi2d.tasks.forecast.pretraining.sizes import Sizes
from vi2d.tasks.forecast.window import Window, at_rows, bounds_of, meter_bounds
from vi2d.training.processes import Processes

OWN_ROWS = 512  # of a panel's series, by which it moves away from the shared effects
TERMS_AT_ONCE = 12


@dataclass(frozen=True)
class ForecasterLearned(Learned):
    """What the forecaster of `task=forecast` and `task=short_forecast` knows of its data.

    sizes: of the pretrained network, if the model started from one. calendar: as `calendar_for` gives it.
    link: how the known inputs and holidays act, if there are any.
    """

    sizes: Sizes | None = None
    calendar: list[str] = field(default_factory=list)
    link: Link | None = None


class Forecasts(NamedTuple):
    """From several origins. usual: (series, targets, origins, leads, LEVELS), at the usual inputs.

    gain, offset: without the last axis; they put the inputs' effects back. truth: like them, or NaN.
    """

    output: NetworkOutput
    usual: Tensor
    gain: Tensor
    offset: Tensor
    truth: Tensor

    @property
    def quantiles(self) -> Tensor:
        return self.usual * self.gain[..., None] + self.offset[..., None]


class Forecaster(BaseForecaster[ForecasterLearned]):
    learned_class = ForecasterLearned
    network: ForecastNetwork | BareNetwork

    def __init__(self, config: Config, learned: ForecasterLearned) -> None:
        super().__init__(config, learned)
        self.has_holidays = bool(config.task.holidays)
        if config.is_bare:
            self.network, count = BareNetwork(config, learned), 0
        else:
            self.network = ForecastNetwork(config, learned, learned.sizes, learned.calendar)
            count = n_terms(learned, self.has_holidays)
        self.effects = Effects(self.network.n_targets, count) if count else None

    def reaching(self, horizon: int) -> Self:
        if horizon <= self.horizon or (self.network.is_bound_to_horizon and not self.is_untrained):
            return self
        further = copy(self)
        further.learned = replace(self.learned, horizon=horizon)
        return further

    def graph(self, level: float | None, processes: Processes) -> Graph:
        learned = self.learned
        is_dated = bool(learned.calendar) or any(season.kind != "rows" for season in learned.seasons)
        units = learned.link.units if learned.link else None
        return forecaster_graph(
            self,
            level,
            processes,
            reads_time=isinstance(learned.step, str) and (is_dated or self.has_holidays),
            sizes=units,
        )

    def quantiles(self, window: Window, levels: Sequence[float]) -> Tensor:
        learned, horizon, n_past, n_leads = self.learned, window.horizon, window.n_past, calibration.LEADS
        terms = None if learned.link is None else Terms(window, learned, learned.link)
        weights, covariance = (None, None) if terms is None else self.weights_for(window, terms)
        n_given = ((~window.targets[:, :n_past].isnan()).any(-1).cumsum(1) > 0).sum(1)
        earlier, leads, worth = calibration.earlier_queries(n_given, n_past, horizon)
        # The forecast itself is asked for in parts of as many leads, so that one pass serves both.
        ahead = (torch.arange(-(-horizon // n_leads) * n_leads) + 1).clamp_max(horizon).view(-1, n_leads)
        origins = torch.cat([earlier, torch.full((len(earlier), len(ahead)), n_past - 1)], 1)
        found = self.forecasts(window, origins, torch.cat([leads, ahead]), terms, weights, is_adapted=True)

        floor, ceiling = bounds_of(window, learned, self.config.task)
        past, truth = found.quantiles[:, :, : len(leads)], found.truth[:, :, : len(leads)]
        prior = calibration.PRETRAINED_ERRORS if learned.sizes else calibration.SCRATCH_ERRORS
        factors = calibration.widening(past, truth, floor, leads, worth, horizon, prior)
        usual, gain, offset = (x[:, :, len(leads) :].flatten(2, 3)[:, :, :horizon] for x in found[1:4])
        median = usual[..., MEDIAN : MEDIAN + 1]
        distances = (usual - median).abs() * factors[..., None]
        if not learned.seasons:  # only a season is a reason for an interval to narrow
            distances = distances.cummax(2).values
        if terms is not None and weights is not None and covariance is not None:
            doubt = terms.doubt(weights, covariance, median[..., 0].transpose(1, 2)).transpose(1, 2)
            distances = torch.hypot(distances, doubt[..., None] * calibration.SCORES)
        quantiles = (median + distances * calibration.SCORES.sign()) * gain[..., None] + offset[..., None]

        if learned.is_guarded and self.config.task.floor is None:
            columns = window.targets[:, :n_past].transpose(0, 1)
            filled = filled_forward(columns.flatten(1)).reshape(columns.shape).transpose(0, 1)
            floor, ceiling = meter_bounds(window, filled, floor, ceiling)
        floor, ceiling = floor[..., None, None], ceiling[..., None, None]
        asked = interpolated(quantiles, [0.5 if level == MEAN else level for level in levels]).clamp(
            floor, ceiling
        )
        if MEAN in levels:
            asked = asked.where(torch.tensor(levels) != MEAN, mean_of(quantiles, floor, ceiling)[..., None])
        return asked.transpose(1, 2)

    def forecasts(
        self,
        window: Window,
        origins: Tensor,
        leads: Tensor,
        terms: Terms | None = None,
        weights: Tensor | None = None,
        *,
        is_adapted: bool,
        has_cycles: bool = True,
    ) -> Forecasts:
        """One pass. origins: (series, origins), the last rows read. leads: broadcasts to that and (leads,).

        weights: (series, targets, terms), of the effects. is_adapted: with the parts that training adds.
        """
        targets, leads = window.targets, leads.expand(*origins.shape, -1)
        gain, offset = torch.ones_like(targets), torch.zeros_like(targets)
        if terms is not None and weights is not None:
            gain, offset = terms.gain_and_offset(weights)
        usual = (targets - offset) / gain
        if terms is not None and terms.in_logs:
            usual = usual.where((usual > 0) | ~(targets >= 0), 0)
        past = [
            own for one, own in inputs.columns(self.learned, window.others, "past") if one.categories is None
        ]
        cycles = [self._predecessors(window, season) for season in self.learned.seasons if has_cycles]
        output = self.network.predict(
            window,
            torch.cat([usual, *past], -1),
            cycles,
            origins,
            leads,
            is_adapted and not self.is_untrained,
        )
        parts = (
            at_rows(one, origins[..., None] + leads).permute(0, 3, 1, 2) for one in (gain, offset, targets)
        )
        return Forecasts(output, output.quantiles, *parts)

    def weights_for(self, window: Window, terms: Terms) -> tuple[Tensor, Tensor]:
        """The effects' weights, (series, targets, terms), and their covariance."""
        assert self.effects is not None
        weights = self.effects.weights.cpu().double().expand(len(window.targets), -1, -1)
        if not self.learned.is_panel:
            return weights, self.effects.covariance.cpu().double()
        return self.effects.updated(self.evidence(window, terms, weights, OWN_ROWS)[0])

    def evidence(
        self, window: Window, terms: Terms, weights: Tensor, n_rows: int, is_first: bool = False
    ) -> tuple[NormalEquations, Forecasts]:
        """What the last rows say of the effects. Each is forecast twice, from leads that cover the horizon.

        is_first: without cycles, so that an input which recurs gets the credit before a season does.
        """
        count = 2 * min(n_rows, window.n_past)
        numbers = torch.arange(count)
        leads = 1 + (min(self.lookback, window.horizon) * (numbers.double() * 0.618034 % 1).square()).long()
        origins = (window.n_past - 1 - numbers // 2 - leads).expand(len(weights), -1)
        found = self.forecasts(
            window,
            origins.clamp_min(0),
            leads[:, None],
            terms,
            weights,
            is_adapted=False,
            has_cycles=not is_first,
        )
        truth = found.truth[..., 0].where(
            (origins >= 0)[:, None] & (found.output.unit[..., 0, 0] > 0), math.nan
        )
        actual = at_rows(terms.values, origins.clamp_min(0) + leads)[:, None]
        expected = [found.output.linear(part)[:, :, :, 0] for part in terms.values.split(TERMS_AT_ONCE, -1)]
        usual, deciles = (truth - found.offset[..., 0]) / found.gain[..., 0], found.usual[..., 0, :]
        deciles = deciles[..., [LOW, MEDIAN, HIGH]]
        gram, moments, noise = terms.normal_equations(
            usual, deciles, actual - torch.cat(expected, -1), weights, not is_first
        )
        # A row counts once, and neighbouring rows share part of their errors.
        return NormalEquations(gram / 3, moments / 3, noise), found._replace(truth=truth[..., None])

    def _predecessors(self, window: Window, season: Season) -> Tensor:
        """(series, rows): each row's in this season's cycle."""
        n_series, n_rows = window.is_given.shape
        if season.kind == "rows" or window.time is None:
            return (torch.arange(n_rows) - season.period).clamp_min(-1).expand(n_series, -1)
        keys = keys_of(season, n_rows, window.time, self.learned.step)
        if season.kind == "year" and window.holiday_numbers is not None:
            keys = keys.where(window.holiday_numbers == 0, 400 + window.holiday_numbers)
        return predecessors_of(keys)
