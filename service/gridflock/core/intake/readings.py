"""Take in what a charger reports about energy, targets and power."""

from gridflock.core.fleet.columns import Ev
from gridflock.core.model.errors import InvalidError, require_between
from gridflock.core.model.events import Event
from gridflock.core.model.settings import LATEST_TIME, MAX_CAPACITY_KWH

_ALL_BUT = 0.99  # A gauge that cuts off shows a percent until the very next one is reached.


def _kwh(ev: Ev, kwh: float | None, percent: float | None, names: tuple[str, str]) -> float | None:
    """Return the energy that one of a pair of fields gives."""
    if percent is None:
        if kwh is not None and not 0 <= kwh <= ev.capacity_kwh:
            raise InvalidError(
                f"{names[0]} is {kwh:g} but must be from 0 to the capacity, "
                f"{ev.capacity_kwh:g} kWh; send kWh, not Wh"
            )
        return kwh
    if kwh is not None:
        raise InvalidError(f"give {names[0]} or {names[1]}, not both")
    if not 0 <= percent <= 100:
        raise InvalidError(
            f"{names[1]} is {percent:g} but must be from 0 to 100 percent of the capacity, "
            f"{ev.capacity_kwh:g} kWh"
        )
    return ev.capacity_kwh * percent / 100


def _looks_like_fraction(name: str, percent: float | None, warnings: list[str]) -> None:
    if percent is not None and 0 < percent < 1:
        warnings.append(
            f"{name} {percent:g} looks like a fraction, but was taken as {percent:g}%; "
            f"send {percent * 100:g} for {percent * 100:g}%"
        )


def take_energy(ev: Ev, event: Event, warnings: list[str]) -> bool:
    """Correct the energy estimate, and return whether the event gave an energy."""
    percent = event.soc_percent
    energy_kwh = _kwh(ev, event.energy_kwh, percent, ("energy_kwh", "soc_percent"))
    if energy_kwh is None:
        return False
    _looks_like_fraction("soc_percent", percent, warnings)
    step_kwh = ev.capacity_kwh / 100 if percent is not None and percent % 1 == 0 else 0.0
    if ev.energy_known and abs(ev.energy_kwh - energy_kwh) < 2 * step_kwh:
        # A whole percent may be rounded or cut off. An estimate that fits either is the better
        # figure, and jumping to the reading would saw-tooth the setpoint.
        energy_kwh = min(
            max(ev.energy_kwh, energy_kwh - step_kwh / 2), energy_kwh + step_kwh * _ALL_BUT
        )
    if ev.target_is_relative:
        ev.target_kwh = min(max(ev.target_kwh + energy_kwh - ev.energy_kwh, 0.0), ev.max_energy_kwh)
        ev.target_is_relative = 0.0
    ev.energy_kwh, ev.energy_known, ev.energy_doubt_kwh = energy_kwh, 1.0, step_kwh
    return True


def take_promise(ev: Ev, event: Event, now: float, warnings: list[str]) -> None:
    """Take the driver's target and departure, where the event gives them."""
    percent, names = event.target_soc_percent, ("target_energy_kwh", "target_soc_percent")
    target_kwh = _kwh(ev, event.target_energy_kwh, percent, names)
    if (needed_kwh := event.needed_energy_kwh) is not None:
        if target_kwh is not None:
            raise InvalidError("give needed_energy_kwh or a target, not both")
        require_between("needed_energy_kwh", needed_kwh, -MAX_CAPACITY_KWH, MAX_CAPACITY_KWH, "kWh")
        target_kwh = max(ev.energy_kwh + needed_kwh, 0.0)
    if target_kwh is not None:
        ev.target_is_relative = float(needed_kwh is not None and not ev.energy_known)
        _looks_like_fraction("target_soc_percent", percent, warnings)
        if target_kwh > ev.max_energy_kwh + 1e-9:
            warnings.append(
                f"the target, {target_kwh:g} kWh, is above max_energy_kwh; "
                f"charging stops at {ev.max_energy_kwh:g} kWh"
            )
        ev.target_kwh = min(target_kwh, ev.max_energy_kwh)
    if event.departure_at is not None:
        require_between("departure_at", event.departure_at, 0, LATEST_TIME, "Unix seconds")
        if event.departure_at < now:
            warnings.append("departure_at has already passed, so any target is due at once")
        ev.departure_at = event.departure_at
