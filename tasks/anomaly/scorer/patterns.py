"""Compares each sensor's recent behaviour with the most similar behaviour that it showed in training.

A frozen sensor is easy to predict, so prediction errors miss it. It stands out here because it was never so
still in training.

A pattern consists of a sensor's mean, its standard deviation and its mean change from row to row. Each is
measured over two spans, a sixth and two thirds of `task.window`. Readings outside the training range are left
out of the pattern, so that they do not prolong an event after the sensor has recovered.
"""

import math
from dataclasses import dataclass

import numpy as np

from vi2d.data.windows import spread
from vi2d.tasks.anomaly.scorer.compiled import NOTHING, compiled
from vi2d.tasks.anomaly.scorer.departures import FRESH, JUST_MISSING, RowContext
from vi2d.tasks.anomaly.scorer.state import State

ALL_PATTERNS, FEWEST_PATTERNS, MOST_PATTERNS = 2048, 64, 512  # for all sensors together, and for one
QUIET = 0.02  # in the model's units: below this movement, quiet and quieter are the same
N_FEATURES = 6


def describe(past: RowContext, sensors: np.ndarray, window: int, state: State) -> np.ndarray:
    """(rows, sensors, 6): the pattern that ends at each row."""
    features = np.empty((len(past.held), len(sensors), N_FEATURES), np.float32)
    means = state.array("patterns", (len(sensors), N_FEATURES + 2))
    compiled(_describe)(features, past.held, past.excess, past.status, sensors, window, means)
    return features


@dataclass
class Patterns:
    """Examples of each sensor's behaviour in training, with which new rows are compared.

    known: (sensors, 6, patterns). numbers: (patterns,), their places among the training rows.
    """

    known: np.ndarray
    numbers: np.ndarray

    @classmethod
    def fit(cls, features: np.ndarray, rows: np.ndarray, numbers: np.ndarray) -> "Patterns":
        """Keep evenly spread examples. rows: those to choose from. numbers: every row's place in training."""
        count = int(np.clip(ALL_PATTERNS // features.shape[1], FEWEST_PATTERNS, MOST_PATTERNS))
        chosen = rows[spread(len(rows), count)]
        return cls(features[chosen].transpose(1, 2, 0).copy(), numbers[chosen])

    def distances(
        self,
        features: np.ndarray,
        past: RowContext,
        sensors: np.ndarray,
        numbers: np.ndarray | None,
        window: int,
        out: np.ndarray,
    ) -> None:
        """The mean squared difference from the nearest, into (rows, channels); NaN where the past is stale.

        numbers: given for training rows, which are not compared with the patterns around them.
        """
        apart = 0 if numbers is None else min(window, (self.numbers[-1] - self.numbers[0]) // 4)
        numbers = self.numbers[:0] if numbers is None else numbers
        penalties = np.zeros(len(self.numbers), np.float32)
        compiled(_nearest)(
            out,
            features,
            past.status,
            sensors,
            self.known,
            numbers,
            self.numbers,
            apart,
            penalties,
            penalties.copy(),
        )


def _describe(
    features: np.ndarray, held: np.ndarray, excess: np.ndarray, status: np.ndarray, sensors: np.ndarray,
    window: int, means: np.ndarray,
) -> None:  # fmt: skip
    """Fill in the features that describe each sensor's recent behaviour.

    means: per sensor, three for each span, then the last reading and how many there were.
    """
    for row in range(len(held)):
        for sensor in range(len(sensors)):
            channel, own = sensors[sensor], means[sensor]
            value, counts = (
                held[row, channel],
                status[row, channel] < JUST_MISSING and not excess[row, channel],
            )
            own[-1] += counts
            for at in range(0, N_FEATURES, 3):
                if counts:
                    rate = max(2 / (window * (2 / 3 if at else 1 / 6) + 2), 1 / own[-1])
                    own[at] += rate * (value + NOTHING - own[at])
                    own[at + 1] += rate * ((value - own[at]) ** 2 + NOTHING - own[at + 1])
                    own[at + 2] += rate * (abs(value - own[-2]) * (own[-1] > 1) + NOTHING - own[at + 2])
                features[row, sensor, at], features[row, sensor, at + 1] = own[at], math.sqrt(own[at + 1])
                features[row, sensor, at + 2] = math.log(np.float32(own[at + 2] + QUIET))
            if counts:
                own[-2] = value


def _nearest(
    out: np.ndarray, features: np.ndarray, status: np.ndarray, sensors: np.ndarray, known: np.ndarray,
    numbers: np.ndarray, known_numbers: np.ndarray, apart: int, penalties: np.ndarray, sums: np.ndarray,
) -> None:  # fmt: skip
    # Positive floats are in the order of their bits, and a minimum of integers is vectorised.
    bits = sums.view(np.int32)
    for row in range(len(features)):
        for place in range(len(penalties) if apart else 0):
            penalties[place] = 1e9 if abs(known_numbers[place] - numbers[row]) < apart else 0
        for channel in range(out.shape[1]):
            out[row, channel] = 0
        for sensor in range(len(sensors)):
            for place in range(len(sums)):
                total = penalties[place]
                for feature in range(N_FEATURES):
                    difference = known[sensor, feature, place] - features[row, sensor, feature]
                    total += difference * difference
                sums[place] = total
            least = bits[0]
            for place in range(len(bits)):
                least = min(least, bits[place])
            bits[0] = least
            is_fresh = status[row, sensors[sensor]] == FRESH
            out[row, sensors[sensor]] = sums[0] / N_FEATURES if is_fresh else math.nan
