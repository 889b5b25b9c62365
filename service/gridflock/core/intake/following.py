"""Judge from its meter whether a charger does as it is told.

A charger that is off its setpoint three readings running is benched: the pool plans around what
it really draws. Then it is put on trial, and benched for twice as long if it fails again.
"""

from gridflock.core.fleet.columns import METER_FRESH_S, Ev
from gridflock.core.model.errors import InvalidError

_STRIKES = 3
_FIRST_BENCH_S, _LONGEST_BENCH_S = 60.0, 480.0
_TOLERANCE_KW, _TOLERANCE_SHARE = 0.5, 0.05
# A meter reading says nothing about a longer time than this before it.
_LONGEST_CORRECTION_S = 300.0


def take_power(ev: Ev, power_kw: float, now: float, *, unguided: bool, energy_read: bool) -> None:
    """Take a measured power. `unguided` says that no setpoint is in force to compare it with."""
    rating_kw = max(ev.max_charge_kw, ev.max_discharge_kw)
    if not abs(power_kw) <= 10 * rating_kw + 25:
        raise InvalidError(
            f"power_kw is {power_kw:g} but the EV is rated {rating_kw:g} kW; send kW, not W"
        )
    if unguided:
        return
    tolerance_kw = max(_TOLERANCE_KW, _TOLERANCE_SHARE * rating_kw)
    low_kw, high_kw = min(ev.told_low_kw, ev.setpoint_kw), max(ev.told_high_kw, ev.setpoint_kw)
    benched = now < ev.benched_until
    moved = abs(power_kw - ev.measured_kw) > tolerance_kw
    off = not low_kw - tolerance_kw <= power_kw <= high_kw + tolerance_kw
    if off:
        ev.strikes = min(ev.strikes + 1, _STRIKES)
        if not benched and (ev.strikes == _STRIKES or ev.benched_until):
            _bench(ev, now)
    elif moved:
        # Only a change proves anything: a stuck charger matches whenever it is told what it does.
        ev.strikes = ev.benched_until = ev.bench_s = 0.0
    elif ev.benched_until and not benched:
        ev.strikes -= 1
        ev.benched_until = ev.benched_until if ev.strikes > 0 else 0.0

    # One odd reading may be a slow car. Two that agree are a better guide than the setpoints.
    if ev.strikes > 1 and not (energy_read or moved):
        _follow_meter(ev, power_kw, now)
    if not (off and ev.strikes == 1):
        ev.trusted_kwh, ev.trusted_at = ev.energy_kwh, now
    ev.measured_kw, ev.measured_at = power_kw, now
    ev.meter_error_kw = power_kw - ev.setpoint_kw


def take_refusal(ev: Ev, now: float, *, refused: bool) -> None:
    """Take a charger's own word that it rejects setpoints, or that it accepts them again."""
    if not refused:
        ev.strikes = ev.benched_until = ev.bench_s = 0.0
    elif now >= ev.benched_until:
        _bench(ev, now)
        if ev.measured_at <= max(now - METER_FRESH_S, 0.0):
            # With no meter to go by, its site must allow for what it was last told to draw.
            ev.measured_kw = max(ev.setpoint_kw, ev.told_high_kw, 0.0)
        elif ev.measured_at < now:
            # A discharge that was running ends with its setpoint.
            ev.measured_kw = max(ev.measured_kw, 0.0)


def _bench(ev: Ev, now: float) -> None:
    ev.bench_s = min(max(2 * ev.bench_s, _FIRST_BENCH_S), _LONGEST_BENCH_S)
    ev.benched_until, ev.strikes = now + ev.bench_s, _STRIKES


def _follow_meter(ev: Ev, power_kw: float, now: float) -> None:
    if 0 <= now - ev.trusted_at <= _LONGEST_CORRECTION_S:
        kept = ev.charge_efficiency if power_kw > 0 else 1 / ev.discharge_efficiency
        energy_kwh = ev.trusted_kwh + power_kw * kept * (now - ev.trusted_at) / 3600
        ev.energy_kwh = min(max(energy_kwh, 0.0), ev.capacity_kwh)
