"""What clients were told, and every way in which that breaks the service's promises."""

import math
import threading
import time
from collections import Counter, defaultdict
from contextlib import contextmanager

DEADLINE_S = 10
RESUME_S = 5
_STORED_FIELDS = ("slot", "requested_kw", "allocated_kw")


class Ledger:
    """`broken` lists breaches of what must always hold, and `late` those of a promised time."""

    def __init__(self):
        self.broken, self.late = [], []
        self.statuses, self.longest_request_s = Counter(), 0.0
        self.answers = defaultdict(dict)  # By pool, and then by the slot's time.
        self.visitors = defaultdict(set)  # By pool: EVs whose stay was acknowledged.
        self._served = defaultdict(list)  # By pool: when each new slot was sent and answered.
        self._stops, self._deaths = defaultdict(list), defaultdict(list)
        self._lock = threading.Lock()

    def stopped(self, node):
        return _recorded(self._stops[node])

    def dead(self, node):
        return _recorded(self._deaths[node])

    def request(self, node, sent_at, ended_at, status, allowed):
        """Record how a request ended. A status of None means that no reply came."""
        took_s = ended_at - sent_at - _overlap_s(self._stops[node], sent_at, ended_at)
        with self._lock:
            self.statuses[status] += 1
            self.longest_request_s = max(self.longest_request_s, took_s)
        if took_s > DEADLINE_S:
            self.late.append(f"a request to {node} took {took_s:.1f} s, and got {status}")
        died = status is None and _overlap_s(self._deaths[node], sent_at, ended_at) > 0
        if status not in allowed and not died:
            self.broken.append(f"a request to {node} got {status or 'no reply'}")

    def slot(self, pool, reply, sent_at, answered_at):
        with self._lock:
            first = self.answers[pool].setdefault(reply["time"], reply)
            if first is reply:
                self._served[pool].append((sent_at, answered_at))
        if first != reply:
            self.broken.append(f"a slot of {pool} has two answers: {first} and {reply}")

    def gap_s(self, pools, healed_at):
        """Return how long until every pool answered a slot sent after a healing, or None as yet."""
        with self._lock:
            resumed = [
                min((end for sent, end in self._served[pool] if sent >= healed_at), default=None)
                for pool in pools
            ]
        return None if None in resumed else max(resumed) - healed_at

    def resumed(self, fault, gap_s):
        if gap_s > RESUME_S:
            self.late.append(f"slots resumed {gap_s:.1f} s after healing: {fault}")

    def audit(self, pool, slots, stays):
        """Compare a pool's stored history with all that was acknowledged."""
        stored = {slot["time"]: slot for slot in slots}
        if [slot["slot"] for slot in slots] != list(range(len(stored))):
            self.broken.append(f"the slots stored for {pool} skip or repeat")
        for at, reply in self.answers[pool].items():
            if at not in stored:
                self.broken.append(f"the slot of {pool} at {at} was lost")
            elif any(stored[at][name] != reply[name] for name in _STORED_FIELDS):
                self.broken.append(f"the slot of {pool} at {at} is stored with another answer")
        visits = Counter(stay["ev_id"] for stay in stays)
        for ev_id in sorted(self.visitors[pool]):
            if visits[ev_id] != 1:
                self.broken.append(f"the stay of {ev_id} in {pool} is stored {visits[ev_id]} times")


@contextmanager
def _recorded(spans):
    spans.append(span := [time.monotonic(), math.inf])
    try:
        yield
    finally:
        span[1] = time.monotonic()


def _overlap_s(spans, start, end):
    return sum(max(min(end, last) - max(start, first), 0) for first, last in spans)
