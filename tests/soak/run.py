"""Put two loaded nodes through faults, one after another, and then audit what they stored."""

import time
from collections import defaultdict
from contextlib import contextmanager

from tests.soak.ledger import Ledger
from tests.soak.load import RESIDENTS, Load
from tests.soak.schedule import inflict
from tests.support.cluster import insisting, is_ready, owner_first, two_proxied_nodes
from tests.support.pools import HttpPool, ok
from tests.support.server import wait_for

POOLS = ("north", "south")
# Without this, connections that were cut long ago would use up all that PostgreSQL allows.
_KEEPALIVE_S = 30


@contextmanager
def soaking(folder, postgres):
    database = postgres.new_database()
    with two_proxied_nodes(folder, database, forget_after_s=_KEEPALIVE_S) as nodes:
        ok(nodes[0].http.delete("/v1/pools/default"))
        for name in POOLS:
            pool = HttpPool(nodes[0].http, name)
            for car in range(RESIDENTS):
                pool.plug_in(f"car-{car}", energy_kwh=20)
            pool.slot(1)
        owner_first(nodes, POOLS[0])
        yield Soak(nodes, postgres)


class Soak:
    def __init__(self, nodes, postgres):
        self.nodes, self._postgres, self.ledger = nodes, postgres, Ledger()
        self.gaps_s = defaultdict(list)  # By kind of fault: from each healing until slots resumed.

    def run(self, faults, seed, progress=lambda fault, gap_s: None):
        with Load(self.nodes, POOLS, self.ledger, seed):
            self._recovery_s(time.monotonic())
            for fault in faults:
                gap_s = self._recovery_s(inflict(fault, self.nodes, self._postgres, self.ledger))
                self.gaps_s[fault.kind].append(gap_s)
                self.ledger.resumed(fault, gap_s)
                progress(fault, gap_s)

    def _recovery_s(self, healed_at):
        gap_s = wait_for(lambda: self.ledger.gap_s(POOLS, healed_at), 60)
        # The next fault must not find the other node still down, or the gap would be this one's.
        for node in self.nodes:
            assert node.process.poll() is None, node.log[-2000:]
            wait_for(lambda node=node: is_ready(node), 60)
        return gap_s

    def audit(self):
        for pool in POOLS:
            self.ledger.audit(pool, self._history(pool, "slots"), self._history(pool, "stays"))

    def _history(self, pool, name):
        rows, after = [], ""
        while after is not None:
            page = insisting(self.nodes, "GET", f"/v1/pools/{pool}/{name}?limit=1000&after={after}")
            rows += page[name]
            after = page["next"]
        return rows
