"""Choose which EVs with a minimum power charge (mode 1), rest (0) or discharge (-1).

The choice is not convex, so it is made first, and the kernel then works within it. Every EV stays
in its mode for as long as the fleet can meet the request that way. When it cannot, as few as
possible switch.
"""

import numpy as np

from gridflock.core.control.sheet import TINY, SlotWork, row, site_row
from gridflock.core.fleet.booking import burst_spent
from gridflock.core.fleet.columns import col
from gridflock.core.numeric.arrays import Indices, Table, Vector, numbered
from gridflock.core.numeric.compiled import compiled, helper, inlined
from gridflock.core.numeric.sums import by_site, filled, grouped, spread, total_of

# An EV that has idled at its minimum, or rested against its baseline, for this long goes back.
_PARKED_S = 300.0
# What it costs to switch an EV, each part from 0 to its weight. Most of all it should gain much
# power, as then few need switch; at _HALF_GAIN_KW that part is a half. Then it should have the
# energy for it, and not have been worn or used more than the others.
_HALF_GAIN_KW, _ENERGY_WEIGHT, _USE_WEIGHT = 10.0, 0.1, 0.2
_ABOVE_ANY_COST = 1.01 + 2 * _ENERGY_WEIGHT + 2 * _USE_WEIGHT
_RANKS = 64  # Costs are sorted into so many bins, in one pass.
_of = numbered("mode", "low_kw", "high_kw")  # Rows of `modes`: each EV's choice, and its span.


def choose_modes(work: SlotWork, managed_kw: float) -> None:
    """Put each EV in one mode, so that together they can reach `managed_kw` plus the request.

    Reads baseline_kw and position. Narrows low_kw and high_kw, and moves power_kw inside them.
    """
    tables = work.fleet, work.sheet, work.sites, work.site_of
    _choose(*tables, managed_kw, work.requested_kw, work.settings.wear_burst_seconds)


@inlined
def _mode_of(fleet: Table, i: int, power_kw: float) -> float:
    charges = (power_kw > 0.0) & (fleet[col.able_min_kw, i] > 0.0)
    discharges = (power_kw < 0.0) & (fleet[col.min_discharge_kw, i] > 0.0)
    return 1.0 if charges else -1.0 if discharges else 0.0


@inlined
def _span(fleet: Table, sheet: Table, i: int, mode: float) -> tuple[float, float]:
    """Return the powers that a mode allows; low exceeds high if it allows none.

    On a side without a minimum there is no contactor to spare, so that side belongs to mode 0.
    """
    least_charge, least_discharge = fleet[col.able_min_kw, i], fleet[col.min_discharge_kw, i]
    charges, discharges = least_charge > 0.0, least_discharge > 0.0
    low = least_charge if mode > 0.0 else 0.0 if (mode == 0.0) & discharges else -np.inf
    high = -least_discharge if mode < 0.0 else 0.0 if (mode == 0.0) & charges else np.inf
    exists = (mode == 0.0) | ((mode == 1.0) & charges) | ((mode == -1.0) & discharges)
    return max(low if exists else np.inf, sheet[row.low_kw, i]), min(high, sheet[row.high_kw, i])


@inlined
def _allows(fleet: Table, sheet: Table, i: int, mode: float) -> bool:
    low, high = _span(fleet, sheet, i, mode)
    return low <= high


@inlined
def _set_mode(fleet: Table, sheet: Table, modes: Table, i: int, mode: float) -> None:
    modes[_of.low_kw, i], modes[_of.high_kw, i] = _span(fleet, sheet, i, mode)
    modes[_of.mode, i] = mode


@helper
def _keep_modes(fleet: Table, sheet: Table, modes: Table, n: int, at_rest: Vector) -> None:
    """Leave each EV in its mode if it may stay there, and otherwise follow its baseline."""
    for i in range(n):
        mode = _mode_of(fleet, i, fleet[col.setpoint_kw, i])
        mode = mode if _allows(fleet, sheet, i, mode) else 0.0
        fresh = (fleet[col.has_setpoint, i] == 0.0) | (fleet[col.parked_s, i] > _PARKED_S)
        follows = (at_rest[i] > 0.0) | fresh | (not _allows(fleet, sheet, i, mode))
        usual = _mode_of(fleet, i, sheet[row.baseline_kw, i])
        _set_mode(fleet, sheet, modes, i, usual if follows else mode)


@helper
def _candidates(
    fleet: Table, sheet: Table, modes: Table, n: int, step: float, burst_s: float
) -> Indices:
    """Return the EVs that can switch a step up or down, those that it suits best first."""
    ranks, far = np.empty(n, np.int64), modes[_of.high_kw if step > 0.0 else _of.low_kw]
    for i in range(n):
        mode = modes[_of.mode, i]
        switches = 2.0 if _allows(fleet, sheet, i, mode + 2.0 * step) else 1.0
        low, high = _span(fleet, sheet, i, mode + switches * step)
        gain_kw = abs((high if step > 0.0 else low) - far[i]) / switches
        worn = min(burst_spent(fleet, i, burst_s), 1.0)
        used = min(fleet[col.recent_share, i] / fleet[col.weight, i], 1.0)
        unsuited = 1.0 + step * sheet[row.position, i] ** 3
        cost = _HALF_GAIN_KW / (_HALF_GAIN_KW + gain_kw) + _ENERGY_WEIGHT * unsuited
        cost += _USE_WEIGHT * (worn + used)
        stays = step * (_mode_of(fleet, i, fleet[col.setpoint_kw, i]) - mode) > 0.0
        rank = 0.0 if stays else 1.0 + cost / _ABOVE_ANY_COST * (_RANKS - 1)
        ranks[i] = np.int32(rank if _allows(fleet, sheet, i, mode + step) else _RANKS)
    wanted = filled(_RANKS + 1, 1.0)
    wanted[_RANKS] = 0.0
    return grouped(ranks, wanted)[0]


@helper
def _switch(
    fleet: Table,
    sheet: Table,
    modes: Table,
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
    candidates = _candidates(fleet, sheet, modes, site_of.size, step, burst_s)
    for last_resort in range(2):
        for place in range(candidates.size):
            if gap_kw <= TINY:
                return
            i = candidates[place]
            site = site_of[i]
            while gap_kw > TINY and _allows(fleet, sheet, i, modes[_of.mode, i] + step):
                low, high = _span(fleet, sheet, i, modes[_of.mode, i] + step)
                moves = abs(low - modes[_of.low_kw, i]), abs(high - modes[_of.high_kw, i])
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
                _set_mode(fleet, sheet, modes, i, modes[_of.mode, i] + step)


@compiled
def _choose(
    fleet: Table,
    sheet: Table,
    sites: Table,
    site_of: Indices,
    baseline_kw: float,
    requested_kw: float,
    burst_s: float,
) -> None:
    n, count, modes = site_of.size, sites.shape[1], np.empty((_of.count, site_of.size))
    imports, exports = sites[site_row.import_kw], sites[site_row.export_kw]
    # The baselines always fit their site; modes left over from the last slot may not.
    resting = filled(count, 1.0 * (requested_kw == 0.0))
    for _ in range(2):  # The second time, sites that did not fit go back to their baselines.
        _keep_modes(fleet, sheet, modes, n, spread(resting, site_of))
        lows, highs = (
            by_site(modes[_of.low_kw], site_of, count),
            by_site(modes[_of.high_kw], site_of, count),
        )
        for site in range(count):
            resting[site] = max(lows[site] - imports[site], -highs[site] - exports[site]) > TINY
        if requested_kw == 0.0 or not total_of(resting):
            break

    goal_kw, step = baseline_kw + requested_kw, -1.0 if requested_kw > 0.0 else 1.0
    for _ in range(2):  # Against the request, to undo what is too much, and then with it.
        limits, nears, fars = (imports, lows, highs) if step > 0.0 else (exports, highs, lows)
        _switch(
            fleet, sheet, modes, site_of, limits, nears, fars, step, goal_kw, requested_kw, burst_s
        )
        step = -step
    for i in range(n):
        low, high = modes[_of.low_kw, i], modes[_of.high_kw, i]
        sheet[row.low_kw, i], sheet[row.high_kw, i] = low, high
        sheet[row.power_kw, i] = min(max(sheet[row.baseline_kw, i], low), high)
