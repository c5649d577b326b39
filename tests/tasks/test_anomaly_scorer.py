"""The scorer by itself, which needs no network."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from vi2d.data import Table, Timeline
from vi2d.runs.compose import compose
from vi2d.tasks.anomaly.fitting import with_scorer, without_network
from vi2d.tasks.anomaly.scorer import calibration
from vi2d.tasks.anomaly.scorer.departures import CHANGE, RIDGE, Departures
from vi2d.tasks.anomaly.scorer.distrust import wild_cells
from vi2d.tasks.anomaly.scorer.patterns import QUIET, describe
from vi2d.tasks.anomaly.scorer.state import State
from vi2d.tasks.anomaly.settings import AnomalySettings
from vi2d.tasks.anomaly.task import live_scores
from vi2d.tasks.anomaly.vus import events_of

both_ways = pytest.mark.parametrize("way", ["hindsight", "live"])


def noise(rows, channels=3, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, channels)).astype(np.float32)


def rhythms(rows):
    waves = np.sin(np.arange(rows)[:, None] * 2 * np.pi / 53 + [0, 0.5, 2])
    return (1.4 * waves + 0.05 * noise(rows)).astype(np.float32)


def table(rows, numbers=None):
    numbers = np.arange(len(rows)) if numbers is None else numbers
    return Table(rows.astype(float), list("abc")[: rows.shape[1]], Timeline(pd.Index(numbers)))


def config_of(**settings):
    return compose({"task": "anomaly"} | {f"task.{name}": value for name, value in settings.items()})


def fitted(rows, **settings):
    """The detector, and the rows that it distrusts."""
    model, distrusted = without_network(config_of(**settings), table(rows)), np.zeros(len(rows), bool)
    for start, stop, _ in model.learned.distrusted:
        distrusted[start:stop] = True
    return model, distrusted


def score(model, rows, way, missed=0):
    """The rows follow those of training."""
    later = table(rows, int(model.clock.end) + (np.ones(len(rows), int) + missed).cumsum())
    return model.score(later.values, later.times) if way == "hindsight" else live_scores(model, later)


def test_the_change_is_the_mahalanobis_distance_from_the_running_mean():
    rows = noise(1000) @ np.triu(np.ones((3, 3)))
    latest = with_scorer(config_of(distrust=0), table(rows))[1].latest
    held = latest.past.held
    changes = (held - pd.DataFrame(held).ewm(span=30, adjust=False).mean().shift()).to_numpy()
    inverse = np.linalg.inv(changes[50:800].T @ changes[50:800] / 750 + RIDGE * np.eye(3))
    expected = cdist(changes[200:], np.zeros((1, 3)), "mahalanobis", VI=inverse)[:, 0] ** 2
    np.testing.assert_allclose(latest.distances[CHANGE, 200:].sum(1), expected, rtol=5e-3)


def test_a_pattern_equals_exponentially_weighted_statistics():
    values, features = pd.Series((rows := noise(400, 1))[:, 0]), []
    for span in (4, 13):
        level = values.ewm(span=span, adjust=False).mean()
        spread, moved = (
            x.ewm(span=span, adjust=False).mean() for x in ((values - level) ** 2, values.diff().abs())
        )
        features += [level, np.sqrt(spread), np.log(moved + QUIET)]
    past = Departures.unfitted(rows).past(rows, np.zeros(400, np.int64), AnomalySettings(), State())
    found = describe(past, np.array([0]), 18, State())
    np.testing.assert_allclose(found[100:, 0], np.stack(features, axis=1)[100:], atol=1e-4)


@pytest.mark.slow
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
    first = score(model := fitted(noise(2000), context=0)[0], later, way).thresholds[0]
    assert first == pytest.approx(model.learned.threshold)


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
    scored = score(model := fitted(noise(3000, 2), false_alarm_rate=0.002)[0], later, way)
    assert scored.flags[220:300].mean() > 0.3
    assert scored.blame[240:280].sum(0).argmax() == 1
    assert not (scored.flags > score(model, noise(1000, 2, seed=1), way).flags)[600:740].any()


@both_ways
@pytest.mark.parametrize("length", [1, 7, 26, 180])
@pytest.mark.parametrize("kind", ["one channel", "all channels", "no rows"])
def test_a_gap_in_a_rhythm_raises_no_alarm(way, length, kind):
    rows = rhythms(2600)
    scorer, later, missed = (
        fitted(rows[:2000], false_alarm_rate=0.001)[0],
        rows[2000:],
        np.zeros(600, int),
    )
    if kind == "no rows":
        later, missed[100] = np.delete(later, slice(100, 100 + length), axis=0), length
    else:
        later[100 : 100 + length, : 1 if kind == "one channel" else 3] = np.nan
    assert not score(scorer, later, way, missed[: len(later)]).flags[100 : 130 + length].any()


def test_a_value_out_of_range_shows_on_a_series_first_row_and_right_after_a_gap():
    rows = rhythms(2600)
    scorer, later = fitted(rows[:2000])[0], rows[2000:]
    later[300:350], later[[0, 350], 1] = np.nan, 20
    assert score(scorer, later, "hindsight").flags[[0, 350]].all()


def test_a_fault_within_the_range_is_distrusted_and_clean_rows_are_not():
    rows = rhythms(3000)
    assert not fitted(rows)[1].any()
    rows[1000:1030, 0] *= -1
    distrusted = fitted(rows)[1]
    assert distrusted[1003:1027].all()
    assert distrusted.sum() <= 150
    assert not fitted(rows, distrust=0)[1].any()


def test_wild_values_are_found_but_spikes_that_keep_time_are_normal():
    values = noise(3000).astype(float)
    values[[17, 900, 2950], 0], values[::150, 1], values[:, 2], values[40, 2] = [1e300, -9999, 30], 50, 2.5, 0
    assert np.argwhere(wild_cells(values, np.zeros(3), AnomalySettings())).tolist() == [
        [17, 0],
        [40, 2],
        [900, 0],
        [2950, 0],
    ]


def test_a_large_table_is_calibrated_on_stretches_of_it(monkeypatch):
    rows = rhythms(8000)
    whole = fitted(rows)[0]
    monkeypatch.setattr(calibration, "MOST_CELLS", 0)
    monkeypatch.setattr(calibration, "LEAST_ROWS", 4000)
    sampled = fitted(rows)[0]
    assert sampled.learned.threshold != whole.learned.threshold
    assert sampled.learned.threshold == pytest.approx(whole.learned.threshold, rel=0.15)
    assert not score(sampled, rhythms(8020)[8000:], "live").flags.any()
