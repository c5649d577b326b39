"""A long table of machines through every front door."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal

import vi2d
from tests.estimators.samples import readings
from vi2d.cli import main
from vi2d.runs.predict import predict_file

# Two of the names would be the same as a file's, and one is a formula to a spreadsheet.
MACHINES = {
    name: (readings(500, seed=seed) * 3**seed).round(3) for seed, name in enumerate(["a/b", "a_b", "=c"])
}
MACHINES["a_b"].iloc[400:405, 2] += 30
MACHINES["=c"]["heat"] = np.nan
STAMPS = MACHINES["a_b"].index


def long(machines, rows=slice(None)):
    table = pd.concat({name: own[rows] for name, own in machines.items()}, names=["host"]).reset_index()
    return table.sort_values("time", kind="stable", ignore_index=True)


TRAIN, LATER = long(MACHINES, slice(300)), long(MACHINES, slice(300, None))


def detector(**arguments):
    return vi2d.AnomalyDetector(window=20, max_steps=0, **arguments)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    TRAIN.to_csv(folder / "train.csv", index=False)
    LATER.to_csv(folder / "later.csv", index=False)
    keys = f"data={folder / 'train.csv'} data.test={folder / 'later.csv'} data.entity_column=host"
    assert main(f"run task=anomaly {keys} task.window=20 train.max_steps=0 out={folder / 'run'}".split()) == 0
    return folder / "run"


def test_each_machine_is_judged_as_by_a_detector_of_its_own(model):
    fleet = detector(entity_column="host").fit(TRAIN)
    command = predict_file(model, model.parent / "later.csv")[0]
    scores, pushed = fleet.transform_scores(LATER), fleet.stream().push(LATER)
    for name, rows in MACHINES.items():
        rows, is_own = rows.dropna(axis=1), (LATER["host"] == name).to_numpy()
        own = detector().fit(rows[:300])
        assert fleet.threshold_[name] == pytest.approx(vi2d.load(model, name).threshold_) == own.threshold_
        for found in (scores[is_own], command["score"][command["entity"] == name]):
            np.testing.assert_allclose(found, own.transform_scores(rows[300:]), rtol=1e-5)
        np.testing.assert_allclose(pushed["score"][is_own], own.stream().push(rows[300:])["score"], rtol=1e-5)
    assert pushed["entity"].tolist() == LATER["host"].tolist()
    assert pushed["channel_3"][pushed["entity"] == "=c"].isna().all()


def test_a_run_ranks_the_events_of_all_machines_and_keeps_their_files_apart(model):
    worst = pd.read_csv(model / "events.csv").iloc[0]
    assert (worst["entity"], worst["channel_1"]) == ("a_b", "load")
    names = {pd.read_csv(path)["entity"][0] for path in (model / "predictions").iterdir()}
    assert names == {"a/b", "a_b", "'=c"}


@pytest.mark.parametrize(
    "form",
    [
        lambda rows: rows.set_index(["host", "time"]),
        lambda rows: rows.set_index("time"),
        lambda rows: rows.sample(frac=1, random_state=0).astype({"time": str}),
        pl.from_pandas,
    ],
    ids=["levels", "index", "shuffled text", "polars"],
)
def test_a_long_frame_may_come_in_any_usual_form_and_a_fleet_can_be_saved(model, form, tmp_path):
    fleet = vi2d.load(detector(entity_column="host").fit(form(TRAIN)).save(tmp_path / "fleet"))
    found, expected = (
        events.sort_values(["entity", "start"], ignore_index=True)
        for events in (fleet.predict_events(form(LATER)), vi2d.load(model).predict_events(LATER))
    )
    assert_frame_equal(found, expected, check_dtype=False)


def test_a_fleet_can_be_updated_and_taught():
    fleet = detector(entity_column="host").fit(TRAIN[:600]).update(TRAIN[300:])
    assert fleet.threshold_.equals(detector(entity_column="host").fit(TRAIN).threshold_)
    alarm = LATER[(LATER["host"] == "a_b") & LATER["time"].isin(STAMPS[400:405])]
    assert fleet.transform(LATER)["labels"][alarm.index].all()
    assert not fleet.mark_normal(alarm).transform(LATER)["labels"][alarm.index].any()
    assert (fleet.threshold_ < fleet.set_false_alarm_rate(1e-4).threshold_).all()


def test_an_absent_machine_stops_nothing_and_a_new_one_learns_and_is_watched(model, watching, tmp_path):
    new = readings(500, seed=7).round(3)
    new.iloc[450:455, 0] += 20
    text = long({"a/b": MACHINES["a/b"], "a_b": MACHINES["a_b"], "new": new}, slice(300, None)).to_csv(
        index=False
    )
    messages, remarks = watching(text, folder=model)
    found = [(one["event"], one["entity"], one["time"]) for one in messages]
    assert {("start", "a_b", str(STAMPS[400])), ("start", "new", str(STAMPS[450]))} <= set(found)
    assert [one[:2] for one in found if one[0] not in ("start", "end")] == [("no_data", "=c")]
    assert remarks.count("'new'") == 2
    lines, restarted = text.splitlines(keepends=True), []
    for stop in (60, 305, None):
        restarted += watching(lines[:stop], "--state", tmp_path / "state", folder=model)[0]
    assert [(one["event"], one["entity"], one["time"]) for one in restarted] == found


@pytest.mark.parametrize(
    "text", [LATER.to_csv(index=False), MACHINES["a_b"][300:].to_csv()], ids=["all", "own"]
)
def test_one_machine_can_be_watched_and_predicted_by_name(model, watching, text, tmp_path):
    (tmp_path / "rows.csv").write_text(text)
    assert len(predict_file(model, tmp_path / "rows.csv", entity="a_b")[0]) == 200
    rows = watching(text, "--entity", "a_b", "--rows", folder=model)[0]
    expected = vi2d.load(model, "a_b").stream().push(MACHINES["a_b"][300:])["score"]
    np.testing.assert_allclose([row["score"] for row in rows], expected, rtol=1e-5)


@pytest.mark.parametrize("column", [None, "host"])
def test_detect_lists_what_python_finds_worst_first(column, tmp_path, capsys):
    rows, keys = (long(MACHINES), ["data.entity_column=host"]) if column else (MACHINES["a_b"], [])
    rows.to_csv(tmp_path / "rows.csv", index=not column)
    assert main(["detect", str(tmp_path / "rows.csv"), *keys, "--plot", str(tmp_path / "events.svg")]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out), parse_dates=["start", "end"])
    expected = vi2d.AnomalyDetector(max_steps=0, entity_column=column).fit(rows).predict_events(rows)
    np.testing.assert_allclose(found["score"], expected["score"].sort_values(ascending=False), rtol=1e-5)
    assert found["start"][0] <= STAMPS[400] < STAMPS[404] <= found["end"][0]
    assert found["channel_1"][0] == "load"
    assert "load at 2024" in (tmp_path / "events.svg").read_text()


def test_detect_takes_a_short_file_and_no_key_of_training(tmp_path, capsys):
    MACHINES["a_b"][350:420].to_csv(file := tmp_path / "rows.csv")
    assert main(["detect", str(file), "--rows", "-o", str(tmp_path / "scores.csv")]) == 0
    assert 50 <= pd.read_csv(tmp_path / "scores.csv")["score"].argmax() < 55
    for key in ("train.lr=1", "backbone=sst", "data.test_fraction=0.3"):
        assert main(["detect", str(file), key]) == 2
        assert key.partition("=")[0] in capsys.readouterr().err


def test_detect_keeps_to_the_machines_that_are_named(tmp_path, capsys):
    long(MACHINES).to_csv(file := tmp_path / "rows.csv", index=False)
    assert main(["detect", str(file), "data.entity_column=host", "data.entities=[a_b]", "--rows"]) == 0
    assert set(pd.read_csv(io.StringIO(capsys.readouterr().out))["entity"]) == {"a_b"}
    assert main(["detect", str(file), "data.entity_column=host", "data.entities=[nope]"]) == 2


def test_a_numbered_machine_keeps_its_name_as_a_float_and_what_is_not_judged_is_said():
    train, later = (
        rows.assign(host=rows["host"].factorize()[0]).set_index("time") for rows in (TRAIN, LATER)
    )
    fleet = detector(entity_column="host").fit(train)
    assert fleet.stream().push(later.iloc[1])["score"].notna().all()
    for rows, note in [(later[:9].assign(host=7), "too few rows"), (later.fillna(1), "lacked in training")]:
        with pytest.warns(UserWarning, match=note):
            fleet.predict_events(rows)
    (stream := fleet.stream()).push(later.fillna(1))
    assert ["lacked in training" in note for note in stream.notes] == [True]
    with pytest.raises(vi2d.UserError, match="no rows"):
        fleet.predict_events(later[:0])


def test_a_new_machine_that_gains_a_column_keeps_its_events(model, watching):
    new = readings(500, seed=7).round(3)
    new.iloc[:200, 0], new.iloc[130:133, 2] = np.nan, 0
    messages = watching(long({"new": new}).to_csv(index=False), folder=model)[0]
    assert [one["channels"][0] for one in messages if one.get("start") == str(STAMPS[130])] == ["load"]


def test_machines_whose_rows_come_in_batches_are_not_reported_again_and_again(model, watching):
    batches = LATER.iloc[np.lexsort((LATER["host"].factorize()[0], LATER.index // 90))]
    messages = watching(batches.to_csv(index=False), folder=model)[0]
    assert {one["time"] for one in messages if one["event"] == "no_data"} <= {str(STAMPS[300])}
