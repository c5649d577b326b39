"""Tables to pretrain on: simulated ones, and cuts of real series."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import torch

from vi2d.tasks.forecast.cycles import DAY, Season, keys_of
from vi2d.tasks.forecast.pretraining import draws, simulation

REFINED_SHARE = 0.35  # of the real series
BREAK_SHARE, WEATHER_SHARE, FAULT_SHARE, SPARSE_SHARE = 0.055, 0.12, 0.15, 0.1
CHANNELS, CHANNEL_SHARES = (1, 2, 3, 5, 8), (0.9, 0.045, 0.03, 0.017, 0.008)
MOST_VALUES = 6000  # of a table
CALENDAR_DAYS = 20_000


class Kind(NamedTuple):
    """A step, and what series with it are like. rows, horizon: ranges, drawn evenly over the logarithm."""

    share: float
    step_days: float
    short: int
    long: int
    rows: tuple[int, int]
    horizon: tuple[int, int]


KINDS = (
    Kind(0.05, 365, 0, 0, (10, 90), (4, 12)),
    Kind(0.07, 89, 4, 0, (12, 160), (4, 16)),
    Kind(0.25, 28, 12, 0, (24, 400), (8, 36)),
    Kind(0.15, 7, 52, 0, (40, 500), (6, 52)),
    Kind(0.17, 1, 7, 364, (50, 2000), (10, 100)),
    Kind(0.015, 1, 5, 260, (50, 1400), (10, 100)),
    Kind(0.005, 1 / 4, 4, 28, (40, 1000), (8, 60)),
    Kind(0.005, 1 / 12, 12, 84, (80, 1000), (12, 100)),
    Kind(0.11, 1 / 24, 24, 168, (200, 2600), (24, 800)),
    Kind(0.015, 1 / 48, 48, 336, (400, 2500), (24, 800)),
    Kind(0.025, 1 / 96, 96, 672, (600, 3600), (48, 800)),
    Kind(0.018, 1 / 144, 144, 1008, (800, 4400), (48, 800)),
    Kind(0.01, 1 / 288, 288, 2016, (800, 6000), (48, 800)),
    Kind(0.002, 1 / 1440, 1440, 0, (2000, 6000), (60, 1500)),
    Kind(0.04, 0, 0, 0, (12, 1500), (6, 200)),
    Kind(0.055, 0, -1, 0, (40, 2000), (6, 400)),  # a season of any length
)
_KIND_ENDS = np.cumsum([kind.share for kind in KINDS]) / sum(kind.share for kind in KINDS)


@dataclass
class Source:
    """Real series with one step. series: each (rows,), NaN where missing."""

    series: list[np.ndarray]
    step_days: float
    short: int
    long: int


class Drawn(NamedTuple):
    """values: (columns, rows). cycles: each a period or 0, or else (rows,) keys as `keys_of` gives them."""

    values: np.ndarray
    horizon: int
    step_days: float
    cycles: list[int | np.ndarray]


class Corpus:
    """real_share: of the single series, where there are real ones."""

    def __init__(self, sources: list[Source], real_share: float) -> None:
        self.sources, self.real_share = sources, real_share if sources else 0.0
        # A small source is drawn less often than a large one, but not in proportion.
        sizes = np.array([(sum(map(len, source.series)) * len(source.series)) ** 0.25 for source in sources])
        self._ends = np.cumsum(sizes) / (sizes.sum() or 1)

    def draw(self, random: np.random.Generator) -> Drawn:
        draws.seed(int(random.integers(2**32)))
        n_columns = int(random.choice(CHANNELS, p=CHANNEL_SHARES))
        is_real = n_columns == 1 and random.random() < self.real_share
        drawn = self._cut(random) if is_real else _simulated(n_columns, random)
        if drawn.values.shape[1] > 12 and random.random() < BREAK_SHARE:
            drawn = drawn._replace(values=_with_break(drawn.values, random))
        if (luck := random.random()) < 0.1:  # A table need not have dates, and then a season may be missed.
            drawn = drawn._replace(step_days=0, cycles=drawn.cycles[: int(luck * 30)])
        elif luck < 0.12 and (n_rows := drawn.values.shape[1]) > 30:  # or one is found that is not there
            drawn = drawn._replace(cycles=[*drawn.cycles[:2], int(_log_uniform(5, n_rows / 3, random))])
        if drawn.values.shape[1] > 8 and random.random() < 0.1:
            drawn = drawn._replace(values=_with_gaps(drawn, random))
        return drawn

    def _cut(self, random: np.random.Generator) -> Drawn:
        source = self.sources[self._ends.searchsorted(random.random())]
        values = source.series[random.integers(len(source.series))]
        kind = min(KINDS, key=lambda one: abs(math.log((one.step_days or 1e-9) / (source.step_days or 1e-9))))
        step_days, short, long = source.step_days, source.short, source.long
        finer = [one for one in KINDS if 1.9 < step_days / (one.step_days or math.inf) < 14]
        if is_changed := bool(finer) and len(values) > 8 and random.random() < REFINED_SHARE:
            shares = np.array([one.share for one in finer])
            kind = finer[random.choice(len(finer), p=shares / shares.sum())]
            factor = kind.short // max(short, 1) or round(step_days / kind.step_days)
            values = simulation.refined(values[-6000 // factor :], factor)
            step_days, short, long = kind.step_days, kind.short, kind.long
        end = len(values) - int(len(values) / 2 * random.random() ** 3)
        values = values[max(0, end - int(_log_uniform(2 * kind.rows[0], 1.5 * kind.rows[1], random))) : end]
        if is_changed:
            values = simulation.overlaid(values, short, long, float(step_days))
        cycles: list[int | np.ndarray] = [period for period in (short, long) if period]
        return Drawn(values[None], _horizon(kind, len(values), random), step_days, cycles)


def _simulated(n_columns: int, random: np.random.Generator) -> Drawn:
    kind = KINDS[_KIND_ENDS.searchsorted(random.random())]
    n_rows, short, long = int(_log_uniform(*kind.rows, random)), kind.short, kind.long
    if short < 0:
        short = int(_log_uniform(2, n_rows / 3, random))
        long = int(short * _log_uniform(2, 24, random)) * (random.random() < 0.15)
        long -= long % short * (random.random() < 0.8)
    if not kind.step_days and random.random() < 0.5:  # Dates may have any step, with a season or without.
        kind = kind._replace(step_days=_log_uniform(1e-5, 0.02 if random.random() < 0.7 else 100, random))
    n_columns = min(n_columns, max(1, MOST_VALUES // n_rows))
    # The columns of a table may also have nothing to do with each other.
    groups = [n_columns] if random.random() < 0.75 else [1] * n_columns
    values = np.concatenate(
        [simulation.simulate(n, n_rows, short, long, float(kind.step_days)) for n in groups]
    )
    if 1 <= kind.step_days <= 7 and short != 5 and random.random() < WEATHER_SHARE:
        values = _like_weather(values.shape, kind.step_days, random)
    if 1 <= kind.step_days <= 7 and random.random() < FAULT_SHARE:
        values = _with_fault(values, random)
    if random.random() < SPARSE_SHARE:
        values = _sparse(values, random)
    cycles: list[int | np.ndarray] = [period for period in (short, long) if period]
    if kind.step_days == 1 and short == 7:
        values, third = _with_calendar(values, random)
        cycles.append(third)
    elif kind.step_days <= 1 / 288 and short >= 288 and random.random() < 0.3:
        values, cycles = (
            _with_effects(values, np.arange(n_rows) % (short // 24), 0.3, random),
            [short // 24, *cycles],
        )
    return Drawn(values, _horizon(kind, n_rows, random), kind.step_days, cycles)


def _like_weather(shape: tuple[int, ...], step_days: float, random: np.random.Generator) -> np.ndarray:
    """A smooth year with swings of some days on top, as in temperature, sunshine or heating."""
    n_columns, n_rows = shape
    year = np.cos(2 * np.pi * (np.arange(n_rows) * step_days / 365.25 + random.random()))
    swings = [draws.long_memory(n_rows, 1.5 / step_days, 12 / step_days) for _ in range(n_columns)]
    values = year + np.stack(list(map(draws.standardised, swings))) * _log_uniform(0.1, 0.9, random)
    return (
        np.exp(values * random.uniform(0.1, 0.7)) if random.random() < 0.5 else values + random.uniform(0, 6)
    )


def _with_fault(values: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """One stretch lies far away, early enough for the same time of year to come again without it."""
    n_rows, values = values.shape[1], values.copy()
    first = int(n_rows * random.uniform(0.1, 0.6))
    part = slice(first, first + int(_log_uniform(1, n_rows / 8, random)))
    heights = (
        random.normal(size=(len(values), 1)) * values.std(1, keepdims=True) * _log_uniform(3, 30, random)
    )
    values[:, part] = (values[:, part] + heights).clip(0 if values.min() >= 0 else None)
    return values


def _sparse(values: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Mostly zeros: only the peaks show, or rare sales come at a rate that the values set."""
    ranks = values.argsort(1).argsort(1) / values.shape[1]
    if random.random() < 0.45:
        level = np.quantile(values, random.uniform(0.3, 0.92), axis=1, keepdims=True)
        return (values > level) * (values - level + values.std() * random.random() ** 2)
    rates = _log_uniform(0.05, 1.5, random) * np.exp((ranks - 0.5) * _log_uniform(0.1, 4, random))
    sizes = np.ceil(random.exponential(_log_uniform(0.1, 20, random), values.shape))
    return random.poisson(rates) * sizes


def _with_calendar(values: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Daily values with holidays, or with days of the month that stand out; and the third cycle."""
    first = random.integers(CALENDAR_DAYS - values.shape[1])
    month, date = (keys[first : first + values.shape[1]] for keys in _calendar())
    if random.random() < 0.4:
        values = _with_effects(values, date, _log_uniform(0.008, 0.05, random), random)
    if random.random() < 0.15:  # holidays that keep their weekday
        values = _with_effects(values, np.arange(len(date)) % 364, _log_uniform(0.003, 0.02, random), random)
    if random.random() < 0.2:
        return _with_effects(values, month, _log_uniform(0.02, 0.3, random), random), month
    return values, date


def _with_effects(
    values: np.ndarray, keys: np.ndarray, share: float, random: np.random.Generator
) -> np.ndarray:
    """About that share of the keys stand out whenever they come."""
    places = np.unique(keys, return_inverse=True)[1]
    is_special = random.random(places.max() + 1) < share
    is_special[random.integers(len(is_special))] = True
    is_special |= np.roll(is_special, 1) & (random.random(len(is_special)) < 0.3)
    effects = is_special * random.choice([-1, 1]) * (1 + random.normal(0, 0.5, len(is_special)))
    effects = effects[places] * (1 + random.normal(0, _log_uniform(0.02, 0.4, random), len(keys)))
    if values.min() >= 0 and random.random() < 0.5:
        return values * (1 + effects * _log_uniform(0.1, 1.5, random)).clip(0)
    moved = values + effects * np.abs(np.diff(values)).mean(1, keepdims=True) * _log_uniform(0.7, 12, random)
    return moved.clip(0) if values.min() >= 0 else moved


def _with_break(values: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """From some row on and for good, the first column stops or is of another size."""
    values, first = values.copy(), int(values.shape[1] * random.uniform(0.3, 0.97))
    later = values[0, first:]
    if np.nanmin(values[0]) < 0:
        later += random.normal() * np.nanstd(values[0]) * _log_uniform(2, 50, random)
    elif (luck := random.random()) < 0.5:
        later *= 0
    else:
        later *= _log_uniform(1.5, 60, random) ** (1 if luck < 0.85 else -0.5)
        if random.random() < 0.3:
            later[:] = later[0]
    return values


@cache
def _calendar() -> list[np.ndarray]:
    time = DAY * torch.arange(CALENDAR_DAYS)[None]
    return [
        keys_of(season, CALENDAR_DAYS, time, "D")[0].numpy()
        for season in (Season(30, "month"), Season(365, "year"))
    ]


def _with_gaps(drawn: Drawn, random: np.random.Generator) -> np.ndarray:
    """Single readings, stretches, or the same places of every cycle. The first reading stays."""
    n_rows, luck = drawn.values.shape[1], random.random()
    rows, period = np.arange(n_rows), next((one for one in drawn.cycles if isinstance(one, int)), 0)
    if luck < 0.35:
        is_hidden = random.random(drawn.values.shape) < _log_uniform(0.02, 0.6, random)
    elif luck < 0.55 and period > 4:
        is_hidden = (period - 1 - rows) % period < period * random.uniform(0.1, 0.65)
    elif luck < 0.65 and period > 20:
        is_hidden = rows % random.choice([2, 3, 4, 6, 12]) > 0
    else:
        starts = random.integers(n_rows, size=(1 + random.poisson(1), 1))
        is_hidden = ((starts <= rows) & (rows < starts + _log_uniform(1, n_rows / 5 + 1, random))).sum(0) > 0
    return np.where(is_hidden & (rows > 0), np.nan, drawn.values)


def _horizon(kind: Kind, n_rows: int, random: np.random.Generator) -> int:
    """Now and then far beyond the usual, since any horizon may be asked for."""
    usual = min(int(_log_uniform(*kind.horizon, random)), max(6, n_rows // 3))
    return usual if random.random() < 0.97 else 4 * usual


def _log_uniform(low: float, high: float, random: np.random.Generator) -> float:
    return low * (high / low) ** random.random()
