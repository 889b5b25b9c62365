"""Two real nodes on one database."""

from contextlib import contextmanager

import httpx

from tests.support.pools import ok
from tests.support.server import Server, wait_for


@contextmanager
def two_nodes(folder, database, **options):
    with (
        Server(folder / "a", "--database", database, **options) as one,
        Server(folder / "b", "--database", database, **options) as other,
    ):
        yield one, other


def pools_on(node):
    lines = node.http.get("/metrics").text.splitlines()
    return {line.split('"')[1] for line in lines if line.startswith("gridflock_plugged_in_evs{")}


def owner_first(nodes, pool):
    """Return the two nodes, the pool's owner first, once they share the pools evenly."""

    def settled():
        held = [pools_on(node) for node in nodes]
        even = abs(len(held[0]) - len(held[1])) <= 1 and pool in held[0] ^ held[1]
        return even and (nodes if pool in held[0] else nodes[::-1])

    return wait_for(settled)


def insisting(nodes, method, path, body=None):
    """Send a request to each node in turn, as a load balancer would, until one answers it."""

    def tried():
        for node in nodes:
            try:
                response = node.http.request(method, path, json=body)
            except httpx.TransportError:
                continue
            if response.status_code != 503:
                return [ok(response)]
        return None

    return wait_for(tried)[0]
