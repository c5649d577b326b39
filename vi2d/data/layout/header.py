"""The names of the columns, from the rows above the data."""

import re
from collections import Counter
from itertools import pairwise

from vi2d.data.cells.sheet import kind_of

_UNIT = re.compile(
    r"[(\[].*[)\]]|\w{0,4}[/°%²³]\S{0,4}|[kmµMG]?(m|g|s|V|A|W|Wh|Pa|Hz|bar|l|L|K|C)|rpm|units?|-|deg ?[CF]?"
)
_TAGGED_YEAR = re.compile(r"(?:FY ?|[XYF]|YR)?((?:1[89]|2[01])\d\d)(?:\.0| ?\[YR\d{4}\]| ?\(?[a-zA-Z*]\)?)?")


def filled(row: list[str]) -> int:
    return sum(map(bool, row))


def pick_header(above: list[list[str]], width: int) -> list[str]:
    """The row of names, from up to three rows above the data that may also hold groups or units.

    width: that of the data. A wider row is a sentence with commas in it, if another row fits.
    """

    def names_in(row: list[str]) -> int:
        return len({cell for cell in row if kind_of(cell) == "text" and not _UNIT.fullmatch(cell)})

    if any(filled(row) == width for row in above[-3:]):
        above = [row for row in above[-3:] if filled(row) <= width]
    fullest = filled(above[-1])
    # The time column may have a unit but no name.
    return max((row for row in reversed(above[-3:]) if filled(row) + (not row[0]) >= fullest), key=names_in)


def joined_header(above: list[list[str]], names: list[str]) -> list[str]:
    """Names that repeat get those of the rows above or below them, as in Close AAA and Close BBB."""
    repeated = {name for name, count in Counter(names).items() if name and count > 1}
    rows = [row + [""] * (len(names) - len(row)) for row in above[-3:] if not row[0].startswith("#")]
    if not repeated or len(rows) < 2:
        return names
    # A group's name stands once, above the first of its columns.
    for row in rows[:-1]:
        for position in range(1, len(row)):
            row[position] = row[position] or row[position - 1]
    joined = [
        " ".join(dict.fromkeys(row[position] for row in rows if row[position]))
        if name in repeated or not name
        else name
        for position, name in enumerate(names)
    ]
    return joined if len(set(joined)) > len(set(names)) else names


def stamp_columns(names: list[str]) -> dict[int, str]:
    """The columns that are called by a year or a date, with that stamp, if they are most of a table's."""
    years = {p: found[1] for p, name in enumerate(names) if (found := _TAGGED_YEAR.fullmatch(name))}
    dates = {
        p: name for p, name in enumerate(names) if kind_of(name) == "date" and not re.match(r"\d\d?:", name)
    }
    others = [name for p, name in enumerate(names) if name and p not in years and p not in dates]
    numbers = list(map(int, years.values()))
    apart = [later - earlier for earlier, later in pairwise(numbers)]
    is_run = bool(apart) and (0 < min(apart) <= max(apart) <= 10 or 0 > max(apart) >= min(apart) >= -10)
    found_most = max(years if is_run else {}, dates, key=len)
    is_most = len(found_most) >= max(3, len(others) / 2) and not any(
        kind_of(name) == "number" for name in others
    )
    return found_most if is_most and not (found_most is years and 0 in dates) else {}
