"""Frames without an index give what the same rows give in pandas."""

import narwhals as nw
import numpy as np
import pandas as pd
import pytest

import vi2d
from tests.estimators.samples import quick

DAYS = pd.date_range("2024-01-01", periods=40, name="ds")
INDEXED = pd.DataFrame(
    {"y": np.random.default_rng(0).normal(9, 1, 160)},
    pd.MultiIndex.from_product([[*"abcd"], DAYS], names=["unique_id", "ds"]),
)
LONG = INDEXED.reset_index()


@pytest.fixture(params=["pandas", "pyarrow", "polars"])
def frame_of(request):
    library = pytest.importorskip(request.param)
    makers = {"pandas": "DataFrame", "pyarrow": "table", "polars": "from_pandas"}
    return lambda frame: getattr(library, makers[request.param])(frame.reset_index(drop=True))


def as_pandas(frame):
    return nw.from_native(frame).to_pandas()


def test_a_detector_and_its_stream_score_the_same_rows(frame_of):
    rows, table = INDEXED.loc["a"], frame_of(LONG[:40])
    found, right = (quick(vi2d.AnomalyDetector, window=8).fit(X) for X in (table, rows))
    np.testing.assert_array_equal(found.transform_scores(table), right.transform_scores(rows))
    np.testing.assert_array_equal(found.stream().push(table).score, right.stream().push(rows).score)
    assert list(found.stream().push(frame_of(LONG[["y"]][:2])).index) == [0, 1]
    with pytest.raises(vi2d.UserError, match="several series"):
        found.predict(frame_of(LONG))


def test_each_id_is_a_case(frame_of):
    found = quick(vi2d.Classifier).fit(frame_of(LONG), [0, 1, 1, 0]).predict_proba(frame_of(LONG))
    np.testing.assert_array_equal(
        found, quick(vi2d.Classifier).fit(INDEXED, [0, 1, 1, 0]).predict_proba(INDEXED)
    )


def test_a_table_is_filled_in_place(frame_of):
    holed = LONG.assign(y=LONG.y.mask(LONG.index == 50))[["y", "ds", "unique_id"]]
    filled = as_pandas(quick(vi2d.Imputer).fit_transform(frame_of(holed)))
    assert not filled.y.hasnans
    pd.testing.assert_frame_equal(filled.drop(50), holed.drop(50), check_dtype=False)
