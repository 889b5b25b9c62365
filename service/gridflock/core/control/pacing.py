"""Keep sites within their limits by what real cars *might* draw, not what they are expected to.

A car may take all of its offer at any moment, and may go on with an earlier one for some seconds.
So at a full site, one car's offer rises only once another's has had time to fall.
"""

import math

import numpy as np

from gridflock.core.control.offers import offer_for
from gridflock.core.control.reasons import note, reason
from gridflock.core.control.sheet import TINY, SlotWork, row, site_row
from gridflock.core.fleet.columns import col
from gridflock.core.fleet.response import drawn_for, expected_for, least_offer_kw, step_kw
from gridflock.core.numeric.arrays import Indices, Table, Vector
from gridflock.core.numeric.compiled import compiled, inlined
from gridflock.core.numeric.sums import by_site, total_of

_IDLE_WEIGHT = 0.01  # Of its rating: a car at rest counts a little, as it may be started next.


def allow_for_gains(work: SlotWork) -> None:
    """Shrink the limits in `work.sites` to what cars will draw when their offers fill the sites."""
    if work.has_meters and work.has_sites:
        _shrink(work.fleet, work.sites, work.site_of)


def pace_sites(work: SlotWork) -> None:
    """Reads low_kw and high_kw. Cuts `work.offers_kw` at any site that could pass a limit."""
    if work.has_meters and work.has_sites:
        _pace(work.fleet, work.sheet, work.limits, work.site_of, work.offers_kw, work.now)


@compiled
def _shrink(fleet: Table, sites: Table, site_of: Indices) -> None:
    n, count = site_of.size, sites.shape[1]
    offered_kw, drawn_kw = np.empty(n), np.empty(n)
    for i in range(n):
        offered_kw[i] = max(fleet[col.setpoint_kw, i], _IDLE_WEIGHT * fleet[col.max_charge_kw, i])
        drawn_kw[i] = drawn_for(fleet, i, offered_kw[i])
    offered, drawn = by_site(offered_kw, site_of, count), by_site(drawn_kw, site_of, count)
    for site in range(count):
        if 0.0 < drawn[site] < offered[site]:
            sites[site_row.import_kw, site] *= drawn[site] / offered[site]


@inlined
def _lately(fleet: Table, i: int, sign: float) -> float:
    """Return the setpoint furthest in a direction that the car may still be acting on."""
    high_kw = max(fleet[col.told_high_kw, i], fleet[col.earlier_high_kw, i])
    low_kw = min(fleet[col.told_low_kw, i], fleet[col.earlier_low_kw, i])
    return float(high_kw if sign > 0.0 else -low_kw)


@inlined
def _might(fleet: Table, i: int, push_kw: float, sign: float, now: float) -> float:
    """Return the most that a car might add to its site's flow, when told to add `push_kw`."""
    lags = fleet[col.lag_h, i] > 0.0
    push_kw = max(push_kw, _lately(fleet, i, sign)) if lags else push_kw
    # A car that works against the flow is counted on only for what it is expected to do.
    might_kw = push_kw if push_kw > 0.0 else sign * expected_for(fleet, i, sign * push_kw, now)
    benched = now < fleet[col.benched_until, i]
    return float(max(might_kw, sign * fleet[col.measured_kw, i]) if benched else might_kw)


@inlined
def _legal(fleet: Table, i: int, push_kw: float, sign: float) -> float:
    """Round down to what the charger can be told."""
    step = step_kw(fleet, i)
    push_kw = math.floor(push_kw / step + TINY) * step if step else push_kw
    charges = sign * push_kw > 0.0
    least_kw = least_offer_kw(fleet, i) if charges else fleet[col.min_discharge_kw, i]
    return float(push_kw if abs(push_kw) >= least_kw - TINY else 0.0)


@compiled
def _pace(
    fleet: Table, sheet: Table, limits: Table, site_of: Indices, offers_kw: Vector, now: float
) -> None:
    n, count, might_kw = site_of.size, limits.shape[1], np.empty(site_of.size)
    for side in range(2):
        sign = 1.0 if side == site_row.import_kw else -1.0
        for i in range(n):
            might_kw[i] = _might(fleet, i, sign * offers_kw[i], sign, now)
        site_kw, over_kw = by_site(might_kw, site_of, count), np.empty(count)
        for site in range(count):
            over_kw[site] = max(site_kw[site] - limits[side, site] - TINY, 0.0)
        # First hold back rises, which costs nothing but time. Then cut to the floors, and below.
        for turn in range(3):
            if not total_of(over_kw):
                break
            for i in range(n):
                site, push_kw = site_of[i], sign * offers_kw[i]
                if not over_kw[site]:
                    continue
                bound_kw = sheet[row.low_kw if sign > 0.0 else row.high_kw, i]
                own_kw = sign * offer_for(fleet, i, bound_kw)
                if turn == 0:
                    least_kw = max(_lately(fleet, i, sign), min(own_kw, 0.0))
                else:
                    least_kw = max(own_kw, 0.0) if turn == 1 else 0.0
                if least_kw >= push_kw:
                    continue
                cut_kw = _legal(fleet, i, max(push_kw - over_kw[site] - TINY, least_kw), sign)
                if cut_kw < min(own_kw, 0.0) or (turn < 2 and cut_kw <= 0.0 < least_kw):
                    cut_kw = _legal(fleet, i, least_kw, sign)
                after_kw = _might(fleet, i, cut_kw, sign, now)
                if turn == 0 or min(over_kw[site], push_kw - cut_kw) > TINY:
                    offers_kw[i] = sign * cut_kw + 0.0
                    note(sheet, i, cut_kw < push_kw, reason.capped_by_site)
                    gain_kw = might_kw[i] - after_kw if turn == 0 else push_kw - cut_kw
                    over_kw[site], might_kw[i] = max(over_kw[site] - gain_kw, 0.0), after_kw
            if turn == 0:
                # What cars are still drawing from earlier offers will pass, and cannot be cut.
                for i in range(n):
                    push_kw = sign * offers_kw[i]
                    if push_kw >= 0.0 and now >= fleet[col.benched_until, i]:
                        fading_kw = might_kw[i] - push_kw
                        over_kw[site_of[i]] = max(over_kw[site_of[i]] - fading_kw, 0.0)
