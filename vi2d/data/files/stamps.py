"""A time column to stamps: dates in any common spelling, spreadsheet serials, Unix times or counted steps."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from dateutil import parser

from vi2d.data.config import DataConfig
from vi2d.data.files.cells import Sheet, as_text
from vi2d.data.steps import parse_step, shortest_length
from vi2d.errors import UserError

_PARTS = (
    r"^(?P<date>.*?)(?:(?:^|[ T_,]+)"
    r"(?P<hour>\d{1,3}):(?P<minute>[0-5]\d)(?::(?P<second>[0-6]\d(?:[.,]\d+)?))?"
    r"[\s\x{202f}]*(?P<half>[AaPp]\.?[Mm]\.?)? *(?P<zone>(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|[A-Z]{1,4})?)?$"
)
# Hours east of UTC. Abbreviations with several meanings, such as IST and CST, are left out.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "BST": 1, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_ZONES |= {"JST": 9, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
# Dates written as one number: by their digits, the format and what the column's name must hold.
_DIGIT_DATES = {
    4: ("%Y", "year|date|datum|^ds$"),
    6: ("%Y%m", "month|date|datum|period|^ds$"),
    8: ("%Y%m%d", ""),
    10: ("%Y%m%d%H", ""),
    12: ("%Y%m%d%H%M", ""),
    14: ("%Y%m%d%H%M%S", ""),
}
_NOT_A_DATE = "is not a date or time. Correct it, or name the time column with data.time."


def _parse_date(text: str, day_first: bool) -> date | None:
    with suppress(ValueError, OverflowError):
        if found := re.fullmatch(r"(\d{4})[-/.年M]? ?(\d\d?)(?:[-/.月]? ?(\d\d?))?[日月.]?", text):
            return date(int(found[1]), int(found[2]), int(found[3] or 1))
        if found := re.fullmatch(r"(?:[A-Za-z]+,? )?(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)", text):
            first, second, year = map(int, found.groups())
            year += 0 if year > 99 else 2000 if year < 69 else 1900
            return date(year, second, first) if day_first else date(year, first, second)
        if found := re.fullmatch(r"(?i)(\d{4})[- ]?Q([1-4])|Q([1-4])[- ](\d{4})", text):
            return date(int(found[1] or found[4]), 3 * int(found[2] or found[3]) - 2, 1)
        if found := re.fullmatch(r"(?i)(\d{4})[- ]?W(\d\d?)", text):
            return date.fromisocalendar(int(found[1]), int(found[2]), 1)
        if found := re.fullmatch(r"(\d\d?)/(\d{4})", text):
            return date(int(found[2]), int(found[1]), 1)
        if re.fullmatch(r"[A-Za-z]{3}-\d\d", text):  # how spreadsheets show a month
            return datetime.strptime(text, "%b-%y").date()
        if re.search(r"[A-Za-z]{3}", text):
            parsed = parser.parse(
                text, default=datetime(1, 1, 1), dayfirst=not text[:4].isdecimal(), ignoretz=True
            )
            return parsed.date() if parsed.year > 1 and parsed.time() == datetime.min.time() else None
    return None


def _unevenness(days: np.ndarray) -> float:
    """The widest gap between the dates, over the narrowest."""
    apart = np.diff(np.unique(days)).astype(int)
    return float(apart.max() / apart.min()) if len(apart) > 1 else np.inf


def _year_may_lead(spellings: list[str], days: np.ndarray) -> bool:
    """Whether dates such as 24/01/05 make a closer series with the year first than `days` do."""
    if len(days) < 2 or not all(re.fullmatch(r"\d\d[-/.]\d\d[-/.]\d\d", spelling) for spelling in spellings):
        return False
    other = np.array([_parse_date(f"20{spelling}", False) for spelling in spellings], "datetime64[D]")
    if np.isnat(other).any():
        return False
    return bool(np.ptp(other) < np.ptp(days) and _unevenness(other) <= 2 * _unevenness(days))


def _parse_days(
    sheet: Sheet, position: int, text: pa.Array, day_first: bool | None, notes: list[str]
) -> np.ndarray:
    coded = text.dictionary_encode()
    spellings, codes = coded.dictionary.to_pylist(), coded.indices.to_numpy()
    open_order = [re.search(r"(^| )\d\d?[-/.] ?\d\d?[-/.] ?\d", spelling) for spelling in spellings]
    dotted = all("." in found[0] for found in open_order if found)
    orders = [day_first] if day_first is not None else [True] if dotted else [True, False]
    readings = {
        o: np.array([_parse_date(spelling, o) for spelling in spellings], "datetime64[D]") for o in orders
    }
    valid = {order: days for order, days in readings.items() if not np.isnat(days).any()}
    if not valid:
        best = min(readings.values(), key=lambda days: np.isnat(days).sum())
        hint = " It does not fit data.day_first." if day_first is not None and any(open_order) else ""
        raise sheet.fault(position, np.isnat(best)[codes].argmax(), _NOT_A_DATE + hint)
    if len(valid) == 2 and (differs := valid[True] != valid[False]).any():
        # The first of twelve months and the first twelve days of January are both even, and stay in doubt.
        even = {order: days for order, days in valid.items() if _unevenness(days) <= 4}
        if len(valid := even) != 1:
            raise sheet.fault(
                position,
                differs[codes].argmax(),
                "may have the day or the month first. Set data.day_first=true or data.day_first=false.",
            )
    order, days = next(iter(valid.items()))
    if day_first is None and _year_may_lead(spellings, days):
        raise sheet.fault(
            position, 0, "may have the year first. Write it in four digits, or set data.day_first."
        )
    if any(open_order):
        notes.append(f"Dates are read with the {'day' if order else 'month'} first")
    return days[codes]


def _offset_minutes(zone: str) -> float:
    if found := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone):
        return (
            int(found[1] + "1") * (60 * int(found[2]) + int(found[3] or 0)) if int(found[2]) < 24 else np.nan
        )
    return 60 * _ZONES.get(zone, np.nan)


def _apply_zones(
    sheet: Sheet, position: int, wall: np.ndarray, zones: pa.Array, config: DataConfig
) -> pd.Index:
    coded = zones.dictionary_encode()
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


def parse_dates(sheet: Sheet, position: int, config: DataConfig, notes: list[str]) -> pd.Index:
    """Stamps from a column of dates. Times of day without a date give seconds."""
    column = sheet.columns[position]
    if pa.types.is_timestamp(column.type) and not column.null_count:
        return pd.DatetimeIndex(column.to_pandas()).as_unit("us")
    if pa.types.is_date(column.type) and not column.null_count:
        return pd.DatetimeIndex(column.cast(pa.timestamp("us")).to_numpy())
    text = as_text(column).combine_chunks()
    with suppress(pa.ArrowInvalid):
        return pd.DatetimeIndex(text.cast(pa.timestamp("us")).to_numpy())
    text = pc.replace_substring_regex(text, r"^(\d{8})T?(\d\d)(\d\d)(\d\d)(Z?)$", r"\1 \2:\3:\4\5")
    parts = pc.extract_regex(pc.replace_substring(text, "\n", " "), _PARTS)

    def number(name: str) -> np.ndarray:
        digits = pc.replace_substring(parts.field(name), ",", ".")
        return pc.binary_join_element_wise("0", digits, "").cast(pa.float64()).to_numpy()

    hours, half = number("hour"), pc.utf8_lower(pc.utf8_slice_codeunits(parts.field("half"), 0, 1))
    morning, evening = (pc.equal(half, letter).to_numpy(zero_copy_only=False) for letter in "ap")
    hours = np.where(morning | evening, hours % 12 + 12 * evening, hours)
    seconds = 3600 * hours + 60 * number("minute") + number("second")
    if pc.all(pc.and_(pc.equal(parts.field("date"), ""), pc.not_equal(text, ""))).as_py():
        notes.append("The times have no date, so they count as seconds")
        return pd.Index(np.unwrap(seconds, period=86_400))
    if (hours > 24).any():
        raise sheet.fault(position, (hours > 24).argmax(), _NOT_A_DATE)
    days = _parse_days(sheet, position, parts.field("date"), config.day_first, notes)
    wall = days + (seconds * 1e6).round().astype("timedelta64[us]")
    return _apply_zones(sheet, position, wall, parts.field("zone"), config)


def stamps_from_numbers(values: np.ndarray, name: str, notes: list[str]) -> pd.Index:
    """Dates where the column's name and range say so, else counted steps. `name` is folded."""
    low, high, whole = values.min(), values.max(), bool((values % 1 == 0).all())
    for digits, (form, names) in _DIGIT_DATES.items():
        first_year = 1900 if digits == 10 else 1700  # today's Unix times start with 17
        fits = whole and first_year <= low / 10 ** (digits - 4) <= high / 10 ** (digits - 4) < 2200
        if fits and re.search(names, name):
            with suppress(ValueError):
                return pd.to_datetime(values.astype(np.int64).astype(str), format=form).as_unit("us")
    for unit, per_second in {"s": 1, "ms": 1e3, "µs": 1e6, "ns": 1e9}.items():
        if 3e8 <= low / per_second <= high / per_second < 4.2e9:
            notes.append(f"The times are read as Unix times in {unit}, UTC")
            return pd.DatetimeIndex((values * (1e6 / per_second)).round().astype("datetime64[us]"), tz="UTC")
    dated = re.search("date|datum|day|week|month|period|^ds$", name) or (
        re.search("^time(stamp)?$", name) and not whole
    )
    if dated and 20_000 <= low <= high < 80_000:
        notes.append("The times are read as a spreadsheet's day numbers")
        seconds = (values * 86_400).round()
        if len(np.unique(seconds)) < len(np.unique(values)):
            seconds = (values * 86_400).round(3)
        return pd.DatetimeIndex(
            np.datetime64("1899-12-30", "us") + (seconds * 1e6).round().astype("timedelta64[us]")
        )
    return pd.Index(values.astype(np.int64) if whole and max(-low, high) < 2**53 else values)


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
