"""Spans, durations and stamps with something around them read as their plain start."""

import numpy as np
import pandas as pd
import pytest

from vi2d.data import DataConfig, read_table

HOURS, WEEKS = (pd.date_range("2024-01-13", periods=30, freq=step) for step in ("h", "7D"))
ELAPSED = pd.to_timedelta(90 * np.arange(30), "min")


def read(write, columns):
    frame = pd.DataFrame({name: list(cells) for name, cells in columns.items()}).assign(v=1.5)
    return read_table(write(frame.to_csv(index=False)), DataConfig(), regular=False)[0]


@pytest.mark.parametrize("joiner", ["/", " - ", "-", "–", " to ", "..", "_"])
@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d.%m.%Y", "%b %d, %Y", "%Y%m%d", "%Y-%m-%d %H:%M"])
def test_a_span_is_stamped_with_its_start(write, form, joiner):
    cells = WEEKS.strftime(form) + joiner + (WEEKS + pd.Timedelta(days=6)).strftime(form)
    assert list(read(write, {"when": cells}).times) == list(WEEKS)


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("%Y-%m-%d %H:%M", "-%H:%M"),
        ("%d.%m.%Y %H:%M", " bis %H:%M"),
        ("%Y-%m-%d %I:%M %p", " - %I:%M %p"),
        ("%Y-%m-%dT%H:%M:%S", "/PT1H"),
        ("[%Y-%m-%d %H:%M:%S,", " %Y-%m-%d %H:%M:%S)"),
        ("%Y-%m-%dT%H:%M:%S+01:00[Europe/Berlin]", ""),
        ("%Y-%m-%d %H:%M:%S +0000 UTC", ""),
        ("%a %b %d %Y %H:%M:%S GMT+0100 (Central European Standard Time)", ""),
        ("[%d/%b/%Y:%H:%M:%S +0000]", ""),
        ("%Y:%m:%d %H:%M:%S", ""),
        ("%Y-%m-%d-%H.%M.%S.000000", ""),
        ("%Y-%m-%d_%H-%M-%S", ""),
        ("%d%b%Y:%H:%M:%S", ""),
        ("%Y%m%dT%H%M%S.000Z", ""),
        ("%B %d, %Y at %I:%M %p", ""),
        ("%Y-%m-%d %H:%M-05:00", ""),
    ],
)
def test_hours_in_other_spellings(write, start, end):
    cells = HOURS.strftime(start) + ((HOURS + pd.Timedelta(hours=1)).strftime(end) if end else "")
    times = read(write, {"when": cells}).times
    assert list(times.tz_localize(None)) == list(HOURS)
    assert (times.tz is not None) == any(zone in start for zone in ("+0", "Z", "-05"))


def test_offsets_that_change_with_the_season_are_no_spans(write):
    times = pd.date_range("2024-11-02 12:00", periods=30, freq="h", tz="America/New_York")
    assert list(read(write, {"time": [t.isoformat(" ", "minutes") for t in times]}).times) == list(times)


@pytest.mark.parametrize(
    "spell",
    [
        str,
        pd.Timedelta.isoformat,
        lambda t: str(t.to_pytimedelta()),
        lambda t: f"PT{t.total_seconds() / 60:g}M",
    ],
)
def test_elapsed_time_counts_in_seconds(write, spell):
    assert list(read(write, {"elapsed": map(spell, ELAPSED)}).times) == list(ELAPSED.total_seconds())


def test_a_duration_beside_a_date_is_not_its_time_of_day(write):
    assert list(read(write, {"date": WEEKS.date, "wait": map(str, ELAPSED)}).times) == list(WEEKS)
