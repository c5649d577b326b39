"""The smoothers' loops over time, compiled. They use no array expressions, which compile far more slowly."""

import math
from functools import partial

import numpy as np

from vi2d.ops.jit import jit

# The first four follow a level, the next three a steady drift too, and the last a trend that soon fades.
LEVEL_GAIN = np.array([1.0, 0.5, 0.2, 0.04, 1.0, 0.4, 0.12, 0.8])
TREND_GAIN = np.array([0.0, 0.0, 0.0, 0.0, 0.02, 0.008, 0.002, 0.2])
DAMPING = np.array([0.0, 0.0, 0.0, 0.0, 0.99, 0.99, 0.99, 0.9])
# Over the past a steady drift is not damped, or its size would be underestimated.
KEPT = np.array([0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 1.0, 0.9])
N_SMOOTHERS = 8
RUN_IN = 100  # steps that the smoothers run before their errors count

_compiled = partial(jit, nogil=True, no_cfunc_wrapper=True)


@_compiled
def find_seasons(
    values: np.ndarray, phases: np.ndarray, spans: np.ndarray, period: int, memory: float, found: np.ndarray
) -> None:
    """Fill `found`, zeros of (windows, steps + horizon), with each row's departure from its cycle's mean.

    values: (windows, steps). phases: like `found`. spans: (windows, 2), from the first reading to the last.
    memory: what a cycle's distance leaves of its weight. A row's season comes from the other cycles alone,
    so that its error is as honest as a forecast's.
    """
    steps = values.shape[1]
    means, detrended, weights = np.empty(steps), np.empty(steps), np.empty(steps)
    by_phase = np.empty((period, 2))
    for window in range(len(values)):
        start, stop = spans[window, 0], spans[window, 1]
        series, last = values[window], stop - start - period
        if last < 2:
            continue
        total = count = 0.0
        for row in range(start, stop):
            if not math.isnan(series[row]):
                total, count = total + series[row], count + 1
            if row >= start + period and not math.isnan(series[row - period]):
                total, count = total - series[row - period], count - 1
            if row >= start + period - 1:
                means[row - start - period + 1] = total / max(count, 1.0)
        # At the ends, the mean goes on with the slope of the nearest cycles.
        reach = min(period, last)
        for row in range(start, stop):
            place = row - start - (period - 1) / 2
            if place <= 0:
                mean = means[0] + place * (means[reach] - means[0]) / reach
            elif place >= last:
                mean = means[last] + (place - last) * (means[last] - means[last - reach]) / reach
            else:
                mean = (means[int(place)] + means[int(place + 0.5)]) / 2
            detrended[row], weights[row] = series[row] - mean, 0.0
        for is_forward in range(2):
            for phase in range(period):
                by_phase[phase, 0] = by_phase[phase, 1] = 0.0
            for index in range(stop - start):
                row = start + index if is_forward else stop - 1 - index
                phase = phases[window, row]
                found[window, row] += by_phase[phase, 0]
                weights[row] += by_phase[phase, 1]
                if not math.isnan(series[row]):
                    by_phase[phase, 0] = memory * by_phase[phase, 0] + detrended[row]
                    by_phase[phase, 1] = memory * by_phase[phase, 1] + 1
        for row in range(start, stop):
            found[window, row] /= max(weights[row], 1.0)
        for row in range(stop, found.shape[1]):
            found[window, row] = by_phase[phases[window, row], 0] / max(by_phase[phases[window, row], 1], 1.0)


@_compiled
def run_smoothers(
    values: np.ndarray,
    sizes: np.ndarray,
    spans: np.ndarray,
    leads: np.ndarray,
    n_scored: int,
    found: np.ndarray,
) -> None:
    """Fill `found`, zeros of (windows, 3 + 2 × leads, smoothers): the last level, trend and error, then for
    each lead the mean absolute and the mean squared error.

    sizes: like `values`, what takes a row's error to the series' own units. leads: (windows, leads), rising.
    """
    levels, trends = np.zeros((values.shape[1], N_SMOOTHERS)), np.zeros((values.shape[1], N_SMOOTHERS))
    carried = np.empty(N_SMOOTHERS)
    for window in range(len(values)):
        series, stop = values[window], spans[window, 1]
        start = max(spans[window, 0], stop - n_scored - leads[window, -1] - RUN_IN)
        while start > spans[window, 0] and math.isnan(series[start]):
            start -= 1
        if start >= stop or math.isnan(series[start]):
            continue
        count = 1
        for k in range(N_SMOOTHERS):
            levels[start, k], trends[start, k] = series[start], 0.0
        for row in range(start + 1, stop):
            is_seen = not math.isnan(series[row])
            count += is_seen
            # The first readings count as in a mean or a fitted line, so that no start has to be guessed.
            as_mean, as_line, as_slope = 1 / count, 3 / (count + 2), 4 / (count + 2) ** 2
            for k in range(N_SMOOTHERS):
                trend = KEPT[k] * trends[row - 1, k]
                level = levels[row - 1, k] + trend
                error = series[row] - level if is_seen else 0.0
                gain = max(TREND_GAIN[k], LEVEL_GAIN[k] * as_line / 3, as_slope)
                levels[row, k] = level + error * max(LEVEL_GAIN[k], as_line if DAMPING[k] else as_mean)
                trends[row, k] = trend + error * gain
                found[window, 2, k] = abs(error) * sizes[window, row]
        for k in range(N_SMOOTHERS):
            found[window, 0, k], found[window, 1, k] = levels[stop - 1, k], trends[stop - 1, k]
        for index in range(leads.shape[1]):
            lead, weight, weights = leads[window, index], 1.0, 0.0
            errors, squares = found[window, 3 + 2 * index], found[window, 4 + 2 * index]
            for k in range(N_SMOOTHERS):
                carried[k] = DAMPING[k] * (1 - DAMPING[k] ** lead) / (1 - DAMPING[k])
            for row in range(stop - 1, max(start + lead, stop - n_scored) - 1, -1):
                if not math.isnan(series[row]):
                    for k in range(N_SMOOTHERS):
                        forecast = levels[row - lead, k] + carried[k] * trends[row - lead, k]
                        error = sizes[window, row] * abs(series[row] - forecast)
                        errors[k] += weight * error
                        squares[k] += weight * error * error
                    weights, weight = weights + weight, weight * (1 - 2 / n_scored)
            for k in range(N_SMOOTHERS):
                errors[k], squares[k] = errors[k] / max(weights, 1.0), squares[k] / max(weights, 1.0)
