"""From a graph's inputs to the series that the model reads."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from vi2d.data.steps import shortest_length
from vi2d.graphs.gaps import filled_forward, readings
from vi2d.runs.old_formats.forecaster_2.graph import calendar, inputs
from vi2d.runs.old_formats.forecaster_2.graph.effects import gains_and_offsets
from vi2d.runs.old_formats.forecaster_2.learned import Learned
from vi2d.runs.old_formats.forecaster_2.model import Forecaster
from vi2d.runs.old_formats.forecaster_2.reading import channel_layout
from vi2d.runs.old_formats.forecaster_2.series import Series


def columns_by_input(learned: Learned) -> dict[str, list[str]]:
    """Which of the graph's inputs holds which columns."""
    others = {role: [one.name for one in learned.with_role(role)] for role in ("known", "static")}
    return {
        "values": [name for name in learned.columns if name not in others["known"] + others["static"]]
    } | others


def reads_time(model: Forecaster) -> bool:
    """Whether the graph takes stamps: for holidays, the calendar, or seasons through daylight saving."""
    learned, corrects = model.learned, bool(model.network_share)
    if not isinstance(learned.step, str) or model.steps is None:
        return False
    has_holidays = model.config.task.holidays and (corrects or learned.effects)
    has_seasons = learned.seasons or (learned.base and learned.base.seasons)
    return bool(
        has_holidays or (corrects and learned.cycles) or (has_seasons and calendar.can_shift(learned.step))
    )


class Recent(Series):
    """One sample as the model's `n_rows` and a horizon: one series, or in a panel one per target.

    values: (steps, columns). time: (steps + horizon,). known: (steps + horizon, columns). static: (columns,).
    is_valid: false where `vi2d predict` would refuse the series, or the stamps cannot be right.
    """

    def __init__(
        self,
        model: Forecaster,
        values: Tensor,
        time: Tensor | None = None,
        known: Tensor | None = None,
        static: Tensor | None = None,
    ) -> None:
        learned = self.learned = model.learned
        self.settings, self.horizon, self.n_rows = model.config.task, model.horizon, model.n_rows
        self.targets, self.n_series = (
            channel_layout(learned)[1],
            len(learned.targets) if learned.is_panel else 1,
        )
        values = pad(readings(values), (0, 0, 0, self.horizon), value=math.nan)
        # Joined to `values`, an input with another number of steps is an error and not a shift.
        marks = torch.ones_like(values[:, :1])
        self.is_given = ~self._latest(marks)[:, 0].isnan()
        parts = [self._latest(values if known is None else torch.cat([values, readings(known)], 1))]
        parts += [] if static is None else [readings(static).expand(len(self.is_given), -1)]
        names = [name for columns in columns_by_input(learned).values() for name in columns]
        table = torch.cat(parts, 1)[:, [names.index(name) for name in learned.columns]]
        truth = table[:, learned.targets]
        self.is_valid = (~truth.isnan()).any(0).all()
        self.clock = torch.arange(len(table))
        self.holidays: list[Tensor] = []
        self.cycles: list[Tensor] = []
        if time is not None:
            self._read_calendar(self._latest(torch.cat([marks, time.double()[:, None]], 1))[:, 1])
        bounds = self._bounds(truth[self.n_rows - learned.context : self.n_rows])
        self._rows = self._in_own_units(table, truth)
        self._rows["clock"] = self.clock.expand(self.n_series, -1)
        self.bounds = self._by_series(bounds)

    def take(self, name: str, which: np.ndarray, rows: np.ndarray) -> Tensor:
        """All series at once, at the same rows."""
        table, missing = self._rows[name], max(0, -int(rows.min()))
        if missing:
            table = pad(
                table, (0, 0) * (table.ndim - 2) + (missing, 0), value=0 if name == "features" else math.nan
            )
        return table.index_select(1, torch.from_numpy(rows[0] + missing))

    def _latest(self, rows: Tensor) -> Tensor:
        """(any rows, columns) -> (n_rows + horizon, columns), as `Forecaster.recent` cuts them."""
        count, rows = self.n_rows + self.horizon, pad(rows, (0, 0, self.n_rows, 0), value=math.nan)
        return torch.cat([filled_forward(rows[: 1 - count])[-1:], rows[1 - count :]])

    def _read_calendar(self, time: Tensor) -> None:
        step, place = str(self.learned.step), getattr(self.settings, "holidays", None)
        # The rows that pad lie before the first stamp, and so shift no clock.
        n_padded = (~self.is_given).sum()
        before = (torch.arange(len(time)) - n_padded).double() * (shortest_length(step) / 1e6)
        time = time.where(self.is_given, time.index_select(0, n_padded[None]) + before).long()
        self.is_valid = self.is_valid & calendar.is_plausible(time, step, self.horizon)
        self.clock, self.cycles = (
            calendar.clock(time, step),
            calendar.cycle_columns(time, self.learned.cycles),
        )
        if place:
            self.holidays = [calendar.holiday_columns(time, step, place)]
            self.is_valid = self.is_valid & (calendar.knows_holidays(time) | ~self.is_given).all()

    def _in_own_units(self, table: Tensor, truth: Tensor) -> dict[str, Tensor]:
        learned, rows, is_given = self.learned, {}, self.is_given[:, None]
        read = {
            one.name: inputs.read(one, table[:, [learned.columns.index(one.name)]]).where(is_given, math.nan)
            for one in learned.inputs
        }
        known, static, past = (learned.with_role(role) for role in ("known", "static", "past"))
        if not learned.context:  # a short forecaster of format 1
            truth = filled_forward(truth)
        if learned.effects is not None:
            terms = [inputs.terms(one, read[one.name], learned.effects.in_logs) for one in known]
            given = torch.cat([*terms, *self.holidays], 1).double().where(is_given, math.nan)
            effect = gains_and_offsets(learned, truth, given, self.clock, self.is_given)
            truth, rows["effect"] = (truth - effect[..., 1]) / effect[..., 0], self._by_series(effect)
        ahead, fixed = (
            [inputs.standardised(one, read[one.name]) for one in some] for some in (known, static)
        )
        features = torch.cat([torch.zeros(len(table), 0), *ahead, *self.holidays, *fixed, *self.cycles], 1)
        rows["features"] = (features * is_given).expand(self.n_series, -1, -1)
        if learned.is_panel:
            others = [read[one.name].expand(self.n_series, -1, -1) for one in past]
            return rows | {"channels": torch.cat([self._by_series(truth), *others], -1)}
        left_out = {one.name for one in learned.inputs if one not in past or one.categories is not None}
        places = [
            len(learned.columns) + learned.targets.index(place) if place in learned.targets else place
            for place, name in enumerate(learned.columns)
            if name not in left_out
        ]
        flags = [read[one.name] for one in past if one.categories is not None]
        rows["channels"] = torch.cat([torch.cat([table, truth], 1)[:, places], *flags], 1)[None]
        return rows | {"filled": _seasonally_filled(truth, learned.seasons)[None]}

    def _by_series(self, table: Tensor) -> Tensor:
        """(rows, targets, ...) -> (series, rows, a series' targets, ...)."""
        return table.transpose(0, 1)[:, :, None] if self.learned.is_panel else table[None]

    def _bounds(self, recent: Tensor) -> Tensor:
        """(rows, targets) -> (2, targets)."""
        floor, ceiling = self.settings.floor, self.settings.ceiling
        low, high = (
            torch.full(recent.shape[1:], value, dtype=recent.dtype)
            for value in (-math.inf if floor is None else floor, math.inf if ceiling is None else ceiling)
        )
        if floor is None and self.learned.is_guarded and high[0] > 0:
            low = low.where((recent < 0).any(0) | torch.tensor(self.learned.was_negative or False), 0)
        return torch.stack([low, high])


def _seasonally_filled(values: Tensor, seasons: list[int]) -> Tensor:
    if seasons:
        padded = pad(values, (0, 0, 0, -len(values) % seasons[0]), value=math.nan)
        values = filled_forward(padded.reshape(len(padded) // seasons[0], -1)).reshape(padded.shape)[
            : len(values)
        ]
    return filled_forward(values)
