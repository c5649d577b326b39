"""JSON lines as rows. The keys of the first object serve as the header, with the channels that it lacks."""

import json

from vi2d.data.cells.sheet import unique_names
from vi2d.data.feed.columns import ColumnFinder
from vi2d.data.feed.rows import CellPositions, FeedRow, JsonNumber, Remarks
from vi2d.data.names import are_numbered, find_names, listed
from vi2d.errors import UserError

_JSON = json.JSONDecoder(
    parse_float=JsonNumber, parse_int=JsonNumber, parse_constant=JsonNumber, strict=False
)


def _as_cell(value: object) -> str:
    if isinstance(value, JsonNumber):
        return value
    return "" if value is None else str(value).encode(errors="replace").decode().strip()


class ObjectReader:
    def __init__(self, finder: ColumnFinder, remarks: Remarks) -> None:
        self.finder, self.remarks = finder, remarks
        self.places: CellPositions | None = None
        self._keys: tuple[list[str], list[int | None]] | None = None  # the latest, and the columns among them

    def read(self, number: int, line: str) -> FeedRow | None:
        try:
            return self._row(number, _JSON.decode(line.strip().removesuffix(",")))
        except UserError as error:  # unlike a header, one object does not speak for the others
            self.remarks.skip(number, "keys", str(error))
        except (ValueError, RecursionError):
            self.remarks.skip(number, "json", f"{line[:40]!r} is not JSON.")
        return None

    def _row(self, number: int, content: dict[str, object]) -> FeedRow:
        keys, cells = list(content), list(map(_as_cell, content.values()))
        places = self.places or self._first(unique_names(list(map(_as_cell, keys))), cells)
        if not self._keys or self._keys[0] != keys or not self.places:
            self._keys = keys, find_names(places.header, unique_names(list(map(_as_cell, keys))))
        found = self._keys[1]
        absent = [places.header[p] for p in places.channels if p is not None and found[p] is None]
        if len(absent) == len(places.channels):
            raise UserError(f"names none of {listed(absent)}.")
        if not self.places and self.finder.lacks_time(places):
            raise UserError(
                f"has no {listed(self.finder.time)}. To do without stamps, list that in data.ignore."
            )
        for name in absent:
            self.remarks.note(number, f"key {name}", f"has no {name!r}, which counts as missing.", 1)
        self.places = places
        return FeedRow(number, places, ["" if position is None else cells[position] for position in found])

    def _first(self, names: list[str], cells: list[str]) -> CellPositions:
        channels = [] if are_numbered(self.finder.channels) else self.finder.channels
        absent = [name for name, p in zip(channels, find_names(channels, names), strict=True) if p is None]
        return self.finder.find(names + absent, "", cells)
