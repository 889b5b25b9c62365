"""Lay files from different dates over one day, each by its own local clock."""

from collections import Counter
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from gridflock.core.numeric.arrays import Vector
from gridflock.files.dates import DAY_S, EPOCH
from gridflock.files.loads import LoadsFile
from gridflock.files.prices import PricesFile
from gridflock.files.scenario import Load, Prices, Session, Signal
from gridflock.files.sessions import SessionsFile
from gridflock.files.signal import SignalFile
from gridflock.files.table import Account, Positions, counted

Days = tuple[date, date] | None


@dataclass(frozen=True, slots=True, eq=False)
class SignalDay:
    """One day of a signal, which keeps its own times. The other files move to it."""

    signal: Signal
    day: int
    offsets: Vector

    def instants(self, clocks: Vector) -> Vector:
        """Return the instants at which this day's clock shows these seconds since midnight."""
        walls = self.day * DAY_S + clocks
        shown = np.maximum.accumulate(self.signal.times + self.offsets)
        return walls - self.offsets[np.minimum(np.searchsorted(shown, walls), shown.size - 1)]


def signal_day(file: SignalFile, wanted: Days) -> SignalDay:
    signal = file.signal
    days = (signal.times + file.offsets) // DAY_S
    day = _one_day(file.account, days, wanted)
    rows = np.flatnonzero(days == day)
    file.account.note(
        f"Overlay: the day is {_date(day)} {_clock(file.offsets[rows])}, with "
        f"{rows.size:,} of {counted(days.size, 'sample')}; --day signal:DATE chooses another."
    )
    capacity = _taken(signal.capacity_kw, rows)
    one_day = Signal(signal.times[rows], signal.values[rows], capacity)
    return SignalDay(one_day, day, file.offsets[rows])


def _lay_rows(
    account: Account, times: Vector, offsets: Vector, onto: SignalDay, wanted: Days, kind: str
) -> tuple[Vector, Positions]:
    """Return the new times and the rows of one day of values that each hold until the next."""
    walls = times + offsets
    day = _one_day(account, walls // DAY_S, wanted, onto.day)
    rows = np.flatnonzero(walls // DAY_S == day)
    clocks = walls[rows] - day * DAY_S
    if rows[0] and clocks[0]:  # The day begins under the last value of the day before.
        rows, clocks = np.insert(rows, 0, rows[0] - 1), np.insert(clocks, 0, 0.0)
    times, firsts = np.unique(onto.instants(clocks), return_index=True)
    account.note(
        f"Overlay: the {kind.rpartition('-')[2]} of {_date(day)} {_clock(offsets[rows])} "
        f"were laid over {_date(onto.day)}; --day {kind}:DATE chooses another."
    )
    return times, rows[firsts]


def lay_loads(file: LoadsFile, onto: SignalDay, wanted: Days) -> dict[str, Load]:
    laid = {}
    for site_id, load in file.loads.items():
        offsets = file.offsets[site_id]
        times, rows = _lay_rows(file.account, load.times, offsets, onto, wanted, "loads")
        amps = None if load.other_a is None else load.other_a[rows]
        laid[site_id] = Load(times, load.other_kw[rows], amps)
    return laid


def lay_prices(file: PricesFile, onto: SignalDay, wanted: Days, kind: str) -> Prices:
    prices = file.prices
    times, rows = _lay_rows(file.account, prices.times, file.offsets, onto, wanted, kind)
    regulation = _taken(prices.capability, rows), _taken(prices.performance, rows)
    return Prices(times, prices.surplus[rows], prices.deficit[rows], *regulation)


def lay_sessions(file: SessionsFile, onto: SignalDay, wanted: Days) -> list[Session]:
    walls = np.array([session.plug_in_at for session in file.sessions]) + file.offsets
    days, clocks = np.divmod(walls, DAY_S)
    rows = _within(file.account, days, wanted)
    stays = Counter(file.sessions[row].ev_id for row in rows)
    laid = []
    for row, plug_in_at in zip(rows.tolist(), onto.instants(clocks[rows]).tolist(), strict=True):
        session = file.sessions[row]
        shift_s, stated = plug_in_at - session.plug_in_at, session.departure_at
        # A car's stays on different days would overlap now, so each becomes a car of its own.
        ev_id = session.ev_id if stays[session.ev_id] == 1 else f"{session.ev_id[:110]}#{row + 1}"
        laid.append(
            replace(
                session,
                ev_id=ev_id,
                plug_in_at=plug_in_at,
                leave_at=session.leave_at + shift_s,
                departure_at=None if stated is None else stated + shift_s,
            )
        )
    file.account.note(
        f"Overlay: {counted(rows.size, 'session')} of {_span(days[rows])} "
        f"{_clock(file.offsets[rows])} were laid over {_date(onto.day)}, each as a car of its "
        "own; --day sessions:FIRST..LAST chooses the days."
    )
    return sorted(laid, key=lambda session: session.plug_in_at)


def _one_day(account: Account, days: Vector, wanted: Days, preferred: int | None = None) -> int:
    """Return the wanted day, else the preferred one, else the first that is about complete."""
    if wanted and wanted[0] != wanted[1]:
        account.refuse("only sessions can have a range of days; give --day one date for this file")
    present, counts = np.unique(days[_within(account, days, wanted)], return_counts=True)
    if preferred is not None and preferred in present:
        return preferred
    return int(present[np.argmax(counts >= 0.95 * counts.max())])


def _within(account: Account, days: Vector, wanted: Days) -> Positions:
    if wanted is None:
        return np.arange(days.size)
    first, last = ((day - EPOCH).days for day in wanted)
    rows = np.flatnonzero((days >= first) & (days <= last))
    if not rows.size:
        account.refuse(
            f"it has no rows on the day that --day names, and covers {_span(days)}. To choose "
            "for one file only, write --day signal:DATE, prices:DATE or sessions:FIRST..LAST"
        )
    return rows


def _taken(values: Vector | None, rows: Positions) -> Vector | None:
    return None if values is None else values[rows]


def _date(day: float) -> date:
    return EPOCH + timedelta(int(day))


def _span(days: Vector) -> str:
    first, last = _date(days.min()), _date(days.max())
    return str(first) if first == last else f"{first} to {last}"


def _clock(offsets: Vector) -> str:
    names = [f"UTC{offset / 3600:+g}" if offset else "UTC" for offset in np.unique(offsets)]
    return f"(by the clock of {' and '.join(names)})"
