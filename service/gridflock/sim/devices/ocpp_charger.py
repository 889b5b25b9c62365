"""A simulated OCPP charger with one socket. It queues its messages while it is offline."""

import asyncio
import logging
import random
import time
import uuid
from base64 import b64encode
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from itertools import count, cycle
from urllib.parse import quote

from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus, WebSocketException
from websockets.typing import Subprotocol

from gridflock.gateway.config import ChargerConfig
from gridflock.gateway.link import VERSIONS, CallFailedError, Link, NoAnswerError, Payload
from gridflock.sim.devices.ocpp_car import OcppCar
from gridflock.times import to_iso

_log = logging.getLogger(__name__)


class OcppCharger:
    """`refuses` makes it reject every profile."""

    def __init__(self, name: str, config: ChargerConfig, version: str, meter_s: float = 10) -> None:
        self.name, self.config, self.version, self._meter_s = name, config, version, meter_s
        self.car: OcppCar | None = None
        self.refuses = False
        self.faults = 0
        self.told_at = 0.0
        self._transaction: str | int = ""
        self._numbers, self._booted = count(), False
        self._queue: deque[tuple[str, Payload]] = deque()
        self._queued = asyncio.Event()

    def plug_in(self, token: str, car: OcppCar, needs: Payload | None = None) -> None:
        self.car, self._transaction = car, uuid.uuid4().hex
        if self.version == "1.6":
            start = {"connectorId": 1, "idTag": token, "meterStart": 0}
            self._post("StartTransaction", start | {"timestamp": to_iso(time.time())})
            self._meter()
            return
        who = {"evse": {"id": 1, "connectorId": 1}, "idToken": {"idToken": token, "type": "Local"}}
        self._event("Started", "Authorized", who | {"meterValue": self._samples(car)})
        if needs:
            self._post("NotifyEVChargingNeeds", {"evseId": 1, "chargingNeeds": needs})

    def unplug(self) -> None:
        self.car = None
        if self.version == "1.6":
            self._post("StopTransaction", {"meterStop": 0, "timestamp": to_iso(time.time())})
        else:
            self._event("Ended", "EVDeparted", {})

    def restart(self) -> None:
        """Lose the profiles, and boot at the next connection."""
        self._booted = False
        if self.car:
            self.car.energy_kwh()
            self.car.profiles.clear()

    async def run(self, url: str) -> None:
        """Stay connected until cancelled."""
        secret = b64encode(f"{self.name}:{self.config.password.get_secret_value()}".encode())
        while True:
            try:
                async with connect(
                    f"{url.rstrip('/')}/{quote(self.name)}",
                    subprotocols=[Subprotocol(f"ocpp{self.version}")],
                    additional_headers={"Authorization": f"Basic {secret.decode()}"},
                    compression=None,
                    proxy=None,
                ) as socket:
                    await self._converse(Link(socket, self.name, timeout_s=30))
            except InvalidStatus as error:
                _log.error("the gateway refused", extra={"charger": self.name, "cause": str(error)})
                await asyncio.sleep(10)
            except (OSError, WebSocketException):
                pass
            await asyncio.sleep(0.5)

    async def _converse(self, link: Link) -> None:
        handlers = {"SetChargingProfile": self._set_profile, "UpdateDynamicSchedule": self._update}
        talking = asyncio.create_task(self._talk(link))
        try:
            await link.serve(handlers)
        finally:
            talking.cancel()
            self.faults += link.faults

    async def _talk(self, link: Link) -> None:
        meter_at = time.time() + random.random() * self._meter_s
        while True:
            try:
                if not self._booted:
                    await link.call("BootNotification", self._identity())
                    self._booted = True
                while self._queue:
                    await self._send(link, *self._queue[0])
                    self._queue.popleft()
            except CallFailedError as error:
                self.faults += not isinstance(error, NoAnswerError)
                await asyncio.sleep(1)
            self._queued.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._queued.wait(), meter_at - time.time())
            if time.time() >= meter_at:
                meter_at = time.time() + self._meter_s
                self._meter()

    async def _send(self, link: Link, action: str, payload: Payload) -> None:
        # In 1.6 the central system numbers the transaction, so queued messages learn it late.
        numbered = action in ("MeterValues", "StopTransaction")
        reply = await link.call(
            action, payload | ({"transactionId": self._transaction} if numbered else {})
        )
        self._transaction = reply.get("transactionId", self._transaction)

    def _identity(self) -> Payload:
        if self.version == "1.6":
            return {"chargePointVendor": "Gridflock", "chargePointModel": "Simulated"}
        return {
            "reason": "PowerUp",
            "chargingStation": {"vendorName": "Gridflock", "model": "Simulated"},
        }

    def _post(self, action: str, payload: Payload) -> None:
        self._queue.append((action, payload))
        self._queued.set()

    def _event(self, kind: str, reason: str, fields: Payload) -> None:
        head = {"eventType": kind, "triggerReason": reason, "timestamp": to_iso(time.time())}
        about = {
            "seqNo": next(self._numbers),
            "transactionInfo": {"transactionId": self._transaction},
        }
        self._post("TransactionEvent", head | about | fields)

    def _samples(self, car: OcppCar) -> list[Payload]:
        percent, watts = (
            int(100 * car.energy_kwh() / car.capacity_kwh),
            round(car.power_kw() * 1000),
        )
        values = {
            "SoC": percent,
            "Power.Active.Import": max(watts, 0),
            "Power.Active.Export": max(-watts, 0),
        }
        form = str if self.version == "1.6" else int
        samples = [{"measurand": name, "value": form(value)} for name, value in values.items()]
        return [{"timestamp": to_iso(time.time()), "sampledValue": samples}]

    def _meter(self) -> None:
        if self.car and self.version == "1.6":
            self._post("MeterValues", {"connectorId": 1, "meterValue": self._samples(self.car)})
        elif self.car:
            self._event("Updated", "MeterValuePeriodic", {"meterValue": self._samples(self.car)})

    def _set_profile(self, message: Payload) -> Payload:
        profile = message.get("csChargingProfiles") or message["chargingProfile"]
        schedule = (
            profile["chargingSchedule"] if self.version == "1.6" else profile["chargingSchedule"][0]
        )
        unit = "W" if self.version == "2.1" else self.config.unit
        fits = (
            schedule["chargingRateUnit"] == unit and profile["transactionId"] == self._transaction
        )
        if self.car is None or self.refuses or not fits:
            return {"status": "Rejected"}
        self.car.install(profile, schedule, 0.001 if unit == "W" else self.config.kw_per_amp or 0.0)
        self.told_at = time.time()
        return {"status": "Accepted"}

    def _update(self, message: Payload) -> Payload:
        number, watts = message["chargingProfileId"], message["scheduleUpdate"]["setpoint"]
        if self.car is None or self.refuses or not self.car.update(number, watts):
            return {"status": "Rejected"}
        self.told_at = time.time()
        return {"status": "Accepted"}


async def run_chargers(
    url: str, configs: dict[str, ChargerConfig], show: Callable[[str], None]
) -> None:
    """Run a charger and a half-full car for each entry, and show their meters every 2 s."""
    chargers = [
        OcppCharger(*entry, version) for entry, version in zip(configs.items(), cycle(VERSIONS))
    ]
    for charger in chargers:
        ev = charger.config.ev
        car = OcppCar(ev.capacity_kwh if ev else 60, charger.config.max_charge_kw or 11, 50)
        charger.plug_in(f"{charger.name[:16]}-car", car)
    async with asyncio.TaskGroup() as group:
        for charger in chargers:
            group.create_task(charger.run(url))
        while True:
            await asyncio.sleep(2)
            meters = (
                f"{c.name} ({c.version}) {c.car.power_kw():+.1f} kW" for c in chargers[:8] if c.car
            )
            show("   ".join(meters))
