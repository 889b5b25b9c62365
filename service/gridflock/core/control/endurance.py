"""What each car can hold, and for how long: a slot's bounds, stretched over a longer period."""

from dataclasses import dataclass, replace

import numpy as np

from gridflock.core.control.bounds import bound_cars, stretch_bounds
from gridflock.core.control.sheet import SlotWork, row, site_row
from gridflock.core.control.site_bounds import bound_by_sites
from gridflock.core.control.wear import bound_by_wear
from gridflock.core.fleet.columns import col
from gridflock.core.numeric.arrays import Indices, Table, Vector


@dataclass(frozen=True, slots=True, eq=False)
class Reach:
    """How far each plugged-in car can move from its baseline in one direction; never negative."""

    at_once_kw: Vector
    throughout_kw: Vector  # For the whole period, without breaking a promise.
    _site_of: Indices
    _spare_kw: Vector

    def within_sites(self, moves_kw: Vector) -> float:
        """Return how much of these moves, one for each car, the sites' limits let through."""
        by_site = np.bincount(self._site_of, moves_kw, self._spare_kw.size)
        return float(np.minimum(by_site, self._spare_kw).sum())


@dataclass(frozen=True, slots=True, eq=False)
class Endurance:
    baseline_kw: Vector
    stays_for_s: Vector  # Infinite if the driver has not said, or is overdue.
    up: Reach  # Towards injecting.
    down: Reach


def endurance(work: SlotWork, period_s: float, spend_s: float) -> Endurance:
    """`spend_s` is how long the policy makes a wear burst last. This uses up `work`."""
    sheet, site_of, hold_s = work.sheet, work.site_of, work.settings.hold_s
    stretched = replace(work, sites=work.sites.copy())
    bound_cars(work)
    bound_by_sites(work, hold_s)
    at_once: Table = sheet.copy()
    baseline_kw = at_once[row.baseline_kw]

    stretch_bounds(stretched, period_s)
    bound_by_sites(stretched, period_s)
    sheet[row.baseline_kw] = baseline_kw
    sheet[row.low_kw] = np.minimum(sheet[row.low_kw], baseline_kw)
    sheet[row.high_kw] = np.maximum(sheet[row.high_kw], baseline_kw)
    bound_by_wear(stretched, period_s + spend_s)

    def reach(direction: int, bound: int, limit: int) -> Reach:
        drawn_kw = np.bincount(site_of, baseline_kw, work.sites.shape[1])
        moves_kw = (direction * (bounds[bound] - baseline_kw) for bounds in (at_once, sheet))
        return Reach(
            next(moves_kw), next(moves_kw), site_of, work.sites[limit] - direction * drawn_kw
        )

    stated_s = work.fleet[col.departure_at, : site_of.size] - work.now
    return Endurance(
        baseline_kw,
        np.where(stated_s > 0, stated_s, np.inf).ravel(),
        up=reach(-1, row.low_kw, site_row.export_kw),
        down=reach(1, row.high_kw, site_row.import_kw),
    )
