"""Simulated series to pretrain on: a movement, seasons and noise, measured in one of several ways.

The series have trends, breaks, regimes, cycles, moving seasons, pulses, heavy tails, counts, bursts, zeros
and running totals, at steps from seconds to years.
"""

import math

import numpy as np

from vi2d.ops.jit import jit
from vi2d.tasks.forecast.pretraining.draws import (
    chance,
    fading,
    log_uniform,
    noise,
    shocks,
    standardised,
)
from vi2d.tasks.forecast.pretraining.movements import movement
from vi2d.tasks.forecast.pretraining.profiles import profile, seasons


@jit
def simulate(n_series: int, n_rows: int, short: int, long: int, step_days: float) -> np.ndarray:
    """(n_series, n_rows): the columns of one table, which share a movement, some later than others."""
    found, most_lag = np.empty((n_series, n_rows)), int(log_uniform(2, 24))
    has_season = short > 1 and chance(0.85 if 0 < step_days < 0.9 else 0.72)
    shared = movement(n_rows + most_lag, short, step_days) if n_series > 1 else np.zeros(n_rows + most_lag)
    shared_season = (
        seasons(n_rows, short, long, step_days, False) if n_series > 1 and has_season else np.zeros(n_rows)
    )
    is_routine = chance(0.33 if 0 < step_days <= 1 else 0.12)
    for series in range(n_series):
        kinship = np.random.uniform(0.5, 1.0) if n_series > 1 and chance(0.85) else 0.0
        own = math.sqrt(1 - kinship**2) * (0.5 if kinship else 1.0)
        lag = np.random.randint(most_lag) if chance(0.6) else 0
        signal = own * movement(n_rows, short, step_days) + kinship * shared[lag : lag + n_rows]
        season = np.zeros(n_rows)
        if has_season:
            season = own * seasons(n_rows, short, long, step_days, False) + kinship * shared_season
            # Beside a movement that wanders far within a cycle, a season has to be large to matter.
            within = np.abs(signal[min(short, n_rows - 1) :] - signal[: -min(short, n_rows - 1)]).mean()
            season *= log_uniform(0.2, 3.5) * (1 + within / 2) * (log_uniform(1, 8) if chance(0.15) else 1.0)
        if chance(0.025):  # a price, which no past foretells
            found[series] = np.exp((np.cumsum(shocks(n_rows)) * log_uniform(0.002, 0.04)).clip(-12, 12))
            continue
        if has_season and is_routine:
            found[series] = _routine(signal, short, long, step_days)
            continue
        if n_series > 1 and chance(0.15):
            signal, season = -signal, -season
        found[series] = _exact(n_rows, short) if chance(0.025) else reading(signal, season, short, step_days)
    return found


@jit
def overlaid(values: np.ndarray, short: int, long: int, step_days: float) -> np.ndarray:
    """A real series with a simulated season and noise on top, which multiply it if it is positive."""
    size = np.nanmean(np.abs(values[1:] - values[:-1]))
    added = noise(len(values)) * log_uniform(0.2, 4)
    if chance(0.7):
        added += seasons(len(values), short, long, step_days, chance(0.5)) * log_uniform(0.5, 10)
    if np.nanmin(values) > 0:
        return values * np.exp(added * min(size / np.nanmean(values), log_uniform(0.1, 0.5) / added.std()))
    return values + size * added


@jit
def refined(values: np.ndarray, factor: int) -> np.ndarray:
    """A real series at a finer step, which wanders between its readings."""
    changes, found = values[1:] - values[:-1], np.empty((len(values) - 1, factor))
    wander, size = np.random.uniform(0.15, 0.8) / math.sqrt(factor), np.nanmean(np.abs(changes[:8]))
    for row in range(len(found)):
        size += 0.2 * (abs(changes[row]) - size) if np.isfinite(changes[row]) else 0.0
        path = np.cumsum(np.random.randn(factor)) * wander * size
        found[row] = values[row] + path + (changes[row] - path[-1]) * np.arange(1, factor + 1) / factor
    return np.maximum(found.ravel(), np.nanmin(values) / 2) if np.nanmin(values) >= 0 else found.ravel()


@jit
def _exact(n_rows: int, short: int) -> np.ndarray:
    """A plan or a machine's programme: a line and a season that hold, with little noise."""
    found = np.arange(n_rows) * (np.random.randn() * chance(0.7)) + np.random.randn(n_rows) * log_uniform(
        0.003, 2
    )
    if short > 1 and chance(0.6):
        found += profile(short, False)[np.arange(n_rows) % short] * short * log_uniform(0.1, 10)
    return found + found.std() * (np.random.randn() + 1) * 5


@jit
def _counts(rates: np.ndarray, shape: float) -> np.ndarray:
    """Negative binomial, and the closer to Poisson the larger the shape."""
    found = np.empty(len(rates))
    for row in range(len(rates)):
        rate = rates[row] * np.random.gamma(shape, 1 / shape)
        found[row] = (
            np.random.poisson(rate) if rate < 100 else np.floor(rate + math.sqrt(rate) * np.random.randn())
        )
    return found


@jit
def _routine(signal: np.ndarray, short: int, long: int, step_days: float) -> np.ndarray:
    """Traffic, demand or load: steady seasons that a slow level and some noise multiply."""
    n_rows = len(signal)
    shape = seasons(n_rows, short, long, step_days, True)
    shape = (shape - shape.min()) / (shape.max() - shape.min() + 1e-9)
    shape = shape ** log_uniform(0.8, 2) + log_uniform(0.01, 3 if step_days < 1 else 6)
    size = shape.std() / shape.mean()
    level = standardised(signal) * size * log_uniform(0.05, 1.2)
    level += fading(shocks(n_rows), log_uniform(0.5, short + 1)) * size * log_uniform(0.02, 0.4)
    found = shape * np.exp((level + noise(n_rows) * size * log_uniform(0.015, 0.4)).clip(-5, 5))
    if chance(0.35):
        found = _counts(found / found.mean() * log_uniform(2, 3000), log_uniform(20, 2000))
    return _with_episodes(found) if chance(0.08) else found


@jit
def _with_episodes(values: np.ndarray) -> np.ndarray:
    """Stretches that do not come again: a sensor sticks, or a fault takes the series far away for a while."""
    floor, size = 0.0 if values.min() >= 0 else -np.inf, values.std()
    for _ in range(1 + np.random.poisson(0.7)):
        first = np.random.randint(len(values))
        part = values[first : first + int(log_uniform(1, len(values) / 7 + 2))]
        shift = np.random.randn() * size * log_uniform(1, 15) * chance(0.8)
        part[:] = np.maximum(shift + (np.full(len(part), part[0]) if chance(0.5) else part), floor)
    return values


@jit
def reading(signal: np.ndarray, season: np.ndarray, short: int, step_days: float) -> np.ndarray:
    """As an amount, a growing quantity, a count, a flow that stops at zero, a running total or a setting."""
    n_rows, kind = len(signal), np.random.random()
    errors = noise(n_rows) * (log_uniform(0.02, 0.5) if chance(0.3) else 1.0)
    values = signal + season + errors
    values -= values.mean()
    size = values.std() + 1e-9
    if kind < 0.33:
        found = values + (
            size * np.random.randn() if chance(0.3) else size * log_uniform(0.3, 40) - values.min()
        )
    elif kind < 0.65:
        found = np.exp((values / size * log_uniform(0.04, 1.5)).clip(-12, 12))
        if chance(0.25):
            found = np.round(found * log_uniform(5, 300))
    elif kind < 0.81:
        rates = signal + season + 0.3 * errors
        rates = np.exp((standardised(rates) * log_uniform(0.05, 1.2)).clip(-8, 8))
        found = _counts(rates * log_uniform(0.08, 60), log_uniform(0.5, 100))
        if chance(0.15):
            found *= np.exp(np.random.randn(n_rows) * log_uniform(0.1, 1))
    elif kind < 0.9:
        found = np.maximum(values + size * np.random.uniform(-1.2, 1.6), 0.0)
        if season.any() and chance(0.5):
            # Open hours, or sunshine: the season alone says when there is nothing.
            rest = signal + errors
            found = np.maximum(season + season.std() * np.random.uniform(-0.2, 1.2), 0.0)
            found *= np.exp((standardised(rest) * log_uniform(0.1, 0.7)).clip(-4, 4))
        elif chance(0.3):
            found = np.minimum(found, size * np.random.uniform(1, 3))
    elif kind < 0.96:
        # Waves of growth and decline, as of an epidemic or a product, often as a running total.
        waves = fading(fading(np.random.randn(n_rows), log_uniform(15, 150)), log_uniform(4, 40))
        waves = standardised(waves) * log_uniform(0.3, 3)
        found = _counts(
            np.exp((waves + values / size * log_uniform(0.05, 0.5)).clip(-12, 12)) * log_uniform(0.05, 500),
            log_uniform(0.5, 100),
        )
        found[: max(0, int(n_rows * np.random.uniform(-0.5, 0.6)))] = 0
        if chance(0.7):
            found = np.cumsum(found)
    else:
        found, rate = values + size * log_uniform(0.5, 20), log_uniform(0.01, 0.6)
        for row in range(1, n_rows):
            found[row] = found[row] if chance(rate) else found[row - 1]
    if chance(0.04 if step_days > 20 else 0.2 if step_days >= 1 else 0.12):
        found = _with_episodes(found)
    if chance(0.05 if 0 < step_days < 1 else 0.02):
        found = found.max() * log_uniform(1, 3) - found  # a ceiling in place of the floor
    if found.min() >= 0:
        if chance(0.012):
            return np.cumsum(found) + found.sum() * log_uniform(0.01, 10) * chance(0.6)  # a meter
        if chance(0.03):
            found[: np.random.randint(n_rows)] = 0
        if chance(0.04):
            # Bursts, between which there is nothing.
            activity = fading(np.random.randn(n_rows), log_uniform(0.7, 15))
            activity += fading(np.random.randn(n_rows), log_uniform(30, 1000)) * log_uniform(0.1, 1)
            found *= (4 * (activity - np.random.uniform(-0.8, 1.4))).clip(0, 1)
        if chance(0.025):
            found[np.random.randint(n_rows // 2, n_rows) :] = 0
        if chance(0.04):
            for _ in range(1 + np.random.poisson(n_rows * log_uniform(0.002, 0.03))):
                row = np.random.randint(n_rows)
                found[row : row + int(log_uniform(1, 2 + short))] = 0
    return found
