"""What someone on call expects of a detector, on simulated metrics."""

import numpy as np
import pandas as pd
import pytest

import vi2d
from vi2d.data.examples import pump_logs

DAY = 96
stamped_or_not = pytest.mark.parametrize("stamped", [True, False], ids=["stamped", "numbered"])


def metrics(days, stamped=True, seed=0):
    random, n_rows = np.random.default_rng(seed), days * DAY
    rows = pd.DataFrame({"cpu": random.normal(30, 1, n_rows), "memory": random.normal(60, 1, n_rows)})
    return rows.set_axis(pd.date_range("2024-01-01", periods=n_rows, freq="15min")) if stamped else rows


def live(rows, n_train, **arguments):
    """The flags after the training rows, and the events."""
    stream = (
        vi2d.AnomalyDetector(max_steps=0, false_alarm_rate=0.001, **arguments).fit(rows[:n_train]).stream()
    )
    return stream.push(rows[n_train:])["is_anomaly"].to_numpy(bool), stream.events


@stamped_or_not
def test_a_nightly_job_is_normal_and_its_absence_is_not(stamped):
    rows, steps = metrics(14, stamped), np.arange(14 * DAY)
    rows["cpu"] += 40 * ((steps % DAY // 4 == 2) & (steps // DAY != 12))
    flags = live(rows, 10 * DAY)[0].reshape(4, DAY)
    assert flags[:, 8:12].any(1).tolist() == [False, False, True, False]


@stamped_or_not
def test_a_weekday_at_the_level_of_a_weekend_is_a_fault(stamped):
    rows, steps = metrics(35, stamped), np.arange(35 * DAY)
    is_busy = (steps // DAY % 7 < 5) & (steps // DAY != 30)
    rows["cpu"] += 30 * is_busy * np.sin(steps % DAY * np.pi / DAY) ** 4
    noon = live(rows, 28 * DAY)[0].reshape(7, DAY)[:, 44:52]
    assert noon.all(1).tolist() == noon.any(1).tolist() == [day == 2 for day in range(7)]


def test_a_running_total_is_judged_by_its_rate_and_may_start_again():
    rows, rises = metrics(20), np.random.default_rng(1).poisson(100, 20 * DAY)
    rises[1500:1520] = 0
    rows["requests"] = np.r_[rises[:1700].cumsum(), rises[1700:].cumsum()]
    flags, events = live(rows, 1000)
    assert events.nlargest(1, "score")[["start", "channel_1"]].to_numpy().tolist() == [
        [rows.index[1500], "requests"]
    ]
    assert not flags[690:720].any()


def test_a_rare_error_is_no_alarm_and_a_burst_of_them_is():
    rows = metrics(20).assign(errors=np.random.default_rng(1).poisson(0.005, 20 * DAY))
    rows.loc[rows.index[[1200, 1400]], "errors"], rows.loc[rows.index[1600:1605], "errors"] = 1, 9
    flags = live(rows, 1000)[0]
    assert not flags[[200, 201, 400, 401]].any()
    assert flags[601:605].all()


def test_a_settled_change_is_normal_and_leaving_it_either_way_is_not():
    for step in (-10, 10):
        rows = metrics(25)
        rows.iloc[1100:, 0] += 20
        rows.iloc[2000:2010, 0] += step
        flags = live(rows, 1000)[0]
        assert flags[300:990].mean() < 0.01
        assert flags[1002:1010].all()


@pytest.mark.parametrize("size", [15, 1e3, 1e9])
def test_one_high_reading_is_one_short_event(size):
    rows = metrics(13)
    rows.iloc[1100, 0] += size
    flags, events = live(rows, 1000)
    assert flags[100]
    assert not flags[120:200].any()
    assert events.set_index("start").loc[rows.index[1100], "reason"] == "recovered"


@pytest.mark.parametrize(("length", "reason"), [(40, "recovered"), (400, "settled")])
def test_a_pegged_metric_stays_flagged_until_it_recovers_or_settles(length, reason):
    rows = metrics(16)
    rows.iloc[1100 : 1100 + length, 0] = 100
    flags, events = live(rows, 1000, settings={"task.settle": 60})
    assert flags[100 : 100 + min(length, 60)].all()
    assert flags[120 + min(length, 70) : 500].mean() < 0.01
    assert events.set_index("start").loc[rows.index[1100], "reason"] == reason


def test_one_fault_does_not_raise_the_threshold_for_the_next():
    rows = metrics(16)
    rows.iloc[1100:1160, 0] += 50
    scored = (
        vi2d.AnomalyDetector(max_steps=0, settings={"task.context": 0})
        .fit(rows[:1000])
        .stream()
        .push(rows[1000:])
    )
    assert scored["threshold"].iloc[300] < 1.15 * scored["threshold"].iloc[0]


def test_an_event_that_ends_for_want_of_readings_says_so():
    rows = metrics(13)
    rows.iloc[1100:1110, 0], rows.iloc[1110:1200, 0] = 100, np.nan
    assert live(rows, 1000)[1].set_index("start").loc[rows.index[1100], "reason"] == "gap"


def test_a_taught_detector_spares_the_like_of_a_false_alarm_and_finds_other_faults(tmp_path):
    rows = metrics(20)
    rows.iloc[np.r_[1100:1110, 1300:1310], 0] += 15
    rows.iloc[1500:1510, 0] += 40
    rows.iloc[1700:1710, 1] += 15
    detector = vi2d.load(vi2d.AnomalyDetector(max_steps=0).fit(rows[:1000]).save(tmp_path / "before"))

    def found(detector):
        ways = detector.transform(rows[1000:])["labels"], detector.stream().push(rows[1000:])["is_anomaly"]
        return [flags.iloc[[105, 305, 505, 705]].tolist() for flags in ways]

    assert found(detector) == [[1, 1, 1, 1]] * 2
    detector.mark_normal(rows[1100:1110])
    assert found(detector) == found(vi2d.load(detector.save(tmp_path / "after"))) == [[0, 0, 1, 1]] * 2


def test_another_false_alarm_rate_gives_what_a_fit_with_it_does(tmp_path):
    rows, later = metrics(20), metrics(10, seed=1).to_numpy()
    changed = vi2d.AnomalyDetector(max_steps=0).fit(rows).set_false_alarm_rate(0.1)
    expected = vi2d.AnomalyDetector(max_steps=0, false_alarm_rate=0.1).fit(rows)
    for detector in (changed, vi2d.load(changed.save(tmp_path / "model"))):
        assert detector.false_alarm_rate == 0.1
        pd.testing.assert_frame_equal(detector.transform(later), expected.transform(later))
    with pytest.raises(vi2d.UserError, match=r"from 0 to 0\.5"):
        changed.set_false_alarm_rate(2)
    assert changed.threshold_ == expected.threshold_


def test_a_period_is_found_to_the_row_beside_others():
    rows = pump_logs()[0].set_index("time")  # its rhythms are 20, 48 and 130 rows long
    seasons = vi2d.AnomalyDetector(max_steps=0).fit(rows).model_.scorer.fitted.seasons
    assert {20, 130} <= {len(profile.means) for profile in seasons}


def test_a_job_keeps_its_local_time_over_daylight_saving_and_however_the_stamps_are_spelled():
    rows = metrics(14).set_axis(
        pd.date_range("2024-03-20", periods=14 * DAY, freq="15min", tz="Europe/Berlin")
    )
    rows["cpu"] += 40 * (rows.index.hour == 4)
    detector = vi2d.AnomalyDetector(max_steps=0).fit(rows[: 9 * DAY])
    later = rows[9 * DAY :]
    scores = detector.stream().push(later)["score"].to_numpy()
    assert scores.max() < 2 * detector.threshold_
    for zone in ("UTC", "Asia/Tokyo"):
        np.testing.assert_allclose(
            detector.stream().push(later[:DAY].tz_convert(zone))["score"], scores[:DAY]
        )
    records = [{"date": str(time.date()), "time": time.isoformat(), **row} for time, row in later.iterrows()]
    assert detector.stream().push(records).index.tolist() == later.index.tolist()
