"""Puts all channels on one scale, which is learned from the training rows.

Each channel is centred and divided by its standard deviation. There are some special cases:

- A running total, such as a counter, is first replaced by its rise per row.
- A channel that is constant apart from rounding errors is only centred.
- A channel of counts is divided by at least 1, so that a single rare count raises no alarm.
- Data that are already min-max scaled keep their common scale. They are recognised because all values lie
  within [-1, 1], and at least a quarter of the channels reach -1, 0 or 1 exactly.
- A channel that switches between 0 and 1 is taken for a command. It is scaled down so that switching hardly
  affects the score. All other channels are called sensors.
"""

import math

import numpy as np

from vi2d.data.scaling import mean_and_deviation
from vi2d.tasks.anomaly.scorer.compiled import compiled
from vi2d.tasks.anomaly.scorer.readings import ENDLESS
from vi2d.tasks.anomaly.scorer.state import State

COMMON_UNIT = 0.1
COMMAND_UNIT = 10.0
FEWEST_RISES, RISES_PER_RESTART = 4, 200
MANY_SWITCHES, RARE = 8, 0.05


def running_totals(values: np.ndarray) -> list[int]:
    """The channels of (rows, channels) that never fall, except that now and then they start again."""
    found = []
    for channel, column in enumerate(values.T):
        known = column[~np.isnan(column)]
        falls, n_rises = known[1:] < known[:-1], np.count_nonzero(known[1:] > known[:-1])
        if n_rises >= max(FEWEST_RISES, RISES_PER_RESTART * falls.sum()) and known.min() >= 0:
            found += [channel] * bool((known[1:][falls] < known[:-1][falls] / 2).all())
    return found


def with_rates(values: np.ndarray, totals: list[int], missed: np.ndarray, state: State) -> np.ndarray:
    """(rows, channels), with the running totals' rises per row in their place. A new start is missing."""
    if not totals:
        return values
    values, kept = np.array(values, np.float64, order="C"), state.array("totals", (2, len(totals)))
    compiled(_differences)(values, np.array(totals), missed, kept)
    return values


def looks_normalised_but_for(values: np.ndarray, share: float) -> bool:
    """Whether (rows, channels) looks normalised once at most this share of the rows is left out."""
    for floor in (-1.001, 0):
        outside = ((values < floor) | (values > 1.001)).any(axis=1)
        inside = values[~outside]
        if outside.mean() <= share and not np.isnan(inside).all(axis=0).any() and looks_normalised(inside):
            return True
    return False


def looks_normalised(values: np.ndarray) -> bool:
    """Whether (rows, channels) bears the marks of min-max scaling, leaving 0/1 channels aside.

    All values lie within [-1, 1], some channel uses much of that, and a quarter reach -1, 0 or 1 exactly.
    """
    sensors = values[:, ~_two_valued(values)]
    if not sensors.size:
        return False
    low, high = np.nanmin(sensors, axis=0), np.nanmax(sensors, axis=0)
    touches = np.isin(low, (-1, 0)) | (high == 1)
    return bool(max(-low.min(), high.max()) <= 1.001 and (high - low).max() >= 0.5 and touches.mean() >= 0.25)


def mean_and_unit(
    values: np.ndarray, common_scale: bool, switches: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(rows, channels) -> two (channels,). switches: which channels are commands.

    A channel's unit is its deviation, unless all keep the common scale that they came with: ripples in a
    channel that was quiet in training then raise no alarm.
    """
    mean, unit = mean_and_deviation(values)
    unit = np.full_like(unit, COMMON_UNIT) if common_scale else np.maximum(unit, are_counts(values))
    return mean, np.where(switches, COMMAND_UNIT, unit)


def are_counts(values: np.ndarray) -> np.ndarray:
    """(rows, channels) -> (channels,): which hold only whole numbers, none of them negative."""
    return (((values == np.floor(values)) & (values >= 0)) | np.isnan(values)).all(axis=0)


def commands(values: np.ndarray) -> np.ndarray:
    """(rows, channels) -> (channels,): which switch between 0 and 1, beside some that do not.

    A command explains the other channels, and is no fault itself. A rare, lone 1 is a count. But where there
    are many such channels and they are the rule, all are commands, even one that stayed off.
    """
    two_valued, ones = _two_valued(values), values == 1
    varies = np.fmax.reduce(values) > np.fmin.reduce(values)
    are_the_rule = two_valued.sum() >= MANY_SWITCHES and 2 * (two_valued & varies).sum() >= max(
        1, varies.sum()
    )
    is_count = (ones.mean(0) < RARE) & (2 * (ones[1:] & ones[:-1]).sum(0) < ones.sum(0))
    switches = two_valued if are_the_rule else two_valued & varies & ~is_count
    return switches & ~switches.all()


def _two_valued(values: np.ndarray) -> np.ndarray:
    return ((values == 0) | (values == 1) | np.isnan(values)).all(axis=0)


def _differences(values: np.ndarray, totals: np.ndarray, missed: np.ndarray, kept: np.ndarray) -> None:
    """Replace each running total with its rise per row, in place.

    kept: each total's last reading, and the rows since then; or 0 before the first.
    """
    for row in range(len(values)):
        for place in range(len(totals)):
            value, last, apart = values[row, totals[place]], kept[0, place], kept[1, place] + missed[row]
            if math.isnan(value):
                kept[1, place] = apart + 1 if kept[1, place] else 0
                continue
            follows = kept[1, place] > 0 and apart < ENDLESS and value >= last / 2
            values[row, totals[place]] = (value - last) / apart if follows else math.nan
            kept[0, place], kept[1, place] = value, 1
