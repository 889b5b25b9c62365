"""The fleet and signal that the speed benchmarks share.

Seven models, three of them charge-only, all with targets. Seven cars in ten are at sites of fifty,
whose limits are about half their ratings. One site or car in four has a minimum power.
"""

from dataclasses import replace
from itertools import count, islice

import numpy as np

from gridflock import Event, Pool, PoolSettings, SiteLimits, Slot
from gridflock.sim.synthetic import fast_signal, random_session
from tests.support.pools import PRICES, START

SITE = SiteLimits(import_limit_kw=280, export_limit_kw=140)
WARM_UP_SLOTS = 90


def site_ids(size):
    return [f"site-{k}" for k in range(-(-size // 50)) if k % 10 < 7]


def plug_ins(size, now=START):
    """Yield `size` events. Cars of one site arrive scattered among the others, as real ones do."""
    random = np.random.default_rng(0)
    kinds = [random_session(random, "", now, random.uniform(3, 12) * 3600) for _ in range(2003)]
    for car in random.permutation(size).tolist():
        kind, site = kinds[car % len(kinds)], car // 50
        least_kw = 1.4 * (site % 4 == 0)
        yield Event(
            "plug_in",
            f"car-{car:07}",
            id=f"plug-{car}",
            energy_kwh=kind.energy_kwh + car % 97 / 100,
            target_energy_kwh=kind.target_energy_kwh,
            departure_at=kind.departure_at,
            site_id=f"site-{site}" if site % 10 < 7 else None,
            ev=replace(kind.spec, min_charge_kw=least_kw, min_discharge_kw=least_kw),
        )


def slots(size):
    """Yield slots that sell 4 kW a car: 10 s apart to warm the queues up, and then 2 s."""
    signal, now = fast_signal(np.random.default_rng(1)), START
    for k in count():
        stride = 5 if k < WARM_UP_SLOTS else 1
        now += 2 * stride
        yield Slot(time=now, signal=[*islice(signal, stride)][-1], capacity_kw=4.0 * size, **PRICES)


def warmed(pool, size, slot_count=WARM_UP_SLOTS):
    """Fill a pool, here or on a server, and return the slots that are still to come."""
    for site_id in site_ids(size):
        pool.set_site(site_id, SITE)
    events, feed = plug_ins(size), slots(size)
    while batch := list(islice(events, 10_000)):
        pool.handle(batch)
    for slot in islice(feed, slot_count):
        pool.step(slot)
    return feed


def warmed_pool(size, policy="wmra-scaled"):
    pool = Pool(PoolSettings(policy=policy, clock="replay"))
    return pool, warmed(pool, size)
