"""Line and bar charts as inline SVG. Lines stretch with the page, and text keeps its size."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from vi2d.pages.figures import format_metric
from vi2d.pages.page import element

_GRID = 2000  # the plot's own coordinates run from 0 to this, so that whole numbers are fine enough
_TICKS = 5
_MONTH = 30.44 * 86_400
_ROUND_SECONDS = (
    0.01,
    0.1,
    0.5,
    1,
    2,
    5,
    15,
    30,
    *(60 * n for n in (1, 2, 5, 15, 30, 60, 120, 180, 360, 720)),
)

Values = Sequence[float | None] | np.ndarray
Ticks = list[tuple[float, str]]


@dataclass
class Mark:
    """Points joined as a line, or as `shape` says: "dashed", "dots", or an "area" that they enclose.

    A point that is None or NaN breaks the line. colour: "model", "ink", "muted", "alarm" or "event".
    """

    label: str
    x: Values
    y: Values
    colour: str
    shape: str = "line"


def bar_chart(
    bars: Iterable[tuple[str, float | None]],
    emphasised: Collection[str] | None = None,
    written: Callable[[float | None], str] = format_metric,
) -> Markup:
    """One horizontal bar from zero per (label, value). If some labels are emphasised, the others are grey."""
    bars = list(bars)
    longest = max((value for _, value in bars if value is not None and math.isfinite(value)), default=0)
    cells = []
    for label, value in bars:
        share = value / longest if value is not None and 0 < value <= longest else 0
        bar = element("rect", width=f"{share:.2%}", height="100%", rx=2)
        colour = "model" if emphasised is None or label in emphasised else "muted"
        cells += [
            element("span", label),
            element("svg", bar, class_=colour, aria_hidden="true"),
            element("span", written(value), class_="value"),
        ]
    return element("div", *cells, class_="bars")


def line_chart(
    description: str,
    marks: Sequence[Mark],
    height: int = 170,
    x_ticks: Ticks | None = None,
    logarithmic: bool = False,
) -> Markup:
    """Lines and bands over a shared x axis, as SVG.

    description: for those who cannot see it. A y of -inf or inf is the chart's bottom or top.
    """
    across = _Axis([mark.x for mark in marks], whole=True)
    up = _Axis([mark.y for mark in marks], logarithmic=logarithmic, margin=0.04)
    y_ticks, axes = up.ticks(), []
    for value, text in y_ticks:
        y = f"{1 - up.share(value):.2%}"
        axes += [
            element("line", x2="100%", y1=y, y2=y),
            element("text", text, x=-6, y=y, dy=4, text_anchor="end"),
        ]
    for value, text in x_ticks or across.ticks():
        share = across.share(value)
        anchor = "start" if share < 0.01 else "end" if share > 0.97 else "middle"
        axes.append(element("text", text, x=f"{share:.2%}", y="100%", dy=16, text_anchor=anchor))
    paths = (
        element(
            "path",
            d=_path(across.share(mark.x), up.share(mark.y), joined=mark.shape != "dots"),
            class_=f"{mark.colour} {mark.shape}",
        )
        for mark in marks
    )
    plot = element(
        "svg", *paths, viewBox=f"0 0 {_GRID} {_GRID}", preserveAspectRatio="none", overflow="visible"
    )
    gutter = 10 + 7 * max([4, *(len(text) for _, text in y_ticks)])
    return element(
        "div",
        element("svg", *axes, plot, height=height, role="img", aria_label=description),
        class_="chart",
        style=f"padding-left:{gutter}px",
    )


def date_ticks(first: float, last: float, most: int) -> Ticks:
    """Round times between two that are given in seconds since 1970. The first names its day."""
    if last - first > 2 * _MONTH * most / 3:
        return _month_ticks(first, last, most)
    size = next((size for size in _ROUND_SECONDS if (last - first) / size <= most), None)
    size = size or 86_400 * math.ceil((last - first) / most / 86_400)
    ticks, day = [], None
    for value in (
        np.arange(math.ceil(first / size), math.floor(last / size) + 1) * size if last > first else [first]
    ):
        time = datetime(1970, 1, 1) + timedelta(seconds=float(value))
        clock = (
            ""
            if size >= 86_400
            else f"{time:%H:%M}"
            if size >= 60
            else f"{time:%H:%M:%S.%f}"[: 8 if size >= 1 else 12]
        )
        ticks.append((float(value), f"{f'{time:%Y-%m-%d}' * (time.date() != day)} {clock}".strip()))
        day = time.date()
    return ticks


def _month_ticks(first: float, last: float, most: int) -> Ticks:
    rough = (last - first) / _MONTH / most
    size = next(
        (size for size in (1, 2, 3, 6, 12, 24, 60, 120) if rough <= size), 240 * math.ceil(rough / 240)
    )
    start, end = np.array([first, last]).astype("datetime64[s]").astype("datetime64[M]").astype(int)
    months = np.arange(-(-start // size) * size, end + 1, size).astype("datetime64[M]")
    ticks = zip(
        months.astype("datetime64[s]").astype(float).tolist(), months.astype(str).tolist(), strict=True
    )
    return [(value, text[:-3] if size >= 12 else text) for value, text in ticks if value >= first]


def legend(marks: Iterable[Mark]) -> Markup:
    """Each label once, for the marks that have something to draw."""
    drawn = {mark.label: mark for mark in marks if not np.isnan(np.array(mark.y, dtype=float)).all()}
    keys = (
        element("span", element("i", class_=f"{mark.colour} {mark.shape}"), label)
        for label, mark in drawn.items()
    )
    return element("p", *keys, class_="legend remark")


class _Axis:
    def __init__(
        self, values: list[Values], logarithmic: bool = False, whole: bool = False, margin: float = 0.0
    ) -> None:
        self.logarithmic, self.whole = logarithmic, whole
        known = self._scaled(np.concatenate([np.array(part, dtype=float) for part in values]))
        known = known[np.isfinite(known)]
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
        flat = high - low <= 1e-13 * abs(high)
        room = (abs(high) / 10 or 1) if flat else margin * (high - low)
        self.low, self.high = low - room, high + room

    def share(self, values: ArrayLike | Values) -> np.ndarray:
        """How far along the axis each value lies, from 0 to 1."""
        return ((self._scaled(np.array(values, dtype=float)) - self.low) / (self.high - self.low)).clip(0, 1)

    def ticks(self) -> Ticks:
        rough = (self.high - self.low) / _TICKS
        if self.logarithmic:
            step = math.ceil(rough)
            return [(10.0**power, f"{10.0**power:g}") for power in self._multiples(step)]
        power = 10.0 ** math.floor(math.log10(max(rough, self.whole)))
        size = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
        places, largest = -math.floor(math.log10(size) + 1e-9), max(abs(self.low), abs(self.high))
        digits = max(1, math.floor(math.log10(largest)) + 1 + places)
        form = f",.{max(0, places)}f" if -9 < places < 6 else f".{digits}g"
        return [(value, format(value, form)) for value in self._multiples(size)]

    def _multiples(self, step: float) -> list[float]:
        return [count * step for count in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        if not self.logarithmic:
            return values
        with np.errstate(divide="ignore"):
            return np.log10(values.clip(0))


def _path(x: np.ndarray, y: np.ndarray, joined: bool) -> str:
    """Every run of points starts with a stroke of no length, so that a lone point shows too."""
    steps, is_drawing = [], False
    for across, down in zip((x * _GRID).tolist(), ((1 - y) * _GRID).tolist(), strict=True):
        is_known = not math.isnan(across + down)
        if is_known:
            steps.append(f"L{across:.0f} {down:.0f}" if is_drawing else f"M{across:.0f} {down:.0f}h0")
        is_drawing = is_known and joined
    return "".join(steps)
