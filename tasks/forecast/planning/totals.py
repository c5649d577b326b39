"""Forecasts the totals of a panel's series, and adjusts the series' means to add up to them.

Each total is first forecast from its own history, which can show a trend that noise hides in the single
series. The series' means are then moved towards those forecasts by weighted least squares (Hyndman, Lee and
Wang 2016). A total's final mean is the sum of the adjusted means. Its interval is based on its own forecast,
and is widened where that disagrees with the sum of the series.
"""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vi2d.tasks.forecast.levels import MEAN, normal_scores
from vi2d.tasks.forecast.planning.groups import TOTAL, GroupHistory, contribution_of, groups_of
from vi2d.tasks.forecast.planning.series import EXTREMES, Histories, Id, SeriesForecasts, SeriesPredictor


class _Members(NamedTuple):
    """The series of one batch that count towards the totals.

    places: among the forecasts. sizes: (members, targets), 0 for a target without a history.
    """

    forecasts: SeriesForecasts
    places: np.ndarray
    sizes: np.ndarray


class Totals:
    """`add` takes series that all start at one step, in any number of batches. `reconcile` comes last."""

    def __init__(self, predictor: SeriesPredictor) -> None:
        self.predictor, self.learned, self.horizon = predictor, predictor.model.learned, predictor.horizon
        self.histories: dict[Id, GroupHistory] = {}
        self.members: list[_Members] = []
        self.ids: list[Id] = []

    def add(self, series: Histories, forecasts: SeriesForecasts, places: np.ndarray) -> None:
        wild, sizes = defaultdict(list), []
        for number, row, column in forecasts.wild:
            wild[number].append((row - series.ends[number], column))
        for number in places:
            end = series.ends[number]
            n_past = min(end, self.predictor.model.n_rows)
            recent = series.tables[number].rows(end - n_past, end + self.horizon)
            cells = [(n_past + row, column) for row, column in wild[number]]
            share = contribution_of(self.predictor, recent, n_past, cells)
            for group in groups_of(series.ids[number]):
                if group in self.histories:
                    self.histories[group].add(share)
                else:
                    self.histories[group] = GroupHistory(share)
            self.ids.append(series.ids[number])
            sizes.append(share.sizes[self.learned.targets])
        self.members += [_Members(forecasts, places, np.array(sizes))] * bool(sizes)

    def reconcile(self) -> tuple[Histories, SeriesForecasts]:
        """Changes the members' means in place. Returns the totals: the whole, then column by column."""
        from vi2d.tasks.forecast.planning.reconciling import Hierarchy  # slow to import

        groups = sorted(self.histories, key=lambda name: [part != TOTAL for part in name[::-1]])
        numbers, levels = {name: number for number, name in enumerate(groups)}, self.predictor.levels
        hierarchy = Hierarchy(np.array([[numbers[one] for one in groups_of(name)] for name in self.ids]))
        sums, sizes = hierarchy.sums, np.concatenate([one.sizes for one in self.members])[:, None]
        is_open, means = ~self._gathered("is_empty"), self._gathered("values", levels.index(MEAN))
        is_old, (low, high) = is_open & (sizes > 0), (self._gathered("extremes", side) for side in (0, 1))
        own = self._own_forecasts(groups, sums(sizes * is_old))
        own_low, own_high, own_median, own_mean = np.moveaxis(own[..., len(levels) :], -1, 0)
        gaps = np.nan_to_num(own_mean - sums(means * is_old))
        doubts, own_doubts = np.nan_to_num((high - low) * is_old), np.nan_to_num(own_high - own_low)
        if self.learned.with_role("known"):
            # Variances trust the series, which suits a total that sees only the average of their inputs.
            doubts, own_doubts = doubts**2, own_doubts**2
        else:
            # A bias that the series share grows with their number, so a larger group is trusted more.
            own_doubts /= np.sqrt(sums(is_old).clip(1))
        bounds = np.fmin(low, means), np.fmax(high, means)
        means = hierarchy.reconciled(means, doubts, bounds, gaps, own_doubts)
        borders = np.cumsum([len(one.places) for one in self.members])[:-1]
        for one, part in zip(self.members, np.split(means, borders), strict=True):
            one.forecasts.set_mean(one.places, part, levels)

        scores, total, counts = normal_scores(levels), sums(means * is_open), sums(is_open)
        deviations = (high - low) * is_open / np.ptp(normal_scores(EXTREMES))
        # An interval widens where the two forecasts disagree, and for the members without a history.
        further = np.hypot(gaps, sums(deviations * ~is_old))[..., None] * scores
        apart = np.hypot(own[..., : len(levels)] - own_median[..., None], further)
        # No sum varies more than if its parts moved as one, whatever its own forecast fails to explain.
        own_deviation = np.hypot((own_high - own_low) / np.ptp(normal_scores(EXTREMES)), gaps)
        shares = np.fmin(sums(deviations) / np.where(own_deviation > 0, own_deviation, np.nan), 1)
        median = total + shares * (own_median - own_mean)
        values = median[..., None] + np.sign(scores) * apart * shares[..., None]
        values = self._within_bounds(values, counts[..., None], sums(low < 0)[..., None] > 0)
        values[..., np.equal(levels, MEAN)] = total[..., None]
        has_parts = self.members[0].forecasts.parts is not None
        parts = sums(self._gathered("parts") * is_open[..., None]) if has_parts else None
        return self._series(groups, as_mean=False), SeriesForecasts(values, counts == 0, [], parts=parts)

    def _gathered(self, name: str, level: int | slice = slice(None)) -> np.ndarray:
        return np.concatenate([getattr(one.forecasts, name)[..., level][one.places] for one in self.members])

    def _series(self, groups: list[Id], as_mean: bool) -> Histories:
        histories = [self.histories[name] for name in groups]
        tables = [one.table(self.learned, self.horizon, one.count if as_mean else 1) for one in histories]
        return Histories(groups, tables, np.array([len(table) - self.horizon for table in tables]))

    def _own_forecasts(self, groups: list[Id], open_sizes: np.ndarray) -> np.ndarray:
        """(groups, horizon, targets, levels), and then at the EXTREMES, the median and the mean.

        The network reads a group's mean, to which the series' floor and ceiling still apply.
        open_sizes: the first three axes; the sizes of the members that have a forecast at each step.
        """
        series, targets = self._series(groups, as_mean=True), self.learned.targets
        predictor = replace(self.predictor, levels=[*self.predictor.levels, *EXTREMES, 0.5, MEAN])
        found = np.zeros((*open_sizes.shape, len(predictor.levels)))
        old = np.flatnonzero(series.has_values(targets).any(1))
        found[old] = predictor(series.at(old)).values
        sizes = np.array([self.histories[one].sizes[targets] / self.histories[one].count for one in groups])
        return found * (open_sizes / np.where(sizes > 0, sizes, 1)[:, None])[..., None]

    def _within_bounds(
        self, values: np.ndarray, counts: np.ndarray, may_be_negative: np.ndarray
    ) -> np.ndarray:
        floor, ceiling = self.predictor.model.config.task.floor, self.predictor.model.config.task.ceiling
        with np.errstate(over="ignore"):
            lowest = np.where(may_be_negative, -np.inf, 0) if floor is None else floor * counts
            return values.clip(lowest, None if ceiling is None else ceiling * counts)
