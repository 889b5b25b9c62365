"""Sum up a run of slots by the clock hour: score, mileage, capacity and prices."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridflock.market.score import SAMPLE_S, WINDOW, Array, Score, score_hour

Basis = Literal["metered", "commanded", "mixed"]
_MOSTLY = 0.95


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


@dataclass(frozen=True, slots=True, kw_only=True)
class Hour:
    start: float
    score: Score | None  # None if nothing was asked.
    basis: Basis
    metered_share: float
    capacity_kw: float | None  # The mean over the whole hour; None if requests came in kW.
    mileage: float | None  # How far the signal moved, in capacities.
    mileage_kw: float
    external_cost: float
    capability_price: float | None
    performance_price: float | None


def hours_of(trace: Trace) -> Iterator[Hour]:
    """Yield each clock hour in which a slot began."""
    starts, firsts = np.unique(trace.start // 3600 * 3600, return_index=True)
    for start, first, end in zip(starts, firsts, [*firsts[1:], trace.start.size], strict=False):
        yield _hour(trace, float(start), slice(first, end))


def _weighted(values: Array, weights: Array) -> float | None:
    known = ~np.isnan(values) & (weights > 0)
    return float(np.average(values[known], weights=weights[known])) if known.any() else None


def _hour(trace: Trace, start: float, slots: slice) -> Hour:
    times = start + SAMPLE_S * np.arange(3600 // SAMPLE_S + WINDOW)
    # A slot counts from the moment that it names, though that may be a hair after a sample.
    held = np.searchsorted(trace.start, times + 1e-6, "right") - 1
    sold = (held >= 0) & (times < trace.end[held]) & (trace.capacity_kw[held] != 0)
    signal = np.where(sold, trace.requested_kw[held], np.nan)[:-WINDOW]
    response = np.where(sold, trace.response_kw[held], np.nan)

    seconds, capacity_kw = trace.end[slots] - trace.start[slots], trace.capacity_kw[slots]
    kw_hours = np.nan_to_num(capacity_kw) * seconds / 3600
    asked = capacity_kw != 0
    has_capacity = not np.isnan(capacity_kw[asked]).any()
    requested_kw = trace.requested_kw[slots][asked]
    share = _weighted(trace.metered_share[slots], seconds) or 0.0
    return Hour(
        start=start,
        score=score_hour(signal, response),
        basis="metered" if share >= _MOSTLY else "mixed" if share > 0 else "commanded",
        metered_share=share,
        capacity_kw=float(kw_hours.sum()) if has_capacity else None,
        mileage=_travelled(requested_kw / capacity_kw[asked]) if has_capacity else None,
        mileage_kw=_travelled(requested_kw),
        external_cost=float(trace.external_cost[slots].sum()),
        capability_price=_weighted(trace.capability_price[slots], kw_hours),
        performance_price=_weighted(trace.performance_price[slots], kw_hours),
    )


def _travelled(values: Array) -> float:
    return float(np.abs(np.diff(values)).sum())
