"""Cars with habits, written apart from the product's simulator, beside a pool in this process."""

import math
from dataclasses import dataclass, field

from gridflock import Event, EvSpec, Pool, PoolSettings, Slot
from tests.support.pools import START

SLOT_S = 2


@dataclass
class Car:
    """60 kWh and 11 kW. It keeps its own battery, and tells its power and charge every 10 s."""

    percent: float
    draws: object = lambda car, limit_kw: limit_kw
    shows: object = lambda car: math.floor(car.percent)  # None to say nothing.
    delay_slots: int = 0
    has_meter: bool = True
    is_there: bool = True
    power_kw: float = 0.0
    offered_s: float = 0.0
    stops: int = 0
    told: list = field(default_factory=list)

    def run(self, setpoint_kw):
        self.told.append(setpoint_kw)
        limit_kw = self.told[-1 - self.delay_slots] if len(self.told) > self.delay_slots else 0
        before, self.power_kw = self.power_kw, self.draws(self, limit_kw) * self.is_there
        self.offered_s = self.offered_s + SLOT_S if limit_kw > 0 else 0
        self.stops += before > 0 >= self.power_kw
        self.percent += self.power_kw * SLOT_S / 3600 / 60 * 100


class Yard:
    def __init__(self, **settings):
        self.pool = Pool(PoolSettings(clock="replay", **settings))
        self.now, self.cars, self.results, self.warnings = START, {}, [], []
        self.errors_kw = []  # By the cars' own meters, for each slot.

    def plug_in(self, ev_id, car, target=None, minutes=None, terms=None, **fields):
        self.cars[ev_id] = car
        fields = {"soc_percent": math.floor(car.percent), "time": self.now} | fields
        spec = EvSpec(**{"capacity_kwh": 60, "max_charge_kw": 11} | (terms or {}))
        departure_at = minutes and self.now + 60 * minutes
        self.send(
            "plug_in",
            ev_id,
            ev=spec,
            target_soc_percent=target,
            departure_at=departure_at,
            **fields,
        )
        return car

    def send(self, kind, ev_id, **fields):
        [result] = self.pool.handle([Event(kind, ev_id, **fields)])
        self.warnings += [result.warning] * bool(result.warning)
        return result.status

    def run(self, seconds, signal=lambda _: 0.0, capacity_kw=0.0):
        for _ in range(round(seconds / SLOT_S)):
            asked = {"signal": signal(self.now - START), "capacity_kw": capacity_kw}
            result = self.pool.step(
                Slot(time=self.now, surplus_price=0.1, deficit_price=0.1, **asked)
            )
            self.now += SLOT_S
            for k, (ev_id, car) in enumerate(self.cars.items()):
                car.run(result.setpoints_kw.get(ev_id, 0))
                if car.is_there and car.has_meter and (len(self.results) + k) % 5 == 0:
                    told = {"power_kw": car.power_kw, "soc_percent": car.shows(car)}
                    self.send("reading", ev_id, time=self.now, **told)
            self.results.append(result)
            self.errors_kw.append(self.power_kw - result.baseline_kw - result.requested_kw)

    @property
    def power_kw(self):
        return sum(car.power_kw for car in self.cars.values())

    def precision(self, last_slots):
        asked_kw = sum(abs(result.requested_kw) for result in self.results[-last_slots:])
        return 1 - sum(map(abs, self.errors_kw[-last_slots:])) / asked_kw
