"""Read columns of dates and times as instants, minding date order, zone and daylight saving."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from gridflock.core.model.settings import LATEST_TIME
from gridflock.core.numeric.arrays import Vector
from gridflock.files.dates import DAY_S, clock_reading, date_readings, iso_readings
from gridflock.files.headers import plain
from gridflock.files.numbers import read_numbers
from gridflock.files.table import Mask, Positions, Table, counted

EASTERN = ZoneInfo("America/New_York")

_CLOCK_START = re.compile(r"\d?\d:\d\d")
_UTC_HEADER = re.compile(r"\b(utc|gmt)\b(?! ?[-+]\s?\d)")
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_COUNTS = {"unix": (1.0, 0), "unix-ms": (1e-3, 0), "excel": (DAY_S, -25_569 * DAY_S)}
_BATCH_ROWS = 16_384
_QUARTER_HOUR_S = 900  # Clocks change on a quarter hour in every zone.


@dataclass(frozen=True, slots=True, eq=False)
class Moments:
    """Unix seconds, NaN where unreadable, and how far the local clock was ahead of UTC."""

    times: Vector
    offsets: Vector


@dataclass(frozen=True, slots=True)
class Habit:
    """What a recognised publisher's times mean where they do not say."""

    publisher: str
    zone: tzinfo
    date_order: str


PJM = Habit("PJM", EASTERN, "mdy")


@dataclass(frozen=True, slots=True, eq=False)
class _Split:
    dates: Positions  # Each an index into the distinct date texts.
    clocks: Vector
    offsets: Vector


def read_moments(table: Table, *names: str, habit: Habit | None = None) -> dict[str, Moments]:
    """Return those of the fields that the table has. They share one date order."""
    names = tuple(name for name in names if name in table.cells)
    dates: dict[str, int] = {}
    splits = {name: _split(table, name, dates) for name in names if name not in table.reading.units}
    days = _days(table, list(dates), habit)
    moments = {}
    for name in names:
        if split := splits.pop(name, None):
            walls, offsets = days[split.dates] * DAY_S + split.clocks, split.offsets
        else:
            walls, offsets = _counted_times(table, name)
        moments[name] = _placed(table, name, walls, offsets, habit)
    return moments


def skip_timeless(table: Table, name: str, moments: Moments, *, optional: bool = False) -> None:
    """Skip the rows without a time, though an optional field may be left empty."""
    header, bad = table.account.columns[name], np.isnan(moments.times) & table.kept
    if optional:
        bad &= table.cells[name] != ""
    elif bad.any() and not (table.kept & ~bad).any():
        table.account.refuse(
            f"{header} holds no dates with times, but {table.quote(name, int(bad.argmax()))}. "
            f"For numbers, give --unit {name}={'|'.join(_COUNTS)}; for a date and a time in two "
            f"columns, --column {name}=DATE+TIME; otherwise write them as 2026-03-02T08:00:00Z"
        )
    table.skip(bad, f"{header} is not a date and time")


def _split(table: Table, name: str, dates: dict[str, int]) -> _Split:
    cells = table.cells[name]
    indices = np.full(cells.size, dates.setdefault("", len(dates)), np.intp)
    clocks, offsets = np.full(cells.size, np.nan), np.full(cells.size, np.nan)
    # A long signal repeats its dates and its times of day, so each is worked out once.
    read_clock, timed = lru_cache(1 << 17)(clock_reading), False
    for start in range(0, cells.size, _BATCH_ROWS):
        part = slice(start, start + _BATCH_ROWS)
        left = table.kept[part].copy()
        if iso := iso_readings(cells[part], left):
            known = [dates.setdefault(text, len(dates)) for text in iso.dates]
            rows, timed = start + iso.rows, True
            indices[rows], clocks[rows] = np.array(known)[iso.which_date], iso.clocks
            offsets[rows], left[iso.rows] = iso.offset, False
        which, readings = [], []
        for text in cells[part][left].tolist():
            if found := _CLOCK_START.search(text):
                text, timed = text[: found.start()], True
                readings.append(read_clock(found.string[found.start() :]))
            else:
                readings.append((0.0, math.nan))  # Spreadsheets leave out a time of 0:00.
            which.append(dates.setdefault(text, len(dates)))
        if which:
            rows = start + np.flatnonzero(left)
            indices[rows], (clocks[rows], offsets[rows]) = which, np.array(readings).T
    if not timed:
        table.account.note(f"{table.account.columns[name]} has no times of day; 0:00 was taken.")
    return _Split(indices, clocks, offsets)


def _days(table: Table, texts: list[str], habit: Habit | None) -> Vector:
    readings = [date_readings(text) for text in texts]
    unsure = {text: r for text, r in zip(texts, readings, strict=True) if r and "any" not in r}
    order = table.reading.date_order or (_date_order(table, unsure, habit) if unsure else "any")
    return np.array([r.get("any", r.get(order, np.nan)) for r in readings], np.float64)


def _date_order(table: Table, dates: dict[str, dict[str, int]], habit: Habit | None) -> str:
    """Return the one order that fits every date, or else the one that the layout implies."""
    account, example = table.account, next(iter(dates)).strip()
    fits = {
        order: [readings[order] for readings in dates.values()]
        for order in _ORDER_WORDS
        if all(order in readings for readings in dates.values())
    }
    if not fits:
        account.refuse(
            "some dates put the day first and others the month; mend them, or give "
            "--date-order dmy or --date-order mdy to skip those that do not fit"
        )
    spans = {order: max(days) - min(days) for order, days in fits.items()}
    if len({tuple(days) for days in fits.values()}) == 1:
        order, why = next(iter(fits)), "no other reading fits"
    elif "dmy" in fits and all("." in text for text in dates):
        order, why = "dmy", "is usual with dots"
    # If another order draws the dates closer together, a spreadsheet may have rewritten them.
    elif habit and spans.get(habit.date_order) == min(spans.values()):
        order, why = habit.date_order, f"{habit.publisher} writes them"
    else:
        account.refuse(
            f"dates such as {example!r} may be {' or '.join(map(_ORDER_WORDS.__getitem__, fits))}; "
            f"give {' or '.join(f'--date-order {order}' for order in fits)}"
        )
    account.note(f"Dates such as {example} were read {_ORDER_WORDS[order]}, as {why}.")
    return order


def _counted_times(table: Table, name: str) -> tuple[Vector, Vector]:
    unit = table.reading.units[name]
    if unit not in _COUNTS:
        table.account.refuse(f"{unit} is not a unit of time; use {', '.join(_COUNTS)}")
    factor, start = _COUNTS[unit]
    walls = np.round(read_numbers(table, name)[name] * factor + start, 3)
    walls[(walls < 365 * DAY_S) | (walls > LATEST_TIME)] = np.nan
    return walls, np.full(walls.size, np.nan if unit == "excel" else 0.0)


def _placed(
    table: Table, name: str, walls: Vector, offsets: Vector, habit: Habit | None
) -> Moments:
    """Turn clock readings into instants."""
    local = habit.zone if habit else table.reading.timezone
    offsets = offsets.copy()
    if (naive := np.isfinite(walls) & np.isnan(offsets)).any():
        zone = _zone(table, name, int(naive.argmax()), habit)
        offsets[naive] = _zone_offsets(table, name, naive, walls[naive], zone)
        local = local if zone is UTC else None
    times = walls - offsets
    # Times in UTC say nothing about the local clock, which an overlay goes by.
    if local and (in_utc := np.isfinite(times)).any() and not offsets[in_utc].any():
        quarters, which = np.unique(times[in_utc] // _QUARTER_HOUR_S, return_inverse=True)
        clocks = (datetime.fromtimestamp(q * _QUARTER_HOUR_S, local) for q in quarters)
        offsets[in_utc] = np.array([_offset_s(clock) for clock in clocks])[which]
    return Moments(times, offsets)


def _zone(table: Table, name: str, row: int, habit: Habit | None) -> tzinfo:
    header = table.account.columns[name]
    label = plain(f"{header} {table.units_row.get(name, '')}")
    zone: tzinfo
    if _UTC_HEADER.search(label):
        zone, why = UTC, "its header says"
    elif re.search(r"\bept\b", label):
        zone, why = EASTERN, "its header says"
    elif table.reading.timezone:
        zone, why = table.reading.timezone, "--timezone says"
    elif habit:
        zone, why = habit.zone, f"{habit.publisher} writes it; --timezone changes that"
    else:
        table.account.refuse(
            f"{table.quote(name, row)} has no time zone; give one, such as --timezone UTC or "
            "--timezone America/New_York"
        )
    table.account.note(f"{header} was read in the zone {zone}, as {why}.")
    return zone


def _offset_s(moment: datetime) -> float:
    return (moment.utcoffset() or timedelta()).total_seconds()


def _zone_offsets(table: Table, name: str, rows: Mask, walls: Vector, zone: tzinfo) -> Vector:
    quarters, which = np.unique(walls // _QUARTER_HOUR_S, return_inverse=True)
    clocks = [datetime.fromtimestamp(q * _QUARTER_HOUR_S, UTC) for q in quarters]
    before, after = (
        np.array([_offset_s(clock.replace(tzinfo=zone, fold=fold)) for clock in clocks])[which]
        for fold in (0, 1)
    )
    missing = np.zeros(rows.size, bool)
    missing[rows] = before < after
    header = table.account.columns[name]
    table.skip(missing, f"{header} is in the hour that daylight saving leaves out in {zone}")
    repeated = np.flatnonzero(before > after)
    for day in np.unique(walls[repeated] // DAY_S):
        hour = repeated[walls[repeated] // DAY_S == day]
        second = _second_pass(walls, hour) if name == "time" else None
        if second is None:
            taken = f"{counted(hour.size, 'time')} in it cannot be placed and went to the first"
        else:
            before[second] = after[second]
            taken = "the order of the rows told the two apart"
        when = datetime.fromtimestamp(day * DAY_S, UTC).date()
        table.account.note(f"An hour of {when} occurs twice in {zone}; for {header}, {taken}.")
    return before


def _second_pass(walls: Vector, hour: Positions) -> Positions | None:
    """Return the rows of a series that follow the clock's step back, if it is in order."""
    steps = np.diff(walls)
    back, forth = np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)
    if back > forth:  # Newest first.
        hour = hour[::-1]
    # A sorted series goes against its direction once a year at most.
    in_order = min(back, forth) <= 1 + np.ptp(walls) // (360 * DAY_S)
    together = np.ptp(hour) == hour.size - 1
    steps_back = np.flatnonzero(np.diff(walls[hour]) <= 0)
    return hour[steps_back[0] + 1 :] if in_order and together and steps_back.size == 1 else None
