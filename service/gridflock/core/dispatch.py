"""Share out a request among the EVs within their sites' limits, and record the outcome."""

import numpy as np

from gridflock.core.columns import code, col
from gridflock.core.compiled import Codes, Indices, Singles, Table, Vector, compiled, helper
from gridflock.core.kernel import allocate
from gridflock.core.plan import row, site_row
from gridflock.core.sums import by_site, grouped, total_of

METER_FRESH_S = 60.0


@compiled
def find_room(plan: Table, n: int, direction: float) -> None:
    """Fill in how far each EV can move from its present plan; a direction of +1 is charging."""
    bound = plan[row.high_kw if direction > 0.0 else row.low_kw]
    for i in range(n):
        plan[row.room_kw, i] = max(direction * (bound[i] - plan[row.power_kw, i]), 0.0)


@helper
def _cap_sites(
    plan: Table, site_of: Indices, spare_kw: Vector, tight: Vector, floor: float
) -> None:
    """Clear each tight site on its own, and cap its EVs' room at the outcome.

    An EV's supply at the higher of two prices is the lower of its two supplies, so the pool-wide
    solution within these caps is the exact optimum under both kinds of limit.
    """
    members, starts = grouped(site_of, tight)
    terms = np.empty((5, members.size))
    for term, source in enumerate((row.gain, row.curvature, row.exponent, row.room_kw)):
        for k in range(members.size):
            terms[term, k] = plan[source, np.uint64(members[k])]
    gain, curvature, exponent, room, share = terms[0], terms[1], terms[2], terms[3], terms[4]
    for site in range(spare_kw.size):
        a, b = starts[site], starts[site + 1]
        if a < b:
            own = gain[a:b], curvature[a:b], exponent[a:b], room[a:b]
            allocate(*own, spare_kw[site], floor, share[a:b])
    for k in range(members.size):
        plan[row.room_kw, np.uint64(members[k])] = share[k]


@compiled
def share_out(
    plan: Table, sites: Table, site_of: Indices, wanted_kw: float, lowest_price: float
) -> None:
    """Move the planned powers by `wanted_kw` in all, or as far as the kernel's terms allow."""
    n, count, direction = site_of.size, sites.shape[1], 1.0 if wanted_kw > 0.0 else -1.0
    share, room, own_room = plan[row.share_kw, :n], plan[row.room_kw, :n], plan[row.work_a, :n]
    terms = plan[row.gain, :n], plan[row.curvature, :n], plan[row.exponent, :n], room
    for i in range(n):
        own_room[i] = room[i]
    spare_kw = by_site(plan[row.power_kw], site_of, count)
    limits_kw = sites[site_row.import_kw if direction > 0.0 else site_row.export_kw]
    for site in range(count):
        spare_kw[site] = max(limits_kw[site] - direction * spare_kw[site], 0.0)
    # Most requests strain no site. Otherwise cap the sites that are over, and then, if the rest
    # of the request overloads others, every site that could be.
    uncapped = np.ones(count)
    for attempt in range(3):
        allocate(*terms, abs(wanted_kw), lowest_price, share)
        tight, strained = by_site(share, site_of, count), False
        for site in range(count):
            tight[site] = uncapped[site] * (tight[site] > spare_kw[site])
            strained |= tight[site] > 0.0
        if not strained:
            break
        if attempt:
            tight = uncapped.copy()
            tight[-1] = 0.0
        _cap_sites(plan, site_of, spare_kw, tight, lowest_price)
        for site in range(count):
            uncapped[site] -= tight[site]

    for i in range(n):
        power_kw = plan[row.power_kw, i] + direction * share[i]
        plan[row.power_kw, i] = min(max(power_kw, plan[row.low_kw, i]), plan[row.high_kw, i]) + 0.0
        # A site is the reason for a setpoint only if the EV has run into its cap.
        capped = (share[i] >= room[i] * (1.0 - 1e-9)) & (room[i] < own_room[i] * (1.0 - 1e-9))
        status = plan[row.status, i]
        plan[row.status, i] = code.site_limited if capped & (status == code.idle) else status


@helper
def unmanaged_kw(fleet: Table, plan: Table, n: int) -> float:
    """Return what benched chargers draw beyond their baselines, which are their setpoints."""
    total_kw = 0.0
    for i in range(n):
        if plan[row.status, i] == code.not_following:
            total_kw += fleet[col.measured_kw, i] - plan[row.baseline_kw, i]
    return total_kw


@compiled
def conclude(fleet: Table, plan: Table, n: int, now: float) -> tuple[float, float, float, int, int]:
    """Settle each status, and total the slot.

    Returns the sum of the setpoints, what benched chargers draw beyond theirs, the sum and number
    of fresh meter errors, and the number of targets at risk.
    """
    metered = at_risk = benched = 0
    for i in range(n):
        power_kw, status = plan[row.power_kw, i], plan[row.status, i]
        regulation_kw = abs(power_kw - plan[row.baseline_kw, i])
        worn = regulation_kw >= plan[row.wear_reach_kw, i] - 1e-6
        still = code.charging if (status == code.idle) & (power_kw > 0.0) else status
        moved = (regulation_kw > 1e-6) & ((status == code.idle) | (status == code.full))
        plan[row.status, i] = (code.wear_limited if worn else code.regulating) if moved else still
        at_risk += status >= code.target_at_risk
        benched += status == code.not_following
        fresh = fleet[col.measured_at, i] > max(now - METER_FRESH_S, 0.0)
        metered += fresh
        plan[row.work_a, i] = fleet[col.meter_error_kw, i] * (
            fresh & (status != code.not_following)
        )
    totals = total_of(plan[row.power_kw, :n]), unmanaged_kw(fleet, plan, n if benched else 0)
    return totals[0], totals[1], total_of(plan[row.work_a, :n]), metered, at_risk


@compiled
def outcome(plan: Table, n: int) -> tuple[Vector, Singles, Codes]:
    """Copy out the setpoints, baselines and statuses, in the forms in which they are recorded."""
    power_kw, baseline_kw, status = np.empty(n), np.empty(n, np.float32), np.empty(n, np.uint8)
    for i in range(n):
        power_kw[i], baseline_kw[i] = plan[row.power_kw, i], plan[row.baseline_kw, i]
        status[i] = np.int32(plan[row.status, i])
    return power_kw, baseline_kw, status
