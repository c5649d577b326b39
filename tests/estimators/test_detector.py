import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal
from sktime.transformations.exponent import ExponentTransformer

import vi2d
from tests.estimators.samples import quick, readings, shops


def detector():
    return quick(vi2d.AnomalyDetector, window=8)


@pytest.fixture(scope="module")
def fitted():
    return detector().fit(readings())


@pytest.fixture
def faulty():
    data = readings(seed=1)
    data.iloc[100:104, 2] += 20
    return data


def test_a_fault_is_flagged_and_blamed_on_its_channel(fitted, faulty):
    scores, blame = fitted.transform_scores(faulty), fitted.blame(faulty)
    assert 100 <= scores.argmax() < 104
    assert blame.loc[scores.idxmax()].idxmax() == "load"
    np.testing.assert_allclose(blame.sum(axis=1), scores, rtol=1e-4)


def test_flags_points_and_segments_say_the_same(fitted, faulty):
    scores = fitted.transform_scores(faulty)
    flagged = fitted.predict(faulty)["ilocs"].tolist()
    assert 101 in flagged
    assert np.flatnonzero(fitted.transform(faulty)["labels"]).tolist() == flagged
    assert fitted.predict_scores(faulty)["score"].tolist() == scores.iloc[flagged].tolist()
    segments = fitted.predict_segments(faulty)["ilocs"]
    assert [row for segment in segments for row in range(segment.left, segment.right)] == flagged
    for event, segment in zip(fitted.predict_events(faulty).itertuples(), segments, strict=True):
        inside = scores.iloc[segment.left : segment.right]
        assert (event.start, event.end, event.peak) == (inside.index[0], inside.index[-1], inside.idxmax())
        assert event.score == inside.max()
        assert event.channel_1 == fitted.blame(faulty).loc[inside.index].sum().idxmax()


def test_it_works_in_a_pipeline(faulty):
    assert 101 in (ExponentTransformer(2) * detector()).fit(readings()).predict(faulty)["ilocs"].tolist()


@pytest.mark.parametrize(
    "pieces",
    [
        lambda rows: (rows[:120], rows[120:]),
        lambda rows: (rows[:120], rows[100:]),
        lambda rows: (rows[120:], rows[:120]),
        lambda rows: (rows[:120].reset_index(drop=True), rows[120:].reset_index(drop=True)),
        lambda rows: (rows[:120].reset_index(drop=True), rows.reset_index(drop=True)),
        lambda rows: (rows[:120], rows[120:].to_numpy()),
    ],
    ids=["later", "overlapping", "earlier", "numbered afresh", "grown", "array"],
)
def test_update_trains_as_a_fit_on_all_rows_does(fitted, faulty, pieces):
    first, second = pieces(readings())
    updated = detector().fit(first).update(second)
    if not isinstance(second, pd.DataFrame) or second.index.name is None:  # the dates are lost
        fitted = detector().fit(readings().reset_index(drop=True))
    assert_series_equal(updated.transform_scores(faulty), fitted.transform_scores(faulty))


def test_columns_are_matched_by_name_and_extra_ones_are_left_out(fitted, faulty):
    shuffled = faulty[["load", "flow", "heat"]].assign(label=0, remark="fine")
    assert_frame_equal(fitted.blame(shuffled), fitted.blame(faulty))
    np.testing.assert_array_equal(
        fitted.blame(faulty.to_numpy()), fitted.blame(faulty.reset_index(drop=True))
    )
    with pytest.raises(vi2d.UserError, match="'heat'"):
        fitted.predict(faulty.drop(columns="heat"))
    with pytest.raises(vi2d.UserError, match="Expected 3 channels but found 2"):
        fitted.predict(faulty.to_numpy()[:, :2])


def test_nullable_columns_read_as_floats_with_nan(fitted, faulty):
    faulty.iloc[5, 0] = np.nan
    assert_series_equal(fitted.transform_scores(faulty.convert_dtypes()), fitted.transform_scores(faulty))


@pytest.mark.parametrize(
    "estimator", [detector, lambda: quick(vi2d.Forecaster)], ids=["detector", "forecaster"]
)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.reset_index(), r"set_index\('time'\)"),
        (lambda data: data.reset_index().astype({"time": str}), r"set_index\('time'\)"),
        (lambda data: data.reset_index(drop=True).assign(timestamp=range(200)), r"set_index\('timestamp'\)"),
        (lambda data: shops().reset_index(), r"set_index\(\['id', 'time'\]\)"),
        (
            lambda data: data.assign(is_anomaly=np.arange(200) % 50 == 0),
            "labels, ids or counters: 'is_anomaly'",
        ),
        (lambda data: data.assign(remark="fine"), "'remark' holds text"),
        (lambda data: data.assign(heat=np.inf), "'heat' holds an infinite value"),
        (lambda data: data.set_axis(["a", "b", "a"], axis=1), "More than one column is called 'a'"),
        (lambda data: data[::-1], "sort_index"),
    ],
)
def test_what_is_no_channel_is_refused_with_its_remedy(estimator, change, message):
    with pytest.raises(vi2d.UserError, match=message):
        estimator().fit(change(readings()))


def test_a_time_column_is_refused_in_new_data_too_since_it_may_reorder_the_rows(fitted):
    with pytest.raises(vi2d.UserError, match="set_index"):
        fitted.predict(pd.DataFrame(readings()[::-1].reset_index()))
