import json
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import vi2d
from tests.backbones.probes import WITH_PRESETS
from tests.estimators.samples import quick, readings
from tests.test_stored_formats import FIXTURES

ALL = readings(700)
TRAIN = ALL[:400]


@pytest.fixture(scope="module")
def fitted():
    return quick(vi2d.AnomalyDetector, {"task.pattern_weight": 0.3}, window=20).fit(TRAIN)


@pytest.fixture
def later():
    rows = ALL[400:].copy()
    rows.iloc[100:110, 2] += 5
    rows.iloc[40:45, 0] = rows.iloc[170:190] = np.nan
    rows.iloc[-3:, 1] -= 9
    return rows.drop(rows.index[220:240])


def pushed(detector, rows, cuts):
    stream = detector.stream()
    return pd.concat(stream.push(rows[start:stop]) for start, stop in pairwise(cuts)), stream.events


def assert_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        assert_frame_equal(ours, theirs, rtol=1e-5, check_freq=False, check_dtype=False)


@pytest.mark.parametrize("seed", range(4))
def test_any_cutting_gives_the_same_rows_and_events(fitted, later, seed):
    cuts = [0, *sorted(np.random.default_rng(seed).integers(0, 280, 12)), 280] if seed else range(281)
    assert_same(pushed(fitted, later, cuts), pushed(fitted, later, [0, 280]))


@pytest.mark.slow
@pytest.mark.parametrize(("backbone", "preset"), [pair for pair in WITH_PRESETS if pair[1] != "bare"])
def test_with_every_backbone_a_row_depends_on_earlier_ones_alone(backbone, preset, later):
    small = {"backbone.width": 8} if preset else {}
    detector = vi2d.AnomalyDetector(backbone=backbone, preset=preset, window=20, max_steps=2, settings=small)
    detector.fit(TRAIN)
    changed = later.copy()
    changed.iloc[151:] = 99.0
    rows = [pushed(detector, later, [0, 7, 8, 151])[0], detector.stream().push(changed)[:151]]
    assert_same(rows[:1], rows[1:])
    assert rows[0]["is_anomaly"].iloc[100:110].any()


def test_a_stream_starts_at_the_threshold_and_lists_an_open_event_without_an_end(fitted, later):
    rows, events = pushed(fitted, later, [0, 280])
    assert rows["threshold"].iloc[0] == pytest.approx(fitted.threshold_)
    assert rows["is_anomaly"].tolist() == (rows["score"] > rows["threshold"]).tolist()
    assert list(events) == list(fitted.predict_events(later)) == list(fitted.stream().events)
    by_start = events.set_index("start")
    assert by_start.loc[later.index[[100, -3]], "channel_1"].tolist() == ["load", "heat"]
    assert events["end"].isna().tolist() == [False] * (len(events) - 1) + [True]


def test_a_stream_goes_on_from_the_training_rows_unless_the_stamps_say_otherwise(fitted):
    off_beat = ALL[404:440]
    assert fitted.stream().push(off_beat.to_numpy())["is_anomaly"].iloc[0] == 1
    assert not fitted.stream().push(ALL[400:440].to_numpy())["is_anomaly"].iloc[:5].any()
    assert not fitted.stream().push(off_beat)["is_anomaly"].iloc[:5].any()


def test_a_row_may_come_in_any_usual_form_and_a_bad_one_changes_nothing(fitted, later):
    stream, expected = fitted.stream(), fitted.stream().push(later[:4])["score"]
    with pytest.raises(vi2d.UserError, match="infinite"):
        stream.push(later[:1] * np.inf)
    with pytest.raises(vi2d.UserError, match="'heat'"):
        stream.push(later[:1].drop(columns="heat"))
    forms = (
        later.iloc[0],
        later.iloc[1].to_dict(),
        later.iloc[2].tolist(),
        later[3:4].iloc[:, ::-1],
        later[:0],
    )
    np.testing.assert_allclose(
        np.concatenate([stream.push(row)["score"] for row in forms]), expected, rtol=1e-4
    )


def test_a_saved_detector_streams_as_the_fitted_one(fitted, later, tmp_path):
    loaded = vi2d.load(fitted.save(tmp_path / "pump"))
    assert_same(pushed(loaded, later, [0, 280]), pushed(fitted, later, [0, 280]))


def test_what_a_stream_holds_does_not_grow(fitted):
    stream, sizes = fitted.stream(), []
    for seed in range(4):
        stream.push(readings(5000, seed=seed).to_numpy())
        sizes.append(len(json.dumps(stream._streams.snapshot())))
    assert max(sizes) < 1.05 * sizes[0]


def test_a_detector_of_format_1_lists_events_but_cannot_stream():
    folder = FIXTURES / "format_1/models/saved_detector"
    detector, rows = vi2d.load(folder), pd.read_csv(folder / "input.csv", index_col="time", parse_dates=True)
    assert len(detector.predict_events(rows * 3)) == len(detector.predict_segments(rows * 3)) > 0
    with pytest.raises(vi2d.UserError, match="Train it anew"):
        detector.stream()


def test_a_glitch_in_training_is_named_and_hides_no_fault(later):
    spoiled = TRAIN.copy()
    spoiled.iloc[[50, 390], 2] = 9999
    detector = quick(vi2d.AnomalyDetector, window=20).fit(spoiled)
    assert f"{TRAIN.index[390]} ('load')" in detector.notes_[0]
    assert detector.transform(later)["labels"].iloc[100:110].all()


@pytest.mark.parametrize(
    "spell", [pd.Timestamp, str, lambda time: time.value // 10**6], ids=["date", "iso", "ms"]
)
def test_a_list_of_dicts_reads_as_the_frame_does(fitted, later, spell):
    records = [row.dropna().to_dict() | {"time": spell(time)} for time, row in later.iterrows()]
    assert_same([fitted.stream().push(records)], [fitted.stream().push(later)])
    with pytest.warns(UserWarning, match="no key 'flow'"):
        assert np.isfinite(fitted.stream().push(records[40:42])["score"]).all()


def test_a_late_or_repeated_row_gets_its_output_and_leaves_the_state_alone(fitted, later):
    muddled = pd.concat([later[:30], later[29:30], later[10:12] + 50, later[30:]])
    rows, events = pushed(fitted, muddled, [0, 31, 283])
    assert rows.index.equals(muddled.index)
    assert rows["is_anomaly"].iloc[31:33].all()
    assert_same([pd.concat([rows[:30], rows[33:]]), events], pushed(fitted, later, [0, 280]))


def test_a_stream_that_is_saved_inside_an_event_goes_on_as_if_it_had_not_stopped(fitted, later, tmp_path):
    first = (stream := fitted.stream()).push(later[:105])
    stream = vi2d.load_stream(fitted.save(tmp_path / "pump"), stream.save(tmp_path / "state"))
    assert_same(
        [pd.concat([first, stream.push(later[105:])]), stream.events], pushed(fitted, later, [0, 280])
    )


def test_a_state_is_for_one_model_and_replaces_no_other_file(fitted, tmp_path):
    (notes := tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(vi2d.UserError, match="not the state file"):
        fitted.stream().save(notes)
    assert notes.read_text() == "mine"
    with pytest.raises(vi2d.UserError, match="no saved stream"):
        vi2d.load_stream(fitted, tmp_path / "absent")
    with pytest.raises(vi2d.UserError, match="another model"):
        vi2d.load_stream(vi2d.AnomalyDetector(max_steps=0).fit(ALL), fitted.stream().save(tmp_path / "state"))
