"""Tables to pretrain on: simulated ones, and cuts of real series."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vi2d.tasks.forecast.pretraining import draws, schedules, simulation, variations
from vi2d.tasks.forecast.pretraining.draws import log_uniform

REFINED_SHARE = 0.25  # of the real series
BREAK_SHARE, WEATHER_SHARE, FAULT_SHARE, SPARSE_SHARE = 0.055, 0.12, 0.15, 0.1
MACHINE_SHARES = 0.13, 0.03  # at steps below a day, and at others
UNDATED_SHARE = 0.18
CHANNELS, CHANNEL_SHARES = (1, 2, 3, 5, 8), (0.9, 0.045, 0.03, 0.017, 0.008)
MOST_VALUES = 6000  # of a table


class StepKind(NamedTuple):
    """A step, and what series with it are like. rows, horizon: ranges, drawn evenly over the logarithm."""

    share: float
    step_days: float
    short: int
    long: int
    rows: tuple[int, int]
    horizon: tuple[int, int]


KINDS = (
    StepKind(0.05, 365, 0, 0, (10, 90), (4, 12)),
    StepKind(0.07, 89, 4, 0, (12, 160), (4, 16)),
    StepKind(0.25, 28, 12, 0, (24, 400), (8, 36)),
    StepKind(0.15, 7, 52, 0, (40, 500), (6, 52)),
    StepKind(0.17, 1, 7, 364, (50, 2000), (10, 100)),
    StepKind(0.015, 1, 5, 260, (50, 1400), (10, 100)),
    StepKind(0.005, 1 / 4, 4, 28, (40, 1000), (8, 60)),
    StepKind(0.005, 1 / 12, 12, 84, (80, 1000), (12, 100)),
    StepKind(0.11, 1 / 24, 24, 168, (200, 2600), (24, 800)),
    StepKind(0.015, 1 / 48, 48, 336, (400, 2500), (24, 800)),
    StepKind(0.025, 1 / 96, 96, 672, (600, 3600), (48, 800)),
    StepKind(0.018, 1 / 144, 144, 1008, (800, 4400), (48, 800)),
    StepKind(0.01, 1 / 288, 288, 2016, (800, 6000), (48, 800)),
    StepKind(0.002, 1 / 1440, 1440, 0, (2000, 6000), (60, 1500)),
    StepKind(0.04, 0, 0, 0, (12, 1500), (6, 200)),
    StepKind(0.075, 0, -1, 0, (40, 2000), (6, 400)),  # a season of any length
)
_KIND_ENDS = np.cumsum([kind.share for kind in KINDS]) / sum(kind.share for kind in KINDS)


@dataclass
class CorpusSource:
    """Real series with one step. series: each (rows,), NaN where missing."""

    series: list[np.ndarray]
    step_days: float
    short: int
    long: int


class DrawnTable(NamedTuple):
    """One table to pretrain on, simulated or cut from real series.

    values: (columns, rows). cycles: each a period or 0, or else (rows,) keys as `keys_of` gives them.
    """

    values: np.ndarray
    horizon: int
    step_days: float
    cycles: list[int | np.ndarray]


class Corpus:
    """Draws random tables to pretrain on. real_share: of the single series, where there are real ones."""

    def __init__(self, sources: list[CorpusSource], real_share: float) -> None:
        self.sources, self.real_share = sources, real_share if sources else 0.0
        # A small source is drawn less often than a large one, but not in proportion.
        sizes = np.array([(sum(map(len, source.series)) * len(source.series)) ** 0.25 for source in sources])
        self._ends = np.cumsum(sizes) / (sizes.sum() or 1)

    def draw(self, random: np.random.Generator) -> DrawnTable:
        draws.seed(int(random.integers(2**32)))
        n_columns = int(random.choice(CHANNELS, p=CHANNEL_SHARES))
        is_real = n_columns == 1 and random.random() < self.real_share
        drawn = self._cut(random) if is_real else _simulated(n_columns, random)
        if drawn.values.shape[1] > 12 and random.random() < BREAK_SHARE:
            drawn = drawn._replace(values=variations.with_break(drawn.values, random))
        if random.random() < UNDATED_SHARE:  # Without dates a season may also be missed,
            drawn = drawn._replace(step_days=0, cycles=drawn.cycles[: random.choice([0, 1, 1, 2, 2, 2])])
        elif random.random() < 0.02 and (n_rows := drawn.values.shape[1]) > 30:  # or a false one found.
            drawn = drawn._replace(cycles=[*drawn.cycles[:2], int(log_uniform(5, n_rows / 3))])
        if drawn.values.shape[1] > 8 and random.random() < 0.1:
            period = next((one for one in drawn.cycles if isinstance(one, int)), 0)
            drawn = drawn._replace(values=variations.with_gaps(drawn.values, period, random))
        return drawn

    def _cut(self, random: np.random.Generator) -> DrawnTable:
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
        values = values[max(0, end - int(log_uniform(2 * kind.rows[0], 1.5 * kind.rows[1]))) : end]
        if is_changed:
            values = simulation.overlaid(values, short, long, float(step_days))
        cycles: list[int | np.ndarray] = [period for period in (short, long) if period]
        return DrawnTable(values[None], _horizon(kind, len(values), random), step_days, cycles)


def _simulated(n_columns: int, random: np.random.Generator) -> DrawnTable:
    kind = KINDS[_KIND_ENDS.searchsorted(random.random())]
    n_rows, short, long = int(log_uniform(*kind.rows)), kind.short, kind.long
    if short < 0:
        short = int(log_uniform(2, n_rows / 3))
        long = int(short * log_uniform(2, 24)) * (random.random() < 0.15)
        long -= long % short * (random.random() < 0.8)
    if not kind.step_days and random.random() < 0.5:  # Dates may have any step, with a season or without.
        kind = kind._replace(step_days=log_uniform(1e-5, 0.02 if random.random() < 0.7 else 100))
    n_columns = min(n_columns, max(1, MOST_VALUES // n_rows))
    # The columns of a table may also have nothing to do with each other.
    groups = [n_columns] if random.random() < 0.75 else [1] * n_columns
    values = np.concatenate(
        [simulation.simulate(n, n_rows, short, long, float(kind.step_days)) for n in groups]
    )
    if 1 <= kind.step_days <= 7 and short != 5 and random.random() < WEATHER_SHARE:
        values = schedules.like_weather(values.shape, kind.step_days, random)
    if 1 <= kind.step_days <= 7 and random.random() < FAULT_SHARE:
        values = variations.with_fault(values, random)
    if random.random() < SPARSE_SHARE:
        values = variations.sparse(values, random)
    periods = [period for period in (short, long) if period]
    if random.random() < MACHINE_SHARES[kind.step_days >= 1]:
        values = np.stack([schedules.like_machine(n_rows, periods, random) for _ in values])
    cycles: list[int | np.ndarray] = [*periods]
    if kind.step_days == 1 and short == 7:
        values, third = variations.with_calendar(values, random)
        cycles.append(third)
    elif kind.step_days <= 1 / 288 and short >= 288 and random.random() < 0.3:
        values, cycles = (
            variations.with_effects(values, np.arange(n_rows) % (short // 24), 0.3, random),
            [short // 24, *cycles],
        )
    return DrawnTable(values, _horizon(kind, n_rows, random), kind.step_days, cycles)


def _horizon(kind: StepKind, n_rows: int, random: np.random.Generator) -> int:
    """Now and then far beyond the usual, since any horizon may be asked for."""
    usual = min(int(log_uniform(*kind.horizon)), max(6, n_rows // 3))
    return usual if random.random() < 0.97 else 4 * usual
