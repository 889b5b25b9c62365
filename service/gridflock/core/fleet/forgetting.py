"""Find the EVs that have been away for longer than their pool remembers them."""

import numpy as np

from gridflock.core.fleet.columns import col
from gridflock.core.fleet.table import Fleet

# These bound what one command spends on forgetting, however large the pool or its backlog: the
# search takes tens of microseconds, and removing a full batch a few milliseconds.
_SEARCHED_AT_ONCE = 100_000
_FORGOTTEN_AT_ONCE = 500


class Sweep:
    """Goes round the absent EVs, a stretch at a time. Its place need not survive a restart."""

    def __init__(self) -> None:
        self._next = 0

    def away_before(self, fleet: Fleet, time: float) -> list[str]:
        """Return the next few EVs that have been away since `time` or longer."""
        first = self._next if fleet.plugged <= self._next < len(fleet) else fleet.plugged
        end = min(first + _SEARCHED_AT_ONCE, len(fleet))
        since = fleet.table[col.away_since, first:end]
        due = first + np.flatnonzero((since > 0) & (since <= time))
        self._next = first if due.size > _FORGOTTEN_AT_ONCE else end % max(len(fleet), 1)
        return [fleet.ids[position] for position in due[:_FORGOTTEN_AT_ONCE].tolist()]
