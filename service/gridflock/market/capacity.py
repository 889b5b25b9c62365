"""What a fleet can hold, in either direction, for the whole of a coming period.

The offer assumes the worst signal: one that stays at its limit throughout. It counts only the cars
that are plugged in. One whose driver has said that it leaves within the period counts for its part
of the period, and only as far as the others, whose energy and wear it has spared, can take over.
"""

from dataclasses import dataclass

import numpy as np

from gridflock.core.booking import rating_kw
from gridflock.core.bounds import DEPENDABLE, allowed_wear, bound_evs, floor_kw, legal_kw, range_kw
from gridflock.core.columns import code, col
from gridflock.core.compiled import Table, Vector, compiled
from gridflock.core.plan import Round, row, site_row
from gridflock.core.policies.base import BoundedPolicy
from gridflock.core.site_bounds import bound_sites
from gridflock.core.state import PoolState

# How far above its steady offer a car is counted on to go, once others have left.
_TAKEOVER = 1.25


@dataclass(frozen=True, slots=True)
class Offer:
    up_kw: float  # Less than the baseline: injecting.
    down_kw: float
    offer_kw: float
    baseline_kw: float


def capacity_offer(state: PoolState, now: float, period_s: float) -> Offer:
    fleet, n, settings, policy = (
        state.fleet.table,
        state.fleet.plugged,
        state.settings,
        state.policy,
    )
    plan, sites, site_of = (
        np.zeros((row.count, n)),
        state.sites.table(),
        state.sites.of(state.fleet),
    )
    period_s, spend_s = max(period_s, settings.hold_s), settings.hold_s
    if isinstance(policy, BoundedPolicy):
        spend_s = policy.spend_s(
            Round(settings, fleet, plan, sites, site_of, [], now, 0, 0, 0, None)
        )
    bound_evs(fleet, plan, n, now, settings.hold_s)
    bound_sites(fleet, plan, sites, site_of, settings.hold_s)
    at_once, baseline_kw = plan.copy(), plan[row.baseline_kw].copy()
    _stretch_bounds(fleet, plan, n, period_s / 3600)
    bound_sites(fleet, plan, state.sites.table(), site_of, period_s)
    _reach(fleet, plan, baseline_kw, settings.wear_burst_seconds, period_s + spend_s)

    stated_s = fleet[col.departure_at, :n] - now
    present = np.where(stated_s > 0, np.minimum(stated_s / period_s, 1.0), 1.0)

    def held_kw(direction: int, bound: int, limit: int) -> float:
        spare_kw = sites[limit] - direction * np.bincount(site_of, baseline_kw, sites.shape[1])
        steady_kw = direction * (plan[bound] - baseline_kw)
        peak_kw = np.minimum(direction * (at_once[bound] - baseline_kw), _TAKEOVER * steady_kw)
        totals = (
            float(np.minimum(np.bincount(site_of, kw, sites.shape[1]), spare_kw).sum())
            for kw in (steady_kw * present, peak_kw * (present == 1))
        )
        return max(min(totals), 0.0)

    up_kw = held_kw(-1, row.low_kw, site_row.export_kw)
    down_kw = held_kw(1, row.high_kw, site_row.import_kw)
    return Offer(up_kw, down_kw, min(up_kw, down_kw), float(baseline_kw.sum()))


@compiled
def _stretch_bounds(fleet: Table, plan: Table, n: int, hours: float) -> None:
    """Replace a slot's bounds by those on a power that is held for so many hours."""
    for i in range(n):
        if plan[row.status, i] != code.not_following:
            low, high = range_kw(fleet, i, hours)
            rate_kw = DEPENDABLE * fleet[col.max_charge_kw, i]
            need_kwh, left_h = plan[row.need_kwh, i], plan[row.left_h, i]
            low = max(low, floor_kw(fleet, i, need_kwh, left_h, rate_kw, hours))
            if plan[row.status, i] == code.below_range:
                low = high
            plan[row.low_kw, i], plan[row.high_kw, i] = min(low, high), high


@compiled
def _reach(fleet: Table, plan: Table, baseline_kw: Vector, burst_s: float, spend_s: float) -> None:
    """Narrow the bounds to what wear allows, on either side of the baseline."""
    for i in range(baseline_kw.size):
        wear, baseline = allowed_wear(fleet, i, burst_s, spend_s), baseline_kw[i]
        reach_kw = wear ** (1.0 / fleet[col.wear_exponent, i]) * rating_kw(fleet, i)
        low = min(max(plan[row.low_kw, i], baseline - reach_kw), baseline)
        high = max(min(plan[row.high_kw, i], baseline + reach_kw), baseline)
        plan[row.low_kw, i], plan[row.high_kw, i] = legal_kw(fleet, i, low, high)
