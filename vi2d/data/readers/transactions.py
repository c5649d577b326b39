"""A log of transactions as one row per series and step, for `data.aggregate`."""

from dataclasses import replace

import numpy as np

from vi2d.data.bins import Bins, combine
from vi2d.data.formats.opening import check_shape
from vi2d.data.names import counted, find_names, listed
from vi2d.data.readers.records import Records
from vi2d.errors import UserError


def _targets(records: Records) -> list[int]:
    """Side by side, a target is called series/reading, or by its series alone."""
    roles, names = records.roles, records.sheet.names
    others = roles.known + roles.static + roles.categories + roles.baseline
    readings = [p for p in roles.channels if p not in others]
    given = records.config.target or []
    for wanted in (given, [name.rpartition("/")[2] for name in given]):
        found = find_names(list(dict.fromkeys(wanted)), [names[position] for position in readings])
        if chosen := [readings[place] for place in found if place is not None]:
            return chosen
    return readings


def aggregated(records: Records, notes: list[str], from_start: bool = False) -> Records:
    """The records with one row per series and step, if `data.aggregate` is set.

    from_start: whether every series starts with the file, not with its own first row.
    """
    how, path, times = records.config.aggregate, records.sheet.path, records.times
    if how is None:
        return records
    if times is None or records.config.step is None:
        raise UserError(f"data.aggregate needs times, but {path} has none. Name their column with data.time.")
    targets, bins = _targets(records), Bins.of(times, records.config.step)
    has_value = np.zeros(len(times), bool)
    for position in targets:
        has_value |= np.isfinite(records.column(position)[records.order])
    if not has_value.any():
        raise UserError(f"{path} has no values to aggregate. Fill them in, or check data.target.")
    slots, opens, closes = bins.slots, int(bins.slots[has_value].min()), int(bins.slots[has_value].max())
    lowest, highest = 0, len(bins.stamps) - 1
    for slot in bins.unfinished_ends(times, has_value) if how == "sum" and closes - opens > 1 else []:
        notes.append(f"The file covers only a part of the step {bins.stamps[slot]}, so that is left out")
        if slot == opens:
            lowest = slot + 1
        else:
            closes, highest = slot - 1, highest - (slot == highest)

    borders = np.searchsorted(records.series, np.arange(len(records.ids) + 1))
    starts = np.clip(slots[borders[:-1]] * (not from_start), lowest, highest)
    ends = np.clip(slots[borders[1:] - 1], np.maximum(starts, closes * (how == "sum")), highest)
    lengths = ends - starts + 1
    check_shape(path, int(lengths.sum()), len(records.roles.channels))
    shifts = np.cumsum(lengths) - lengths - starts
    series = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
    steps = np.arange(len(series)) - shifts[series]
    kept = (lowest <= slots) & (slots <= highest)
    rows, places = records.order[kept], (slots + shifts[records.series])[kept]
    idle = (np.bincount(places, minlength=len(series)) == 0) & (steps <= closes)

    def column(position: int) -> np.ndarray:
        is_label = position in records.roles.categories + records.roles.static
        own = how if position in targets + records.roles.baseline else "last" if is_label else "mean"
        values = combine(records.column(position)[rows], places, len(series), own)
        if own == "sum" and position in targets:
            values[idle], values[steps > closes] = 0, np.nan
        return values

    names = listed([records.sheet.names[position] for position in targets])
    notes.append(
        f"{counted(len(times), 'row')} were combined into {len(series):,}, which hold each step's {how} of "
        f"{names}"
    )
    if how == "sum" and idle.any():
        notes.append(f"Steps without a row, which count as 0: {idle.sum():,}")
    return replace(
        records, column=column, order=np.arange(len(series)), times=bins.stamps[steps], series=series
    )
