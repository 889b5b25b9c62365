"""Read-only pictures of a pool's EVs."""

from dataclasses import dataclass, fields

from gridflock.core.changes import Stay
from gridflock.core.columns import Ev, Status
from gridflock.core.policies.base import Queues
from gridflock.core.settings import EvSpec
from gridflock.core.state import PoolState


@dataclass(frozen=True, slots=True, kw_only=True)
class EvView:
    """An EV at the end of the latest slot, or at its latest event if that came later."""

    ev_id: str
    spec: EvSpec
    plugged_in: bool
    site_id: str | None
    energy_kwh: float | None
    target_energy_kwh: float | None
    departure_at: float | None
    setpoint_kw: float
    baseline_kw: float
    measured_kw: float | None
    status: str
    queues: Queues
    stay: Stay | None


def stay_of(state: PoolState, ev_id: str, ev: Ev, now: float, *, ended: bool) -> Stay:
    return Stay(
        ev_id=ev_id,
        site_id=state.sites.name(ev.site),
        plugged_in_at=ev.plugged_in_at,
        left_at=now if ended else None,
        departure_at=ev.departure_at or None,
        arrival_energy_kwh=ev.arrival_kwh if ev.arrival_kwh >= 0 else None,
        energy_kwh=ev.energy_kwh if ev.energy_known else None,
        target_energy_kwh=ev.target_kwh or None,
        charged_kwh=ev.charged_kwh,
        discharged_kwh=ev.discharged_kwh,
        regulation_kwh=ev.regulation_kwh,
        wear_seconds=ev.wear_s,
        wear_budget_seconds=ev.wear_budget * max(now - ev.plugged_in_at, 0.0),
    )


def view_of(state: PoolState, ev_id: str, ev: Ev) -> EvView:
    now = ev.booked_until
    benched = now < ev.benched_until
    return EvView(
        ev_id=ev_id,
        spec=EvSpec(**{field.name: getattr(ev, field.name) for field in fields(EvSpec)}),
        plugged_in=bool(ev.plugged_in),
        site_id=state.sites.name(ev.site),
        energy_kwh=ev.energy_kwh if ev.energy_known else None,
        target_energy_kwh=ev.target_kwh or None,
        departure_at=ev.departure_at or None,
        setpoint_kw=ev.setpoint_kw,
        baseline_kw=ev.baseline_kw,
        measured_kw=ev.measured_kw if ev.measured_at else None,
        status=(Status.not_following if benched else Status(int(ev.status))).name,
        queues=state.policy.queues(ev, state.settings, now),
        stay=stay_of(state, ev_id, ev, now, ended=False) if ev.plugged_in else None,
    )
