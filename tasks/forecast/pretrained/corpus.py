"""Batches to pretrain on: simulated series, and cuts of real ones."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vi2d.tasks.forecast.pretrained import simulation
from vi2d.tasks.forecast.pretrained.features import FURTHEST
from vi2d.tasks.forecast.pretrained.network import Question, context_for

STEPS_SCORED = 12  # of each window's horizon
REFINED_SHARE = 0.5  # of the real series
CHANNELS, CHANNEL_SHARES = (1, 2, 4, 8, 16), (0.76, 0.08, 0.08, 0.05, 0.03)


class Kind(NamedTuple):
    """A step, and what series with it are like. rows, horizon: ranges, drawn evenly over the logarithm."""

    share: float
    step_days: float
    short: int
    long: int
    rows: tuple[int, int]
    horizon: tuple[int, int]


KINDS = (
    Kind(0.05, 365, 0, 0, (8, 90), (4, 12)),
    Kind(0.08, 89, 4, 0, (10, 160), (4, 16)),
    Kind(0.27, 28, 12, 0, (20, 400), (8, 36)),
    Kind(0.02, 28, 12, 0, (9, 20), (8, 18)),
    Kind(0.15, 7, 52, 0, (30, 500), (6, 52)),
    Kind(0.17, 1, 7, 364, (30, 1700), (10, 100)),
    Kind(0.02, 1, 5, 260, (30, 1400), (10, 100)),
    Kind(0.005, 1 / 4, 4, 28, (30, 1000), (8, 60)),
    Kind(0.005, 1 / 12, 12, 84, (80, 1000), (12, 100)),
    Kind(0.09, 1 / 24, 24, 168, (150, 1800), (24, 300)),
    Kind(0.015, 1 / 48, 48, 336, (300, 2000), (24, 400)),
    Kind(0.025, 1 / 96, 96, 672, (400, 4000), (48, 500)),
    Kind(0.015, 1 / 144, 144, 1008, (500, 5000), (48, 500)),
    Kind(0.005, 1 / 288, 288, 0, (500, 2000), (48, 500)),
    Kind(0.005, 1 / 1440, 1440, 0, (300, 5000), (30, 500)),
    Kind(0.05, 0, 0, 0, (10, 1500), (6, 150)),
    Kind(0.045, 0, -1, 0, (30, 1500), (6, 150)),  # a season of any length
)
_KIND_ENDS = np.cumsum([kind.share for kind in KINDS]) / sum(kind.share for kind in KINDS)


@dataclass
class Source:
    """Real series with one step. series: each (rows,), NaN where missing."""

    series: list[np.ndarray]
    step_days: float
    short: int
    long: int


class Batch(NamedTuple):
    """truth: (windows, steps), NaN where unknown."""

    question: Question
    truth: np.ndarray


class _Drawn(NamedTuple):
    """values: (columns, rows + horizon)."""

    values: np.ndarray
    horizon: int
    step_days: float
    short: int
    long: int


class Corpus:
    """real_share: of the single series, where there are real ones."""

    def __init__(self, sources: list[Source], real_share: float) -> None:
        self.sources, self.real_share = sources, real_share if sources else 0.0
        # A small source is drawn less often than a large one, but not in proportion.
        sizes = np.array(
            [sum(map(len, source.series)) ** 0.25 * len(source.series) ** 0.25 for source in sources]
        )
        self._ends = np.cumsum(sizes) / (sizes.sum() or 1)

    def batch(self, n_series: int, random: np.random.Generator) -> Batch:
        simulation.seed(int(random.integers(2**32)))
        n_channels = min(random.choice(CHANNELS, p=CHANNEL_SHARES), n_series)
        # The columns of a table may also have nothing to do with each other.
        related = n_channels if random.random() < 0.7 else 1
        drawn = [self._draw(related, random) for _ in range(n_series // n_channels * n_channels // related)]
        n_rows = max(one.values.shape[1] - one.horizon for one in drawn)
        count = len(drawn) * related
        values, truth = np.full((count, n_rows), np.nan), np.empty((count, STEPS_SCORED))
        horizons = np.repeat([one.horizon for one in drawn], related)[:, None]
        places = (np.arange(STEPS_SCORED) + random.random((count, STEPS_SCORED))) / STEPS_SCORED
        steps = (horizons * places**1.3).astype(int)
        for index, one in enumerate(drawn):
            own, n_past = slice(index * related, (index + 1) * related), one.values.shape[1] - one.horizon
            values[own, -n_past:] = one.values[:, :n_past]
            truth[own] = one.values[np.arange(related)[:, None], n_past + steps[own]]
            if n_past > 4 and random.random() < 0.1:
                _hide_some(values[own, -n_past:], random)
        told = np.repeat([one[2:] for one in drawn], related, axis=0)
        clock = np.arange(n_rows + horizons.max())[None]
        return Batch(Question(values, clock, told[:, 1:], steps, told[:, 0], n_channels), truth)

    def _draw(self, n_columns: int, random: np.random.Generator) -> _Drawn:
        is_real = n_columns == 1 and random.random() < self.real_share
        drawn = self._cut(random) if is_real else _simulated(n_columns, random)
        luck, n_past = random.random(), drawn.values.shape[1] - drawn.horizon
        if luck < 0.12:  # A table need not have dates, and then its season may go unnoticed.
            drawn = drawn._replace(step_days=0, long=0, short=drawn.short * (luck > 0.04))
        kept = context_for([drawn.short, drawn.long]) if luck < 0.95 else int(_spread(1, 30, random))
        return drawn._replace(values=drawn.values[:, max(0, n_past - kept) :])

    def _cut(self, random: np.random.Generator) -> _Drawn:
        source = self.sources[self._ends.searchsorted(random.random())]
        values = source.series[random.integers(len(source.series))]
        kind = min(
            KINDS, key=lambda kind: abs(math.log((kind.step_days or 1e-9) / (source.step_days or 1e-9)))
        )
        told = source.step_days, source.short, source.long
        finer = [one for one in KINDS if 1.9 < source.step_days / (one.step_days or math.inf) < 14]
        if is_changed := bool(finer) and len(values) > 8 and random.random() < REFINED_SHARE:
            shares = np.array([one.share for one in finer])
            kind = finer[random.choice(len(finer), p=shares / shares.sum())]
            told = kind.step_days, kind.short, kind.long
            factor = kind.short // max(source.short, 1) or round(source.step_days / kind.step_days)
            values = simulation.refined(values[-6000 // factor :], factor)
        horizon = max(1, min(int(_spread(*kind.horizon, random)), len(values) // 3))
        end = len(values) - int((len(values) - horizon) * 2 / 3 * random.random() ** 2)
        values = values[
            max(0, end - horizon - int(_spread(1.5 * kind.rows[0], 1.5 * kind.rows[1], random))) : end
        ]
        if is_changed:
            values = simulation.overlaid(values, kind.short, kind.long, float(kind.step_days))
        return _Drawn(values[None], horizon, *told)


def _simulated(n_columns: int, random: np.random.Generator) -> _Drawn:
    kind = KINDS[_KIND_ENDS.searchsorted(random.random())]
    short = int(_spread(2, 200, random)) if kind.short < 0 else kind.short
    n_past = min(int(_spread(*kind.rows, random)), context_for([short, kind.long]))
    horizon = int(_spread(*kind.horizon, random))
    horizon = min(horizon, max(n_past // 2, 6)) if random.random() < 0.97 else min(4 * horizon, FURTHEST)
    if not kind.step_days and random.random() < 0.4:  # Dates may have any step, with a season or without.
        kind = kind._replace(step_days=_spread(1e-4, 100, random))
    values = simulation.simulate(n_columns, n_past + horizon, short, kind.long, float(kind.step_days))
    return _Drawn(values, horizon, kind.step_days, short, kind.long)


def _hide_some(values: np.ndarray, random: np.random.Generator) -> None:
    """Single readings or a stretch of them, which may be the last. The first reading stays."""
    n_rows = values.shape[1]
    if random.random() < 0.5:
        values[:, 1:][random.random(values[:, 1:].shape) < _spread(0.02, 0.6, random)] = np.nan
    else:
        start = n_rows - int(_spread(1, n_rows, random))
        values[:, start : start + int(_spread(1, n_rows / 3 + 1, random))] = np.nan


def _spread(low: float, high: float, random: np.random.Generator) -> float:
    return low * (high / low) ** random.random()
