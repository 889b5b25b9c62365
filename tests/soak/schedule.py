"""Choose faults from a seed, and inflict them."""

import random
import signal
import time
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from tests.support.cluster import pools_on
from tests.support.postgres import COMMIT_DONE, COMMIT_SENT, ROW_LOCKED

# Faults that take seconds to get over, however short they are, are the rarer ones.
WEIGHTS = {
    "kill": 5,
    "stop": 17,
    "database restart": 4,
    "database reset": 10,
    "database dark": 6,
    "database stall": 14,
    "database delay": 12,
    "peer reset": 9,
    "peer dark": 6,
    "peer stall": 9,
    "peer delay": 8,
}
# Within the 2 s lease, around it, and past the 10 s deadline.
_LENGTHS_S = {(0.05, 0.5): 76, (0.5, 1.5): 10, (1.5, 3.5): 13, (10.5, 13): 1}
_MOMENTS = {
    "at once": (),
    "in a write": ROW_LOCKED,
    "at COMMIT": COMMIT_SENT,
    "after COMMIT": COMMIT_DONE,
}
_WAIT_FOR_A_WRITE_S = 0.5  # A node that owns no pool just now makes none.


class Fault(NamedTuple):
    kind: str
    seconds: float
    targets: tuple[int, ...] = (0,)  # 0 is the node with more pools just then, and 1 the other.
    moment: str = "at once"
    reset_side: str = "client"
    round_trip_s: float = 0.35

    def __str__(self):
        nodes = {(0,): "an owner", (1,): "the other node", (0, 1): "both nodes"}[self.targets]
        moment = "at once" if self.kind == "database restart" else self.moment
        how = f"{self.reset_side}'s end" if "reset" in self.kind else f"for {self.seconds:.2f} s"
        return f"{self.kind} of {nodes}, {moment}, {how}"


def schedule(seed, count):
    chance = random.Random(seed)

    def one_of(weights):
        return chance.choices(list(weights), list(weights.values()))[0]

    for _ in range(count):
        kind = one_of(WEIGHTS)
        targets = one_of({(0,): 3, (1,): 1, (0, 1): kind not in ("kill", "stop")})
        yield Fault(
            kind,
            chance.uniform(*one_of(_LENGTHS_S)),
            (0, 1) if kind == "database restart" else targets,
            chance.choice(list(_MOMENTS)),
            chance.choice(["client", "server"]),
            chance.uniform(0.02, 0.7),
        )


def inflict(fault, nodes, postgres, ledger):
    """Begin a fault, let it last, heal it, and return the time of the healing."""
    # A node in trouble loses its pools, and further faults on it alone would prove little.
    by_pools = sorted(nodes, key=lambda node: -len(pools_on(node)))
    targets = [by_pools[target] for target in fault.targets]
    node = targets[0]
    match fault.kind.split():
        case ["kill"]:
            with ledger.dead(node.url):
                _begin(fault, node, node.process.kill)
                node.process.wait()
                time.sleep(fault.seconds)
                # The other node must serve meanwhile, so the start-up earns no extra time.
                healed_at = time.monotonic()
                node.start()
            return healed_at
        case ["stop"]:
            with ledger.stopped(node.url), _continuing(node):
                _begin(fault, node, partial(node.process.send_signal, signal.SIGSTOP))
                time.sleep(fault.seconds)
        case ["database", "restart"]:
            postgres.crash()
            time.sleep(fault.seconds)
            postgres.start()
        case [way, cut]:
            proxies = [n.to_database if way == "database" else n.from_peers for n in targets]
            _begin(fault, node, lambda: [_cut(proxy, cut, fault) for proxy in proxies])
            if cut != "reset":  # A reset is over as soon as it has happened.
                time.sleep(fault.seconds)
            for proxy in proxies:
                proxy.heal()
    return time.monotonic()


def _begin(fault, node, strike):
    if markers := _MOMENTS[fault.moment]:
        fired = node.to_database.when(markers, strike)
        if fired.wait(_WAIT_FOR_A_WRITE_S):
            return
        node.to_database.disarm()
        if fired.is_set():
            return
    strike()


def _cut(proxy, cut, fault):
    match cut:
        case "reset":
            proxy.reset(fault.reset_side)
        case "dark":
            proxy.go_dark(new_too=True)
        case "stall":
            proxy.stall()
        case "delay":
            proxy.delay(fault.round_trip_s)


@contextmanager
def _continuing(node):
    try:
        yield
    finally:
        node.process.send_signal(signal.SIGCONT)
