"""Input columns as numbers, in tensor code. A category is given as its place in `Input.categories`."""

import math

import torch
from torch import Tensor

from vi2d.runs.old_formats.forecaster_2.inputs import FURTHEST
from vi2d.runs.old_formats.forecaster_2.learned import Input


def read(one: Input, values: Tensor) -> Tensor:
    """(rows, 1) -> (rows, 1) numbers or (rows, categories) flags, NaN where missing or unknown."""
    if one.categories is None:
        return values.where(~values.isnan(), 0) if one.blank_is_none else values
    if "" in one.categories:
        values = values.where(~values.isnan(), one.categories.index(""))
    flags = values == torch.arange(len(one.categories))
    return flags.double().where(flags.any(1, keepdim=True), math.nan)


def standardised(one: Input, values: Tensor) -> Tensor:
    if one.categories is None:
        values = ((_believed(one, values) - one.mean) / one.deviation).clamp(-6, 6)
    return values.where(~values.isnan(), 0).float()


def terms(one: Input, values: Tensor, in_logs: bool) -> Tensor:
    if one.categories is not None:
        return values
    (low, *bends, high), values = one.quantiles, _believed(one, values)
    bends = sorted({bend for bend in bends if low < bend < high})
    if in_logs and 0 < 1.2 * low < high and bends:
        line = (values.clamp_min(low / 2) / one.mean).log() * one.mean / one.deviation
    else:
        line = (values - one.mean) / (one.deviation if bends else (high - low or 1))
    return torch.cat([line, *((values - bend).clamp_min(0) / one.deviation / 2 for bend in bends)], 1)


def _believed(one: Input, values: Tensor) -> Tensor:
    low, high = one.quantiles[0], one.quantiles[-1]
    return values.clamp(low - FURTHEST * (high - low), high + FURTHEST * (high - low))
