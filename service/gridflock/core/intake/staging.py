"""Work out what a batch of events does, on copies, so that a refusal leaves no trace.

event     EV unknown          EV away             EV plugged in
plug_in   needs `ev`          begins a stay       ends the stay and begins another
leave     ignored, but its time is kept           ends the stay
reading   ignored             ignored             corrects the stay
"""

import math

import numpy as np

from gridflock.core.fleet.columns import ROW, Ev, col, values_of
from gridflock.core.intake.following import take_power, take_refusal
from gridflock.core.intake.readings import take_energy, take_promise
from gridflock.core.intake.stays import stay_of
from gridflock.core.intake.terms import set_charger, set_spec
from gridflock.core.model.changes import EvsChanged, Stay
from gridflock.core.model.errors import ConflictError, InvalidError, require_between, require_id
from gridflock.core.model.events import Event, EventResult
from gridflock.core.model.settings import LATEST_TIME, MAX_EVS, MAX_GAP_DAYS, MAX_GAP_S, EvSpec
from gridflock.core.state import PoolState

_APPLIED = EventResult("applied")
_DUPLICATE = EventResult("duplicate", "an event with this id was already received")
_STALE = EventResult("stale", "a later event for this EV was already received")
_UNKNOWN = EventResult("ignored", "the EV is not registered")
_ABSENT = EventResult("ignored", "the EV is not plugged in")
_NO_ROOM = EventResult(
    "rejected", "the pool is full; delete EVs, set forget_after_days, or use another pool"
)
_FAR_AHEAD = f"time is over {MAX_GAP_DAYS} days after the latest slot's, so it was disregarded"
# A corrected clock that stamps whole seconds can read slightly earlier than ours.
_CLOCK_GRACE_S = 2.0


class Staging:
    def __init__(self, state: PoolState, now: float) -> None:
        self._state, self._now = state, now
        # Packed at once: thousands of live `Ev` objects would not fit the processor's cache.
        self._evs: dict[str, bytes] = {}
        self._event_ids: dict[str, None] = {}
        self._gone_at: dict[str, float] = {}
        self._registered = len(state.fleet)
        # An event dated beyond this is mistyped, and must not make all that follow it stale.
        replaying = state.settings.clock == "replay" and state.latest
        self._horizon = now + MAX_GAP_S if replaying else math.inf
        self.stays: list[Stay] = []

    def change(self) -> EvsChanged | None:
        if not (self._evs or self._event_ids or self._gone_at):
            return None
        rows = np.frombuffer(bytearray().join(self._evs.values())).reshape(-1, col.count)
        return EvsChanged(list(self._evs), rows, list(self._event_ids), self._gone_at)

    def _find(self, ev_id: str) -> Ev | None:
        if ev_id in self._evs:
            return Ev(*ROW.unpack(self._evs[ev_id]))
        position = self._state.fleet.positions.get(ev_id)
        return None if position is None else self._state.read(position, self._now)

    def _left_unregistered_at(self, ev_id: str) -> float:
        return self._gone_at.get(ev_id) or self._state.gone_at.get(ev_id, 0.0)

    def register(self, ev_id: str, spec: EvSpec) -> None:
        require_id("ev_id", ev_id)
        self._evs[ev_id] = ROW.pack(*values_of(self._with_terms(ev_id, self._find(ev_id), spec)))

    def _with_terms(self, ev_id: str, ev: Ev | None, spec: EvSpec) -> Ev:
        if ev is None:
            self._registered += 1
            if self._registered > MAX_EVS:
                raise ConflictError(f"a pool holds at most {MAX_EVS:,} EVs; use another pool")
            at = self._state.progress
            ev = Ev(booked_until=self._now, synced_slot=at.slots, recent_share=at.mean_share)
            ev.last_event_at, ev.away_since = self._left_unregistered_at(ev_id), self._now
        set_spec(ev, spec)
        self._state.policy.admit(ev_id, ev, self._state.settings)
        return ev

    def handle(self, event: Event) -> EventResult:
        require_id("ev_id", event.ev_id)
        if event.id is not None:
            require_id("id", event.id)
            if event.id in self._event_ids or event.id in self._state.event_ids.members:
                return _DUPLICATE
        result = self._judge(event)
        # One that found no room may be sent again.
        if event.id is not None and result is not _NO_ROOM:
            self._event_ids[event.id] = None
        return result

    def _judge(self, event: Event) -> EventResult:
        ev = self._find(event.ev_id)
        latest = ev.last_event_at if ev else self._left_unregistered_at(event.ev_id)
        if latest > self._horizon:  # It came before the first slot, when none could tell.
            latest = 0.0
        warnings: list[str] = []
        if event.time is not None:
            require_between("time", event.time, 0, LATEST_TIME, "Unix seconds")
            ahead = self._state.settings.clock == "live" and event.time > self._now
            if event.time < latest and not ahead:
                return _STALE
            if event.time > self._horizon:
                warnings.append(_FAR_AHEAD)
            else:
                latest = max(latest, self._now - _CLOCK_GRACE_S if ahead else event.time)
        if event.type not in ("plug_in", "leave", "reading"):
            raise InvalidError("type must be plug_in, leave or reading")
        if ev is None and self._registered >= MAX_EVS:
            if event.type == "plug_in" or (event.type == "reading" and event.ev is not None):
                return _NO_ROOM
        elif event.ev is not None:
            ev = self._with_terms(event.ev_id, ev, event.ev)
        if ev is None:
            return self._unregistered(event, latest)
        # A reading that overtook its plug_in must not make that stale.
        if ev.plugged_in or event.type != "reading":
            ev.last_event_at = latest
        result = self._apply(ev, event, warnings)
        self._evs[event.ev_id] = ROW.pack(*values_of(ev))
        return result

    def _unregistered(self, event: Event, latest: float) -> EventResult:
        if event.type == "plug_in":
            raise InvalidError(
                f"ev_id {event.ev_id!r} is not registered; register it first, or add `ev` with "
                "its capacity_kwh and max_charge_kw"
            )
        if event.type == "leave" and event.time is not None:
            self._gone_at[event.ev_id] = latest
        return _UNKNOWN

    def _apply(self, ev: Ev, event: Event, warnings: list[str]) -> EventResult:
        if event.type == "plug_in":
            self._plug_in(ev, event, warnings)
        elif not ev.plugged_in:
            return _ABSENT
        elif event.type == "reading":
            self._read(ev, event, warnings)
        else:
            take_energy(ev, event, warnings)
            self._end_stay(event.ev_id, ev)
        return EventResult("applied", warning="; ".join(warnings)) if warnings else _APPLIED

    def _read(self, ev: Ev, event: Event, warnings: list[str]) -> None:
        if event.site_id is not None:
            ev.site = self._site_number(event.site_id)
        if event.charger is not None:
            set_charger(ev, event.charger)
        now = self._now
        if energy_read := take_energy(ev, event, warnings):
            ev.trusted_kwh, ev.trusted_at = ev.energy_kwh, now
        take_promise(ev, event, now, warnings)
        if event.power_kw is not None:
            idle = not ev.has_setpoint or now > self._state.progress.valid_until
            take_power(ev, event.power_kw, now, unguided=idle, energy_read=energy_read)
        if event.refused is not None:
            take_refusal(ev, now, refused=event.refused)

    def _plug_in(self, ev: Ev, event: Event, warnings: list[str]) -> None:
        if ev.plugged_in:
            self._end_stay(event.ev_id, ev)
        ev.begin_stay(self._now)
        self._read(ev, event, warnings)
        ev.arrival_kwh = ev.energy_kwh if ev.energy_known else -1.0
        ev.trusted_kwh = ev.energy_kwh

    def _site_number(self, site_id: str) -> int:
        number = self._state.sites.numbers.get(site_id)
        if number is None:
            raise InvalidError(
                f"site_id {site_id!r} is not a site of this pool; create the site first"
            )
        return number

    def _end_stay(self, ev_id: str, ev: Ev) -> None:
        self.stays.append(stay_of(self._state, ev_id, ev, self._now, ended=True))
        set_charger(ev, None)
        ev.end_stay(self._now)
        ev.synced_slot = self._state.progress.slots
