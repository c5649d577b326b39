"""Input columns as numbers that a network or a linear model can read."""

import math

import numpy as np
import torch
from torch import Tensor

from vi2d.data.containers import Table
from vi2d.tasks.forecast.guards import wild_rows
from vi2d.tasks.forecast.learned import Input, Learned

MOST_CATEGORIES = 30
FURTHEST = 0.5  # how far past its training range a number is used, as a share of that range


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
        np.delete(values, wild_rows(values, [], lambda: np.ones(len(values), bool)))
        if len(values)
        else np.zeros(1)
    )
    quantiles = np.quantile(values, [0, 1 / 3, 2 / 3, 1], method="nearest")
    return Input(
        name, role, None, float(values.mean()), float(values.std() or 1), quantiles.tolist(), blank_is_none
    )


def width(inputs: list[Input]) -> int:
    return sum(1 if one.categories is None else len(one.categories) for one in inputs)


def numbered(one: Input, table: Table) -> np.ndarray:
    """(rows,), with text as its place among the input's categories, or -1 where training never saw it."""
    values = table.values[:, table.columns.index(one.name)]
    if one.categories is None:
        return values
    if (spellings := table.inputs.categories.get(one.name)) is None:  # this table's all look like numbers
        numbers, codes = np.unique(values, return_inverse=True)
        spellings, values = (
            [f"{number:.15g}" for number in numbers],
            np.where(np.isnan(values), np.nan, codes),
        )
    places = {spelling: place for place, spelling in enumerate(one.categories)}
    own = np.array([*(places.get(spelling, -1) for spelling in spellings), np.nan])
    return own[np.nan_to_num(values, nan=-1).astype(int)]


def columns(learned: Learned, others: Tensor, *roles: str) -> list[tuple[Input, Tensor]]:
    """The inputs of these roles among (..., inputs): each (..., 1) numbers or flags, NaN where unknown."""
    found = []
    for place, one in enumerate(learned.inputs):
        if one.role not in roles:
            continue
        values = others[..., place : place + 1]
        if one.blank_is_none:
            values = values.where(~values.isnan(), 0 if one.categories is None else one.categories.index(""))
        if one.categories is not None:
            flags = values == torch.arange(len(one.categories))
            values = flags.double().where(flags.any(-1, keepdim=True), math.nan)
        found.append((one, values))
    return found


def standardised(one: Input, values: Tensor) -> Tensor:
    """For the network: 0 where missing."""
    if one.categories is None:
        values = ((values.clamp(*trusted_range(one)) - one.mean) / one.deviation).clamp(-6, 6)
    return values.where(~values.isnan(), 0).float()


def bends_of(one: Input) -> list[float]:
    """A number's line may bend at its terciles."""
    return sorted({bend for bend in one.quantiles[1:-1] if one.quantiles[0] < bend < one.quantiles[-1]})


def terms(one: Input, values: Tensor, in_logs: bool) -> Tensor:
    """For the linear model: (..., terms), NaN where missing."""
    if one.categories is not None:
        return values
    low, high, bends, values = (
        one.quantiles[0],
        one.quantiles[-1],
        bends_of(one),
        values.clamp(*trusted_range(one)),
    )
    if in_logs and 0 < 1.2 * low < high and bends:
        # Then a weight is an elasticity, which series at different prices can share.
        line = (values.clamp_min(low / 2) / one.mean).log() * one.mean / one.deviation
    else:
        line = (values - one.mean) / (one.deviation if bends else (high - low or 1))
    # Made small, so that the prior prefers a straight line.
    return torch.cat([line, *((values - bend).clamp_min(0) / one.deviation / 3 for bend in bends)], -1)


def trusted_range(one: Input) -> tuple[float, float]:
    low, high = one.quantiles[0], one.quantiles[-1]
    return low - FURTHEST * (high - low), high + FURTHEST * (high - low)
