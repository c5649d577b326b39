"""Made-up series to pretrain on: a movement, seasons and noise, seen through one of several kinds of reading.

Everything is drawn from numba's generator, which `seed` sets.

The series have trends, breaks, cycles, moving seasons, holidays, heavy tails, counts, bursts, zeros and
running totals, at steps from seconds to years.
"""

import math

import numpy as np
from numba import njit

_compiled = njit(cache=True, error_model="numpy")


@_compiled
def seed(number: int) -> None:
    np.random.seed(number)


@_compiled
def simulate(n_series: int, n_rows: int, short: int, long: int, step_days: float) -> np.ndarray:
    """(n_series, n_rows): the columns of one table, which share a movement, some later than others."""
    found, most_lag = np.empty((n_series, n_rows)), int(_spread(2, 24))
    has_season = short > 1 and _chance(0.75)
    shared = _movement(n_rows + most_lag, short, step_days) if n_series > 1 else np.zeros(n_rows + most_lag)
    shared_season = (
        _seasons(n_rows, short, long, step_days) if n_series > 1 and has_season else np.zeros(n_rows)
    )
    for series in range(n_series):
        kinship = np.random.uniform(0.5, 1.0) if n_series > 1 and _chance(0.85) else 0.0
        own = math.sqrt(1 - kinship**2) * (0.5 if kinship else 1.0)
        lag = np.random.randint(most_lag) if _chance(0.6) else 0
        signal = own * _movement(n_rows, short, step_days) + kinship * shared[lag : lag + n_rows]
        season = np.zeros(n_rows)
        if has_season:
            season = own * _seasons(n_rows, short, long, step_days) + kinship * shared_season
            # Beside a movement that wanders far within a cycle, a season has to be large to matter.
            within = np.abs(signal[min(short, n_rows - 1) :] - signal[: -min(short, n_rows - 1)]).mean()
            season *= _spread(0.25, 3.5) * (1 + within / 2)
        found[series] = _exact(n_rows, short) if _chance(0.025) else _read(signal, season, short, step_days)
    return found


@_compiled
def overlaid(values: np.ndarray, short: int, long: int, step_days: float) -> np.ndarray:
    """A real series with a simulated season and noise on top, which multiply it if it is positive."""
    size = np.nanmean(np.abs(values[1:] - values[:-1]))
    added = _noise(len(values)) * _spread(0.2, 4)
    if _chance(0.7):
        added += _seasons(len(values), short, long, step_days) * _spread(0.5, 10)
    if np.nanmin(values) > 0:
        return values * np.exp(added * min(size / np.nanmean(values), _spread(0.1, 0.5) / added.std()))
    return values + size * added


@_compiled
def refined(values: np.ndarray, factor: int) -> np.ndarray:
    """A real series at a finer step, which wanders between its readings."""
    changes, found = values[1:] - values[:-1], np.empty((len(values) - 1, factor))
    wander, size = np.random.uniform(0.15, 0.8) / math.sqrt(factor), np.nanmean(np.abs(changes[:8]))
    for row in range(len(found)):
        size += 0.2 * (abs(changes[row]) - size) if np.isfinite(changes[row]) else 0.0
        path = np.cumsum(np.random.randn(factor)) * wander * size
        found[row] = values[row] + path + (changes[row] - path[-1]) * np.arange(1, factor + 1) / factor
    return np.maximum(found.ravel(), np.nanmin(values) / 2) if np.nanmin(values) >= 0 else found.ravel()


@_compiled
def _chance(share: float) -> bool:
    return np.random.random() < share


@_compiled
def _spread(low: float, high: float) -> float:
    """Evenly over the logarithm."""
    return low * (high / low) ** np.random.random()


@_compiled
def _shocks(n_rows: int) -> np.ndarray:
    """Of about size 1, with tails of any weight, and often in calm and rough spells."""
    found = np.empty(n_rows)
    rare, large = _spread(0.003, 0.15) * _chance(0.65), _spread(1.5, 5)
    unrest, memory = _spread(0.15, 0.9) * _chance(0.65), math.exp(-1 / _spread(5, 200))
    roughness, fresh = unrest * np.random.randn(), 2 * unrest * math.sqrt(3 * (1 - memory**8))
    size = math.exp(roughness)
    for row in range(n_rows):
        if row % 4 == 0:
            roughness = memory**4 * roughness + fresh * (np.random.random() - 0.5)
            size = math.exp(roughness)
        found[row] = np.random.randn() * size * (large if np.random.random() < rare else 1.0)
    return found


@_compiled
def _fading(shocks: np.ndarray, steps: float) -> np.ndarray:
    """Each shock fades over so many steps, in a series of the same size as they."""
    memory, found = math.exp(-1 / steps), np.empty(len(shocks))
    state, fresh = shocks[-1], math.sqrt(1 - memory**2)
    for row in range(len(shocks)):
        found[row] = state = memory * state + fresh * shocks[row]
    return found


@_compiled
def _cycle(n_rows: int, period: float, cycles: float) -> np.ndarray:
    """A wave that loses its phase over so many cycles."""
    turn = math.exp(-1 / (period * cycles)) * np.exp(2j * math.pi / period)
    found, state, fresh = (
        np.empty(n_rows),
        np.random.randn() + 1j * np.random.randn(),
        math.sqrt(2 - 2 * abs(turn) ** 2),
    )
    for row in range(n_rows):
        state = state * turn + fresh * np.random.randn()
        found[row] = state.real
    return found


@_compiled
def _movement(n_rows: int, short: int, step_days: float) -> np.ndarray:
    """Level, trend, swings and breaks, beside noise of size 1. The finer the step, the less they last."""
    is_slow, is_fine = step_days > 20 or (step_days == 0 and n_rows < 200), 0 < step_days < 0.9
    # What moves over many steps is small in each.
    pace = 1 / math.sqrt(max(1.0, short / 12))
    changes = np.zeros(n_rows)
    if _chance(0.45 if is_fine else 0.8):
        changes += _shocks(n_rows) * _spread(0.03, 3.0) * pace
    if _chance(0.6 if is_slow else 0.1 if is_fine else 0.35):
        changes += (np.random.randn() + 0.7) * (
            _spread(0.02, 1.0) if is_slow else _spread(0.003, 0.4) * pace**3
        )
    if _chance(0.5 if is_slow else 0.25):
        changes += _fading(_shocks(n_rows), _spread(2, 80)) * _spread(0.02, 1.2 if is_slow else 0.6) * pace**2
    if _chance(0.12):
        slope, size, rate = 0.0, _spread(0.03, 1.0) * pace**3, _spread(1, 4) / n_rows
        for row in range(n_rows):
            slope = size * np.random.randn() if row == 0 or _chance(rate) else slope
            changes[row] += slope
    if _chance(0.25):
        for _ in range(1 + np.random.poisson(_spread(0.3, 4))):
            changes[np.random.randint(n_rows)] += np.random.randn() * _spread(2, 12)
    found = np.cumsum(changes)
    if _chance(0.9 if is_fine else 0.5):
        swings = _fading(_shocks(n_rows), _spread(1.5, 30) / pace**2)
        if _chance(0.5 if is_fine else 0.2):
            swings = _fading(swings, _spread(0.7, 10))
        found += swings / swings.std() * _spread(0.4, 15 if is_fine else 4)
    if _chance(0.4 if is_fine else 0.1):
        found += _fading(_shocks(n_rows), _spread(0.8, 12)) * _spread(0.5, 4)
    if _chance(0.15 if short > 1 else 0.3):
        found += _cycle(n_rows, _spread(4, 120), _spread(0.4, 20)) * _spread(0.5, 6)
    if _chance(0.06):
        # Events of one shape, at no fixed period.
        length = int(_spread(4, 40))
        shape = np.cumsum(np.random.randn(length) + 1) * np.linspace(1, 0, length) ** _spread(0.3, 3)
        shape *= _spread(4, 25) / (np.abs(shape).max() + 1e-9)
        row, unsteady = np.random.randint(length), _spread(0.1, 3)
        while row < n_rows:
            found[row : row + length] += shape[: n_rows - row] * np.random.uniform(0.7, 1.3)
            row += length + int(length * unsteady * np.random.exponential())
    return found


@_compiled
def _profile(period: int) -> np.ndarray:
    """One cycle with a deviation of 1: smooth waves, opening hours, or rough with peaks."""
    places, found = np.arange(period) * (2 * math.pi / period), np.zeros(period)
    fall = np.random.uniform(0.6, 2.5)
    for wave in range(1, min(period // 2, 6) + 1):
        found += np.random.randn() / wave**fall * np.cos(wave * places + np.random.uniform(0, 7))
    found /= found.std() + 1e-9
    if _chance(0.3):
        found = np.tanh(_spread(1, 6) * (found + np.random.randn() / 2)) + 0.3 * found
    elif _chance(0.2):
        found = np.maximum(found, np.random.randn() / 3)
    if _chance(0.7 if period < 60 else 0.3):
        found += np.random.randn(period) * _spread(0.05, 1.5 if period < 20 else 0.4)
    if _chance(0.25):
        place = np.random.randint(period)
        found[place : place + 1 + np.random.randint(2 + period // 24)] += (np.random.randn() + 0.5) * 3
    return (found - found.mean()) / (found.std() + 1e-9)


@_compiled
def _season(n_rows: int, period: int, is_exact: bool) -> np.ndarray:
    """A profile that changes in strength and shape. Unless it is exact, its length is a little off."""
    first, second, third = _profile(period), _profile(period), _profile(period)
    n_knots = n_rows // period + 3
    strength = np.exp(_fading(np.random.randn(n_knots), _spread(0.5, 30)) * _spread(0.03, 0.5))
    change, memory = _spread(0.04, 0.7), _spread(1, 30)
    other, another = _fading(np.random.randn(n_knots), memory), _fading(np.random.randn(n_knots), memory)
    found, start, speed = np.empty(n_rows), np.random.randint(period), 1.0 if is_exact else 364 / 365.25
    for row in range(n_rows):
        place, knot, later = int(row * speed + start) % period, row // period, row % period / period
        now = first[place] * (strength[knot] + later * (strength[knot + 1] - strength[knot]))
        now += change * second[place] * (other[knot] + later * (other[knot + 1] - other[knot]))
        found[row] = now + change * third[place] * (
            another[knot] + later * (another[knot + 1] - another[knot])
        )
    return found


@_compiled
def _holidays(n_rows: int, year: float) -> np.ndarray:
    """Days that stand out each year, mostly on the same date."""
    found, usual, unsteady = np.zeros(n_rows), (np.random.randn() - 0.5) * _spread(0.5, 3), _spread(0.05, 0.5)
    for _ in range(int(_spread(2, 16))):
        date, length, size = (
            np.random.uniform(0, year),
            int(_spread(1, 12) ** _chance(0.4)),
            usual * (1 + np.random.randn() / 2),
        )
        moves = 7 * _chance(0.25)
        while date < n_rows:
            row = int(date + moves * np.random.random())
            found[row : row + length] += size * (1 + unsteady * np.random.randn())
            date += year
    return found


@_compiled
def _seasons(n_rows: int, short: int, long: int, step_days: float) -> np.ndarray:
    found = _season(n_rows, short, not 6 < step_days < 8)
    if not long or _chance(0.35):
        return found
    if step_days >= 1:
        found = found * (_spread(0.3, 1.5) if _chance(0.8) else 0.0) + _season(n_rows, long, False) * _spread(
            0.1, 2
        )
        return found + _holidays(n_rows, long * 365.25 / 364) if _chance(0.55) else found
    # A week of days: two are unlike the others, and now and then so is a holiday.
    weekend, first, start = _season(n_rows, short, True), np.random.randint(7), np.random.randint(short)
    kept, other, shift = (
        np.random.uniform(0, 1),
        _spread(0.05, 0.7),
        (np.random.randn() - 0.7) * _spread(0.1, 1),
    )
    by_day, is_off = np.random.randn(7) * _spread(0.02, 0.3), False
    for row in range(n_rows):
        day = (first + (row + start) // short) % 7
        if row == 0 or (row + start) % short == 0:
            is_off = day >= 5 or _chance(0.015)
        found[row] = by_day[day] + (
            kept * found[row] + other * weekend[row] + shift if is_off else found[row]
        )
    return found


@_compiled
def _exact(n_rows: int, short: int) -> np.ndarray:
    """A plan or a machine's programme: a line and a season that hold, with little noise."""
    found = np.arange(n_rows) * (np.random.randn() * _chance(0.7)) + np.random.randn(n_rows) * _spread(
        0.003, 2
    )
    if short > 1 and _chance(0.6):
        found += _profile(short)[np.arange(n_rows) % short] * short * _spread(0.1, 10)
    return found + found.std() * (np.random.randn() + 1) * 5


@_compiled
def _noise(n_rows: int) -> np.ndarray:
    found = _shocks(n_rows)
    if _chance(0.2):
        found[1:] += np.random.uniform(-0.5, 0.7) * found[:-1]
    if _chance(0.25):
        found += np.random.uniform(-0.6, 0.8) * (np.abs(found) - 0.8)
    if _chance(0.2):
        side, size = np.random.random(), _spread(3, 15)
        for _ in range(np.random.poisson(n_rows * _spread(0.003, 0.06))):
            row = np.random.randint(n_rows)
            found[row : row + 1 + np.random.poisson(0.3)] += (
                size * _spread(0.5, 1.5) * (1 if _chance(side) else -1)
            )
    return found


@_compiled
def _counts(rates: np.ndarray) -> np.ndarray:
    shape, found = _spread(0.5, 100), np.empty(len(rates))
    for row in range(len(rates)):
        rate = rates[row] * np.random.gamma(shape, 1 / shape)
        found[row] = (
            np.random.poisson(rate) if rate < 100 else np.floor(rate + math.sqrt(rate) * np.random.randn())
        )
    return found


@_compiled
def _read(signal: np.ndarray, season: np.ndarray, short: int, step_days: float) -> np.ndarray:
    """As an amount, a growing quantity, a count, a flow that stops at zero, a running total or a setting."""
    n_rows, kind = len(signal), np.random.random()
    noise = _noise(n_rows) * (_spread(0.02, 0.5) if _chance(0.3) else 1.0)
    values = signal + season + noise
    values -= values.mean()
    size = values.std() + 1e-9
    if kind < 0.3:
        found = values + (
            size * np.random.randn() if _chance(0.3) else size * _spread(0.3, 40) - values.min()
        )
    elif kind < 0.65:
        found = np.exp((values / size * _spread(0.04, 1.5)).clip(-12, 12))
        if _chance(0.25):
            found = np.round(found * _spread(5, 300))
    elif kind < 0.81:
        rates = signal + season + 0.3 * noise
        rates = np.exp(((rates - rates.mean()) / (rates.std() + 1e-9) * _spread(0.05, 1.2)).clip(-8, 8))
        found = _counts(rates * _spread(0.08, 60))
        if _chance(0.15):
            found *= np.exp(np.random.randn(n_rows) * _spread(0.1, 1))
    elif kind < 0.9:
        found = np.maximum(values + size * np.random.uniform(-1.2, 1.6), 0.0)
        if season.any() and _chance(0.5):
            # Open hours, or sunshine: the season alone says when there is nothing.
            rest = signal + noise
            found = np.maximum(season + season.std() * np.random.uniform(-0.2, 1.2), 0.0)
            found *= np.exp(((rest - rest.mean()) / (rest.std() + 1e-9) * _spread(0.1, 0.7)).clip(-4, 4))
        elif _chance(0.3):
            found = np.minimum(found, size * np.random.uniform(1, 3))
    elif kind < 0.96:
        # Waves of growth and decline, as of an epidemic or a product, often as a running total.
        waves = _fading(_fading(np.random.randn(n_rows), _spread(15, 150)), _spread(4, 40))
        waves = (waves - waves.mean()) / (waves.std() + 1e-9) * _spread(0.3, 3)
        found = _counts(
            np.exp((waves + values / size * _spread(0.05, 0.5)).clip(-12, 12)) * _spread(0.05, 500)
        )
        found[: max(0, int(n_rows * np.random.uniform(-0.5, 0.6)))] = 0
        if _chance(0.7):
            found = np.cumsum(found)
    else:
        found, rate = values + size * _spread(0.5, 20), _spread(0.01, 0.6)
        for row in range(1, n_rows):
            found[row] = found[row] if _chance(rate) else found[row - 1]
    if found.min() >= 0:
        if _chance(0.03):
            found[: np.random.randint(n_rows)] = 0
        if _chance(0.04):
            # Bursts, between which there is nothing.
            activity = _fading(np.random.randn(n_rows), _spread(0.7, 15))
            activity += _fading(np.random.randn(n_rows), _spread(30, 1000)) * _spread(0.1, 1)
            found *= (4 * (activity - np.random.uniform(-0.8, 1.4))).clip(0, 1)
        if _chance(0.025):
            found[np.random.randint(n_rows // 2, n_rows) :] = 0
        if _chance(0.04):
            for _ in range(1 + np.random.poisson(n_rows * _spread(0.002, 0.03))):
                row = np.random.randint(n_rows)
                found[row : row + int(_spread(1, 2 + short))] = 0
    return found
