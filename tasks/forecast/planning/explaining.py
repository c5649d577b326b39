"""What the known inputs do to a forecast, found by forecasting again with other values of them."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from vi2d.data import Table
from vi2d.data.windows import spread
from vi2d.tasks.forecast.learned import Input
from vi2d.tasks.forecast.planning.series import Histories, SeriesPredictor, adding_up

SAMPLED_SERIES, MOST_CATEGORIES = 30, 5

Change = Callable[[Table, int], float]  # from a series and its end, the value that an input gets ahead


def parts_of(predictor: SeriesPredictor, series: Histories, point: np.ndarray) -> np.ndarray:
    """(series, horizon, targets, 1 + known inputs), which add up to `point`, the forecast at the first level.

    The base has every input at its usual value. An input's part is what its planned values alone add to
    that, and a share of what the inputs add together.
    """
    known = predictor.model.learned.with_role("known")
    if not known:
        return point[..., None].copy()
    usual = {one.name: _usual(one) for one in known}
    base = _forecast_with(predictor, series, usual)
    alone = [
        _forecast_with(predictor, series, {name: usual[name] for name in usual if name != one.name})
        if len(known) > 1
        else point
        for one in known
    ]
    return np.concatenate(
        [base[..., None], adding_up(np.stack(alone, -1) - base[..., None], point - base)], -1
    )


def effects_in_words(predictor: SeriesPredictor, series: Histories) -> list[str]:
    """For each known input, what one change of it does to the sum of some series' forecasts."""
    learned, sentences = predictor.model.learned, []
    series = series.at(spread(len(series), SAMPLED_SERIES))
    usual = {one.name: _usual(one) for one in learned.with_role("known")}
    base = _forecast_with(predictor, series, usual) if usual else np.zeros(0)
    for one in learned.with_role("known"):
        for words, before, after in _contrasts(one):
            first, second = (
                base if change is None else _forecast_with(predictor, series, usual | {one.name: change})
                for change in (before, after)
            )
            changes = [
                f"{name} {_in_words(first[..., target], second[..., target])}"
                for target, name in list(enumerate(learned.target_names))[:MOST_CATEGORIES]
            ]
            sentences.append(f"With {words}, the forecast of {', and that of '.join(changes)}.")
    return sentences


def _contrasts(one: Input) -> list[tuple[str, Change | None, Change]]:
    """Each in words, with the value before (None for the usual one) and after."""
    if one.categories is not None:
        names = [repr(name) if name else "empty" for name in one.categories]
        return [
            (f"{one.name} {names[place]} in place of {names[0]}", _category(one, 0), _category(one, place))
            for place in range(1, min(len(names), MOST_CATEGORIES + 1))
        ]
    low, high, usual = one.quantiles[0], one.quantiles[-1], _usual(one)
    if low == high:
        return []
    if set(one.quantiles) == {low, high} and (low <= 0 or low == 1):
        return [(f"{one.name} at {high:g} in place of {low:g}", lambda *_: low, lambda *_: high)]
    if low > 0:
        return [(f"{one.name} 10% lower than usual", None, lambda *series: 0.9 * usual(*series))]
    step = float(f"{one.deviation:.1g}")
    return [(f"{one.name} {step:g} higher than usual", None, lambda *series: usual(*series) + step)]


def _in_words(before: np.ndarray, after: np.ndarray) -> str:
    is_share = bool((before >= 0).all() and before.any())
    change = (after - before).mean() / (before.mean() if is_share else 1)
    if abs(change) < (0.0005 if is_share else 1e-12):
        return "stays the same"
    size = f"{abs(change):.1%}" if is_share else f"{abs(change):.3g} per step"
    return f"{'rises' if change > 0 else 'falls'} by {size}"


def _usual(one: Input) -> Change:
    """The series' own median, or its commonest category. Without a past, that of its plan."""

    def value(table: Table, end: int) -> float:
        column = table.values[:, table.columns.index(one.name)]
        if one.blank_is_none:
            return np.nan if one.categories is not None else 0
        seen = column[:end][~np.isnan(column[:end])]
        if not len(seen := seen if len(seen) else column[~np.isnan(column)]):
            return np.nan
        if one.categories is None:
            return float(np.quantile(seen, 0.5, method="lower"))
        codes, counts = np.unique(seen, return_counts=True)
        return codes[counts.argmax()]

    return value


def _category(one: Input, place: int) -> Change:
    def code(table: Table, end: int) -> float:
        name, spellings = (one.categories or [])[place], table.inputs.categories.get(one.name, [])
        return spellings.index(name) if name in spellings else np.nan

    return code


def _forecast_with(
    predictor: SeriesPredictor, series: Histories, changes: Mapping[str, Change]
) -> np.ndarray:
    """(series, horizon, targets), at the first level, with these inputs changed at every step ahead."""
    tables, horizon = [], predictor.horizon
    for table, end in zip(series.tables, series.ends, strict=True):
        ahead = table.rows(0, end + horizon)
        ahead = ahead.followed_by(ahead.rows(0, 0), end + horizon - len(ahead))
        for name, change in changes.items():
            ahead.values[end:, table.columns.index(name)] = change(table, end)
        tables.append(ahead)
    return predictor(replace(series, tables=tables)).values[..., 0]
