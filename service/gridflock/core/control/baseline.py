"""Declare the pool's baseline: the power from which its regulation is measured."""

from typing import NamedTuple

from gridflock.core.control.sheet import SlotWork, is_managed, row
from gridflock.core.fleet.columns import col
from gridflock.core.numeric.arrays import Table
from gridflock.core.numeric.compiled import compiled, helper
from gridflock.core.numeric.sums import total_of


class Baseline(NamedTuple):
    pool_kw: float  # As declared to the grid.
    managed_kw: float  # What the setpoints must add up to if nothing is requested.
    has_minimums: bool  # Whether any EV has a minimum power.


def declare_baseline(work: SlotWork) -> Baseline:
    """Take the sum of the EVs' baselines, unless one that was declared earlier still holds.

    Reads baseline_kw and managed. Writes power_kw, which starts at the baseline.
    """
    summed_kw, beyond_kw, has_minimums = _start(work.fleet, work.sheet, work.site_of.size)
    if (held_kw := work.held_baseline_kw) is None:
        return Baseline(summed_kw + beyond_kw, summed_kw, has_minimums)
    return Baseline(held_kw, held_kw - beyond_kw, has_minimums)


@helper
def unmanaged_kw(fleet: Table, sheet: Table, n: int) -> float:
    """Return what benched chargers draw beyond their baselines, which are their setpoints."""
    total_kw = 0.0
    for i in range(n):
        if not is_managed(sheet, i):
            total_kw += fleet[col.measured_kw, i] - sheet[row.baseline_kw, i]
    return total_kw


@compiled
def _start(fleet: Table, sheet: Table, n: int) -> tuple[float, float, bool]:
    minimums = 0
    for i in range(n):
        sheet[row.power_kw, i] = sheet[row.baseline_kw, i]
        minimums += fleet[col.min_charge_kw, i] + fleet[col.min_discharge_kw, i] > 0.0
    return total_of(sheet[row.baseline_kw, :n]), unmanaged_kw(fleet, sheet, n), minimums > 0
