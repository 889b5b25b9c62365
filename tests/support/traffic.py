"""A seeded, endless run of requests that exercises every kind of change to a pool."""

import random
from itertools import count

from tests.support.pools import PRICES, START, iso, ok

PATH = "/v1/pools/busy"


def traffic(seed, cars=200):
    """Yield (method, path, body). Every request is safe to send twice."""
    chance, ids, now = random.Random(seed), count(), START + 3500

    def event(kind, car):
        body = {"type": kind, "id": f"e{next(ids)}", "ev_id": f"car-{car}"}
        if kind == "plug_in":
            ev = {"capacity_kwh": 40 + car % 3, "max_charge_kw": 11, "min_charge_kw": car % 2 * 1.4}
            body["ev"] = ev | {"max_discharge_kw": 11 * (car % 4 > 0)}
            body |= {"energy_kwh": chance.uniform(3, 30), "target_energy_kwh": 30}
            body |= {"departure_at": iso(now + chance.uniform(600, 30_000))}
            return body | ({"site_id": "depot"} if car % 5 == 0 else {})
        return body | ({"power_kw": chance.uniform(0, 9)} if kind == "reading" else {})

    yield "PUT", PATH, {"clock": "replay"}
    yield "PUT", f"{PATH}/sites/depot", {"import_limit_kw": cars}
    yield "POST", f"{PATH}/events", [event("plug_in", car) for car in range(cars)]
    while True:
        now += chance.choice([1.7, 2, 2, 2, 30])
        slot = {"time": iso(now), "signal": chance.uniform(-1, 1), "capacity_kw": 3 * cars}
        yield "POST", f"{PATH}/slots", slot | PRICES
        kinds = chance.choices(["plug_in", "leave", "reading"], [2, 1, 3], k=chance.randint(1, 30))
        yield "POST", f"{PATH}/events", [event(kind, chance.randrange(cars)) for kind in kinds]
        if chance.random() < 0.05:
            policy = chance.choice(["wmra", "wmra-scaled", "wmra-scaled", "greedy"])
            yield "PUT", PATH, {"clock": "replay", "policy": policy}
            yield "PUT", f"{PATH}/sites/depot", {"import_limit_kw": chance.uniform(0.3, 2) * cars}


def paged(http, name):
    found, after = [], ""
    while after is not None:
        page = ok(http.get(f"{PATH}/{name}", params={"limit": 1000, "after": after}))
        found += page[name]
        after = page["next"]
    return found


def everything(http):
    """Return all that a server will tell about the pool."""
    lists = {name: paged(http, name) for name in ("evs", "sites", "slots", "stays")}
    return lists | {name: ok(http.get(PATH + name)) for name in ("", "/setpoints")}
