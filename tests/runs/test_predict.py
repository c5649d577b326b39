"""A new file is read for what it is, and held to what the model was trained on."""

import numpy as np
import pandas as pd
import pytest

from tests.estimators.samples import SMALL
from vi2d import UserError
from vi2d.runs.predict import predict_file
from vi2d.runs.runner import run

LENGTHS = {"task.horizon": 3, "task.lookback": 4}


def wide(rows, step="D", columns=("a", "b")):
    values = 100 + np.random.default_rng(0).normal(size=(rows, len(columns))).round(3)
    return pd.DataFrame(values, pd.date_range("2020-01-06", periods=rows, freq=step, name="date"), columns)


def long(rows, step, stores, column="sales"):
    return pd.concat(wide(rows, step, [column]).assign(store=store) for store in stores)


def with_empty_end(table, rows):
    return pd.concat([table[:-rows], table[-rows:] * np.nan])


@pytest.fixture(scope="module")
def train(tmp_path_factory):
    def trained(task, table, keys=LENGTHS, **spelling):
        folder = tmp_path_factory.mktemp("run")
        table.to_csv(folder / "train.csv", **spelling)
        given = {"task": task, "data": folder / "train.csv", "train.max_steps": 1, "out": folder / "run"}
        return run(SMALL | given | keys)

    return trained


def predict(outcome, table, **keys):
    table.to_csv(path := outcome.folder.parent / "new.csv")
    return predict_file(outcome.folder, path, reading={f"data.{key}": value for key, value in keys.items()})


def days(predictions):
    return predictions["time"].dt.strftime("%Y-%m-%d").tolist()


@pytest.fixture(scope="module")
def workdays(train):
    return train("long_forecast", wide(60, "B"), LENGTHS | {"data.decimal": "comma"}, sep=";", decimal=",")


@pytest.fixture(scope="module")
def stores(train):
    return train("short_forecast", long(20, "B", [11, 12, 13], "value"))


@pytest.fixture(scope="module")
def detector(train):
    table = wide(120).assign(label=np.arange(120) % 50 == 7)
    return train("anomaly", table, {"task.window": 8})


def test_trainings_decimal_comma_does_not_turn_points_into_thousands(workdays):
    forecast, _ = predict(workdays, wide(20, "B") * 0 + 100.123)
    assert forecast["a"].to_numpy() == pytest.approx(100, abs=2)


@pytest.mark.parametrize("step", ["7D", "h", "MS"])
def test_both_forecasters_refuse_another_step(workdays, stores, step):
    for outcome, table in ((workdays, wide(60, step)), (stores, long(60, step, [11, 12], "value"))):
        with pytest.raises(UserError, match=f"trained on steps of B, but new.csv has steps of {step}"):
            predict(outcome, table)


@pytest.mark.parametrize("first", [0, 4])
def test_a_working_week_or_its_friday_alone_goes_on_with_monday(stores, first):
    table = long(5, "B", [11, 12], "value")
    forecast, _ = predict(stores, table[table.index.day_of_week >= first])
    assert days(forecast) == ["2020-01-13", "2020-01-14", "2020-01-15"] * 2


def test_trainings_step_coarsens_only_the_same_kind_of_file(train):
    outcome = train("long_forecast", wide(240, "6h"), LENGTHS | {"data.step": "D"})
    forecast, notes = predict(outcome, wide(41, "6h"))
    assert days(forecast)[0] == "2020-01-17"
    assert "As in training: data.step=D" in notes
    with pytest.raises(UserError, match="has steps of 7D"):
        predict(outcome, wide(20, "7D"))


def test_a_detected_id_is_still_the_id_when_one_store_is_left(stores):
    forecast, _ = predict(stores, long(20, "B", [12], "value"))
    assert forecast["id"].tolist() == ["12"] * 3
    assert forecast["value"].to_numpy() == pytest.approx(100, abs=5)


def test_a_long_table_must_hold_the_readings_that_were_trained_on(train, stores):
    outcome = train("long_forecast", long(60, "D", [1, 2]))
    table = long(10, "D", [1, 2])
    pd.testing.assert_frame_equal(predict(outcome, table.assign(price=2.5))[0], predict(outcome, table)[0])
    with pytest.raises(UserError, match="'sales'"):
        predict(outcome, long(10, "D", [1, 2], "price"))
    with pytest.raises(UserError, match="'value'"):
        predict(stores, long(10, "B", [11, 12], "price"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        *(({key: "typo"}, f"data.{key} column 'typo'") for key in ("id", "time", "label", "ignore")),
        ({"sheet": "x"}, "data.sheet has no effect"),
        ({"step": "D"}, "data.step has no effect"),
    ],
)
def test_keys_given_to_predict_are_checked(detector, keys, message):
    with pytest.raises(UserError, match=message):
        predict(detector, wide(20), **keys)


def test_empty_data_gives_no_prediction(workdays, detector):
    with pytest.raises(UserError, match="no value in 'a'"):
        predict(workdays, wide(20, "B").assign(a=np.nan))
    with pytest.raises(UserError, match="no values in the columns 'a', 'b'"):
        predict(detector, wide(20) * np.nan)


def test_a_forecast_starts_after_the_last_value(workdays, stores):
    table = with_empty_end(wide(10, "B"), 5)
    for outcome, new in ((workdays, table), (stores, table.rename(columns={"a": "value"}).assign(store=12))):
        forecast, notes = predict(outcome, new)
        assert days(forecast)[0] == "2020-01-13"
        assert "Empty rows at the end, left out: 5" in notes


def test_the_printed_split_is_the_one_used_and_leaves_out_an_empty_end(train):
    summary = train("long_forecast", with_empty_end(wide(130), 30), {"task.horizon": 24}).summary
    assert "In time order, 52 rows are for training, 24 for validation and 24 for testing" in summary["notes"]
    assert summary["metrics"]["mse"] > 0


def test_a_mistyped_target_is_refused_on_a_long_table_with_one_reading(train):
    with pytest.raises(UserError, match="'typo'"):
        train("short_forecast", long(20, "D", [1, 2], "value"), LENGTHS | {"data.target": "typo"})


def test_anomalies_among_the_training_rows_are_noted_once(detector):
    assert sum("labelled anomalous" in note for note in detector.summary["notes"]) == 1
