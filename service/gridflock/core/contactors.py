"""Choose which EVs with a minimum power charge (mode 1), rest (0) or discharge (-1).

The choice is not convex, so it is made first, and the kernel then works within it. Every EV stays
in its mode for as long as the fleet can meet the request that way. When it cannot, as few as
possible switch.
"""

import numpy as np

from gridflock.core.bounds import TINY
from gridflock.core.columns import code, col
from gridflock.core.compiled import Indices, Table, Vector, compiled, helper, inlined
from gridflock.core.plan import row, site_row
from gridflock.core.sums import by_site, grouped, spread, total_of

# An EV that has idled at its minimum, or rested against its baseline, for this long goes back.
_PARKED_S = 300.0
_RANKS = 64
_MODE, _LOW, _HIGH = row.work_a, row.work_b, row.work_c


@inlined
def _mode_of(fleet: Table, i: int, power_kw: float) -> float:
    charges = (power_kw > 0.0) & (fleet[col.min_charge_kw, i] > 0.0)
    discharges = (power_kw < 0.0) & (fleet[col.min_discharge_kw, i] > 0.0)
    return 1.0 if charges else -1.0 if discharges else 0.0


@inlined
def _span(fleet: Table, plan: Table, i: int, mode: float) -> tuple[float, float]:
    """Return the powers that a mode allows; low exceeds high if it allows none.

    On a side without a minimum there is no contactor to spare, so that side belongs to mode 0.
    """
    least_charge, least_discharge = fleet[col.min_charge_kw, i], fleet[col.min_discharge_kw, i]
    charges, discharges = least_charge > 0.0, least_discharge > 0.0
    low = least_charge if mode > 0.0 else 0.0 if (mode == 0.0) & discharges else -np.inf
    high = -least_discharge if mode < 0.0 else 0.0 if (mode == 0.0) & charges else np.inf
    exists = (mode == 0.0) | ((mode == 1.0) & charges) | ((mode == -1.0) & discharges)
    return max(low if exists else np.inf, plan[row.low_kw, i]), min(high, plan[row.high_kw, i])


@inlined
def _allows(fleet: Table, plan: Table, i: int, mode: float) -> bool:
    low, high = _span(fleet, plan, i, mode)
    return low <= high


@inlined
def _set_mode(fleet: Table, plan: Table, i: int, mode: float) -> None:
    plan[_LOW, i], plan[_HIGH, i] = _span(fleet, plan, i, mode)
    plan[_MODE, i] = mode


@helper
def _keep_modes(fleet: Table, plan: Table, n: int, at_rest: Vector) -> None:
    """Leave each EV in its mode if it may stay there, and otherwise follow its baseline."""
    for i in range(n):
        mode = _mode_of(fleet, i, fleet[col.setpoint_kw, i])
        mode = mode if _allows(fleet, plan, i, mode) else 0.0
        fresh = (fleet[col.status, i] == code.waiting) | (fleet[col.parked_s, i] > _PARKED_S)
        follows = (at_rest[i] > 0.0) | fresh | (not _allows(fleet, plan, i, mode))
        usual = _mode_of(fleet, i, plan[row.baseline_kw, i])
        _set_mode(fleet, plan, i, usual if follows else mode)


@helper
def _candidates(fleet: Table, plan: Table, n: int, step: float, burst_s: float) -> Indices:
    """Return the EVs that can switch a step up or down, those that it suits best first."""
    ranks, far = np.empty(n, np.int64), plan[_HIGH if step > 0.0 else _LOW]
    for i in range(n):
        mode = plan[_MODE, i]
        switches = 2.0 if _allows(fleet, plan, i, mode + 2.0 * step) else 1.0
        low, high = _span(fleet, plan, i, mode + switches * step)
        gain_kw = abs((high if step > 0.0 else low) - far[i]) / switches
        worn = fleet[col.wear_backlog_s, i] / max(fleet[col.wear_budget, i] * burst_s, 1.0)
        used = fleet[col.recent_share, i] / fleet[col.weight, i]
        cost = 10.0 / (10.0 + gain_kw) + 0.1 * (1.0 + step * plan[row.position, i] ** 3)
        cost += 0.2 * (min(worn, 1.0) + min(used, 1.0))
        stays = step * (_mode_of(fleet, i, fleet[col.setpoint_kw, i]) - mode) > 0.0
        rank = 0.0 if stays else 1.0 + cost / 1.61 * (_RANKS - 1)
        ranks[i] = np.int32(rank if _allows(fleet, plan, i, mode + step) else _RANKS)
    wanted = np.ones(_RANKS + 1)
    wanted[_RANKS] = 0.0
    return grouped(ranks, wanted)[0]


@helper
def _switch(
    fleet: Table,
    plan: Table,
    site_of: Indices,
    limits: Vector,
    nears: Vector,
    fars: Vector,
    step: float,
    goal_kw: float,
    requested_kw: float,
    burst_s: float,
) -> None:
    """Switch EVs up (step 1) or down (-1) until the fleet can reach `goal_kw`.

    `nears` and `fars` are the two ends of each site's span, in the direction of the step.
    """
    gap_kw, slack_kw = step * goal_kw, step * (goal_kw - total_of(nears))
    for site in range(limits.size):
        gap_kw -= min(step * fars[site], limits[site])
    if gap_kw <= TINY:
        return
    candidates = _candidates(fleet, plan, site_of.size, step, burst_s)
    for last_resort in range(2):
        for place in range(candidates.size):
            if gap_kw <= TINY:
                return
            i = candidates[place]
            site = site_of[i]
            while gap_kw > TINY and _allows(fleet, plan, i, plan[_MODE, i] + step):
                low, high = _span(fleet, plan, i, plan[_MODE, i] + step)
                moves = abs(low - plan[_LOW, i]), abs(high - plan[_HIGH, i])
                nearer, farther = moves if step > 0.0 else (moves[1], moves[0])
                # Where no set of modes meets the request, fall short of it rather than exceed it.
                overshoot_kw, spare_kw = nearer - slack_kw, limits[site] - step * fars[site]
                closer = requested_kw == 0.0 and overshoot_kw < gap_kw - TINY
                if overshoot_kw > TINY and not (
                    last_resort and (closer or step * requested_kw < 0)
                ):
                    break
                if spare_kw <= 0.0 or step * nears[site] + nearer > limits[site] + TINY:
                    break
                gap_kw, slack_kw = gap_kw - min(farther, spare_kw), slack_kw - nearer
                nears[site] += step * nearer
                fars[site] += step * farther
                _set_mode(fleet, plan, i, plan[_MODE, i] + step)


@compiled
def choose_modes(
    fleet: Table,
    plan: Table,
    sites: Table,
    site_of: Indices,
    baseline_kw: float,
    requested_kw: float,
    burst_s: float,
) -> None:
    """Narrow each EV's bounds and planned power to one mode."""
    n, count, at_rest = site_of.size, sites.shape[1], plan[row.share_kw]
    imports, exports = sites[site_row.import_kw], sites[site_row.export_kw]
    # The baselines always fit their site; modes left over from the last slot may not.
    resting = np.full(count, 1.0 * (requested_kw == 0.0))
    for _ in range(2):
        spread(resting, site_of, at_rest)
        _keep_modes(fleet, plan, n, at_rest)
        lows, highs = by_site(plan[_LOW], site_of, count), by_site(plan[_HIGH], site_of, count)
        for site in range(count):
            resting[site] = max(lows[site] - imports[site], -highs[site] - exports[site]) > TINY
        if requested_kw == 0.0 or not total_of(resting):
            break

    goal_kw, step = baseline_kw + requested_kw, -1.0 if requested_kw > 0.0 else 1.0
    for _ in range(2):
        limits, nears, fars = (imports, lows, highs) if step > 0.0 else (exports, highs, lows)
        _switch(fleet, plan, site_of, limits, nears, fars, step, goal_kw, requested_kw, burst_s)
        step = -step
    for i in range(n):
        low, high = plan[_LOW, i], plan[_HIGH, i]
        plan[row.low_kw, i], plan[row.high_kw, i] = low, high
        plan[row.power_kw, i] = min(max(plan[row.baseline_kw, i], low), high)
