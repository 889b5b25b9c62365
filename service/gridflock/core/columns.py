"""Everything that a pool remembers about one EV.

`Ev` is one car as a Python object, for events. Slots work on the same values as arrays:
`fleet[col.energy_kwh, i]` is `Ev.energy_kwh` of the car at position i. Times are Unix seconds.
The order of the fields is the stored format: add new ones at the end, with a default.
"""

from dataclasses import dataclass, fields
from enum import IntEnum
from operator import attrgetter
from struct import Struct
from types import ModuleType


class Status(IntEnum):
    """Why an EV has the setpoint that it has. The numbers are stored."""

    away = 0
    waiting = 1
    idle = 2
    charging = 3
    regulating = 4
    full = 5
    wear_limited = 6
    site_limited = 7
    meeting_target = 8
    below_range = 9
    energy_unknown = 10
    not_following = 11
    target_at_risk = 12
    target_unreachable = 13


NO_SITE = -1.0


@dataclass(slots=True)
class Ev:
    # The owner's terms: see EvSpec.
    capacity_kwh: float = 0.0
    max_charge_kw: float = 0.0
    max_discharge_kw: float = 0.0
    min_energy_kwh: float = 0.0
    max_energy_kwh: float = 0.0
    weight: float = 1.0
    wear_budget: float = 0.0
    wear_exponent: float = 2.0
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    min_charge_kw: float = 0.0
    min_discharge_kw: float = 0.0

    # The present stay. A target or a time of 0 means none.
    plugged_in: float = 0.0
    plugged_in_at: float = 0.0
    last_event_at: float = 0.0
    site: float = NO_SITE
    target_kwh: float = 0.0
    departure_at: float = 0.0
    arrival_kwh: float = -1.0  # Negative if the car could not tell.
    energy_kwh: float = 0.0  # While unknown, what was charged since plugging in.
    energy_known: float = 0.0
    energy_doubt_kwh: float = 0.0  # The step of a whole-percent gauge.
    booked_until: float = 0.0  # The time at which energy, wear and totals stand.

    # The last decision.
    setpoint_kw: float = 0.0
    baseline_kw: float = 0.0
    status: float = float(Status.away)
    parked_s: float = 0.0  # Time spent at a minimum power, or off, against the baseline.

    # The paper's queues J and H, and the slot up to which an absent car's are worked out.
    wear_backlog: float = 0.0
    fairness_backlog: float = 0.0
    synced_slot: float = 0.0

    # The same two on the car's own scale: seconds of full-power wear, and a share of its rating.
    wear_backlog_s: float = 0.0
    recent_share: float = 0.0

    # Whether the charger does as it is told.
    told_low_kw: float = 0.0
    told_high_kw: float = 0.0
    measured_kw: float = 0.0
    measured_at: float = 0.0
    meter_error_kw: float = 0.0
    strikes: float = 0.0
    benched_until: float = 0.0  # Stays set, though past, until the charger is seen to follow.
    bench_s: float = 0.0
    trusted_kwh: float = 0.0
    trusted_at: float = 0.0

    # Totals of the stay, on the grid's side of the charger.
    charged_kwh: float = 0.0
    discharged_kwh: float = 0.0
    regulation_kwh: float = 0.0
    wear_s: float = 0.0
    energy_cost: float = 0.0

    # The part of those totals that earlier hours have already accounted for.
    settled_energy_kwh: float = 0.0
    settled_regulation_kwh: float = 0.0
    settled_energy_cost: float = 0.0

    # While a charger has narrowed the ratings above, its own and the car's. Otherwise all 0.
    charger_charge_kw: float = 0.0
    charger_discharge_kw: float = 0.0
    charger_min_kw: float = 0.0
    own_charge_kw: float = 0.0
    own_discharge_kw: float = 0.0
    own_min_kw: float = 0.0
    target_is_relative: float = 0.0  # It was given as a need, while the energy was unknown.

    away_since: float = 0.0  # When it last left, or else was registered. 0 until that can be dated.


def numbered(*names: str) -> ModuleType:
    """Number the rows of a table. numba folds a module's attributes into constants."""
    numbers = ModuleType("rows")
    vars(numbers).update({name: number for number, name in enumerate(names)}, count=len(names))
    return numbers


COLUMN_NAMES = tuple(field.name for field in fields(Ev))
col = numbered(*COLUMN_NAMES)
code = ModuleType("codes")  # Each status as a table holds it.
vars(code).update({status.name: float(status) for status in Status})
values_of = attrgetter(*COLUMN_NAMES)
ROW = Struct(f"{len(COLUMN_NAMES)}d")  # One EV's values as a table holds them.
