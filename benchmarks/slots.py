"""Time whole slots over HTTP with the journal syncing: against the floor, under load, at scale."""

import time
from concurrent.futures import ProcessPoolExecutor
from itertools import islice

import numpy as np
import orjson
import psutil

from benchmarks.fleet import plug_ins, warmed
from benchmarks.wire import Client, floor, send_singly, service
from gridflock import Event

LOAD_SECONDS, LOAD_RATE = 40, 1_000


def ms(seconds, percentile):
    return f"{np.percentile(seconds, percentile) * 1e3:.1f} ms"


def filled(server, size):
    client = Client(server)
    client.create()
    return client, warmed(client, size)


def peak_mib(server):
    try:
        with open(f"/proc/{server.process.pid}/status") as status:  # noqa: PTH123
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
    except OSError:
        return psutil.Process(server.process.pid).memory_info().rss / 2**20


def paced(client, feed, count, gap_s):
    seconds = []
    for slot in islice(feed, count):
        seconds.append(client.step(slot))
        time.sleep(gap_s)
    return seconds


def against_the_floor(size=100_000):
    with service() as server, floor(size) as bare:
        (client, feed), other = filled(server, size), Client(bare)
        pairs = []
        for slot in islice(feed, 200):
            pairs.append([paced(each, [slot], 1, 0.02)[0] for each in (client, other)])
        ours, least = np.array(pairs).T
        ratio = np.median(ours) / np.median(least)
        print(f"{size:,} EVs: median {ms(ours, 50)}, floor {ms(least, 50)}, {ratio:.2f} times")

        events = [
            {"type": "reading", "ev_id": event.ev_id, "id": f"load-{k}", "soc_percent": 50}
            for k, event in enumerate(islice(plug_ins(size), LOAD_SECONDS * LOAD_RATE))
        ]
        for event in events[::10]:
            event["type"] = "plug_in"
        with ProcessPoolExecutor(1) as other_process:
            bodies = [orjson.dumps(event) for event in events]
            load = other_process.submit(send_singly, server.port, bodies, 64, LOAD_RATE)
            seconds = []
            psutil.cpu_times_percent()
            while not load.done():
                seconds += paced(client, feed, 1, 0.08)
            stolen = getattr(psutil.cpu_times_percent(), "steal", 0)
        print(
            f"... with {len(bodies) / load.result():,.0f} single events a second and snapshots, "
            f"over {len(seconds)} slots: median {ms(seconds, 50)}, p99 {ms(seconds, 99)}; "
            f"the virtual machine's host took {stolen:.0f}% of the processors' time"
        )


def at_scale(size):
    with service() as server:
        empty_mib = peak_mib(server)
        client, feed = filled(server, size)
        seconds, peak = paced(client, feed, 100, size / 4e6), peak_mib(server)
        server.kill()
        began = time.perf_counter()
        server.start()
        ready_s = time.perf_counter() - began
        Client(server).step(next(feed))
        each_ns, each_bytes = np.median(seconds) / size * 1e9, (peak - empty_mib) * 2**20 / size
        print(
            f"{size:,} EVs: median {ms(seconds, 50)} ({each_ns:.0f} ns an EV), p99 "
            f"{ms(seconds, 99)}; peak {peak:,.0f} MiB ({each_bytes:,.0f} bytes an EV over an empty "
            f"service); ready {ready_s:.1f} s after SIGKILL"
        )


def mostly_away(registered=1_000_000, plugged=1_000):
    with service() as large, service() as small:
        (one, feed), (other, _) = filled(large, plugged), filled(small, plugged)
        spec = next(plug_ins(1)).ev
        for first in range(plugged, registered, 25_000):
            cars = range(first, min(first + 25_000, registered))
            one.handle(Event("leave", f"away-{car}", ev=spec) for car in cars)
        time.sleep(5)
        ours, least = np.array([(one.step(s), other.step(s)) for s in islice(feed, 500)]).T
        print(
            f"{plugged:,} plugged in of {registered:,}: median {ms(ours, 50)}; "
            f"of {plugged:,}: {ms(least, 50)}"
        )


def main():
    against_the_floor()
    for size in (10_000, 100_000, 1_000_000):
        at_scale(size)
    mostly_away()


if __name__ == "__main__":
    main()
