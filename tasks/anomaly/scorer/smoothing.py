"""Averages scores over neighbouring rows.

Each distance is averaged over about `task.smoothing` rows, and the flags are based on these averages. In
hindsight, the average uses rows on both sides. Live, it uses no later rows, and the influence of earlier ones
is capped. An event therefore ends within twenty rows of the end of even the largest fault.

A second, wider average covers `task.context` rows, and is called the row's surroundings. It is scaled so that
its usual value equals a fairly high training score. If it exceeds the row's own score, it replaces that
score. Rows near an event thus rank higher, but no further rows are flagged.
"""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from vi2d.tasks.anomaly.scorer.compiled import NOTHING, compiled
from vi2d.tasks.anomaly.scorer.state import State
from vi2d.tasks.anomaly.settings import AnomalySettings

LIVE_SPAN = 4 / 3  # the span of a running mean, per row of a Gaussian's deviation
LIVE_CONTEXT_SPAN = 1.0
_NO_LIMIT = np.zeros(0)
CONTEXT = 30  # times the smoothing, for a lone sensor


def context_of(settings: AnomalySettings, n_sensors: int) -> float:
    """Fewer sensors give less evidence in a row, so it takes more rows to gather as much."""
    if settings.context is not None:
        return settings.context
    return 0 if settings.plain else min(CONTEXT * settings.smoothing / n_sensors ** (2 / 3), 10_000)


def smooth(values: np.ndarray, rows: float, live: State | None, most: np.ndarray | None = None) -> np.ndarray:
    """(rows, columns). In hindsight, a Gaussian with a deviation of `rows`. most: as in `running_mean`."""
    if not rows:
        return values
    if live is None:
        return gaussian_filter1d(values, rows, axis=0, mode="nearest")
    return _live_mean(values, LIVE_SPAN * rows, live, "smoothed", most)


def surroundings(values: np.ndarray, rows: float, live: State | None) -> np.ndarray:
    """(rows,): a wider average. In hindsight it runs both ways, and so peaks at a row that stands out."""
    if live is not None:
        return _live_mean(values[:, None], LIVE_CONTEXT_SPAN * rows, live, "surroundings", None)[:, 0]
    for _ in range(2):
        values = running_mean(values[:, None], 1 / (rows + 1), values[: math.ceil(rows)].mean(keepdims=True))[
            ::-1, 0
        ]
    return values


def running_mean(
    rows: np.ndarray, rate: float, mean: np.ndarray, most: np.ndarray | None = None
) -> np.ndarray:
    """Of (rows, columns), after each row. mean: the one before them, which moves on.

    most: (rows,), the most that it carries into each row.
    """
    means = np.empty(rows.shape)
    compiled(_run_on)(
        means, np.ascontiguousarray(rows, np.float64), rate, mean, _NO_LIMIT if most is None else most
    )
    return means


def _live_mean(
    values: np.ndarray, span: float, state: State, name: str, most: np.ndarray | None
) -> np.ndarray:
    if name not in state:
        state[name] = values[0].astype(np.float64)
    return running_mean(values, 2 / (max(span, 1) + 1), state[name], most)


def _run_on(means: np.ndarray, rows: np.ndarray, rate: float, mean: np.ndarray, most: np.ndarray) -> None:
    for row in range(len(rows)):
        for column in range(rows.shape[1]):
            before = min(mean[column], most[row]) if len(most) else mean[column]
            means[row, column] = mean[column] = before + rate * (rows[row, column] + NOTHING - before)
