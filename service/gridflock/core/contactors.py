"""Choose which EVs with a minimum power charge, rest or discharge.

The choice is not convex, so it is made first, and the kernel then works within it. Every EV stays
in its mode for as long as the fleet can meet the request that way. When it cannot, as few as
possible switch.
"""

import numpy as np

from gridflock.core.bounds import TINY
from gridflock.core.columns import Status, col
from gridflock.core.compiled import Indices, Table, Vector, compiled, helper, inlined
from gridflock.core.dispatch import grouped
from gridflock.core.plan import row, site_row

# An EV that has idled at its minimum, or rested against its baseline, for this long goes back.
_PARKED_S = 300.0
_RANKS = 64


@inlined
def _mode_of(fleet: Table, i: int, power_kw: float) -> int:
    if power_kw > 0.0 and fleet[col.min_charge_kw, i] > 0.0:
        return 1
    return -1 if power_kw < 0.0 and fleet[col.min_discharge_kw, i] > 0.0 else 0


@inlined
def _span(fleet: Table, plan: Table, i: int, mode: int) -> tuple[float, float]:
    """Return the powers that a mode allows; low exceeds high if it allows none.

    On a side without a minimum there is no contactor to spare, so that side belongs to mode 0.
    """
    low, high = plan[row.low_kw, i], plan[row.high_kw, i]
    least_charge, least_discharge = fleet[col.min_charge_kw, i], fleet[col.min_discharge_kw, i]
    if mode == 0:
        return max(low, 0.0) if least_discharge else low, min(high, 0.0) if least_charge else high
    if mode == 1 and least_charge:
        return max(low, least_charge), high
    if mode == -1 and least_discharge:
        return low, min(high, -least_discharge)
    return 1.0, 0.0


@inlined
def _allows(fleet: Table, plan: Table, i: int, mode: int) -> bool:
    low, high = _span(fleet, plan, i, mode)
    return low <= high


@helper
def _site_spans(fleet: Table, plan: Table, modes: Indices, sites: int) -> tuple[Vector, Vector]:
    """Sum the spans by site. The last place, which -1 indexes, takes the EVs that have none."""
    lows, highs = np.zeros(sites + 1), np.zeros(sites + 1)
    for i in range(modes.size):
        low, high = _span(fleet, plan, i, modes[i])
        lows[int(fleet[col.site, i])] += low
        highs[int(fleet[col.site, i])] += high
    return lows, highs


@helper
def _present_modes(fleet: Table, plan: Table, sites: Table, n: int, at_rest: bool) -> Indices:
    modes = np.empty(n, np.int64)
    for i in range(n):
        mode = _mode_of(fleet, i, fleet[col.setpoint_kw, i])
        if not _allows(fleet, plan, i, mode):
            mode = 0
        fresh = fleet[col.status, i] == Status.waiting.value or fleet[col.parked_s, i] > _PARKED_S
        if at_rest or fresh or not _allows(fleet, plan, i, mode):
            mode = _mode_of(fleet, i, plan[row.baseline_kw, i])
        modes[i] = mode
    # The baselines always fit their site; modes left over from the last slot may not.
    lows, highs = _site_spans(fleet, plan, modes, sites.shape[1])
    for i in range(n):
        site = int(fleet[col.site, i])
        if site >= 0 and (
            lows[site] > sites[site_row.import_kw, site] + TINY
            or highs[site] < -sites[site_row.export_kw, site] - TINY
        ):
            modes[i] = _mode_of(fleet, i, plan[row.baseline_kw, i])
    return modes


@helper
def _candidates(fleet: Table, plan: Table, modes: Indices, step: int, burst_s: float) -> Indices:
    """Return the EVs that can switch a step up or down, those that it suits best first."""
    ranks = np.full(modes.size, -1.0)
    for i in range(modes.size):
        mode = modes[i]
        if not _allows(fleet, plan, i, mode + step):
            continue
        if step * (_mode_of(fleet, i, fleet[col.setpoint_kw, i]) - mode) > 0:
            ranks[i] = 0.0  # It only stays as it was.
            continue
        switches = 2 if _allows(fleet, plan, i, mode + 2 * step) else 1
        side = 1 if step > 0 else 0
        reach_kw = _span(fleet, plan, i, mode + switches * step)[side]
        gain_kw = abs(reach_kw - _span(fleet, plan, i, mode)[side]) / switches
        worn = fleet[col.wear_backlog_s, i] / max(fleet[col.wear_budget, i] * burst_s, 1.0)
        cost = 10.0 / (10.0 + gain_kw) + 0.1 * (1.0 + step * plan[row.position, i] ** 3)
        cost += 0.2 * min(worn, 1.0) + 0.2 * min(
            fleet[col.recent_share, i] / fleet[col.weight, i], 1.0
        )
        ranks[i] = 1.0 + np.floor(cost / 1.61 * (_RANKS - 1))
    return grouped(ranks, _RANKS)[0]


@helper
def _switch(
    fleet: Table,
    plan: Table,
    sites: Table,
    modes: Indices,
    step: int,
    total_kw: float,
    requested_kw: float,
    burst_s: float,
) -> None:
    """Switch EVs up (step 1) or down (-1) until the fleet can reach `total_kw`.

    Powers here are multiplied by `step`, so that one argument serves both directions.
    """
    lows, highs = _site_spans(fleet, plan, modes, sites.shape[1])
    nears, fars, limits = np.empty(lows.size), np.empty(lows.size), np.full(lows.size, np.inf)
    goal_kw, near_kw, far_kw, side = step * total_kw, 0.0, 0.0, 1 if step > 0 else 0
    for site in range(lows.size):
        if site < sites.shape[1]:
            limits[site] = sites[site_row.import_kw if step > 0 else site_row.export_kw, site]
        ends = step * lows[site], step * highs[site]
        nears[site], fars[site] = ends[1 - side], ends[side]
        near_kw += nears[site]
        far_kw += min(fars[site], limits[site])
    if far_kw >= goal_kw - TINY:
        return
    candidates = _candidates(fleet, plan, modes, step, burst_s)
    for last_resort in range(2):
        for place in range(candidates.size):
            i = candidates[place]
            site = int(fleet[col.site, i])
            while far_kw < goal_kw - TINY and _allows(fleet, plan, i, modes[i] + step):
                old, new = _span(fleet, plan, i, modes[i]), _span(fleet, plan, i, modes[i] + step)
                nearer, farther = (
                    step * (new[1 - side] - old[1 - side]),
                    step * (new[side] - old[side]),
                )
                overshoot_kw = near_kw + nearer - goal_kw
                # Where no set of modes meets the request, fall short of it rather than exceed it.
                welcome = step * requested_kw < 0.0 or (
                    requested_kw == 0.0 and overshoot_kw < goal_kw - far_kw - TINY
                )
                if overshoot_kw > TINY and not (last_resort and welcome):
                    break
                if fars[site] >= limits[site] or nears[site] + nearer > limits[site] + TINY:
                    break
                far_kw += min(fars[site] + farther, limits[site]) - fars[site]
                near_kw += nearer
                nears[site] += nearer
                fars[site] += farther
                modes[i] += step


@compiled
def choose_modes(
    fleet: Table,
    plan: Table,
    sites: Table,
    n: int,
    baseline_kw: float,
    requested_kw: float,
    burst_s: float,
) -> float:
    """Narrow each EV's bounds and planned power to one mode; return the sum of those powers."""
    modes = _present_modes(fleet, plan, sites, n, requested_kw == 0.0)
    step = -1 if requested_kw > 0.0 else 1
    for _ in range(2):
        _switch(fleet, plan, sites, modes, step, baseline_kw + requested_kw, requested_kw, burst_s)
        step = -step
    total_kw = 0.0
    for i in range(n):
        low, high = _span(fleet, plan, i, modes[i])
        plan[row.low_kw, i], plan[row.high_kw, i] = low, high
        plan[row.power_kw, i] = min(max(plan[row.baseline_kw, i], low), high)
        total_kw += plan[row.power_kw, i]
    return total_kw
