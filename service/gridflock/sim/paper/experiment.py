"""The paper's simulation: 100 cars that come and go at random, served by a real pool."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridflock.core.model.events import Event
from gridflock.core.model.settings import EvSpec, PolicyName, PoolSettings
from gridflock.core.model.slots import Slot
from gridflock.core.policies.wmra import Wmra
from gridflock.core.pool import Pool

Array = NDArray[np.float64]

SLOT_S = 5.0
SLOT_H = SLOT_S / 3600
CAPACITY_KWH = np.repeat([23.0, 40.0], 50)
RATING_KW = np.repeat([6.6, 10.0], 50)
REQUESTS_KWH = np.linspace(-1.15, 1.15, 200)
PRICES = np.linspace(0.10, 0.12, 200)
PRICE_CAP = 0.12
WEAR_BUDGET = 0.25
# These two are fractions of capacity: the bottom of the range, and the most an absence changes.
BOTTOM = 0.1
TRIP = 0.05

_X_MAX_KWH = RATING_KW * SLOT_H
_EV_IDS = [f"ev-{number}" for number in range(CAPACITY_KWH.size)]
_NUMBERS = {ev_id: number for number, ev_id in enumerate(_EV_IDS)}
_MOST_SAMPLES = 2000


@dataclass(frozen=True, slots=True, kw_only=True)
class Scenario:
    """One run. Runs that share a seed and a `presence` see the same requests, prices and trips."""

    policy: PolicyName = "wmra"
    slots: int = 17_280
    seed: int = 0
    presence: float = 0.95  # The paper's p: the chance that a car is plugged in for any one slot.
    top: float = 0.9  # The paper's s_max, as a fraction of capacity.
    v_fraction: float = 1.0

    @property
    def v(self) -> float:
        """The paper's V, with every weight and mu equal to 1."""
        spans_kwh = (self.top - BOTTOM) * CAPACITY_KWH - 4 * _X_MAX_KWH
        return self.v_fraction * float(spans_kwh.min()) / (2 * (1 + PRICE_CAP))

    @property
    def b(self) -> float:
        """The paper's B. Welfare is proven to come within B / V of the optimum."""
        wear_step = max(WEAR_BUDGET, 1 - WEAR_BUDGET) * _X_MAX_KWH**2
        return float((2 * _X_MAX_KWH**2 + (TRIP * CAPACITY_KWH) ** 2 + wear_step**2).sum() / 2)


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Outcome:
    """What the cars measured. Each path has a value for each of `hours`."""

    hours: Array
    welfare_path: Array  # The objective of P1 on the averages so far.
    energy_path_kwh: Array  # Of the first car, which is of the smaller type.
    fullest_path: Array  # The highest state of charge of any car since the sample before.
    wear_ratios: Array  # Each car's mean wear over its budget.
    out_of_range: float  # The fraction of plugged-in car-slots that ended outside the range.

    @property
    def welfare(self) -> float:
        return float(self.welfare_path[-1])

    def summary(self) -> dict[str, float]:
        return {
            "welfare": self.welfare,
            "wear_ratio_mean": float(self.wear_ratios.mean()),
            "wear_ratio_max": float(self.wear_ratios.max()),
            "out_of_range": self.out_of_range,
            "highest_charge": float(self.fullest_path.max()),
        }


class _Cars:
    """Batteries that follow setpoints and keep their own accounts."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._presence, self._rng = scenario.presence, rng
        self.low_kwh, self.high_kwh = BOTTOM * CAPACITY_KWH, scenario.top * CAPACITY_KWH
        self.energy_kwh = rng.uniform(self.low_kwh, self.high_kwh)
        self._present = np.ones(CAPACITY_KWH.size, dtype=bool)
        self.regulation_kwh, self.wear = np.zeros((2, CAPACITY_KWH.size))
        self.slots_present = self.slots_outside = 0

    def spec(self, i: int) -> EvSpec:
        return EvSpec(
            capacity_kwh=CAPACITY_KWH[i],
            max_charge_kw=RATING_KW[i],
            max_discharge_kw=RATING_KW[i],
            min_energy_kwh=self.low_kwh[i],
            max_energy_kwh=self.high_kwh[i],
            wear_budget=WEAR_BUDGET,
        )

    def plug_in(self, i: int) -> Event:
        return Event("plug_in", _EV_IDS[i], energy_kwh=float(self.energy_kwh[i]))

    def come_and_go(self) -> list[Event]:
        chance, trip = self._rng.random((2, CAPACITY_KWH.size))
        present = chance < self._presence
        back, gone = present & ~self._present, self._present & ~present
        # Drawing from the part of the interval that is in range equals the paper's redrawing. A
        # car that left so far out of range that no such part exists returns at the range's edge.
        least = np.clip(self.energy_kwh - TRIP * CAPACITY_KWH, self.low_kwh, self.high_kwh)
        most = np.clip(self.energy_kwh + TRIP * CAPACITY_KWH, self.low_kwh, self.high_kwh)
        self.energy_kwh = np.where(back, least + trip * (most - least), self.energy_kwh)
        self._present = present
        leaves = [Event("leave", _EV_IDS[i]) for i in np.flatnonzero(gone).tolist()]
        return leaves + [self.plug_in(i) for i in np.flatnonzero(back).tolist()]

    def follow(self, ev_ids: list[str], power_kw: Array) -> float:
        """Hold setpoints for a slot, and return the net energy that the batteries took."""
        asked_kwh = np.zeros(CAPACITY_KWH.size)
        asked_kwh[[_NUMBERS[ev_id] for ev_id in ev_ids]] = power_kw * SLOT_H
        # Above V_max nothing else stops a battery from being charged past full.
        taken_kwh = np.clip(asked_kwh, -self.energy_kwh, CAPACITY_KWH - self.energy_kwh)
        self.energy_kwh += taken_kwh
        self.regulation_kwh += np.abs(taken_kwh)
        self.wear += taken_kwh**2
        beyond_kwh = np.maximum(self.low_kwh - self.energy_kwh, self.energy_kwh - self.high_kwh)
        self.slots_outside += int(np.count_nonzero((beyond_kwh > 1e-9) & self._present))
        self.slots_present += len(ev_ids)
        return float(taken_kwh.sum())


def _pool_for(scenario: Scenario, cars: _Cars) -> Pool:
    settings = PoolSettings(
        policy=scenario.policy,
        clock="replay",
        slot_seconds=SLOT_S,
        hold_seconds=SLOT_S,
        price_cap=PRICE_CAP,
        v_fraction=scenario.v_fraction,
    )
    pool = Pool(settings, Wmra(guard=False) if scenario.policy == "wmra" else None)
    for i, ev_id in enumerate(_EV_IDS):
        pool.register(ev_id, cars.spec(i))
        pool.handle([cars.plug_in(i)])
    return pool


def run(scenario: Scenario) -> Outcome:
    grid, trips = np.random.default_rng(scenario.seed).spawn(2)
    cars = _Cars(scenario, trips)
    pool = _pool_for(scenario, cars)
    stride = -(-scenario.slots // _MOST_SAMPLES)
    cost, fullest, samples = 0.0, 0.0, []
    for done in range(1, scenario.slots + 1):
        request, surplus, deficit = grid.integers(REQUESTS_KWH.size, size=3)
        request_kwh = float(REQUESTS_KWH[request])
        slot = Slot(
            time=(done - 1) * SLOT_S,
            regulation_kwh=request_kwh,
            surplus_price=float(PRICES[surplus]),
            deficit_price=float(PRICES[deficit]),
        )
        result = pool.step(slot)
        gap_kwh = request_kwh - cars.follow(result.ev_ids, result.power_kw)
        cost += abs(gap_kwh) * float(PRICES[surplus if gap_kwh > 0 else deficit])
        fullest = max(fullest, (cars.energy_kwh / CAPACITY_KWH).max())
        if done % stride == 0 or done == scenario.slots:
            welfare = np.log1p(cars.regulation_kwh / done).sum() - cost / done
            samples.append((done * SLOT_H, welfare, cars.energy_kwh[0], fullest))
            fullest = 0.0
        pool.handle(cars.come_and_go())
    hours, welfare_path, energy_path_kwh, fullest_path = np.array(samples).T
    return Outcome(
        hours=hours,
        welfare_path=welfare_path,
        energy_path_kwh=energy_path_kwh,
        fullest_path=fullest_path,
        wear_ratios=cars.wear / scenario.slots / (WEAR_BUDGET * _X_MAX_KWH**2),
        out_of_range=cars.slots_outside / cars.slots_present,
    )
