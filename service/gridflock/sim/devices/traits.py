"""Draw each simulated car's traits, and work out how long it needs to charge."""

import numpy as np

from gridflock.core.numeric.arrays import Table, Vector
from gridflock.sim.devices.cars import TAPER_FROM, car
from gridflock.sim.devices.faults import Faults

# The quickest car's delay and time to wake, as a part of the slowest's: 2 of 6 s, and 5 of 45 s.
_QUICKEST_DELAY, _QUICKEST_WAKE = 1 / 3, 1 / 9


def give_traits(cars: Table, faults: Faults) -> None:
    # Each trait has its own draws, so that switching one on leaves the others as they were.
    draws = iter(np.random.default_rng([faults.seed, 1]).random((6, cars.shape[1])))
    is_ac = cars[car.max_discharge_kw] == 0

    def between(least: float) -> Vector:
        return np.asarray(least + (1 - least) * next(draws))

    cars[car.delay_s] = faults.delay_seconds * between(_QUICKEST_DELAY)
    cars[car.wake_s] = faults.wake_seconds * between(_QUICKEST_WAKE) * is_ac
    cars[car.step_kw] = faults.step_kw * is_ac
    shortfall = np.where(is_ac, faults.ac_shortfall_share, faults.two_way_shortfall_share)
    cars[car.gain] = 1 - shortfall * next(draws)
    cars[car.on_one_phase] = is_ac & (next(draws) < faults.one_phase_share)
    cars[car.gain] /= np.where(cars[car.on_one_phase], 3, 1)
    is_slow = next(draws) < faults.half_rate_share
    cars[car.ceiling_kw] = cars[car.max_charge_kw] / np.where(is_slow, 2, 1)
    cars[car.tapers] = faults.taper
    cars[car.vanishes] = next(draws) < faults.vanishing_share


def flat_out_kw(cars: Table) -> Vector:
    """Return what each car draws when it is offered its rating, before any taper."""
    step_kw, limit_kw = cars[car.step_kw], cars[car.max_charge_kw]
    limit_kw = np.where(
        step_kw, (limit_kw / np.maximum(step_kw, 1e-9) + 1e-9) // 1 * step_kw, limit_kw
    )
    return np.asarray(np.minimum(cars[car.gain] * limit_kw, cars[car.ceiling_kw]))


def hours_to_target(cars: Table, energy_kwh: Vector) -> Vector:
    """Return how long each car takes from that energy to its target, charging flat out."""
    flat_kw = flat_out_kw(cars)
    capacity_kwh, target_kwh = cars[car.capacity_kwh], np.maximum(cars[car.target_kwh], energy_kwh)
    # The taper is a line from the ceiling down to 0. It holds a car back once it is under flat_kw.
    per_kwh = cars[car.ceiling_kw] / ((1 - TAPER_FROM) * capacity_kwh)
    knee_kwh = np.where(cars[car.tapers], capacity_kwh - flat_kw / per_kwh, np.inf)
    knee_kwh = knee_kwh.clip(energy_kwh, target_kwh)
    with np.errstate(all="ignore"):
        tapering_h = np.log((capacity_kwh - knee_kwh) / (capacity_kwh - target_kwh)) / per_kwh
        hours = (knee_kwh - energy_kwh) / flat_kw + np.where(knee_kwh < target_kwh, tapering_h, 0)
    return np.asarray(hours / cars[car.charge_efficiency] + cars[car.wake_s] / 3600 * (hours > 0))
