"""Tighten the bounds and baselines of EVs that share a site's limit.

Alone, a car may wait until only full power still meets its target. Cars behind one limit cannot
all do that. So each is guaranteed a part of the limit, no less than the steady power that meets
its target, and its floor counts on that part alone. When the steady powers nearly fill the limit,
nothing is left to guarantee, and the site is rationed instead.
"""

import numpy as np

from gridflock.core.bounds import TINY, floor_kw, legal_kw, pin
from gridflock.core.columns import code, col
from gridflock.core.compiled import Indices, Table, Vector, compiled, helper, inlined
from gridflock.core.plan import row, site_row
from gridflock.core.rationing import ration
from gridflock.core.sums import by_site, grouped, spread, total_of

# The rest of the limit is kept for cars that have yet to arrive.
_GUARANTEED = 0.85
_STRESSED = 0.95


@inlined
def _is_managed(plan: Table, i: int) -> bool:
    return bool(plan[row.status, i] != code.not_following)


@helper
def _reserve(fleet: Table, plan: Table, sites: Table, site_of: Indices) -> Vector:
    """Count the real draw of chargers that are benched, or on trial, against their sites.

    Returns the power that is free for the other cars' baselines.
    """
    free_kw: Vector = sites[site_row.import_kw].copy()
    for i in range(site_of.size):
        if fleet[col.benched_until, i] == 0.0 or fleet[col.site, i] < 0.0:
            continue
        site, measured_kw, told_kw = site_of[i], fleet[col.measured_kw, i], 0.0
        if not _is_managed(plan, i):
            pin(fleet, plan, i, min(plan[row.baseline_kw, i], free_kw[site]))
            told_kw = plan[row.baseline_kw, i]
        elif measured_kw > 0.1 * fleet[col.max_charge_kw, i]:
            # Others must not count on its discharging.
            plan[row.low_kw, i] = max(plan[row.low_kw, i], 0.0)
        free_kw[site] = max(free_kw[site] - max(measured_kw, 0.0), 0.0)
        sites[site_row.import_kw, site] -= max(measured_kw - told_kw, 0.0)
        sites[site_row.export_kw, site] -= max(told_kw - measured_kw, 0.0)
    return free_kw


@helper
def _raise_floors(
    fleet: Table, plan: Table, site_of: Indices, free_kw: Vector, hold_h: float
) -> Vector:
    """Base each floor on the car's guaranteed power. Returns each site's sum of steady powers."""
    n, steady, claim = site_of.size, plan[row.work_a], plan[row.work_b]
    for i in range(n):
        need_kwh, left_h = plan[row.need_kwh, i], plan[row.left_h, i]
        waits = _is_managed(plan, i) & (max(left_h, need_kwh) > TINY)
        most_kw = fleet[col.max_charge_kw, i] * waits
        steady[i] = min(max(need_kwh - TINY, 0.0) / max(left_h, TINY), most_kw)
        claim[i] = most_kw - steady[i]
    steady_kw, granted = (
        by_site(steady, site_of, free_kw.size),
        by_site(claim, site_of, free_kw.size),
    )
    for site in range(free_kw.size):
        spare_kw = max(_GUARANTEED * free_kw[site] - steady_kw[site], 0.0)
        granted[site] = spare_kw / granted[site] if spare_kw < granted[site] else 1.0
    spread(granted, site_of, plan[row.work_c])
    for i in range(n):
        part, left_h, own_kw = plan[row.work_c, i], plan[row.left_h, i], plan[row.low_kw, i]
        low = floor_kw(fleet, i, plan[row.need_kwh, i], left_h, steady[i] + claim[i] * part, hold_h)
        low = legal_kw(fleet, i, low, plan[row.high_kw, i])[0]
        raised = (low > own_kw) & (part < 1.0) & (left_h > 0.0) & _is_managed(plan, i)
        low, status = low if raised else own_kw, plan[row.status, i]
        plan[row.low_kw, i], plan[row.baseline_kw, i] = low, max(plan[row.baseline_kw, i], low)
        plan[row.status, i] = code.meeting_target if (low > 0.0) & (status == code.idle) else status
    return steady_kw


@compiled
def bound_sites(fleet: Table, plan: Table, sites: Table, site_of: Indices, hold_s: float) -> None:
    """Leave every site's baselines within its import limit, with floors that it can honour."""
    n, count, hold_h = site_of.size, sites.shape[1], hold_s / 3600.0
    free_kw = _reserve(fleet, plan, sites, site_of)
    steady_kw = _raise_floors(fleet, plan, site_of, free_kw, hold_h)

    # A baseline has a part that it cannot do without, short of switching off, and the rest.
    least, rest, must = plan[row.work_a], plan[row.work_b], plan[row.work_c]
    for i in range(n):
        managed, low = _is_managed(plan, i), plan[row.low_kw, i]
        baseline_kw = plan[row.baseline_kw, i] * managed
        least[i] = min(max(low, fleet[col.min_charge_kw, i]), baseline_kw)
        rest[i], must[i] = baseline_kw - least[i], max(low, 0.0) * managed
    least_kw, kept = by_site(least, site_of, count), by_site(rest, site_of, count)
    stressed, rationed = by_site(must, site_of, count), np.empty(count)
    for site in range(count):
        stressed[site] = max(steady_kw[site] / _STRESSED, stressed[site]) > free_kw[site]
        rationed[site] = stressed[site] or least_kw[site] > free_kw[site]
        spare_kw = free_kw[site] - least_kw[site]
        kept[site] = spare_kw / kept[site] if spare_kw < kept[site] and not rationed[site] else 1.0
    spread(kept, site_of, must)
    for i in range(n):
        baseline_kw = plan[row.baseline_kw, i]
        scaled = (must[i] < 1.0) & _is_managed(plan, i)
        plan[row.baseline_kw, i] = least[i] + rest[i] * must[i] if scaled else baseline_kw

    if total_of(rationed):
        members, starts = grouped(site_of, rationed)
        for site in range(count):
            if rationed[site]:
                cars = members[starts[site] : starts[site + 1]]
                ration(fleet, plan, cars, free_kw[site], stressed[site] > 0.0, hold_h)


@compiled
def fit_sites(plan: Table, sites: Table, site_of: Indices) -> float:
    """Pull the planned powers of any site beyond a limit back towards it; return the pool's sum.

    That is needed where minimum powers have moved the plan, or a charger draws against its orders.
    """
    n, count, power = site_of.size, sites.shape[1], plan[row.power_kw]
    for side in range(2):
        sign, bound = (
            (1.0, plan[row.low_kw]) if side == site_row.import_kw else (-1.0, plan[row.high_kw])
        )
        power_kw, pull = by_site(power, site_of, count), np.empty(count)
        for site in range(count):
            pull[site] = max(sign * power_kw[site] - sites[side, site] - TINY, 0.0)
        if total_of(pull):
            bound_kw = by_site(bound, site_of, count)
            for site in range(count):
                over_kw = pull[site] + TINY
                pull[site] = pull[site] and over_kw / max(
                    abs(power_kw[site] - bound_kw[site]), over_kw
                )
            spread(pull, site_of, plan[row.work_a])
            for i in range(n):
                power[i] += plan[row.work_a, i] * (bound[i] - power[i])
    return total_of(power[:n])
