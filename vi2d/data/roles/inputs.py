"""Columns that only help to forecast: those known ahead, those constant in a series, and categories."""

import re
from collections.abc import Sequence

import numpy as np

from vi2d.data.cells.sheet import MISSING, Sheet, codes_of, column_kind, is_text, kind_of
from vi2d.data.config import DataConfig
from vi2d.data.names import find_names, listed, require_names
from vi2d.errors import UserError

MAX_CATEGORIES = 30  # of a column of text that no key names


def find_inputs(sheet: Sheet, config: DataConfig, is_later: bool) -> tuple[list[int], list[int]]:
    """The positions of `data.known` and `data.static`."""
    found = []
    for key, names in {"known": config.known or [], "static": config.static or []}.items():
        absent = [name for name in names if find_names([name], sheet.names) == [None]]
        if absent and is_later:
            raise UserError(
                f"{sheet.path} lacks {listed(absent)}, which the model takes as input (data.{key}). Add it. "
                f"The file has {listed(sheet.names, 30)}."
            )
        found.append(sorted({require_names(f"data.{key} column", [name], sheet.names)[0] for name in names}))
    known, static = found
    uses: dict[str, Sequence[int | None]]
    uses = {"known": known, "static": static, "target": find_names(config.target or [], sheet.names)}
    for position in known + static:
        if len(keys := [f"data.{key}" for key, positions in uses.items() if position in positions]) > 1:
            raise UserError(f"{sheet.names[position]!r} is in both {keys[0]} and {keys[1]}. Keep it in one.")
    return known, static


def is_category(sheet: Sheet, position: int) -> bool:
    """Also for codes such as 0, a, b and c. One stray word among numbers is a fault instead."""
    if (kind := column_kind(sheet.columns[position])) != "number":
        return kind != "missing"
    if not is_text(sheet.columns[position]):
        return False
    kinds = [kind_of(spelling) for spelling in codes_of(sheet.columns[position])[1][:1000]]
    return kinds.count("text") >= max(kinds.count("number"), 1)


def has_few_values(sheet: Sheet, position: int) -> bool:
    """A column that never changes, or never repeats itself, tells nothing."""
    spellings = codes_of(sheet.columns[position])[1]
    return len(spellings) > 1 and len(set(spellings) - {""}) <= min(MAX_CATEGORIES, len(sheet.rows) // 2)


def read_category(sheet: Sheet, position: int) -> tuple[np.ndarray, list[str]]:
    """(rows,) places in the sorted spellings, NaN where empty; and those spellings."""
    codes, found = codes_of(sheet.columns[position])
    found = [re.sub(r"^(-?\d+)\.0$", r"\1", text) for text in found]  # as pandas saves codes beside gaps
    spellings = sorted({text for text in found if text.lower() not in MISSING or text.lower() == "none"})
    places = {text: float(place) for place, text in enumerate(spellings)}
    return np.array([places.get(text, np.nan) for text in found])[codes], spellings
