"""Gaps in (rows, channels) arrays: finding their ends, bridging them with lines, and making new ones."""

import numpy as np

# Gaps up to these lengths are short and middling, and the others long. Each kind is trusted on its own.
KIND_LENGTHS = (3, 16)
N_KINDS = len(KIND_LENGTHS) + 1

_WILD_RANGES = 3
_SHARES = (0.05, 0.45)
_BLOCKS = (1, 1, 1, 6, 24, 48, 96)
_WHOLE_ROWS = 0.25
_STRETCH_BLOCKS, _SHORTEST_STRETCH = 3, 96


def interpolated(values: np.ndarray, empty: np.ndarray | float = 0.0) -> np.ndarray:
    """Straight lines across gaps, the nearest value at the edges, and `empty` for a channel with no value."""
    rows, filled = np.arange(len(values)), np.zeros(values.shape) + empty
    for channel, column in enumerate(values.T):
        if (known := ~np.isnan(column)).any():
            filled[:, channel] = np.interp(rows, rows[known], column[known])
    return filled


def gap_ends(missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per cell, the nearest observed row up to it and from it on: -1 and the row count if there is none."""
    rows = np.arange(len(missing), dtype=np.int32)[:, None]
    before = np.maximum.accumulate(np.where(missing, -1, rows))
    return before, np.minimum.accumulate(np.where(missing, len(missing), rows)[::-1])[::-1]


def gap_kinds(missing: np.ndarray) -> np.ndarray:
    before, after = gap_ends(missing)
    return np.digitize(after - before - 1, KIND_LENGTHS, right=True)


def per_cell(by_kind: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """(kinds, channels) looked up for the kinds of (rows, channels)."""
    return np.take_along_axis(by_kind, kinds, 0)


def is_wild(values: np.ndarray, least_range: np.ndarray | float = 0.0) -> np.ndarray:
    """Cells far outside their channel's range, such as -9999 for a failed reading.

    The range is that of the distinct values, so a code counts once however often it stands there.
    """
    wild = np.zeros(values.shape, bool)
    for channel, least in enumerate(np.broadcast_to(least_range, values.shape[1])):
        column = values[:, channel]
        if len(distinct := np.unique(column[~np.isnan(column)])) >= 8:
            outer = 1 + len(distinct) // 20
            low, high = distinct[outer], distinct[-1 - outer]
            reach = _WILD_RANGES * max(high - low, least)
            wild[:, channel] = (column < low - reach) | (column > high + reach)
    return wild


def blocks(rows: int, channels: int, share: float, length: int, random: np.random.Generator) -> np.ndarray:
    """True on about that share of the cells. Each channel has blocks of its own, which may touch."""
    slots = rows // length + 2
    counts = np.floor(share * slots + random.random(channels))
    chosen = random.random((slots, channels)).argsort(0) < counts
    places = (np.arange(rows)[:, None] + random.integers(length, size=channels)) // length
    return np.take_along_axis(chosen, places, 0)


def mixed_gaps(rows: int, channels: int, random: np.random.Generator) -> np.ndarray:
    """Stretch after stretch of single cells, runs or whole rows, since nobody knows what a file will lack."""
    stretches, covered = [], 0
    while covered < rows:
        length = min(int(random.choice(_BLOCKS)), max(1, rows // 4))
        size = min(max(_STRETCH_BLOCKS * length, _SHORTEST_STRETCH), max(1, rows // 2))
        width = 1 if random.random() < _WHOLE_ROWS else channels
        stretch = blocks(size, width, random.uniform(*_SHARES), length, random)
        stretches.append(np.broadcast_to(stretch, (size, channels)))
        covered += size
    return np.concatenate(stretches)[:rows]
