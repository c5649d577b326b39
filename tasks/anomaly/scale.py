"""Putting channels on one scale, from the training rows alone."""

import numpy as np

from vi2d.data.scaling import mean_and_deviation

SHARED_UNIT = 0.1
SWITCH_UNIT = 10.0


def mean_and_unit(values: np.ndarray, scale: str) -> tuple[np.ndarray, np.ndarray]:
    """(rows, channels) -> two (channels,).

    A channel's unit is its deviation. Where every value lies within [-1, 1], the data came with a common
    scale, which "auto" keeps: ripples in a channel that was quiet in training then raise no alarm.
    """
    mean, unit = mean_and_deviation(values)
    low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    varies = high > low
    if scale == "auto" and low.min() >= -1.001 and high.max() <= 1.001 and (high - low).max() >= 0.5:
        unit = np.full_like(unit, SHARED_UNIT)
    # A command that switches between 0 and 1 explains the other channels, and is no fault itself. Where such
    # switches are the rule, a channel that stayed off is taken to be one more.
    two_valued = ((values == 0) | (values == 1) | np.isnan(values)).all(axis=0)
    switches = two_valued if 2 * (two_valued & varies).sum() >= max(1, varies.sum()) else two_valued & varies
    return mean, unit if switches.all() else np.where(switches, SWITCH_UNIT, unit)
