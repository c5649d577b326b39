"""Chooses the seasons that a forecast follows, from the calendar and from the values.

The calendar suggests the day, the week and the year. They are given to the network even if they are faint,
because it ignores a season that is not there. Any other period has to pass a test: its cycles must predict
one another better than the calendar's seasons alone do.
"""

import math
from collections.abc import Callable

import numpy as np
import torch

from vi2d.data import Timeline, calendar
from vi2d.data.windows import spread
from vi2d.layers.rows import N_CYCLES
from vi2d.tasks.forecast.cycles import DAY, MONTH_KINDS, Season, keys_of

LEAST_CONTEXT, USUAL_CONTEXT, MOST_CONTEXT, CYCLES_READ = 200, 2048, 36_000, 4
ALWAYS_OFFERED = 400  # rows; a longer season of the calendar has to have been seen
SAMPLED_SERIES, SAMPLED_ROWS = 50, 200_000
LEAST_GAIN, LEAST_EVIDENCE = 0.02, 14  # a share of the variance, and that times the independent rows
FIRST_COMPARISON = 1.3  # cycles, from which on a season of the calendar can be judged
ONCE_GAIN = 0.25  # that it then needs, until it has been seen twice
COMMON_PERIODS = 4, 7, 12, 24, 52, 168
FEWEST_REPEATS = 6  # of a found season within one of the calendar's, which would otherwise cover it


def context_for(seasons: list[Season], lookback: int | None = None) -> int:
    """The rows that a forecast reads: the look-back if one is given, but always enough for the seasons."""
    return max(
        [
            lookback or USUAL_CONTEXT,
            LEAST_CONTEXT,
            *(min(CYCLES_READ * one.period, MOST_CONTEXT) for one in seasons),
        ]
    )


def calendar_seasons(timeline: Timeline, period: int) -> list[Season]:
    """The period and, if that is a day, the week, or if it is a week, the year."""
    days = calendar.step_days(timeline) if calendar.is_dated(timeline) else 0
    if 0 < days < 1 and period == timeline.period and (day := calendar.rows_in_a_day(timeline)):
        period = day
    longer = 7 * period if abs(period * days - 1) < 1e-6 else 52 * period if period * days in (5, 7) else 1
    kind = "clock" if longer == 7 * period else "rows"
    longest = max(ALWAYS_OFFERED, min(len(timeline) - 2, MOST_CONTEXT // 3))
    seasons = [Season(one, kind) for one in (period, longer) if 1 < one <= longest]
    return seasons + [Season(365, "year")] * (days == 1 and period == 7)


def seasons_shown(series: list[np.ndarray], timelines: list[Timeline], usual: list[Season]) -> list[Season]:
    """The usual seasons and the found ones, shortest first. series: each (rows,), on its own timeline."""
    count = int(np.clip(SAMPLED_ROWS // min(max(map(len, series)), MOST_CONTEXT), 1, SAMPLED_SERIES))
    picks = [index for index in spread(len(series), count) if np.isfinite(series[index]).sum() >= 8]
    if not picks:
        return usual
    values = _left_padded([_tamed(series[index][-MOST_CONTEXT:]) for index in picks], np.nan)
    time = _left_padded([calendar.local_seconds(timelines[index])[-MOST_CONTEXT:] for index in picks], 0)
    timeline = timelines[picks[0]]
    step = calendar.step_days(timeline) * DAY if calendar.is_dated(timeline) else 0

    def keys(season: Season) -> np.ndarray:
        return keys_of(season, time.shape[1], torch.from_numpy(time), timeline.step).numpy()

    offered = [Season(round(length / step)) for length in (60, 3600) if step and not length / step % 1]
    if step and not DAY / step % 1 and values.shape[1] * step >= 75 * DAY:
        period = round((21 if timeline.step == "B" else 30) * DAY / step)
        offered += [Season(period, kind) for kind in MONTH_KINDS[: None if step == DAY else 1]]
    rest, kept = values, []
    for season in usual:
        part, gain, _ = _fitted(rest, keys(season), season.period)
        rest = rest - part * (gain > 0)
        # With a single earlier year, nothing else tells a yearly event from one that will not come again.
        is_once = FIRST_COMPARISON * season.period < values.shape[1] < 2 * season.period
        kept += [season] * (gain > ONCE_GAIN or not is_once or season.period < 24)
    usual = kept
    periods = sorted({*_peaks(values), *_peaks(rest)} - {season.period for season in (*offered, *usual)})
    # Several series can show a season of whole rows that is too faint for a peak.
    periods += [one for one in COMMON_PERIODS if not step and len(picks) >= 10 and one not in periods]
    offered = [one for one in (*offered, *map(Season, periods)) if _is_new(one, usual, values.shape[1])]

    found, rest = [], values
    for _ in range(N_CYCLES):
        fits = {season: _beyond(usual, season, rest, keys) for season in offered}
        clear = {one: gain for one, (_, gain) in fits.items() if gain > 0}
        if not clear:
            break
        # A multiple of the true period does nearly as well, and a fraction of it much worse.
        shortest = min(one.period for one in clear if clear[one] > 0.8 * max(clear.values()))
        best = max((one for one in clear if one.period < 1.2 * shortest), key=clear.__getitem__)
        found.append(best)
        rest, offered = rest - fits[best][0], [one for one in clear if one != best]
    # Where there are too many, the calendar's longest give way.
    chosen = [*usual[:1], *found[:2], *usual[1:], *found[2:]][:N_CYCLES]
    return sorted(chosen, key=lambda one: (one.kind in MONTH_KINDS, one.period))


def _beyond(
    usual: list[Season], season: Season, values: np.ndarray, keys: Callable[[Season], np.ndarray]
) -> tuple[np.ndarray, float]:
    """A season's part of (series, rows), and what it gains over the usual seasons; 0 unless that is clear."""
    n_rows, handicap = values.shape[1], 0.0
    for known in usual:  # A calendar's season explains first, unless this one repeats within it.
        if known.period < FEWEST_REPEATS * season.period:
            part, gain, _ = _fitted(values, keys(known), known.period)
            if gain > 0:
                values, handicap = values - part, known.period / n_rows * (season.period % known.period == 0)
    part, gain, rows = _fitted(values, keys(season), season.period)
    # Where no place is free, it also has to beat the season that would give way.
    if len(usual) == N_CYCLES and _fitted(values, keys(usual[-1]), season.period)[1] > gain:
        return part, 0.0
    # Taking a season out of few rows hides its multiples a little, and makes other periods show a little.
    gain += handicap
    return part, gain * (gain > max(LEAST_GAIN, LEAST_EVIDENCE / rows) + 2 / n_rows)


def _is_new(season: Season, usual: list[Season], n_rows: int) -> bool:
    def is_covered(known: Season) -> bool:
        repeats = known.period / season.period
        return abs(repeats - round(repeats)) < 0.02 * repeats and round(repeats) < FEWEST_REPEATS

    return 1 < season.period <= min(n_rows / 2.2, MOST_CONTEXT / 3) and not any(map(is_covered, usual))


def _fitted(values: np.ndarray, keys: np.ndarray, period: int) -> tuple[np.ndarray, float, float]:
    """A season's part of (series, rows), the share of variance that it predicts, and the independent rows.

    Each row is predicted by the other rows with its key, once the mean over a cycle is taken out.
    """
    detrended = values - _centred_mean(values, period)
    is_seen = ~np.isnan(detrended)
    places = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
    places = places + (places.max() + 1) * np.arange(len(values))[:, None]
    detrended = np.nan_to_num(detrended)
    sums, counts = (np.bincount(places.ravel(), one.ravel())[places] for one in (detrended, is_seen))
    is_judged = is_seen & (counts > 1)
    errors = (detrended - (sums - detrended) / (counts - 1).clip(1)) * is_judged
    before, after = (np.square(one).sum(1) for one in (detrended * is_judged, errors))
    if not (moves := before > 1e-12).any():
        return sums * 0, 0.0, 1.0
    memory = np.clip(((errors[:, 1:] * errors[:, :-1]).sum(1) / after.clip(1e-12))[moves].mean(), 0, 0.999)
    # Series side by side share their surprises, so each further one adds less evidence.
    rows = is_judged[moves].sum(1).mean() * moves.sum() ** 0.75 * (1 - memory) / (1 + memory)
    # Chance alone makes the prediction worse, by its own noise.
    noise = 1 + np.mean(1 / (counts[is_judged] - 1)) * (1 - 1 / math.sqrt(moves.sum()))
    return sums / counts.clip(1), float(1 - (after / before.clip(1e-12))[moves].mean() / noise), float(rows)


def _centred_mean(values: np.ndarray, length: int) -> np.ndarray:
    """Over that many rows, and near the ends over the first or the last so many."""
    is_seen, n_rows = ~np.isnan(values), values.shape[1]
    sums, counts = (np.pad(one.cumsum(1), ((0, 0), (1, 0))) for one in (np.nan_to_num(values), is_seen))
    first = np.maximum(
        np.minimum(np.arange(n_rows) - length // 2, n_rows - length), is_seen.argmax(1)[:, None]
    )
    last = np.minimum(first + length, n_rows)
    sums, counts = (np.take_along_axis(x, last, 1) - np.take_along_axis(x, first, 1) for x in (sums, counts))
    return sums / counts.clip(1)


def _peaks(values: np.ndarray) -> list[int]:
    """The first clear peak and the clearest in the autocorrelation of the values and of their changes."""
    n_rows, lags = values.shape[1], set()
    for view in (values - _centred_mean(values, n_rows // 2), np.diff(values, prepend=np.nan)):
        view = np.nan_to_num(view - _centred_mean(view, n_rows))
        lagged = np.fft.irfft(np.abs(np.fft.rfft(view, 2 * n_rows)) ** 2)[:, : n_rows // 2 + 1]
        mean = (lagged / lagged[:, :1].clip(1e-12)).mean(0)
        is_peak = np.r_[False, False, (mean[2:-1] > mean[1:-2]) & (mean[2:-1] >= mean[3:]), False]
        heights = np.minimum(mean, mean - np.minimum.accumulate(mean)) * is_peak
        if heights.max() > 0.05:
            first = int((heights > 0.5 * heights.max()).argmax())
            lags |= {int(heights.argmax()), first + int(heights[first : first * 3 // 2 + 1].argmax())}
    return sorted(lags)


def _tamed(values: np.ndarray) -> np.ndarray:
    """Of about size 1, and without the few readings whose squares would decide everything."""
    values = (values - np.nanmedian(values)) / (np.nanmax(np.abs(values - np.nanmedian(values))) or 1)
    low, high = np.nanquantile(values, [0.003, 0.997])
    return values.clip(low, high) / (high - low or 1)


def _left_padded(series: list[np.ndarray], value: float) -> np.ndarray:
    longest = max(map(len, series))
    return np.stack([np.pad(one, (longest - len(one), 0), constant_values=value) for one in series])
