from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.spatial.distance import cdist

from tests.tasks.synthetic import anomaly_split, fit, result_of, table, waves
from vi2d import UserError
from vi2d.data import AnomalySplit
from vi2d.tasks.anomaly.patterns import N_FEATURES, QUIET_MOVEMENT, QUIET_RESIDUAL, Patterns
from vi2d.tasks.anomaly.scale import looks_normalised, mean_and_unit
from vi2d.tasks.anomaly.scoring import FLOOR, RIDGE, Scorer
from vi2d.tasks.anomaly.settings import AnomalySettings


def fit_scorer(rows, residuals, n_train, **settings):
    return Scorer.fit(AnomalySettings(**settings), rows, residuals, n_train, list(range(rows.shape[1])))


@pytest.fixture(scope="module")
def trained():
    split = anomaly_split()
    return (*fit("anomaly", split, {"train.steps": 40})[:2], split)


def test_a_fault_is_found_and_its_channel_blamed(trained):
    task, model, split = trained
    result, predictions = task.evaluate(model, split)
    assert result.metrics["auc_roc"] > 0.95
    assert set(result.baselines) == {"random", "zscore", "pca", "mahalanobis", "no_network"}
    assert len(predictions) == len(split.test)
    assert predictions["is_anomaly"][100:120].all()
    assert set(predictions["channel_1"][100:120]) == {"c0"}


@pytest.mark.parametrize("rows", [20, 21, 59, 60])
def test_every_row_gets_one_score_that_its_channels_add_up_to(trained, rows):
    task, model, split = trained
    scores, blame = model.score(split.test.values[:rows], task.processes)
    assert scores.shape == (rows,)
    np.testing.assert_allclose(blame.sum(1), scores, rtol=1e-4)


def test_the_last_rows_are_reconstructed_from_the_last_window(trained):
    task, model, split = trained
    scaled = model.scaled(split.test.values[:47])
    whole, tail = model.residuals(scaled, task.processes), model.residuals(scaled[-20:], task.processes)
    np.testing.assert_allclose(whole[-20:], tail, atol=1e-5)


@pytest.mark.parametrize("rate", [0.0, 0.1, 0.25])
def test_the_threshold_flags_the_asked_share_of_validation_rows(rate):
    split = anomaly_split()
    task, model, _ = fit("anomaly", split, {"task.false_alarm_rate": rate, "train.steps": 1})
    scores, _ = model.score(split.train.values, task.processes)
    assert np.mean(scores[320:] > model.learned.threshold) == pytest.approx(rate, abs=1 / 79)


def test_the_head_cannot_copy_noise():
    noise = np.random.default_rng(0).normal(size=(700, 3))
    split = AnomalySplit(table(noise[:400]), table(noise[400:]))
    left = {}
    for head in ("bottleneck", "linear"):
        task, model, _ = fit("anomaly", split, {"head": head, "train.steps": 120, "train.validations": 1})
        left[head] = np.mean(model.residuals(model.scaled(split.test.values), task.processes) ** 2)
    assert left["linear"] < 0.2 < 0.7 < left["bottleneck"]


def test_the_residual_alone_is_the_squared_mahalanobis_distance():
    rows = np.random.default_rng(0).normal(size=(200, 3)) @ np.triu(np.ones((3, 3)))
    scorer = fit_scorer(rows, rows, 200, smoothing=0, pattern_weight=0, residual_weight=1)
    inverse = np.linalg.inv(rows.T @ rows / 200 + RIDGE * np.eye(3))
    expected = cdist(rows, np.zeros((1, 3)), "mahalanobis", VI=inverse)[:, 0] ** 2 / 3 + FLOOR
    np.testing.assert_allclose(scorer.score(rows, rows)[0], expected, rtol=1e-4)


def test_an_event_outranks_slow_drift_of_twice_its_size():
    rows = np.random.default_rng(0).normal(size=(3000, 2))
    scorer = fit_scorer(rows, rows, 2400, pattern_weight=0, residual_weight=0.33)
    rows[:, 0] += np.interp(np.arange(3000), [1000, 2000, 3000], [0, 12, 0])
    rows[500:515, 1] += 6
    assert 500 <= scorer.score(rows, rows)[0].argmax() < 515


def test_patterns_and_the_residual_count_for_less_where_validation_drifts():
    steady = np.random.default_rng(0).normal(size=(1000, 2))
    drifting = steady + np.clip(np.arange(1000) - 800, 0, None)[:, None] / 10
    scorers = [fit_scorer(rows, rows, 800) for rows in (steady, drifting)]
    assert [scorer.pattern_weight for scorer in scorers] == pytest.approx([0.8, 0.0], abs=0.08)
    assert [scorer.residual_weight for scorer in scorers] == pytest.approx([0.8, 0.2], abs=0.06)


def test_the_pattern_distance_equals_one_from_rolling_statistics():
    rows, residuals = np.random.default_rng(0).normal(size=(2, 300, 1))
    values, missed = pd.Series(rows[:, 0]), pd.Series(residuals[:, 0]).abs()
    features = []
    for span in (3, 12):
        level, moved, error = (
            part.rolling(span, center=True) for part in (values, values.diff().abs(), missed)
        )
        quiet = np.log(moved.mean() + QUIET_MOVEMENT), np.log(error.mean() + QUIET_RESIDUAL)
        features += [level.mean(), level.std(ddof=0), *quiet]
    expected = np.stack(features, axis=1)[20:-20]
    known = np.random.default_rng(1).normal(size=(1, 5, N_FEATURES)).astype(np.float32)
    found = Patterns(18, [0], known).distances(rows, residuals)[20:-20, 0]
    np.testing.assert_allclose(found, cdist(expected, known[0], "sqeuclidean").min(1) / N_FEATURES, rtol=1e-4)


def test_where_a_healthy_file_is_cut_makes_no_pattern_unfamiliar():
    rows = (np.arange(2000)[:, None] % 37 / 10).astype(np.float32)
    patterns = Patterns.fit(rows[:400], rows[:400], 100, [0])
    for start in range(1000, 1037, 6):
        part = rows[start : start + 150]
        assert patterns.distances(part, part).max() < 1e-4


def test_a_frozen_sensor_is_found_but_a_gap_is_not_taken_for_one():
    rows = np.random.default_rng(0).normal(size=(3000, 2)).astype(np.float32)
    scorer = fit_scorer(rows, rows, 2400)
    later = np.random.default_rng(1).normal(size=(1000, 2)).astype(np.float32)
    usual = scorer.score(later, later)[0].max()
    later[200:300, 1], later[600:700, 1] = 0.1, np.nan
    scores, blame = scorer.score(later, later)
    assert scores[220:280].min() > 3 * usual
    assert (blame[220:280].argmax(1) == 1).all()
    assert scores[500:800].max() < 1.5 * usual


def test_a_series_that_moved_after_training_is_told_a_remedy_that_works(trained):
    task, model, split = trained
    assert not any("has moved" in note for note in task.evaluate(model, split)[0].notes)
    moved = AnomalySplit(split.train, table(split.train.values + 5))
    (note,) = [note for note in task.evaluate(model, moved)[0].notes if "has moved" in note]
    remedy = dict(word.split("=") for word in note.rstrip(".").split() if "=" in word)
    assert result_of("anomaly", moved, remedy).metrics["alarm_rate"] < 0.1


def test_units_and_a_huge_offset_change_no_score():
    split = anomaly_split()
    moved = AnomalySplit(
        *(
            replace(part, values=part.values * [1, 1e3, 1e-3] + [1e9, 0, 0])
            for part in (split.train, split.test)
        )
    )
    scores = [
        task.evaluate(model, data)[1]["score"]
        for data in (split, moved)
        for task, model, _ in [fit("anomaly", data)]
    ]
    np.testing.assert_allclose(*scores, rtol=1e-2)


def test_normalised_data_keeps_its_common_scale_and_switches_count_for_little():
    values = np.c_[np.linspace(0, 1, 50), np.linspace(0, 0.01, 50), np.arange(50) % 2, np.zeros(50)]
    assert looks_normalised(values)
    assert mean_and_unit(values, True)[1].tolist() == [0.1, 0.1, 10, 0.1]
    assert mean_and_unit(values[:, [0, 2, 3]], True)[1].tolist() == [0.1, 10, 10]
    assert mean_and_unit(values, False)[1][1] == pytest.approx(values[:, 1].std())


def test_small_readings_beside_a_switch_are_not_taken_for_normalised_data():
    wave = waves(50, 1)[:, 0]
    assert not looks_normalised(np.c_[0.002 + 0.0002 * wave, 0.5 + 0.4 * wave, wave > 0])


def test_the_ends_of_a_healthy_file_raise_no_alarm_but_a_spike_on_its_last_row_does():
    noise = np.random.default_rng(0).normal(0, 0.02, (4000, 1))
    rows = (np.sin(np.arange(4000) * 2 * np.pi / 400)[:, None] * 10 + noise).astype(np.float32)
    scorer = fit_scorer(rows, noise, 3200, pattern_weight=0, residual_weight=0.5)
    usual = scorer.score(rows, noise)[0][100:-100].max()
    peak_to_peak = rows[100:500], noise[100:500]
    assert scorer.score(*peak_to_peak)[0].max() <= usual * 1.01
    for part in peak_to_peak:
        part[-1] += 3
    assert scorer.score(*peak_to_peak)[0][-1] > 10 * usual


def test_missing_and_extreme_values_give_finite_scores():
    split = anomaly_split()
    split.train.values[50:60, 1] = split.test.values[:30] = np.nan
    split.train.values[:, 2] = 7.0
    split.test.values[200, 2] = 1e300
    task, model, _ = fit("anomaly", split)
    scores, _ = model.score(split.test.values, task.processes)
    assert np.isfinite(scores).all()
    assert abs(scores.argmax() - 200) <= 1
    assert scores[0] < model.learned.threshold


def test_the_published_protocol_flags_one_percent_of_all_scores():
    split = anomaly_split()
    result = result_of("anomaly", split, {"protocol": "published"})
    assert result.metrics["alarm_rate"] == pytest.approx(0.01 * 700 / 300, abs=1 / 300)
    assert result.baselines["random"]["pa_f1"] is not None


@pytest.mark.parametrize(("train", "test", "needed"), [(24, 50, "needs 25 rows"), (50, 19, "needs 20 rows")])
def test_a_short_series_is_told_how_many_rows_it_needs(train, test, needed):
    with pytest.raises(UserError, match=needed):
        fit("anomaly", AnomalySplit(table(waves(train)), table(waves(test))))


def test_the_stated_number_of_rows_is_enough():
    _, model, _ = fit("anomaly", AnomalySplit(table(waves(25)), table(waves(20))))
    assert torch.isfinite(model.whitenings).all()
