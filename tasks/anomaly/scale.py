"""Putting channels on one scale, from the training rows alone.

A channel is centred and divided by its deviation, unless it varies by round-off alone. Rows that look min-max
scaled (within [-1, 1], and a quarter of the channels reaching -1, 0 or 1 exactly) keep their common scale. A
channel of only 0 and 1 is a command: it informs the network and hardly counts in the score. The others are
sensors.
"""

import numpy as np

from vi2d.data.scaling import mean_and_deviation

COMMON_UNIT = 0.1
COMMAND_UNIT = 10.0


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
    if common_scale:
        unit = np.full_like(unit, COMMON_UNIT)
    return mean, np.where(switches, COMMAND_UNIT, unit)


def commands(values: np.ndarray) -> np.ndarray:
    """(rows, channels) -> (channels,): which switch between 0 and 1, beside some that do not.

    A command explains the other channels, and is no fault itself. Where such switches are the rule, a channel
    that stayed off is taken to be one more.
    """
    two_valued, varies = _two_valued(values), np.nanmax(values, axis=0) > np.nanmin(values, axis=0)
    are_the_rule = 2 * (two_valued & varies).sum() >= max(1, varies.sum())
    switches = two_valued if are_the_rule else two_valued & varies
    return switches & ~switches.all()


def _two_valued(values: np.ndarray) -> np.ndarray:
    return ((values == 0) | (values == 1) | np.isnan(values)).all(axis=0)
