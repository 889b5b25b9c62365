"""Tighten the bounds and baselines of EVs that share a site's limit.

Alone, a car may wait until only full power still meets its target. Cars behind one limit cannot
all do that. So each is guaranteed a part of the limit, no less than the steady power that meets
its target, and its floor counts on that part alone. When the steady powers nearly fill the limit,
nothing is left to guarantee, and the site is rationed instead.
"""

import numpy as np

from gridflock.core.control.bounds import floor_kw, legal_kw, pin
from gridflock.core.control.rationing import ration
from gridflock.core.control.reasons import note, reason
from gridflock.core.control.sheet import TINY, SlotWork, is_managed, row, site_row
from gridflock.core.fleet.columns import col
from gridflock.core.numeric.arrays import Indices, Table, Vector
from gridflock.core.numeric.compiled import compiled, helper, inlined
from gridflock.core.numeric.sums import by_site, spread, total_of

_GUARANTEED = 0.85  # The rest of the limit is kept for cars that have yet to arrive.
_STRESSED = 0.95  # With steady powers above this part of the limit, a site has no slack to share.
_DRAWING = 0.1  # Above this part of its rating, a reading is more than a meter's noise.


def bound_by_sites(work: SlotWork, hold_s: float) -> None:
    """Leave every site's baselines within its import limit, with floors that it can honour.

    Reads need_kwh, left_h and managed. Raises low_kw, changes baseline_kw, and may set at_risk.
    Takes what benched chargers draw off the limits in `work.sites`.
    """
    if not work.has_sites:
        return
    fleet, sheet, site_of, hold_h = work.fleet, work.sheet, work.site_of, hold_s / 3600
    free_kw = work.sites[site_row.import_kw].copy()
    rationed, stressed = np.empty(free_kw.size), np.empty(free_kw.size)
    if _bound(fleet, sheet, work.sites, site_of, hold_h, free_kw, rationed, stressed):
        ration(fleet, sheet, site_of, free_kw, rationed, stressed, hold_h, work.now)


def fit_sites(work: SlotWork) -> float:
    """Pull the powers at any site that is beyond a limit back towards it; return the pool's sum.

    That is needed where minimum powers have moved them, or a charger draws against its orders.
    Reads low_kw and high_kw. Changes power_kw.
    """
    return _fit(work.sheet, work.sites, work.site_of)


@helper
def _reserve(fleet: Table, sheet: Table, sites: Table, site_of: Indices, free_kw: Vector) -> None:
    """Count the real draw of chargers that are benched, or on trial, against their sites."""
    for i in range(site_of.size):
        if fleet[col.benched_until, i] == 0.0 or fleet[col.site, i] < 0.0:
            continue
        site, measured_kw, told_kw = site_of[i], fleet[col.measured_kw, i], 0.0
        if not is_managed(sheet, i):
            pin(fleet, sheet, i, min(sheet[row.baseline_kw, i], free_kw[site]))
            told_kw = sheet[row.baseline_kw, i]
        elif measured_kw > _DRAWING * fleet[col.max_charge_kw, i]:
            # Others must not count on its discharging.
            sheet[row.low_kw, i] = max(sheet[row.low_kw, i], 0.0)
        free_kw[site] = max(free_kw[site] - max(measured_kw, 0.0), 0.0)
        sites[site_row.import_kw, site] -= max(measured_kw - told_kw, 0.0)
        sites[site_row.export_kw, site] -= max(told_kw - measured_kw, 0.0)


@helper
def _raise_floors(
    fleet: Table, sheet: Table, site_of: Indices, free_kw: Vector, hold_h: float
) -> Vector:
    """Base each floor on the car's guaranteed power. Returns each site's sum of steady powers."""
    n, count = site_of.size, free_kw.size
    steady_kw, extra_kw = np.empty(n), np.empty(n)  # Together, all that the car could draw.
    for i in range(n):
        need_kwh, left_h = sheet[row.need_kwh, i], sheet[row.left_h, i]
        waits = is_managed(sheet, i) & (max(left_h, need_kwh) > TINY)
        most_kw = fleet[col.able_charge_kw, i] if waits else 0.0
        steady_kw[i] = min(max(need_kwh - TINY, 0.0) / max(left_h, TINY), most_kw)
        extra_kw[i] = most_kw - steady_kw[i]
    site_steady_kw = by_site(steady_kw, site_of, count)
    site_extra_kw, site_granted = by_site(extra_kw, site_of, count), np.empty(count)
    for site in range(count):
        spare_kw = max(_GUARANTEED * free_kw[site] - site_steady_kw[site], 0.0)
        site_granted[site] = _part(spare_kw, site_extra_kw[site])
    granted = spread(site_granted, site_of)
    for i in range(n):
        left_h, own_kw = sheet[row.left_h, i], sheet[row.low_kw, i]
        guaranteed_kw = steady_kw[i] + extra_kw[i] * granted[i]
        shared_kw = floor_kw(fleet, i, sheet[row.need_kwh, i], left_h, guaranteed_kw, hold_h)
        shared_kw = legal_kw(fleet, i, shared_kw, sheet[row.high_kw, i])[0]
        raised = (shared_kw > own_kw) & (granted[i] < 1.0) & (left_h > 0.0) & is_managed(sheet, i)
        low = shared_kw if raised else own_kw
        sheet[row.low_kw, i], sheet[row.baseline_kw, i] = low, max(sheet[row.baseline_kw, i], low)
        note(sheet, i, low > 0.0, reason.on_floor)
    return site_steady_kw


@inlined
def _part(available_kw: float, wanted_kw: float) -> float:
    """Return the part of what is wanted that is available, up to all of it."""
    return available_kw / wanted_kw if available_kw < wanted_kw else 1.0


@compiled
def _bound(
    fleet: Table,
    sheet: Table,
    sites: Table,
    site_of: Indices,
    hold_h: float,
    free_kw: Vector,
    rationed: Vector,
    stressed: Vector,
) -> bool:
    """Scale baselines to fit. Flag the sites where that is not enough, and return whether any."""
    n, count = site_of.size, free_kw.size
    _reserve(fleet, sheet, sites, site_of, free_kw)
    site_steady_kw = _raise_floors(fleet, sheet, site_of, free_kw, hold_h)

    # A baseline has a part that it cannot do without, short of switching off, and the rest.
    floors_kw, least_kw, rest_kw = np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        managed, low = sheet[row.managed, i], sheet[row.low_kw, i]
        baseline_kw = sheet[row.baseline_kw, i] * managed
        least_kw[i] = min(max(low, fleet[col.able_min_kw, i]), baseline_kw)
        rest_kw[i], floors_kw[i] = baseline_kw - least_kw[i], max(low, 0.0) * managed
    site_floors_kw = by_site(floors_kw, site_of, count)
    site_least_kw, site_rest_kw = (
        by_site(least_kw, site_of, count),
        by_site(rest_kw, site_of, count),
    )
    site_kept = np.empty(count)
    for site in range(count):
        spare_kw = free_kw[site] - site_least_kw[site]
        stressed[site] = max(site_steady_kw[site] / _STRESSED, site_floors_kw[site]) > free_kw[site]
        rationed[site] = stressed[site] or spare_kw < 0.0
        site_kept[site] = 1.0 if rationed[site] else _part(spare_kw, site_rest_kw[site])
    kept = spread(site_kept, site_of)
    for i in range(n):
        baseline_kw, scaled = sheet[row.baseline_kw, i], (kept[i] < 1.0) & is_managed(sheet, i)
        sheet[row.baseline_kw, i] = least_kw[i] + rest_kw[i] * kept[i] if scaled else baseline_kw
    return total_of(rationed) > 0.0


@compiled
def _fit(sheet: Table, sites: Table, site_of: Indices) -> float:
    n, count, power_kw = site_of.size, sites.shape[1], sheet[row.power_kw]
    for side in range(2):
        sign = 1.0 if side == site_row.import_kw else -1.0
        bound_kw = sheet[row.low_kw if side == site_row.import_kw else row.high_kw]
        site_kw, over_kw = by_site(power_kw, site_of, count), np.empty(count)
        for site in range(count):
            over_kw[site] = max(sign * site_kw[site] - sites[side, site] - TINY, 0.0)
        if total_of(over_kw):
            site_bound_kw, site_pull = by_site(bound_kw, site_of, count), np.empty(count)
            for site in range(count):
                room_kw = abs(site_kw[site] - site_bound_kw[site])
                site_pull[site] = _part(over_kw[site] + TINY, room_kw) if over_kw[site] else 0.0
            pull = spread(site_pull, site_of)
            for i in range(n):
                power_kw[i] += pull[i] * (bound_kw[i] - power_kw[i])
    return total_of(power_kw[:n])
