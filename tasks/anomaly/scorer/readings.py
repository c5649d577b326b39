"""The input and the output of a scorer."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

ENDLESS = 10**6  # rows in the gap before a series


class Readings(NamedTuple):
    """The rows that a scorer is given.

    scaled: (rows, channels) float32, NaN where missing. missed: (rows,), how many never came before each.
    wall: (rows,), the microseconds since the end of training on the local clock, or None without dates.
    numbers: (rows,), their places among the training rows, or None for rows that were not trained on.
    """

    scaled: np.ndarray
    missed: np.ndarray
    wall: np.ndarray | None = None
    numbers: np.ndarray | None = None

    def at(self, rows: slice | np.ndarray) -> "Readings":
        wall, numbers = (None if part is None else part[rows] for part in (self.wall, self.numbers))
        return Readings(self.scaled[rows], self.missed[rows], wall, numbers)


@dataclass
class Scored:
    """What a scorer returns for some rows.

    scores, thresholds: (rows,). blame: (rows, channels), which add up to the scores.
    settling: (rows,), true just after a channel's change became its new normal.
    unseen: (rows, channels), true where a cell is missing or comes after a gap, unless that is short.
    expected, leeway: (rows, channels) in the model's units: what each cell should be, and how far it may lie
    from that. They are given in hindsight only.
    """

    scores: np.ndarray
    thresholds: np.ndarray
    blame: np.ndarray
    settling: np.ndarray | None = None
    unseen: np.ndarray | None = None
    expected: np.ndarray | None = None
    leeway: np.ndarray | None = None

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> Self:
        """For (rows, channels) that nothing has judged."""
        return cls(np.full(shape[0], np.nan), np.full(shape[0], np.nan), np.full(shape, np.nan))

    def fill(self, rows: slice | np.ndarray, channels: slice | np.ndarray, part: "Scored") -> None:
        self.scores[rows], self.thresholds[rows] = part.scores, part.thresholds
        are_lists = isinstance(rows, np.ndarray) and isinstance(channels, np.ndarray)
        self.blame[np.ix_(rows, channels) if are_lists else (rows, channels)] = part.blame  # type: ignore[arg-type]

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        joined: list[Any] = [None if any(x is None for x in own) else np.concatenate(own) for own in columns]
        return cls(*joined)

    @property
    def flags(self) -> np.ndarray:
        return self.scores > self.thresholds

    def with_threshold(self, threshold: float) -> Self:
        return replace(self, thresholds=np.full(len(self.scores), threshold))
