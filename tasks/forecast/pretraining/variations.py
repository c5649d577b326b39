"""Changes to a table to pretrain on: faults, breaks, gaps, rare sales, and the calendar's special days.

Every function takes (columns, rows) values, and leaves them as they are.
"""

from functools import cache

import numpy as np
import torch

from vi2d.tasks.forecast.cycles import DAY, Season, keys_of
from vi2d.tasks.forecast.pretraining.draws import log_uniform

CALENDAR_DAYS = 20_000


def with_fault(values: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """One stretch lies far away, early enough for the same time of year to come again without it."""
    n_rows, values = values.shape[1], values.copy()
    first = int(n_rows * random.uniform(0.1, 0.6))
    part = slice(first, first + int(log_uniform(1, n_rows / 8)))
    heights = random.normal(size=(len(values), 1)) * values.std(1, keepdims=True) * log_uniform(3, 30)
    values[:, part] = (values[:, part] + heights).clip(0 if values.min() >= 0 else None)
    return values


def sparse(values: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Mostly zeros: only the peaks show, or rare sales come at a rate that the values set."""
    ranks = values.argsort(1).argsort(1) / values.shape[1]
    if random.random() < 0.45:
        level = np.quantile(values, random.uniform(0.3, 0.92), axis=1, keepdims=True)
        return (values > level) * (values - level + values.std() * random.random() ** 2)
    rates = log_uniform(0.05, 1.5) * np.exp((ranks - 0.5) * log_uniform(0.1, 4))
    sizes = np.ceil(random.exponential(log_uniform(0.1, 20), values.shape))
    return random.poisson(rates) * sizes


def with_calendar(values: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Daily values with holidays, or with days of the month that stand out; and the third cycle."""
    first = random.integers(CALENDAR_DAYS - values.shape[1])
    month, date = (keys[first : first + values.shape[1]] for keys in _calendar())
    if random.random() < 0.4:
        values = with_effects(values, date, log_uniform(0.008, 0.05), random)
    if random.random() < 0.15:  # holidays that keep their weekday
        values = with_effects(values, np.arange(len(date)) % 364, log_uniform(0.003, 0.02), random)
    if random.random() < 0.2:
        return with_effects(values, month, log_uniform(0.02, 0.3), random), month
    return values, date


def with_effects(
    values: np.ndarray, keys: np.ndarray, share: float, random: np.random.Generator
) -> np.ndarray:
    """About that share of the keys stand out whenever they come."""
    places = np.unique(keys, return_inverse=True)[1]
    is_special = random.random(places.max() + 1) < share
    is_special[random.integers(len(is_special))] = True
    is_special |= np.roll(is_special, 1) & (random.random(len(is_special)) < 0.3)
    effects = is_special * random.choice([-1, 1]) * (1 + random.normal(0, 0.5, len(is_special)))
    effects = effects[places] * (1 + random.normal(0, log_uniform(0.02, 0.4), len(keys)))
    if values.min() >= 0 and random.random() < 0.5:
        return values * (1 + effects * log_uniform(0.1, 1.5)).clip(0)
    moved = values + effects * np.abs(np.diff(values)).mean(1, keepdims=True) * log_uniform(0.7, 12)
    return moved.clip(0) if values.min() >= 0 else moved


def with_break(values: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """From some row on and for good, the first column stops or is of another size."""
    values, first = values.copy(), int(values.shape[1] * random.uniform(0.3, 0.97))
    later = values[0, first:]
    if np.nanmin(values[0]) < 0:
        later += random.normal() * np.nanstd(values[0]) * log_uniform(2, 50)
    elif (luck := random.random()) < 0.5:
        later *= 0
    else:
        later *= log_uniform(1.5, 60) ** (1 if luck < 0.85 else -0.5)
        if random.random() < 0.3:
            later[:] = later[0]
    return values


@cache
def _calendar() -> list[np.ndarray]:
    time = DAY * torch.arange(CALENDAR_DAYS)[None]
    return [
        keys_of(season, CALENDAR_DAYS, time, "D")[0].numpy()
        for season in (Season(30, "month"), Season(365, "year"))
    ]


def with_gaps(values: np.ndarray, period: int, random: np.random.Generator) -> np.ndarray:
    """Single readings, stretches, or the same places of every cycle. The first reading stays."""
    n_rows, luck = values.shape[1], random.random()
    rows = np.arange(n_rows)
    if luck < 0.35:
        is_hidden = random.random(values.shape) < log_uniform(0.02, 0.6)
    elif luck < 0.55 and period > 4:
        is_hidden = (period - 1 - rows) % period < period * random.uniform(0.1, 0.65)
    elif luck < 0.65 and period > 20:
        is_hidden = rows % random.choice([2, 3, 4, 6, 12]) > 0
    else:
        starts = random.integers(n_rows, size=(1 + random.poisson(1), 1))
        is_hidden = ((starts <= rows) & (rows < starts + log_uniform(1, n_rows / 5 + 1))).sum(0) > 0
    return np.where(is_hidden & (rows > 0), np.nan, values)
