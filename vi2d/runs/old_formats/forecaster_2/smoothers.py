"""A forecast that needs no training: many exponential smoothers, weighted by their recent errors.

Each of eight smoothers runs on each of several seasonal adjustments of a window. Missing values are skipped,
and multiplying a window by a positive number multiplies all results by it.
"""

from typing import NamedTuple

import numpy as np

from vi2d.runs.old_formats.forecaster_2.recursions import DAMPING, N_SMOOTHERS, find_seasons, run_smoothers

SHARPNESS = 3.0  # how strongly a smaller error wins, per root of the number of errors
FIRST_GUESS, FEW_ROWS = 0.15, 6  # the error of one row, as a share of its level, and where that guess ends
SURPRISE, SURPRISE_POWER = 5, 6  # a latest error this many times the usual one costs weight, by this power
SPARSE_DOUBT = (
    5  # what a season loses of its score among values that are all but zero, where chance makes one
)
N_KINDS = 5  # without and with a trend; and with no season, the short one and the long one


class Adjustment(NamedTuple):
    """season: 0 for none, 1 for the short and 2 for the long one."""

    season: int
    memory: float = 0.0
    in_logs: bool = False


ADJUSTMENTS = (
    Adjustment(0),
    Adjustment(0, in_logs=True),
    Adjustment(1, 0.9),
    Adjustment(1, 0.9, in_logs=True),
    Adjustment(1, 0.4),
    Adjustment(2, 0.75),
    Adjustment(2, 0.75, in_logs=True),
)


class Smoothed(NamedTuple):
    """forecast, and its usual `error`: (windows, horizon). by_kind: (windows, horizon, N_KINDS)."""

    forecast: np.ndarray
    error: np.ndarray
    by_kind: np.ndarray


def smooth(values: np.ndarray, clock: np.ndarray, seasons: list[int]) -> Smoothed:
    """values: (windows, steps), NaN where missing. seasons: the lengths of none, one or two, shortest first.

    clock: (windows, steps + horizon), whose remainder is a row's place in a season.
    """
    seen, steps = ~np.isnan(values), values.shape[1]
    horizon, count = clock.shape[1] - steps, seen.sum(1)
    spans = np.stack([seen.argmax(1), steps - seen[:, ::-1].argmax(1)], axis=1)
    lengths, last = (
        spans[:, 1] - spans[:, 0],
        np.nan_to_num(values[np.arange(len(values)), spans[:, 1] - 1, None]),
    )
    ahead = (steps - spans[:, 1, None]) + np.arange(1, horizon + 1)  # counted from the last reading
    furthest = np.clip(lengths // 3, 1, ahead[:, -1])
    leads = np.stack([np.ones_like(furthest), np.sqrt(furthest).round().astype(np.int64), furthest], axis=1)
    n_scored = int(np.clip(max(4 * (seasons or [1])[0], 2 * horizon), 48, 340))

    used = [one for one in ADJUSTMENTS if one.season <= len(seasons)]
    season, has_trend = np.repeat([one.season for one in used], N_SMOOTHERS), np.tile(DAMPING > 0, len(used))
    paths, record = _candidates(values, clock, seasons, used, spans, last, ahead, leads, n_scored)
    latest, errors, squares = record[:, :1], record[:, 1::2], record[:, 2::2]
    # Where most values are zero, absolute errors favour whatever happens to forecast an exact zero.
    zeros = ((values == 0).sum(1) / count.clip(1))[:, None, None]
    weights = _weights(
        errors ** (1 - zeros) * squares ** (zeros / 2),
        latest,
        leads,
        np.minimum(count, n_scored),
        SPARSE_DOUBT * zeros * (season > 0),
    )
    nearness = _nearness(ahead, leads)

    members = (
        np.stack([season >= 0, ~has_trend, has_trend, season == 0, season == 1, season == 2], axis=1) * 1.0
    )
    shares = nearness @ weights
    weighted = shares * paths
    totals, masses = weighted @ members, shares @ members
    mixtures = np.where(masses > 1e-200, totals / masses.clip(1e-200), totals[..., :1]) + last[..., None]

    scored = (weights * np.where(weights > 0, errors, 0)).sum(-1, keepdims=True)
    error = np.exp(nearness @ np.log(scored + 1e-300))[..., 0] * np.sqrt((ahead / leads[:, 2:]).clip(1))
    # Where good smoothers disagree, the future is more open than their past errors show.
    disagreement = (np.einsum("whk,whk->wh", weighted, paths) - totals[..., 0] ** 2).clip(0)
    guess = FIRST_GUESS * np.abs(last) * ((count < FEW_ROWS) / count.clip(1) ** 2)[:, None] * np.sqrt(ahead)
    error = np.maximum.accumulate(np.sqrt(error**2 + disagreement) + guess, axis=1)
    return Smoothed(mixtures[..., 0], error, mixtures[..., 1:])


def _candidates(
    values: np.ndarray,
    clock: np.ndarray,
    seasons: list[int],
    used: list[Adjustment],
    spans: np.ndarray,
    last: np.ndarray,
    ahead: np.ndarray,
    leads: np.ndarray,
    n_scored: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Forecasts less the last value, (windows, horizon, candidates), and the record of errors.

    That is as `run_smoothers` gives it, and infinite where a candidate does not suit a window.
    """
    steps, low, high = values.shape[1], np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    is_positive = (low > 0) & (low < high)
    ratios = np.divide(values, last, out=np.full_like(values, np.nan), where=is_positive[:, None])
    # Counted from the last value, a constant series stays exactly what it is.
    views = {False: (values - last, np.ones_like(values)), True: (np.log(ratios), values)}
    # No trend may multiply a series by much more than its whole past did.
    most_growth = np.log(np.where(is_positive, high / low.clip(1e-300), 1)).clip(max=2.3)[:, None, None] + 0.7
    carried = (DAMPING * (1 - DAMPING ** np.arange(ahead.max() + 1)[:, None]) / (1 - DAMPING))[ahead]
    phases = [clock % period for period in seasons]
    paths, errors = [], []
    for adjustment in used:
        (series, sizes), season = views[adjustment.in_logs], np.zeros(clock.shape)
        suits = is_positive | (not adjustment.in_logs)
        if adjustment.season:
            period = seasons[adjustment.season - 1]
            find_seasons(series, phases[adjustment.season - 1], spans, period, adjustment.memory, season)
            suits = suits & (spans[:, 1] - spans[:, 0] >= period + 2)
        found = np.zeros((len(values), 3 + 2 * leads.shape[1], N_SMOOTHERS))
        run_smoothers(series - season[:, :steps], sizes, spans, leads, n_scored, found)
        path = found[:, :1] + carried * found[:, 1:2] + season[:, steps:, None]
        path = last[..., None] * np.expm1(np.minimum(path, most_growth)) if adjustment.in_logs else path
        paths.append(path)
        errors.append(np.where(suits[:, None, None], found[:, 2:], np.inf))
    return np.concatenate(paths, axis=-1), np.concatenate(errors, axis=-1)


def _weights(
    errors: np.ndarray, latest: np.ndarray, leads: np.ndarray, count: np.ndarray, doubt: np.ndarray
) -> np.ndarray:
    """Like `errors`. Those far ahead overlap, so they say less, and those one step ahead count there too."""
    logs = np.log(errors + 1e-9 * errors.min(axis=(1, 2), keepdims=True) + 1e-300)
    scores = (
        -SHARPNESS
        * (np.sqrt(count.clip(1))[:, None] / leads**0.25)[..., None]
        * (0.1 * logs[:, :1] + 0.9 * logs)
    )
    # A break leaves the same large error in every record. The latest one shows who has caught up.
    surprise = latest / (errors[:, :1].min(-1, keepdims=True) + 1e-300)
    scores -= SURPRISE_POWER * np.log((surprise / SURPRISE).clip(1, 1e6))
    scores -= doubt
    odds = np.exp(scores - scores.max(-1, keepdims=True))
    return odds / odds.sum(-1, keepdims=True)


def _nearness(ahead: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """(windows, horizon, 3): weights that interpolate between the scored leads, by their logarithms."""
    places, ends = np.log(ahead)[..., None], np.log(leads)[:, None]
    past_first, past_second = np.moveaxis(
        ((places - ends[..., :2]) / np.diff(ends).clip(1e-9)).clip(0, 1), -1, 0
    )
    return np.stack([1 - past_first, past_first * (1 - past_second), past_first * past_second], axis=-1)
