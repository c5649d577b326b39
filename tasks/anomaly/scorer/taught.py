"""Remembers the rows that the user has marked as normal, and recognises similar rows.

A marked row is stored with its seasons removed, and only for the channels that were unusual. A later row
matches it if those channels are, on average, within a tolerance of the stored values. The tolerance is twice
the usual noise plus a quarter of the marked row's departure from normal.

In a matching row, those channels are treated as missing. The other channels are scored as usual.
"""

import numpy as np

from vi2d.data.windows import spread

MOST_ROWS = 512
STANDS_OUT, NOISE, SIZE = 3.0, 2.0, 0.25  # in deviations, in deviations, and of the departure


def examples_of(
    rest: np.ndarray, departures: np.ndarray, blamed: np.ndarray, deviations: np.ndarray
) -> np.ndarray:
    """(examples, 2, channels): each one's values, and its tolerances. Both are NaN in the other channels.

    rest, departures, blamed: (rows, channels). A cell is blamed if it caused its row's flag.
    """
    counts = (np.abs(departures) > STANDS_OUT * deviations) | (blamed & ~np.isnan(rest))
    tolerances = NOISE * deviations + SIZE * np.abs(departures)
    examples = np.where(counts[:, None], np.stack([rest, tolerances], 1), np.nan)[counts.any(1)]
    return examples[spread(len(examples), MOST_ROWS // 4)].astype(np.float32)


def without_taught(rest: np.ndarray, examples: np.ndarray) -> np.ndarray:
    """(rows, channels), with NaN in the cells that an example explains."""
    values, tolerances = examples[:, 0], examples[:, 1]
    counts, explained = ~np.isnan(values), np.zeros(rest.shape, bool)
    for start in range(0, len(rest), size := max(1, 2**20 // values.size)):
        squares = np.square((rest[start : start + size, None] - values) / tolerances)
        is_alike = np.nansum(squares, 2) < (~np.isnan(squares)).sum(2)
        explained[start : start + size] = is_alike.astype(np.float32) @ counts > 0
    return np.where(explained, np.float32(np.nan), rest)
