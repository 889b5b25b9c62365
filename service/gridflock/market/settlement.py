"""What the pool earned and spent, by the hour, and each EV's share of it."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gridflock.core.model.changes import HourUsage
from gridflock.market.performance import Hour
from gridflock.market.score import Array

LEAST_PAID_SCORE = 0.25
AMOUNTS = (
    "regulation_kwh",
    "energy_kwh",
    "regulation_credit",
    "energy_cost",
    "external_cost",
    "net",
)


@dataclass(frozen=True, slots=True, kw_only=True)
class Terms:
    """A price given here, per kW offered for an hour, overrides those that came with the slots."""

    mileage_ratio: float = 1.0
    capability_price: float | None = None
    performance_price: float | None = None


@dataclass(frozen=True, slots=True, eq=False)
class SettledHour:
    start: float
    capacity_kw: float | None
    score: float | None
    priced: bool  # False if capacity or market prices were not given, so there is no credit.
    amounts: Array


class Settlement:
    """Amounts are arrays in the order of AMOUNTS. The EVs' add up to the hours'.

    An EV pays for its own energy. It shares in the credit and the external cost by its part of the
    hour's regulation. What falls in an hour when no EV regulated goes to the id None.
    """

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.hours: list[SettledHour] = []
        self._places: dict[str | None, int] = {}
        self._amounts = np.zeros((0, len(AMOUNTS)))

    @property
    def total(self) -> Array:
        return sum((hour.amounts for hour in self.hours), np.zeros(len(AMOUNTS)))

    def evs(self) -> list[tuple[str | None, list[float]]]:
        shares = zip(self._places, self._amounts.tolist(), strict=False)
        return sorted(shares, key=lambda share: share[0] or "")

    def add(self, hours: Iterable[Hour], usage: Iterable[HourUsage]) -> None:
        parts: defaultdict[float, list[HourUsage]] = defaultdict(list)
        for part in usage:
            parts[part.hour].append(part)
        for hour in hours:
            self._add_hour(hour, parts[hour.start])

    def _credit(self, hour: Hour) -> float | None:
        terms = self.terms
        capability = (
            hour.capability_price if terms.capability_price is None else terms.capability_price
        )
        performance = (
            hour.performance_price if terms.performance_price is None else terms.performance_price
        )
        if hour.capacity_kw is None or (capability is None and performance is None):
            return None
        if hour.score is None or hour.score.score < LEAST_PAID_SCORE:
            return 0.0
        price = (capability or 0.0) + terms.mileage_ratio * (performance or 0.0)
        return hour.capacity_kw * hour.score.score * price

    def _add_hour(self, hour: Hour, parts: list[HourUsage]) -> None:
        credit = self._credit(hour)
        ev_ids: list[str | None] = [ev_id for part in parts for ev_id in part.ev_ids]
        columns = [np.array([p.regulation_kwh, p.energy_kwh, p.energy_cost]) for p in parts]
        used = np.hstack([*columns, np.zeros((3, 0))])
        shares = used[0].clip(0.0)
        if shares.any():
            shares /= shares.sum()
        elif credit or hour.external_cost:
            ev_ids.append(None)
            used, shares = np.hstack([used, np.zeros((3, 1))]), np.append(shares, 1.0)
        earned, external = shares * (credit or 0.0), shares * hour.external_cost
        net = earned - used[2] - external
        amounts = np.column_stack([used[0], used[1], earned, used[2], external, net])

        places = [self._places.setdefault(ev_id, len(self._places)) for ev_id in ev_ids]
        if missing := len(self._places) - len(self._amounts):
            self._amounts = np.vstack([self._amounts, np.zeros((missing, len(AMOUNTS)))])
        np.add.at(self._amounts, np.array(places, dtype=np.intp), amounts)
        score = hour.score.score if hour.score else None
        self.hours.append(
            SettledHour(
                hour.start, hour.capacity_kw, score, credit is not None, amounts.sum(axis=0)
            )
        )
