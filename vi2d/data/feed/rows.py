"""What a line of a feed becomes: a row, or a remark about what is wrong with it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from vi2d.data.cells.sheet import tidy_text
from vi2d.data.dates.samples import SOURCE
from vi2d.errors import UserError

MOST_BAD_ROWS = 10  # where so many rows fail before one is read, the fault lies in the header or the keys
_QUIET = 1000  # lines without a fault, after which it is news again


class JsonNumber(str):
    """A number in JSON, as it is spelled there."""


@dataclass(eq=False)
class CellPositions:
    """Positions among a row's cells. channels: one for each of the model's, None where it is absent."""

    header: list[str]
    separator: str
    time: list[int]
    entity: int | None
    channels: list[int | None]


class FeedRow(NamedTuple):
    line: int
    places: CellPositions
    cells: list[str]

    @property
    def entity(self) -> str:
        return "" if self.places.entity is None else tidy_text(self.cells[self.places.entity])


class Remarks:
    """Reports the problems in a feed, without repeating itself on every line.

    has_read: whether a row has counted.
    """

    def __init__(self, say: Callable[[str], None]) -> None:
        self.say, self.has_read, self._n_faults = say, False, 0
        self._said: dict[str, tuple[int, int]] = {}  # by kind of remark, its count and its latest line

    def note(self, line: int, kind: str, text: str, first: int = MOST_BAD_ROWS) -> None:
        """Of each kind, only the first are said, and then the 1,000th, the 10,000th and so on."""
        count, latest = self._said.get(kind, (0, line))
        count = 1 if line - latest > _QUIET else count + 1
        self._said[kind] = count, line
        if count <= first or (count >= 1000 and str(count).strip("0") == "1"):
            self.say(f"{SOURCE}, row {line}: {text}" + f" That makes {count:,} such rows." * (count > first))

    def skip(self, line: int, kind: str, why: str) -> None:
        self._n_faults += 1
        if not self.has_read and self._n_faults == MOST_BAD_ROWS:
            raise UserError(
                f"{SOURCE}, row {line}: {why} None of the first {MOST_BAD_ROWS} rows could be read. Check "
                "the header and the data.* keys."
            )
        self.note(line, kind, f"{why} Skipped.")
