"""Everything that a pool remembers about one EV.

`Ev` is one car as a Python object, for events. Slots work on the same values as arrays:
`fleet[col.energy_kwh, i]` is `Ev.energy_kwh` of the car at position i. Times are Unix seconds.
The order of the fields is the stored format: add new ones at the end, with a default.

A field that belongs to one stay says so where it is declared, and is then reset without more code.
"""

from dataclasses import dataclass, field, fields
from enum import IntEnum
from operator import attrgetter
from struct import Struct

from gridflock.core.numeric.arrays import constants, numbered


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
METER_FRESH_S = 60.0  # An older power reading says nothing about the present.


def _until_it_leaves(default: float = 0.0) -> float:
    return field(default=default, metadata={"reset": "on leaving"})


def _until_it_returns(default: float = 0.0) -> float:
    """For what can still be looked up, or has yet to be settled, after the car has gone."""
    return field(default=default, metadata={"reset": "on arrival"})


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
    plugged_in: float = _until_it_leaves()
    plugged_in_at: float = _until_it_returns()
    last_event_at: float = 0.0
    site: float = _until_it_leaves(NO_SITE)
    target_kwh: float = _until_it_leaves()
    departure_at: float = _until_it_leaves()
    arrival_kwh: float = _until_it_returns(-1.0)  # Negative if the car could not tell.
    energy_kwh: float = _until_it_returns()  # While unknown, what was charged since plugging in.
    energy_known: float = _until_it_returns()
    energy_doubt_kwh: float = _until_it_returns()  # The step of a whole-percent gauge.
    booked_until: float = 0.0  # The time at which energy, wear and totals stand.

    # The last decision.
    setpoint_kw: float = _until_it_leaves()
    baseline_kw: float = _until_it_leaves()
    status: float = _until_it_leaves(float(Status.away))
    parked_s: float = (
        _until_it_leaves()
    )  # Time spent at a minimum power, or off, against the baseline.

    # The paper's queues J and H, and the slot up to which an absent car's are worked out.
    wear_backlog: float = 0.0
    fairness_backlog: float = 0.0
    synced_slot: float = 0.0

    # The same two on the car's own scale: seconds of full-power wear, and a share of its rating.
    wear_backlog_s: float = 0.0
    recent_share: float = 0.0

    # Whether the charger does as it is told.
    told_low_kw: float = _until_it_leaves()
    told_high_kw: float = _until_it_leaves()
    measured_kw: float = _until_it_leaves()
    measured_at: float = _until_it_leaves()
    meter_error_kw: float = _until_it_leaves()
    strikes: float = _until_it_leaves()
    benched_until: float = (
        _until_it_leaves()
    )  # Stays set, though past, until the charger is seen to follow.
    bench_s: float = _until_it_leaves()
    trusted_kwh: float = _until_it_returns()
    trusted_at: float = _until_it_returns()

    # Totals of the stay, on the grid's side of the charger.
    charged_kwh: float = _until_it_returns()
    discharged_kwh: float = _until_it_returns()
    regulation_kwh: float = _until_it_returns()
    wear_s: float = _until_it_returns()
    energy_cost: float = _until_it_returns()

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

    # 1 if the target was given as a need while the energy was unknown.
    target_is_relative: float = _until_it_leaves()

    away_since: float = 0.0  # When it last left, or else was registered. 0 until that can be dated.
    has_setpoint: float = _until_it_leaves()  # 1 once this stay has had a slot.

    def begin_stay(self, now: float) -> None:
        # The totals start again, and what the open hour has yet to settle carries over.
        self.settled_energy_kwh -= self.charged_kwh - self.discharged_kwh
        self.settled_regulation_kwh -= self.regulation_kwh
        self.settled_energy_cost -= self.energy_cost
        for name, default in _RESET_ON_ARRIVAL:
            setattr(self, name, default)
        self.plugged_in, self.status = 1.0, float(Status.waiting)
        self.plugged_in_at = self.trusted_at = now

    def end_stay(self, now: float) -> None:
        for name, default in _RESET_ON_LEAVING:
            setattr(self, name, default)
        self.away_since = now


_RESET_ON_ARRIVAL, _RESET_ON_LEAVING = (
    [(each.name, each.default) for each in fields(Ev) if each.metadata.get("reset") == when]
    for when in ("on arrival", "on leaving")
)
COLUMN_NAMES = tuple(each.name for each in fields(Ev))
col = numbered(*COLUMN_NAMES)
code = constants(**{status.name: float(status) for status in Status})  # As a table holds them.
values_of = attrgetter(*COLUMN_NAMES)
ROW = Struct(f"{len(COLUMN_NAMES)}d")  # One EV's values as a table holds them.
