"""The fixed forecasters under the pretrained network, and the series that it learns from."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import find_peaks

from vi2d.runs.old_formats.forecaster_2.pretrained.experts import (
    N_CYCLES,
    N_SEASONINGS,
    N_SMOOTHERS,
    SMOOTHERS,
    consult,
)
from vi2d.runs.old_formats.forecaster_2.seasons import clear_peaks


def ask(values, horizon, short=0, long=0):
    """The evidence, and the experts' forecasts as (horizon, plain or logarithm, seasoning, smoother)."""
    clock = np.arange(len(values) + horizon)[None]
    found = consult(values[None], clock, np.array([[short, long]]), np.arange(horizon)[None])
    forecasts = found.last[0] + found.scale[0] * found.forecasts[0].astype(float)
    return found, forecasts.reshape(horizon, 2, N_SEASONINGS, N_SMOOTHERS)


@pytest.mark.slow
@pytest.mark.parametrize("smoother", range(4))
def test_a_level_expert_and_its_record_are_pandas_exponential_mean(smoother):
    values = pd.Series(np.random.default_rng(0).normal(size=600).cumsum())
    levels = values.ewm(alpha=SMOOTHERS[smoother, 0], adjust=False).mean()
    found, forecasts = ask(values.to_numpy(), 3)
    np.testing.assert_allclose(forecasts[:, 0, 0, smoother], levels.iloc[-1], atol=1e-4)
    errors = (values - levels.shift()).abs()[-96:]
    recorded = found.record[0, 0, smoother] * found.scale[0]
    assert recorded == pytest.approx(errors.ewm(alpha=0.025).mean().iloc[-1], rel=1e-3)


def test_some_expert_carries_on_a_line_with_a_season_and_its_record_says_which():
    rows = np.arange(132)
    values = 50 + 0.3 * rows + np.array([3, 0, 1, -4, 2, 9, -1, -6, 0, 1, -2, -3])[rows % 12]
    found, forecasts = ask(values[:120], 12, 12)
    best = forecasts.reshape(12, -1)[:, found.record[0, 2].argmin()]
    np.testing.assert_allclose(best, values[120:], atol=0.1)


def test_one_expert_knows_holidays_on_a_date_from_those_on_a_weekday():
    days = pd.date_range("2021-01-01", "2023-12-31")
    is_christmas, is_thursday = (days.month == 12) & (days.day == 25), np.arange(len(days)) % 364 == 328
    values = 100.0 + 10 * (days.day_of_week < 5) - 50 * (is_christmas | is_thursday)
    values = np.asarray(values) + np.random.default_rng(0).normal(0, 0.5, len(days))
    _, forecasts = ask(values[:-60], 60, 7, 364)
    errors = np.abs(forecasts[:, 0, :, 3] - values[-60:, None]).max(0)
    assert errors[4] < 10 < 25 < errors[[1, 6]].min()


def test_a_cycle_that_was_seen_once_is_offered_again():
    year = np.array([5, 5, 6, 6, 7, 6, 6, 7, 8, 9, 14, 22.0])
    found, _ = ask(year, 12, 12)
    np.testing.assert_allclose(found.last + found.scale * found.alike[0, :, 0], year, rtol=1e-5)
    assert found.alike[0, :, N_CYCLES].argmax() >= 10


@given(
    st.integers(0, 999), st.integers(1, 400), st.floats(0, 0.9), st.sampled_from([(0, 0), (7, 0), (7, 364)])
)
def test_any_rows_and_gaps_give_finite_forecasts_that_do_not_depend_on_the_unit(seed, rows, missing, seasons):
    random = np.random.default_rng(seed)
    values = random.standard_t(2, rows).cumsum()
    values[1:][random.random(rows - 1) < missing] = np.nan
    (found, plain), (_, scaled) = ask(values, 9, *seasons), ask(values * 2.0**60, 9, *seasons)
    assert np.isfinite([*plain.ravel(), *found.record.ravel()]).all()
    np.testing.assert_allclose(scaled / 2.0**60, plain, rtol=1e-5)


@given(st.integers(0, 999))
def test_clear_peaks_are_those_of_scipy(seed):
    values = np.random.default_rng(seed).normal(0, 0.1, 200).cumsum()
    assert clear_peaks(values, 0.2) == find_peaks(values, height=0.2, prominence=0.2)[0].tolist()
