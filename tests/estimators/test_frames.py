"""Frames without an index give what the same rows give in pandas."""

import narwhals as nw
import numpy as np
import pandas as pd
import pyarrow as pa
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


@pytest.mark.slow
def test_a_long_table_in_any_order_is_forecast_as_one(frame_of):
    table = frame_of(LONG.sort_values(["ds", "unique_id"], ascending=[False, True]))
    forecast = quick(vi2d.Forecaster, horizon=2).fit(table).predict([1, 2])
    right = quick(vi2d.Forecaster, horizon=2).fit(INDEXED).predict([1, 2]).reset_index()
    assert type(forecast) is type(table)
    pd.testing.assert_frame_equal(as_pandas(forecast), right, check_dtype=False)


def test_a_column_of_days_is_the_time_and_comes_back_as_days():
    table = pa.table({"day": DAYS.date, "load": LONG.y[:40]})
    model = quick(vi2d.Forecaster, horizon=1).fit(table[:39]).update(table[39:])
    assert [str(day) for day in model.predict(1)["day"]] == ["2024-02-10"]
    assert model.predict_interval(1).index[0] == pd.Timestamp("2024-02-10")


@pytest.mark.slow
def test_the_columns_beside_y_are_known_ahead(frame_of):
    rows = INDEXED.assign(price=np.arange(160.0) % 3, deal=["no deal", "flyer"] * 80)
    past, future = rows.query("ds < '2024-02-08'"), rows.query("ds >= '2024-02-08'").drop(columns="y")
    found = quick(vi2d.Forecaster, horizon=2).fit(frame_of(past.reset_index()))
    right = quick(vi2d.Forecaster, horizon=2).fit(past[["y"]], past.drop(columns="y"))
    forecast = as_pandas(found.predict(X=frame_of(future.reset_index())))
    assert list(forecast.columns) == ["unique_id", "ds", "y"]
    np.testing.assert_array_equal(forecast.y, right.predict(X=future).y)


def test_dates_as_text_are_read_or_refused():
    model = quick(vi2d.Forecaster, horizon=1)
    assert model.fit(LONG.astype({"ds": str})).predict(1).ds[0] == pd.Timestamp("2024-02-10")
    with pytest.raises(vi2d.UserError, match="no ISO date"):
        model.fit(LONG.assign(ds=LONG.ds.dt.strftime("%d/%m/%Y")))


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


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind",
    [
        "timestamp[us][pyarrow]",
        "timestamp[ns, tz=UTC][pyarrow]",
        "date32[pyarrow]",
        "string[pyarrow]",
        "category",
    ],
)
def test_stamps_of_any_type_give_the_same_forecast(kind):
    rows = LONG.convert_dtypes(dtype_backend="pyarrow").assign(ds=LONG.ds.astype(kind))
    right = quick(vi2d.Forecaster, horizon=1).fit(LONG).predict(1)
    found = quick(vi2d.Forecaster, horizon=1).fit(rows).predict(1)
    assert (list(found.ds.dt.tz_localize(None)), list(found.y)) == (list(right.ds), list(right.y))


def test_an_index_of_arrows_stamps_is_dated():
    rows = INDEXED.loc["a"].drop(DAYS[20:30])
    backed = rows.set_axis(rows.index.astype("timestamp[us][pyarrow]")).astype("double[pyarrow]")
    panel = LONG.convert_dtypes(dtype_backend="pyarrow").set_index(["unique_id", "ds"])
    for y in (backed, backed.y, panel):
        forecast = quick(vi2d.Forecaster, horizon=1).fit(y).predict(1)
        assert forecast.index.get_level_values(-1)[0] == pd.Timestamp("2024-02-10")
    detector = quick(vi2d.AnomalyDetector, window=8).fit(INDEXED.loc["b"].shift(-40, "D"))
    np.testing.assert_array_equal(detector.transform_scores(backed), detector.transform_scores(rows))
    np.testing.assert_array_equal(detector.stream().push(backed).score, detector.stream().push(rows).score)


@pytest.mark.slow
def test_several_columns_may_be_the_id(frame_of):
    rows = LONG.assign(
        store=np.repeat([*"nnss"], 40), item=np.repeat([7, 8, 7, 8], 40), price=np.arange(160) % 3
    )
    rows = rows[["store", "item", "ds", "y", "price"]].sort_values("ds", kind="stable")
    past, last, future = rows[:152], rows[152:156], rows[156:].drop(columns="y")
    found = quick(vi2d.Forecaster, horizon=1).fit(frame_of(past)).update(frame_of(last))
    past, last, ahead = (one.set_index(["store", "item", "ds"]).sort_index() for one in (past, last, future))
    right = (
        quick(vi2d.Forecaster, horizon=1)
        .fit(past[["y"]], past[["price"]])
        .update(last[["y"]], last[["price"]])
    )
    pd.testing.assert_frame_equal(
        as_pandas(found.predict(X=frame_of(future))), right.predict(X=ahead).reset_index(), check_dtype=False
    )
    holed = rows.assign(y=rows.y.mask(rows.index == 50))
    assert not as_pandas(quick(vi2d.Imputer).fit_transform(frame_of(holed))).y.hasnans
