"""Made-up series on which to try a graph, since a saved model keeps no data."""

import numpy as np


def waves(batch: int, steps: int, channels: int, period: int = 12) -> np.ndarray:
    """(batch, steps, channels) of about unit size: a season, a drift and noise.

    Every sample but the first has gaps, which spare its last row.
    """
    random, time = np.random.default_rng(steps), np.arange(steps)[:, None]
    phase, drift = random.uniform(-1, 1, (2, batch, 1, channels))
    series = np.sin(2 * np.pi * (time / period + phase)) + drift * time / steps
    series += random.normal(0, 0.3, series.shape)
    series[1:, :-1][random.random(series[1:, :-1].shape) < 0.1] = np.nan
    return series
