"""The training and test cases of classification."""

import numpy as np
import pandas as pd

from vi2d.data.cells.labels import spelled_alike
from vi2d.data.config import DataConfig
from vi2d.data.containers import (
    Cases,
    CaseSplit,
    TrainingFile,
)
from vi2d.data.names import listed
from vi2d.data.readers.cases import read_cases
from vi2d.data.splits.holdout import fraction_tested, keys_for_test
from vi2d.errors import UserError

CASES_TEST = 0.3


def _labels_of(cases: Cases, path: str) -> list[str]:
    if cases.has_targets:
        raise UserError(
            f"{path} holds regression targets. Classification needs @classLabel; or use task=regression."
        )
    if cases.labels is None:
        raise UserError(f"{path} has no class labels. Name their column or array with data.label.")
    return cases.labels


def some_cases(cases: Cases, labels: list[str], chosen: np.ndarray) -> Cases:
    places = np.flatnonzero(chosen).tolist()
    ids = [cases.ids[place] if cases.ids else str(place + 1) for place in places]
    return Cases(
        [cases.values[place] for place in places],
        cases.columns,
        [labels[place] for place in places],
        ids,
        cases.findings,
    )


def split_cases(config: DataConfig) -> tuple[CaseSplit, list[str]]:
    cases, notes = read_cases(config.source, config)
    labels = _labels_of(cases, config.source)
    if config.test:
        like = TrainingFile(config, cases.findings)
        test, more = read_cases(config.test, keys_for_test(config), columns=cases.columns, like=like)
        test.labels = spelled_alike(_labels_of(test, config.test), sorted(set(labels)))
        if unseen := sorted(set(test.labels) - set(labels)):
            more.append(f"These test labels do not occur in the training data: {listed(unseen)}")
        return CaseSplit(cases, test), notes + more
    # The seed is fixed, so that runs with different seeds are scored on the same cases.
    rng, fraction = np.random.default_rng(0), fraction_tested(config, CASES_TEST)
    tested = np.zeros(len(labels), bool)
    for members in pd.Series(labels).groupby(labels).indices.values():
        count = min(max(round(fraction * len(members)), 1), len(members) - 1)
        tested[rng.permutation(members)[:count]] = True
    if not tested.any():
        raise UserError(
            f"Every class in {config.source} has one case, so none can be set aside for testing. Check "
            "data.label."
        )
    notes.append(
        f"{(~tested).sum():,} cases are for training and {tested.sum():,} for testing, chosen at random "
        "within each class"
    )
    return CaseSplit(some_cases(cases, labels, ~tested), some_cases(cases, labels, tested)), notes
