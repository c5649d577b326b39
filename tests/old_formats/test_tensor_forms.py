"""The forecaster's tensor code against its numba and numpy code."""

import numpy as np
import pandas as pd
import pytest
import torch

from vi2d.data import Timeline
from vi2d.data.scaling import fill_forward
from vi2d.data.steps import stamps_after
from vi2d.errors import UserError
from vi2d.graphs import gaps
from vi2d.runs.old_formats.forecaster_2 import calendar, smoothers
from vi2d.runs.old_formats.forecaster_2.graph import calendar as graph_calendar
from vi2d.runs.old_formats.forecaster_2.graph.experts import consult
from vi2d.runs.old_formats.forecaster_2.graph.smoothers import smooth
from vi2d.runs.old_formats.forecaster_2.pretrained import experts
from vi2d.tasks.classification.cases import without_gaps

HORIZON = 9


def awkward_windows(n_rows, seasons):
    """Every length at which a season starts to count, and values and gaps of many kinds."""
    random, time = np.random.default_rng(0), np.arange(n_rows)
    usual = 20 + time / 100 + sum(2 * np.sin(2 * np.pi * time / one) for one in seasons if one)
    lengths = {1, 2, 3, 5, 6, 30, 129, 230}
    lengths |= {n for one in seasons if one for n in (one // 2 + 1, one + 1, one + 2, one + 3, 2 * one)}
    windows = [
        np.where(time >= n_rows - n, usual + random.normal(size=n_rows), np.nan) for n in sorted(lengths)
    ]
    noisy = usual + random.normal(size=n_rows)
    windows += [noisy, noisy - 21, noisy + 1e9, noisy * 1e-9, 0 * noisy, 0 * noisy + 7, np.exp(noisy / 3)]
    windows.append(random.poisson(0.2, n_rows) * 1.0)
    for missing in (random.random(n_rows) < 0.3, time >= n_rows - 11, (time > 9) & (time < n_rows - 20)):
        windows.append(np.where(missing, np.nan, noisy))
    clock = np.tile(np.arange(n_rows + HORIZON), (len(windows), 1))
    # Daylight saving: forth and back in the past, and back just as the forecast starts.
    clock[::2, n_rows // 2 : n_rows - 40] += 1
    clock[::3, n_rows:] -= 1
    return np.stack(windows), clock


@pytest.mark.parametrize("seasons", [[], [12], [7, 364], [24, 168]], ids=str)
def test_the_smoothers_match_their_compiled_form(seasons):
    values, clock = awkward_windows(max([300, *(3 * one + 3 for one in seasons)]), seasons)
    expected = smoothers.smooth(values, clock, seasons)
    found = smooth(torch.from_numpy(values), torch.from_numpy(clock), seasons)
    size = np.nanstd(values, axis=1) + 1e-8 * np.nanmax(abs(values), axis=1) + 1e-300
    for name, wanted, got in zip(expected._fields, expected, found, strict=True):
        np.testing.assert_allclose((got.numpy() - wanted).T / size, 0, atol=1e-5, err_msg=name)


@pytest.mark.parametrize("seasons", [(0, 0), (52, 0), (7, 364), (24, 168)], ids=str)
def test_the_experts_match_their_compiled_form(seasons):
    values, clock = awkward_windows(max(1024, 4 * max(seasons)) + 1, seasons)
    count = len(values)
    expected = experts.consult(
        values, clock, np.tile(seasons, (count, 1)), np.tile(range(HORIZON), (count, 1))
    )
    found = consult(torch.from_numpy(values), torch.from_numpy(clock), *seasons)
    for name, wanted, got in zip(expected._fields, expected, found, strict=True):
        # The compiled smoothers keep float32 states.
        np.testing.assert_allclose(got.numpy(), wanted, rtol=2e-5, atol=1e-4, err_msg=name)


def local_seconds(timeline):
    return torch.tensor(timeline.stamps.tz_localize(None).as_unit("s").asi8)


@pytest.mark.parametrize(
    ("first", "step"),
    [
        ("1999-10-20 05:00", "h"),
        ("2024-03-29 23:30", "30min"),
        ("2023-12-01", "D"),
        ("2023-12-01", "B"),
        ("1971-01-03", "7D"),
        ("1990-01-01", "MS"),
        ("1990-01-30", "MS"),
        ("1972-03-31", "3ME"),
    ],
)
def test_the_calendar_matches_the_timelines(first, step):
    stamps = stamps_after(pd.Timestamp(first, tz="Europe/Berlin"), step, np.arange(380))
    timeline, cycles = Timeline(stamps, step), list(calendar.CYCLE_WIDTHS)
    time = local_seconds(timeline)
    found = torch.cat(graph_calendar.cycle_columns(time, cycles), 1)
    np.testing.assert_allclose(found, calendar.cycle_columns(timeline, cycles), atol=1e-6)
    np.testing.assert_array_equal(graph_calendar.clock(time, step), calendar.clock(timeline))
    holidays = graph_calendar.holiday_columns(time, step, "DE")
    np.testing.assert_array_equal(holidays, calendar.holiday_columns(timeline, "DE"))


def test_holidays_are_refused_at_a_step_whose_next_stamp_the_graph_cannot_tell():
    with pytest.raises(UserError, match="holidays have no graph at a step of BMS"):
        graph_calendar.holiday_columns(torch.arange(3), "BMS", "DE")


def test_gaps_are_filled_as_in_numpy():
    random = np.random.default_rng(0)
    values = np.where(
        random.random((30, 6)) < [0, 0.3, 0.6, 0.9, 0.97, 1], np.nan, random.normal(size=(30, 6))
    )
    np.testing.assert_array_equal(gaps.filled_forward(torch.tensor(values), 5), fill_forward(values, 5))
    np.testing.assert_allclose(gaps.interpolated(torch.tensor(values)), without_gaps(values), atol=1e-12)
