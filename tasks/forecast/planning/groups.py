"""The groups of a panel's series, and each group's history."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vi2d.data import Table
from vi2d.errors import UserError
from vi2d.tasks.forecast import inputs
from vi2d.tasks.forecast.learned import Learned
from vi2d.tasks.forecast.planning.series import Id, SeriesPredictor

TOTAL = "__total"
_LEAST_SIZE = 1e-30  # so that series which were always zero still count


def groups_of(name: Id) -> list[Id]:
    """The whole, and a series' group in each id column if there are several."""
    places = range(len(name) if len(name) > 1 else 0)
    whole = (TOTAL,) * len(name)
    return [whole, *((*whole[:place], name[place], *whole[place + 1 :]) for place in places)]


def require_own_ids(ids: list[Id]) -> None:
    if any(TOTAL in name for name in ids):
        raise UserError(f"The data has series called {TOTAL} already. Leave them out, or ask for no totals.")


class Contribution(NamedTuple):
    """What a series adds to its groups. sums, weights: (rows, columns + 1), with the baseline last."""

    table: Table
    sums: np.ndarray
    weights: np.ndarray
    sizes: np.ndarray


def contribution_of(
    predictor: SeriesPredictor, table: Table, end: int, wild: list[tuple[int, int]]
) -> Contribution:
    """What one series adds to the history of its groups.

    wild: (row, column) of the readings to leave out. A target without a history has a size of 0.
    """
    learned, settings = predictor.model.learned, predictor.model.config.task
    values = np.full((end + predictor.horizon, len(table.columns) + 1), np.nan)
    values[: len(table)] = np.column_stack([table.values, table.baseline_or_nan])
    for one in learned.inputs:
        if one.categories is not None:
            codes = inputs.numbered(one, table)
            values[: len(table), learned.columns.index(one.name)] = np.where(codes < 0, np.nan, codes)
    for row, column in wild:
        values[row, column] = np.nan
    # The series' forecasts keep to the bounds, so a total of values beyond them would disagree.
    floor = -np.inf if settings.floor is None else settings.floor
    values[:end, learned.targets] = values[:end, learned.targets].clip(floor, settings.ceiling)
    past = np.abs(values[:end, learned.targets])
    n_seen = np.isfinite(past).sum(0)
    own = (np.nansum(past, 0) / n_seen.clip(1) + _LEAST_SIZE) * (n_seen > 0)
    sizes = np.full(values.shape[1], own[0] or own.max())
    sizes[learned.targets] = own
    factors = np.where(_is_amount(learned), sizes > 0, sizes)  # inputs are averaged, by the series' sizes
    # Without its values, which would keep its whole batch in memory.
    table = replace(table, values=np.empty((0, 0)), baseline=None if table.baseline is None else np.empty(0))
    return Contribution(table, np.nan_to_num(values) * factors, np.isfinite(values) * sizes, sizes)


class GroupHistory:
    """Its members' rows, counted back from the last step to forecast.

    Where some have no value, the others stand for them in proportion to their usual sizes. So neither a gap
    nor a member that started late looks like a change of the total.
    """

    def __init__(self, first: Contribution) -> None:
        self.longest, self.count = first.table, 1
        self.sums, self.weights, self.sizes = (one.copy() for one in first[1:])

    def add(self, share: Contribution) -> None:
        if (more := len(share.sums) - len(self.sums)) > 0:
            self.longest = share.table
            self.sums, self.weights = (np.pad(one, [(more, 0), (0, 0)]) for one in (self.sums, self.weights))
        self.sums[-len(share.sums) :] += share.sums
        self.weights[-len(share.sums) :] += share.weights
        self.sizes += share.sizes
        self.count += 1

    def table(self, learned: Learned, horizon: int, divisor: int) -> Table:
        """The total over the divisor. A row is missing where less than half of the group has a value."""
        weights = np.where(self.weights > self.weights.max(0) / 2, self.weights, np.nan)
        values = self.sums / weights * np.where(_is_amount(learned), self.sizes / divisor, 1)
        # The user's forecast of a total has to cover the same series as its value does.
        values[~np.isclose(weights[:, -1], weights[:, learned.targets[0]], atol=0), -1] = np.nan
        categories = {one.name: one.categories for one in learned.inputs if one.categories is not None}
        for place in map(learned.columns.index, categories):  # one counts where the members agree on it
            codes = values[:, place].round()
            values[:, place] = np.where(np.abs(values[:, place] - codes) < 1e-9, codes, np.nan)
        return replace(
            self.longest,
            values=values[:, :-1],
            timeline=self.longest.timeline[: len(values) - horizon].extended(horizon),
            inputs=replace(self.longest.inputs, categories=categories),
            baseline=None if self.longest.baseline is None else values[:, -1],
        )


def _is_amount(learned: Learned) -> np.ndarray:
    """The targets and the baseline add up, and the inputs do not."""
    is_amount = np.ones(len(learned.columns) + 1, bool)
    is_amount[[learned.columns.index(one.name) for one in learned.inputs]] = False
    return is_amount
