"""The working arrays of one slot: `plan[row.low_kw, i]` belongs to the EV at position i."""

from dataclasses import dataclass

from gridflock.core.columns import numbered
from gridflock.core.compiled import Indices, Table
from gridflock.core.settings import PoolSettings

row = numbered(
    # Hard bounds on the setpoint, and the steady power between them.
    "low_kw",
    "high_kw",
    "baseline_kw",
    "status",
    "wear_reach_kw",  # How far from its baseline the wear bound lets it go.
    # The promise to the driver: grid-side energy still needed, and the hours left to deliver it.
    "need_kwh",
    "left_h",
    # Where the energy stands between the departure floor and the maximum, from -1 to 1.
    "position",
    # The setpoint before the request is shared out, and then the final one.
    "power_kw",
    # The kernel's inputs and output.
    "gain",
    "curvature",
    "exponent",
    "room_kw",
    "share_kw",
    # For any one step's own use.
    "work_a",
    "work_b",
    "work_c",
)

site_row = numbered(
    "import_kw",
    "export_kw",
)


@dataclass(slots=True)
class Round:
    """All that a policy sees while it decides one slot."""

    settings: PoolSettings
    fleet: Table
    plan: Table
    sites: Table  # A copy of the limits, less whatever chargers draw against their orders.
    site_of: Indices  # Each EV's place in `sites`. The last has no limits, for EVs without a site.
    ev_ids: list[str]
    now: float
    requested_kw: float
    surplus_price: float
    deficit_price: float
    held_baseline_kw: float | None  # None if the baseline is to be declared, or to follow the EVs.

    def price(self, direction: float) -> float:
        """Return the clamped cost of each kWh of shortfall in a direction; +1 is charging."""
        cap = self.settings.price_cap
        return max(-cap, min(self.surplus_price if direction > 0 else self.deficit_price, cap))


def without_dust(difference_kw: float, total_kw: float) -> float:
    """Return a difference between sums, or 0 if it is no more than their rounding."""
    return difference_kw if abs(difference_kw) > 1e-10 + 1e-13 * abs(total_kw) else 0.0
