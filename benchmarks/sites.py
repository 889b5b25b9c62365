"""Time a slot of 100,000 EVs on 10,000 circuits in three levels, beside flat sites."""

import time
from dataclasses import replace
from itertools import islice

import numpy as np

from benchmarks.fleet import WARM_UP_SLOTS, plug_ins, slots
from gridflock import Pool, SiteLimits

SIZE, CIRCUITS = 100_000, 10_000


def filled(levels):
    """Each level is a number of sites, and the kW that each has for a car."""
    pool, above = Pool(), 0
    for count, kw in levels:
        for k in range(count):
            parent_id = f"{above}-{k * above // count}" if above else None
            limit_kw = kw * SIZE / count
            limits = SiteLimits(
                import_limit_kw=limit_kw, export_limit_kw=limit_kw / 2, parent_id=parent_id
            )
            pool.set_site(f"{count}-{k}", limits)
        above = count
    pool.handle(
        replace(e, site_id=f"{above}-{int(e.ev_id[4:]) * above // SIZE}") for e in plug_ins(SIZE)
    )
    return pool


def main():
    pools = {
        "10,000 circuits under 1,000 boards under 100 connections": filled(
            [(100, 7), (1_000, 8), (CIRCUITS, 9)]
        ),
        "10,000 flat sites": filled([(CIRCUITS, 7)]),
        "2,000 flat sites": filled([(2_000, 7)]),
    }
    seconds = {name: [] for name in pools}
    for slot in islice(slots(SIZE), WARM_UP_SLOTS + 150):
        for name, pool in pools.items():
            began = time.perf_counter()
            pool.step(slot)
            seconds[name].append(time.perf_counter() - began)
    for name, taken in seconds.items():
        print(f"{name}: median {np.median(taken[WARM_UP_SLOTS:]) * 1e3:.1f} ms")


if __name__ == "__main__":
    main()
