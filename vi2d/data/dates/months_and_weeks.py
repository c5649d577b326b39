"""The words and the arithmetic of calendars: names of months, numbers of weeks, years of two digits."""

import numpy as np

from vi2d.data.month_days import weekdays
from vi2d.data.names import fold

_ENGLISH = "january february march april may june july august september october november december"
ENGLISH_MONTHS = _ENGLISH.split()
_OTHER_MONTHS = (
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "januari februari maart april mei juni juli augustus september oktober november december",
)
_NAMES = [
    (name, n) for names in (ENGLISH_MONTHS, *map(str.split, _OTHER_MONTHS)) for n, name in enumerate(names, 1)
]
MONTHS = {name[:size]: n for name, n in _NAMES for size in (3, 4, 10) if name[:size] != "jui"} | {
    "mrz": 3,
    "mrt": 3,
}
_FOLDED = {fold(name): number for name, number in MONTHS.items()}
_LATEST_SHORT_YEAR = 2050
# ISO 8601; US epidemiology; spreadsheets; strftime's %W and %U. Each is the weekday on which a week starts,
# and the day of January that lies in week 1.
_WEEK_RULES = ((0, 4), (6, 4), (6, 1), (0, 7), (6, 7))


def month_number(word: str) -> int | None:
    return _FOLDED.get(fold(word).rstrip("."))


def full_years(years: np.ndarray) -> np.ndarray:
    """Years of two digits as one run, such as 66 to 71 or 98 to 03, that ends by 2050."""
    used = np.unique(years % 100)
    last = used[np.diff(used, append=used[0] + 100).argmax()]
    return _LATEST_SHORT_YEAR - (_LATEST_SHORT_YEAR - last) % 100 - (last - years) % 100


def first_days(years: np.ndarray, months: np.ndarray | int = 1) -> np.ndarray:
    return (12 * (years.astype(int) - 1970) + months - 1).astype("datetime64[M]").astype("datetime64[D]")


def week_starts(years: np.ndarray, weeks: np.ndarray) -> np.ndarray | None:
    """Each week's first day, by the numbering that leaves the fewest gaps. None if all make weeks overlap."""
    pairs, rows = np.unique(100 * years.astype(int) + weeks.astype(int), return_inverse=True)
    readings = []
    for weekday, day in _WEEK_RULES:
        anchors = first_days(pairs // 100) + (day - 1)
        starts = anchors - (weekdays(anchors) - weekday) % 7 + 7 * (pairs % 100 - 1)
        if (np.diff(starts).astype(int) > 0).all():
            readings.append(starts)
    # A plan of 52 weeks a year is still ISO's, whichever other rule happens to close its gap.
    if readings and ((pairs % 100 == 53) | (pairs % 100 == 0)).any():
        return min(readings, key=np.ptp)[rows]
    return readings[0][rows] if readings else None
