"""Fixed forecasters that the pretrained network weighs, and the record of how well each has done.

An expert is an exponential smoother on one seasonal adjustment of the values or of their logarithms. All
results are counted from a window's last reading, in its mean change, so neither level nor unit reaches
float32. The loops use no array expressions or whole powers, which compile far more slowly.
"""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from vi2d.ops.custom import kernels
from vi2d.ops.jit import jit
from vi2d.runs.old_formats.forecaster_2.pretrained.sizes import SHOWN
from vi2d.runs.old_formats.forecaster_2.recursions import find_seasons

# Per smoother: the gain of the level and of the trend, and what a step leaves of the trend when it forecasts.
SMOOTHERS = np.array(
    [
        (1.0, 0.0, 0.0),
        (0.5, 0.0, 0.0),
        (0.2, 0.0, 0.0),
        (0.05, 0.0, 0.0),
        (0.006, 0.0, 0.0),
        (1.0, 0.025, 0.99),
        (0.35, 0.008, 0.999),
        (0.1, 0.002, 0.99),
        (1.0, 0.6, 0.85),
        (0.75, 0.15, 0.94),
    ]
)
N_SMOOTHERS, N_SEASONINGS = len(SMOOTHERS), 7
N_ADJUSTMENTS = 2 * N_SEASONINGS
N_EXPERTS = N_ADJUSTMENTS * N_SMOOTHERS
LEADS, STRIDES, N_SCORED = (1, 4, 16, 96), (1, 1, 5, 11), 96  # strides share no factor with usual seasons
N_RECORDS = len(LEADS) + 3  # then, one step ahead: the root mean square, and the latest errors' size and sign
SMOOTHED_ROWS, SETTLED = 1400, 400
N_CYCLES, WINDOWS_TO_SHARE = 6, 8
FIRST_GUESS, LOG_OFFSET = 0.15, 0.05  # both as shares of the level
TINY = 1e-7  # keeps a state that fades from the subnormal numbers, which are slow
TINY_SQUARED = np.float32(TINY**2)

_compiled = partial(jit, nogil=True, fastmath={"contract", "nsz", "arcp"}, no_cfunc_wrapper=True)


class Evidence(NamedTuple):
    """Per window. last, scale: a forecast f stands for the value last + scale × f.

    sizes: (3,), the rows from the first reading to the last, the readings, and the empty rows after them.
    shown: (2, SHOWN), the latest rows, and the whole past in bins and without its short season.
    record: (N_RECORDS, N_EXPERTS). forecasts: (steps, N_EXPERTS). season: (steps,), the short one.
    alike: (steps, N_CYCLES + 1), the same place in the last short cycles, and in the last long one, even if
    the rows do not yet cover that.
    """

    last: np.ndarray
    scale: np.ndarray
    sizes: np.ndarray
    shown: np.ndarray
    record: np.ndarray
    forecasts: np.ndarray
    season: np.ndarray
    alike: np.ndarray


def consult(values: np.ndarray, clock: np.ndarray, seasons: np.ndarray, steps: np.ndarray) -> Evidence:
    """values: (windows, rows), NaN where missing. seasons: (windows, 2), the short and the long one, or 0.

    clock: (windows or 1, rows + horizon), whose remainder is a row's place in a season.
    steps: (windows, steps), those to forecast, counted from 0.
    """
    count, n_steps = steps.shape
    found = Evidence(
        np.zeros(count),
        np.zeros(count),
        np.zeros((count, 3), np.float32),
        np.full((count, 2, SHOWN), np.nan, np.float32),
        np.zeros((count, N_RECORDS, N_EXPERTS), np.float32),
        np.zeros((count, n_steps, N_EXPERTS), np.float32),
        np.zeros((count, n_steps), np.float32),
        np.full((count, n_steps, N_CYCLES + 1), np.nan, np.float32),
    )
    values = np.ascontiguousarray(values, np.float64)
    clock, seasons, steps = (np.array(one, np.int64, order="C") for one in (clock, seasons, steps))

    def run(start: int, stop: int) -> None:
        own = slice(start, stop)
        given = [values[own], clock[own] if len(clock) > 1 else clock, seasons[own], steps[own], *_tables()]
        _consult(*given, *(part[own] for part in found))

    if count < WINDOWS_TO_SHARE:
        run(0, count)
    else:
        kernels("threads").share_out(run, count, count)
    return found


@cache
def _tables() -> tuple[np.ndarray, np.ndarray]:
    """(SETTLED, 2, N_EXPERTS), the gains after so many readings, and (N_EXPERTS,), the damping."""
    level, trend, damping = np.tile(SMOOTHERS.T, N_ADJUSTMENTS)
    # The first readings count as in a mean or a fitted line, so that no start has to be guessed.
    count = np.arange(1.0, SETTLED + 1)[:, None]
    as_line, has_trend = 3 / (count + 2), damping > 0
    levels = np.maximum(level, np.where(has_trend, as_line, 1 / count))
    trends = np.maximum(np.maximum(trend, level * as_line / 3), 4 / (count + 2) ** 2) * has_trend
    return np.stack([levels, trends], axis=1).astype(np.float32), damping.astype(np.float32)


@_compiled
def _consult(
    values: np.ndarray,
    clock: np.ndarray,
    seasons: np.ndarray,
    steps: np.ndarray,
    gains: np.ndarray,
    damping: np.ndarray,
    last: np.ndarray,
    scale: np.ndarray,
    sizes: np.ndarray,
    shown: np.ndarray,
    record: np.ndarray,
    forecasts: np.ndarray,
    season: np.ndarray,
    alike: np.ndarray,
) -> None:
    n_rows = values.shape[1]
    states = np.empty((min(n_rows, SMOOTHED_ROWS), 3, N_EXPERTS), np.float32)
    for one in range(len(values)):
        start, stop = 0, n_rows
        while start < stop and math.isnan(values[one, start]):
            start += 1
        while start < stop and math.isnan(values[one, stop - 1]):
            stop -= 1
        if start == stop:
            continue
        series, ticks, n = values[one, start:stop], clock[one % len(clock), start:], stop - start
        short, long = seasons[one, 0], seasons[one, 1]
        longest = max(short, long)
        short, long = short * (1 < short <= n - 2), long * (1 < long <= n - 3)
        # A year of whole weeks keeps the weekday, and one day more keeps the date.
        dated = long + (long == 52 * short > 0)
        views = np.empty((3, n))
        count, scale[one], reach, most_growth = _rescale(series, views)
        last[one], sizes[one, 0], sizes[one, 1], sizes[one, 2] = series[n - 1], n, count, n_rows - stop
        cycles = np.zeros((N_ADJUSTMENTS, n + max(short, dated)))
        for view in range(2):
            _seasonings(views[view], ticks, short, long, dated, cycles[view * N_SEASONINGS :])
        _show(views[0], cycles[1], shown[one])
        final = states[_smooth(views, cycles, gains, damping, states, record[one])]
        for place in range(steps.shape[1]):
            row = n_rows - start + steps[one, place]
            later = ticks[row] - ticks[n - 1] - 1
            in_short, in_long = n + later % max(short, 1), n + later % max(long, 1)
            in_dated = n + later % max(dated, 1)
            for kind in range(N_SMOOTHERS):
                carried = _carried(damping[kind], row - n + 1)
                for adjustment in range(N_ADJUSTMENTS):
                    expert, seasoning = adjustment * N_SMOOTHERS + kind, adjustment % N_SEASONINGS
                    found = final[0, expert] + carried * final[1, expert]
                    if long and seasoning > 4:
                        weekly = cycles[adjustment - seasoning + 1]
                        found += cycles[adjustment, in_dated] - weekly[in_dated] + weekly[in_short]
                    elif short:
                        found += cycles[adjustment, in_long if long and seasoning == 4 else in_short]
                    if adjustment >= N_SEASONINGS:
                        found = reach * math.expm1(min(found / reach, most_growth))
                    forecasts[one, place, expert] = found
            for cycle in range(min(N_CYCLES, n // short) if short else 0):
                alike[one, place, cycle] = views[0, in_short - (cycle + 1) * short]
            if short:
                season[one, place] = cycles[1, in_short]
            if long:
                alike[one, place, N_CYCLES] = views[0, in_long - long]
            elif longest > short and 2 * n > longest:
                before = (n + later) % longest
                alike[one, place, N_CYCLES] = (
                    _around(views[0], cycles[1], before, longest) + season[one, place]
                )
                if not short and before < n:
                    alike[one, place, 0] = views[0, before]


@_compiled
def _around(series: np.ndarray, season: np.ndarray, place: int, period: int) -> float:
    """The level at a place in a cycle that has been seen once at most. Its gap is bridged by a line."""
    n, reach = len(series), period // 26 + 1
    past = max(0.0, (place - n + 1) / max(period - n + 1, 1))
    found = 0.0
    for middle, share in ((min(place, n - 1), 1 - past), (0, past)):
        total, count = 0.0, 0
        for row in range(max(0, middle - reach), min(n, middle + reach + 1)):
            if not math.isnan(series[row]):
                total, count = total + series[row] - season[row], count + 1
        found += share * total / count
    return found


@_compiled
def _carried(damping: float, lead: int) -> float:
    return damping * (1 - damping ** float(lead)) / (1 - damping)


@_compiled
def _rescale(series: np.ndarray, views: np.ndarray) -> tuple[int, float, float, float]:
    """Fill `views`, (3, rows): the values, their logarithms, and what takes an error there to the values.

    Returns the readings, the scale, the last value's distance from the logarithm's zero in that scale, and
    the most that a logarithm may rise.
    """
    last = series[-1]
    count, moved, size, low, high, before = 0, 0.0, 0.0, last, last, series[0]
    for value in series:
        if not math.isnan(value):
            count, moved, size, before = count + 1, moved + abs(value - before), size + abs(value), value
            low, high = min(low, value), max(high, value)
    scale = moved / max(count - 1, 1) + (FIRST_GUESS * abs(last) / (count * count) if count < 6 else 0.0)
    offset = max(0.0, LOG_OFFSET * size / count - low)
    unit, reach = scale or 1.0, (last + offset) or 1.0
    for row in range(len(series)):
        change = (series[row] - last) / reach
        views[0, row] = (series[row] - last) / unit
        views[1, row], views[2, row] = math.log1p(change) * (reach / unit), 1 + change
    # No trend may multiply a series by much more than its whole past did.
    return count, scale, reach / unit, min(math.log1p((high - low) / ((low + offset) or 1.0)), 2.3) + 0.7


@_compiled
def _seasonings(
    series: np.ndarray, ticks: np.ndarray, short: int, long: int, dated: int, found: np.ndarray
) -> None:
    """Fill `found`, zeros of (N_SEASONINGS, rows + a cycle), with each row's season in seven ways.

    None; the short one with a long and a short memory, and smoothed; the long one; and the short one plus
    what it leaves of the long one, smoothed and as it is. With one season, the last three vary the others.
    """
    if not short:
        return
    n = len(series)
    phases, work = np.empty((3, 1, found.shape[1]), np.int64), np.zeros((1, found.shape[1]))
    for index, period in enumerate((short, long, dated)):
        for row in range(found.shape[1] if period else 0):
            phases[index, 0, row] = (ticks[row] if row < n else ticks[n - 1] + row - n + 1) % period
    span, values = np.empty((1, 2), np.int64), np.empty((1, n))
    span[0, 0], span[0, 1] = 0, n
    for row in range(n):
        values[0, row] = series[row]
    find_seasons(values, phases[0], span, short, 0.88, found[1:2])
    find_seasons(values, phases[0], span, short, 0.55, found[2:3])
    find_seasons(values, phases[0], span, short, 0.97, work)
    _add_blurred(work[0], short // 24, short, found[3])
    if not long:
        find_seasons(values, phases[0], span, short, 0.15, found[4:5])
        _add_blurred(found[1], max(1, short // 9), short, found[5])
        _add_blurred(found[2], max(1, short // 40), short, found[6])
        return
    find_seasons(values, phases[1], span, long, 0.75, found[4:5])
    for row in range(n):
        values[0, row] -= found[1, row]
    find_seasons(values, phases[2], span, dated, 0.9, found[6:7])
    _add_blurred(found[6], min(short, long // 40), dated, found[5])
    for row in range(found.shape[1]):
        found[5, row], found[6, row] = found[5, row] + found[1, row], found[6, row] + found[1, row]
    if dated != long:
        _by_weekday_or_date(series, phases[2, 0], dated, found[4], found[6])


@_compiled
def _by_weekday_or_date(
    series: np.ndarray, phases: np.ndarray, year: int, by_weekday: np.ndarray, by_date: np.ndarray
) -> None:
    """Move `by_weekday` to `by_date` at the times of year when that fitted the other years better."""
    n = len(series)
    near, total = np.zeros((2, len(by_date))), np.zeros((2, year))
    for row in range(1, n):
        change = series[row] - series[row - 1]
        if not math.isnan(change):
            for way, season in enumerate((by_weekday, by_date)):
                miss = change - season[row] + season[row - 1]
                error = miss * miss
                for other in range(max(0, row - 4), min(n, row + 4)):
                    near[way, other] += error
                    total[way, phases[other]] += error
    for row in range(len(by_date)):
        first, second = total[0, phases[row]] - near[0, row], total[1, phases[row]] - near[1, row]
        first, second = first * first * first, second * second * second
        share = (first + TINY) / (first + second + 2 * TINY)
        by_weekday[row] += share * (by_date[row] - by_weekday[row])


@_compiled
def _add_blurred(season: np.ndarray, radius: int, period: int, total: np.ndarray) -> None:
    """Add the season's running mean. Past either end, it repeats."""
    n, running = len(season), 0.0
    for row in range(-2 * radius, n):
        entering, leaving = row + radius, row - radius
        running += season[entering + period * ((entering < 0) - (entering >= n))]
        if row >= 0:
            total[row] += running / (2 * radius + 1)
            running -= season[leaving + period * (leaving < 0)]


@_compiled
def _show(series: np.ndarray, season: np.ndarray, shown: np.ndarray) -> None:
    n = len(series)
    width = min(-(-n // SHOWN), 8)
    for back in range(min(n, SHOWN)):
        shown[0, SHOWN - 1 - back] = series[n - 1 - back]
        total, count = 0.0, 0
        for row in range(max(0, n - (back + 1) * width), n - back * width):
            if not math.isnan(series[row]):
                total, count = total + series[row] - season[row], count + 1
        if count:
            shown[1, SHOWN - 1 - back] = total / count


@_compiled
def _smooth(
    views: np.ndarray,
    cycles: np.ndarray,
    gains: np.ndarray,
    damping: np.ndarray,
    states: np.ndarray,
    record: np.ndarray,
) -> int:
    """Fill `record`, and `states` with each row's levels, trends and values. Returns the last row's place."""
    first = max(0, views.shape[1] - len(states))
    while math.isnan(views[0, first]):
        first += 1
    n, count = views.shape[1] - first, 0
    kept, work = np.empty(N_EXPERTS, np.float32), np.empty(N_EXPERTS, np.float32)
    for k in range(N_EXPERTS):
        # Over the past a steady drift is not damped, or its size would be underestimated.
        kept[k] = 1.0 if damping[k] > 0.98 else damping[k]
    for row in range(n):
        level, trend, value = states[row, 0], states[row, 1], states[row, 2]
        for adjustment in range(N_ADJUSTMENTS):
            adjusted = views[adjustment // N_SEASONINGS, first + row] - cycles[adjustment, first + row] + TINY
            for kind in range(N_SMOOTHERS):
                value[adjustment * N_SMOOTHERS + kind] = adjusted
        old_level, old_trend = states[max(row - 1, 0), 0], states[max(row - 1, 0), 1]
        if row == 0:
            for k in range(N_EXPERTS):
                level[k], trend[k] = value[k], 0.0
        elif math.isnan(value[0]):
            for k in range(N_EXPERTS):
                trend[k] = kept[k] * old_trend[k] + TINY_SQUARED
                level[k] = old_level[k] + trend[k]
        else:
            count = min(count + 1, SETTLED - 1)
            level_gain, trend_gain = gains[count, 0], gains[count, 1]
            for k in range(N_EXPERTS):
                work[k] = value[k] - old_level[k] - kept[k] * old_trend[k]
            for k in range(N_EXPERTS):
                level[k] = value[k] - work[k] + level_gain[k] * work[k]
            for k in range(N_EXPERTS):
                trend[k] = kept[k] * old_trend[k] + trend_gain[k] * work[k] + TINY_SQUARED
    for index in range(len(LEADS)):
        _score(states[:n], views[2, first:], damping, index, record)
    return n - 1


@_compiled
def _score(
    states: np.ndarray, sizes: np.ndarray, damping: np.ndarray, index: int, record: np.ndarray
) -> None:
    """The experts' errors at one of the LEADS, or at a third of a short series. Later ones count more."""
    n, half = len(states), N_EXPERTS // 2
    lead = max(1, min(LEADS[index], n // 3))
    stride = STRIDES[index] if n > 20 * STRIDES[index] else 1
    carried, errors = np.empty(N_EXPERTS, np.float32), np.empty(N_EXPERTS, np.float32)
    for k in range(N_EXPERTS):
        carried[k] = _carried(damping[k], lead) if k < N_SMOOTHERS else carried[k - N_SMOOTHERS]
    absolute, squared, latest, signed = record[index], record[-3], record[-2], record[-1]
    weight, weights, quick, quicks, count = np.float32(1), 1e-9, np.float32(1), 1e-9, 0
    for row in range(n - 1, lead - 1, -stride):
        value, level, trend = states[row, 2], states[row - lead, 0], states[row - lead, 1]
        if math.isnan(value[0]):
            continue
        size = np.float32(sizes[row])
        for k in range(N_EXPERTS):
            errors[k] = value[k] - level[k] - carried[k] * trend[k]
        for k in range(half, N_EXPERTS):
            errors[k] *= size
        for k in range(N_EXPERTS):
            absolute[k] += weight * abs(errors[k])
        if index == 0:
            for k in range(N_EXPERTS):
                squared[k] += weight * (errors[k] * errors[k] + TINY_SQUARED)
            if count < 12:
                for k in range(N_EXPERTS):
                    latest[k] += quick * abs(errors[k])
                    signed[k] += quick * errors[k]
                quicks, quick = quicks + float(quick), quick * np.float32(0.65)
        weights, weight, count = weights + float(weight), weight * np.float32(0.975), count + 1
        if count == N_SCORED:
            break
    for k in range(N_EXPERTS):
        absolute[k] /= weights
        if index == 0:
            squared[k], latest[k], signed[k] = (
                math.sqrt(squared[k] / weights),
                latest[k] / quicks,
                signed[k] / quicks,
            )
