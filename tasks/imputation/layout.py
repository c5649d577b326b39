"""Which lags and which other channels help to fill a channel, read off complete (rows, channels)."""

import numpy as np
from scipy import signal

GROUP_SIZE = 24  # the autoregression's cost grows with the square of it
_PARTNERS = 3
_NEAR = (0, 1, 2, 3, 4, 6, 9, 14, 24, 48)
_AROUND_SEASON = (-3, -1, 0, 1, 2, 4)
_LONGEST_SEASON = 1500
_ROWS_PER_LAG = 4


def choose_lags(series: np.ndarray) -> list[int]:
    """The last few rows, and those around one and two seasons back."""
    lags = set(_NEAR)
    if season := _season(series):
        lags |= {season + offset for offset in _AROUND_SEASON} | {2 * season + offset for offset in (0, 1, 2)}
    return sorted(lag for lag in lags if 0 <= lag <= max(1, len(series) // _ROWS_PER_LAG))


def likeness(series: np.ndarray) -> np.ndarray:
    """(channels, channels): how closely two channels' changes go together, from 0 to 1."""
    changes = np.diff(series, axis=0)
    changes = changes / np.linalg.norm(changes, axis=0).clip(1e-12)
    return np.abs(changes.T @ changes)


def choose_groups(alike: np.ndarray) -> list[list[int]]:
    """Each group is the first free channel and the free ones most like it."""
    free, groups = np.arange(len(alike)), []
    size = -(-len(free) // -(-len(free) // GROUP_SIZE))
    while len(free):
        group = np.sort(free[np.argsort(-alike[free[0], free], kind="stable")[:size]])
        groups.append(group.tolist())
        free = np.setdiff1d(free, group)
    return groups


def choose_partners(alike: np.ndarray) -> list[list[int]]:
    """Per channel: itself, then the few most like it."""
    return np.argsort(-alike - 2 * np.eye(len(alike)), axis=1, kind="stable")[:, : 1 + _PARTNERS].tolist()


def _season(series: np.ndarray) -> int | None:
    """The most prominent peak of the channels' mean autocorrelation. Stamps may be absent, or mislead."""
    longest = min(_LONGEST_SEASON, len(series) // _ROWS_PER_LAG)
    if longest < 3:
        return None
    power = np.abs(np.fft.rfft(signal.detrend(series, axis=0), 2 * len(series), axis=0)) ** 2
    correlation = np.fft.irfft((power / power.mean(0).clip(1e-12)).mean(1))[: 2 * longest]
    peaks, about = signal.find_peaks(correlation, prominence=0.02)
    prominences = about["prominences"][peaks <= longest]
    # Multiples of a season stand about as high as the season itself.
    return int(peaks[np.argmax(prominences >= 0.8 * prominences.max())]) if len(prominences) else None
