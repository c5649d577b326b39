"""A critical-difference diagram, as straight lines and text that any format can draw."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from markupsafe import Markup

from vi2d.pages.page import element

_AXIS_LENGTH, _AXIS_Y, _MARGIN = 260, 18, 8  # in points
_ROW_HEIGHT, _BAR_GAP, _LETTER_WIDTH = 14, 7, 6
_MOST_TICKS = 12
_PIXELS_PER_POINT = 1.4


class Line(NamedTuple):
    """It runs right or down from (x, y). y counts from the top."""

    x: float
    y: float
    width: float = 0
    height: float = 0
    is_bar: bool = False


class Label(NamedTuple):
    x: float
    y: float
    text: str
    is_centred: bool = False


@dataclass
class RankDiagram:
    """A critical-difference diagram of models' mean ranks.

    mean_ranks: by model, best first. bars: the first and last place of models that are not told apart.
    """

    mean_ranks: dict[str, float]
    bars: list[tuple[int, int]]

    @property
    def size(self) -> tuple[float, float]:
        last = self.shapes()[1][-1]
        longest = max(map(len, self.mean_ranks)) + len(" (10.00)")
        return last.x + _LETTER_WIDTH * longest, last.y + _MARGIN

    def shapes(self) -> tuple[list[Line], list[Label]]:
        """The best rank is at the right, beside the names, so that no two lines cross."""
        count, right = len(self.mean_ranks), _MARGIN + _AXIS_LENGTH

        def x_of(rank: float) -> float:
            return right - _AXIS_LENGTH * (rank - 1) / (count - 1)

        ticks = range(1, count + 1, math.ceil(count / _MOST_TICKS))
        lines = [Line(_MARGIN, _AXIS_Y, _AXIS_LENGTH), *(Line(x_of(t), _AXIS_Y - 4, height=4) for t in ticks)]
        labels = [Label(x_of(tick), _AXIS_Y - 11, str(tick), is_centred=True) for tick in ticks]
        places, y = [x_of(rank) for rank in self.mean_ranks.values()], _AXIS_Y
        for first, last in self.bars:
            y += _BAR_GAP
            lines.append(Line(places[last] - 3, y, places[first] - places[last] + 6, is_bar=True))
        for x, (name, rank) in zip(places, self.mean_ranks.items(), strict=True):
            y += _ROW_HEIGHT
            lines += [Line(x, _AXIS_Y, height=y - _AXIS_Y), Line(x, y, right + _MARGIN - x)]
            labels.append(Label(right + _MARGIN + 4, y, f"{name} ({rank:.2f})"))
        return lines, labels

    def svg(self) -> Markup:
        (width, height), (lines, labels) = self.size, self.shapes()
        paths = (
            element("path", d=f"M{x:.1f} {y:.1f}l{across:.1f} {down:.1f}", class_="bar" if is_bar else None)
            for x, y, across, down, is_bar in lines
        )
        texts = (
            element("text", text, x=f"{x:.1f}", y=y, dy=3, text_anchor="middle" if is_centred else None)
            for x, y, text, is_centred in labels
        )
        drawing = element(
            "svg",
            *paths,
            *texts,
            viewBox=f"0 0 {width} {height}",
            width=round(width * _PIXELS_PER_POINT),
            role="img",
            aria_label="Critical-difference diagram of the mean test ranks",
        )
        return element("div", drawing, class_="scroll ranks")
