"""Each EV's hard bounds and baseline for one slot.

A setpoint may stay in force for the pool's whole hold, so every bound is worked out over that.
"""

import math

from gridflock.core.booking import rating_kw
from gridflock.core.columns import NO_SITE, code, col
from gridflock.core.compiled import Table, compiled, inlined
from gridflock.core.dispatch import unmanaged_kw
from gridflock.core.plan import row
from gridflock.core.sums import total_of

TINY = 1e-9
TARGET_TOLERANCE_KWH = 0.01
# The floor counts on a little less than the rating, since real chargers ramp and lose.
DEPENDABLE = 0.97
_SHORTEST_AIM_H = 0.5
# A contactor closes only if it can then stay closed for this long, and opens likewise.
_DWELL_H = 90.0 / 3600.0


@inlined
def margin_h(hold_h: float) -> float:
    """Return how long before its departure a car is meant to be ready."""
    return 1.0 / 60.0 + 6.0 * hold_h


@inlined
def target_kwh(fleet: Table, i: int) -> float:
    """Return the energy to deliver, or 0. A car that can't tell its charge is taken to be empty."""
    target, most = fleet[col.target_kwh, i], fleet[col.max_energy_kwh, i]
    stated = min(target + fleet[col.energy_doubt_kwh, i], most)
    unstated = most * (1.0 - fleet[col.energy_known, i])
    return float(stated if target > 0.0 else unstated)


@inlined
def top_kwh(fleet: Table, i: int) -> float:
    most = fleet[col.max_energy_kwh, i] - fleet[col.energy_doubt_kwh, i]
    return float(max(most * fleet[col.energy_known, i], target_kwh(fleet, i)))


@inlined
def range_kw(fleet: Table, i: int, hours: float) -> tuple[float, float]:
    """Return the least and most power that keep ratings and energy range for so many hours."""
    energy = fleet[col.energy_kwh, i]
    space = max(top_kwh(fleet, i) - energy, 0.0) / fleet[col.charge_efficiency, i]
    stock = max(energy - fleet[col.min_energy_kwh, i] - fleet[col.energy_doubt_kwh, i], 0.0)
    stock *= fleet[col.discharge_efficiency, i] * fleet[col.energy_known, i]
    low = 0.0 - min(stock / hours, fleet[col.max_discharge_kw, i])
    return low, min(space / hours, fleet[col.max_charge_kw, i])


@inlined
def floor_kw(
    fleet: Table, i: int, need_kwh: float, left_h: float, rate_kw: float, hours: float
) -> float:
    """Return the least power for the next `hours` after which `rate_kw` still meets the need."""
    due_kwh = need_kwh - rate_kw * max(left_h - hours, 0.0)
    round_trip = fleet[col.charge_efficiency, i] * fleet[col.discharge_efficiency, i]
    # Not over all of `hours`: the next slot would stretch it again, and it would never end.
    charge_h = max(min(left_h, hours), 0.1 * hours)
    due = due_kwh > TINY
    return float(due_kwh if due else min(due_kwh, 0.0) * round_trip) / (charge_h if due else hours)


@inlined
def legal_kw(fleet: Table, i: int, low: float, high: float) -> tuple[float, float]:
    """Move bounds that fall between zero and a minimum power. The upper one prevails."""
    least_charge, least_discharge = fleet[col.min_charge_kw, i], fleet[col.min_discharge_kw, i]
    high = min(high, 0.0) if high < least_charge else high
    low = max(low, least_charge) if low > 0.0 else 0.0 if low > -least_discharge else low
    return min(low, high), high


@inlined
def _steadied(
    fleet: Table, i: int, need_kwh: float, left_h: float, low: float, high: float
) -> tuple[float, float]:
    """Narrow bounds so that a contactor doesn't switch only for a bound to switch it back."""
    least_charge, least_discharge = fleet[col.min_charge_kw, i], fleet[col.min_discharge_kw, i]
    was_kw, rate_kw = fleet[col.setpoint_kw, i], DEPENDABLE * fleet[col.max_charge_kw, i]
    lasting_low, lasting_high = range_kw(fleet, i, _DWELL_H)
    lasting_low = max(lasting_low, floor_kw(fleet, i, need_kwh, left_h, rate_kw, _DWELL_H))
    if (was_kw > 0.0) & (least_charge > 0.0) & (lasting_low > 0.0):
        low = max(low, least_charge)
    if (was_kw >= 0.0) & (least_discharge > 0.0) & (lasting_low > -least_discharge):
        low = max(low, 0.0)
    if (was_kw <= 0.0) & (low <= 0.0) & (lasting_high < least_charge):
        high = 0.0
    return legal_kw(fleet, i, low, high)


@inlined
def _baseline_kw(fleet: Table, i: int, hours_to_departure: float) -> float:
    """Aim halfway between target and maximum, which leaves room to regulate either way."""
    target, energy = target_kwh(fleet, i), fleet[col.energy_kwh, i]
    aim_kwh = (max(target, fleet[col.min_energy_kwh, i]) + top_kwh(fleet, i)) / 2.0
    hours = max(hours_to_departure, _SHORTEST_AIM_H) * fleet[col.charge_efficiency, i]
    power_kw, least_kw = max(aim_kwh - energy, 0.0) / hours, fleet[col.min_charge_kw, i]
    runs_on = (fleet[col.baseline_kw, i] > 0.0) & (power_kw > least_kw / 2.0)
    runs = (target > 0.0) & ((power_kw >= least_kw) | (energy < target) | runs_on)
    return float(max(power_kw, least_kw)) if runs else 0.0


@inlined
def _bound(fleet: Table, plan: Table, i: int, now: float, hold_h: float) -> None:
    energy, target = fleet[col.energy_kwh, i], target_kwh(fleet, i)
    efficiency, most_kw = fleet[col.charge_efficiency, i], fleet[col.max_charge_kw, i]
    departure_at, known = fleet[col.departure_at, i], fleet[col.energy_known, i] > 0.0
    to_departure_h = (departure_at - now) / 3600.0
    need_kwh = (target - energy) / efficiency
    left_h = max(to_departure_h - margin_h(hold_h), 0.0)

    low, high = range_kw(fleet, i, hold_h)
    low = max(low, floor_kw(fleet, i, need_kwh, left_h, DEPENDABLE * most_kw, hold_h))
    status = code.meeting_target if low > 0.0 else code.idle
    lack_kwh = (fleet[col.min_energy_kwh, i] - energy) / efficiency
    if lack_kwh > TINY:
        low, status = max(low, floor_kw(fleet, i, lack_kwh, 0.0, 0.0, hold_h)), code.below_range
    low, high = _steadied(fleet, i, need_kwh, left_h, low, high)
    baseline = min(max(_baseline_kw(fleet, i, to_departure_h), low), high)

    short_kwh = min(fleet[col.target_kwh, i], target) - energy
    short_kwh -= most_kw * efficiency * max(to_departure_h, 0.0)
    if (status == code.idle) & (high < 0.01 * most_kw):
        status = code.full
    if (departure_at > 0.0) & (short_kwh > TARGET_TOLERANCE_KWH):
        status = code.target_unreachable

    bottom = max(fleet[col.min_energy_kwh, i], target - most_kw * efficiency * left_h)
    span_kwh = max(fleet[col.max_energy_kwh, i] - bottom, TINY)
    plan[row.position, i] = min(max(2.0 * (energy - bottom) / span_kwh - 1.0, -1.0), 1.0)
    plan[row.low_kw, i], plan[row.high_kw, i], plan[row.baseline_kw, i] = low, high, baseline
    plan[row.need_kwh, i], plan[row.left_h, i] = need_kwh, left_h
    plan[row.status, i] = status if known else code.energy_unknown


@inlined
def pin(fleet: Table, plan: Table, i: int, power_kw: float) -> None:
    """Fix an EV at a charging power, or at rest if that is below its minimum."""
    told_kw = power_kw if power_kw >= fleet[col.min_charge_kw, i] else 0.0
    plan[row.low_kw, i] = plan[row.high_kw, i] = plan[row.baseline_kw, i] = told_kw


@inlined
def _bound_benched(fleet: Table, plan: Table, i: int) -> None:
    """Tell a benched charger what it does anyway, as far as that is safe, but never to discharge.

    Away from a site, where it takes power from nobody, the floor applies in case it listens again.
    """
    low = plan[row.low_kw, i] if fleet[col.site, i] == NO_SITE else 0.0
    pin(fleet, plan, i, min(max(fleet[col.measured_kw, i], low), plan[row.high_kw, i]))
    plan[row.status, i] = code.not_following


@compiled
def bound_evs(fleet: Table, plan: Table, n: int, now: float, hold_s: float) -> None:
    """Fill in each EV's own bounds, baseline, promise and position."""
    for i in range(n):
        _bound(fleet, plan, i, now, hold_s / 3600.0)
    for i in range(n):
        if now < fleet[col.benched_until, i]:
            _bound_benched(fleet, plan, i)


@inlined
def allowed_wear(fleet: Table, i: int, burst_s: float, spend_s: float) -> float:
    """Return the rate of wear at which an EV's unspent burst lasts for `spend_s`."""
    budget = fleet[col.wear_budget, i]
    return float(max(budget + (budget * burst_s - fleet[col.wear_backlog_s, i]) / spend_s, 0.0))


@compiled
def bound_wear(
    fleet: Table, plan: Table, n: int, burst_s: float, spend_s: float
) -> tuple[float, float, int]:
    """Keep each EV so near its baseline that its unspent burst lasts at least `spend_s`.

    Returns the sum of the baselines, what benched chargers draw beyond theirs, and the number of
    EVs that have a minimum power.
    """
    share, switched = plan[row.work_a], 0
    for i in range(n):
        share[i] = math.sqrt(allowed_wear(fleet, i, burst_s, spend_s))
    for i in range(n):
        if fleet[col.wear_exponent, i] != 2.0:
            share[i] **= 2.0 / fleet[col.wear_exponent, i]
    for i in range(n):
        baseline, reach_kw = plan[row.baseline_kw, i], share[i] * rating_kw(fleet, i)
        low = max(plan[row.low_kw, i], baseline - reach_kw)
        high = min(plan[row.high_kw, i], baseline + reach_kw)
        plan[row.low_kw, i], plan[row.high_kw, i] = legal_kw(fleet, i, low, high)
        plan[row.power_kw, i], plan[row.wear_reach_kw, i] = baseline, reach_kw
        switched += fleet[col.min_charge_kw, i] + fleet[col.min_discharge_kw, i] > 0.0
    return total_of(plan[row.baseline_kw, :n]), unmanaged_kw(fleet, plan, n), switched
