"""What the causal backbone is shown of a row: ratios, from that row and earlier ones alone."""

from typing import NamedTuple

import torch
from torch import Tensor

from vi2d.layers.rows import CYCLES, N_CYCLES, TIME, Rows, Scanner, compressed

N_FEATURES = 25 + 11 * N_CYCLES
MEAN_RATES = (0.3, 0.06, 0.01)
UNIT_RATE, RECENT_RATE, ERROR_RATE = 0.01, 0.12, 0.025
STILL_UNIT = 0.05  # of the level, for a series that has not moved yet


class Description(NamedTuple):
    """features: (rows, N_FEATURES). lags: (rows, N_CYCLES), the steps back to each predecessor, or 0.

    The others are (rows,). seen: 1 where observed. n_seen: the readings so far.
    gap, since_first: the steps since the last reading, and since the first.
    last: the last reading. centred: that less the first one, so that a large level costs no precision.
    unit: the usual change from one reading to the next. noise: the same once the best cycle is allowed for.
    has_moved, is_positive: 1 where the readings so far are not all equal, and where none was negative.
    """

    features: Tensor
    lags: Tensor
    seen: Tensor
    n_seen: Tensor
    gap: Tensor
    since_first: Tensor
    last: Tensor
    centred: Tensor
    unit: Tensor
    noise: Tensor
    has_moved: Tensor
    is_positive: Tensor


def describe(rows: Rows, scanner: Scanner, dtype: torch.dtype = torch.float32) -> Description:
    """Running means are scans with fixed gates. A missing row has a gate of 0, and so changes none.

    dtype: that of the features. All else keeps the precision of the values.
    """
    is_seen = ~rows.values.isnan()
    values, seen = rows.values.where(is_seen, 0), is_seen.to(rows.values.dtype)
    age = rows.positions.to(values.dtype) + 1
    last, last_age, share_seen = scanner.along_time([values, age, seen], [seen, seen, 1 / age])
    count = (share_seen * age).round()
    first, first_age = scanner.along_time([values, age], [seen * (count == 1)] * 2)
    centred, gap = last - first, (age - last_age) * (count > 0)
    change = centred - scanner.earlier(centred[:, None, None], TIME)[:, 0, 0]

    # Until a mean has enough readings for its own rate, it weighs them all alike.
    evenly, evenly_of_changes = 1 / count.clamp_min(1), 1 / (count - 1).clamp_min(1)
    mean_gates = [*(seen * evenly.clamp_min(rate) for rate in MEAN_RATES), seen * evenly]
    *means, negatives, zeros = scanner.along_time(
        [*[centred] * 4, seen * (values < 0), seen * (values == 0)],
        [*mean_gates, mean_gates[3], mean_gates[1]],
    )
    slow, recent, overall = (seen * evenly_of_changes.clamp_min(rate) for rate in (UNIT_RATE, RECENT_RATE, 0))
    departures = [centred - mean for mean in means]
    change_before = scanner.earlier(change[:, None, None], TIME)[:, 0, 0]
    usual, lately, ever, drift, falls, rises = scanner.along_time(
        [*[change.abs()] * 3, change, seen * (change < 0), seen * (change > 0)],
        [slow, recent, overall, slow, overall, overall],
    )
    unit = torch.where(ever > 0, usual + 0.01 * ever, STILL_UNIT * last.abs())
    per_unit = 1 / unit.where(unit > 0, 1)
    momentum, *spreads = scanner.along_time(
        [_agreement(change * per_unit, change_before * per_unit), *map(abs, departures[:3])], [slow] * 4
    )

    moves = torch.stack([change, *departures[:2]], -1)
    lags, noise, by_cycle = _against_cycles(
        scanner, centred, moves, means[3], seen, count, age, per_unit, dtype
    )
    distances = torch.stack([change, change_before, change.abs(), *departures, 4 * drift, last / 8], -1)
    sizes = torch.stack([lately, ever, *spreads], -1)
    flags = torch.stack([is_seen, last == 0, change == 0, negatives == 0, falls == 0, rises == 0], -1)
    amount = count.clamp(1, 2000).log() / 2 - 2
    others = torch.stack([amount, gap.log1p() / 2, 2 * zeros, rises - falls, 3 * momentum], -1)
    features = [
        compressed((distances * per_unit[:, None]).to(dtype)),
        _log_size((sizes * per_unit[:, None]).to(dtype)),
        flags.to(dtype),
        others.to(dtype),
        by_cycle,
    ]
    has_moved, is_positive = (ever > 0).to(unit.dtype), (negatives == 0).to(unit.dtype)
    return Description(
        torch.cat(features, -1),
        lags,
        seen,
        count,
        gap,
        (age - first_age) * (count > 0),
        last,
        centred,
        unit,
        noise * unit,
        has_moved,
        is_positive,
    )


def _against_cycles(
    scanner: Scanner,
    centred: Tensor,
    moves: Tensor,
    mean: Tensor,
    seen: Tensor,
    count: Tensor,
    age: Tensor,
    per_unit: Tensor,
    dtype: torch.dtype,
) -> tuple[Tensor, Tensor, Tensor]:
    """The lags, the noise in units, and (rows, 11 × N_CYCLES) features.

    moves: (rows, 3), the change and the distances from two running means. mean: of all readings so far.
    """
    totals = torch.stack([mean * count, count, age], -1)[:, None]
    total_then, count_then, age_then = scanner.earlier(totals, CYCLES).unbind(-1)
    centred, moves, seen, count, per_unit = (x[:, None] for x in (centred, moves, seen, count, per_unit))
    has_begun = count_then > 0
    lags = (age[:, None] - age_then) * has_begun
    cycle_mean = ((totals[..., 0] - total_then) / (count - count_then).clamp_min(1)).where(
        count > count_then, centred
    )
    now = torch.stack(torch.broadcast_tensors(seen, cycle_mean, centred, *moves.unbind(-1)), -1)
    then = scanner.earlier(scanner.scan(now, seen[..., None], CYCLES), CYCLES)
    compared = then[..., 0] * seen
    now, then = (x[..., 1:] * (compared * per_unit)[..., None] for x in (now, then))
    differences = (now - then)[..., :3]
    rate = compared * (1 / ((count - lags).clamp_min(0) + 2)).clamp_min(ERROR_RATE)
    compare = [differences[..., 1:].abs().clamp_max(30) - 1, _agreement(now[..., 2:], then[..., 2:])]
    matches = scanner.scan(
        torch.cat(compare, -1).to(dtype), rate[..., None].to(dtype), TIME * N_CYCLES
    ).split([2, 3], -1)
    errors = 1 + matches[0]
    departure = (centred - cycle_mean) * per_unit * has_begun
    features = [
        torch.stack([compared, lags.clamp_min(1).log() / 3], -1).to(dtype),
        compressed(torch.cat([differences, departure[..., None]], -1).to(dtype)),
        _log_size(errors),
        3 * matches[1],
    ]
    return lags, errors.amin((1, 2)).clamp_max(1) + 0.03, torch.cat(features, -1).flatten(1)


def _agreement(first: Tensor, second: Tensor) -> Tensor:
    """From -1 for opposites to 1 for equals. Unlike a product, it gives a large pair no more say."""
    return 2 * first * second / (first.square() + second.square() + 0.01)


def _log_size(ratios: Tensor) -> Tensor:
    return (ratios + 0.02).log() / 1.5
