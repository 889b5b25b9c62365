"""History as stored: one row for each slot and finished stay, and each hour's usage in parts."""

import math
import struct
from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from gridflock.core.changes import HourUsage, Report, Stay
from gridflock.core.slots import SlotResult
from gridflock.store.frames import pack, unpack

_USAGE_PER_ROW = 20_000

# The order is the stored format. Each is a float64, and NaN where the slot did not give it.
_TOTALS = (
    *("slot", "time", "start", "valid_until", "requested_kw", "allocated_kw", "shortfall_kw"),
    *("shortfall_kwh", "external_cost", "baseline_kw", "total_kw", "unmanaged_kw"),
    *("meter_error_kw", "metered_evs", "targets_at_risk"),
)
_REQUEST = ("capacity_kw", "capability_price", "performance_price")
SLOT_ROW = np.dtype([(name, "<f8") for name in (*_TOTALS, *_REQUEST, "plugged_in", "fed")])
_pack_slot = struct.Struct(f"<{SLOT_ROW.itemsize // 8}d").pack


class Kind(IntEnum):
    slot = 1
    stay = 2
    usage = 3


def history_rows(report: Report) -> Iterator[tuple[Kind, float, str | None, bytes]]:
    """Yield the kind, time, EV and body of each row that a report adds to history."""
    match report:
        case SlotResult():
            asked = (getattr(report.request, name) for name in _REQUEST)
            body = _pack_slot(
                *(getattr(report, name) for name in _TOTALS),
                *(math.nan if value is None else value for value in asked),
                len(report.ev_ids),
                report.source == "feed",
            )
            yield Kind.slot, report.start, None, body
        case Stay():
            body = orjson.dumps(report, option=orjson.OPT_SERIALIZE_NUMPY)
            yield Kind.stay, float(report.left_at or 0.0), report.ev_id, body
        case HourUsage(hour, ev_ids, energy_kwh, regulation_kwh, energy_cost):
            for first in range(0, len(ev_ids), _USAGE_PER_ROW):
                part = slice(first, first + _USAGE_PER_ROW)
                columns = [energy_kwh[part], regulation_kwh[part], energy_cost[part]]
                yield Kind.usage, hour, None, pack(ev_ids[part], columns)


def slots_from(bodies: Sequence[bytes]) -> NDArray[Any]:
    return np.frombuffer(b"".join(bodies), SLOT_ROW)


def stay_from(body: bytes) -> Stay:
    return Stay(**orjson.loads(body))


def usage_from(hour: float, body: bytes) -> HourUsage:
    ev_ids, arrays = unpack(body)
    return HourUsage(hour, ev_ids, next(arrays), next(arrays), next(arrays))
