"""Finds the outliers that a forecast should ignore, and the steps that never have a value.

A reading is an outlier if it lies beyond the other readings by more than four times their range, and by more
than 80% of their median. The code and `task.keep_wild` call such a reading wild. It is kept all the same in
these cases:

- It is one of more than two such readings in a row.
- The known inputs predict it, by a regression on the other rows.
- Another such reading lies a season, a month or a year away.
- An input has a rare value in the same row.
- It is the latest reading and has dropped towards zero, as when sales stop.

The last three exceptions do not apply to a reading that is over 40 times the usual size.
"""

from collections.abc import Callable, Sequence

import numpy as np

WILD_RANGES = 4  # a wild reading lies this many of the others' ranges beyond them
LEAST_RANGE = 0.2  # of the level, so that a peak in a very quiet series is not wild
LONGEST_RUN = 2  # of wild readings; a longer one is a change of level
BEYOND_BELIEF = 40  # times the usual size, which no promotion or season explains
EXPLAINED = 1 / 3  # of its rise; a straight line falls short of the response to a deep price cut
FEWEST_ROWS, FEW_ROWS, FEWEST_VALUES = 4, 8, 4


def wild_rows(
    values: np.ndarray, seasons: Sequence[float], is_special: Callable[[], np.ndarray]
) -> np.ndarray:
    """The places of the readings that lie far from all others and that nothing explains.

    values: (rows,). is_special: gives (rows,), where an input takes a rare value. A reading is also explained
    by another like it a season away, and by being the latest and lying towards zero, as when sales stop.
    """
    seen = np.flatnonzero(~np.isnan(values))
    if len(seen) < FEWEST_ROWS:
        return seen[:0]
    readings, is_short = values[seen], len(seen) < FEW_ROWS
    spared = 1 if is_short else max(2, min(len(seen) // 15, 5), len(seen) // 100)
    bulk = np.sort(readings)[spared:-spared]
    level = bulk[len(bulk) // 2]
    margin = WILD_RANGES * max(bulk[-1] - bulk[0], LEAST_RANGE * abs(level))
    is_far = (readings > bulk[-1] + margin) | (readings < bulk[0] - margin)
    if not is_far.any():
        return seen[:0]
    sizes = np.abs(readings)
    is_huge = sizes > BEYOND_BELIEF * (
        np.abs(bulk).max() or np.quantile(sizes[sizes > 0], 0.5, method="lower")
    )
    # A few rows, or counts that are mostly zero, have no range to speak of.
    if is_short or (not level and len(np.unique(bulk)) < FEWEST_VALUES):
        is_far &= is_huge
    wild, special = [], is_special()
    for run in np.split(places := np.flatnonzero(is_far), np.flatnonzero(np.diff(places) > 1) + 1):
        if not 0 < len(run) <= LONGEST_RUN:
            continue
        has_stopped = run[-1] == len(seen) - 1 and 0 <= readings[-1] * level < level**2
        apart = np.abs(seen[places] - seen[run[0]])
        recurs = any((np.abs(apart - season) <= season / 50).any() for season in seasons)
        if is_huge[run].any() or not (has_stopped or recurs or special[seen[run]].any()):
            wild += seen[run].tolist()
    return np.array(wild, dtype=int)


def unexplained(rows: np.ndarray, values: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """Those of the rows that a regression on the inputs, made without each in turn, does not predict.

    values: (rows,). inputs: (rows, columns).
    """
    seen = np.flatnonzero(~np.isnan(values))
    readings, places = values[seen], seen.searchsorted(rows)
    if readings.min() >= 0:  # inputs mostly multiply what is never negative
        readings = np.log(readings + 0.02 * np.median(readings[readings > 0]))
    design = np.column_stack([np.ones(len(seen)), inputs[seen] - inputs[seen].mean(0)])
    design /= np.abs(design).max(0).clip(1e-300)
    hat = design[places] @ np.linalg.pinv(design)
    errors, left = readings[places] - hat @ readings, 1 - hat[np.arange(len(rows)), places]
    rises = readings[places] - np.median(readings)
    return rows[(left < 1e-6) | (np.abs(errors) > left * np.abs(rises) * (1 - EXPLAINED))]


def special_rows(inputs: np.ndarray) -> np.ndarray:
    """(rows, columns) -> (rows,): where a column is at or next to its highest or lowest, and seldom is."""
    if not inputs.size:
        return np.zeros(len(inputs), bool)
    ordered = np.sort(inputs, axis=0)
    nearly = min(2, len(inputs) - 1)
    is_extreme = np.concatenate(
        [inputs <= ordered[nearly], inputs >= ordered[-1 - nearly], inputs == ordered[-1]], axis=1
    )
    return is_extreme[:, is_extreme.mean(0) <= 0.1].sum(1) > 0


def closed_steps(values: np.ndarray, phases: np.ndarray, period: int) -> np.ndarray:
    """(horizon,): the steps at whose place in a season there never was a value, too often for chance.

    values: (rows,). phases: (rows + horizon,), each below the period.
    """
    is_seen = ~np.isnan(values)
    past = slice(is_seen.argmax(), len(values))
    rows, seen = (np.bincount(phases[past], weights, period) for weights in (None, is_seen[past]))
    missing_elsewhere = 1 - seen.sum() / (rows[seen > 0].sum() + 1)
    return ((seen == 0) & (rows >= 3) & (missing_elsewhere**rows * period < 0.01))[phases[len(values) :]]
