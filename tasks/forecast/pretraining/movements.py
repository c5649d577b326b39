"""How a simulated series moves, apart from its seasons and its noise."""

import math

import numpy as np

from vi2d.ops.jit import jit
from vi2d.tasks.forecast.pretraining.draws import (
    chance,
    fading,
    log_uniform,
    long_memory,
    regimes,
    shocks,
)


@jit
def movement(n_rows: int, short: int, step_days: float) -> np.ndarray:
    """Beside noise of size 1. The finer the step, the more often a series keeps to a level."""
    is_fine = 0 < step_days < 0.9
    if chance(0.6 if is_fine else 0.08 if step_days > 20 else 0.3):
        found = _steady(n_rows, short, is_fine)
    else:
        found = _wandering(n_rows, short, step_days)
    size = np.abs(found[1:] - found[:-1]).mean() + 1 + 0.3 * found.std() * is_fine
    if chance(0.22 if is_fine else 0.08):
        # A machine or a shop that switches between a few levels.
        levels = np.random.randn(4) * size * log_uniform(1, 8)
        found += levels[regimes(n_rows, 2 + np.random.randint(3), n_rows / log_uniform(1.5, 25))]
    if chance(0.1):
        for _ in range(1 + np.random.poisson(log_uniform(0.2, 5))):
            # A shock that wears off.
            row, steps = np.random.randint(n_rows), log_uniform(1, n_rows / 10 + 2)
            height = np.random.randn() * size * log_uniform(3, 15)
            found[row:] += height * np.exp(-np.minimum(np.arange(n_rows - row) / steps, 30))
    if chance(0.025):
        # A store that fills, and is emptied at no fixed time.
        level, full, rate = 0.0, log_uniform(8, n_rows / 2 + 9), np.random.randn() * size * log_uniform(5, 40)
        for row in range(n_rows):
            level = 0.0 if level > 0.7 and chance(5 / full) else level + 1 / full
            found[row] += level * rate
    return found


@jit
def _steady(n_rows: int, short: int, is_fine: bool) -> np.ndarray:
    """Swings around a level, which last up to weeks at a fine step."""
    day = max(short, 12) if is_fine else 3
    longest = day * log_uniform(0.1, 40)
    found = long_memory(n_rows, min(longest, log_uniform(0.7, day / 2)), longest)
    if chance(0.4 if is_fine else 0.1):
        found = fading(found, log_uniform(0.5, 1 + day / 15))
    found *= log_uniform(0.3, 25 if is_fine else 4) / (found.std() + 1e-9)
    return found + _cycle(n_rows, log_uniform(2.5, 150), log_uniform(0.4, 8)) * found.std() * chance(0.12)


@jit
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


@jit
def _wandering(n_rows: int, short: int, step_days: float) -> np.ndarray:
    """Level, trend, swings and breaks, beside noise of size 1. The finer the step, the less they last."""
    is_slow, is_fine = step_days > 20 or (step_days == 0 and n_rows < 200), 0 < step_days < 0.9
    # What moves over many steps is small in each.
    pace = 1 / math.sqrt(max(1.0, short / 12))
    changes = np.zeros(n_rows)
    if chance(0.45 if is_fine else 0.8):
        changes += shocks(n_rows) * log_uniform(0.03, 3.0) * pace
    if chance(0.6 if is_slow else 0.1 if is_fine else 0.35):
        changes += (np.random.randn() + 0.7) * (
            log_uniform(0.02, 1.0) if is_slow else log_uniform(0.003, 0.4) * pace**3
        )
    if chance(0.5 if is_slow else 0.25):
        changes += (
            fading(shocks(n_rows), log_uniform(2, 80)) * log_uniform(0.02, 1.2 if is_slow else 0.6) * pace**2
        )
    if chance(0.12):
        slope, size, rate = 0.0, log_uniform(0.03, 1.0) * pace**3, log_uniform(1, 4) / n_rows
        for row in range(n_rows):
            slope = size * np.random.randn() if row == 0 or chance(rate) else slope
            changes[row] += slope
    if chance(0.25):
        for _ in range(1 + np.random.poisson(log_uniform(0.3, 4))):
            changes[np.random.randint(n_rows)] += np.random.randn() * log_uniform(2, 12)
    found = np.cumsum(changes)
    if chance(0.9 if is_fine else 0.5):
        swings = fading(shocks(n_rows), log_uniform(1.5, 30) / pace**2)
        if chance(0.5 if is_fine else 0.2):
            swings = fading(swings, log_uniform(0.7, 10))
        found += swings / swings.std() * log_uniform(0.4, 15 if is_fine else 4)
    if chance(0.4 if is_fine else 0.1):
        found += fading(shocks(n_rows), log_uniform(0.8, 12)) * log_uniform(0.5, 4)
    if chance(0.15 if short > 1 else 0.3):
        found += _cycle(n_rows, log_uniform(4, 120), log_uniform(0.4, 20)) * log_uniform(0.5, 6)
    if chance(0.06):
        # Events of one shape, at no fixed period.
        length = int(log_uniform(4, 40))
        shape = np.cumsum(np.random.randn(length) + 1) * np.linspace(1, 0, length) ** log_uniform(0.3, 3)
        shape *= log_uniform(4, 25) / (np.abs(shape).max() + 1e-9)
        row, unsteady = np.random.randint(length), log_uniform(0.1, 3)
        while row < n_rows:
            found[row : row + length] += shape[: n_rows - row] * np.random.uniform(0.7, 1.3)
            row += length + int(length * unsteady * np.random.exponential())
    return found
