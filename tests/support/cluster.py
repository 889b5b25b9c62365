"""Two real nodes on one database."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

import httpx

from tests.support.pools import ok
from tests.support.proxy import Proxy
from tests.support.server import Server, wait_for


@contextmanager
def two_nodes(folder, database, **options):
    with (
        Server(folder / "a", "--database", database, **options) as one,
        Server(folder / "b", "--database", database, **options) as other,
    ):
        yield one, other


class ProxiedNode(Server):
    """A node with a proxy on its way `to_database`, and one on the way to it `from_peers`."""

    def __init__(self, folder, database, env=None, **proxy_options):
        super().__init__(folder, env=env)
        self.database, port = database, urlsplit(database).port
        self.to_database = Proxy(port, **proxy_options)
        self.from_peers = Proxy(self.port, **proxy_options)
        self.command += ["--database", database.replace(f":{port}/", f":{self.to_database.port}/")]
        self.command += ["--advertise-url", f"http://127.0.0.1:{self.from_peers.port}"]

    def heal(self):
        self.to_database.heal()
        self.from_peers.heal()


@contextmanager
def two_proxied_nodes(folder, database, **options):
    nodes = tuple(ProxiedNode(folder / name, database, **options) for name in "ab")
    with ExitStack() as stack:
        for node in nodes:
            stack.enter_context(node.to_database)
            stack.enter_context(node.from_peers)
            stack.enter_context(node.http)
            stack.callback(lambda node=node: node.process and node.kill())
        at_once(Server.start, nodes)
        yield nodes


def at_once(function, items):
    with ThreadPoolExecutor(len(items)) as threads:
        return list(threads.map(function, items))


def is_ready(node):
    return node.http.get("/readyz").is_success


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
