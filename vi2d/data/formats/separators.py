"""Finding the character that separates a text's cells. " " stands for any white space."""

import re
from collections import Counter

from vi2d.data.cells.sheet import kind_of
from vi2d.data.formats.white_space import spaced_cells
from vi2d.errors import UserError

SEPARATORS = "\t;|,"  # commas come last, since they also stand inside numbers
STATED_SEPARATOR = r'"?sep=(.)"?'
_NAMES = {"tab": "\t", r"\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "bar": "|"}
_ROW = re.compile(r"[\t;|,] *\W?\d[\d\W]*($|[\t;|,])|^\s*\W?\d")
_NUMBER = r"[-+$€£]?\d+([.,' \xa0]\d{3})*([.,]\d+)?([eE][-+]?\d+)?( ?[%$€£])?"
_VALUE = re.compile(rf"{_NUMBER}|(\d+[-/.]\d+[-/.]\d+)?(,?[ T]?\d\d?:\d\d[-+:.\dZ]*( [AP]M)?)?")
_SAMPLED_LINES, _SAMPLED_LENGTH = 10, 500


def given_separator(key: str | None) -> str | None:
    """The character that `data.separator` gives or names."""
    separator = key and _NAMES.get(key.lower(), key)
    if separator is not None and (len(separator) != 1 or separator.isalnum() or separator in '"\r\n'):
        raise UserError(
            f"data.separator must be one character, such as ';', or tab or space, but is {key!r}."
        )
    return separator


def _cut(line: str, separator: str) -> list[str]:
    return spaced_cells(line) if separator == " " else line.split(separator)


def _evenness(lines: list[str], separator: str) -> float:
    """The share of the lines that it cuts into the commonest number of cells, other than one."""
    counts = Counter(count for line in lines if (count := len(_cut(line, separator))) > 1)
    return max(counts.values(), default=0) / len(lines)


def _share_in_values(rows: list[str], separator: str) -> float:
    """Of the letters and digits, those in cells that are one number or one date."""
    cells = [
        cell.strip() for row in rows[-_SAMPLED_LINES:] for cell in _cut(row[:_SAMPLED_LENGTH], separator)
    ]
    is_worded = re.compile(r"[\w .]*[a-z]{3}[\w .-]*(, [\w .:]+)*").fullmatch
    values = [
        cell for cell in cells if _VALUE.fullmatch(cell) or (is_worded(cell) and kind_of(cell) == "date")
    ]
    return sum(map(str.isalnum, "".join(values))) / max(sum(map(str.isalnum, "".join(cells))), 1)


def _has_later_values(row: str) -> bool:
    """Whether white space stands before a value. Within a sentence, on and no are words."""
    cells = spaced_cells(row[:_SAMPLED_LENGTH])[1:]
    return any(kind_of(cell) != "text" and (not cell.isalpha() or cell is cells[-1]) for cell in cells)


def find_separator(lines: list[str], decimal: str | None, trained: str | None = None) -> str:
    """Of the signs that cut the rows evenly, the one that the header has, and that leaves most values whole.

    trained: the one that training's key named, which goes before the others.
    """
    lines = [re.sub(r'("[^"]*")+', "0", line.strip("\n")) for line in lines if line.strip()]
    # Comments and notes have their own punctuation.
    lines = [line for line in lines if not line.startswith("#")] or lines
    places = [place for place, line in enumerate(lines) if _ROW.search(line)] or range(len(lines))
    rows = [lines[place] for place in places[len(places) // 2 :]]
    if not rows:
        return ","
    above = [line for line in lines[: places[len(places) // 2]] if not _ROW.search(line)]
    is_named = "," not in lines[0] and kind_of(lines[0].strip()) == "text"
    if (decimal == "comma" or is_named) and all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", row) for row in rows):
        return ";"

    def is_in_header(sign: str) -> bool:
        """A comma before a space may be a title's."""
        return any(re.search(r",\S" if sign == "," else re.escape(sign), line) for line in above)

    def evidence(sign: str) -> tuple[bool, bool, bool, float]:
        return is_in_header(sign), sign == trained, _evenness(rows, sign) >= 0.8, _share_in_values(rows, sign)

    signs = [sign for sign in SEPARATORS + (trained or "").strip() if _evenness(rows, sign) >= 0.3]
    is_spaced = sum(map(_has_later_values, rows)) > len(rows) / 2
    if not signs:
        return " " if is_spaced else ","
    best = max(signs, key=evidence)
    if best not in "\t," or not is_spaced:
        return best
    # Between columns that are set apart by spaces, a comma is a decimal mark and a tab is more space.
    share, table = _share_in_values(rows, " "), above[-1:] + rows
    if best == "\t":
        is_padded = _evenness(table, "\t") < 1 == _evenness(table, " ")
        return " " if is_padded or _share_in_values(rows, best) < share == 1 else best
    with_commas = [cell for row in rows for cell in spaced_cells(row)[:50] if "," in cell]
    are_marks = not is_in_header(",") and all(map(_VALUE.fullmatch, with_commas))
    return " " if are_marks and share > _share_in_values(rows, best) else best


def separator_advice(n_columns: int) -> str:
    """For the end of an error, since a lone column may be several whose separator was not found."""
    return " If that should be several columns, give the character between them as data.separator." * (
        n_columns == 1
    )
