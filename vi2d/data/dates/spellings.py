"""The spellings of one date. The patterns ignore case, and suit both Python and Arrow."""

import re
from contextlib import suppress
from datetime import date, datetime

from dateutil import parser

from vi2d.data.dates.months_and_weeks import ENGLISH_MONTHS, MONTHS, month_number

_SEP = "[-/.:,_ ]*"
_YEAR = r"(?:fy ?)?((?:1[6-9]|2[01])\d\d)"
_WEEK = r"(?:w|wk|week|kw|cw)[-. ]?(\d\d?)"
_QUARTER = r"(?:q|qtr|quarter|quartal|t|k)[. ]?0?([1-4])"
_ORDINAL_QUARTER = r"([1-4])(?:st|nd|rd|th|\.)? ?(?:q|qtr|quarter|quartal)"
_YEAR_FIRST = r"(\d{4})[-/.:_年년M]? ?(\d\d?)(?:[-/.:_月월]? ?(\d\d?))?[日月일월.]?"
_HALF = "[hs]([12])"
_NUMBERED_MONTH = r"m(\d\d?)"
_PERIODS = {_QUARTER: 3, _ORDINAL_QUARTER: 3, _HALF: 6, _NUMBERED_MONTH: 1}  # with their months
# With few separators, since I2001 and I-2001 are likelier to number items or invoices.
_NAMED_QUARTERS = [
    f"{_YEAR}[-/.: ]+(?:{names})|(?:{names})[/., ]+{_YEAR}"
    for names in ("i|jan ?[-–] ?mar", "ii|apr ?[-–] ?jun", "iii|jul ?[-–] ?sep", "iv|oct ?[-–] ?dec")
]
_SHORT_QUARTER = r"(?:q([1-4])[-/' ]+|([1-4])q)(?:fy)?(\d\d)|(?:fy)?(\d\d)[- ]?q([1-4])"

_ENGLISH = rf"(?:{'|'.join(name[:3] + '|' + name for name in ENGLISH_MONTHS)}|sept)\.?"
_ANY_MONTH = rf"(?:{'|'.join(MONTHS)})\.?"
CLOCK = r"\d{1,3}:\d\d(:\d\d([.,]\d+)?)?\s?([ap]\.?m\.?|uhr|z)?|\d\d?h\d\d|\d\d? ?[ap]m"
_FORMS = (
    r"\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{1,4}\.?([ T_,].*)?",
    r"\d{4}-\d\d-\d\d-\d\d[-.:]\d\d.*|(19|20)\d\d[:_][01]\d[:_][0-3]\d([ T_].*)?",
    r"\d{4}[-/]\d\d?|\d\d?/\d{4}|\d\d-(19|20)\d\d|(19|20)\d\d:\d\d?|\d{4}[年년].*",
    r"fy ?(19|20)\d\d|(19|20)\d\d[-/](19|20)\d\d",
    r"\d{8}[T _]\d[\d:]{1,7}(\.\d+)?(Z|[-+]\d\d:?\d\d)?",
    rf"(\d{{1,4}}(st|nd|rd|th)?[-/. ]*)?{_ENGLISH}[-/,' ]*\d.*|\d{{4}}[-/ ]?{_ANY_MONTH}",
    rf"(\d\d?[-/. ]*(de )?)?{_ANY_MONTH}[-/, ]+(de )?{_YEAR}([ ,].*)?|\d\d?[- ]{_ANY_MONTH}[- ]\d\d",
    *(rf"{_YEAR}{_SEP}{part}|{part}{_SEP}{_YEAR}" for part in (_WEEK, *_PERIODS)),
    *_NAMED_QUARTERS,
    rf"\d{{4}}-W\d\d-\d|{_SHORT_QUARTER}",
    rf"({CLOCK})( ?- ?\d\d?:\d\d)?",
)
DATE = rf"(?i)^([a-z]{{3,9}},? )?({'|'.join(_FORMS)})$"
DURATION = re.compile(r"\d+ days?,?( \d\d?:\d\d:\d\d(\.\d+)?)?|P(\d+D|(\d+D)?T([\d.]+[HMS])+)")
_DATE = re.compile(DATE)
# Brackets, a remark in them, a zone's name after its offset, a zone after a bare date, and words before one.
_AROUND = re.compile(
    r"(?i)^[(\[']| ?[(\[][a-z].*[)\]]$|[)\]]$|(?<=[-+]\d{4}) [a-z]+$|(?<=^\d{4}-\d\d-\d\d)(z|[-+]\d\d:\d\d)$"
    r"|^(week (of|ending|commencing|starting|beginning)|w/[ec]):? "
)
_JOINER = re.compile(r" ?([-–—~/_,]|\.\.) ?| (to|until|bis) ")


def _shape(text: str) -> str:
    return re.sub(r"\d+", "9", re.sub(r"\d{4}", "#", re.sub(r"[^\W\d]+", "a", text)))


def bare_stamp(cell: str, has_offset: bool = True) -> str:
    """The stamp without what stands around it. Of a span it is the start.

    A span ends in a stamp of the same shape, a time of day or a duration. has_offset: whether -05:00 is a
    UTC offset, which only a whole column shows.
    """
    cell = _AROUND.sub("", cell)
    for joiner in _JOINER.finditer(cell):
        start, end = cell[: joiner.start()], cell[joiner.end() :]
        is_alike = _shape(start) == _shape(end) and ("#" in _shape(start) or joiner[0] not in "-/_,")
        is_offset = has_offset and joiner[0].endswith("-")
        is_clock = ":" in start and re.fullmatch(f"(?i){CLOCK}", end) and not is_offset
        if (is_alike or is_clock or DURATION.fullmatch(end)) and _is_bare(start):
            return start
    return cell


def _is_bare(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell) or re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", cell))


def is_stamp(cell: str) -> bool:
    """Whether the cell is a date, a time of day, a span of those or a duration."""
    if _DATE.fullmatch(cell) or DURATION.fullmatch(cell):
        return True
    return bool(re.search(r"\d{4}|\d:\d\d", cell) and (bare := bare_stamp(cell)) != cell and _is_bare(bare))


def _with_year(part: str, text: str) -> tuple[int, int] | None:
    """The year and the part's number, in either order."""
    if found := re.fullmatch(rf"(?i){_YEAR}{_SEP}{part}", text):
        return int(found[1]), int(found[2])
    found = re.fullmatch(rf"(?i){part}{_SEP}{_YEAR}", text)
    return (int(found[2]), int(found[1])) if found else None


def named_week(text: str) -> tuple[int, int] | None:
    return _with_year(_WEEK, text)


def numbered_period(text: str) -> tuple[int, int] | None:
    """For 2021-03 and 03/2021, which may be a month, a week or a quarter."""
    return _with_year(r"(\d\d?)", text) if re.fullmatch(r"\d+\D\d+", text) else None


def named_year(text: str) -> int | None:
    """For FY2021, and for 2021/22, which starts in 2021."""
    if not (found := re.fullmatch(r"(?i)(fy ?)?(\d{4})(?:[-/](?:19|20)?(\d\d))?", text)):
        return None
    is_year = int(found[3]) == (int(found[2]) + 1) % 100 if found[3] else bool(found[1])
    return int(found[2]) if is_year else None


def parse_date(text: str, day_first: bool) -> date | None:
    """A year of two digits lies between 2000 and 2099, until the whole column settles its century."""
    with suppress(ValueError, OverflowError):
        if found := re.fullmatch(_YEAR_FIRST, text):
            return date(int(found[1]), int(found[2]), int(found[3] or 1))
        if found := re.fullmatch(r"(?:[A-Za-z]+,? )?(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)\.?", text):
            first, second, year = map(int, found.groups())
            year += 2000 * (year < 100)
            return date(year, second, first) if day_first else date(year, first, second)
        for part, months in _PERIODS.items():
            if period := _with_year(part, text):
                return date(period[0], months * (period[1] - 1) + 1, 1)
        for passed, form in enumerate(_NAMED_QUARTERS):
            if found := re.fullmatch(f"(?i){form}", text):
                return date(int(found[1] or found[2]), 3 * passed + 1, 1)
        if found := re.fullmatch(f"(?i){_SHORT_QUARTER}", text):
            return date(2000 + int(found[3] or found[4]), 3 * int(found[1] or found[2] or found[5]) - 2, 1)
        if found := re.fullmatch(r"(?i)(\d{4})-W(\d\d)-(\d)", text):
            return date.fromisocalendar(*map(int, found.groups()))
        if period := numbered_period(text):
            return date(*period, 1)
        if re.search(r"[^\W\d]{3}", text):
            return _parse_worded(text)
    return None


def _parse_worded(text: str) -> date | None:
    if (found := re.fullmatch(r"([^\W\d]+)\.?[-/' ]+(\d\d)", text)) and (month := month_number(found[1])):
        return date(2000 + int(found[2]), month, 1)  # how spreadsheets show a month

    def in_english(word: re.Match[str]) -> str:
        month = month_number(word[0])
        return ENGLISH_MONTHS[month - 1] if month else "" if word[0] == "de" else word[0]

    text = re.sub(r"[^\W\d]+", in_english, text)
    parsed = parser.parse(text, default=datetime(1, 1, 1), dayfirst=not text[:4].isdecimal(), ignoretz=True)
    return parsed.date() if parsed.year > 1 and parsed.time() == datetime.min.time() else None
