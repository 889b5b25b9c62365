"""A pool's sites, by name and by the number that an EV's row holds, and their tree."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gridflock.core.fleet.columns import col
from gridflock.core.fleet.table import Fleet
from gridflock.core.fleet.wiring import PHASES
from gridflock.core.model.errors import ConflictError, InvalidError, NotFoundError
from gridflock.core.model.settings import SiteLimits
from gridflock.core.numeric.arrays import Indices, Table
from gridflock.core.numeric.compiled import compiled

MAX_DEPTH = 8


@dataclass(frozen=True, slots=True, eq=False)
class Tree:
    """The sites as a slot sees them; `wiring.py` explains places and channels."""

    names: list[str]  # By place, without the last.
    places: Indices  # By number. The last is for cars without a site.
    parents: Indices
    limits: Table  # Before any other load is taken off.


@compiled
def _find_places(fleet: Table, places: Indices, site_of: Indices) -> None:
    for i in range(site_of.size):
        number = fleet[col.site, i] if fleet[col.site, i] >= 0.0 else places.size - 1.0
        site_of[i] = places[np.uint32(number)]


class Sites:
    """A removed site's number is used again."""

    def __init__(self, entries: Iterable[tuple[str, SiteLimits] | None] = ()) -> None:
        self.entries = list(entries)
        self.numbers = {entry[0]: k for k, entry in enumerate(self.entries) if entry}
        self._children: dict[str | None, set[str]] = {}
        for site_id, limits in filter(None, self.entries):
            self._children.setdefault(limits.parent_id, set()).add(site_id)
        self._tree: Tree | None = None

    def put(self, site_id: str, limits: SiteLimits | None) -> None:
        if (
            self._tree
            and limits
            and site_id in self.numbers
            and self._differs_in_kw_alone(site_id, limits)
        ):
            # Some limits are changed all day, and should not cost a new tree.
            import_kw, export_kw, _ = limits.as_kw()
            rows = [0, len(self._tree.limits) // 2]
            self._tree.limits[rows, self.place(site_id)] = import_kw, export_kw
        else:
            self._tree = None
        if site_id in self.numbers:
            self._children[self.limits(site_id).parent_id].remove(site_id)
        if limits is None:
            self.entries[self.numbers.pop(site_id)] = None
            self._children.pop(site_id, None)
            return
        self._children.setdefault(limits.parent_id, set()).add(site_id)
        if site_id not in self.numbers:
            if len(self.numbers) == len(self.entries):
                self.numbers[site_id] = len(self.entries)
                self.entries.append(None)
            else:
                self.numbers[site_id] = self.entries.index(None)
        self.entries[self.numbers[site_id]] = site_id, limits

    def _differs_in_kw_alone(self, site_id: str, limits: SiteLimits) -> bool:
        import_kw, export_kw = limits.import_limit_kw, limits.export_limit_kw
        return limits == replace(
            self.limits(site_id), import_limit_kw=import_kw, export_limit_kw=export_kw
        )

    def check_parent(self, site_id: str, parent_id: str | None) -> None:
        if parent_id is None:
            return
        if parent_id != site_id and parent_id not in self.numbers:
            raise InvalidError(
                f"parent_id {parent_id!r} is not a site of this pool; create it first"
            )
        above = [site_id] if parent_id == site_id else list(self.upwards(parent_id))
        if site_id in above:
            loop = " -> ".join([site_id, *above[: above.index(site_id) + 1]])
            raise InvalidError(f"parent_id would make a loop: {loop}")
        level, depth = {site_id}, len(above)
        while level:
            level, depth = {child for name in level for child in self.children(name)}, depth + 1
        if depth > MAX_DEPTH:
            raise InvalidError(f"parent_id would nest sites {depth} deep; the most is {MAX_DEPTH}")

    def check_childless(self, site_id: str) -> None:
        if children := self.children(site_id):
            raise ConflictError(
                f"site {site_id!r} feeds {min(children)!r}; remove that, or change its parent_id"
            )

    def children(self, site_id: str | None) -> set[str]:
        return self._children.get(site_id, set())

    def upwards(self, site_id: str | None) -> Iterator[str]:
        """Yield a site, and then each that feeds it."""
        while site_id is not None:
            yield site_id
            site_id = self.limits(site_id).parent_id

    def number(self, site_id: str) -> int:
        try:
            return self.numbers[site_id]
        except KeyError:
            raise NotFoundError(f"there is no site {site_id!r} in this pool") from None

    def place(self, site_id: str) -> int:
        return int(self.tree.places[self.number(site_id)])

    def limits(self, site_id: str) -> SiteLimits:
        entry = self.entries[self.number(site_id)]
        return entry[1] if entry else SiteLimits()

    def name(self, number: float) -> str | None:
        entry = self.entries[int(number)] if number >= 0 else None
        return entry[0] if entry else None

    def of(self, fleet: Fleet) -> Indices:
        """Return each plugged-in EV's place."""
        site_of = np.zeros(fleet.plugged, np.int64)
        if self.numbers:
            _find_places(fleet.table, self.tree.places, site_of)
        return site_of

    @property
    def tree(self) -> Tree:
        self._tree = self._tree or self._grown()
        return self._tree

    def _grown(self) -> Tree:
        names, waiting = list[str](), list[str | None]([None])
        while waiting:
            if (name := waiting.pop()) is not None:
                names.append(name)
            waiting += sorted(self.children(name), key=self.numbers.__getitem__, reverse=True)
        place_of: dict[str | None, int] = {name: k for k, name in enumerate([*names, None])}
        sites = [*map(self.limits, names), SiteLimits()]
        imports, exports, phase = np.array([site.as_kw() for site in sites]).T
        phases = [phase] * PHASES if phase.min() < math.inf else []
        return Tree(
            names,
            np.array([place_of[entry and entry[0]] for entry in [*self.entries, None]], np.int64),
            np.array([place_of[site.parent_id] for site in sites], np.int64),
            np.array([imports, *phases, exports, *phases]),
        )
