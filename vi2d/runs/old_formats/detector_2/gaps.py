"""Missing values, and the rows after them whose past is still too stale to judge them by.

A gap of n rows leaves the next 3n² stale, up to a window. For them, and for the channels that move with the
missing one, the change stands in for all distances but the level, and has to be large to count.
"""

import math
from dataclasses import dataclass

import numpy as np

from vi2d.runs.old_formats.detector_2.past import Past

# A gap of n rows unsettles this many times n² rows, up to a window: the longer, the further off its filling.
UNSETTLING = 3
SHORT_GAP = 2
ENDLESS = 10**6  # the gap before a series


@dataclass
class Rows:
    """Scaled rows. Each array is (rows, channels).

    filled: with the last value before in place of each missing one. held: the same within the training range.
    unsettled: missing, or soon after a gap. stale: the same for gaps that are not short.
    jumps: how far `held` moved across a gap, on the row after it.
    """

    filled: np.ndarray
    held: np.ndarray
    missing: np.ndarray
    unsettled: np.ndarray
    stale: np.ndarray
    jumps: np.ndarray

    @classmethod
    def of(cls, scaled: np.ndarray, past: Past, bounds: np.ndarray, window: int) -> "Rows":
        """bounds: (2, channels), the training range."""
        missing, zeros = np.isnan(scaled), np.zeros(scaled.shape[1], np.int32)
        last, absent = past.get("last", np.zeros_like(scaled[:1])), past.get("absent", zeros + ENDLESS)
        if not (missing.any() or absent.any() or past["unsettled"].any()):
            past["last"] = scaled[-1:].copy()
            return cls(scaled, scaled.clip(*bounds), missing, missing, missing, np.zeros_like(scaled))

        # Row 0 stands for the past.
        numbers = np.arange(len(scaled) + 1, dtype=np.int32)[:, None]
        seen_at = np.maximum.accumulate(np.r_[-absent[None], np.where(missing, -ENDLESS, numbers[1:])])
        filled, gaps = np.take_along_axis(np.r_[last, scaled], seen_at.clip(0), axis=0), numbers - seen_at
        past.update(last=filled[-1:].copy(), absent=gaps[-1].clip(0, ENDLESS))

        def during_and_after(name: str, gaps: np.ndarray) -> np.ndarray:
            until = numbers + np.minimum(UNSETTLING * np.square(gaps.clip(0, longest_gap(window))), window)
            until[0] = np.maximum(until[0], past.get(name, zeros))
            until = np.maximum.accumulate(until)
            past[name] = until[-1] - len(scaled)
            return (gaps[1:] > 0) | (until[:-1] >= numbers[1:])

        unsettled, stale = (
            during_and_after("unsettled", gaps),
            during_and_after("stale", gaps * (gaps > SHORT_GAP)),
        )
        held = filled.clip(*bounds)
        return cls(filled[1:], held[1:], missing, unsettled, stale, np.diff(held, axis=0) * (gaps[:-1] > 0))

    @property
    def observed(self) -> np.ndarray:
        """(rows,): which hold any value."""
        return np.asarray(~self.missing.all(axis=1))


def longest_gap(window: int) -> int:
    """The rows from which on a gap unsettles a whole window."""
    return max(SHORT_GAP + 1, math.ceil(math.sqrt(window / UNSETTLING)))


def with_gaps(scaled: np.ndarray, missed: np.ndarray, window: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows with empty ones put in, and the places of the given ones among them.

    missed: (rows,), how many never came before each. No more than a window are put in.
    """
    places = np.arange(len(scaled)) + np.minimum(missed, window).cumsum()
    if places[-1] < len(scaled):
        return scaled, places
    spaced = np.full((places[-1] + 1, scaled.shape[1]), np.nan, scaled.dtype)
    spaced[places] = scaled
    return spaced, places
