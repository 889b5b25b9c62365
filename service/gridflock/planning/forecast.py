"""What a coming hour can sell, counting cars that have yet to arrive, from the pool's own past."""

from collections import defaultdict
from datetime import datetime
from typing import NamedTuple

import numpy as np

from gridflock.core.fleet.agenda import Spans
from gridflock.core.model.market import Capability
from gridflock.core.numeric.arrays import Vector
from gridflock.times import zone_named

LEAST_DAYS = 3  # Fewer say too little about a bad day.
_SATURDAY = 5
# Weekdays differ, as where many work from home on Fridays. So those of the same name count for as
# much as the other four together.
_SAME_WEEKDAY = 4.0
_SOON_S = 300.0  # Too soon for arrivals to count.


class Forecast(NamedTuple):
    capability: Capability
    days: (
        int  # How many earlier days of its kind it rests on; 0 if only on the cars that are there.
    )


def _quantile(values: Vector, weights: Vector, share: float) -> float:
    """With equal weights, the k-th lowest of n stands at k / (n + 1)."""
    order = np.argsort(values)
    ranked = weights[order] / weights.mean()
    places = (ranked.cumsum() - ranked / 2 + 0.5) / (values.size + 1)
    return float(np.interp(share, places, values[order]))


class History:
    def __init__(self, offers: Spans, timezone: str) -> None:
        self._zone = zone_named(timezone)
        self._past = defaultdict[tuple[bool, int], list[tuple[float, ...]]](list)
        for start, _, *amounts_kw in offers:
            kind, weekday = self._kind(start)
            self._past[kind].append((weekday, *amounts_kw))

    def _kind(self, time: float) -> tuple[tuple[bool, int], int]:
        local = datetime.fromtimestamp(time // 3600 * 3600, self._zone)
        return (local.weekday() >= _SATURDAY, local.hour), local.weekday()

    def _usual(self, time: float, confidence: float) -> tuple[Vector, int]:
        """Return the capacities that such an hour beats so often, and its usual baseline."""
        kind, weekday = self._kind(time)
        past = np.array(self._past.get(kind, []))
        if (days := len(past)) < LEAST_DAYS:
            return np.zeros(4), 0
        weights = np.where(past[:, 0] == weekday, _SAME_WEEKDAY, 1.0)
        usual = np.array([_quantile(kw, weights, 1 - confidence) for kw in past.T[1:]])
        # A new day beats the worst of n with a chance of n / (n + 1). For more, go lower still.
        usual *= min(days / (days + 1) / confidence, 1.0)
        usual[-1] = np.median(past[:, -1])
        return usual, days

    def with_arrivals(self, known: Capability, now: Capability, confidence: float) -> Forecast:
        """Add what such an hour usually has beyond the cars that are usually there by now."""
        then, days = self._usual(known.start, confidence)
        if not days or known.start - now.start < _SOON_S:
            return Forecast(known, 0)
        known_kw = np.array([known.up_kw, known.down_kw, known.offer_kw, known.baseline_kw])
        staying = min(known.offer_kw / now.offer_kw, 1.0) if now.offer_kw else 0.0
        arriving_kw = (then - staying * self._usual(now.start, confidence)[0]).clip(0.0)
        return Forecast(
            Capability(known.start, known.end, *(known_kw + arriving_kw).tolist()), days
        )
