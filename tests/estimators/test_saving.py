import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import vi2d
from tests.estimators.samples import cases, predict_on, quick, readings, run_on, shops

LENGTHS = {"task.horizon": 4, "task.lookback": 16}


@pytest.fixture(scope="module")
def detector():
    return quick(vi2d.AnomalyDetector, window=8).fit(readings())


def long_table(labels):
    frames = [pd.DataFrame(case.T, columns=["x", "z"]) for case in cases(labels)]
    rows = pd.concat(
        [frame.assign(label=y) for frame, y in zip(frames, labels, strict=True)], keys=range(len(labels))
    )
    return frames, rows.rename_axis(["id", "step"]).reset_index()


def test_a_run_and_an_estimator_train_the_same_detector(detector, tmp_path):
    new = readings(seed=1)
    new.to_parquet(tmp_path / "test.parquet")
    folder = run_on(
        readings(), tmp_path, "anomaly", **{"task.window": 8, "data.test": tmp_path / "test.parquet"}
    )
    loaded = vi2d.load(folder)
    assert loaded.threshold_ == pytest.approx(detector.threshold_)
    np.testing.assert_allclose(loaded.transform_scores(new), detector.transform_scores(new), rtol=1e-5)
    np.testing.assert_allclose(loaded.clone().fit(readings()).blame(new), detector.blame(new), rtol=1e-5)
    written = predict_on(new, detector.save(tmp_path / "saved"))
    np.testing.assert_allclose(written["score"], detector.transform_scores(new), rtol=1e-5)
    with pytest.raises(vi2d.UserError, match="does not hold its training rows"):
        loaded.update(new)


def test_a_loaded_long_forecast_run_predicts_what_the_command_line_does(tmp_path):
    folder = run_on(readings(), tmp_path, "long_forecast", **LENGTHS, **{"data.target": "heat"})
    loaded, new = vi2d.load(folder), readings(30, seed=1)[["load", "heat", "flow"]]
    with pytest.raises(vi2d.UserError, match=r"update\(latest_rows\)"):
        loaded.predict()
    with pytest.raises(vi2d.UserError, match="trained on steps of h"):
        loaded.update(readings(30, "D"))
    written = predict_on(new, folder, level=0.8).set_index("time")
    assert_frame_equal(
        loaded.update(new).predict(), written[["heat"]], check_freq=False, check_index_type=False
    )
    np.testing.assert_allclose(loaded.predict_interval(coverage=0.8), written[["heat_lower", "heat_upper"]])
    with pytest.raises(vi2d.UserError, match="does not hold its training rows"):
        loaded.update(new, update_params=True)


def test_a_loaded_short_forecast_run_predicts_what_the_command_line_does(tmp_path):
    folder = run_on(shops().reset_index(), tmp_path, "short_forecast", **LENGTHS)
    written = predict_on(shops().reset_index(), folder).set_index(["id", "time"])
    predicted = vi2d.load(folder).update(shops()).predict()
    np.testing.assert_allclose(predicted, written.loc[predicted.index], rtol=1e-6)


def test_a_run_on_a_wide_table_forecasts_any_columns(tmp_path):
    folder = run_on(readings(40), tmp_path, "short_forecast", **LENGTHS)
    new = readings(30, seed=1).set_axis(["a", "b", "c"], axis=1)[["c", "a"]]
    written = predict_on(new, folder).pivot(index="time", columns="id", values="value")
    np.testing.assert_allclose(vi2d.load(folder).update(new).predict(), written[["c", "a"]], rtol=1e-6)


def test_a_loaded_classification_run_predicts_what_the_command_line_does(tmp_path):
    frames, rows = long_table(["up", "down"] * 5)
    folder = run_on(rows, tmp_path, "classification")
    loaded, written = vi2d.load(folder), predict_on(rows, folder)
    assert loaded.predict(frames).tolist() == written["label"].tolist()
    np.testing.assert_allclose(loaded.predict_proba(frames), written[["p_down", "p_up"]], rtol=1e-5)


def test_saved_labels_keep_their_type_and_order(tmp_path):
    frames, rows = long_table([10, 2, 2, 10])
    model = quick(vi2d.Classifier).fit(frames, [10, 2, 2, 10])
    loaded = vi2d.load(model.save(tmp_path / "saved"))
    assert loaded.classes_.tolist() == [2, 10]
    np.testing.assert_array_equal(loaded.predict_proba(frames), model.predict_proba(frames))
    written = predict_on(rows, tmp_path / "saved")
    np.testing.assert_allclose(written[["p_2", "p_10"]], model.predict_proba(frames), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "data",
    [
        readings().tz_localize("Asia/Tokyo"),
        readings(60, "MS").to_period("M")["flow"],
        readings().to_numpy(),
        shops(),
    ],
    ids=["zoned", "periods", "array", "panel"],
)
def test_a_saved_forecaster_predicts_at_once_and_as_before(data, tmp_path):
    model = quick(vi2d.Forecaster, lookback=16).fit(data, fh=[1, 3])
    loaded = vi2d.load(model.save(tmp_path / "saved"))
    assert type(loaded.predict()) is type(data)
    assert_frame_equal(pd.DataFrame(loaded.predict()), pd.DataFrame(model.predict()))
    assert_frame_equal(loaded.predict_interval(coverage=0.5), model.predict_interval(coverage=0.5))


def test_the_command_line_reads_a_saved_forecaster(tmp_path):
    data = readings(60, "MS")
    model = quick(vi2d.Forecaster).fit(data.to_period("M"), fh=[1, 2])
    np.testing.assert_allclose(
        predict_on(data, model.save(tmp_path / "saved"))[data.columns], model.predict(), atol=1e-5
    )


def test_saving_replaces_an_earlier_save_whole(detector, tmp_path):
    quick(vi2d.Forecaster).fit(readings(), fh=1).save(tmp_path / "saved")
    detector.save(tmp_path / "saved")
    assert {path.name for path in (tmp_path / "saved").iterdir()} == {
        "0.safetensors",
        "config.json",
        "estimator.json",
    }
    assert vi2d.load(tmp_path / "saved").threshold_ == detector.threshold_


@pytest.mark.parametrize("taken", ["saved/config.json", "saved/notes.txt", "saved", "saved.zip"])
def test_saving_never_touches_other_files(detector, tmp_path, taken):
    (tmp_path / taken).parent.mkdir(exist_ok=True)
    (tmp_path / taken).write_text("mine")
    with pytest.raises(vi2d.UserError, match=r"other files|Cannot save|would overwrite"):
        detector.save(tmp_path / "saved")
    assert [path.read_text() for path in tmp_path.rglob("*") if path.is_file()] == ["mine"]
