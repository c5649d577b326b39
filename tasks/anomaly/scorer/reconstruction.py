"""Reconstructing each row from a window in which it is masked.

The network cannot copy a fault that it does not see. With more channels more rows are masked, which keeps the
cost of a row level. Its input is clipped to the training range, and has no instance normalisation, which
would hide a shifted level.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vi2d.data.windows import spread
from vi2d.tasks.anomaly.scorer.past import Past
from vi2d.tasks.anomaly.settings import AnomalySettings

MANY_CHANNELS = 30
LINEAR_WINDOWS, LINEAR_RIDGE = 4000, 0.01

# From (windows, visible steps, channels) to the masked steps that follow, (windows, masked steps, channels).
Rebuild = Callable[[np.ndarray], np.ndarray]


def masked_steps(settings: AnomalySettings, n_channels: int) -> int:
    """One pass costs in proportion to the channels, so with more of them it has to serve more rows."""
    wanted = n_channels if n_channels >= MANY_CHANNELS else -(-n_channels // 2)
    return settings.masked_steps or max(1, min(wanted, settings.window * 2 // 5))


def windows_of(rows: np.ndarray, length: int) -> np.ndarray:
    """A view, (windows, length, channels)."""
    return sliding_window_view(rows, length, axis=0).transpose(0, 2, 1)


def reconstruct(rows: np.ndarray, past: Past, rebuild: Rebuild, settings: AnomalySettings) -> np.ndarray:
    """(rows, channels) -> the same. The masked steps lie end to end, however the series is cut."""
    masked = masked_steps(settings, rows.shape[1])
    visible = settings.window - masked
    joined, rebuilt = past.before("window", rows, visible), past.get("rebuilt", rows[:0])
    if len(rebuilt) < len(rows):
        windows = windows_of(joined, visible)[len(rebuilt) : len(rows) : masked]
        rebuilt = np.concatenate([rebuilt, rebuild(windows).reshape(-1, rows.shape[1])])
    past["rebuilt"] = rebuilt[len(rows) :].copy()
    return rebuilt[: len(rows)]


def by_mean(rows: np.ndarray, settings: AnomalySettings) -> Rebuild:
    """The training mean, which is 0 once scaled."""
    masked = masked_steps(settings, rows.shape[1])
    return lambda windows: np.zeros((len(windows), masked, rows.shape[1]), np.float32)


def by_ridge(rows: np.ndarray, settings: AnomalySettings) -> Rebuild:
    """Each channel's masked steps as a linear function of its visible ones. rows: those that train."""
    visible, windows = (
        settings.window - masked_steps(settings, rows.shape[1]),
        windows_of(rows, settings.window),
    )
    chosen, maps = spread(len(windows), LINEAR_WINDOWS), []
    for channel in range(rows.shape[1]):
        known, wanted = np.split(windows[chosen, :, channel].astype(np.float64), [visible], axis=1)
        penalty = LINEAR_RIDGE * len(known) * np.eye(visible)
        maps.append(np.linalg.solve(known.T @ known + penalty, known.T @ wanted))
    weights = np.array(maps, np.float32)
    return lambda windows: (windows.transpose(2, 0, 1) @ weights).transpose(1, 2, 0)
