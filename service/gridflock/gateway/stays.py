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
from gridflock.times import to_iso

Fields = dict[str, Any]


class Stays:
    def __init__(self, ledger: Ledger, chargers: dict[str, ChargerConfig]) -> None:
        self.ledger, self.chargers = ledger, chargers
        self.by_charger: defaultdict[str, dict[str, Transaction]] = defaultdict(dict)
        # A card can start two transactions. A setpoint is for one car, so the later gets it.
        self.by_ev: dict[str, Transaction] = {}
        self.readings: dict[str, Fields] = {}
        self.news = asyncio.Event()
        for transaction in sorted(ledger.opened_with, key=lambda t: t.started_at):
            self._hold(transaction)
            if transaction.charger not in chargers:
                self.end(transaction, transaction.started_at)

    def _hold(self, transaction: Transaction) -> None:
        self.by_charger[transaction.charger][transaction.id] = transaction
        if transaction.ev_id is not None:
            self.by_ev[transaction.ev_id] = transaction

    def controls(self, transaction: Transaction) -> bool:
        return self.by_ev.get(transaction.ev_id or "") is transaction

    def at_evse(self, charger: str, evse: int) -> Transaction | None:
        return next((t for t in self.by_charger[charger].values() if t.evse == evse), None)

    def begin(self, transaction: Transaction, reading: Fields) -> None:
        """Record a transaction that has not been announced yet, and announce it if it has a car."""
        for other in list(self.by_charger[transaction.charger].values()):
            if other.id != transaction.id and transaction.evse and other.evse == transaction.evse:
                self.end(other, transaction.started_at)
        with self.ledger.together():
            self.ledger.save(transaction)
            if transaction.ev_id is not None:
                self._post_plug_in(transaction, transaction.started_at, reading)
        self._hold(transaction)

    def announce_again(self, transaction: Transaction, now: float) -> None:
        with self.ledger.together():
            self._post_plug_in(transaction, now, {})
        self._hold(transaction)

    def _post_plug_in(self, transaction: Transaction, at: float, reading: Fields) -> None:
        site = {"site_id": self.chargers[transaction.charger].site}
        self._post(
            transaction, "plug_in", transaction.terms | reading | site | {"time": to_iso(at)}
        )
        self.readings.pop(transaction.ev_id or "", None)

    def agree(self, transaction: Transaction, terms: Fields) -> None:
        """Record what the car has said of its ratings and needs."""
        transaction.terms |= terms
        with self.ledger.together():
            self.ledger.save(transaction)
            if self.controls(transaction):
                waiting = self.readings.pop(transaction.ev_id or "", {})
                self._post(transaction, "reading", waiting | terms)

    def read(self, transaction: Transaction, reading: Fields) -> None:
        if reading and transaction.ev_id is not None and self.controls(transaction):
            self.readings.setdefault(transaction.ev_id, {}).update(reading)
            self.news.set()

    def end(self, transaction: Transaction, at: float) -> None:
        controlled = self.controls(transaction)
        with self.ledger.together():
            self.ledger.forget(transaction)
            if controlled:
                self._post(transaction, "leave", {"time": to_iso(max(at, transaction.started_at))})
        del self.by_charger[transaction.charger][transaction.id]
        if controlled and transaction.ev_id is not None:
            del self.by_ev[transaction.ev_id]
            self.readings.pop(transaction.ev_id, None)

    def _post(self, transaction: Transaction, kind: str, fields: Fields) -> None:
        head = {"type": kind, "id": uuid.uuid4().hex, "ev_id": transaction.ev_id}
        self.ledger.post(transaction.charger, head | fields)
        self.news.set()
