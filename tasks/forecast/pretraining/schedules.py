"""Simulated series that keep to a timetable: a machine's jobs, and the weather's year."""

import numpy as np

from vi2d.tasks.forecast.pretraining import draws, profiles
from vi2d.tasks.forecast.pretraining.draws import chance, log_uniform


def like_machine(n_rows: int, periods: list[int], random: np.random.Generator) -> np.ndarray:
    """(rows,): jobs that run alike in every cycle, on top of noise that keeps to a level."""
    load = np.zeros(n_rows)
    for place, period in enumerate(periods):
        if chance(0.4 if place else 0.9):
            load += _runs(n_rows, period, random) * log_uniform(0.2, 1)
    noise = random.normal(size=n_rows) if chance(0.5) else draws.noise(n_rows)
    if chance(0.5):
        noise += draws.fading(random.normal(size=n_rows), log_uniform(1, n_rows / 3)) * log_uniform(0.2, 3)
    noise *= log_uniform(0.004, 1) * (load.std() or 1) / noise.std()
    if chance(0.35):
        return (load + log_uniform(0.03, 3)) * np.exp((noise / (load.std() or 1) / 3).clip(-4, 4))
    values = load + noise + log_uniform(0.1, 30) * chance(0.9)
    return values.clip(0) if chance(0.7) else values


def _runs(n_rows: int, period: int, random: np.random.Generator) -> np.ndarray:
    """From 0 up. Now and then runs differ in size, start a little late, or fail to run."""
    shape = profiles.pulses(period) if chance(0.55) else profiles.profile(period, chance(0.2))
    rows = np.arange(n_rows) + random.integers(period)
    cycles, count = rows // period, n_rows // period + 2
    sizes = np.exp(random.normal(size=count) * log_uniform(0.01, 0.3) * chance(0.5))
    sizes *= random.random(count) > log_uniform(0.02, 0.15) * chance(0.1)
    delays = (random.random(count) * period * log_uniform(0.003, 0.05) * chance(0.15)).astype(int)
    return (shape - shape.min())[(rows - delays[cycles]) % period] * sizes[cycles]


def like_weather(shape: tuple[int, ...], step_days: float, random: np.random.Generator) -> np.ndarray:
    """A smooth year with swings of some days on top, as in temperature, sunshine or heating."""
    n_columns, n_rows = shape
    year = np.cos(2 * np.pi * (np.arange(n_rows) * step_days / 365.25 + random.random()))
    swings = [draws.long_memory(n_rows, 1.5 / step_days, 12 / step_days) for _ in range(n_columns)]
    values = year + np.stack(list(map(draws.standardised, swings))) * log_uniform(0.1, 0.9)
    return (
        np.exp(values * random.uniform(0.1, 0.7)) if random.random() < 0.5 else values + random.uniform(0, 6)
    )
