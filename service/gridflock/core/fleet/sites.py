"""A pool's sites, by name and by the number that an EV's row holds."""

from collections.abc import Iterable

import numpy as np

from gridflock.core.fleet.columns import col
from gridflock.core.fleet.table import Fleet
from gridflock.core.model.errors import NotFoundError
from gridflock.core.model.settings import SiteLimits
from gridflock.core.numeric.arrays import Indices, Table
from gridflock.core.numeric.compiled import compiled


@compiled
def _find_sites(fleet: Table, last: int, site_of: Indices) -> None:
    for i in range(site_of.size):
        site_of[i] = np.int32(fleet[col.site, i] if fleet[col.site, i] >= 0.0 else last)


class Sites:
    """A removed site's number is used again."""

    def __init__(self, entries: Iterable[tuple[str, SiteLimits] | None] = ()) -> None:
        self.entries = list(entries)
        self.numbers = {entry[0]: k for k, entry in enumerate(self.entries) if entry}
        self._table: Table | None = None

    def put(self, site_id: str, limits: SiteLimits | None) -> None:
        self._table = None
        if limits is None:
            self.entries[self.numbers.pop(site_id)] = None
            return
        if site_id not in self.numbers:
            if len(self.numbers) == len(self.entries):
                self.numbers[site_id] = len(self.entries)
                self.entries.append(None)
            else:
                self.numbers[site_id] = self.entries.index(None)
        self.entries[self.numbers[site_id]] = site_id, limits

    def number(self, site_id: str) -> int:
        try:
            return self.numbers[site_id]
        except KeyError:
            raise NotFoundError(f"there is no site {site_id!r} in this pool") from None

    def limits(self, number: int) -> SiteLimits:
        entry = self.entries[number]
        return entry[1] if entry else SiteLimits()

    def name(self, number: float) -> str | None:
        entry = self.entries[int(number)] if number >= 0 else None
        return entry[0] if entry else None

    def of(self, fleet: Fleet) -> Indices:
        """Return each plugged-in EV's place in `table`."""
        places = np.zeros(fleet.plugged, np.int64)
        if self.entries:
            _find_sites(fleet.table, len(self.entries), places)
        return places

    def table(self) -> Table:
        """Return a table of import and export limits, with a last place that has none."""
        if self._table is None:
            limits = [*map(self.limits, range(len(self.entries))), SiteLimits()]
            self._table = np.array([site.as_pair() for site in limits], dtype=float).T.copy()
        return self._table
