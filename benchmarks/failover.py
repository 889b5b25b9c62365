"""Time slots on PostgreSQL, and the gap in them when the owner of 10,000 EVs dies or stops."""

import signal
import tempfile
import time
from itertools import count
from pathlib import Path

from benchmarks.slots import filled, ms, paced
from benchmarks.wire import EVENTS, SLOTS, Client
from gridflock.sim.remote import wire_form
from tests.support.cluster import insisting, owner_first, two_nodes
from tests.support.postgres import Postgres

ROUNDS = 3


def gap_s(nodes, feed, numbers, stop):
    """Signal the owner under load, and return the longest wait for a slot at the other node."""
    owner, standby = owner_first(nodes, "p")
    waits, events, slots = [], [], []
    for k in range(80):
        if k == 60:
            owner.process.send_signal(stop)
        began = time.perf_counter()
        slots.append(insisting([standby], "POST", SLOTS, wire_form(next(feed)))["slot"])
        reading = {"type": "reading", "ev_id": "car-0000001", "soc_percent": 50}
        events += [reading | {"id": f"e{next(numbers)}"} for _ in range(20)]
        insisting([standby], "POST", EVENTS, events[-20:])
        waits.append(time.perf_counter() - began)
    assert slots == list(range(slots[0], slots[0] + len(slots))), "a slot was lost"
    again = insisting([standby], "POST", EVENTS, events)["results"]
    assert {result["status"] for result in again} == {"duplicate"}, "an event was lost"
    if stop == signal.SIGSTOP:
        owner.process.send_signal(signal.SIGCONT)
    else:
        owner.process.wait()
        owner.start()
    return max(waits)


def main():
    with Postgres() as postgres, tempfile.TemporaryDirectory() as folder:
        with two_nodes(Path(folder, "small"), postgres.new_database()) as nodes:
            feed, numbers = filled(nodes[0], 10_000)[1], count()
            for stop in (signal.SIGKILL, signal.SIGSTOP, signal.SIGTERM):
                gaps = [f"{gap_s(nodes, feed, numbers, stop):.1f}" for _ in range(ROUNDS)]
                print(
                    f"10,000 EVs, {stop.name}: slots are answered again after {', '.join(gaps)} s"
                )
        with two_nodes(Path(folder, "large"), postgres.new_database()) as nodes:
            feed = filled(nodes[0], 100_000)[1]
            for node, way in zip(
                owner_first(nodes, "p"), ("at the owner", "passed on"), strict=True
            ):
                seconds = paced(Client(node), feed, 100, 0.05)
                times = f"median {ms(seconds, 50)}, p99 {ms(seconds, 99)}"
                print(f"100,000 EVs on PostgreSQL, {way}: {times}")


if __name__ == "__main__":
    main()
