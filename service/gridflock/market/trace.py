"""A run of slots beside what was committed, and one hour of that as the market samples it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridflock.market.score import SAMPLE_S, WINDOW, Array

_HAIR_S = 1e-6  # A slot counts from the moment that it names, though that may be just after.


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Trace:
    """Slots in time order. Each is in force from `start` until `end`."""

    start: Array
    end: Array
    requested_kw: Array
    response_kw: Array
    metered_share: Array  # Of the plugged-in EVs, those whose meter the response rests on.
    external_cost: Array
    # NaN where the slot did not say.
    capacity_kw: Array
    capability_price: Array
    performance_price: Array


class Committed:
    """Blocks of (start, end, up_kw, down_kw), as far as they lie between two times."""

    def __init__(
        self, blocks: Sequence[Sequence[float]] = (), since: float = 0.0, until: float = np.inf
    ) -> None:
        table = np.array(blocks, float).reshape(-1, 4)
        start, end = table[:, 0].clip(min=since), table[:, 1].clip(max=until)
        kw = table[:, 2:].max(axis=1)
        self._start, self._end, self._kw = np.array([start, end, kw])[:, (start < end) & (kw > 0)]

    def kw_at(self, times: Array) -> Array:
        """Return the larger side of each time's block, or NaN."""
        return _at(self._kw, _rows_at(self._start, self._end, times))

    def hours(self) -> set[float]:
        return {
            3600.0 * hour
            for start, end in zip(self._start, self._end, strict=True)
            for hour in range(int(start // 3600), int(np.ceil(end / 3600)))
        }


def _rows_at(start: Array, end: Array, times: Array) -> NDArray[np.intp]:
    rows = np.searchsorted(start, times + _HAIR_S, "right") - 1
    return np.where(times < _at(end, rows), rows, -1)


def _at(values: Array, rows: NDArray[np.intp]) -> Array:
    return np.where(rows >= 0, values[rows], np.nan) if values.size else np.full(rows.size, np.nan)


class Samples:
    """An hour, every 10 s. Values are NaN where no slot that sold something was in force."""

    def __init__(self, trace: Trace, committed: Committed, start: float) -> None:
        times: Array = start + np.arange(0, 3600 + SAMPLE_S * WINDOW, SAMPLE_S, dtype=np.float64)
        rows = _rows_at(trace.start, trace.end, times)
        rows[_at(trace.capacity_kw, rows) == 0] = -1
        self.response_kw = _at(trace.response_kw, rows)  # Runs on, for a late answer.
        times, rows = times[:-WINDOW], rows[:-WINDOW]
        self.requested_kw = _at(trace.requested_kw, rows)
        self.capacity_kw = _at(trace.capacity_kw, rows)
        self.capability_price = _at(trace.capability_price, rows)
        self.performance_price = _at(trace.performance_price, rows)
        self.is_answered = rows >= 0
        # What was committed while no such slot was; otherwise 0.
        self.missed_kw = np.nan_to_num(committed.kw_at(times)) * ~self.is_answered

    def answered_share(self, part: slice = slice(None)) -> float:
        answered, missed = self.is_answered[part].sum(), np.count_nonzero(self.missed_kw[part])
        return float(answered / (answered + missed)) if missed else 1.0
