"""Forecasts of many series by any forecaster, including series that lack some or all of their history."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import torch

from vi2d.data import Panel, Table
from vi2d.data.roles.ids import join_id, split_id
from vi2d.data.timeline import futures_of
from vi2d.data.windows import spread
from vi2d.heads.quantiles import LEVELS, mean_of
from vi2d.tasks.forecast.base import BaseForecaster, Forecast
from vi2d.tasks.forecast.levels import MEAN, normal_scores
from vi2d.training.processes import Processes

PEERS, FEWEST_PEERS = 12, 3
LAUNCH_DOUBT = 0.5  # a new series' deviation beyond that of its peers, as a share of their size
EXTREMES = (0.01, 0.99)
_DRAWS = [(number + 0.5) / 50 for number in range(50)]  # the levels that stand for a peer's forecast

Id = tuple[Hashable, ...]  # a value for each id column


def ids_of(panel: Panel) -> list[Id]:
    return [tuple(split_id(one)) if panel.findings.id_parts else (one,) for one in panel.ids]


def label_of(name: Id) -> str:
    """The series' one id, as a `Panel` has it."""
    return join_id(list(map(str, name))) if len(name) > 1 else str(name[0])


@dataclass
class Histories:
    """Series with the row at which each forecast starts. Of later rows only the known inputs are read."""

    ids: list[Id]
    tables: list[Table]
    ends: np.ndarray

    def __len__(self) -> int:
        return len(self.ids)

    def at(self, places: Iterable[int]) -> Self:
        places = list(places)
        ids, tables = [self.ids[one] for one in places], [self.tables[one] for one in places]
        return replace(self, ids=ids, tables=tables, ends=self.ends[places])

    @property
    def panel(self) -> Panel:
        return Panel(list(map(label_of, self.ids)), self.tables)

    def has_values(self, targets: list[int]) -> np.ndarray:
        """(series, targets)."""
        found = [
            ~np.isnan(one.values[:end, targets]).all(0)
            for one, end in zip(self.tables, self.ends, strict=True)
        ]
        return np.array(found, bool).reshape(len(self), len(targets))

    @cached_property
    def last_stamps(self) -> np.ndarray:
        """(series,). Series without stamps all count as ending together."""
        pairs = zip(self.tables, self.ends, strict=True)
        return np.array(
            [one.timeline.stamps[end - 1] if one.timeline.has_grid else 0 for one, end in pairs], object
        )

    def futures(self, horizon: int) -> list[pd.Index]:
        return futures_of(
            [one.timeline[:end] for one, end in zip(self.tables, self.ends, strict=True)], horizon
        )


@dataclass
class SeriesForecasts:
    """The forecasts of a batch of series.

    values: (series, horizon, targets, levels). is_empty: without the last axis; where none is made.
    extremes: like `values`, at the EXTREMES; only beside a mean. wild: (series, row, column) of each reading
    that was set aside. parts: like `values`, with the first level's base and each known input's part.
    """

    values: np.ndarray
    is_empty: np.ndarray
    wild: list[tuple[int, int, int]]
    extremes: np.ndarray | None = None
    parts: np.ndarray | None = None

    @property
    def shown(self) -> np.ndarray:
        return np.where(self.is_empty[..., None], np.nan, self.values)

    def set_mean(self, places: np.ndarray, means: np.ndarray, levels: list[float]) -> None:
        """Replace the means of some series.

        means: (places, horizon, targets). The parts follow, if they are of the mean.
        """
        self.values[places] = np.where(np.equal(levels, MEAN), means[..., None], self.values[places])
        if self.parts is not None and levels[0] == MEAN:
            self.parts[places] = adding_up(self.parts[places], means)


def adding_up(parts: np.ndarray, total: np.ndarray) -> np.ndarray:
    """(..., parts) with what they lack of the total, (...), shared out by their sizes."""
    sizes = np.abs(parts)
    sizes[..., 0] += ~sizes.any(-1)
    return parts + (total - parts.sum(-1))[..., None] * sizes / sizes.sum(-1, keepdims=True)


@dataclass
class SeriesPredictor:
    """Forecasts many series with one model, including series that have no history.

    levels: of the quantiles, or MEAN. horizon: at most the model's.
    without_inputs: take the inputs as missing.
    peers: the series that a new one starts from; by default those that are forecast with it.
    """

    model: BaseForecaster[Any]
    levels: list[float]
    horizon: int
    processes: Processes
    without_inputs: bool = False
    peers: Histories | None = None

    def __call__(self, series: Histories) -> SeriesForecasts:
        count, has_values = len(self.levels), series.has_values(self.model.learned.targets)
        levels, is_old = [*self.levels, *EXTREMES * (MEAN in self.levels)], has_values.any(1)
        values = np.zeros((len(series), self.horizon, has_values.shape[1], len(levels)))
        is_empty, wild = np.zeros(values.shape[:3], bool), []
        if len(old := np.flatnonzero(is_old)):
            found = self._quantiles(series.at(old), levels)
            values[old], is_empty[old] = found.quantiles, found.closed | ~has_values[old, None]
            wild = [(int(old[table]), int(row), column) for table, row, column in found.wild]
        if len(new := np.flatnonzero(~is_old)):
            values[new], is_empty[new] = self._of_new(series.at(new), self.peers or series, levels)
        values[~has_values[:, None].repeat(values.shape[1], 1) & is_empty] = 0
        extremes = values[..., count:] if MEAN in levels else None
        return SeriesForecasts(values[..., :count], is_empty, wild, extremes)

    def _quantiles(self, series: Histories, levels: Sequence[float]) -> Forecast:
        """A model of an earlier format knows no mean, so that is taken from its quantiles."""
        model = self.model
        if MEAN not in levels or isinstance(model, BaseForecaster):
            found = model.forecast(series.tables, levels, self.processes, series.ends, self.without_inputs)
            return Forecast(found.quantiles[:, : self.horizon], found.closed[:, : self.horizon], found.wild)
        found = self._quantiles(series, [*(0.5 if level == MEAN else level for level in levels), *LEVELS])
        asked, own = np.split(found.quantiles, [len(levels)], -1)
        mean = mean_of(*map(torch.from_numpy, (own, own[..., :1], own[..., -1:]))).numpy()
        return replace(found, quantiles=np.where(np.array(levels) == MEAN, mean[..., None], asked))

    def _of_new(self, new: Histories, pool: Histories, levels: list[float]) -> tuple[np.ndarray, np.ndarray]:
        """Each peer's history is forecast with the new series' plan, and those forecasts are mixed."""
        targets, settings = self.model.learned.targets, self.model.config.task
        has_values = pool.has_values(targets).sum(1)
        pool, values, is_empty = pool.at(np.flatnonzero(has_values == has_values.max())), [], []
        peers_of, scores = _PeerFinder(pool, targets), normal_scores(levels)
        for name, table, end, stamp in zip(new.ids, new.tables, new.ends, new.last_stamps, strict=True):
            peers, plan = pool.at(peers_of(name, stamp)), table.rows(end, None)
            tables = [
                one.rows(0, own).followed_by(plan) for one, own in zip(peers.tables, peers.ends, strict=True)
            ]
            found = self._quantiles(replace(peers, tables=tables), _DRAWS)
            draws = found.quantiles.transpose(1, 2, 0, 3).reshape(*found.quantiles.shape[1:3], -1)
            median, mean = np.median(draws, -1, keepdims=True), draws.mean(-1, keepdims=True)
            apart = np.moveaxis(np.quantile(draws, np.where(scores == 0, 0.5, levels), -1), 0, -1) - median
            widened = median + np.sign(scores) * np.hypot(apart, LAUNCH_DOUBT * mean * scores)
            floor = np.where(draws.min(-1, keepdims=True) >= 0, 0, -np.inf)
            widened = widened.clip(floor if settings.floor is None else settings.floor, settings.ceiling)
            values.append(np.where(np.equal(levels, MEAN), mean, widened))
            is_empty.append(found.closed.all(0))
        return np.stack(values), np.stack(is_empty)


class _PeerFinder:
    """Of the groups that a new series belongs to, it takes the one whose members are most alike in size."""

    def __init__(self, pool: Histories, targets: list[int]) -> None:
        pasts = (one.values[:end, targets] for one, end in zip(pool.tables, pool.ends, strict=True))
        self.sizes = np.array([np.nanmean(np.abs(past)) for past in pasts])
        self.ids, self.stamps = np.array(pool.ids, object), pool.last_stamps

    def __call__(self, name: Id, stamp: object) -> np.ndarray:
        is_current = self.stamps == stamp
        is_current |= not is_current.any()
        groups = [is_current & (column == value) for column, value in zip(self.ids.T, name, strict=True)]
        best = min(
            (
                np.flatnonzero(group)
                for group in [is_current, *(one for one in groups if one.sum() >= FEWEST_PEERS)]
            ),
            key=lambda members: self.sizes[members].std() / (self.sizes[members].mean() or 1),
        )
        return best[np.argsort(self.sizes[best], kind="stable")][spread(len(best), PEERS)]
