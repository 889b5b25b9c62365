"""The allocation kernel that every policy shares.

    minimise    sum(curvature_i * x_i ** exponent_i - gain_i * x_i)
    subject to  0 <= x_i <= room_i,  sum(x_i) <= total

At a price on the shared constraint, each EV supplies the x at which its marginal cost equals its
gain less the price. Supply falls as the price rises, so one bracketed search finds the price that
clears. Where supply is a staircase, EVs whose supply is the same at both ends of the bracket are
set aside as it narrows. The result blends the supplies at the two ends: that is how all-or-nothing
EVs (no curvature, or exponent 1) that tie at the clearing price share in proportion to their room.

An EV's supply is ((top - price) * slope) ** power, within 0 and its room. With the usual exponent
of 2 every power is 1; `powers` is then empty, and the passes run as vector instructions.
"""

import numpy as np
from numpy.typing import NDArray

from gridflock.core.numeric.arrays import Vector
from gridflock.core.numeric.compiled import helper, inlined, summing

_STEEPEST = 1e200  # Stands for the infinite slope of an all-or-nothing EV.
# Nearer to 1 than this, rounding a price moves supply by more than the curve's bend does.
_NEARLY_LINEAR = 1.0 + 1e-8
_PRICE_RESOLUTION = 1e-15
_SUPPLY_TOLERANCE = 1e-13
_PASSES_A_ROUND = 4  # After each round, the search must have halved its bracket or is made to.
_MANY = 32  # With so many EVs on their slopes, supply is smooth enough for Newton's steps.
_AGREEING = 8.0  # So it is too if its slope and its chord are within this factor.
_OVERSTEP = 0.85  # Following a flatter chord steps past the answer, which closes the bracket.
_SIFT_AFTER = 8.0  # Sifting costs about a pass, so it waits until the gap has shrunk so much.
_SAMPLE = 200  # Enough to place the price within a few percent.
_WORTH_SAMPLING = 8 * _SAMPLE
_ZERO_PRICE = 1e-100

_Curves = tuple[Vector, Vector, Vector, Vector]  # Tops, slopes, powers and rooms.


@inlined
def _linear(price: float, top: float, slope: float, room: float) -> float:
    return min(max((top - price) * slope, 0.0), room)


@inlined
def _bent(price: float, top: float, slope: float, power: float, room: float) -> float:
    return min(float(max((top - price) * slope, 0.0) ** power), room)


@inlined
def _resolution(low: float, high: float) -> float:
    """Return the gap within which two prices count as one."""
    return _PRICE_RESOLUTION * (abs(low) + abs(high)) + _ZERO_PRICE


@helper
def _curves(gain: Vector, curvature: Vector, exponent: Vector, room: Vector) -> _Curves:
    slopes, others = np.empty(gain.size), 0
    for i in range(gain.size):
        slopes[i] = min(0.5 / curvature[i], _STEEPEST)
        others += exponent[i] != 2.0
    if not others:
        return gain, slopes, slopes[:0], room
    tops, powers = np.empty(gain.size), np.empty(gain.size)
    for i in range(gain.size):
        if exponent[i] < _NEARLY_LINEAR:
            tops[i], slopes[i], powers[i] = gain[i] - curvature[i], _STEEPEST, 1.0
        else:
            slopes[i] = min(1.0 / (exponent[i] * curvature[i]), _STEEPEST)
            tops[i], powers[i] = gain[i], 1.0 / (exponent[i] - 1.0)
    return tops, slopes, powers, room


@summing
def _span(curves: _Curves) -> tuple[float, float]:
    """Return a price at which every EV supplies all its room, and one at which none supplies."""
    tops, slopes, powers, rooms = curves
    low, high = 1e300, -1e300
    if powers.size:
        for i in range(tops.size):
            low = min(low, tops[i] - rooms[i] ** (1.0 / powers[i]) / slopes[i])
            high = max(high, tops[i])
    else:
        for i in range(tops.size):
            low, high = min(low, tops[i] - rooms[i] / slopes[i]), max(high, tops[i])
    return low, high


@summing
def _supply(price: float, curves: _Curves) -> tuple[float, float, float]:
    """Return the supply at a price, how fast it falls there, and how many EVs make it fall."""
    tops, slopes, powers, rooms = curves
    supply = fall = movers = 0.0
    if powers.size:
        for i in range(tops.size):
            x = _bent(price, tops[i], slopes[i], powers[i], rooms[i])
            supply += x
            if 0.0 < x < rooms[i]:
                fall += powers[i] * x / (tops[i] - price)
                movers += 1.0
    else:
        for i in range(tops.size):
            x = _linear(price, tops[i], slopes[i], rooms[i])
            inside = 1.0 if (x > 0.0) & (x < rooms[i]) else 0.0
            supply, fall, movers = supply + x, fall + slopes[i] * inside, movers + inside
    return supply, fall, movers


@helper
def _picked(curves: _Curves, picks: NDArray[np.uint32]) -> _Curves:
    tops, slopes, powers, rooms = curves
    few = np.empty((4, picks.size))
    for k in range(picks.size):
        i = picks[k]
        few[0, k], few[1, k], few[3, k] = tops[i], slopes[i], rooms[i]
        few[2, k] = powers[i] if powers.size else 1.0
    return few[0], few[1], few[2, : picks.size if powers.size else 0], few[3]


@helper
def _undecided(low: float, high: float, curves: _Curves) -> _Curves:
    """Return the curves of the EVs whose supply changes within the bracket."""
    tops, slopes, powers, rooms = curves
    kept, count = np.empty(tops.size + 1, np.uint32), 0
    for i in range(tops.size):
        if powers.size:
            least = _bent(high, tops[i], slopes[i], powers[i], rooms[i])
        else:
            least = (tops[i] - high) * slopes[i]
        kept[count] = i
        count += (tops[i] > low) & (least < rooms[i]) & (rooms[i] > 0.0)
    return _picked(curves, kept[:count])


@helper
def _bracket(
    curves: _Curves, total: float, lowest_price: float, guess: float
) -> tuple[float, float, float]:
    """Return two prices that the search cannot tell apart, and how to blend their supplies."""
    low, high = _span(curves)
    low = max(low - _resolution(low, high), lowest_price)
    at_low, at_high = _supply(low, curves)[0], 0.0
    if at_low <= total:
        return low, low, 0.0
    settled, width, unsifted = 0.0, np.inf, at_low
    last_price, last_supply, passes = low, at_low, 0
    while high - low > _resolution(low, high):
        passes += 1
        price = guess
        if not low < price < high:
            price = low + (high - low) * (at_low - total) / (at_low - at_high)
        round_ends = passes % _PASSES_A_ROUND == 0
        if round_ends and passes > _PASSES_A_ROUND:
            # A round that fails to halve the bracket ends with a bisection.
            price, width = (low + high) / 2 if high - low > width / 2 else price, high - low
        if not low < price < high:
            price = (low + high) / 2
        supply, fall, movers = _supply(price, curves)
        supply += settled
        if abs(supply - total) <= _SUPPLY_TOLERANCE * total:
            return price, price, 0.0
        if supply > total:
            low, at_low = price, supply
        else:
            high, at_high = price, supply

        # On a staircase the local slope says nothing, so follow the chord, a little too far.
        chord = (last_supply - supply) / (price - last_price)
        smooth = chord / _AGREEING < fall < _AGREEING * chord or movers >= _MANY
        guess = price + (supply - total) / (fall if smooth else _OVERSTEP * chord)
        last_price, last_supply = price, supply
        drags_on = round_ends and passes > 2 * _PASSES_A_ROUND
        if drags_on or (not smooth and at_low - at_high < unsifted / _SIFT_AFTER):
            curves, unsifted = _undecided(low, high, curves), at_low - at_high
            if not curves[0].size:
                break
            settled = at_high - _supply(high, curves)[0]
            lowest, highest = _span(curves)
            low, high = max(low, lowest - _resolution(lowest, highest) / 2), min(high, highest)
    return low, high, (total - at_high) / (at_low - at_high)


@helper
def _guess(curves: _Curves, total: float, lowest_price: float) -> float:
    """Return the price that clears a sample of a large fleet, from which few passes remain."""
    size = curves[0].size
    if size < _WORTH_SAMPLING:
        return np.inf
    picks = np.empty(_SAMPLE, np.uint32)
    for k in range(_SAMPLE):
        picks[k] = k * size // _SAMPLE
    return _bracket(_picked(curves, picks), total * _SAMPLE / size, lowest_price, np.inf)[0]


@helper
def allocate(
    gain: Vector,
    curvature: Vector,
    exponent: Vector,
    room: Vector,
    total: float,
    lowest_price: float,
    out: Vector,
) -> None:
    """Write the minimiser to `out`.

    A `lowest_price` of 0 solves the problem as stated. Minus infinity hands out all of `total`
    that there is room for, even to EVs whose gain is negative.
    """
    if total <= 0.0 or not gain.size:
        for i in range(out.size):
            out[i] = 0.0
        return
    tops, slopes, powers, _ = curves = _curves(gain, curvature, exponent, room)
    low, high, blend = _bracket(curves, total, lowest_price, _guess(curves, total, lowest_price))
    if powers.size:
        for i in range(gain.size):
            least = _bent(high, tops[i], slopes[i], powers[i], room[i])
            most = _bent(low, tops[i], slopes[i], powers[i], room[i])
            out[i] = min(least + blend * (most - least), room[i])
    else:
        for i in range(gain.size):
            least = _linear(high, tops[i], slopes[i], room[i])
            most = _linear(low, tops[i], slopes[i], room[i])
            out[i] = min(least + blend * (most - least), room[i])
