"""Faults of the network and the database, each played against two proxied nodes.

Each asserts the outcome and returns how long things took. Tests run them for the first, and the
benchmark for the second.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from tests.support.cluster import ProxiedNode, at_once, insisting, is_ready, owner_first, pools_on
from tests.support.pools import PRICES, HttpPool, iso, ok, refusal
from tests.support.postgres import ROW_LOCKED, query
from tests.support.server import wait_for


class Scene(NamedTuple):
    pool: HttpPool
    owner: ProxiedNode
    other: ProxiedNode

    @property
    def nodes(self):
        return self.owner, self.other

    def next_slot(self, regulation_kw):
        return {"time": iso(self.pool.now), "regulation_kw": regulation_kw, **PRICES}

    def insist_on_slot(self, regulation_kw):
        body = self.next_slot(regulation_kw)
        insisting(self.nodes, "POST", f"{self.pool.path}/slots", body)
        self.pool.now += 2

    def stored_requests_kw(self):
        slots = insisting(self.nodes, "GET", f"{self.pool.path}/slots?page=last")["slots"]
        return [slot["requested_kw"] for slot in slots]


@contextmanager
def new_scene(nodes):
    """Yield a pool that has answered one slot, of 1 kW. The other node owns the default pool."""
    pool = HttpPool(nodes[0].http)
    wait_for(lambda: [len(pools_on(node)) for node in nodes] == [1, 1])
    scene = Scene(pool, *owner_first(nodes, pool.name))
    pool.http = scene.owner.http
    try:
        pool.plug_in(energy_kwh=20)
        pool.slot(1)
        yield scene
    finally:
        for node in nodes:
            node.heal()
            if node.process.poll() is not None:
                node.start()
        wait_for(lambda: nodes[0].http.delete(pool.path).status_code in (204, 404))
        wait_for(lambda: all(map(is_ready, nodes)))


def stopwatch():
    began = time.monotonic()
    return lambda: time.monotonic() - began


def _slots_outlast(scene, markers, fault):
    fired, elapsed = scene.owner.to_database.when(markers, fault), stopwatch()
    scene.insist_on_slot(2)
    times = {"slots resume": elapsed()}
    assert fired.is_set()
    scene.insist_on_slot(3)
    assert scene.stored_requests_kw() == [1, 2, 3]
    return times


def reset_inside_a_write(scene):
    return _slots_outlast(scene, ROW_LOCKED, scene.owner.to_database.reset)


def dark_during_commit(scene, markers):
    def move_the_database():
        for node in scene.nodes:
            node.to_database.go_dark()

    return _slots_outlast(scene, markers, move_the_database)


def _assert_unreplicated_slot_is_hidden(scene, nodes):
    def ask(request):
        node, method, path = request
        body = scene.next_slot(2) if method == "POST" else None
        reply = node.http.request(method, scene.pool.path + path, json=body)
        if method == "POST" or not reply.is_success:
            refusal(reply, 503)
        else:
            shown = reply.json().get("slots", [reply.json()])
            assert [slot["requested_kw"] for slot in shown] == [1], path

    asks = ("POST", "/slots"), ("GET", "/slots"), ("GET", "/setpoints")
    at_once(ask, [(node, *asked) for node in nodes for asked in asks])


def standby_down(scene, postgres, *, stop_the_owner):
    with postgres.standby_down():
        elapsed = stopwatch()
        refusal(scene.pool.post("/slots", scene.next_slot(2)), 503)
        times = {"503": elapsed()}
        wait_for(lambda: not is_ready(scene.owner))
        times["not ready"] = elapsed()
        _assert_unreplicated_slot_is_hidden(scene, scene.nodes)
        if stop_the_owner:
            elapsed = stopwatch()
            assert scene.owner.stop() == 0
            times["SIGTERM ends it"] = elapsed()
            # The change may be on the primary's disk, where the next owner would find it.
            for _ in range(2):
                _assert_unreplicated_slot_is_hidden(scene, [scene.other])
            wait_for(lambda: not is_ready(scene.other))
    elapsed = stopwatch()
    scene.insist_on_slot(2)
    times["slots resume once it is back"] = elapsed()
    assert scene.stored_requests_kw() == [1, 2]
    return times


def owner_loses_the_database(scene):
    def read_to_the_end(lines):
        for _ in lines:
            assert elapsed() < 30, "the stream stayed open"

    with ExitStack() as stack:
        path = f"{scene.pool.path}/stream"
        streams = [stack.enter_context(n.http.stream("GET", path)) for n in scene.nodes]
        readers = [stream.iter_lines() for stream in streams]
        for lines in readers:
            next(line for line in lines if line.startswith("data"))
        scene.owner.to_database.go_dark(new_too=True)
        elapsed = stopwatch()
        at_once(read_to_the_end, readers)
    times = {"streams end": elapsed()}
    wait_for(lambda: f'pool="{scene.pool.name}"' not in scene.owner.http.get("/metrics").text)
    times["metrics are dropped"] = elapsed()
    insisting([scene.other], "POST", f"{scene.pool.path}/slots", scene.next_slot(2))
    times["slots resume"] = elapsed()
    assert not is_ready(scene.owner)
    return times


def owner_is_unreachable(scene):
    def timed_get(path):
        return scene.other.http.get(path), elapsed()

    ok(scene.other.http.get(scene.pool.path))  # Leaves a connection open, to go dark.
    scene.owner.from_peers.go_dark(new_too=True)
    elapsed = stopwatch()
    with ThreadPoolExecutor() as threads:
        asked = threads.map(timed_get, [scene.pool.path, "/v1/pools"])
        scene.pool.slot(2)
        (refused, refused_s), (listed, listed_s) = asked
    refusal(refused, 503)
    assert [pool["pool"] for pool in ok(listed)["pools"]] == ["default"]
    assert ok(listed)["unavailable"] == [scene.pool.name]
    scene.owner.heal()
    assert insisting([scene.other], "GET", f"{scene.pool.path}/setpoints")["requested_kw"] == 2
    return {"503": refused_s, "the list answers": listed_s}


def one_node_is_far(scene, watch_s):
    """The healthy node may take the far one's pool, and must never give any up."""

    def claims():
        return dict(query(scene.owner.database, "SELECT pool, epoch FROM gridflock.pools"))

    before, held, longest_s = claims(), pools_on(scene.other), 0
    scene.owner.to_database.delay(0.35)
    watched = stopwatch()
    while watched() < watch_s:
        elapsed = stopwatch()
        insisting([scene.other], "POST", f"{scene.pool.path}/slots", scene.next_slot(2))
        scene.pool.now += 2
        longest_s = max(longest_s, elapsed())
        held, earlier = pools_on(scene.other), held
        assert held >= earlier
        time.sleep(0.1)
    changes = {pool: epoch - before[pool] for pool, epoch in claims().items()}
    assert changes == {"default": 0, scene.pool.name: 1}
    assert held == {"default", scene.pool.name}
    return {"longest wait for a slot": longest_s}
