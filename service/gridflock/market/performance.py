"""Sum up a run of slots by the clock hour: score, mileage, capacity and prices."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from typing import Literal

import numpy as np

from gridflock.market.rules import Rules
from gridflock.market.score import SAMPLE_S, WINDOW, Array, Score, interval_scores, score_hour
from gridflock.market.trace import Committed, Samples, Trace

Basis = Literal["metered", "commanded", "mixed"]
_MOSTLY = 0.95
_SAMPLE_H = SAMPLE_S / 3600


@dataclass(frozen=True, slots=True)
class Interval:
    """What is paid by one score: an hour under the classic rules, and five minutes under 2025's."""

    kw_hours: float
    score: float | None
    capability_price: float | None
    performance_price: float | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Hour:
    start: float
    score: Score | None  # None if nothing was asked.
    basis: Basis
    metered_share: float
    missed_share: float  # Of the time sold, that which was committed and had no slot.
    capacity_kw: float | None  # The mean over the whole hour; None if requests came in kW.
    mileage: float | None  # How far the signal moved, in capacities.
    mileage_kw: float
    external_cost: float
    intervals: list[Interval]


def hours_of(
    trace: Trace, committed: Committed | None = None, rules: Rules = "classic"
) -> Iterator[Hour]:
    """Yield each clock hour in which a slot began, or something was committed."""
    committed = committed or Committed()
    # A request in kW names no capacity, but it is an answer to the commitment in force.
    known_kw = np.where(
        np.isnan(trace.capacity_kw), committed.kw_at(trace.start), trace.capacity_kw
    )
    trace = replace(trace, capacity_kw=known_kw)
    for start in sorted({*np.unique(trace.start // 3600 * 3600).tolist(), *committed.hours()}):
        yield _hour(trace, Samples(trace, committed, start), start, rules)


def _weighted(values: Array, weights: Array) -> float | None:
    known = ~np.isnan(values) & (weights > 0)
    return float(np.average(values[known], weights=weights[known])) if known.any() else None


def _hour(trace: Trace, samples: Samples, start: float, rules: Rules) -> Hour:
    slots = slice(*np.searchsorted(trace.start, [start, start + 3600]))
    seconds, capacity_kw = trace.end[slots] - trace.start[slots], trace.capacity_kw[slots]
    kw_hours = np.nan_to_num(capacity_kw) * seconds / 3600
    sold_kw = float(kw_hours.sum() + samples.missed_kw.sum() * _SAMPLE_H)
    if rules == "classic":
        score = _classic_score(samples)
        prices = (trace.capability_price[slots], trace.performance_price[slots])
        intervals = [
            Interval(
                sold_kw, score.score if score else None, *(_weighted(p, kw_hours) for p in prices)
            )
        ]
    else:
        score, intervals = _by_five_minutes(samples)
    asked = capacity_kw != 0
    has_capacity = not np.isnan(capacity_kw[asked]).any()
    requested_kw = trace.requested_kw[slots][asked]
    share = _weighted(trace.metered_share[slots], seconds) or 0.0
    return Hour(
        start=start,
        score=score,
        basis="metered" if share >= _MOSTLY else "mixed" if share > 0 else "commanded",
        metered_share=share,
        missed_share=1 - samples.answered_share(),
        capacity_kw=sold_kw if has_capacity else None,
        mileage=_travelled(requested_kw / capacity_kw[asked]) if has_capacity else None,
        mileage_kw=_travelled(requested_kw),
        external_cost=float(trace.external_cost[slots].sum()),
        intervals=intervals,
    )


def _classic_score(samples: Samples) -> Score | None:
    """What was asked during missed time is not known, so under either rules that time scores 0."""
    if not (share := samples.answered_share()):
        return Score(0.0, 0.0, 0.0, 0.0)
    score = score_hour(samples.requested_kw, samples.response_kw)
    return Score(*(share * part for part in astuple(score))) if score else None


def _by_five_minutes(samples: Samples) -> tuple[Score | None, list[Interval]]:
    scores = interval_scores(samples.requested_kw, samples.response_kw, samples.capacity_kw)
    sold_kw = np.nan_to_num(samples.capacity_kw) + samples.missed_kw
    intervals = []
    for k in range(scores.size):
        part = slice(k * WINDOW, (k + 1) * WINDOW)
        if (kw := sold_kw[part]).any():
            scores[k] = np.nan_to_num(scores[k]) * samples.answered_share(part)
            prices = samples.capability_price[part], samples.performance_price[part]
            kw_hours = float(kw.sum()) * _SAMPLE_H
            intervals.append(
                Interval(kw_hours, scores.item(k), *(_weighted(p, kw) for p in prices))
            )
    mean = _weighted(scores, (sold_kw > 0).reshape(-1, WINDOW).sum(axis=1))
    return None if mean is None else Score(mean), intervals


def _travelled(values: Array) -> float:
    return float(np.abs(np.diff(values)).sum())
