"""Each EV's hard bounds and baseline for one slot.

A setpoint may stay in force for the pool's whole hold, so every bound is worked out over that.
"""

from gridflock.core.booking import rating_kw
from gridflock.core.columns import NO_SITE, Status, col
from gridflock.core.compiled import Table, compiled, inlined
from gridflock.core.plan import row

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
    if target > 0.0:
        return float(min(target + fleet[col.energy_doubt_kwh, i], most))
    return 0.0 if fleet[col.energy_known, i] else float(most)


@inlined
def top_kwh(fleet: Table, i: int) -> float:
    target = target_kwh(fleet, i)
    if not fleet[col.energy_known, i]:
        return target
    return float(max(fleet[col.max_energy_kwh, i] - fleet[col.energy_doubt_kwh, i], target))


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
    if due_kwh > TINY:
        # Not over all of `hours`: the next slot would stretch it again, and it would never end.
        return due_kwh / max(min(left_h, hours), 0.1 * hours)
    round_trip = fleet[col.charge_efficiency, i] * fleet[col.discharge_efficiency, i]
    return float(min(due_kwh, 0.0) * round_trip / hours)


@inlined
def legal_kw(fleet: Table, i: int, low: float, high: float) -> tuple[float, float]:
    """Move bounds that fall between zero and a minimum power. The upper one prevails."""
    if high < fleet[col.min_charge_kw, i]:
        high = min(high, 0.0)
    if low > 0.0:
        low = max(low, fleet[col.min_charge_kw, i])
    elif low > -fleet[col.min_discharge_kw, i]:
        low = 0.0
    return min(low, high), high


@inlined
def _steadied(
    fleet: Table, i: int, need_kwh: float, left_h: float, low: float, high: float
) -> tuple[float, float]:
    """Narrow bounds so that a contactor doesn't switch only for a bound to switch it back."""
    least_charge, least_discharge = fleet[col.min_charge_kw, i], fleet[col.min_discharge_kw, i]
    was_kw = fleet[col.setpoint_kw, i]
    lasting_low, lasting_high = range_kw(fleet, i, _DWELL_H)
    rate_kw = DEPENDABLE * fleet[col.max_charge_kw, i]
    lasting_low = max(lasting_low, floor_kw(fleet, i, need_kwh, left_h, rate_kw, _DWELL_H))
    if was_kw > 0.0 and lasting_low > 0.0 and least_charge > 0.0:
        low = max(low, least_charge)
    if was_kw >= 0.0 and least_discharge > 0.0 and lasting_low > -least_discharge:
        low = max(low, 0.0)
    if was_kw <= 0.0 and low <= 0.0 and lasting_high < least_charge:
        high = 0.0
    return legal_kw(fleet, i, low, high)


@inlined
def aim_kwh(fleet: Table, i: int) -> float:
    """Return the point halfway from target to maximum, which leaves room to regulate either way."""
    return float(max(target_kwh(fleet, i), fleet[col.min_energy_kwh, i]) + top_kwh(fleet, i)) / 2.0


@inlined
def _baseline_kw(fleet: Table, i: int, hours_to_departure: float) -> float:
    target, energy = target_kwh(fleet, i), fleet[col.energy_kwh, i]
    if target == 0.0:
        return 0.0
    hours = max(hours_to_departure, _SHORTEST_AIM_H) * fleet[col.charge_efficiency, i]
    power_kw = max(aim_kwh(fleet, i) - energy, 0.0) / hours
    least_kw = float(fleet[col.min_charge_kw, i])
    if power_kw < least_kw:
        runs_on = fleet[col.baseline_kw, i] > 0.0 and power_kw > least_kw / 2.0
        return least_kw if energy < target or runs_on else 0.0
    return float(power_kw)


@inlined
def _bound(fleet: Table, plan: Table, i: int, now: float, hold_h: float) -> None:
    energy, target = fleet[col.energy_kwh, i], target_kwh(fleet, i)
    efficiency, most_kw = fleet[col.charge_efficiency, i], fleet[col.max_charge_kw, i]
    to_departure_h = (fleet[col.departure_at, i] - now) / 3600.0
    need_kwh = (target - energy) / efficiency
    left_h = max(to_departure_h - margin_h(hold_h), 0.0)

    low, high = range_kw(fleet, i, hold_h)
    low = max(low, floor_kw(fleet, i, need_kwh, left_h, DEPENDABLE * most_kw, hold_h))
    status = Status.meeting_target if low > 0.0 else Status.idle
    lack_kwh = (fleet[col.min_energy_kwh, i] - energy) / efficiency
    if lack_kwh > TINY:
        low = max(low, floor_kw(fleet, i, lack_kwh, 0.0, 0.0, hold_h))
        status = Status.below_range
    if fleet[col.min_charge_kw, i] + fleet[col.min_discharge_kw, i] > 0.0:
        low, high = _steadied(fleet, i, need_kwh, left_h, low, high)
    low = min(low, high)
    baseline = min(max(_baseline_kw(fleet, i, to_departure_h), low), high)

    short_kwh = min(fleet[col.target_kwh, i], target) - energy
    short_kwh -= most_kw * efficiency * max(to_departure_h, 0.0)
    if not fleet[col.energy_known, i]:
        status = Status.energy_unknown
    elif fleet[col.departure_at, i] > 0.0 and short_kwh > TARGET_TOLERANCE_KWH:
        status = Status.target_unreachable
    elif status == Status.idle and high < 0.01 * most_kw:
        status = Status.full

    if now < fleet[col.benched_until, i]:
        # Tell it what it does anyway, as far as that is safe. Away from a site, where it takes
        # power from nobody, the floor still applies in case it listens again.
        status = Status.not_following
        if fleet[col.site, i] != NO_SITE:
            low = min(low, 0.0)
        baseline = min(max(fleet[col.measured_kw, i], low), high)
        if -fleet[col.min_discharge_kw, i] < baseline < fleet[col.min_charge_kw, i]:
            baseline = 0.0
        low = high = baseline

    bottom = max(fleet[col.min_energy_kwh, i], target - most_kw * efficiency * left_h)
    span_kwh = max(fleet[col.max_energy_kwh, i] - bottom, TINY)
    plan[row.position, i] = min(max(2.0 * (energy - bottom) / span_kwh - 1.0, -1.0), 1.0)
    plan[row.low_kw, i], plan[row.high_kw, i], plan[row.baseline_kw, i] = low, high, baseline
    plan[row.need_kwh, i], plan[row.left_h, i] = need_kwh, left_h
    plan[row.status, i] = status.value


@compiled
def bound_evs(fleet: Table, plan: Table, n: int, now: float, hold_s: float) -> None:
    """Fill in each EV's own bounds, baseline, promise and position."""
    for i in range(n):
        _bound(fleet, plan, i, now, hold_s / 3600.0)


@compiled
def bound_wear(
    fleet: Table, plan: Table, n: int, burst_s: float, spend_s: float
) -> tuple[float, float, int]:
    """Keep each EV so near its baseline that its unspent burst lasts at least `spend_s`.

    Returns the sum of the baselines, what benched chargers draw beyond theirs, and the number of
    EVs that have a minimum power.
    """
    total_kw, unmanaged_kw, switched = 0.0, 0.0, 0
    for i in range(n):
        budget, exponent = fleet[col.wear_budget, i], fleet[col.wear_exponent, i]
        wear = max(budget + (budget * burst_s - fleet[col.wear_backlog_s, i]) / spend_s, 0.0)
        share = wear**0.5 if exponent == 2.0 else wear ** (1.0 / exponent)
        baseline, reach_kw = plan[row.baseline_kw, i], share * rating_kw(fleet, i)
        low, high = plan[row.low_kw, i], plan[row.high_kw, i]
        if plan[row.status, i] == Status.idle.value and reach_kw < max(
            high - baseline, baseline - low
        ):
            plan[row.status, i] = Status.wear_limited.value
        low, high = max(low, baseline - reach_kw), min(high, baseline + reach_kw)
        if fleet[col.min_charge_kw, i] + fleet[col.min_discharge_kw, i] > 0.0:
            low, high = legal_kw(fleet, i, low, high)
            switched += 1
        plan[row.low_kw, i], plan[row.high_kw, i], plan[row.power_kw, i] = low, high, baseline
        total_kw += baseline
        if plan[row.status, i] == Status.not_following.value:
            unmanaged_kw += fleet[col.measured_kw, i] - baseline
    return total_kw, unmanaged_kw, switched
