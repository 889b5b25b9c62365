"""Turn transactions into the service's events.

Comings, goings and targets are stored before the charger is answered. Meter readings are not: only
the latest of each car waits, and a new one soon follows.
"""

import asyncio
import uuid
from collections import defaultdict
from typing import Any

from gridflock.gateway.config import ChargerConfig
from gridflock.gateway.ledger import Ledger, Transaction
from gridflock.gateway.report import ChargerReport
from gridflock.times import to_iso

Fields = dict[str, Any]


class Stays:
    def __init__(self, ledger: Ledger, chargers: dict[str, ChargerConfig]) -> None:
        self.ledger, self.chargers = ledger, chargers
        self.by_charger: defaultdict[str, dict[str, Transaction]] = defaultdict(dict)
        # A card can start two transactions. A setpoint is for one car, so the later gets it.
        self.by_ev: dict[str, Transaction] = {}
        self.readings: dict[str, Fields] = {}
        self.reports: defaultdict[str, ChargerReport] = defaultdict(ChargerReport)
        self.news = asyncio.Event()
        for transaction in sorted(ledger.opened_with, key=lambda t: t.started_at):
            self.by_charger[transaction.charger][transaction.id] = transaction
            if transaction.ev_id is not None:
                self.by_ev[transaction.ev_id] = transaction
            if transaction.charger not in chargers:
                self.end(transaction, transaction.started_at)

    def controls(self, transaction: Transaction) -> bool:
        return self.by_ev.get(transaction.ev_id or "") is transaction

    def at_evse(self, charger: str, evse: int) -> Transaction | None:
        return next((t for t in self.by_charger[charger].values() if t.evse == evse), None)

    def begin(self, transaction: Transaction, reading: Fields) -> None:
        """Record a transaction that has not been announced yet, and announce it if it has a car."""
        for other in list(self.by_charger[transaction.charger].values()):
            if other.id != transaction.id and transaction.evse and other.evse == transaction.evse:
                self.end(other, transaction.started_at)
        rival = self.by_ev.get(transaction.ev_id or "")
        if transaction.ev_id is None or (rival and rival.started_at > transaction.started_at):
            self._save(transaction)
        else:
            self.announce(transaction, transaction.started_at, reading)
            self.readings.pop(transaction.ev_id, None)
        self.by_charger[transaction.charger][transaction.id] = transaction

    def announce(self, transaction: Transaction, at: float, reading: Fields) -> None:
        """Send a plug_in, which takes the token from any other transaction that has it."""
        assert transaction.ev_id is not None
        fields = {"site_id": self.chargers[transaction.charger].site, "time": to_iso(at)}
        with self.ledger.together():
            if rival := self.by_ev.get(transaction.ev_id):
                rival.in_pool = False
                self.ledger.save(rival)
            event_id = self._post(transaction, "plug_in", transaction.terms | reading | fields)
            transaction.plug_in_id, transaction.announced_at = event_id, at
            self.ledger.save(transaction)
        self.by_ev[transaction.ev_id] = transaction

    def confirm(self, applied: list[Fields]) -> None:
        """Learn which events the pool has applied. Until then its stay may be another car's."""
        with self.ledger.together():
            for event in applied:
                transaction = self.by_ev.get(event["ev_id"])
                if transaction and "id" in event and transaction.plug_in_id == event["id"]:
                    transaction.in_pool = True
                    self.ledger.save(transaction)

    def _save(self, transaction: Transaction) -> None:
        with self.ledger.together():
            self.ledger.save(transaction)

    def take_readings(self) -> list[Fields]:
        """Return the readings that wait, as events, but keep those of cars not yet in the pool."""
        ready = [ev_id for ev_id in self.readings if self.by_ev[ev_id].in_pool]
        return [{"type": "reading", "ev_id": i, **self.readings.pop(i)} for i in ready]

    def agree(self, transaction: Transaction, terms: Fields) -> None:
        """Record what the car has said of its ratings and needs."""
        transaction.terms |= terms
        with self.ledger.together():
            self.ledger.save(transaction)
            if self.controls(transaction):
                # A need counts from the present charge, so that must not arrive after it.
                percent = self.readings.get(transaction.ev_id or "", {}).get("soc_percent")
                self._post(transaction, "reading", {"soc_percent": percent} | terms)

    def read(self, transaction: Transaction, reading: Fields) -> None:
        if reading and transaction.ev_id is not None and self.controls(transaction):
            self.readings.setdefault(transaction.ev_id, {}).update(reading)
            self.news.set()

    def end(self, transaction: Transaction, at: float) -> None:
        controlled = self.controls(transaction)
        with self.ledger.together():
            self.ledger.forget(transaction)
            if controlled:
                self._post(
                    transaction, "leave", {"time": to_iso(max(at, transaction.announced_at))}
                )
        del self.by_charger[transaction.charger][transaction.id]
        if controlled and transaction.ev_id is not None:
            del self.by_ev[transaction.ev_id]
            self.readings.pop(transaction.ev_id, None)

    def _post(self, transaction: Transaction, kind: str, fields: Fields) -> str:
        event_id = uuid.uuid4().hex
        head = {"type": kind, "id": event_id, "ev_id": transaction.ev_id}
        self.ledger.post(transaction.charger, head | fields)
        self.news.set()
        return event_id
