"""Sum clock hours into the days of a pool's zone: the score, the gain and the stays."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from typing import Literal

from gridflock.core.model.changes import Stay
from gridflock.market.gain import gain_over_plain

Unknown = Literal["market_prices", "energy_prices", "ratings"]
_MET_SHARE = 0.98  # Many cars tell their charge only in whole percents.


@dataclass(slots=True)
class HourSum:
    was_run: bool = False  # Whether it had a slot or a commitment.
    score: float | None = None
    sold_kw_hours: float = 0.0
    regulation_credit: float = 0.0  # NaN if the pool regulated at no known price or capacity.
    energy_kwh: float = 0.0
    energy_cost: float = 0.0
    external_cost: float = 0.0
    plain_bill: float = 0.0  # NaN without a price.
    lacks_ratings: bool = False  # Whether a stay is from before stays kept theirs.
    stays: int = 0
    targets_missed: int = 0
    beyond_targets_kwh: float = 0.0
    short_of_targets_kwh: float = 0.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Day:
    date: str
    start: float
    end: float
    complete: bool
    score: float | None
    worst_score: float | None
    sold_kw_hours: float
    energy_kwh: float
    regulation_credit: float | None
    energy_cost: float
    plain_bill: float | None
    gain: float | None
    external_cost: float
    stays: int
    targets_missed: int
    beyond_targets_kwh: float
    short_of_targets_kwh: float
    unknown: list[Unknown]


def missed_target(stay: Stay) -> bool:
    """A driver who leaves before the time that they stated was promised nothing."""
    if stay.energy_kwh is None or not (stay.target_energy_kwh and stay.departure_at):
        return False
    is_due = (stay.left_at or 0.0) >= stay.departure_at
    return is_due and stay.energy_kwh < _MET_SHARE * stay.target_energy_kwh


def over_target_kwh(stay: Stay) -> float:
    """Return what a car left with beyond its target, or else beyond what it came with."""
    if stay.energy_kwh is None:
        return 0.0
    owed_kwh = max(stay.target_energy_kwh or 0.0, stay.arrival_energy_kwh or 0.0)
    return stay.energy_kwh - owed_kwh if owed_kwh else 0.0


def midnights(first: float, last: float, zone: tzinfo) -> list[tuple[date, float, float]]:
    """Return each day that has a moment from `first` to `last`, with its start and end."""
    one, other = (datetime.fromtimestamp(moment, zone).date() for moment in (first, last))
    dates = [one + timedelta(k) for k in range((other - one).days + 2)]
    starts = [datetime.combine(day, time(), zone).timestamp() for day in dates]
    return list(zip(dates, starts, starts[1:], strict=False))


def hours_in(start: float, end: float) -> range:
    """Return the clock hours that begin in a span. In some zones, a day does not begin with one."""
    return range(math.ceil(start / 3600) * 3600, math.ceil(end), 3600)


def _known(amounts: Iterable[float]) -> float | None:
    return None if math.isnan(total := math.fsum(amounts)) else total


def day_of(day: date, start: float, end: float, hours: Sequence[HourSum], *, over: bool) -> Day:
    scores = [hour.score for hour in hours if hour.score is not None]
    credit, plain_bill = (
        _known(hour.regulation_credit for hour in hours),
        _known(hour.plain_bill for hour in hours),
    )
    lacking: dict[Unknown, bool] = {
        "market_prices": credit is None,
        "energy_prices": plain_bill is None,
        "ratings": any(hour.lacks_ratings for hour in hours),
    }
    plain_bill = None if lacking["ratings"] else plain_bill
    cost, gain = sum(hour.energy_cost for hour in hours), None
    if credit is not None and plain_bill is not None:
        gain = gain_over_plain(credit, cost, plain_bill)
    return Day(
        date=day.isoformat(),
        start=start,
        end=end,
        complete=over and len(hours) == len(hours_in(start, end)),
        score=sum(scores) / len(scores) if scores else None,
        worst_score=min(scores, default=None),
        sold_kw_hours=sum(hour.sold_kw_hours for hour in hours),
        energy_kwh=sum(hour.energy_kwh for hour in hours),
        regulation_credit=credit,
        energy_cost=cost,
        plain_bill=plain_bill,
        gain=gain,
        external_cost=sum(hour.external_cost for hour in hours),
        stays=sum(hour.stays for hour in hours),
        targets_missed=sum(hour.targets_missed for hour in hours),
        beyond_targets_kwh=sum(hour.beyond_targets_kwh for hour in hours),
        short_of_targets_kwh=sum(hour.short_of_targets_kwh for hour in hours),
        unknown=[name for name, lacks in lacking.items() if lacks],
    )
