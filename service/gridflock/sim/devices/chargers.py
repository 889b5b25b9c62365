"""The chargers between simulated cars and a controller, with the faults that real ones have."""

import heapq
from collections import deque
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from gridflock.core.model.events import Event
from gridflock.core.numeric.arrays import Singles, Vector
from gridflock.files.scenario import Session
from gridflock.sim.devices.cars import car, deliver, drive, new_cars

_LONGEST_DELAY_S = 20.0
_RETRY_S = 30.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Faults:
    """How chargers misbehave. Shares are from 0 to 1, and the same seed gives the same run."""

    seed: int = 0
    reading_seconds: float | None = None
    lag_slots: int = 0
    meter_noise_kw: float = 0.0
    whole_percent: bool = False
    min_power_kw: float = 0.0
    ignoring_share: float = 0.0  # Half of these never start, and half charge flat out.
    lost_share: float = 0.0  # A lost reading is gone; a lost plug_in or leave is sent again.
    repeated_share: float = 0.0
    delayed_share: float = 0.0  # Late events overtake one another.


def _with_minimum(session: Session, power_kw: float) -> Session:
    spec = session.spec
    least = min(power_kw, spec.max_charge_kw), min(power_kw, spec.max_discharge_kw)
    return replace(session, spec=replace(spec, min_charge_kw=least[0], min_discharge_kw=least[1]))


class Chargers:
    """Plugs cars in and out on schedule, reports on them, and passes setpoints on."""

    def __init__(self, sessions: list[Session], faults: Faults) -> None:
        if faults.min_power_kw:
            sessions = [_with_minimum(session, faults.min_power_kw) for session in sessions]
        self.sessions, self._faults = sessions, faults
        self._random = np.random.default_rng(faults.seed)
        self.cars = new_cars(sessions)
        ignoring = self._random.permutation(len(sessions))
        ignoring = ignoring[: round(faults.ignoring_share * len(sessions))]
        self.cars[car.stuck_kw, ignoring] = 0.0
        self.cars[car.stuck_kw, ignoring[::2]] = self.cars[car.max_charge_kw, ignoring[::2]]
        self.arrived_at = np.full(len(sessions), np.nan)

        # At equal times a leave goes first, as the same car may be plugging in again.
        moves = [(s.plug_in_at, 1, i) for i, s in enumerate(sessions)]
        moves += [(s.leave_at, 0, i) for i, s in enumerate(sessions)]
        self._moves = deque(sorted(moves))
        self._plugged: dict[str, int] = {}
        self.present = np.zeros(0, np.int64)
        self._next_reading_at = np.zeros(len(sessions))
        self._in_transit: list[tuple[float, int, Event]] = []
        self._serial = count()
        self._addressed: list[str] | None = None
        self._targets = self.present
        # One spare place takes the setpoints of cars that have already gone.
        self._baseline_kw = np.zeros(len(sessions) + 1)
        self._told_kw = deque(np.zeros((faults.lag_slots + 1, len(sessions) + 1)))

    def events(self, now: float) -> list[Event]:
        """Return the events that reach the controller by `now`."""
        while self._moves and self._moves[0][0] <= now:
            _, arriving, i = self._moves.popleft()
            if arriving and self.sessions[i].leave_at > now:
                self._plug_in(i, now)
            elif self._plugged.get(self.sessions[i].ev_id) == i:
                self._leave(i, now)
        if period_s := self._faults.reading_seconds:
            for i in self.present[self._next_reading_at[self.present] <= now].tolist():
                self._next_reading_at[i] = max(self._next_reading_at[i] + period_s, now)
                self._send(self._reading(i, now), now)
        arrived = []
        while self._in_transit and self._in_transit[0][0] <= now:
            arrived.append(heapq.heappop(self._in_transit)[2])
        return arrived

    def unplug_all(self, now: float) -> list[Event]:
        for i in list(self._plugged.values()):
            self._leave(i, now)
        return [event for _, _, event in sorted(self._in_transit)]

    def run(
        self,
        ev_ids: list[str],
        power_kw: Vector,
        baseline_kw: Singles,
        end: float,
        passed_s: float,
        held_s: float,
    ) -> tuple[float, float]:
        """Follow a slot's setpoints until `end`; return the fleet's power and state of charge."""
        if ev_ids is not self._addressed:
            self._addressed = ev_ids
            places = [self._plugged.get(ev_id, -1) for ev_id in ev_ids]
            self._targets = np.array(places, dtype=np.int64)
        self._told_kw.rotate(-1)
        told_kw, heard_kw = self._told_kw[-1], self._told_kw[0]
        deliver(self._targets, power_kw, baseline_kw, told_kw, self._baseline_kw)
        return drive(
            self.cars, self.present, told_kw, self._baseline_kw, heard_kw, end, passed_s, held_s
        )

    def _plug_in(self, i: int, now: float) -> None:
        session = self.sessions[i]
        self._plugged[session.ev_id], self.arrived_at[i] = i, now
        self._next_reading_at[i] = now + self._random.random() * (self._faults.reading_seconds or 0)
        event = self._with_energy(Event("plug_in", session.ev_id, time=now, ev=session.spec), i)
        event.target_energy_kwh, event.site_id = session.target_energy_kwh, session.site_id
        event.departure_at = session.departure_at
        self._moved(event, now)

    def _leave(self, i: int, now: float) -> None:
        del self._plugged[self.sessions[i].ev_id]
        self._moved(Event("leave", self.sessions[i].ev_id, time=now), now)

    def _moved(self, event: Event, now: float) -> None:
        self.present = np.fromiter(self._plugged.values(), np.int64)
        self._addressed = None
        self._send(event, now)

    def _reading(self, i: int, now: float) -> Event:
        power_kw = float(self.cars[car.power_kw, i])
        if self._faults.meter_noise_kw:
            power_kw += self._random.normal(0.0, self._faults.meter_noise_kw)
        event = Event("reading", self.sessions[i].ev_id, time=now, power_kw=power_kw)
        return self._with_energy(event, i)

    def _with_energy(self, event: Event, i: int) -> Event:
        energy_kwh = float(self.cars[car.energy_kwh, i])
        if self._faults.whole_percent:
            event.soc_percent = float(100 * energy_kwh // self.cars[car.capacity_kwh, i])
        else:
            event.energy_kwh = energy_kwh
        return event

    def _send(self, event: Event, now: float) -> None:
        faults, due = self._faults, now
        event.id = f"{event.type}-{next(self._serial)}-{now:.0f}"
        if self._chance(faults.lost_share):
            if event.type == "reading":
                return
            due += _RETRY_S
        if self._chance(faults.delayed_share):
            due += self._random.random() * _LONGEST_DELAY_S
        heapq.heappush(self._in_transit, (due, next(self._serial), event))
        if self._chance(faults.repeated_share):
            again = due + self._random.random() * _LONGEST_DELAY_S
            heapq.heappush(self._in_transit, (again, next(self._serial), event))

    def _chance(self, share: float) -> bool:
        return share > 0 and self._random.random() < share
