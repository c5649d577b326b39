"""Reconstructing each row from a window in which it is masked.

The network cannot copy a fault that it does not see. With more channels more rows are masked, which keeps the
cost of a row level. Its input is clipped to the training range, and has no instance normalisation, which
would hide a shifted level.
"""

from collections.abc import Callable

import numpy as np

from vi2d.data.windows import windows_of
from vi2d.runs.old_formats.detector_2.past import Past
from vi2d.tasks.anomaly.settings import AnomalySettings

MANY_CHANNELS = 30

# From (windows, visible steps, channels) to the masked steps that follow, (windows, masked steps, channels).
Rebuild = Callable[[np.ndarray], np.ndarray]


def masked_steps(settings: AnomalySettings, n_channels: int) -> int:
    """One pass costs in proportion to the channels, so with more of them it has to serve more rows."""
    wanted = n_channels if n_channels >= MANY_CHANNELS else -(-n_channels // 2)
    return settings.masked_steps or max(1, min(wanted, settings.window * 2 // 5))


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
