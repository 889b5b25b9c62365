"""Long settlement queries that their clients abandon, played like the faults in `outages`."""

import select
import socket
import time
import zlib
from contextlib import ExitStack
from urllib.parse import urlencode

import numpy as np
import psycopg

from gridflock.store.history import Kind, slots_from
from tests.support.cluster import insisting, pools_on
from tests.support.outages import stopwatch
from tests.support.pools import START, iso, ok
from tests.support.server import wait_for

_CLIENTS = 6


def _backfill(scene, days):
    """Copy the pool's one slot to every 2 s of the days before it, and return the bytes added."""
    key = scene.pool.name, int(Kind.slot)
    with psycopg.connect(scene.owner.database) as sql:
        first = "SELECT body FROM gridflock.history WHERE pool = %s AND kind = %s"
        starts = np.arange(START - days * 86_400, START, 2)
        slots = np.repeat(slots_from(sql.execute(first, key).fetchone()), len(starts))
        slots["time"] = slots["start"] = starts
        slots["valid_until"] = starts + 10
        slots["requested_kw"] = slots["allocated_kw"] = np.sin(starts / 100)
        columns = "pool, kind, at, serial, crc, body"
        with sql.cursor().copy(f"COPY gridflock.history ({columns}) FROM STDIN BINARY") as copy:
            copy.set_types(["text", "int8", "float8", "int8", "int8", "bytea"])
            for at, body in zip(
                starts.tolist(), slots.view(f"V{slots.itemsize}").tolist(), strict=True
            ):
                copy.write_row((*key, at, 0, zlib.crc32(body), body))
        sql.execute("ANALYZE gridflock.history")
    return slots.nbytes


def _has_gone_quiet(proxy):
    before = proxy.bytes_passed
    time.sleep(0.5)
    return proxy.bytes_passed - before < 50_000  # Far more than heartbeats, far less than a page.


def abandoned_reports(scene, days, *, take_over):
    pool, owner, proxy = scene.pool, scene.owner, scene.owner.to_database
    report_bytes = _backfill(scene, days)
    span = urlencode({"start": iso(START - days * 86_400), "end": iso(START)})
    request = f"GET {pool.path}/settlement?{span} HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n".encode()
    before = proxy.bytes_passed
    with ExitStack() as stack:
        address = "127.0.0.1", owner.port
        clients = [stack.enter_context(socket.create_connection(address)) for _ in range(_CLIENTS)]
        for client in clients:
            client.sendall(request)
        wait_for(lambda: proxy.bytes_passed > before + 500_000)
        elapsed = stopwatch()
        pool.slot(2)
        times = {"a slot beside them": elapsed()}
        ok(owner.http.get("/readyz"))
        answered = select.select(clients, [], [], 0)[0]
        assert not any(client.recv(12).endswith(b"200") for client in answered), "control waited"
    abandoned_at = proxy.bytes_passed
    if take_over:
        scene.other.to_database.go_dark(new_too=True)
        elapsed = stopwatch()
        wait_for(lambda: "default" in pools_on(owner), 60)
        insisting([owner], "GET", "/v1/pools/default")
        times["a takeover after them"] = elapsed()
    wait_for(lambda: _has_gone_quiet(proxy), 60)
    assert proxy.bytes_passed - abandoned_at < report_bytes, "the reports ran on"
    return times
