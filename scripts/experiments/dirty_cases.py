"""Accuracy on UEA sets when one channel of the test cases goes wrong, or one training cell is wild.

python scripts/experiments/dirty_cases.py [SET ...]
"""

import sys
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import vi2d
from vi2d.data import CASES, DataConfig, load

SETS = ("BasicMotions", "ERing", "JapaneseVowels", "NATOPS")
WILD = -9999.0
random = np.random.default_rng(0)

# From one channel of a case, and that channel's deviation in training, to what a faulty sensor gives.
FAULTS: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "one wild cell": lambda values, _: np.where(random.permutation(len(values)) == 0, WILD, values),
    "offset by 100 deviations": lambda values, deviation: values + 100 * deviation,
    "in a unit 1,000 times smaller": lambda values, _: 1000 * values,
    "noise of 10 deviations": lambda values, deviation: (
        values + random.normal(0, 10 * deviation, len(values))
    ),
    "stuck at 0": lambda values, _: 0 * values,
    "missing": lambda values, _: np.nan * values,
}


def with_fault(case: np.ndarray, channel: int, fault: str, deviation: float) -> pd.DataFrame:
    changed = pd.DataFrame(case, copy=True)
    changed[channel] = FAULTS[fault](case[:, channel], deviation)
    return changed


def accuracies(name: str) -> dict[str, float]:
    """Each fault's figure is the mean over the channels that it may strike, up to six of them."""
    (read,) = load(DataConfig(source="uea", name=name), CASES, "classification").entities.values()
    train, test = (split := read()).train, split.test
    known, new = ([pd.DataFrame(case, copy=True) for case in part.values] for part in (train, test))
    model, deviations = vi2d.Classifier().fit(known, train.labels), np.concatenate(train.values).std(0)
    channels, found = random.permutation(len(deviations))[:6], {"clean": model.score(new, test.labels)}
    for fault in FAULTS:
        faulty = ([with_fault(case, one, fault, deviations[one]) for case in test.values] for one in channels)
        found[fault] = float(np.mean([model.score(cases, test.labels) for cases in faulty]))
    known[0].iloc[3, 0] = WILD
    return found | {
        "a wild cell in training": vi2d.Classifier().fit(known, train.labels).score(new, test.labels)
    }


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*lay far outside")
    print(
        (100 * pd.DataFrame({name: accuracies(name) for name in sys.argv[1:] or SETS})).round(1).to_string()
    )
