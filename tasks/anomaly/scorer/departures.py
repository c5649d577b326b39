"""Measures how far a row lies from four expected values, as squared Mahalanobis distances.

- The level distance is measured from each channel's current level.
- The change is measured from the running mean of the previous `task.drift` rows.
- The surprise is measured from a ridge regression's prediction, which uses the latest rows of all channels.
- The position is measured from the level in training, even after a change has settled. It affects how rows
  rank, but never flags one.

When a channel returns to its training range, its remembered values are clipped to that range. A fault
therefore does not raise the scores of the normal rows after it.

A missing cell does not count as unusual. After a gap of n rows, the recent past is unreliable. The change and
the surprise are therefore left out for the next n² rows, or for `task.window` rows if that is fewer.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vi2d.tasks.anomaly.scorer.compiled import NOTHING, compiled
from vi2d.tasks.anomaly.scorer.state import State
from vi2d.tasks.anomaly.settings import AnomalySettings

RIDGE = 0.1  # added to every variance, so that a channel which was still in training does not rule the score
REGRESSION_RIDGE = 0.01
FAST_RATE, FADING = 0.4, 0.97
# In ranges of training: beyond which a reading is out of range, and beyond which it is remembered as less.
MARGINS = 0.05, 20.0
SHORT_GAP, FILLING_SWEEPS = 2, 3
LEVEL, CHANGE, SURPRISE, POSITION = range(4)
# What is known of a cell. After a gap its past is stale.
FRESH, STALE, JUST_MISSING, MISSING = range(4)


class RowContext(NamedTuple):
    """For each row, what the distances need to know of it and of the rows before it.

    held: (rows, channels), the departures with gaps filled, within the range of training.
    excess: how far each lay beyond that range. status: FRESH and so on.
    unseen: where a cell is missing or comes after a gap, unless that is short.
    breaks: (rows,), where that begins.
    recent: (rows, 4·channels), the two rows before and two running means.
    views: (4, rows, channels), which still lack the regression and the levels.
    """

    held: np.ndarray
    excess: np.ndarray
    status: np.ndarray
    unseen: np.ndarray
    breaks: np.ndarray
    recent: np.ndarray
    views: np.ndarray


@dataclass
class Departures:
    """The fitted models that turn rows into four distances from normal.

    bounds: (4, channels), the range of training within each of `MARGINS`.
    precision: the inverse of the covariance of the departures from the level.
    regression: (4·channels, channels). whitenings: (4, channels, channels).
    """

    bounds: np.ndarray
    precision: np.ndarray
    regression: np.ndarray
    whitenings: np.ndarray

    @classmethod
    def unfitted(cls, departures: np.ndarray) -> "Departures":
        """Enough for `past`. departures: (rows, channels), NaN where they are not trusted."""
        known = np.nan_to_num(departures)
        low, high, whitening = known.min(0), known.max(0), _whitening(known, ~np.isnan(departures))
        bounds = np.stack(
            [side for share in MARGINS for side in (low - share * (high - low), high + share * (high - low))]
        )
        return cls(bounds, whitening @ whitening, known[:0], known[:0])

    def fitted(self, past: RowContext, levels: np.ndarray, rows: np.ndarray) -> "Departures":
        """A copy that is fitted to some rows. rows: the numbers of those to learn from."""
        status, recent, views = past.status[rows], past.recent[rows], past.views[:, rows]
        # Where gaps leave too few fresh cells, stale ones have to do.
        is_seen, count = status < JUST_MISSING, views.shape[2]
        is_fresh = np.where(4 * (status == FRESH).sum(0) > is_seen.sum(0), status == FRESH, is_seen)
        gram = (recent.T @ recent).astype(np.float64)
        gram += (REGRESSION_RIDGE * len(recent) + len(gram)) * np.eye(len(gram))
        wanted = np.where(is_fresh, views[CHANGE], recent[:, :count] - recent[:, -count:])
        regression = np.linalg.solve(gram, recent.T @ wanted).astype(np.float32)
        regression[-count:] += np.eye(count, dtype=np.float32)
        views[SURPRISE] -= recent @ regression
        views[LEVEL] -= levels[0, rows]
        views[POSITION] += levels[1, rows]
        whitenings = np.stack(list(map(_whitening, views, [is_seen, is_fresh, is_fresh, is_seen])))
        return Departures(self.bounds, self.precision, regression, whitenings)

    def past(
        self, departures: np.ndarray, missed: np.ndarray, settings: AnomalySettings, state: State
    ) -> RowContext:
        shape = n_rows, count = departures.shape
        past = RowContext(
            np.empty(shape, np.float32),
            np.empty(shape, np.float32),
            np.empty(shape, np.int8),
            np.empty(shape, np.bool_),
            np.zeros(n_rows, np.bool_),
            np.empty((n_rows, 4 * count), np.float32),
            np.empty((4, *shape), np.float32),
        )
        kept = state.array("recent", (4, count), np.float32), state.array("gaps", (2, count), np.int64)
        given = departures, missed, self.bounds, self.precision, 2 / (settings.drift + 1), settings.window
        compiled(_look_back)(*past, *given, *kept)
        return past

    def distances(self, past: RowContext, levels: np.ndarray, out: np.ndarray) -> None:
        """Each channel's part of the four, into (4, rows, channels). It is NaN where nothing is known."""
        compiled(_complete)(out, past.views, past.recent @ self.regression, levels[0], levels[1])
        compiled(_square)(out, out @ self.whitenings, past.status, self.whitenings)


def _whitening(view: np.ndarray, known: np.ndarray) -> np.ndarray:
    """(rows, channels) -> the symmetric (channels, channels) whitening matrix, which keeps channels apart."""
    shares = view * (known / np.sqrt(known.sum(0, dtype=np.float32).clip(1)))
    variances, directions = np.linalg.eigh((shares.T @ shares).astype(np.float64))
    return ((directions / np.sqrt(variances.clip(0) + RIDGE)) @ directions.T).astype(np.float32)


def _look_back(
    held: np.ndarray, excess: np.ndarray, status: np.ndarray, unseen: np.ndarray, breaks: np.ndarray,
    recent: np.ndarray, views: np.ndarray,
    departures: np.ndarray, missed: np.ndarray, bounds: np.ndarray, precision: np.ndarray, rate: float,
    window: int, means: np.ndarray, gaps: np.ndarray,
) -> None:  # fmt: skip
    """Fill in the arrays of a `RowContext`, row by row.

    means: what `recent` holds of the next row. gaps: each channel's rows absent, and still stale.
    """
    count = departures.shape[1]
    for row in range(len(departures)):
        now, n_missing = held[row], 0
        for channel in range(count):
            value, gap = departures[row, channel], min(gaps[0, channel] + missed[row], window + SHORT_GAP)
            unseen[row, channel] = missed[row] > SHORT_GAP or (math.isnan(value) and gap >= SHORT_GAP)
            breaks[row] |= unseen[row, channel] and gaps[0, channel] <= SHORT_GAP
            if math.isnan(value):
                now[channel], n_missing, gaps[0, channel] = FADING * means[0, channel], n_missing + 1, gap + 1
                status[row, channel] = JUST_MISSING if gap < SHORT_GAP else MISSING
            else:
                now[channel] = min(max(value, bounds[0, channel]), bounds[1, channel])
                stale = max(gaps[1, channel], min(gap * gap, window))
                status[row, channel] = STALE if stale else FRESH
                gaps[0, channel], gaps[1, channel] = 0, max(stale - 1, 0)
        # A missing channel moves as the others' moves suggest.
        for _ in range(FILLING_SWEEPS if 0 < n_missing < count else 0):
            for channel in range(count):
                if status[row, channel] >= JUST_MISSING:
                    pull = 0.0
                    for other in range(count):
                        pull += precision[channel, other] * (now[other] - FADING * means[0, other])
                    filled = now[channel] - pull / precision[channel, channel]
                    now[channel] = min(max(filled, bounds[0, channel]), bounds[1, channel])
        for channel in range(count):
            value = now[channel] if status[row, channel] >= JUST_MISSING else departures[row, channel]
            for place in range(4 * (value == now[channel])):  # back in range, so the fault leaves no echo
                means[place, channel] = min(
                    max(means[place, channel], bounds[0, channel]), bounds[1, channel]
                )
            views[LEVEL, row, channel] = views[SURPRISE, row, channel] = views[POSITION, row, channel] = value
            views[CHANGE, row, channel], excess[row, channel] = (
                value - means[3, channel],
                value - now[channel],
            )
            for place in range(4):
                recent[row, place * count + channel] = means[place, channel]
            means[1, channel], means[0, channel] = (
                means[0, channel],
                min(max(value, bounds[2, channel]), bounds[3, channel]) + NOTHING,
            )
            means[2, channel] += FAST_RATE * (means[0, channel] - means[2, channel])
            means[3, channel] += rate * (means[0, channel] - means[3, channel])


def _complete(
    out: np.ndarray, views: np.ndarray, expected: np.ndarray, level: np.ndarray, beyond: np.ndarray
) -> None:
    for row in range(len(expected)):
        for channel in range(expected.shape[1]):
            out[LEVEL, row, channel] = views[LEVEL, row, channel] - level[row, channel]
            out[CHANGE, row, channel] = views[CHANGE, row, channel]
            out[SURPRISE, row, channel] = views[SURPRISE, row, channel] - expected[row, channel]
            out[POSITION, row, channel] = views[POSITION, row, channel] + beyond[row, channel]


def _square(out: np.ndarray, whitened: np.ndarray, status: np.ndarray, whitenings: np.ndarray) -> None:
    """Unknown cells first move towards the values that suit the other channels best."""
    count = out.shape[2]
    for view in range(len(out)):
        unknown = STALE if view in (CHANGE, SURPRISE) else JUST_MISSING
        for row in range(out.shape[1]):
            parts, n_unknown = whitened[view, row], 0
            for channel in range(count):
                n_unknown += status[row, channel] >= unknown
            for _ in range(FILLING_SWEEPS if 0 < n_unknown < count else 0):
                for channel in range(count):
                    if status[row, channel] >= unknown:
                        axis, along, size = whitenings[view, channel], 0.0, 0.0
                        for other in range(count):
                            along, size = along + axis[other] * parts[other], size + axis[other] * axis[other]
                        for other in range(count):
                            parts[other] -= along / size * axis[other]
            for channel in range(count):
                is_unknown = status[row, channel] >= unknown
                out[view, row, channel] = (
                    math.nan if is_unknown else parts[channel] * parts[channel] + NOTHING
                )
