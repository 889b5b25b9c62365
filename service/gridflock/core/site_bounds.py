"""Tighten the bounds and baselines of EVs that share a site's limit.

Alone, a car may wait until only full power still meets its target. Cars behind one limit cannot
all do that. So each is guaranteed a part of the limit, no less than the steady power that meets
its target, and its floor counts on that part alone. When the steady powers nearly fill the limit,
nothing is left to guarantee, and the site is rationed instead.
"""

import numpy as np

from gridflock.core.bounds import TINY, floor_kw, legal_kw
from gridflock.core.columns import NO_SITE, Status, col, numbered
from gridflock.core.compiled import Table, compiled, helper, inlined
from gridflock.core.dispatch import grouped
from gridflock.core.plan import row, site_row
from gridflock.core.rationing import ration

# The rest of the limit is kept for cars that have yet to arrive.
_GUARANTEED = 0.85
_STRESSED = 0.95

_sum = numbered("free_kw", "steady_kw", "rated_kw", "low_kw", "least_kw", "baseline_kw")


@inlined
def _steady_kw(fleet: Table, plan: Table, i: int) -> float:
    power_kw = max(plan[row.need_kwh, i] - TINY, 0.0) / max(plan[row.left_h, i], TINY)
    return float(min(power_kw, fleet[col.max_charge_kw, i]))


@inlined
def _least_kw(fleet: Table, plan: Table, i: int) -> float:
    """Return how far an EV's baseline can be turned down without switching it off."""
    least_kw = max(plan[row.low_kw, i], fleet[col.min_charge_kw, i])
    return float(min(least_kw, plan[row.baseline_kw, i]))


@inlined
def _is_managed(fleet: Table, plan: Table, i: int) -> bool:
    at_site = fleet[col.site, i] != NO_SITE
    return bool(at_site and plan[row.status, i] != Status.not_following.value)


@inlined
def _reserve(fleet: Table, plan: Table, sites: Table, sums: Table, i: int, site: int) -> None:
    """Count the real draw of a charger that is benched, or on trial, against its site."""
    measured_kw, told_kw = fleet[col.measured_kw, i], 0.0
    if plan[row.status, i] == Status.not_following.value:
        told_kw = min(plan[row.baseline_kw, i], max(sums[_sum.free_kw, site], 0.0))
        told_kw = max(told_kw, min(-sites[site_row.export_kw, site], 0.0))
        if -fleet[col.min_discharge_kw, i] < told_kw < fleet[col.min_charge_kw, i]:
            told_kw = 0.0
        plan[row.low_kw, i] = plan[row.high_kw, i] = plan[row.baseline_kw, i] = told_kw
    elif measured_kw > 0.1 * fleet[col.max_charge_kw, i]:
        # Others must not count on its discharging.
        plan[row.low_kw, i] = max(plan[row.low_kw, i], 0.0)
    sums[_sum.free_kw, site] -= max(measured_kw, 0.0)
    sites[site_row.import_kw, site] -= max(measured_kw - told_kw, 0.0)
    sites[site_row.export_kw, site] -= max(told_kw - measured_kw, 0.0)


@helper
def _raise_floors(fleet: Table, plan: Table, sums: Table, n: int, hold_h: float) -> None:
    for i in range(n):
        if not _is_managed(fleet, plan, i):
            continue
        site = int(fleet[col.site, i])
        spare_kw = max(_GUARANTEED * sums[_sum.free_kw, site] - sums[_sum.steady_kw, site], 0.0)
        claims_kw = sums[_sum.rated_kw, site] - sums[_sum.steady_kw, site]
        if spare_kw < claims_kw and plan[row.left_h, i] > 0.0:
            steady_kw = _steady_kw(fleet, plan, i)
            rate_kw = steady_kw + (fleet[col.max_charge_kw, i] - steady_kw) * spare_kw / claims_kw
            low = floor_kw(fleet, i, plan[row.need_kwh, i], plan[row.left_h, i], rate_kw, hold_h)
            if low > plan[row.low_kw, i]:
                low = legal_kw(fleet, i, low, plan[row.high_kw, i])[0]
                plan[row.low_kw, i] = low
                plan[row.baseline_kw, i] = max(plan[row.baseline_kw, i], low)
                if low > 0.0 and plan[row.status, i] == Status.idle.value:
                    plan[row.status, i] = Status.meeting_target.value
        sums[_sum.least_kw, site] += _least_kw(fleet, plan, i)
        sums[_sum.low_kw, site] += max(plan[row.low_kw, i], 0.0)
        sums[_sum.baseline_kw, site] += plan[row.baseline_kw, i]


@compiled
def bound_sites(fleet: Table, plan: Table, sites: Table, n: int, hold_s: float) -> None:
    """Leave every site's baselines within its import limit, with floors that it can honour."""
    count, hold_h = sites.shape[1], hold_s / 3600.0
    sums = np.zeros((_sum.count, count))
    for site in range(count):
        sums[_sum.free_kw, site] = sites[site_row.import_kw, site]
    for i in range(n):
        site = int(fleet[col.site, i])
        if site >= 0 and fleet[col.benched_until, i] > 0.0:
            _reserve(fleet, plan, sites, sums, i, site)
        if _is_managed(fleet, plan, i) and max(plan[row.left_h, i], plan[row.need_kwh, i]) > TINY:
            sums[_sum.steady_kw, site] += _steady_kw(fleet, plan, i)
            sums[_sum.rated_kw, site] += fleet[col.max_charge_kw, i]
    _raise_floors(fleet, plan, sums, n, hold_h)

    stressed = np.empty(count, np.bool_)
    for site in range(count):
        free_kw = sums[_sum.free_kw, site] = max(sums[_sum.free_kw, site], 0.0)
        needs_kw = max(sums[_sum.steady_kw, site] / _STRESSED, sums[_sum.low_kw, site])
        stressed[site] = needs_kw > free_kw
    rationed = np.full(n, NO_SITE)
    for i in range(n):
        if not _is_managed(fleet, plan, i):
            continue
        site = int(fleet[col.site, i])
        free_kw, least_kw = sums[_sum.free_kw, site], sums[_sum.least_kw, site]
        if stressed[site] or least_kw > free_kw:
            rationed[i] = site
        elif sums[_sum.baseline_kw, site] > free_kw:
            kept = (free_kw - least_kw) / (sums[_sum.baseline_kw, site] - least_kw)
            own_kw = _least_kw(fleet, plan, i)
            plan[row.baseline_kw, i] = own_kw + (plan[row.baseline_kw, i] - own_kw) * kept
    members, starts = grouped(rationed, count)
    for site in range(count):
        if starts[site] < starts[site + 1]:
            cars = members[starts[site] : starts[site + 1]]
            ration(fleet, plan, cars, sums[_sum.free_kw, site], stressed[site], hold_h)


@compiled
def fit_sites(fleet: Table, plan: Table, sites: Table, n: int) -> float:
    """Pull the planned powers of any site beyond a limit back towards it; return the pool's sum.

    That is needed where minimum powers have moved the plan, or a charger draws against its orders.
    """
    count = sites.shape[1]
    power_kw, low_kw, high_kw = np.zeros(count), np.zeros(count), np.zeros(count)
    for i in range(n):
        site = int(fleet[col.site, i])
        if site >= 0:
            power_kw[site] += plan[row.power_kw, i]
            low_kw[site] += plan[row.low_kw, i]
            high_kw[site] += plan[row.high_kw, i]
    total_kw = 0.0
    for i in range(n):
        site = int(fleet[col.site, i])
        if site >= 0:
            over_kw = power_kw[site] - sites[site_row.import_kw, site]
            under_kw = -power_kw[site] - sites[site_row.export_kw, site]
            if over_kw > 0.0:
                pull = over_kw / max(power_kw[site] - low_kw[site], over_kw)
                plan[row.power_kw, i] += pull * (plan[row.low_kw, i] - plan[row.power_kw, i])
            elif under_kw > 0.0:
                pull = under_kw / max(high_kw[site] - power_kw[site], under_kw)
                plan[row.power_kw, i] += pull * (plan[row.high_kw, i] - plan[row.power_kw, i])
        total_kw += plan[row.power_kw, i]
    return total_kw
