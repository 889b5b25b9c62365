"""A pool's sites, by name and by the number that an EV's row holds."""

from collections.abc import Iterable

import numpy as np

from gridflock.core.compiled import Table
from gridflock.core.errors import NotFoundError
from gridflock.core.settings import SiteLimits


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

    def table(self) -> Table:
        """Return a fresh table of import and export limits."""
        if self._table is None:
            pairs = [entry[1].as_pair() if entry else (0.0, 0.0) for entry in self.entries]
            self._table = np.array(pairs, dtype=float).reshape(len(pairs), 2).T
        return self._table.copy(order="C")
