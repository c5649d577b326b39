"""What training on a user's data adds to the pretrained network. Each part starts with no effect."""

import torch
from torch import Tensor, nn

from vi2d.tasks.forecast import holidays, inputs
from vi2d.tasks.forecast.cycles import DAY, day_waves, first_day, month_of, step_seconds, waves
from vi2d.tasks.forecast.learned import Learned
from vi2d.tasks.forecast.window import Window, at_rows

PACE = 12.0  # these start from nothing, so they learn faster than the pretrained weights
RECENT = 24  # the rows of the past inputs that reach each lead directly
CALENDAR_WIDTHS = {"day": 8, "week": 7, "year": 24}


def calendar_for(learned: Learned, n_rows: int) -> list[str]:
    """Those of CALENDAR_WIDTHS that the steps resolve, and that the rows go through often enough."""
    step = step_seconds(learned.step) / DAY
    lengths = {"day": 1, "week": 7, "year": 330}
    return [name for name, days in lengths.items() if 0 < step < days and step * n_rows >= 2 * days]


def calendar_columns(time: Tensor, name: str) -> Tensor:
    """(...) -> (..., its width): waves over the day and the year, and a flag per weekday."""
    days, width = time // DAY, CALENDAR_WIDTHS[name]
    if name == "week":
        return (days[..., None] % 7 == torch.arange(7)).float()
    if name == "day":
        return day_waves(time, width // 2)
    return waves((days - first_day(month_of(days) // 12 * 12)) / 365.25, width // 2)


def zeroed(n_in: int, n_out: int) -> nn.Linear:
    layer = nn.Linear(n_in, n_out, bias=False)
    nn.init.zeros_(layer.weight)
    return layer


class InputAdapter(nn.Module):
    """Shows the network the input columns, the holidays and the calendar. width, hidden: as in the head."""

    def __init__(
        self, learned: Learned, calendar: list[str], has_holidays: bool, width: int, hidden: int
    ) -> None:
        super().__init__()
        self.calendar, self.n_recent = calendar, min(learned.lookback, RECENT)
        self.n_known = inputs.width(learned.with_role("known"))
        self.n_known += holidays.n_columns(str(learned.step), 0) if has_holidays else 0
        self.n_ahead = self.n_known + inputs.width(learned.with_role("static"))
        self.n_ahead += sum(CALENDAR_WIDTHS[name] for name in calendar)
        n_past = inputs.width(learned.with_role("past"))
        # A column of ones keeps the layers from being empty.
        self.by_row = zeroed(1 + self.n_ahead + n_past, width)
        self.by_query = zeroed(1 + self.n_ahead + 4 * self.n_known + n_past, hidden)
        self.by_lead = zeroed(self.n_recent * n_past, learned.horizon) if n_past else None

    def features(self, window: Window, learned: Learned) -> Tensor:
        """(series, rows, features): what is known ahead, then what is known in the past only, then a 1."""
        known, static, past = (
            [inputs.standardised(*one) for one in inputs.columns(learned, window.others, role)]
            for role in ("known", "static", "past")
        )
        if window.holidays is not None:
            known.append(window.holidays[..., : window.holidays.shape[-1] - len(learned.holidays)].float())
        ones = torch.ones_like(window.is_given[..., None], dtype=torch.float32)
        dates = [
            (0 * ones).expand(-1, -1, CALENDAR_WIDTHS[name])
            if window.time is None
            else calendar_columns(window.time, name)
            for name in self.calendar
        ]
        return torch.cat([*known, *static, *dates, *past, ones], -1) * window.is_given[..., None]

    def of_rows(self, features: Tensor) -> Tensor:
        return PACE * self.by_row(features)

    def of_queries(self, features: Tensor, origins: Tensor, leads: Tensor, back: Tensor) -> Tensor:
        """(series, origins, leads, hidden). origins: (series, origins). back: as `latest_alike` gives it."""
        origins, known = origins[..., None], features[..., : self.n_known]
        now = at_rows(known, origins + leads)
        # A forecast leans on these rows, so it matters how the inputs have changed since.
        earlier = [origins + leads - 1, origins, *(origins - one.clamp_min(0) for one in back.unbind(-1)[:2])]
        parts = [
            at_rows(features[..., : self.n_ahead], origins + leads),
            *(now - at_rows(known, rows) for rows in earlier),
        ]
        at_origin = at_rows(features[..., self.n_ahead :], origins).expand(-1, -1, leads.shape[-1], -1)
        return PACE * self.by_query(torch.cat([*parts, at_origin], -1))

    def of_leads(self, features: Tensor, origins: Tensor, leads: Tensor) -> Tensor:
        """(series, origins, leads): a shift of the forecast, from inputs that run ahead of the target."""
        if self.by_lead is None:
            return features.new_zeros(leads.shape)
        recent = windows_before(features[..., self.n_ahead : -1], origins, self.n_recent, 0)
        trained = self.by_lead.out_features  # further leads get no shift
        return (
            PACE
            * self.by_lead(recent.flatten(2)).gather(2, leads.clamp_max(trained) - 1)
            * (leads <= trained)
        )


def scaled_windows(channels: Tensor, origins: Tensor, length: int) -> tuple[Tensor, Tensor, Tensor]:
    """The window before each origin in its own scale, with its mean and its mean distance from that.

    channels: (series, rows, channels). The windows are (series × origins, length, channels), NaN in gaps.
    """
    windows = windows_before(channels, origins, length, torch.nan).flatten(0, 1)
    mean = windows.nanmean(1, keepdim=True)
    size = (windows - mean).abs().nanmean(1, keepdim=True).nan_to_num()
    divisor = size.where(size > 1e-12 * windows.abs().nanmean(1, keepdim=True), torch.inf)
    return ((windows - mean) / divisor).clamp(-30, 30).float(), mean, size


def windows_before(rows: Tensor, origins: Tensor, length: int, padding: float) -> Tensor:
    """(series, rows, ...) and (series, origins) -> (series, origins, length, ...), up to each origin."""
    rows = torch.cat([torch.full_like(rows[:, :1], padding), rows], 1)
    places = (origins[..., None] + torch.arange(2 - length, 2, device=origins.device)).clamp_min(0)
    return at_rows(rows, places)
