"""The scorer with the training mean as its reconstruction, which needs no network."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from vi2d.tasks.anomaly.scorer import calibration
from vi2d.tasks.anomaly.scorer.calibration import Training, fit_scorer
from vi2d.tasks.anomaly.scorer.departures import RIDGE
from vi2d.tasks.anomaly.scorer.distrust import wild_cells
from vi2d.tasks.anomaly.scorer.evidence import FLOOR, Frame
from vi2d.tasks.anomaly.scorer.past import Past
from vi2d.tasks.anomaly.scorer.patterns import QUIET_MOVEMENT, QUIET_RESIDUAL, describe
from vi2d.tasks.anomaly.scorer.reconstruction import by_mean, by_ridge
from vi2d.tasks.anomaly.settings import AnomalySettings
from vi2d.tasks.anomaly.vus import events_of

both_ways = pytest.mark.parametrize("way", ["hindsight", "live"])


def noise(rows, channels=3, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, channels)).astype(np.float32)


def rhythms(rows):
    waves = np.sin(np.arange(rows)[:, None] * 2 * np.pi / 53 + [0, 0.5, 2])
    return (1.4 * waves + 0.05 * noise(rows)).astype(np.float32)


def frame_of(rows, **settings):
    bounds = np.stack([np.nanmin(rows, 0), np.nanmax(rows, 0)])
    return Frame(AnomalySettings(**settings), list(range(rows.shape[1])), bounds)


def fitted(rows, rebuild=by_mean, **settings):
    """The scorer, and the rows that it distrusts."""
    frame, nothing = frame_of(rows, **settings), np.zeros(len(rows), int)
    training = Training(rows, nothing, nothing > 0, len(rows) * 4 // 5)
    return fit_scorer(frame, rebuild(rows, frame.settings), training)


def score(scorer, rows, way, missed=None):
    missed = np.zeros(len(rows), int) if missed is None else missed
    return scorer.hindsight(rows, missed) if way == "hindsight" else scorer.live(rows, missed, scorer.start())


def test_the_change_alone_is_the_mahalanobis_distance_from_the_running_mean():
    rows = (noise(1000) @ np.triu(np.ones((3, 3)))).astype(np.float32)
    scorer, _ = fitted(rows, smoothing=0, pattern_weight=0, residual_weight=0, distrust=0)
    changes = (rows - pd.DataFrame(rows).ewm(span=30, adjust=False).mean().shift()).to_numpy()
    inverse = np.linalg.inv(changes[100:800].T @ changes[100:800] / 700 + RIDGE * np.eye(3))
    expected = np.sqrt(
        cdist(changes[200:], np.zeros((1, 3)), "mahalanobis", VI=inverse)[:, 0] ** 2 / 3 + FLOOR
    )
    np.testing.assert_allclose(score(scorer, rows, "hindsight").scores[200:], expected, rtol=1e-3)


def test_a_pattern_equals_rolling_statistics():
    rows, residuals = noise(300, 1), noise(300, 1, seed=1)
    values, missed, features = pd.Series(rows[:, 0]), pd.Series(residuals[:, 0]).abs(), []
    for span in (3, 12):
        level, moved, error = (part.rolling(span) for part in (values, values.diff().abs(), missed))
        quiet = np.log(moved.mean() + QUIET_MOVEMENT), np.log(error.mean() + QUIET_RESIDUAL)
        features += [level.mean(), level.std(ddof=0), *quiet]
    found = describe(frame_of(rows, window=18).rows(rows, Past()), residuals, [0], 18, Past())
    np.testing.assert_allclose(np.concatenate(found, 2)[0, 40:], np.stack(features, axis=1)[40:], atol=1e-4)


@both_ways
@pytest.mark.parametrize(("n_rows", "rate"), [(300, 0.01), (1000, 0.01), (1000, 0.05), (3000, 0.002)])
def test_white_noise_is_flagged_at_about_the_rate_asked_for(way, n_rows, rate):
    shares = [
        score(
            fitted(noise(n_rows, seed=seed), false_alarm_rate=rate)[0], noise(6000, seed=seed + 9), way
        ).flags.mean()
        for seed in range(6)
    ]
    assert rate / 4 < np.mean(shares) < 1.5 * rate


@both_ways
def test_the_threshold_follows_growing_noise_where_a_fixed_one_fails(way):
    later = noise(6000, seed=1) * np.linspace(1, 4, 6000, dtype=np.float32)[:, None]
    following, fixed = (score(fitted(noise(2000), memory=memory)[0], later, way) for memory in (None, 0))
    assert following.flags.mean() < 0.04 < 0.5 < fixed.flags.mean()
    assert following.thresholds[0] == pytest.approx(fitted(noise(2000))[0].threshold)


@both_ways
@pytest.mark.parametrize("size", [4, 8, 100])
@pytest.mark.parametrize("kind", ["level", "noise"])
def test_a_lasting_change_is_one_event_and_a_later_fault_is_still_found(way, size, kind):
    later = noise(1500, seed=1)
    later[300:, 0] = later[300:, 0] + size if kind == "level" else later[300:, 0] * size
    later[1200:1210, 1] += 5 * size
    flags = score(fitted(noise(2000), false_alarm_rate=0.001)[0], later, way).flags
    (start, stop), *others = 250 + events_of(flags[250:1100])
    assert 285 < start < 305
    assert stop < 460
    assert not others
    assert flags[1200:1210].any()


@both_ways
@pytest.mark.parametrize("length", [60, 400])
def test_a_large_fault_does_not_hide_a_small_one_after_it(way, length):
    later = noise(1500, seed=1)
    later[100 : 100 + length] *= 30
    later[length + 450 : length + 460, 1] += 6
    assert score(fitted(noise(2000))[0], later, way).flags[length + 450 : length + 460].any()


@both_ways
def test_a_frozen_sensor_is_found_but_a_gap_is_not_taken_for_one(way):
    later = noise(1000, 2, seed=1)
    later[200:300, 1], later[600:700, 1] = 0.1, np.nan
    scored = score(fitted(noise(3000, 2), false_alarm_rate=0.002)[0], later, way)
    assert scored.flags[220:300].mean() > 0.3
    assert scored.blame[240:280].sum(0).argmax() == 1
    assert not scored.flags[600:740].any()


@both_ways
@pytest.mark.parametrize("length", [1, 7, 26, 180])
@pytest.mark.parametrize("kind", ["one channel", "all channels", "no rows"])
def test_a_gap_in_a_rhythm_raises_no_alarm(way, length, kind):
    rows = rhythms(2600)
    scorer, later, missed = (
        fitted(rows[:2000], by_ridge, false_alarm_rate=0.001)[0],
        rows[2000:],
        np.zeros(600, int),
    )
    if kind == "no rows":
        later, missed[100] = np.delete(later, slice(100, 100 + length), axis=0), length
    else:
        later[100 : 100 + length, : 1 if kind == "one channel" else 3] = np.nan
    assert not score(scorer, later, way, missed[: len(later)]).flags.any()


def test_a_value_out_of_range_shows_on_a_series_first_row_and_right_after_a_gap():
    rows = rhythms(2600)
    scorer, later = fitted(rows[:2000], by_ridge)[0], rows[2000:]
    later[300:350], later[[0, 350], 1] = np.nan, 20
    assert score(scorer, later, "hindsight").flags[[0, 350]].all()


def test_a_fault_within_the_range_is_distrusted_and_clean_rows_are_not():
    rows = rhythms(3000)
    assert not fitted(rows, by_ridge)[1].any()
    rows[1000:1030, 0] *= -1
    distrusted = fitted(rows, by_ridge)[1]
    assert distrusted[1003:1027].all()
    assert distrusted.sum() <= 150
    assert not fitted(rows, by_ridge, distrust=0)[1].any()


def test_wild_values_are_found_but_spikes_that_keep_time_are_normal():
    values = noise(3000).astype(float)
    values[[17, 900, 2950], 0], values[::150, 1], values[:, 2], values[40, 2] = [1e300, -9999, 30], 50, 2.5, 0
    assert np.argwhere(wild_cells(values, False, AnomalySettings())).tolist() == [
        [17, 0],
        [40, 2],
        [900, 0],
        [2950, 0],
    ]


def test_a_large_table_is_calibrated_on_stretches_of_it(monkeypatch):
    rows = rhythms(8000)
    whole = fitted(rows, by_ridge)[0]
    monkeypatch.setattr(calibration, "MOST_CELLS", 0)
    monkeypatch.setattr(calibration, "LEAST_ROWS", 4000)
    sampled = fitted(rows, by_ridge)[0]
    assert sampled.threshold != whole.threshold
    assert sampled.threshold == pytest.approx(whole.threshold, rel=0.15)
    np.testing.assert_array_equal(sampled.fitted.past["window"], whole.fitted.past["window"])
