"""The last step of a slot: copy the decision out of the worksheet, and total it."""

from typing import NamedTuple

import numpy as np

from gridflock.core.control.baseline import unmanaged_kw
from gridflock.core.control.reasons import status_of
from gridflock.core.control.sheet import SlotWork, is_managed, row
from gridflock.core.fleet.columns import METER_FRESH_S, col
from gridflock.core.numeric.arrays import Codes, Singles, Table, Vector
from gridflock.core.numeric.compiled import compiled
from gridflock.core.numeric.sums import total_of


class Outcome(NamedTuple):
    power_kw: Vector
    baselines_kw: Singles
    statuses: Codes
    setpoints_kw: float  # Their sum.
    unmanaged_kw: float  # What benched chargers draw beyond their setpoints.
    meter_error_kw: float  # What the others' fresh meter readings are off by, in all.
    metered_evs: int
    targets_at_risk: int


def conclude(work: SlotWork) -> Outcome:
    """Reads power_kw, baseline_kw, managed, at_risk, and what explains a status. Writes nothing."""
    n = work.site_of.size
    power_kw, baselines_kw, statuses = np.empty(n), np.empty(n, np.float32), np.empty(n, np.uint8)
    totals = _conclude(work.fleet, work.sheet, work.now, power_kw, baselines_kw, statuses)
    return Outcome(power_kw, baselines_kw, statuses, *totals)


@compiled
def _conclude(
    fleet: Table, sheet: Table, now: float, power_kw: Vector, baseline_kw: Singles, status: Codes
) -> tuple[float, float, float, int, int]:
    n, error_kw = power_kw.size, np.empty(power_kw.size)
    for i in range(n):
        power_kw[i], baseline_kw[i] = sheet[row.power_kw, i], sheet[row.baseline_kw, i]
        status[i] = np.int32(status_of(sheet, i))
    metered = at_risk = managed = 0
    for i in range(n):
        fresh = fleet[col.measured_at, i] > max(now - METER_FRESH_S, 0.0)
        error_kw[i] = fleet[col.meter_error_kw, i] if fresh & is_managed(sheet, i) else 0.0
        metered += fresh
        managed += is_managed(sheet, i)
        at_risk += sheet[row.at_risk, i] > 0.0
    beyond_kw = unmanaged_kw(fleet, sheet, n) if managed < n else 0.0
    return total_of(power_kw), beyond_kw, total_of(error_kw), metered, at_risk
