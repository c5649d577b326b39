"""A column of text to stamps: its dates, its times of day and its zones."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta, timezone
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from vi2d.data.cells.sheet import Sheet, as_text, sample
from vi2d.data.config import DataConfig
from vi2d.data.dates.days import NOT_A_DATE, parse_days
from vi2d.data.dates.spellings import DURATION, bare_stamp
from vi2d.data.steps import parse_step, shortest_length
from vi2d.errors import UserError

_PARTS = (
    r"^(?P<date>.*?)(?:(?:^|[ T_,@]+|t)"
    r"(?P<hour>\d{1,3}):(?P<minute>[0-5]\d)(?::(?P<second>[0-6]\d(?:[.,]\d+)?))?"
    r"[\s\x{202f}]*(?P<half>[AaPp]\.?[Mm]\.?)? *(?P<zone>(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|[A-Z]{1,4}|z)?)?$"
)
# Hours east of UTC. Abbreviations with several meanings, such as IST and CST, are left out.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "BST": 1, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_ZONES |= {"JST": 9, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
# Other spellings of a time of day, and the usual one.
_CLOCKS = {
    r"^(\d{8})[T _]?(\d\d)(\d\d)(\d\d)([-+.Z].*)?$": r"\1 \2:\3:\4\5",
    r"^(\d{8}|\d{4}-\d\d-\d\d)[T _](\d\d)(\d\d)(Z?)$": r"\1 \2:\3\4",
    r"^(\d{8}|\d+[-/.]\d+[-/.]\d+)[T _](\d\d?)h?$": r"\1 \2:00",
    r"(?:([\d,]) +|(\d-\d\d-\d\d)[-T_])(\d\d?)[-.h](\d\d)[-.](\d\d(\.\d+)?( [AP]M)?)$": r"\1\2 \3:\4:\5",
    r"(?:(\d[-/.]\d+,?) +|(\d{4}-\d\d-\d\d)[-T_])(\d\d?)[-.h](\d\d)$": r"\1\2 \3:\4",
    r"(:\d\d:\d\d):(\d{3})$": r"\1.\2",
    r"(?i)((?:^| )\d\d?) ?([ap]m)$": r"\1:00 \2",
    r"^(\d\d?)h(\d\d)$": r"\1:\2",
    r"(?i) uhr$": "",
    r"([/\pL]\d{4}|-\d\d-\d\d)[-:](\d\d:\d\d:)": r"\1 \2",
    r"^(\w{3} \w{3} +\d\d?) (\d\d:[\d:]+(?: [A-Z]+)?) (\d{4})$": r"\1 \3 \2",
}
_BLOCK = 2**16  # rows that are taken apart at a time


def _offset_minutes(zone: str) -> float:
    if found := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone):
        return (
            int(found[1] + "1") * (60 * int(found[2]) + int(found[3] or 0)) if int(found[2]) < 24 else np.nan
        )
    return 60 * _ZONES.get(zone.upper(), np.nan)


def _apply_zones(
    sheet: Sheet, position: int, wall: np.ndarray, coded: pa.Array, config: DataConfig
) -> pd.Index:
    names = coded.dictionary.to_pylist()
    if names == [""]:
        return pd.DatetimeIndex(wall)
    minutes = np.array([_offset_minutes(name) for name in names])[coded.indices.to_numpy()]
    if np.isnan(minutes).any():
        raise sheet.fault(
            position, np.isnan(minutes).argmax(), "needs a UTC offset such as +01:00, on all rows or none."
        )
    daily = not np.ptp(wall - wall.astype("datetime64[D]"))
    if config.aggregate and config.step:
        daily = shortest_length(parse_step(config.step, pd.DatetimeIndex([]))) >= 86_400 * 10**6
    if daily and np.ptp(minutes) and not config.timezone:  # local midnights are a day apart in summer too
        return pd.DatetimeIndex(wall)
    instants = pd.DatetimeIndex(wall - minutes.astype("timedelta64[m]"), tz="UTC")
    return instants.tz_convert(timezone(timedelta(minutes=int(minutes[wall.argmax()]))))


def _taken_apart(text: pa.Array) -> tuple[pa.Array, np.ndarray, pa.Array]:
    """Each cell's date, its time of day in seconds (NaN for an empty cell), and its zone."""
    some = text.take(np.linspace(0, len(text) - 1, 50).astype(int))
    for pattern, usual in _CLOCKS.items():
        if pc.any(pc.match_substring_regex(some, pattern)).as_py():
            text = pc.replace_substring_regex(text, pattern, usual)
    parts = pc.extract_regex(pc.replace_substring(text, "\n", " "), _PARTS)

    def number(name: str) -> np.ndarray:
        digits = pc.replace_substring(parts.field(name), ",", ".")
        return pc.binary_join_element_wise("0", digits, "").cast(pa.float64()).to_numpy()

    hours, half = number("hour"), pc.utf8_lower(pc.utf8_slice_codeunits(parts.field("half"), 0, 1))
    morning, evening = (pc.equal(half, letter).to_numpy(zero_copy_only=False) for letter in "ap")
    hours = np.where(morning | evening, hours % 12 + 12 * evening, hours)
    seconds = 3600 * hours + 60 * number("minute") + number("second")
    seconds[pc.equal(text, "").to_numpy(zero_copy_only=False)] = np.nan
    return parts.field("date").dictionary_encode(), seconds, parts.field("zone").dictionary_encode()


def _has_offsets(cells: list[str]) -> bool:
    """Whether the end of 10:00-11:00 is a UTC offset. A span's moves with its start, or passes 12:00."""
    found = [re.search(r"(\d\d?):(\d\d)(?::00)?-(\d\d?):(\d\d)(?::00)?$", cell) for cell in cells]
    times = np.array([one.groups() for one in found if one], int).reshape(-1, 2, 2) @ [60, 1]
    ends, lengths = set(times[:, 1]), set(np.diff(times).ravel() % 1440)
    return not (max(ends, default=0) > 720 or (len(ends) > 2 and len(lengths) == 1))


def _blocks(column: pa.ChunkedArray, clock: pa.ChunkedArray | None) -> Iterator[pa.Array]:
    for start in range(0, len(column), _BLOCK):
        text = as_text(column[start : start + _BLOCK])
        if clock is not None:
            day = pc.replace_substring_regex(text, r"[T ]00:00:00(\.0+)?$", "")
            # In a column of its own, 10:00-11:00 is a span and no UTC offset.
            time = as_text(clock[start : start + _BLOCK])
            time = pc.replace_substring_regex(time, r"^(\d\d?:\d\d) ?- ?\d\d?:\d\d$", r"\1")
            text = pc.binary_join_element_wise(day, time, " ")
        yield text.combine_chunks()


def _bare(text: pa.Array, has_offsets: bool) -> pa.Array:
    """Cell by cell, which is slow, so only where some cells show the need."""
    if all(bare_stamp(cell, has_offsets) == cell for cell in sample(pa.chunked_array([text]), 10)):
        return text
    return pa.array([bare_stamp(cell, has_offsets) for cell in text.to_pylist()], pa.string())


def _durations(sheet: Sheet, position: int) -> pd.Index:
    letters = str.maketrans({"P": "", "T": "", "H": "h", "M": "min", "S": "s"})  # pandas refuses PT180M
    text = pd.Index(as_text(sheet.columns[position]).to_pylist()).str.translate(letters)
    seconds = pd.to_timedelta(text, errors="coerce").total_seconds()
    if seconds.hasnans:
        raise sheet.fault(position, seconds.isna().argmax(), NOT_A_DATE)
    return seconds


def parse_dates(
    sheet: Sheet, position: int, config: DataConfig, notes: list[str], clock: int | None = None
) -> pd.Index:
    """Stamps from a column of dates, with any column of times of day. Times without a date give seconds."""
    column, times = sheet.columns[position], None if clock is None else sheet.columns[clock]
    if times is None and not column.null_count:
        if pa.types.is_timestamp(column.type):
            return pd.DatetimeIndex(column.to_pandas()).as_unit("us")
        if pa.types.is_date(column.type):
            return pd.DatetimeIndex(column.cast(pa.timestamp("us")).to_numpy())
    with suppress(pa.ArrowInvalid):
        stamps = [text.cast(pa.timestamp("us")).to_numpy() for text in _blocks(column, times)]
        return pd.DatetimeIndex(np.concatenate(stamps), copy=False)
    has_offsets = _has_offsets(cells := sample(column))
    if times is None and any(map(DURATION.fullmatch, cells)):
        return _durations(sheet, position)
    blocks = (_bare(text, has_offsets) for text in _blocks(column, times))
    parts = list(zip(*map(_taken_apart, blocks), strict=True))
    dates, zones = (pa.chunked_array(parts[place]).combine_chunks() for place in (0, 2))
    seconds, spellings = np.concatenate(parts[1]), dates.dictionary.to_pylist()
    del parts
    if spellings == [""] and not np.isnan(seconds).any():
        notes.append("The times have no date, so they are read as a number of seconds")
        return pd.Index(np.unwrap(seconds, period=86_400))
    if not (valid := seconds < 25 * 3600).all():
        raise sheet.fault(position, valid.argmin(), NOT_A_DATE)
    codes = dates.indices.to_numpy()
    wall = parse_days(sheet, position, spellings, codes, config.day_first, notes).astype("datetime64[us]")[
        codes
    ]
    wall += (seconds * 1e6).round().astype("timedelta64[us]")
    return _apply_zones(sheet, position, wall, zones, config)


def in_zone(times: pd.DatetimeIndex, zone: str, series: np.ndarray) -> pd.Index:
    """Stamps in `data.timezone`. Of an hour that the clocks repeat, the first pass is summer time."""
    try:
        ZoneInfo(zone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise UserError(
            f"Unknown data.timezone {zone!r}. Give a name such as Europe/Berlin or UTC."
        ) from None
    if times.tz is not None:
        return times.tz_convert(zone)
    rows = pd.DataFrame({"time": times, "series": series})
    first_pass = ~rows.duplicated(keep="last" if times[0] > times[-1] else "first").to_numpy()
    local = times.tz_localize(zone, ambiguous=first_pass, nonexistent="NaT")
    if local.hasnans:
        raise UserError(f"The clocks in {zone} skip {times[local.isna()][0]}. Check data.timezone.")
    return local
