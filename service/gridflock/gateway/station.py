"""Answer one connected charger, in any of the three versions."""

import time
import zlib
from typing import Any

from gridflock.core.model.errors import is_id
from gridflock.gateway import profiles
from gridflock.gateway.ledger import Transaction
from gridflock.gateway.link import Handlers, Link, Payload
from gridflock.gateway.meters import happened_at, reading_from, terms_from
from gridflock.gateway.pump import Pump
from gridflock.gateway.stays import Fields, Stays
from gridflock.times import to_iso

_ACCEPTED = {"status": "Accepted"}
_HEARTBEAT_S = 60
_ACKNOWLEDGED = (
    *("DiagnosticsStatusNotification", "FirmwareStatusNotification", "LogStatusNotification"),
    *("SecurityEventNotification", "NotifyEvent", "NotifyReport", "NotifyChargingLimit"),
    *("ClearedChargingLimit", "ReportChargingProfiles"),
)


def _now() -> str:
    return to_iso(round(time.time(), 3))


def _evse_in(message: Payload) -> int:
    """What 2.x calls an EVSE, 1.6 calls a connector."""
    return int(message["evseId" if "evseId" in message else "connectorId"])


class Station:
    def __init__(self, name: str, link: Link, stays: Stays) -> None:
        self._name, self._link, self._stays = name, link, stays
        self._config, self._running = stays.chargers[name], stays.by_charger[name]
        self.pumps: dict[Transaction, Pump] = {}
        self._early: dict[str, Fields] = {}  # Readings that came before the token.

    @property
    def handlers(self) -> Handlers:
        authorised = "idTagInfo" if self._link.version == "1.6" else "idTokenInfo"
        return dict.fromkeys(_ACKNOWLEDGED, lambda _: {}) | {
            "BootNotification": self._boot,
            "Heartbeat": lambda _: {"currentTime": _now()},
            "Authorize": lambda _: {authorised: _ACCEPTED},
            "DataTransfer": lambda _: {"status": "UnknownVendorId"},
            "StatusNotification": self._status,
            "MeterValues": self._meter_values,
            "StartTransaction": self._start_transaction,
            "StopTransaction": self._stop_transaction,
            "TransactionEvent": self._transaction_event,
            "NotifyEVChargingNeeds": self._charging_needs,
            "NotifyEVChargingSchedule": lambda _: _ACCEPTED,
            "PullDynamicScheduleUpdate": self._pull,
        }

    def match_pumps(self) -> None:
        """Give each running transaction a pump. It follows a reply, lest a profile overtake it."""
        for transaction in list(self.pumps):
            if self._running.get(transaction.id) is not transaction:
                self.pumps.pop(transaction).task.cancel()
        for transaction in self._running.values():
            if transaction not in self.pumps and transaction.evse:
                self.pumps[transaction] = Pump(self._link, self._config, self._stays, transaction)

    def stop_pumps(self) -> None:
        while self.pumps:
            self.pumps.popitem()[1].task.cancel()

    def _ratings(self) -> Fields:
        config = self._config
        ratings = {
            "max_charge_kw": config.max_charge_kw,
            "max_discharge_kw": config.max_discharge_kw if self._link.version == "2.1" else 0,
            "min_charge_kw": config.least_kw,
        }
        return {name: kw for name, kw in ratings.items() if kw is not None}

    def _ev_id(self, token: str, evse: int | None) -> str:
        """Return the token, or the socket's name if the charger runs without usable ones."""
        return token if is_id(token) else f"{self._name[:120]}-{evse}"

    def _boot(self, _: Payload) -> Payload:
        self.stop_pumps()  # It has lost its profiles.
        return {"currentTime": _now(), "interval": _HEARTBEAT_S, **_ACCEPTED}

    def _status(self, message: Payload) -> Payload:
        """End a transaction whose socket is free: the charger has restarted and forgotten it."""
        transaction = self._stays.at_evse(self._name, _evse_in(message))
        free, now = (
            message.get("connectorStatus", message.get("status")) == "Available",
            time.time(),
        )
        same = transaction and transaction.connector in (None, message["connectorId"])
        if free and transaction and same and happened_at(message, now) >= transaction.started_at:
            self._end(transaction, now)
        return {}

    def _meter_values(self, message: Payload) -> Payload:
        if transaction := self._stays.at_evse(self._name, _evse_in(message)):
            self._read(transaction, reading_from(message["meterValue"], time.time()))
        return {}

    def _read(self, transaction: Transaction, reading: Fields) -> None:
        if transaction.ev_id is None:
            self._early.setdefault(transaction.id, {}).update(reading)
            return
        self._stays.read(transaction, reading)

    def _start_transaction(self, message: Payload) -> Payload:
        evse = message["connectorId"]
        # The same start, sent again, gets the same number.
        start = self._name, evse, message["idTag"], message["timestamp"], message["meterStart"]
        number = zlib.crc32(repr(start).encode()) % (2**31 - 1) + 1
        if str(number) not in self._running:
            at, ev_id = happened_at(message, time.time()), self._ev_id(message["idTag"], evse)
            terms = {"charger": self._ratings()}
            self._stays.begin(
                Transaction(self._name, str(number), at, evse, None, ev_id, terms), {}
            )
        return {"transactionId": number, "idTagInfo": _ACCEPTED}

    def _stop_transaction(self, message: Payload) -> Payload:
        if transaction := self._running.get(str(message["transactionId"])):
            self._end(transaction, happened_at(message, time.time()))
        return {}

    def _end(self, transaction: Transaction, at: float) -> None:
        self._stays.end(transaction, at)
        self._early.pop(transaction.id, None)

    def _transaction_event(self, message: Payload) -> Payload:
        number, now = message["transactionInfo"]["transactionId"], time.time()
        known, at = self._running.get(number), happened_at(message, now)
        reading = reading_from(message.get("meterValue", []), now)
        if message["eventType"] == "Ended":
            if known:
                self._end(known, at)
        elif known and known.ev_id:
            self._read(known, reading)
        else:
            self._begin(known or Transaction(self._name, number, at), message, reading)
        return {"idTokenInfo": _ACCEPTED} if "idToken" in message else {}

    def _begin(self, transaction: Transaction, message: Payload, reading: Fields) -> None:
        """Note what a message adds. The socket and the token may come in either order."""
        socket: dict[str, Any] = message.get("evse", {})
        evse = transaction.evse = socket.get("id", transaction.evse)
        transaction.connector = socket.get("connectorId", transaction.connector)
        token = transaction.token = message.get("idToken", {}).get("idToken", transaction.token)
        transaction.ev_id = None if token is None or evse is None else self._ev_id(token, evse)
        transaction.terms = {"charger": self._ratings()} | transaction.terms
        transaction.started_at = happened_at(message, time.time())
        reading = self._early.pop(transaction.id, {}) | reading
        self._stays.begin(transaction, {k: v for k, v in reading.items() if k != "power_kw"})
        self._read(transaction, reading)

    def _charging_needs(self, message: Payload) -> Payload:
        transaction, needs = (
            self._stays.at_evse(self._name, message["evseId"]),
            message["chargingNeeds"],
        )
        if transaction is None:
            return {"status": "Rejected"}
        percent = needs.get("dcChargingParameters", {}).get("stateOfCharge", -1)
        self._read(transaction, {"soc_percent": percent} if 0 <= percent <= 100 else {})
        self._stays.agree(transaction, terms_from(needs, self._ratings()))
        return _ACCEPTED

    def _pull(self, message: Payload) -> Payload:
        for transaction, pump in self.pumps.items():
            if (
                profiles.profile_id(transaction, profiles.SETPOINT_LEVEL)
                == message["chargingProfileId"]
            ):
                return pump.pulled()
        return {"status": "Rejected"}
