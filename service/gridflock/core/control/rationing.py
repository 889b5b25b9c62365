"""Share a site's limit when it cannot give every car what it needs.

Cars are served in classes, and within a class by least laxity: the time that a car can still wait.

    0  below its range
    1  can meet its target, but only by charging now
    2  must start before the first moment at which the site as a whole runs out of slack
    3  the rest, with those whose target is out of reach anyway
    4  will probably not use its offer, as it has stopped itself or is silent

Within a class every car first gets its minimum power, so that as many charge as can. Least laxity
first meets every target of the cars present if any schedule does.
"""

import numpy as np

from gridflock.core.control.bounds import margin_h
from gridflock.core.control.reasons import note, reason, warn
from gridflock.core.control.sheet import TINY, is_managed, row
from gridflock.core.fleet.columns import col
from gridflock.core.fleet.response import has_stopped, is_silent
from gridflock.core.numeric.arrays import Indices, Table, Vector
from gridflock.core.numeric.compiled import compiled, helper
from gridflock.core.numeric.sums import filled, grouped

_BELOW_RANGE, _DUE_NOW, _DUE_SOON, _CAN_WAIT, _UNLIKELY = 0.0, 1.0, 2.0, 3.0, 4.0
_CLASSES = 5
_LEAST_SHARE_KW = 1.4  # For cars without a minimum: 6 A at 230 V, below which little is gained.
_SLACK_H = 0.25  # With less to spare than this, one more arrival could cost a target.
_NO_HURRY_H = 1e9  # The laxity of a car that needs nothing.
# A running car keeps its turn until another is more urgent by half its laxity, within these.
_SHORTEST_TURN_H, _LONGEST_TURN_H = 30.0 / 3600.0, 600.0 / 3600.0


@helper
def _ordered(keys: Vector) -> Indices:
    """Return the order of the keys by Shell sort, which compiles far faster than argsort."""
    order, gap = np.empty(keys.size, np.int64), 1
    for k in range(keys.size):
        order[k] = k
    while gap < keys.size // 3:
        gap = 3 * gap + 1
    while gap:
        for k in range(gap, keys.size):
            moved = order[k]
            while k >= gap and keys[order[k - gap]] > keys[moved]:
                order[k] = order[k - gap]
                k -= gap
            order[k] = moved
        gap //= 3
    return order


@helper
def _crunch(
    moments_h: Vector, steps_kw: Vector, limit_kw: float, grace_h: float
) -> tuple[float, float]:
    """Return the first moment at which the site has little slack, and the last that it cannot make.

    From its latest start to its deadline, each car adds its full power to what must be delivered.
    """
    tight_h, missed_h = -np.inf, -np.inf
    due_kwh = rate_kw = then_h = 0.0
    for k in _ordered(moments_h):
        due_kwh += rate_kw * (moments_h[k] - then_h)
        rate_kw, then_h = rate_kw + steps_kw[k], moments_h[k]
        if steps_kw[k] < 0.0:
            slack_h = then_h - due_kwh / limit_kw
            if slack_h < _SLACK_H and tight_h == -np.inf:
                tight_h = then_h
            if slack_h < -grace_h:
                missed_h = then_h
    # If some target must be missed whatever is done, hurrying would only starve the others.
    return tight_h if missed_h == -np.inf else -np.inf, missed_h


@helper
def _rank(
    fleet: Table, sheet: Table, cars: Indices, limit_kw: float, hold_h: float, now: float
) -> tuple[Vector, Vector]:
    """Return each car's class and its place in that, and flag the targets that are at risk."""
    size, grace_h = cars.size, margin_h(hold_h)
    classes, laxity_h = filled(size, _CAN_WAIT), filled(size, _NO_HURRY_H)
    moments_h, steps_kw = filled(2 * size, 0.0), filled(2 * size, 0.0)
    for k in range(size):
        i = cars[k]
        need_kwh, left_h = sheet[row.need_kwh, i], sheet[row.left_h, i]
        power_kw = max(min(fleet[col.able_charge_kw, i], limit_kw), TINY)
        if need_kwh > TINY and fleet[col.departure_at, i] == 0.0:
            laxity_h[k] = _SLACK_H
        elif need_kwh > TINY:
            laxity_h[k] = left_h - need_kwh / power_kw
            if laxity_h[k] >= -grace_h and limit_kw >= fleet[col.able_min_kw, i]:
                moments_h[k], moments_h[size + k] = laxity_h[k], left_h
                steps_kw[k], steps_kw[size + k] = power_kw, -power_kw
            elif fleet[col.energy_known, i]:
                warn(sheet, i, reason.out_of_reach)
    tight_h, missed_h = _crunch(moments_h, steps_kw, max(limit_kw, TINY), grace_h)
    places_h = np.empty(size)
    for k in range(size):
        i = cars[k]
        if steps_kw[k] > 0.0 and laxity_h[k] < missed_h and fleet[col.energy_known, i]:
            warn(sheet, i, reason.site_overbooked)
        turn_h = min(max(abs(laxity_h[k]) / 2.0, _SHORTEST_TURN_H), _LONGEST_TURN_H)
        places_h[k] = laxity_h[k] - (turn_h if fleet[col.setpoint_kw, i] > 0.0 else 0.0)
        if has_stopped(fleet, i, now) or is_silent(fleet, i, now):
            classes[k] = _UNLIKELY
        elif (
            fleet[col.energy_known, i]
            and fleet[col.energy_kwh, i] < fleet[col.min_energy_kwh, i] - TINY
        ):
            classes[k] = _BELOW_RANGE
        elif steps_kw[k] > 0.0 and places_h[k] < max(tight_h, 0.0):
            classes[k] = _DUE_NOW if places_h[k] < 0.0 else _DUE_SOON
    return classes, places_h


@compiled
def ration(
    fleet: Table,
    sheet: Table,
    site_of: Indices,
    limits_kw: Vector,
    rationed: Vector,
    stressed: Vector,
    hold_h: float,
    now: float,
) -> None:
    """Ration the sites that are flagged in `rationed`."""
    members, starts = grouped(site_of, rationed)
    for site in range(rationed.size):
        if rationed[site]:
            cars = members[starts[site] : starts[site + 1]]
            _ration(fleet, sheet, cars, limits_kw[site], stressed[site] > 0.0, hold_h, now)


@helper
def _ration(
    fleet: Table,
    sheet: Table,
    cars: Indices,
    limit_kw: float,
    stressed: bool,
    hold_h: float,
    now: float,
) -> None:
    """Set the baselines of one site's cars. At a stressed site they become the floors too.

    A site that is not stressed can honour every floor, and merely has too little for every car
    that would like to run at its minimum power.
    """
    managed = 0
    for k in range(cars.size):
        cars[managed] = cars[k]
        managed += is_managed(sheet, cars[k])
    cars = cars[:managed]
    classes, places_h = _rank(fleet, sheet, cars, limit_kw, hold_h, now)
    order, given_kw, left_kw = _ordered(places_h), filled(cars.size, 0.0), limit_kw
    if not stressed:
        for k in range(cars.size):
            given_kw[k] = max(sheet[row.low_kw, cars[k]], 0.0)
            left_kw -= given_kw[k]
    for turn in range(2 * _CLASSES):
        serving, minimums_only = turn // 2, turn % 2 == 0
        for place in range(cars.size):
            k = order[place]
            i = cars[k]
            if classes[k] != serving:
                continue
            wanted_kw, least_kw = sheet[row.baseline_kw, i], fleet[col.able_min_kw, i]
            if stressed and sheet[row.need_kwh, i] > TINY:
                wanted_kw = sheet[row.high_kw, i]
            if minimums_only and serving != _DUE_NOW:
                wanted_kw = min(wanted_kw, least_kw or _LEAST_SHARE_KW)
            power_kw = min(wanted_kw, given_kw[k] + left_kw)
            if power_kw > given_kw[k] and power_kw >= least_kw:
                left_kw -= power_kw - given_kw[k]
                given_kw[k] = power_kw
    for k in range(cars.size):
        i = cars[k]
        note(sheet, i, given_kw[k] < sheet[row.baseline_kw, i] - TINY, reason.rationed)
        sheet[row.baseline_kw, i] = given_kw[k]
        if stressed and (sheet[row.need_kwh, i] > TINY or sheet[row.low_kw, i] > 0.0):
            sheet[row.low_kw, i] = given_kw[k]
