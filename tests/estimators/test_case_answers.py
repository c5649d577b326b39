"""Padding and the order of labels change nothing."""

import numpy as np
import pandas as pd

import vi2d
from tests.estimators.samples import quick


def test_labels_go_with_their_ids_and_padding_is_cut_off():
    values, labels = np.random.default_rng(0).normal(size=(12, 1, 8)), np.arange(12) % 3
    X = pd.concat({f"run{n}": pd.DataFrame({"a": case[0]}) for n, case in enumerate(values)})
    by_id = pd.Series(labels, X.index.unique(0)).sort_index()
    plain, keyed = (quick(vi2d.Classifier).fit(X, y) for y in (labels, by_id))
    np.testing.assert_array_equal(keyed.predict_proba(X), plain.predict_proba(X))
    assert keyed.score(X, pd.Series(plain.predict(X), X.index.unique(0)).sort_index()) == 1
    padded = np.pad(values, [(0, 0), (0, 0), (0, 9)], constant_values=np.nan)
    np.testing.assert_array_equal(plain.predict_proba(padded), plain.predict_proba(values))
