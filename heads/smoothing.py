"""The forecast head's candidates: exponential smoothers of the values, whose gates the tokens set.

Given the gates, every candidate is linear in the values. So each function takes a last axis of columns, and
can forecast other columns exactly as it does the target.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from vi2d.layers.row_features import Description
from vi2d.layers.rows import CYCLES, N_CYCLES, TIME, Rows, Scanner

# The gates' first logits. Along time: three levels and a slope. Per cycle: three profiles, the local level,
# the surprises' profile, two levels without the season, and a slope.
_ALONG_TIME, _PER_CYCLE = (-3.5, -1.5, 0.0, -1.0), (-2.0, 0.0, -1.5, -1.0, -1.0, -2.5, 0.0, -2.5)
FIRST_GATES = (*_ALONG_TIME, *_PER_CYCLE * N_CYCLES)
N_PLAIN, N_PER_CYCLE = 4, 12
N_LEVELS, N_TRENDS = N_PLAIN + N_CYCLES * N_PER_CYCLE, 8
# The levels whose errors one step ahead are recorded, in the order in which they are noted.
RECORDED = (
    *range(N_PLAIN),
    *(N_PLAIN + cycle * N_PER_CYCLE + one for cycle in range(N_CYCLES) for one in (1, 2, 8, 6, 10)),
)
REPEATED_CHANGES = RECORDED[N_PLAIN + 4 :: 5]  # these would also repeat a break
RECORD_RATE = 0.02
# Simple smoothing, Holt-Winters and a slow slope, against which the others are shown.
USUAL_PLAIN, USUAL_SEASONAL, USUAL_TREND = 3, N_PLAIN + 2, 2
NEIGHBOURS = 24  # a profile is smoothed over one such part of its cycle, to either side


class Queries(NamedTuple):
    """What to forecast, as places among `Rows`. Each origin's channel lies in consecutive rows.

    origins: (origins,), the last row that is read. leads: (origins, leads), the steps after it.
    alike: (origins, leads, N_CYCLES), the latest row up to the origin at the same place in each cycle, or -1.
    step_days: (origins,), the length of a step, or 0 where there are no dates.
    """

    origins: Tensor
    leads: Tensor
    alike: Tensor
    step_days: Tensor


class Candidates(NamedTuple):
    """levels: (origins, leads, N_LEVELS, columns). trends: the same with N_TRENDS, to be added to a level."""

    levels: Tensor
    trends: Tensor


def at(table: Tensor, rows: Tensor) -> Tensor:
    """`table[rows]`, with a quicker backward pass."""
    return table.index_select(0, rows.flatten()).unflatten(0, rows.shape)


class Smoothers:
    """gates: (rows, len(FIRST_GATES)), from 0 to 1. Every origin has a reading."""

    def __init__(self, rows: Rows, described: Description, gates: Tensor, queries: Queries) -> None:
        self.scanner, self.described, self.queries = Scanner(rows.predecessors), described, queries
        self.positions, self.seen = rows.positions, described.seen[:, None, None]
        self.gates = (gates.to(self.seen.dtype) * described.seen[:, None])[..., None]
        self.growths: dict[int, Tensor] = {}
        self.errors: list[Tensor] = []
        self.are_judged: list[Tensor] = []

    def candidates(self, values: Tensor) -> Candidates:
        """values: (rows, columns), with gaps filled from the past. The first call has to be the target's."""
        origins, x = self.queries.origins, values[:, None]
        smoothed = self._average(torch.cat([x, x, x, self._change(x)], 1), self.gates[:, :4], TIME)
        self._note(x - self._before(torch.cat([x, smoothed[:, :3]], 1)), self.described.n_seen > 1)
        plain = at(torch.cat([x, smoothed], 1), origins)[:, None].expand(
            -1, self.queries.leads.shape[1], -1, -1
        )
        levels, slopes, adjusted, first_season = [plain[:, :, :4]], [plain[:, :, 4:]], x, None
        for cycle in range(N_CYCLES):
            # The longer cycles are found in what the first one leaves.
            found, slope, rest, season = self._seasonal(cycle, x, adjusted, first_season)
            if cycle == 0:
                adjusted, first_season = rest, season
            levels.append(found)
            slopes.append(slope[:, None].expand(-1, found.shape[1], -1, -1))
        leads, slope = self.queries.leads.to(x.dtype)[..., None, None], torch.cat(slopes[:3], 2)
        trends = [torch.zeros_like(slope[:, :, :1]), slope * leads, slope[:, :, :3] * leads.sqrt()]
        return Candidates(torch.cat(levels, 2), torch.cat(trends, 2))

    def at_first_reading(self, columns: Tensor) -> Tensor:
        """(rows, columns): from each channel's first reading on, the columns as they were then."""
        return self.scanner.scan(
            columns[:, None], self.seen * (self.described.n_seen == 1)[:, None, None], TIME
        )[:, 0]

    def record(self, unknown: Tensor) -> Tensor:
        """(origins, RECORDED): the recent errors one step ahead, or else the (origins, 1) `unknown`."""
        errors, are_judged = torch.cat(self.errors, 1), torch.cat(self.are_judged, 1)
        means, weights = self._weighted(errors, RECORD_RATE * self.seen * are_judged, TIME)
        means, weights = (at(one[..., 0], self.queries.origins) for one in (means, weights))
        return unknown.lerp(means, weights / (weights + 0.02 * RECORD_RATE))

    def _note(self, errors: Tensor, are_judged: Tensor) -> None:
        self.errors.append(errors[..., :1].detach().abs())
        self.are_judged.append(are_judged[:, None, None].expand_as(self.errors[-1]))

    def _seasonal(
        self, cycle: int, x: Tensor, z: Tensor, first_season: Tensor | None
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """One cycle's candidates and slopes, z without its season, and that season at the queries.

        x, z: (rows, 1, columns), the values with and without the first cycle's season.
        """
        first = len(_ALONG_TIME) + cycle * len(_PER_CYCLE)
        gates, along = self.gates[:, first : first + len(_PER_CYCLE)], [CYCLES[cycle]]
        totals, has_lag = self._running_sums(z, self.seen), self.described.lags[:, cycle]
        mean = _mean_between(self.scanner.earlier(totals, along), totals, z)
        local = self._average(z, gates[:, 3:4], TIME)
        inputs = torch.cat([z - mean, z - mean, x, z - self._before(local), x, z], 1)
        profiles, weights = self._weighted(
            inputs, torch.cat([gates[:, :3], gates[:, 4:5], self.seen, self.seen], 1), along
        )
        expected = self.scanner.earlier(profiles[:, :5].flatten(1)[:, None], along).view_as(inputs[:, :5])
        rest, others = z - expected[:, :1], inputs[:, 2:5] - expected[:, 2:]
        others = torch.cat([others[:, :2], others[:, 2:] - self._before(others[:, 2:])], 1)
        moving = [rest, rest, self._change(mean if cycle else rest), self._change(mean)]
        slower = self._average(
            torch.cat(moving[: 3 + (cycle == 0)], 1), self._level_gates(gates, cycle), TIME
        )
        self._note(
            torch.cat([rest - self._before(slower[:, :2]), others], 1),
            self._before(has_lag[:, None, None])[:, 0, 0] > 0,
        )

        origins, leads = self.queries.origins, self.queries.leads
        alike = self.queries.alike[..., cycle].clamp_min(0)
        now = at(torch.cat([x, z, rest, mean, local, profiles[:, 2:3], slower], 1), origins)
        x_now, z_now, rest_now, mean_now, local_now, raw_now, slow_level, fast_level = now[
            :, None, :8
        ].unbind(2)
        slow, fast, raw, surprise, x_alike, z_alike = at(profiles, alike).unbind(2)
        # The row that lies as far before the alike one as the origin does before the forecast.
        then = (alike - leads.minimum(at(self.positions, alike))).clamp_min(0)
        x_then, z_then = at(torch.cat([x, z], 1), then).unbind(2)
        smooth = self._near(profiles[:, :1], weights[:, :1], alike, cycle, slow)
        growth = self.growths.setdefault(cycle, self._growth(mean, alike))
        seasonal = [
            rest_now + slow,
            slow_level + slow,
            fast_level + slow,
            slow_level + smooth,
            mean_now + fast,
            fast_level + slow * growth,
            local_now + surprise,
            z_now + z_alike - z_then if cycle else fast_level + fast,
        ]
        whole = torch.stack(seasonal, 2) + (0 if first_season is None else first_season[:, :, None])
        direct = torch.stack([raw, x_alike, x_now + x_alike - x_then, x_now + raw - raw_now], 2)
        is_known = (self.queries.alike[..., cycle] >= 0)[..., None]
        return torch.cat([whole, direct], 2), now[:, 8:], rest, slow * is_known

    def _level_gates(self, gates: Tensor, cycle: int) -> Tensor:
        """The first cycle has a second slope, of its mean, under the gate of the first slope."""
        return torch.cat([gates[:, 5:], gates[:, 7:]], 1) if cycle == 0 else gates[:, 5:]

    def _growth(self, mean: Tensor, alike: Tensor) -> Tensor:
        """The level at the origin over that at the alike row, for a season that multiplies."""
        described = self.described
        size = (mean[:, 0, 0].detach() + described.last - described.centred).abs() + 0.1 * described.unit
        then = at(size, alike)
        return (at(size, self.queries.origins)[:, None] / then.where(then > 0, 1)).clamp(0.4, 2.5)[..., None]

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
        return self._weighted(u, gates, along)[0]

    def _weighted(self, u: Tensor, gates: Tensor, along: list[int]) -> tuple[Tensor, Tensor]:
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
