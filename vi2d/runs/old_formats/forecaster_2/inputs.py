"""Input columns as numbers that a network or a linear model can read."""

import numpy as np

from vi2d.data.containers import Table
from vi2d.runs.old_formats.forecaster_2.guards import wild_rows
from vi2d.runs.old_formats.forecaster_2.learned import Input

MOST_CATEGORIES = 30
FURTHEST = 0.5  # how far past its training range a number is believed, as a share of that range


def describe(tables: list[Table], name: str, role: str, targets: list[int]) -> Input:
    place = tables[0].columns.index(name)
    columns = [table.values[:, place] for table in tables]
    beside = [table.values[~np.isnan(table.values[:, targets]).all(1), place] for table in tables]
    n_blank, n_rows = sum(np.isnan(column).sum() for column in beside), sum(map(len, beside))
    is_text = name in tables[0].inputs.categories
    blank_is_none = bool(role == "known" and n_blank >= (0.2 if is_text else 0.5) * n_rows > 0)
    columns = [column[~np.isnan(column)] for column in columns]
    if is_text:
        counts: dict[str, int] = {"": n_rows} if blank_is_none else {}
        for table, column in zip(tables, columns, strict=True):
            for code, count in zip(*np.unique(column, return_counts=True), strict=True):
                spelling = table.inputs.categories[name][int(code)]
                counts[spelling] = counts.get(spelling, 0) + count
        return Input(
            name,
            role,
            sorted(counts, key=lambda one: (-counts[one], one))[:MOST_CATEGORIES],
            blank_is_none=blank_is_none,
        )
    values = np.concatenate([*columns, np.zeros(n_blank * blank_is_none)])
    # A code such as 9999 would set the range, and flatten the real values.
    values = (
        np.delete(values, wild_rows(values, [], np.ones(len(values), bool))) if len(values) else np.zeros(1)
    )
    quantiles = np.quantile(values, [0, 1 / 3, 2 / 3, 1], method="nearest")
    return Input(
        name, role, None, float(values.mean()), float(values.std() or 1), quantiles.tolist(), blank_is_none
    )


def width(inputs: list[Input]) -> int:
    return sum(1 if one.categories is None else len(one.categories) for one in inputs)


def read(one: Input, table: Table) -> np.ndarray:
    """(rows, 1) numbers or (rows, categories) flags. A category that training never saw counts as missing."""
    values = table.values[:, [table.columns.index(one.name)]]
    if one.categories is None:
        return np.nan_to_num(values) if one.blank_is_none else values
    if (spellings := table.inputs.categories.get(one.name)) is None:  # this table's all look like numbers
        numbers, codes = np.unique(values, return_inverse=True)
        spellings, values = (
            [f"{number:.15g}" for number in numbers],
            np.where(np.isnan(values), np.nan, codes.reshape(-1, 1)),
        )
    places = {spelling: place for place, spelling in enumerate(one.categories)}
    own = np.array([*(places.get(spelling, np.nan) for spelling in spellings), places.get("", np.nan)])
    codes = own[np.nan_to_num(values, nan=-1).astype(int)]
    return np.where(np.isnan(codes), np.nan, codes == np.arange(len(one.categories)))


def standardised(one: Input, values: np.ndarray) -> np.ndarray:
    """For the network: 0 where missing."""
    if one.categories is None:
        values = ((believed(one, values) - one.mean) / one.deviation).clip(-6, 6)
    return np.nan_to_num(values).astype(np.float32)


def terms(one: Input, values: np.ndarray, in_logs: bool) -> np.ndarray:
    """For the linear model: (rows, terms), NaN where missing. A number's line may bend at its terciles."""
    if one.categories is not None:
        return values
    (low, *bends, high), values = one.quantiles, believed(one, values)
    bends = sorted({bend for bend in bends if low < bend < high})
    if in_logs and 0 < 1.2 * low < high and bends:
        # Then a weight is an elasticity, which series at different prices can share.
        line = np.log(values.clip(low / 2) / one.mean) * one.mean / one.deviation
    else:
        line = (values - one.mean) / (one.deviation if bends else (high - low or 1))
    # Halved, so that the penalty prefers a straight line.
    return np.concatenate(
        [line, *(np.maximum(values - bend, 0) / one.deviation / 2 for bend in bends)], axis=1
    )


def believed(one: Input, values: np.ndarray) -> np.ndarray:
    low, high = one.quantiles[0], one.quantiles[-1]
    return values.clip(low - FURTHEST * (high - low), high + FURTHEST * (high - low))
