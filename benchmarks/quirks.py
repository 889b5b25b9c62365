"""Follow a signal with 30 odd chargers and realistic cars behind one limit, through a restart.

python -m benchmarks.quirks [SEED]
"""

import math
import random
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.wire import service
from gridflock.sim.devices.ocpp_car import OcppCar
from gridflock.sim.devices.ocpp_quirks import Quirk
from tests.support.gateway import Gateway, Yard
from tests.support.pools import HttpPool, ok

CHARGERS, LIMIT_KW, SLOT_S, SAMPLES_A_SLOT = 30, 170, 2, 8
WARM_SLOTS, SLOTS, KILLED_AT = 20, 45, 20
SWING_KW, PERIOD_S = 30, 90
DEFAULTS = """
[defaults]
site = "depot"
max_charge_kw = 11
volts = 230
phases = 3
remote_start = true
ev = { capacity_kwh = 60, max_charge_kw = 11, usual_needed_kwh = 24, usual_stay_hours = 4 }
"""


def populate(draw):
    """Deal out every quirk, so that each charger has one or two."""
    quirks = [quirk for quirk in Quirk if not quirk.endswith("-car")]
    draw.shuffle(quirks)
    for k in range(CHARGERS):
        own = {quirks[k % len(quirks)], draw.choice(quirks)}
        version = draw.choice(["1.6", "1.6", "2.0.1", "2.1"])
        version = "2.1" if own & {Quirk.NO_DYNAMIC, Quirk.RESERVED_IDS} else version
        yield f"CP{k}", version, own


def car_of(draw):
    traits = {"lag_s": draw.uniform(2, 6), "wake_s": draw.uniform(5, 30)}
    traits |= {"gain": draw.uniform(0.85, 1), "phases": 1 if draw.random() < 0.15 else 3}
    return OcppCar(60, 11, draw.uniform(20, 50), **traits)


def table_of(name, version, quirks):
    way_in = "anonymous = true" if Quirk.NO_PASSWORD in quirks else 'password = "secret"'
    return f'[{name}]\n{way_in}\nocpp = "{version}"\n'


def follow(pool, gateway, yard):
    """Return each slot's request, baseline and samples of the meters' sum."""
    rows, began = [], time.time()
    with ThreadPoolExecutor() as beside:
        for k in range(-WARM_SLOTS, SLOTS):
            if k == KILLED_AT:
                gateway.kill()
                beside.submit(gateway.start)
            request_kw = SWING_KW * math.sin(2 * math.pi * max(k, 0) * SLOT_S / PERIOD_S)
            row = [request_kw, pool.slot(request_kw)["baseline_kw"]]
            for _ in range(SAMPLES_A_SLOT):
                began += SLOT_S / SAMPLES_A_SLOT
                time.sleep(max(began - time.time(), 0))
                row.append(sum(yard.meters_kw().values()))
            rows.append(row)
    return np.array(rows)


def main(seed=1):
    draw = random.Random(int(seed))
    bays = list(populate(draw))
    toml = DEFAULTS + "".join(table_of(*bay) for bay in bays)
    with service() as server:
        pool = HttpPool(server.http, clock="live", baseline_interval_seconds=WARM_SLOTS * SLOT_S)
        ok(pool.put("/sites/depot", {"import_limit_kw": LIMIT_KW}))
        folder = server.data.parent / "gateway"
        with Gateway(folder, server.url, pool.name, toml) as gateway, Yard(gateway) as yard:
            for name, version, quirks in bays:
                yard.add(name, version, 10, quirks)
            time.sleep(5)  # Chargers are installed before cars come.
            for name, charger in yard.chargers.items():
                yard.do(charger.plug_in, name, car_of(draw))
            rows = follow(pool, gateway, yard)
    chargers = yard.chargers.values()
    request_kw, baseline_kw = rows[WARM_SLOTS:, :2].T
    error_kw = np.abs(rows[WARM_SLOTS:, 2:].mean(axis=1) - baseline_kw - request_kw)
    over_s = (rows[:, 2:] > LIMIT_KW).sum() * SLOT_S / SAMPLES_A_SLOT
    uncharged = {c.name: sorted(map(str, c.quirks)) for c in chargers if not c.car.imported_kwh}
    print(
        f"depot of {CHARGERS}, seed {seed}: peak {rows[:, 2:].max():.1f} of {LIMIT_KW} kW, "
        f"{over_s:.1f} s over; not charged: {uncharged or 'none'}; "
        f"precision {1 - error_kw.mean() / np.abs(request_kw).mean():.2f}, "
        f"mean error {error_kw.mean():.1f} kW; {sum(c.faults for c in chargers)} protocol faults"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
