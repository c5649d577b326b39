"""When a table's rows were taken: their step, their gaps and the stamps that follow them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from vi2d.data.step_finding import infer_step
from vi2d.data.steps import JITTER, Step, seasonal_period, shortest_length, stamps_after
from vi2d.errors import UserError

MAX_GRID_GROWTH = 20

_DAY = 86_400 * 10**6
_FURTHEST = 100_000  # steps ahead in which a stamp is looked for


@dataclass(frozen=True)
class Timeline:
    """One stamp per row, oldest first.

    stamps: dates or counted steps; or row numbers, where `is_stamped` is false.
    step: the usual distance between rows: a pandas frequency such as "15min", "B" or "ME", a number for
        counted steps, or None where unknown.
    frequency: that of the user's own index. It goes before the step, since it may know holidays.
    """

    stamps: pd.Index
    step: Step | None = None
    is_stamped: bool = True
    frequency: pd.offsets.BaseOffset | None = None

    @classmethod
    def numbered(cls, n_rows: int, step: Step | None = None) -> Self:
        return cls(pd.RangeIndex(n_rows), step, is_stamped=False)

    @classmethod
    def of(cls, stamps: pd.Index, n_series: int = 1, frequency: pd.offsets.BaseOffset | None = None) -> Self:
        """With the step that the stamps show. Several series may follow one another."""
        if frequency is not None:
            return cls(
                stamps, infer_step(pd.date_range(stamps[0], periods=15, freq=frequency)), True, frequency
            )
        return cls(stamps, infer_step(stamps) if len(stamps) > n_series else None)

    def __len__(self) -> int:
        return len(self.stamps)

    def __getitem__(self, rows: slice) -> Self:
        if rows.indices(len(self)) == (0, len(self), 1):
            return self
        stamps = self.stamps[rows]
        return replace(self, stamps=stamps if self.is_stamped else pd.RangeIndex(len(stamps)))

    @property
    def has_grid(self) -> bool:
        return self.is_stamped and (self.step is not None or self.frequency is not None) and len(self) > 0

    @property
    def period(self) -> int:
        """The rows in the step's natural cycle: a second, minute, day, week or year."""
        return seasonal_period(self.step)

    def future(self, count: int) -> pd.Index:
        """The stamps of the rows after the last one; row numbers where there is no step."""
        if not self.has_grid:
            return pd.RangeIndex(len(self), len(self) + count)
        return self._from_row(len(self) - 1, np.arange(1, count + 1))

    def extended(self, count: int) -> Self:
        if not self.has_grid:
            return self.numbered(len(self) + count, self.step)
        return replace(self, stamps=self.stamps.append(self.future(count)))

    def steps_to(self, stamps: pd.Index) -> np.ndarray:
        """How many steps after the last row each stamp lies, and 0 for one that is no later step."""
        count = 16
        while (future := self.future(count))[-1] < stamps.max() and count < _FURTHEST:
            count *= 4
        return future.get_indexer(stamps) + 1

    def last_stamp(self) -> pd.Index:
        """As an index of one, with a `freq` where pandas has one that goes on as this timeline does."""
        if not isinstance(last := self.stamps[-1:], pd.DatetimeIndex):
            return last
        # pandas has no name for such days of the month, and before version 3 none for the last week's.
        if self.frequency is None and any(part in str(self.step) for part in ("M:", "LWOM")):
            return pd.DatetimeIndex(last, freq=None)
        following = pd.date_range(
            last[0], periods=4, freq=self.frequency or to_offset(self.step), unit=last.unit
        )
        agrees = following[0] == last[0] and (following[1:] == self.future(3)).all()
        return following[:1] if agrees else pd.DatetimeIndex(last, freq=None)

    def regular(self) -> tuple[Self, np.ndarray, np.ndarray]:
        """The timeline with a row at every step, each stamp's row in it, and which stamps were moved.

        A stamp between two steps takes the later one, so that no reading shows before it was made.
        """
        assert self.step is not None, "only a timeline with a step has a grid"
        ticks, length, dated = ticks_of(self.stamps), shortest_length(self.step), isinstance(self.step, str)
        size = int((ticks[-1] - ticks[0]) // length) + 3
        if size > MAX_GRID_GROWTH * len(self) + 1000:
            widest = int(np.diff(ticks).argmax())
            raise UserError(
                f"At a step of {self.step}, {len(self):,} rows would spread over {size:,}; the widest gap "
                f"runs from {self.stamps[widest]} to {self.stamps[widest + 1]}. Correct the stamps, set a "
                "longer data.step, or take the rows as they come by listing the time column in data.ignore."
            )
        if self.frequency is not None:
            grid = self._from_row(0, np.arange(size + size // 4))
        else:
            grid = self._from_row(0, np.arange(-1, size))
            if dated and length < _DAY:  # the first stamp may itself be off the beat
                phases = (ticks - ticks[0] + length // 2) % length - length // 2
                grid += pd.Timedelta(int(np.quantile(phases, 0.5, method="lower")), "us")
        slots = np.searchsorted(ticks_of(grid), ticks - (int(JITTER * length) if dated else JITTER * length))
        moved = np.abs(ticks_of(grid)[slots] - ticks) > (0 if dated else 1e-6 * length)
        return replace(self, stamps=grid[slots[0] : slots[-1] + 1]), slots - slots[0], moved

    def _from_row(self, row: int, steps: np.ndarray) -> pd.Index:
        """The stamps that lie these numbers of steps after a row's."""
        origin, name = self.stamps[row], self.stamps.name
        if self.frequency is not None:
            return pd.date_range(origin, periods=steps.max(initial=0) + 1, freq=self.frequency, name=name)[
                steps
            ]
        assert self.step is not None
        if (
            isinstance(self.step, str)
            and self.step.endswith("MS")
            and self.step != "SMS"
            and origin.is_month_end
        ):
            # February's last day may stand for the 29th or 30th.
            fullest = self.stamps[int(self.stamps.day.argmax())]
            months = 12 * (origin.year - fullest.year) + origin.month - fullest.month
            origin, steps = fullest, steps + round(months * 28 * _DAY / shortest_length(self.step))
        return stamps_after(origin, self.step, steps).rename(name)


def ticks_of(stamps: pd.Index) -> np.ndarray:
    return stamps.as_unit("us").asi8 if isinstance(stamps, pd.DatetimeIndex) else stamps.to_numpy(dtype=float)


def futures_of(timelines: list[Timeline], count: int) -> list[pd.Index]:
    """Each one's `future`. The series of a panel mostly share their stamps."""
    found: list[pd.Index] = []
    for before, own in zip([None, *timelines], timelines, strict=False):
        is_same = (
            before is not None
            and (before.step, before.frequency, before.is_stamped)
            == (own.step, own.frequency, own.is_stamped)
            and np.array_equal(before.stamps.values, own.stamps.values)
        )
        found.append(found[-1] if is_same else own.future(count))
    return found
