"""Means, totals and parts in Python."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import vi2d
from tests.runs.sales import HORIZON, IDS, WEEKS, stores
from vi2d.tasks.forecast.planning.reconciling import Hierarchy

TOTAL = "__total"


def split(table):
    rows = table.set_index([*IDS, "week"]).sort_index()
    is_past = rows.index.get_level_values("week") < WEEKS[-HORIZON]
    return rows[is_past][["units"]], rows[is_past][["price", "promo"]], rows[~is_past][["price", "promo"]]


@given(st.integers(0, 1000))
def test_reconciling_is_the_papers_weighted_least_squares(seed):
    random = np.random.default_rng(seed)
    hierarchy = Hierarchy(np.array([[0, 1 + row, 4 + column] for row in range(3) for column in range(4)]))
    summing = np.r_[hierarchy.summing.toarray(), np.eye(12)]
    forecasts, variances = random.normal(size=20), random.lognormal(0, 2, 20)
    weighted = summing.T / variances
    expected = np.linalg.solve(weighted @ summing, weighted @ forecasts)
    gaps = forecasts[:8] - summing[:8] @ forecasts[8:]
    found = hierarchy.reconciled(forecasts[8:], variances[8:], (-np.inf, np.inf), gaps, variances[:8])
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_what_a_mean_at_its_floor_cannot_give_comes_from_the_others():
    ones = np.ones(2)
    found = Hierarchy(np.zeros((2, 1), int)).reconciled(
        np.array([1.0, 9]), ones, (0, np.inf), np.array([-6.0]), 0 * ones[:1]
    )
    np.testing.assert_allclose(found, [0, 4], atol=1e-6)


def test_totals_are_labelled_as_in_sktime_add_up_and_survive_saving(tmp_path):
    from sktime.transformations.hierarchical.aggregate import Aggregator

    y, X, future = split(stores(["north", "south"]))
    model = vi2d.Forecaster(horizon=HORIZON, totals=True, max_steps=0).fit(y, X)
    found = model.predict(X=future)
    expected = Aggregator().fit_transform(found.loc[future.index])
    assert_frame_equal(found.loc[expected.index], expected)
    assert found.loc[TOTAL, "tea", WEEKS[-1]].item() == pytest.approx(
        found.loc[["north", "south"], "tea", WEEKS[-1]].sum().item()
    )
    parts, bounds = model.explain(X=future), model.predict_interval(X=future, coverage=0.8)
    assert_frame_equal(parts[["units"]].sort_index(), found.sort_index())
    np.testing.assert_allclose(parts.iloc[:, 1:].sum(axis=1), parts["units"])
    assert found["units"].between(*(own.loc[found.index] for _, own in bounds.items())).all()
    assert_frame_equal(vi2d.load(model.save(tmp_path / "model")).predict(X=future), found)


def test_the_mean_of_a_skewed_series_is_that_of_its_distribution():
    y = pd.Series(np.random.default_rng(0).lognormal(0, 0.8, 1500))
    median, mean = (
        vi2d.Forecaster(horizon=5, point=point, max_steps=0).fit(y).predict() for point in (None, "mean")
    )
    assert (median.mean(), mean.mean()) == pytest.approx((1, np.exp(0.32)), rel=0.12)


def test_a_new_series_and_one_without_a_plan_do_not_stop_the_others():
    y, X, future = split(stores())
    y.loc["south", "milk", :] = np.nan
    model = vi2d.Forecaster(horizon=HORIZON, max_steps=0).fit(y, X)
    with pytest.warns(UserWarning, match="'south/milk' has no history|lacks rows for 'north/tea'") as warned:
        found = model.predict(X=future.drop(("north", "tea")))
    assert sum("'south/milk'" in str(one.message) or "'north/tea'" in str(one.message) for one in warned) == 2
    assert found.loc["south", "milk"]["units"].between(600, 2500).all()


@pytest.mark.parametrize(
    ("arguments", "message"), [({}, "series of a panel"), ({"point": "median"}, "Only means")]
)
def test_totals_need_a_panel_and_means(arguments, message):
    with pytest.raises(vi2d.UserError, match=message):
        vi2d.Forecaster(horizon=2, totals=True, max_steps=0, **arguments).fit(pd.Series(np.arange(20.0)))
