"""A synthetic grid and fleet in real time, which reach a live pool through the public API alone."""

import logging
import threading
import time
from dataclasses import replace
from itertools import islice

import numpy as np

from gridflock.client import ServiceError
from gridflock.core.model.events import Event
from gridflock.core.model.settings import SiteLimits
from gridflock.core.model.slots import Slot
from gridflock.files.scenario import Session
from gridflock.sim.devices.chargers import Chargers
from gridflock.sim.devices.faults import REALISTIC
from gridflock.sim.devices.sites import SiteMeters
from gridflock.sim.remote import RemotePool
from gridflock.sim.synthetic import SLOT_S, building_load, fast_signal, random_session

_log = logging.getLogger(__name__)

PREFIX = "demo-"
_SITE_KW_A_CAR = {"Airport": 8.0, "Campus": 10.0, "Depot": 8.0, "Harbour": 9.0}
_DEPOT, _CIRCUITS = "Depot", ("Depot north", "Depot south")
# Of the depot's connection: together the circuits could pass it, and the building takes up to half.
_CIRCUIT_SHARE, _BUILDING_SHARE = 0.6, 0.5
_SCHEDULE_S = 86_400
_OFFER_S = 900
_BACKDATED_SLOTS = 27  # A live pool takes a minute of the past, which gives the page a chart.
_PRICES = {"surplus_price": 0.08, "deficit_price": 0.11}
_MARKET = {"capability_price": 0.03, "performance_price": 0.002}


def _sites(cars: int) -> dict[str, SiteLimits]:
    sites = {}
    for site_id, kw in _SITE_KW_A_CAR.items():
        limit_kw = round(kw * cars / (len(_SITE_KW_A_CAR) + 1))
        sites[site_id] = SiteLimits(import_limit_kw=limit_kw, export_limit_kw=limit_kw // 2)
    circuit_kw = round(_CIRCUIT_SHARE * sites[_DEPOT].size_kw)
    circuit = SiteLimits(import_limit_kw=circuit_kw, export_limit_kw=circuit_kw, parent_id=_DEPOT)
    return sites | dict.fromkeys(_CIRCUITS, circuit)


def _schedule(random: np.random.Generator, cars: int, start: float) -> list[Session]:
    """Return a day of stays, with most cars somewhere in the middle of one at the start."""
    sessions, sites = [], [*_SITE_KW_A_CAR, None]
    for car in range(cars):
        turn, place = divmod(car, len(sites))
        site_id = _CIRCUITS[turn % len(_CIRCUITS)] if sites[place] == _DEPOT else sites[place]
        now = start + max(random.uniform(-8, 1), 0) * 1800
        while now < start + _SCHEDULE_S:
            visitor = car % 10 == 9
            stay_s = 3600 * (random.uniform(0.03, 0.3) if visitor else random.uniform(5, 14))
            session = random_session(random, f"{PREFIX}{car:03}", now, stay_s)
            if visitor and random.random() < 0.05:
                session = replace(session, target_energy_kwh=session.spec.range_kwh[1])
            elif now == start and session.target_energy_kwh and random.random() < 0.9:
                charged = random.uniform(session.energy_kwh, session.target_energy_kwh)
                session = replace(session, energy_kwh=round(charged, 2))
            sessions.append(replace(session, site_id=site_id))
            now += stay_s + random.uniform(300, 1800)
    return sessions


class LiveGrid:
    def __init__(self, pool: RemotePool, cars: int, seed: int) -> None:
        self._pool, self._cars, self._seed = pool, cars, seed
        self._sites = _sites(cars)
        self._random = np.random.default_rng(seed)
        self._signal = fast_signal(np.random.default_rng(seed))
        next(islice(self._signal, 100, None))  # It starts from rest, which is dull to watch.
        self._unsent: list[Event] = []
        self._capacity_kw = self._offer_due = 0.0

    def prepare(self) -> None:
        """Set up the sites, unless the pool could hold real cars."""
        pool = self._pool
        if (
            pool.call("GET", "/evs?limit=1")["total"]
            != pool.call("GET", f"/evs?limit=1&search={PREFIX}")["total"]
        ):
            raise ServiceError(f"pool {pool.name!r} has EVs that are not simulated; use another")
        for site_id, limits in self._sites.items():
            pool.set_site(site_id, limits)

    def run(self, stop: threading.Event) -> None:
        now = time.time() - _BACKDATED_SLOTS * SLOT_S
        while not stop.is_set():
            start = now // 1
            # An earlier run may have left cars behind.
            self._unsent += [Event("leave", f"{PREFIX}{car:03}") for car in range(self._cars)]
            faults = replace(REALISTIC, seed=self._seed, ignoring_share=0.01)
            chargers = Chargers(_schedule(self._random, self._cars, start), faults, SLOT_S)
            times = np.arange(start, start + _SCHEDULE_S, SLOT_S)
            load = building_load(self._random, times, _BUILDING_SHARE * self._sites[_DEPOT].size_kw)
            meters = SiteMeters(self._sites, {_DEPOT: load}, chargers)
            while now < start + _SCHEDULE_S and not stop.wait(now - time.time()):
                try:
                    self._step(chargers, meters, now)
                except ServiceError as error:
                    _log.warning("the simulated grid will try again", extra={"cause": str(error)})
                    stop.wait(SLOT_S)
                late = time.time() - now > (_BACKDATED_SLOTS + 2) * SLOT_S
                now = time.time() if late else now + SLOT_S

    def _step(self, chargers: Chargers, meters: SiteMeters, now: float) -> None:
        self._unsent += chargers.events(now)
        self._pool.handle(self._unsent)
        self._unsent = []
        if readings := chargers.readings(now):
            self._pool.read(readings)
        for site_id, load in meters.readings(now):
            self._pool.read_site(site_id, load)
        if now >= self._offer_due:
            offer = self._pool.call("GET", f"/capacity?minutes={_OFFER_S / 60}")
            self._capacity_kw, self._offer_due = round(0.9 * offer["offer_kw"]), now + _OFFER_S
        asked = {"signal": next(self._signal), "capacity_kw": self._capacity_kw}
        answer = self._pool.step(Slot(time=now, jump=False, **asked, **_PRICES, **_MARKET))
        chargers.run(answer, now + SLOT_S, SLOT_S, SLOT_S)
