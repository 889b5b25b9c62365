"""Simulated cars. Each keeps its own battery, and audits the setpoints that it is given."""

from collections.abc import Sequence

import numpy as np

from gridflock.core.numeric.arrays import Indices, Singles, Table, Vector, numbered
from gridflock.core.numeric.compiled import compiled, inlined
from gridflock.files.scenario import Session

_TERMS = (
    "capacity_kwh",
    "max_charge_kw",
    "max_discharge_kw",
    "min_charge_kw",
    "min_discharge_kw",
    "charge_efficiency",
    "discharge_efficiency",
    "wear_budget",
    "wear_exponent",
)
car = numbered(
    *_TERMS,
    "min_energy_kwh",
    "max_energy_kwh",
    "target_kwh",
    "departure_at",
    "energy_kwh",
    "power_kw",
    "stuck_kw",  # What it draws whatever it is told, or NaN if it obeys.
    # What it has seen so far.
    "plugged_s",
    "regulation_kwh",
    "wear_s",
    "wear_excess_s",  # The most by which wear exceeds the budget, over any window ending now.
    "worst_wear_excess_s",
    "worst_range_excess_kwh",
    "worst_rating_excess_kw",
    "short_kwh",  # The most by which it was under its target, from its stated departure on.
    "switches",
)


def new_cars(sessions: Sequence[Session]) -> Table:
    """Return a table with one car for each session, as it arrives."""
    cars = np.zeros((car.count, len(sessions)))
    for name in _TERMS:
        cars[getattr(car, name)] = [getattr(session.spec, name) for session in sessions]
    for i, session in enumerate(sessions):
        low, high = session.spec.range_kwh
        cars[car.min_energy_kwh, i], cars[car.max_energy_kwh, i] = low, high
        cars[car.target_kwh, i] = min(session.target_energy_kwh or 0.0, high)
        cars[car.departure_at, i] = session.departure_at or np.inf
        cars[car.energy_kwh, i] = session.energy_kwh
    cars[car.stuck_kw] = np.nan
    return cars


@inlined
def _audit_setpoint(cars: Table, i: int, told_kw: float, baseline_kw: float, held_s: float) -> None:
    charge_kw, discharge_kw = cars[car.max_charge_kw, i], cars[car.max_discharge_kw, i]
    excess_kw = max(told_kw - charge_kw, -told_kw - discharge_kw)
    if told_kw != 0.0:
        least_kw = cars[car.min_charge_kw if told_kw > 0.0 else car.min_discharge_kw, i]
        excess_kw = max(excess_kw, min(least_kw - abs(told_kw), abs(told_kw)))
    cars[car.worst_rating_excess_kw, i] = max(cars[car.worst_rating_excess_kw, i], excess_kw)

    regulation_kw = abs(told_kw - baseline_kw)
    share, exponent = regulation_kw / max(charge_kw, discharge_kw), cars[car.wear_exponent, i]
    wear = share * share if exponent == 2.0 else share**exponent
    cars[car.regulation_kwh, i] += regulation_kw * held_s / 3600.0
    cars[car.wear_s, i] += wear * held_s
    excess_s = max(cars[car.wear_excess_s, i] + (wear - cars[car.wear_budget, i]) * held_s, 0.0)
    cars[car.wear_excess_s, i] = excess_s
    cars[car.worst_wear_excess_s, i] = max(cars[car.worst_wear_excess_s, i], excess_s)


@inlined
def _draw(cars: Table, i: int, told_kw: float, held_s: float) -> float:
    """Act on a setpoint as far as the hardware can, and return the power drawn."""
    obeys = np.isnan(cars[car.stuck_kw, i])
    power_kw = told_kw if obeys else cars[car.stuck_kw, i]
    power_kw = min(max(power_kw, -cars[car.max_discharge_kw, i]), cars[car.max_charge_kw, i])
    before = cars[car.energy_kwh, i]
    too_small = 1e-9 - cars[car.min_discharge_kw, i] < power_kw < cars[car.min_charge_kw, i] - 1e-9
    at_end = before >= cars[car.capacity_kwh, i] if power_kw > 0.0 else before <= 0.0
    if too_small or at_end:
        power_kw = 0.0
    if power_kw > 0.0:
        energy = before + power_kw * held_s / 3600.0 * cars[car.charge_efficiency, i]
        outside_kwh = energy - cars[car.max_energy_kwh, i]
    else:
        energy = before + power_kw * held_s / 3600.0 / cars[car.discharge_efficiency, i]
        outside_kwh = cars[car.min_energy_kwh, i] - energy
    if obeys and power_kw != 0.0:
        worst_kwh = max(cars[car.worst_range_excess_kwh, i], outside_kwh)
        cars[car.worst_range_excess_kwh, i] = worst_kwh
    cars[car.energy_kwh, i] = min(max(energy, 0.0), cars[car.capacity_kwh, i])
    # Going straight from charging to discharging is a stop and a start.
    cars[car.switches, i] += abs(np.sign(power_kw) - np.sign(cars[car.power_kw, i]))
    cars[car.power_kw, i] = power_kw
    return float(power_kw)


@compiled
def deliver(
    targets: Indices, power_kw: Vector, baselines_kw: Singles, told_kw: Vector, baseline_kw: Vector
) -> None:
    """Hand each setpoint to its car. A car that the controller has not heard of gets none."""
    for i in range(told_kw.size):
        told_kw[i] = 0.0
    for k in range(targets.size):
        told_kw[targets[k]], baseline_kw[targets[k]] = power_kw[k], baselines_kw[k]


@compiled
def drive(
    cars: Table,
    present: Indices,
    told_kw: Vector,
    baseline_kw: Vector,
    heard_kw: Vector,
    end: float,
    passed_s: float,
    held_s: float,
) -> tuple[float, float]:
    """Run the cars that are present for one slot, of which setpoints are valid for `held_s`.

    A car is audited on what it was told, and acts on what it has heard so far. Returns the
    fleet's power and state of charge.
    """
    total_kw = energy_kwh = capacity_kwh = 0.0
    for k in range(present.size):
        i = present[k]
        _audit_setpoint(cars, i, told_kw[i], baseline_kw[i], held_s)
        total_kw += _draw(cars, i, heard_kw[i], held_s)
        cars[car.plugged_s, i] += passed_s
        if end >= cars[car.departure_at, i]:
            short_kwh = cars[car.target_kwh, i] - cars[car.energy_kwh, i]
            cars[car.short_kwh, i] = max(cars[car.short_kwh, i], short_kwh)
        energy_kwh += cars[car.energy_kwh, i]
        capacity_kwh += cars[car.capacity_kwh, i]
    return total_kw, energy_kwh / capacity_kwh if present.size else np.nan
