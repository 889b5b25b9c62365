"""Give a pool prices, cars and commitments over HTTP in few words."""

from tests.support.pools import EV, iso, ok

HOUR = 3600


def give_prices(pool, *energy_prices):
    """They last an hour each, from the start of the present one."""
    first = pool.now // HOUR * HOUR
    prices = [
        {"time": iso(first + k * HOUR), "energy_price": price, "capability_price": 0.03}
        for k, price in enumerate(energy_prices)
    ]
    return ok(pool.put("/prices", {"prices": prices}))


def arrive(pool, cars):
    stay = {"energy_kwh": 15, "target_energy_kwh": 25, "departure_at": iso(pool.now + 6 * HOUR)}
    events = [{"type": "plug_in", "ev_id": f"car-{k}", "ev": EV, **stay} for k in range(cars)]
    ok(pool.post("/events", events))


def leave(pool, cars):
    ok(pool.post("/events", [{"type": "leave", "ev_id": f"car-{k}"} for k in range(cars)]))


def block(start, end, kw):
    return {"start": iso(start), "end": iso(end), "up_kw": kw, "down_kw": kw}


def commit(pool, *blocks):
    return ok(pool.put("/commitments", {"blocks": blocks}))["blocks"]


def bare_slot(pool, signal):
    """Send a slot that leaves prices and capacity to the pool."""
    time = {"time": iso(pool.now)} if pool.settings["clock"] == "replay" else {}
    pool.now += pool.settings["slot_seconds"]
    return ok(pool.post("/slots", {"signal": signal, **time}))


def metric(pool, name):
    series = f'gridflock_{name}{{pool="{pool.name}"}} '
    return float(pool.http.get("/metrics").text.partition(series)[2].split()[0])
