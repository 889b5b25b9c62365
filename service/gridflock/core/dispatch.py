"""Share out a request among the EVs within their sites' limits, and record the outcome."""

import numpy as np

from gridflock.core.columns import NO_SITE, Status, col
from gridflock.core.compiled import Indices, Table, Vector, compiled, helper
from gridflock.core.kernel import allocate
from gridflock.core.plan import row, site_row

METER_FRESH_S = 60.0


@helper
def grouped(keys: Vector, groups: int) -> tuple[Indices, Indices]:
    """Counting sort: group g is `members[starts[g]:starts[g + 1]]`. Negative keys are left out."""
    starts = np.zeros(groups + 2, np.int64)
    for key in keys:
        if key >= 0.0:
            starts[int(key) + 2] += 1
    for group in range(groups):
        starts[group + 2] += starts[group + 1]
    members = np.empty(starts[groups + 1], np.int64)
    for i in range(keys.size):
        if keys[i] >= 0.0:
            members[starts[int(keys[i]) + 1]] = i
            starts[int(keys[i]) + 1] += 1
    return members, starts


@compiled
def find_room(plan: Table, n: int, direction: float) -> None:
    """Fill in how far each EV can move from its present plan; a direction of +1 is charging."""
    bound = plan[row.high_kw if direction > 0.0 else row.low_kw]
    for i in range(n):
        plan[row.room_kw, i] = max(direction * (bound[i] - plan[row.power_kw, i]), 0.0)


@helper
def _cap_sites(
    fleet: Table, plan: Table, sites: Table, n: int, direction: float, lowest_price: float
) -> None:
    """Clear each site that could exceed its limit on its own, and cap its EVs at the outcome.

    An EV's supply at the higher of two prices is the lower of its two supplies, so the pool-wide
    solution within these caps is the exact optimum under both kinds of limit.
    """
    spare_kw = sites[site_row.import_kw if direction > 0.0 else site_row.export_kw].copy()
    room_kw = np.zeros(spare_kw.size)
    for i in range(n):
        if fleet[col.site, i] != NO_SITE:
            site = int(fleet[col.site, i])
            spare_kw[site] -= direction * plan[row.power_kw, i]
            room_kw[site] += plan[row.room_kw, i]
    tight = np.empty(n)
    for i in range(n):
        site = int(fleet[col.site, i])
        tight[i] = site if site >= 0 and room_kw[site] > spare_kw[site] else NO_SITE
    members, starts = grouped(tight, spare_kw.size)
    size = members.size
    gain, curvature, exponent = np.empty(size), np.empty(size), np.empty(size)
    room, share = np.empty(size), np.empty(size)
    for k in range(size):
        i = members[k]
        gain[k], curvature[k] = plan[row.gain, i], plan[row.curvature, i]
        exponent[k], room[k] = plan[row.exponent, i], plan[row.room_kw, i]
    for site in range(spare_kw.size):
        a, b = starts[site], starts[site + 1]
        if a < b:
            terms = gain[a:b], curvature[a:b], exponent[a:b], room[a:b]
            allocate(*terms, spare_kw[site], lowest_price, share[a:b])
    for k in range(size):
        i = members[k]
        if share[k] < room[k] and plan[row.status, i] in (
            float(Status.idle.value),
            float(Status.wear_limited.value),
        ):
            plan[row.status, i] = -Status.site_limited.value
        plan[row.room_kw, i] = share[k]


@compiled
def share_out(
    fleet: Table, plan: Table, sites: Table, n: int, wanted_kw: float, lowest_price: float
) -> None:
    """Move the planned powers by `wanted_kw` in all, or as far as the kernel's terms allow."""
    direction = 1.0 if wanted_kw > 0.0 else -1.0
    if sites.shape[1]:
        _cap_sites(fleet, plan, sites, n, direction, lowest_price)
    share, room = plan[row.share_kw, :n], plan[row.room_kw, :n]
    terms = plan[row.gain, :n], plan[row.curvature, :n], plan[row.exponent, :n], room
    allocate(*terms, abs(wanted_kw), lowest_price, share)
    for i in range(n):
        power_kw = plan[row.power_kw, i] + direction * share[i]
        plan[row.power_kw, i] = min(max(power_kw, plan[row.low_kw, i]), plan[row.high_kw, i]) + 0.0
        # A limit is the reason for a setpoint only if the EV has run into it.
        status = abs(plan[row.status, i])
        limited = plan[row.status, i] < 0.0 or status == Status.wear_limited.value
        if limited and (share[i] < room[i] * (1.0 - 1e-9) or wanted_kw == 0.0):
            status = Status.idle.value
        plan[row.status, i] = status


@compiled
def conclude(fleet: Table, plan: Table, n: int, now: float) -> tuple[float, float, float, int, int]:
    """Settle each status, and total the slot.

    Returns the sum of the setpoints, what benched chargers draw beyond theirs, the sum and number
    of fresh meter errors, and the number of targets at risk.
    """
    total_kw = unmanaged_kw = error_kw = 0.0
    metered = at_risk = 0
    for i in range(n):
        power_kw, status = plan[row.power_kw, i], plan[row.status, i]
        total_kw += power_kw
        regulating = abs(power_kw - plan[row.baseline_kw, i]) > 1e-6
        if regulating and status in (float(Status.idle.value), float(Status.full.value)):
            plan[row.status, i] = Status.regulating.value
        elif status == Status.idle.value and power_kw > 0.0:
            plan[row.status, i] = Status.charging.value
        at_risk += status >= Status.target_at_risk.value
        fresh = fleet[col.measured_at, i] > max(now - METER_FRESH_S, 0.0)
        metered += fresh
        if status == Status.not_following.value:
            unmanaged_kw += fleet[col.measured_kw, i] - power_kw
        elif fresh:
            error_kw += fleet[col.meter_error_kw, i]
    return total_kw, unmanaged_kw, error_kw, metered, at_risk
