"""Read a pool's stored history into the market's terms."""

from collections.abc import Iterator

import numpy as np

from gridflock.core.model.changes import HourUsage
from gridflock.market.performance import Hour, Trace, hours_of
from gridflock.market.settlement import Settlement
from gridflock.store.base import HistoryRow, Lease, Store
from gridflock.store.history import Kind, slots_from, usage_from

_CHUNK_S = 6 * 3600
# A slot may still hold from before a chunk, and a late response may come after it.
_OVERLAP_S = 600
_PAGE = 5_000


def _rows(store: Store, lease: Lease, kind: Kind, start: float, end: float) -> Iterator[HistoryRow]:
    after = start, -1
    while page := store.history(lease, kind, after, end, _PAGE):
        yield from page
        after = page[-1].at, page[-1].serial


def stored_hours(
    store: Store, lease: Lease, start: float, end: float, slot_end: float
) -> Iterator[Hour]:
    """Yield the hours from `start` to `end`, as of the lease. The last slot ends at `slot_end`."""
    for first in range(int(start), int(end), _CHUNK_S):
        last = min(first + _CHUNK_S, end)
        rows = _rows(store, lease, Kind.slot, first - _OVERLAP_S, last + _OVERLAP_S)
        slots = slots_from([row.body for row in rows])
        if not slots.size:
            continue
        replaced = np.append(slots["start"][1:], max(slot_end, slots["start"][-1]))
        trace = Trace(
            start=np.ascontiguousarray(slots["start"]),
            end=np.minimum(slots["valid_until"], replaced),
            requested_kw=slots["requested_kw"],
            response_kw=slots["allocated_kw"] + slots["meter_error_kw"],
            metered_share=slots["metered_evs"] / np.maximum(slots["plugged_in"], 1),
            external_cost=slots["external_cost"],
            capacity_kw=slots["capacity_kw"],
            capability_price=slots["capability_price"],
            performance_price=slots["performance_price"],
        )
        yield from (hour for hour in hours_of(trace) if first <= hour.start < last)


def settling(
    store: Store, lease: Lease, hours: Iterator[Hour], open_usage: HourUsage, settlement: Settlement
) -> Iterator[Hour]:
    """Add each hour to the settlement, and yield it."""
    for hour in hours:
        rows = _rows(store, lease, Kind.usage, hour.start, hour.start + 1)
        settlement.add([hour], [open_usage, *(usage_from(row.at, row.body) for row in rows)])
        yield hour
