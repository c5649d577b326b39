from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import lfilter

import vi2d
from tests.tasks.synthetic import anomaly_split, fit, result_of, table, waves
from vi2d import UserError
from vi2d.data import AnomalySplit
from vi2d.data.scaling import mean_and_deviation
from vi2d.runs.compose import compose
from vi2d.runs.runner import run
from vi2d.tasks.anomaly.scale import commands, looks_normalised, mean_and_unit
from vi2d.tasks.anomaly.scorer.evidence import NETWORK
from vi2d.tasks.anomaly.task import live_scores


@pytest.fixture(scope="module")
def trained():
    split = anomaly_split()
    return (*fit("anomaly", split, {"train.steps": 40})[:2], split)


def test_a_test_file_from_another_state_is_pointed_out(trained):
    task, model, split = trained
    shifted = replace(split, test=table(split.test.values + np.array([0, 50, 0]), split.test.labels))
    same, other = (" ".join(task.evaluate(model, one)[0].notes) for one in (split, shifted))
    assert "far outside" not in same
    assert f"far outside the training range of {split.test.columns[1]!r}." in other


@pytest.mark.parametrize("weight", [0, 0.5])
def test_a_network_with_no_weight_in_the_score_is_pointed_out(weight):
    split = anomaly_split()
    task, model, _ = fit("anomaly", split, {"train.steps": 1, "task.network_weight": weight})
    assert ("network added nothing" in " ".join(task.evaluate(model, split)[0].notes)) == (not weight)


def test_a_fault_is_found_and_its_channel_blamed(trained):
    task, model, split = trained
    result, predictions = task.evaluate(model, split)
    assert min(result.metrics["auc_roc"], result.variants["live"]["auc_roc"]) > 0.95
    assert result.variants["live"].keys() == result.metrics.keys()
    assert set(result.baselines) == {"random", "zscore", "pca", "mahalanobis", "no_network", "linear"}
    assert predictions["is_anomaly"].tolist() == (predictions["score"] > predictions["threshold"]).tolist()
    assert predictions["is_anomaly"][100:120].all()
    assert set(predictions["channel_1"][100:120]) == {"c0"}
    highest = result.tables["events"].iloc[0]
    assert highest["start"] <= split.test.times[100] < split.test.times[119] <= highest["end"]


@pytest.mark.parametrize("rows", [20, 21, 59, 60])
def test_every_row_gets_one_score_that_its_channels_add_up_to(trained, rows):
    _, model, split = trained
    scored = model.score(split.test.values[:rows])
    assert scored.scores.shape == (rows,)
    np.testing.assert_allclose(scored.blame.sum(1), scored.scores, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        *({f"task.{key}": value} for key, value in {"smoothing": 1, "drift": 5, "scale": "common"}.items()),
        *({f"task.{key}": 0.5} for key in ("pattern_weight", "residual_weight", "false_alarm_rate")),
        *({f"task.{key}": 4} for key in ("masked_steps", "context", "memory", "settle")),
        *({"head.code": 1}, {"task.memory": 0}, {"task.plain": True, "task.network_weight": None}),
        {"task.network_weight": 0.8},
    ],
    ids=str,
)
def test_every_key_changes_the_scores_or_thresholds_both_ways(keys):
    def outcomes(keys):
        split = anomaly_split()
        model, test = fit("anomaly", split, {"task.network_weight": 0.3} | keys)[1], split.test
        ways = model.score(test.values), live_scores(model, test)
        return [np.r_[way.scores, way.thresholds] for way in ways]

    for changed, usual in zip(outcomes(keys), outcomes({}), strict=True):
        assert not np.allclose(changed, usual, rtol=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"task.masked_steps": 100}, "from 1 to 99"),
        ({"task.memory": 0, "task.settle": 50}, "no effect"),
        ({"preset": "paper", "task.memory": 50}, "task.plain=false"),
    ],
)
def test_a_key_that_cannot_work_is_refused(keys, message):
    with pytest.raises(UserError, match=message):
        compose({"task": "anomaly", **keys})


def test_a_key_of_the_full_scorer_still_works_under_the_papers_preset():
    assert compose({"task": "anomaly", "preset": "paper"}).task.plain
    assert not compose({"task": "anomaly", "preset": "paper", "task.drift": 50}).task.plain


def test_the_papers_score_is_the_unsmoothed_squared_error_of_normalised_windows():
    split = anomaly_split()
    _, model, _ = fit("anomaly", split, {"preset": "paper"})
    known = split.train.values[:320]
    windows = ((split.test.values - known.mean(0)) / known.std(0)).reshape(-1, 20, 3)
    mean, deviation = windows.mean(1, keepdims=True), np.sqrt(windows.var(1, keepdims=True) + 1e-5)
    output = model.network(torch.tensor((windows - mean) / deviation).float())[0].detach().numpy()
    errors = np.square(output * deviation + mean - windows).mean(2)
    np.testing.assert_allclose(model.score(split.test.values).scores, errors.ravel(), rtol=1e-3, atol=1e-6)
    live = live_scores(model, split.test).scores
    np.testing.assert_allclose(live[19::20], errors[:, -1], rtol=1e-3, atol=1e-6)


def test_the_network_counts_only_where_it_foresees_the_validation_rows():
    def weight(values):
        model = fit("anomaly", AnomalySplit(table(values), table(values)), {"train.steps": 60})[1]
        return model.scorer.fitted.evidence.weights[NETWORK, 0]

    shocks = np.random.default_rng(0).normal(size=(1500, 1))
    assert weight(shocks) == 0
    assert weight(lfilter([1], [1, -1.05, 0.99], shocks, axis=0)) > 0.2


def test_the_model_of_one_file_has_learned_from_its_later_half_too(tmp_path):
    values = waves(1200)
    values[700:, 0] *= 4
    pd.DataFrame(values, columns=list("abc")).to_csv(tmp_path / "all.csv", index=False)
    keys = {"task": "anomaly", "data": tmp_path / "all.csv", "train.max_steps": 0, "out": tmp_path / "run"}
    assert not vi2d.load(run(keys).folder).transform(values[900:1000] + 0.01)["labels"].any()


def test_a_fixed_threshold_on_a_series_that_moved_is_told_a_remedy_that_works():
    split = anomaly_split()
    moved = AnomalySplit(split.train, table(waves(1500) + 5))
    assert any("has drifted" in note for note in result_of("anomaly", moved, {"task.memory": 0}).notes)
    assert result_of("anomaly", moved).metrics["alarm_rate"] < 0.15


def test_one_unlabelled_file_has_its_events_ranked_in_both_halves(tmp_path):
    values = waves(2000)
    values[300:310, 1] += 9
    values[1500:1510, 2] += 3
    pd.DataFrame(values, columns=list("abc")).to_csv(tmp_path / "all.csv", index=False)
    keys = {"task": "anomaly", "data": tmp_path / "all.csv", "task.window": 20, "train.steps": 20}
    folder = run(keys | {"out": tmp_path / "run"}).folder
    events, distrusted = (pd.read_csv(folder / f"{name}.csv") for name in ("events", "distrusted"))
    assert events["score"].is_monotonic_decreasing
    assert (events["peak"][:2] // 10).tolist() == [30, 150]
    assert events["channel_1"][:2].tolist() == ["b", "c"]
    assert distrusted["start"][0] <= 300 < 309 <= distrusted["end"][0]
    assert f"at {events['peak'][0]}." in (folder / "report.html").read_text()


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


@pytest.mark.parametrize("pair", [(0.3, 0.1 + 0.2), (0.0, 0.1 + 0.2 - 0.3), (1e9, np.nextafter(1e9, 0))])
def test_round_off_is_no_variation_but_tiny_readings_are(pair):
    values = np.c_[np.resize(pair, 100), 1e-20 * waves(100, 1)]
    assert mean_and_deviation(values)[1] == pytest.approx([1, values[:, 1].std()], rel=1e-9, abs=0)


def test_normalised_data_keeps_its_common_scale_and_switches_count_for_little():
    values = np.c_[np.linspace(0, 1, 50), np.linspace(0, 0.01, 50), np.arange(50) % 2, np.zeros(50)]

    def units(values, common_scale):
        return mean_and_unit(values, common_scale, commands(values))[1].tolist()

    assert looks_normalised(values)
    assert units(values, True) == [0.1, 0.1, 10, 0.1]
    assert units(values[:, [0, 2, 3]], True) == [0.1, 10, 0.1]
    assert units(values, False)[1] == pytest.approx(values[:, 1].std())


def test_a_few_faulty_rows_do_not_hide_that_data_is_normalised():
    values = waves(500)
    values = (values - values[:400].min(0)) / np.ptp(values[:400], axis=0)
    values[100:105] += 0.8
    values[200:205] -= 0.8
    split = AnomalySplit(table(values), table(values))
    assert fit("anomaly", split)[1].learned.common_scale
    assert not fit("anomaly", split, {"task.distrust": 0})[1].learned.common_scale


def test_small_readings_beside_a_switch_are_not_taken_for_normalised_data():
    wave = waves(50, 1)[:, 0]
    assert not looks_normalised(np.c_[0.002 + 0.0002 * wave, 0.5 + 0.4 * wave, wave > 0])


def test_missing_and_extreme_values_give_finite_scores():
    split = anomaly_split()
    split.train.values[50:60, 1] = split.test.values[:30] = np.nan
    split.train.values[:, 2] = 7.0
    split.test.values[:, 2], split.test.values[200, 2] = 7.0, 1e300
    scored = fit("anomaly", split)[1].score(split.test.values)
    assert np.isfinite([scored.scores, scored.thresholds]).all()
    assert abs(scored.scores.argmax() - 200) <= 2
    assert not scored.flags[:30].any()


def test_the_published_protocol_flags_one_percent_of_all_scores():
    split = anomaly_split()
    result = result_of("anomaly", split, {"protocol": "published"})
    assert result.metrics["alarm_rate"] == pytest.approx(0.01 * 700 / 300, abs=1 / 300)
    assert result.baselines["random"]["pa_f1"] is not None


@pytest.mark.parametrize(("train", "test", "needed"), [(24, 50, "needs 25 rows"), (50, 19, "needs 20 rows")])
def test_a_short_series_is_told_how_many_rows_it_needs(train, test, needed):
    with pytest.raises(UserError, match=needed):
        fit("anomaly", AnomalySplit(table(waves(train)), table(waves(test))), {"task.plain": True})


@pytest.mark.parametrize(("window", "rows"), [(20, 25), (2, 3), (1, 2)])
def test_the_stated_number_of_rows_is_enough(window, rows):
    split = AnomalySplit(table(waves(rows)), table(waves(window)))
    task, model, _ = fit("anomaly", split, {"task.window": window})
    assert np.isfinite(task.evaluate(model, split)[1][["score", "threshold"]]).all(axis=None)
