"""The spellings of a date and of a time of day."""

import math
import re
from datetime import date

from gridflock.files.headers import plain

DAY_S = 86_400
EPOCH = date(1970, 1, 1)

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_THREE_PARTS = re.compile(
    r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., 年]+(\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?"
    r"[-/., 月]+(\d{1,4})(?: at|[t.,日 ])*"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)t?")
_CLOCK = re.compile(
    r"(\d\d?):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?(?:([ap])\.? ?m\.?)? ?"
    r"(z|utc|gmt|[ecmp]dt|[emp]st|ces?t)? ?(?:([-+])(\d\d?)(?::?([0-5]\d))?)?"
)
# Abbreviations that several regions share, such as CST, IST and BST, are left out.
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "est": -5, "edt": -4}
_ZONE_HOURS |= {"cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}


def date_readings(text: str) -> dict[str, int]:
    """Return the days since 1970 that a date may mean, by order: dmy, mdy, ymd, or `any`."""
    text = _WEEKDAY.sub("", plain(text))
    if not (found := _THREE_PARTS.fullmatch(text) or _COMPACT.fullmatch(text)):
        return {}
    a, b, c = found.groups()
    if a.isalpha():
        orders = {"any": (c, a, b)}
    elif len(a) == 4:
        orders = {"any": (a, b, c)}
    elif b.isalpha():
        orders = {"any": (c, b, a)}
    else:
        orders = {"dmy": (c, b, a), "mdy": (c, a, b)}
        if len(a) == len(b) == len(c) == 2 and "." not in text:
            orders["ymd"] = (a, b, c)
    return {order: day for order, parts in orders.items() if (day := _day(*parts)) is not None}


def _day(year: str, month: str, day: str) -> int | None:
    named = [number for number, name in enumerate(_MONTHS, 1) if name.startswith(month)]
    try:
        full_year = int(year) + (2000 if len(year) == 2 else 0)
        found = date(full_year, named[0] if named else int(month), int(day))
    except ValueError:
        return None
    return (found - EPOCH).days if 1970 < found.year < 2199 else None


def clock_reading(text: str) -> tuple[float, float]:
    """Return the seconds since midnight and the offset from UTC, each NaN if not stated."""
    if not (found := _CLOCK.fullmatch(plain(text).replace("−", "-"))):
        return math.nan, math.nan
    hours, minutes, seconds, half, zone, sign, zone_hours, zone_minutes = found.groups()
    hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
    clock = hour * 3600 + int(minutes) * 60 + float((seconds or "0").replace(",", "."))
    offset = _ZONE_HOURS[zone] * 3600.0 if zone else math.nan
    if sign:
        offset = int(f"{sign}1") * (int(zone_hours) * 3600.0 + int(zone_minutes or 0) * 60)
    if clock > DAY_S or (half and int(hours) > 12) or abs(offset) > 14 * 3600:
        return math.nan, math.nan
    return clock, offset
