"""Computes the exponential smoothers that the forecast head uses as candidate forecasts.

The backbone's tokens set each smoother's gates, which say how fast it follows new values. Once the gates are
fixed, every candidate is linear in the values. Each function can therefore forecast other columns, such as
known inputs, exactly as it forecasts the target. The columns lie along the last axis.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from vi2d.heads.analogues import Analogues
from vi2d.layers.row_features import Description
from vi2d.layers.rows import CYCLES, N_CYCLES, TIME, Queries, Rows, Scanner, at

# The gates' first logits. Along time: three levels and a slope. Per cycle: three profiles, the local level,
# the surprises' profile, two levels without the season, a slope, and two levels that scale the raw profile.
_ALONG_TIME = (-3.5, -1.5, 0.0, -1.0)
_PER_CYCLE = (-2.0, 0.0, -1.5, -1.0, -1.0, -2.5, 0.0, -2.5, -3.0, -1.0)
FIRST_GATES = (*_ALONG_TIME, *_PER_CYCLE * N_CYCLES)
N_PLAIN, N_PER_CYCLE, N_ANALOGOUS = 4, 13, 4
N_LEVELS, N_TRENDS = N_PLAIN + N_CYCLES * N_PER_CYCLE + N_ANALOGOUS, 8
# The levels whose errors one step ahead are recorded, in the order in which they are noted.
RECORDED = (
    *range(N_PLAIN),
    *(N_PLAIN + cycle * N_PER_CYCLE + one for cycle in range(N_CYCLES) for one in (1, 2, 7, 5, 9, 11, 12)),
)
REPEATED_CHANGES = RECORDED[N_PLAIN + 4 :: 7]  # these would also repeat a break
SLOW_AMONG_RECORDED = 1, N_PLAIN  # the slowest level, without a season and with the first
RECORD_RATE = 0.02
# Simple smoothing, Holt-Winters and a slow slope, against which the others are shown.
USUAL_PLAIN, USUAL_SEASONAL, USUAL_TREND = 3, N_PLAIN + 2, 2
NEIGHBOURS = 24  # a profile is smoothed over one such part of its cycle, to either side


class Candidates(NamedTuple):
    """The levels and the trends that the smoothers forecast.

    levels: (origins, leads, N_LEVELS, columns). trends: the same with N_TRENDS, to be added to a level.
    """

    levels: Tensor
    trends: Tensor


class Smoothers:
    """Exponential smoothers of a series, whose rates the network sets row by row.

    gates: (rows, len(FIRST_GATES)), from 0 to 1. Every origin has a reading.
    """

    def __init__(
        self, rows: Rows, described: Description, gates: Tensor, queries: Queries, analogues: Analogues
    ) -> None:
        self.analogues = analogues
        self.scanner, self.described, self.queries = Scanner(rows.predecessors), described, queries
        self.positions, self.n_cycles, self.seen = (
            rows.positions,
            rows.n_cycles,
            described.seen[:, None, None],
        )
        self.gates = (gates.to(self.seen.dtype) * described.seen[:, None])[..., None]
        # Ratios count from a little below 0. A series that was negative, or never moved, has none.
        has_ratios = described.is_positive * described.has_moved > 0
        self.zero = (described.centred - described.last - 0.02 * described.unit).where(has_ratios, torch.nan)
        self.ratios: dict[object, Tensor] = {}
        self.errors: list[Tensor] = []
        self.are_judged: list[Tensor] = []

    def candidates(self, values: Tensor) -> Candidates:
        """Each smoother's forecast of these columns.

        values: (rows, columns), with gaps filled from the past. The first call has to be the target's.
        """
        origins, x = self.queries.origins, values[:, None]
        smoothed = self._average(torch.cat([x, x, x, self._change(x)], 1), self.gates[:, :4], TIME)
        self._note(x - self._before(torch.cat([x, smoothed[:, :3]], 1)), self.described.n_seen > 1)
        leads = self.queries.leads.to(x.dtype)[..., None, None]
        plain = at(torch.cat([x, smoothed[:, :3]], 1), origins)[:, None].expand(-1, leads.shape[1], -1, -1)
        unused = torch.zeros_like(plain[:, :, :1]).expand(-1, -1, N_PER_CYCLE, -1)
        levels, slopes, z, first_season = [plain], [smoothed[:, 3:]], x, None
        for cycle, gates in enumerate(self.gates[:, len(_ALONG_TIME) :].split(len(_PER_CYCLE), 1)):
            mean, found, rest, season = self._cycle_mean(cycle, z), unused, z, None
            if cycle < self.n_cycles:
                found, rest, season = self._seasonal(cycle, gates, x, z, mean, first_season)
            levels.append(found)
            if cycle == 0:  # The longer cycles are found in what this one leaves.
                z, first_season = rest, season
                slopes.append(self._slope(rest, gates))
            if cycle <= 1:
                slopes.append(self._slope(mean, gates))
        levels.append(self._analogous(x[:, 0], smoothed[:, 0:3:2]))
        slope = at(torch.cat(slopes, 1), origins)[:, None].expand_as(plain)
        trends = [torch.zeros_like(slope[:, :, :1]), slope * leads, slope[:, :, :3] * leads.sqrt()]
        return Candidates(torch.cat(levels, 2), torch.cat(trends, 2))

    def are_usable(self) -> Tensor:
        """(origins, leads, N_LEVELS). A cycle's levels need an earlier row at the query's place in it."""
        by_cycle = (self.queries.alike >= 0).repeat_interleave(N_PER_CYCLE, -1)
        return torch.cat(
            [torch.ones_like(by_cycle[..., :N_PLAIN]), by_cycle, by_cycle[..., :N_ANALOGOUS]], -1
        )

    def weighted(self, weights: Tensor, columns: Tensor) -> Tensor:
        """(origins, leads, columns): the candidates for any (rows, columns), each with its weight."""
        n_seen = self.described.n_seen[:, None]
        first = self.scanner.scan(columns[:, None], self.seen * (n_seen == 1)[..., None], TIME)[:, 0]
        found = torch.cat(self.candidates((columns - first) * (n_seen > 0)), 2)
        summed = (weights.to(found.dtype)[..., None, :] @ found)[..., 0, :]
        return at(first, self.queries.origins)[:, None] + summed

    def record(self, unknown: Tensor) -> Tensor:
        """(origins, RECORDED): the recent errors one step ahead, or else the (origins, 1) `unknown`."""
        errors, are_judged = torch.cat(self.errors, 1), torch.cat(self.are_judged, 1)
        means, weights = self._means_and_weights(errors, RECORD_RATE * self.seen * are_judged, TIME)
        means, weights = (at(one[..., 0], self.queries.origins) for one in (means, weights))
        found = unknown.lerp(means, weights / (weights + 0.02 * RECORD_RATE))
        return torch.cat([found, unknown.expand(-1, len(RECORDED) - found.shape[1])], 1)

    def _note(self, errors: Tensor, are_judged: Tensor) -> None:
        self.errors.append(errors[..., :1].detach().abs())
        self.are_judged.append(are_judged[:, None, None].expand_as(self.errors[-1]))

    def _seasonal(
        self, cycle: int, gates: Tensor, x: Tensor, z: Tensor, mean: Tensor, first_season: Tensor | None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """One cycle's candidates, z without its season, and that season at the queries.

        x, z: (rows, 1, columns), the values with and without the first cycle's season. mean: z's, by cycle.
        """
        along, has_lag = [CYCLES[cycle]], self.described.lags[:, cycle]
        local = self._average(z, gates[:, 3:4], TIME)
        inputs = torch.cat([z - mean, z - mean, x, z - self._before(local), x, z], 1)
        profiles, weights = self._means_and_weights(
            inputs, torch.cat([gates[:, :3], gates[:, 4:5], self.seen, self.seen], 1), along
        )
        expected = self.scanner.earlier(profiles[:, :5].flatten(1)[:, None], along).view_as(inputs[:, :5])
        rest, others = z - expected[:, :1], inputs[:, 2:5] - expected[:, 2:]
        others = torch.cat([others[:, :2], others[:, 2:] - self._before(others[:, 2:])], 1)
        slower = self._average(rest.expand(-1, 2, -1), gates[:, 5:7], TIME)
        has_profile = self.scanner.earlier(weights[:, 2:3], along) > 0
        ratio, offset = self._scaling(cycle, x, expected[:, 2:3], gates[:, 8:] * has_profile)
        scaled = self._before(offset) + self._before(ratio) * expected[:, 2:3]
        self._note(
            torch.cat([rest - self._before(slower), others, x - scaled], 1),
            self._before(has_lag[:, None, None])[:, 0, 0] > 0,
        )

        origins, leads = self.queries.origins, self.queries.leads
        alike = self.queries.alike[..., cycle].clamp_min(0)
        now = at(torch.cat([x, z, rest, mean, local, profiles[:, 2:3], slower], 1), origins)
        x_now, z_now, rest_now, mean_now, local_now, raw_now, slow_level, fast_level = now[:, None].unbind(2)
        slow, fast, raw, surprise, x_alike, z_alike = at(profiles, alike).unbind(2)
        # The row that lies as far before the alike one as the origin does before the forecast.
        then = (alike - leads.minimum(at(self.positions, alike))).clamp_min(0)
        x_then, z_then = at(torch.cat([x, z], 1), then).unbind(2)
        smooth = self._near(profiles[:, :1], weights[:, :1], alike, cycle, slow)
        seasonal = [
            rest_now + slow,
            slow_level + slow,
            fast_level + slow,
            slow_level + smooth,
            mean_now + fast,
            local_now + surprise,
            z_now + z_alike - z_then if cycle else fast_level + fast,
        ]
        whole = torch.stack(seasonal, 2) + (0 if first_season is None else first_season[:, :, None])
        direct = torch.stack([raw, x_alike, x_now + x_alike - x_then, x_now + raw - raw_now], 2)
        is_known = (self.queries.alike[..., cycle] >= 0)[..., None]
        scaled = at(offset, origins)[:, None] + at(ratio, origins)[:, None] * raw[:, :, None]
        return torch.cat([whole, direct, scaled], 2), rest, slow * is_known

    def _cycle_mean(self, cycle: int, z: Tensor) -> Tensor:
        """Over the rows since each one's predecessor, or over all so far where it has none."""
        totals = self._running_sums(z, self.seen)
        return _mean_between(self.scanner.earlier(totals, [CYCLES[cycle]]), totals, z)

    def _slope(self, u: Tensor, gates: Tensor) -> Tensor:
        return self._average(self._change(u), gates[:, 7:8], TIME)

    def _scaling(self, cycle: int, x: Tensor, profile: Tensor, gates: Tensor) -> tuple[Tensor, Tensor]:
        """A ratio and an offset that take a profile to the recent values, for a season that multiplies."""
        both = torch.cat([x, profile], -1).expand(-1, gates.shape[1], -1)
        level, expected = self._average(both, gates, TIME).chunk(2, -1)
        ratio = self._ratio(cycle, level, expected, self.zero[:, None, None])
        return ratio, level - ratio * expected

    def _analogous(self, x: Tensor, levels: Tensor) -> Tensor:
        """The analogues' mean as it is, moved to the origin's fast level, and scaled to either level.

        x: (rows, columns). levels: (rows, 2, columns), a slow and a fast one.
        """
        rows, starts, weights = self.analogues
        origins, weights = self.queries.origins, weights.to(x.dtype)[..., None, :]
        mean, now = weights @ at(x, rows), at(levels, origins)[:, None]
        then = (weights @ at(levels.flatten(1), starts)).unflatten(-1, (2, -1))[:, :, 0]
        ratio = self._ratio("analogues", now, then, at(self.zero, origins)[:, None, None, None])
        return torch.cat([mean, (now + mean - then)[:, :, 1:], now + ratio * (mean - then)], 2)

    def _ratio(self, name: object, now: Tensor, then: Tensor, zero: Tensor) -> Tensor:
        """Of two levels of the target, whichever columns are forecast."""
        if name not in self.ratios:
            now, then = ((level - zero).where(~zero.isnan(), 1) for level in (now, then))
            self.ratios[name] = (now / then).clamp(0.05, 4)
        return self.ratios[name]

    def _near(self, profile: Tensor, weights: Tensor, alike: Tensor, cycle: int, own: Tensor) -> Tensor:
        """A profile's mean over the rows around the alike one, as far as they lie before the origin."""
        origins = self.queries.origins[:, None]
        reach = (at(self.described.lags[:, cycle], origins) / NEIGHBOURS).ceil().long()
        reach = (
            reach.minimum(origins - alike).minimum(at(self.described.n_seen, alike).long() - 2).clamp_min(0)
        )
        totals = self._running_sums(profile, (weights > 0).to(profile.dtype))[:, 0]
        before = at(totals, (alike - reach - 1).clamp_min(0))
        return _mean_between(before, at(totals, alike + reach), own).where(reach[..., None] > 0, own)

    def _running_sums(self, u: Tensor, weights: Tensor) -> Tensor:
        """(rows, 1, columns) -> the weighted sums so far, and as a last column those of the weights."""
        age = self.positions.to(u.dtype)[:, None, None] + 1
        return self.scanner.scan(torch.cat([u * weights, weights], -1), 1 / age, TIME) * age

    def _average(self, u: Tensor, gates: Tensor, along: list[int]) -> Tensor:
        return self._means_and_weights(u, gates, along)[0]

    def _means_and_weights(self, u: Tensor, gates: Tensor, along: list[int]) -> tuple[Tensor, Tensor]:
        """Weighted means of (rows, smoothers, columns), which need no first state; and their weights."""
        u = torch.cat([u, torch.ones_like(u[..., :1])], -1)
        states = self.scanner.scan(u.flatten(1)[:, None], gates.expand_as(u).flatten(1)[:, None], along)
        sums, weights = states.view(u.shape).split([u.shape[-1] - 1, 1], -1)
        return sums / weights.clamp_min(1e-12), weights

    def _before(self, u: Tensor) -> Tensor:
        return self.scanner.earlier(u.flatten(1)[:, None], TIME).view_as(u)

    def _change(self, u: Tensor) -> Tensor:
        """Per step, also across a gap."""
        gaps = self.scanner.earlier(self.described.gap[:, None, None], TIME)
        held = self.scanner.scan(u, self.seen, TIME)
        return (u - self._before(held)) * (self.described.n_seen > 1)[:, None, None] / (1 + gaps)


def _mean_between(before: Tensor, after: Tensor, otherwise: Tensor) -> Tensor:
    """From two running sums, whose last column is their weight."""
    sums, count = (after - before).split([after.shape[-1] - 1, 1], -1)
    return (sums / count.clamp_min(0.5)).where(count > 0.5, otherwise)
