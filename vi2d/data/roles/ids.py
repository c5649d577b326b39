"""The columns that tell series apart, and the one id that they make."""

import math
import re
from itertools import combinations

import numpy as np
import pandas as pd

from vi2d.data.cells.sheet import Sheet, codes_of
from vi2d.data.names import listed
from vi2d.data.roles.pool import COUNTER, ColumnPool
from vi2d.errors import UserError

_THING = "series|item|case|sample|sensor|machine|device|store|unit|entity|product"
ID = f"id|(unique|{_THING})id"
_GROUP = f"{_THING}|sku|station|channel|variable"
_OWNER = "(subject|participant|person|patient|user|session|trial|run|rep|repetition|recording)(id|no|nr)?"
_MOST_CANDIDATES = 8


def id_columns(finder: ColumnPool) -> list[int]:
    suffixed = [p for p in finder.free if re.search("[ _](id|ID|Id)$", finder.sheet.names[p])]
    return [p for p in dict.fromkeys(finder.named(ID) + suffixed) if finder.is_discrete(p)]


def find_ids(finder: ColumnPool, time: list[int], is_log: bool) -> list[int]:
    """The columns that tell series apart. is_log: whether a series may have several rows with one stamp."""
    ids = id_columns(finder)
    groups = ids + [p for p in finder.named(_GROUP) if finder.is_discrete(p)]
    if not time:
        counters = [p for p in finder.named(COUNTER) if not finder.counts(p, []) or finder.repeats([p]) > 0.2]
        texts = [p for p in finder.of_kind("text") if any(finder.counts(c, [p]) for c in counters)]
        return [p for p in groups + texts if finder.repeats([p]) >= 0.5][:1]
    if (before := finder.repeats(time)) > 0.2:
        named = list(dict.fromkeys(groups + finder.of_kind("text")))
        if found := _telling_apart(finder, time, named, is_log):
            return found
        varying = [p for p in named if finder.distinct([p]) > 1]
        if before >= 0.5 and len(varying) > 1 and not is_log:
            raise UserError(
                f"{finder.sheet.path} repeats its stamps, and no column tells the series apart. If some of "
                f"{listed([finder.sheet.names[p] for p in varying])} do, name them as in data.id=[a,b]. For "
                "a log of transactions, also set data.step and data.aggregate=sum."
            )
    if is_log:
        return sorted(p for p in finder.named(f"{ID}|{_GROUP}") if p in groups and finder.repeats([p]) >= 0.5)
    return [p for p in ids if finder.repeats([p]) >= 0.5][:1]


def find_ids_within(finder: ColumnPool, time: list[int], entity: list[int]) -> list[int]:
    """What tells apart the rows that one machine has for one stamp, such as a metric's name."""
    if not time or (before := finder.repeats(time + entity)) <= 0.2:
        return []
    ids = find_ids(finder, time + entity, False)
    return ids if finder.repeats(time + entity + ids) < before / 2 else []


def _telling_apart(finder: ColumnPool, time: list[int], named: list[int], is_log: bool) -> list[int]:
    """The fewest columns within whose values the stamps do not repeat."""
    rows, stamps, before = len(finder.sheet.rows), finder.distinct(time), finder.repeats(time)

    def is_filled(columns: list[int]) -> bool:
        """Readings also tell rows apart, but make series of a row or two."""
        return rows >= max(0.3 * stamps, 2) * finder.distinct(columns)

    def is_enough(position: int) -> bool:
        apart = finder.repeats([position]) >= 0.4 and finder.repeats([*time, position]) < before / 10
        return apart and (not is_log or is_filled([position]))

    # Any column of whole numbers will do if it has about one value for each row of a stamp.
    def whole_numbers() -> list[int]:
        numbers = [p for p in finder.of_kind("number") if p not in named and p not in finder.sheet.readings]
        return [p for p in numbers if finder.is_discrete(p) and finder.distinct([p]) <= 2 * rows / stamps]

    single = next(([p] for p in named if is_enough(p)), [])
    if single and not finder.repeats(time + single):
        return single
    codes = whole_numbers()
    single = single or next(([p] for p in codes if is_enough(p)), [])
    if single and not finder.repeats(time + single):
        return single
    if single:  # a few countries also have provinces. A corrected row makes no series of its own
        exact = [[p] for p in named] + [sorted([*single, p]) for p in named if p not in single]
        return next(
            (c for c in exact if not finder.repeats(time + c) and _are_long(finder, c, stamps)), single
        )
    candidates = [p for p in named + codes if 1 < finder.distinct([p]) <= rows / 2][:_MOST_CANDIDATES]
    for size in (2, 3):
        choices = [
            sorted(columns)
            for columns in combinations(candidates, size)
            if math.prod(finder.distinct([p]) for p in columns) >= 0.99 * rows / stamps
        ]
        if clear := [c for c in choices if is_filled(c) and finder.repeats(time + c) < 0.01]:
            return min(clear, key=finder.distinct)
    return []


def _are_long(finder: ColumnPool, ids: list[int], stamps: int) -> bool:
    return bool(np.unique(finder.groups(ids), return_counts=True)[1].min() >= max(stamps / 2, 3))


def with_owners(finder: ColumnPool, ids: list[int], time: list[int]) -> list[int]:
    """Trials may be numbered afresh for each subject. Their steps then repeat, until the id has both."""
    steps = time or finder.named("t|step|timestep|sample|frame|tick")[:1]
    owners = [p for p in finder.named(_OWNER) if p not in ids and finder.is_discrete(p)]
    if not steps or not owners or finder.repeats(ids + steps) < 0.2:
        return ids
    choices = [sorted([*ids, *more]) for size in (1, 2, 3) for more in combinations(owners, size)]
    return next((choice for choice in choices if finder.repeats(choice + steps) < 0.01), ids)


def join_id(parts: list[str]) -> str:
    """A slash within a part is marked by a backslash, so that a/b with c differs from a with b/c."""
    return "/".join(re.sub(r"[/\\]", r"\\\g<0>", part) for part in parts)


def split_id(joined: str) -> list[str]:
    return [re.sub(r"\\(.)", r"\1", part) for part in re.findall(r"((?:\\.|[^/\\])*)/", joined + "/")]


def read_ids(sheet: Sheet, positions: list[int]) -> tuple[np.ndarray, list[str]]:
    """Each row's number among the ids, and those in order of appearance."""
    series, ids = np.zeros(len(sheet.rows), np.int32), [list[str]()]
    blank = np.ones(1, bool)
    for position in positions:
        codes, texts = codes_of(sheet.columns[position])
        blank = blank & (codes == texts.index("")) if "" in texts else np.zeros(1, bool)
        if position == positions[-1] and blank.any():
            raise sheet.fault(position, blank.argmax(), "names no series. Fill in every id.")
        if len(positions) == 1:
            return codes, texts
        series, pairs = pd.factorize(series.astype(np.int64) * len(texts) + codes)
        ids = [[*ids[pair // len(texts)], texts[pair % len(texts)]] for pair in pairs.tolist()]
    return series.astype(np.int32, copy=False), list(map(join_id, ids))
