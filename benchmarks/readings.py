"""Time readings as columns: beside events, and as a closed loop for a million EVs."""

import sys
import threading
import time

import numpy as np
import orjson

from benchmarks.slots import filled, ms, peak_mib
from benchmarks.wire import EVENTS, Client, service

READINGS = "/v1/pools/p/readings"
SLOTS_A_READING, SLOT_S = 5, 2


def bodies(client, turn, batch):
    """Return the readings of a fifth of the cars, which draw 95% of their latest setpoints."""
    setpoints = orjson.loads(client.reply)["setpoints"]
    some = slice(turn % SLOTS_A_READING, None, SLOTS_A_READING)
    ids, power_kw = (
        setpoints["ev_ids"][some],
        (0.95 * np.array(setpoints["power_kw"][some])).round(2),
    )
    parts = [slice(first, first + batch) for first in range(0, len(ids), batch)]
    return [{"ev_ids": ids[part], "power_kw": power_kw[part].tolist()} for part in parts]


def beside_events(size=100_000):
    """Each form has its own turns, so that neither pays for the other's snapshots."""
    with service() as server:
        client, feed = filled(server, size)

        def rate(path, batch, rounds):
            seconds = 0.0
            for turn in range(rounds * SLOTS_A_READING):
                client.step(next(feed))
                for body in bodies(client, turn, batch):
                    body["soc_percent"] = [40 + turn // SLOTS_A_READING] * len(body["ev_ids"])
                    sent = body if path == READINGS else as_events(body)
                    seconds += client.post(path, orjson.dumps(sent))
            return rounds * size / seconds

        for batch in (5_000, size // SLOTS_A_READING):
            print(f"In {batch:,}s: {rate(READINGS, batch, 10):,.0f} readings a second as columns")
        print(f"In 5,000s: {rate(EVENTS, 5_000, 2):,.0f} as events")


def as_events(body):
    names = ["ev_id", *list(body)[1:]]
    rows = zip(*body.values(), strict=True)
    return [{"type": "reading", **dict(zip(names, row, strict=True))} for row in rows]


def closed_loop(size=1_000_000, slots=40):
    with service() as server:
        (client, feed), meters = filled(server, size), Client(server)
        client.step(next(feed))
        turns = [[*map(orjson.dumps, bodies(client, k, 20_000))] for k in range(SLOTS_A_READING)]
        began, seconds, reading_s = time.perf_counter(), [], []

        def report():
            due = [body for k in range(slots) for body in turns[k % SLOTS_A_READING]]
            for number, body in enumerate(due):
                time.sleep(max(began + number / len(due) * slots * SLOT_S - time.perf_counter(), 0))
                reading_s.append(meters.post(READINGS, body))

        reporter = threading.Thread(target=report)
        reporter.start()
        for number in range(slots):
            time.sleep(max(began + number * SLOT_S - time.perf_counter(), 0))
            seconds.append(client.step(next(feed)))
        reporter.join()
        late_s = time.perf_counter() - began - slots * SLOT_S
        print(
            f"{size:,} EVs, each read every 10 s: slots take a median of {ms(seconds, 50)}, p99 "
            f"{ms(seconds, 99)}; 20,000 readings take {ms(reading_s, 50)}, and the last were "
            f"{max(late_s, 0):.1f} s late; peak {peak_mib(server):,.0f} MiB"
        )


def main(*parts):
    for part in parts or ("beside_events", "closed_loop"):
        globals()[part]()


if __name__ == "__main__":
    main(*sys.argv[1:])
