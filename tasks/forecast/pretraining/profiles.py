"""The seasons of a simulated series."""

import math

import numpy as np

from vi2d.ops.jit import jit
from vi2d.tasks.forecast.pretraining.draws import (
    chance,
    fading,
    log_uniform,
    regimes,
    standardised,
)


@jit
def profile(period: int, is_smooth: bool) -> np.ndarray:
    """One cycle with a deviation of 1. is_smooth: as the sun's course or a year's temperature is."""
    if not is_smooth:
        return pulses(period) if chance(0.03 if period in (52, 260, 364) else 0.15) else _uneven(period)
    places = np.arange(period) * (2 * math.pi / period) + np.random.uniform(0, 7)
    found = np.cos(places) + log_uniform(0.03, 0.5) * np.cos(2 * places + np.random.uniform(0, 7))
    return standardised(np.maximum(found, np.random.uniform(-0.4, 0.5)) if chance(0.25) else found)


@jit
def pulses(period: int) -> np.ndarray:
    """Jobs that start and stop, and ramps."""
    found = np.zeros(period)
    for _ in range(int(log_uniform(1, 5))):
        first, length = np.random.randint(period), 1 + int(period * log_uniform(0.01, 0.6))
        height, rise = np.random.randn() + 0.8, np.random.uniform(-1, 1) * chance(0.4)
        for row in range(length):
            found[(first + row) % period] += height * (1 + rise * (2 * row / length - 1))
    return standardised(found)


@jit
def _uneven(period: int) -> np.ndarray:
    """Smooth waves, opening hours, or rough with peaks."""
    places, found = np.arange(period) * (2 * math.pi / period), np.zeros(period)
    fall = np.random.uniform(0.6, 2.5)
    for wave in range(1, min(period // 2, 6) + 1):
        found += np.random.randn() / wave**fall * np.cos(wave * places + np.random.uniform(0, 7))
    found /= found.std() + 1e-9
    if chance(0.3):
        found = np.tanh(log_uniform(1, 6) * (found + np.random.randn() / 2)) + 0.3 * found
    elif chance(0.2):
        found = np.maximum(found, np.random.randn() / 3)
    if chance(0.7 if period < 60 else 0.3):
        found += np.random.randn(period) * log_uniform(0.05, 1.5 if period < 20 else 0.4)
    if chance(0.25):
        place = np.random.randint(period)
        found[place : place + 1 + np.random.randint(2 + period // 24)] += (np.random.randn() + 0.5) * 3
    return standardised(found)


@jit
def season(n_rows: int, period: int, speed: float, is_smooth: bool, is_steady: bool) -> np.ndarray:
    """A profile that changes in strength and shape. At a speed other than 1, its length is a little off."""
    first, second, third = profile(period, is_smooth), profile(period, is_smooth), profile(period, False)
    n_knots, steadiness = n_rows // period + 3, log_uniform(0.03, 0.6) if is_steady or chance(0.1) else 1.0
    strength = fading(np.random.randn(n_knots), log_uniform(0.3, 4)) * log_uniform(0.02, 0.5)
    strength += fading(np.random.randn(n_knots), log_uniform(4, 60)) * log_uniform(0.03, 0.5)
    strength = np.exp(steadiness * strength)
    change, memory = steadiness * log_uniform(0.04, 0.7), log_uniform(0.7, 40)
    other, another = fading(np.random.randn(n_knots), memory), fading(np.random.randn(n_knots), memory)
    if n_knots > 12 and chance(
        0.04 if is_steady else 0.15
    ):  # it switches to another shape, for a while or for good
        states = regimes(n_knots, 2, n_knots / log_uniform(0.7, 8))
        strength, other = strength * (1 - states * np.random.random()), other + states / (change + 0.01)
    found, start = np.empty(n_rows), np.random.randint(period)
    for row in range(n_rows):
        place, knot, later = int(row * speed + start) % period, row // period, row % period / period
        now = first[place] * (strength[knot] + later * (strength[knot + 1] - strength[knot]))
        now += change * second[place] * (other[knot] + later * (other[knot + 1] - other[knot]))
        now += (
            change
            * third[place]
            * (another[knot] + later * (another[knot + 1] - another[knot]))
            / (1 + is_smooth)
        )
        found[row] = now
    return found


@jit
def seasons(n_rows: int, short: int, long: int, step_days: float, is_steady: bool) -> np.ndarray:
    is_natural = chance(0.05 if short < 12 else 0.15 if is_steady else 0.4)
    speed = 364 / 365.25 if 6 < step_days < 8 else 1.0
    if not step_days and chance(0.2):
        speed += np.random.uniform(-0.5, 0.5) / short * chance(0.5)
    found = season(n_rows, short, speed, is_natural, is_steady)
    if not long or chance(0.85 if is_natural else 0.1 if is_steady else 0.3):
        return found
    if step_days >= 1:
        yearly = season(n_rows, long, 364 / 365.25, chance(0.6), is_steady) * log_uniform(0.1, 3)
        return found * (log_uniform(0.3, 1.5) if chance(0.7) else 0.0) + yearly
    if long != 7 * short or chance(0.12):
        return found * log_uniform(0.05, 2) * chance(0.7) + season(n_rows, long, 1.0, False, is_steady)
    return _week(found, short, is_steady)


@jit
def _week(found: np.ndarray, day_rows: int, is_steady: bool) -> np.ndarray:
    """A week of days: one or two are unlike the others, and now and then so is a holiday."""
    weekend, first = season(len(found), day_rows, 1.0, False, is_steady), np.random.randint(7)
    start, lowest = np.random.randint(day_rows), found.min() * chance(0.8 if is_steady else 0.4)
    if lowest:  # days begin at the quiet hour, which is as quiet on every day
        start = day_rows - int(found[:day_rows].argmin())
    kept, other = np.random.uniform(0, 1), log_uniform(0.03, 0.6)
    shift = (np.random.randn() - 0.7) * log_uniform(0.1, 1) * (0.1 if lowest else 1.0)
    by_day, is_off, n_working = np.random.randn(7) * log_uniform(0.02, 0.3), False, 5 + chance(0.2)
    for row in range(len(found)):
        day = (first + (row + start) // day_rows) % 7
        if row == 0 or (row + start) % day_rows == 0:
            is_off = day >= n_working or chance(0.015)
        now = kept * (found[row] - lowest) + other * weekend[row] + shift if is_off else found[row] - lowest
        found[row] = now * (1 + by_day[day] / 2) if lowest else now + by_day[day]
    return found
