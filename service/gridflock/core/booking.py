"""Book what setpoints did to each EV, for the time that they really held."""

import numpy as np

from gridflock.core.columns import col
from gridflock.core.compiled import Table, compiled, inlined

FAIRNESS_MEMORY_S = 300.0
# A car may still be acting on an earlier setpoint; the span of those fades at this pace.
_RESPONSE_S = 6.0


@inlined
def rating_kw(fleet: Table, i: int) -> float:
    """Return the larger rating, which is the scale of an EV's wear and fairness."""
    return float(max(fleet[col.max_charge_kw, i], fleet[col.max_discharge_kw, i]))


@inlined
def raised(share: float, exponent: float) -> float:
    return share * share if exponent == 2.0 else float(share**exponent)


@inlined
def _book_energy(fleet: Table, i: int, grid_kwh: float, power_kw: float, price: float) -> None:
    if power_kw > 0.0:
        fleet[col.charged_kwh, i] += grid_kwh
        stored_kwh = grid_kwh * fleet[col.charge_efficiency, i]
    else:
        fleet[col.discharged_kwh, i] -= grid_kwh
        stored_kwh = grid_kwh / fleet[col.discharge_efficiency, i]
    energy_kwh = fleet[col.energy_kwh, i] + stored_kwh
    fleet[col.energy_kwh, i] = min(max(energy_kwh, 0.0), fleet[col.capacity_kwh, i])
    fleet[col.energy_cost, i] += grid_kwh * price


@inlined
def _book(
    fleet: Table, i: int, until: float, valid_until: float, price: float, idle_share: float
) -> None:
    since = fleet[col.booked_until, i]
    # Negative when a replayed slot comes early, after an event took the slot to have run in full.
    passed_s = until - since
    held_s = min(until, valid_until) - min(since, valid_until)
    fleet[col.booked_until, i] = until

    setpoint_kw, baseline_kw = fleet[col.setpoint_kw, i], fleet[col.baseline_kw, i]
    power_kw = fleet[col.measured_kw, i] if since < fleet[col.benched_until, i] else setpoint_kw
    _book_energy(fleet, i, power_kw * held_s / 3600.0, power_kw, price)

    regulation_kw = abs(setpoint_kw - baseline_kw)
    share = regulation_kw / rating_kw(fleet, i)
    wear_s = raised(share, fleet[col.wear_exponent, i]) * held_s
    fleet[col.regulation_kwh, i] += regulation_kw * held_s / 3600.0
    fleet[col.wear_s, i] += wear_s
    backlog_s = fleet[col.wear_backlog_s, i] + wear_s - fleet[col.wear_budget, i] * passed_s
    fleet[col.wear_backlog_s, i] = max(backlog_s, 0.0)

    passed_s = max(passed_s, 0.0)
    if idle_share >= 0.0:
        share = idle_share
    kept = FAIRNESS_MEMORY_S / (FAIRNESS_MEMORY_S + passed_s)
    fleet[col.recent_share, i] = share + (fleet[col.recent_share, i] - share) * kept
    kept = _RESPONSE_S / (_RESPONSE_S + passed_s)
    below_kw = min(fleet[col.told_low_kw, i] - setpoint_kw, 0.0)
    above_kw = max(fleet[col.told_high_kw, i] - setpoint_kw, 0.0)
    fleet[col.told_low_kw, i] = setpoint_kw + below_kw * kept
    fleet[col.told_high_kw, i] = setpoint_kw + above_kw * kept

    if fleet[col.min_charge_kw, i] + fleet[col.min_discharge_kw, i] > 0.0:
        at_minimum = -fleet[col.min_discharge_kw, i] <= setpoint_kw <= fleet[col.min_charge_kw, i]
        same_mode = setpoint_kw == baseline_kw or setpoint_kw * baseline_kw > 0.0
        parked = at_minimum and not same_mode
        fleet[col.parked_s, i] = fleet[col.parked_s, i] + passed_s if parked else 0.0


@compiled
def book_fleet(fleet: Table, n: int, until: float, valid_until: float, price: float) -> float:
    """Bring the n plugged-in EVs up to `until`, and return their mean recent share."""
    shares = 0.0
    for i in range(n):
        _book(fleet, i, until, valid_until, price, -1.0)
        shares += fleet[col.recent_share, i]
    return shares / max(n, 1)


@compiled
def book_copy(
    fleet: Table,
    i: int,
    until: float,
    valid_until: float,
    price: float,
    mean_share: float,
    out: Table,
) -> None:
    """Copy one EV to a one-EV table and bring the copy up to `until`.

    An absent EV drifts to the pool's mean share, so it returns neither owed nor owing.
    """
    for column in range(col.count):
        out[column, 0] = fleet[column, i]
    _book(out, 0, until, valid_until, price, -1.0 if out[col.plugged_in, 0] else mean_share)


def unsettled(evs: Table) -> Table:
    """Return each EV's energy, regulation and energy cost since its hour was last closed."""
    energy_kwh = evs[col.charged_kwh] - evs[col.discharged_kwh] - evs[col.settled_energy_kwh]
    regulation_kwh = evs[col.regulation_kwh] - evs[col.settled_regulation_kwh]
    return np.array(
        [energy_kwh, regulation_kwh, evs[col.energy_cost] - evs[col.settled_energy_cost]]
    )


def mark_settled(evs: Table) -> None:
    evs[col.settled_energy_kwh] = evs[col.charged_kwh] - evs[col.discharged_kwh]
    evs[col.settled_regulation_kwh] = evs[col.regulation_kwh]
    evs[col.settled_energy_cost] = evs[col.energy_cost]
