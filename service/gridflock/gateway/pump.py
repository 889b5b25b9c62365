"""Keep one transaction's charger on the newest setpoint, over a fallback that only charges."""

import asyncio
import logging
import time

from gridflock.gateway import profiles
from gridflock.gateway.config import ChargerConfig
from gridflock.gateway.ledger import Transaction
from gridflock.gateway.link import CallFailedError, Link, Payload
from gridflock.gateway.stays import Stays

_log = logging.getLogger(__name__)
_TRANSIT_S = 0.25  # Allowed for a message to reach the charger, whose timer starts only then.
_SECOND_TRY_S = 0.5
_CROSSING_S = 0.5  # Allowed for a transaction's end to follow the rejection that it caused.


class _RejectedError(CallFailedError):
    """The charger answered, and said no."""


class Pump:
    def __init__(
        self, link: Link, config: ChargerConfig, stays: Stays, transaction: Transaction
    ) -> None:
        self._link, self._config, self._stays, self._transaction = link, config, stays, transaction
        self._unit: str = "W" if link.version == "2.1" else config.unit
        self._power_kw = self._valid_until = 0.0
        self._wake = asyncio.Event()
        self._has_fallback = self._has_reported = self._refusing = False
        # What the charger holds.
        self._sent_kw = self._sent_at = self._lapses_at = 0.0
        self._duration_s = 0
        self._wake.set()
        self.task = asyncio.create_task(self._run())

    def offer(self, power_kw: float, valid_until: float) -> None:
        """Replace whatever setpoint is still waiting."""
        # The service knows these ratings too, but a slot may have been decided before it did.
        ratings = self._transaction.terms["charger"]
        most_in, most_out = (
            ratings.get(f"max_{way}_kw", abs(power_kw)) for way in ("charge", "discharge")
        )
        self._power_kw, self._valid_until = max(min(power_kw, most_in), -most_out), valid_until
        self._wake.set()

    def pulled(self) -> Payload:
        """Answer a charger that asks for its setpoint, unless that would make it last too long."""
        if not self._duration_s or self._duration_s > self._valid_until - time.time() - _TRANSIT_S:
            return {"status": "Rejected"}
        return {"status": "Accepted", "scheduleUpdate": profiles.setpoint_update(self._power_kw)}

    async def _run(self) -> None:
        while await self._wake.wait():
            self._wake.clear()
            try:
                await self._deliver()
            except CallFailedError as error:
                self._duration_s, self._lapses_at = 0, 0.0
                # One that rejects only some setpoints stays benched, though it accepts the next.
                self._has_reported = self._has_fallback and isinstance(error, _RejectedError)
                self._stays.read(self._transaction, {"refused": True})
                if not self._refusing:
                    # A charger whose car has just left rejects too, and its stop ends this task.
                    await asyncio.sleep(_CROSSING_S)
                    about = {"charger": self._transaction.charger, "cause": str(error)}
                    _log.warning("a charger refused its setpoint", extra=about)
                self._refusing = True
            if self._link.version != "2.1":
                await asyncio.sleep(self._sent_at + self._config.min_interval_seconds - time.time())

    async def _deliver(self) -> None:
        # No setpoint goes out before there is something safe for the charger to fall back on.
        if not self._has_fallback:
            try:
                await self._limit(self._config.safe_kw, None)
            except _RejectedError:
                # It may not have taken in our answer to the transaction's start yet.
                await asyncio.sleep(_SECOND_TRY_S)
                await self._limit(self._config.safe_kw, None)
            self._has_fallback = True
        power_kw, valid_until, now = self._power_kw, self._valid_until, time.time()
        longest_s = int(valid_until - now - _TRANSIT_S)
        half_spent = now > (self._sent_at + self._lapses_at) / 2 - 0.5
        if longest_s < 1 or (abs(power_kw - self._sent_kw) < 0.001 and not half_spent):
            return
        if self._link.version == "2.1":
            await self._set(power_kw, longest_s)
            self._lapses_at = now + self._duration_s
        else:
            await self._limit(power_kw, valid_until)
            self._lapses_at = int(valid_until)
        self._sent_kw, self._sent_at, self._refusing = power_kw, now, False
        if not self._has_reported:
            # It may have been benched for being offline or slow.
            self._has_reported = True
            self._stays.read(self._transaction, {"refused": False})

    async def _accepts(self, action: str, payload: Payload) -> bool:
        return bool((await self._link.call(action, payload))["status"] == "Accepted")

    async def _set(self, power_kw: float, longest_s: int) -> None:
        fits = 0.7 * longest_s <= self._duration_s <= longest_s and time.time() < self._lapses_at
        update = {
            "chargingProfileId": profiles.profile_id(self._transaction, profiles.SETPOINT_LEVEL),
            "scheduleUpdate": profiles.setpoint_update(power_kw),
        }
        if fits and await self._accepts("UpdateDynamicSchedule", update):
            return
        # A second to spare lets later updates, which may be slower to arrive, use the same profile.
        self._duration_s = longest_s - (longest_s >= 6)
        profile = profiles.dynamic(self._transaction, power_kw, self._duration_s)
        if not await self._accepts("SetChargingProfile", profile):
            raise _RejectedError("the dynamic profile was rejected")

    async def _limit(self, power_kw: float, valid_until: float | None) -> None:
        for unit in dict.fromkeys([self._unit, "A" if self._config.kw_per_amp else self._unit]):
            about = self._link.version, self._transaction, self._config
            profile = profiles.ceiling(*about, unit, power_kw, time.time(), valid_until)
            if await self._accepts("SetChargingProfile", profile):
                self._unit = unit
                return
        raise _RejectedError("the limit was rejected; if it needs amps, give volts and phases")
