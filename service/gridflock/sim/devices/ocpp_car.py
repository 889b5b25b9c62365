"""A battery on a simulated OCPP charger, which follows the profiles that the charger holds."""

import math
import time
from dataclasses import dataclass

from gridflock.gateway.link import Payload
from gridflock.times import from_iso


@dataclass(slots=True)
class Profile:
    level: int
    power_kw: float
    lapses_at: float
    duration_s: float = math.inf  # Of a dynamic profile, from each update.


class OcppCar:
    def __init__(self, capacity_kwh: float, rating_kw: float, percent: float) -> None:
        self.capacity_kwh, self.rating_kw = capacity_kwh, rating_kw
        self.profiles: dict[int, Profile] = {}
        self._energy_kwh, self._metered_at = capacity_kwh * percent / 100, time.time()

    def power_kw(self, at: float | None = None) -> float:
        """Follow the highest valid profile. Without any, a car charges flat out."""
        valid = [p for p in self.profiles.values() if (at or time.time()) < p.lapses_at]
        wanted_kw = max(valid, key=lambda p: p.level).power_kw if valid else self.rating_kw
        most_in = self.rating_kw * (self._energy_kwh < self.capacity_kwh)
        return max(min(wanted_kw, most_in), -self.rating_kw * (self._energy_kwh > 0))

    def energy_kwh(self) -> float:
        """Bring the battery up to now. Call this before any change of profile."""
        now = time.time()
        lapses = (p.lapses_at for p in self.profiles.values())
        for until in sorted([now, *(t for t in lapses if self._metered_at < t < now)]):
            moved_kwh = self.power_kw(self._metered_at) * (until - self._metered_at) / 3600
            self._energy_kwh = min(max(self._energy_kwh + moved_kwh, 0.0), self.capacity_kwh)
            self._metered_at = until
        return self._energy_kwh

    def install(self, profile: Payload, schedule: Payload, kw_per_unit: float) -> None:
        self.energy_kwh()
        period, duration_s = (
            schedule["chargingSchedulePeriod"][0],
            schedule.get("duration", math.inf),
        )
        start = from_iso(schedule["startSchedule"]) if "startSchedule" in schedule else time.time()
        valid_to = from_iso(profile["validTo"]) if "validTo" in profile else math.inf
        power_kw = float(period.get("setpoint", period.get("limit"))) * kw_per_unit
        number = profile["id" if "id" in profile else "chargingProfileId"]
        lapses_at = min(start + duration_s, valid_to)
        self.profiles[number] = Profile(profile["stackLevel"], power_kw, lapses_at, duration_s)

    def update(self, number: int, watts: float) -> bool:
        self.energy_kwh()
        if profile := self.profiles.get(number):
            profile.power_kw, profile.lapses_at = watts / 1000, time.time() + profile.duration_s
        return profile is not None
