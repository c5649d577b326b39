"""The two parts that are solved for, not trained: the inputs' effects and the ridge regression."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from vi2d.data.scaling import mean_and_deviation
from vi2d.data.windows import spread
from vi2d.tasks.forecast import inputs
from vi2d.tasks.forecast.effects import fit_effects
from vi2d.tasks.forecast.learned import Effects, Learned
from vi2d.tasks.forecast.material import Material
from vi2d.tasks.forecast.reading import Reader, seasonally_filled
from vi2d.tasks.forecast.ridge import Ridge, choose_ridge, fit_ridge
from vi2d.tasks.forecast.series import Series, Window
from vi2d.tasks.forecast.validation import Validation

RIDGE_ROWS = 300  # with fewer, a ridge regression has too little to learn from
EFFECT_ROWS, EFFECT_SERIES = 20_000, 1000
EFFECTS_HARM = 0.05  # validation may hold no promotion at all, so it drops the effects only where they harm


def has_effects(material: Material) -> bool:
    return bool(inputs.width(material.learned.with_role("known")) or material.settings.holidays)


def with_best_effects(material: Material, validation: Validation) -> Learned:
    """Of the ways in which the known inputs may act, the one that validates best."""
    learned, ends = material.learned, material.ends - material.held
    if not has_effects(material):
        return learned
    links = (False,) if material.has_negatives else (False, True)
    ways = [replace(learned, effects=one) for in_logs in links for one in _effects(material, in_logs, ends)]
    losses = [validation.smoothers_loss(way) for way in ways]
    most = (1 + EFFECTS_HARM + 0.5 / max(validation.n_horizons, 1)) * validation.smoothers_loss(learned)
    return ways[int(np.argmin(losses))] if min(losses) <= most else learned


def with_effects_from_all_rows(material: Material, learned: Learned) -> Learned:
    if learned.effects is None:
        return learned
    refitted = _effects(material, learned.effects.in_logs, material.ends)[0]
    return replace(learned, effects=replace(refitted, prior=learned.effects.prior))


def best_ridge(material: Material, learned: Learned) -> Ridge | None:
    """For one series that is long enough. It also settles the look-back."""
    n_rows, lookback, horizon = int(material.lengths[0]), material.settings.lookback, learned.horizon
    train_end = n_rows - int(material.held[0])
    if learned.is_panel or n_rows < RIDGE_ROWS + 3 * horizon or (lookback or 0) + 2 * horizon > train_end:
        return None
    rows = _ridge_rows(material, material.series(learned, material.ends - material.held))
    return choose_ridge(*rows, train_end, True, lookback, horizon)


def ridge_from_all_rows(material: Material, series: Series, ridge: Ridge) -> Tensor:
    filled, scaled = map(torch.from_numpy, _ridge_rows(material, series))
    horizon, lookback = ridge.weight.shape
    return fit_ridge(filled, scaled, len(filled), len(filled), lookback, horizon, ridge.choice).weight


def _effects(material: Material, in_logs: bool, ends: np.ndarray) -> list[Effects]:
    learned, samples = material.learned, []
    reader = Reader(learned, material.settings)
    for index in spread(len(ends), EFFECT_SERIES):
        table = material.tables[index].rows(max(0, ends[index] - EFFECT_ROWS), ends[index])
        samples.append(reader.samples(table, len(table), in_logs))
    by_target = [list(own) for own in zip(*samples, strict=True)]
    return fit_effects(by_target, in_logs, learned.seasons, learned.horizon, learned.is_panel)


def _ridge_rows(material: Material, series: Series) -> tuple[np.ndarray, np.ndarray]:
    """The one series' standardised targets at the usual inputs, with gaps filled and as they are."""
    whole = Window(series, np.zeros(1, int), material.ends).past("channels", material.lengths[0])
    rows = whole[0, :, series.targets].numpy()
    mean, deviation = mean_and_deviation(rows)
    scaled = ((rows - mean) / deviation).astype(np.float32)
    return np.nan_to_num(seasonally_filled(scaled, material.learned.seasons)), scaled
