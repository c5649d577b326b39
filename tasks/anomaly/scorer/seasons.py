"""Learns what is normal at each place in a cycle, such as each time of day.

If the rows have dates, the day and the week are tried as seasons once the training rows cover about two of
them. Other periods are found from the values, in the same way as for a forecast.

A season's profile is the median of the training cycles, and it is subtracted from the rows. The profile is
shrunk towards zero where the cycles disagree. At places where they vary more than usual, a row has to deviate
more to get the same score.

A season that fits a whole number of times into a week follows the local clock. Any other season is followed
by counting rows, and its profile is shifted to match roughly the last two cycles.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from vi2d.data import Timeline
from vi2d.data.scaling import fill_forward
from vi2d.tasks.anomaly.scorer.compiled import compiled
from vi2d.tasks.anomaly.scorer.readings import Readings
from vi2d.tasks.anomaly.scorer.state import State
from vi2d.tasks.forecast.cycles import Season
from vi2d.tasks.forecast.seasons import MOST_CONTEXT, seasons_shown

DAY = 86_400e6
FEWEST_CYCLES, CYCLES_REMEMBERED = 1.9, 2
JUMP = 0.6  # a place has to fit better by this many cycles' squares; a cycle that stays away is worth 0.5
RELUCTANCE = 0.1  # of that, for any move, since a sharp peak has to stay on its row
CERTAINTY = 3  # a part of a profile is kept where its square exceeds its variance this many times
UNEVEN = (1.5, 2.5)  # times the usual spread, over which a place goes from the usual unit to its own
LEAST_VARIANCE = 0.02
LEAST_GAIN, COUNTED_GAIN, ROUGHNESS = 0.03, 0.3, 1.03


@dataclass
class SeasonalProfile:
    """Each channel's usual value and spread at every place in one cycle.

    means, spreads: (period, channels). length: of a cycle in microseconds, or 0 where it counts rows.
    direction: (channels,), along which the means vary most. template: (2·period,), two cycles along it.
    """

    means: np.ndarray
    spreads: np.ndarray
    length: np.ndarray
    direction: np.ndarray
    template: np.ndarray

    def places(self, readings: Readings, state: State, name: str, hindsight: bool) -> np.ndarray:
        """(rows,): where in the cycle each row lies. In hindsight the rows need not follow earlier ones."""
        period, counter = len(self.means), state.array(f"{name}/counter", (3,))
        if self.length and readings.wall is not None:
            places = _steps(readings.wall, float(self.length), period) % period
            counter[0], counter[2] = places[-1], 0
            state.pop(f"{name}/fits", None)
            return places
        if f"{name}/fits" not in state:
            lead = JUMP * np.square(self.template[:period]).sum()
            state.array(f"{name}/fits", (period,), np.float32)[0] = lead
        fits, places = state[f"{name}/fits"], np.empty(len(readings.missed), np.int64)
        track, given = compiled(_track), (readings.scaled, readings.missed, self.direction, self.template)
        if hindsight:
            fits *= 0.01
            track(places[: 3 * period], *given, fits, counter.copy())
            counter[2] = fits.argmax()
        track(places, *given, fits, counter)
        return places


def without_seasons(
    profiles: list[SeasonalProfile], readings: Readings, state: State, hindsight: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The rows less their seasons, and each cell's unit. Both are (rows, channels)."""
    rest, units = readings.scaled, np.ones(readings.scaled.shape, np.float32)
    for number, profile in enumerate(profiles):
        places = profile.places(Readings(rest, *readings[1:]), state, f"season {number}", hindsight)
        rest = rest - profile.means.take(places, 0)
        np.maximum(units, profile.spreads.take(places, 0), out=units)
    return rest, units


def fit_seasons(
    readings: Readings, tame: np.ndarray, step: float, sensors: list[int]
) -> list[SeasonalProfile]:
    """Shortest first. tame: the scaled rows but for wild values. step: in microseconds; 0 without dates."""
    counts = (readings.missed + 1).cumsum() - 1
    rest, profiles = readings.scaled.copy(), []
    for period, length in _candidates(readings, step, sensors):
        wall = readings.wall
        steps = _steps(wall, length, period) if length and wall is not None else counts
        cycles = np.unique(steps // period, return_inverse=True)[1]
        if (cycles.max() - 1) * period > 4 * len(steps):  # most of each cycle is a gap
            continue
        trend = uniform_filter1d(fill_forward(tame), period, axis=0, mode="reflect")
        grid = np.full((cycles.max() + 1, period, rest.shape[1]), np.nan, np.float32)
        grid[cycles, steps % period] = rest - trend
        means = _means(grid)
        before = np.nan_to_num(rest - trend).clip(
            np.nanmin(tame - trend, 0).clip(None, means.min(0)), np.nanmax(tame - trend, 0).clip(means.max(0))
        )
        after = before - means[steps % period]
        means *= after.var(0) < (1 - (LEAST_GAIN if length else COUNTED_GAIN)) * before.var(0)
        means *= np.diff(after, axis=0).var(0) < ROUGHNESS * np.diff(before, axis=0).var(0)
        means *= np.isin(np.arange(rest.shape[1]), sensors)
        if means.any():
            rest, tame = rest - means[steps % period], tame - means[steps % period]
            direction = np.linalg.svd(means - means.mean(0), full_matrices=False)[2][0]
            template = np.tile((means - means.mean(0)) @ direction, 2)
            profiles.append(
                SeasonalProfile(means, _spreads(grid - means, means), np.array(length), direction, template)
            )
    return profiles


def _steps(wall: np.ndarray, length: float, period: int) -> np.ndarray:
    return np.rint(wall * (period / length)).astype(np.int64)


def _candidates(readings: Readings, step: float, sensors: list[int]) -> list[tuple[int, float]]:
    """Each one's period in rows, and its length on the clock or 0."""
    places = (readings.missed.clip(0, MOST_CONTEXT) + 1).cumsum()
    span = np.ptp(readings.wall) + step if readings.wall is not None else 0
    lengths = {
        round(one / step): one for one in (DAY, 7 * DAY) if 2 * step <= one <= span / FEWEST_CYCLES > 0
    }
    lengths = {period: one for period, one in lengths.items() if period <= len(places)}
    recent = places > places[-1] - min(MOST_CONTEXT, 4 * len(places))
    rows = np.full((places[-1] - places[recent][0] + 1, len(sensors)), np.nan)
    rows[places[recent] - places[recent][0]] = readings.scaled[recent][:, sensors]
    series = [column for column in rows.T if np.fmax.reduce(column) > np.fmin.reduce(column)]
    found = (
        seasons_shown(series, [Timeline.numbered(len(rows))] * len(series), list(map(Season, lengths)))
        if series
        else []
    )
    for period in (_sharpest(rows, one.period) for one in found if one.period not in lengths):
        length = 7 * DAY / max(1, round(7 * DAY / (period * step))) if step else 0
        lengths.setdefault(period, length * (abs(length - period * step) < 0.01 * step))
    return sorted(lengths.items())


def _sharpest(rows: np.ndarray, period: int) -> int:
    """The nearby period whose cycles agree best. One that is a row off would blur the profile."""
    reach = min(period // 50, 4)
    filled = fill_forward(rows)
    rest = filled - uniform_filter1d(filled, period, axis=0)
    count = len(rest) // (period + reach)

    def agreement(length: int) -> float:
        return float(np.square(rest[len(rest) - count * length :].reshape(count, length, -1).sum(0)).mean())

    return max(range(period - reach, period + reach + 1), key=agreement) if count > 3 else period


def _means(grid: np.ndarray) -> np.ndarray:
    """(cycles, period, channels) -> (period, channels), built from broad parts to single rows."""
    period, is_seen = grid.shape[1], ~np.isnan(grid)
    count = is_seen.sum(0, dtype=np.float32)
    medians, means = _quantile(grid, 0.5), np.zeros(grid.shape[1:], np.float32)
    errors = np.where(is_seen, grid - medians, 0)
    for width in sorted({period // share * 2 + 1 for share in (16, 64, 256)} | {1}, reverse=True):
        squares = np.square(_around(errors, width))
        # Without the worst cycle, which may hold a fault.
        scatter = (squares.sum(0) - squares.max(0)).clip(0) * 2 / (count - 1.5).clip(0.5)
        variance = (
            np.maximum(scatter, _around(scatter, period // 8 * 2 + 1))
            * (count + 2)
            / np.square(count - 1).clip(1)
        )
        part = _around(medians - means, width)
        means += (
            part * (1 - CERTAINTY * variance / (np.square(part) + np.float32(1e-12))).clip(0) * (count > 1)
        )
    return means


def _spreads(errors: np.ndarray, means: np.ndarray) -> np.ndarray:
    """(cycles, period, channels) -> (period, channels): 1, or more where a peak varies in height or time."""
    period, width = len(means), len(means) // 256 * 2 + 3
    sizes = np.abs(errors - _around(np.nan_to_num(errors), period // 8 * 2 + 1))
    nearby = np.where(np.isnan(sizes), np.nan, maximum_filter1d(np.nan_to_num(sizes), width, 1, mode="wrap"))
    squares = np.square(_quantile(nearby, 0.7 if len(errors) > 4 else 0)) + LEAST_VARIANCE
    usual, peaks = np.median(squares, 0), np.abs(means - np.median(means, 0))
    ratios = np.sqrt(
        np.minimum(squares, usual + maximum_filter1d(peaks, width, 0, mode="wrap") ** 2 / 2) / usual
    )
    shares = ((ratios - UNEVEN[0]) / (UNEVEN[1] - UNEVEN[0])).clip(0, 1)
    return np.asarray(1 + (ratios - 1) * shares, np.float32)


def _quantile(grid: np.ndarray, share: float) -> np.ndarray:
    """Over the first axis, and 0 where all are NaN. `np.nanquantile` is a hundred times slower."""
    ordered, places = np.sort(np.moveaxis(grid, 0, -1).copy()), ((~np.isnan(grid)).sum(0) - 1).clip(0) * share
    low, high = (
        np.take_along_axis(ordered, side(places).astype(int)[..., None], -1) for side in (np.floor, np.ceil)
    )
    return np.nan_to_num(low + high)[..., 0] / 2


def _around(values: np.ndarray, width: int) -> np.ndarray:
    """The mean over neighbouring places in the cycle, which is the last axis but one."""
    return values if width == 1 else uniform_filter1d(values, width, axis=-2, mode="wrap")


def _track(
    places: np.ndarray, rows: np.ndarray, missed: np.ndarray, direction: np.ndarray, template: np.ndarray,
    fits: np.ndarray, counter: np.ndarray,
) -> None:  # fmt: skip
    """Find each row's place in the cycle from its values.

    fits: per shift of the profile, its fading log-likelihood. counter: the last place, mean and shift.
    """
    period, bound, jump, best = len(fits), np.float32(0), np.float32(0), int(counter[2])
    fading = np.float32(1 - 1 / (CYCLES_REMEMBERED * period))
    for shift in range(period):
        bound, jump = max(bound, abs(template[shift])), jump + np.float32(JUMP) * template[shift] ** 2
    for row in range(len(places)):
        place = (int(counter[0]) + 1 + missed[row]) % period
        places[row], counter[0], along, seen = (place + best) % period, place, -counter[1], 0.0
        for channel in range(len(direction)):
            if not math.isnan(rows[row, channel]):
                along, seen = along + rows[row, channel] * direction[channel], seen + direction[channel] ** 2
        if seen < 0.5:  # too much of the cycle is missing to tell its place
            continue
        value, shifted = np.float32(min(max(along, -2 * bound), 2 * bound)), template[place:]
        # Taking off a running mean of the values themselves would shift the cycle.
        counter[1] += (1 - fading) * (value - shifted[best])
        least = fits[best] - jump
        for shift in range(period):
            fits[shift] = fading * max(fits[shift], least) + shifted[shift] * (
                value - np.float32(0.5) * shifted[shift]
            )
        highest = fits[best] + np.float32(RELUCTANCE) * jump
        for shift in range(period):
            if fits[shift] > highest:
                best, highest = shift, fits[shift]
    counter[2] = best
