"""The allocation kernel that every policy shares.

    minimise    sum(curvature_i * x_i ** exponent_i - gain_i * x_i)
    subject to  0 <= x_i <= room_i,  sum(x_i) <= total

At a price on the shared constraint, each EV supplies the x at which its marginal cost equals its
gain less the price. Supply falls as the price rises, so one bracketed search finds the price that
clears. Every few passes, EVs whose supply is the same at both ends of the bracket are set aside.
The result blends the supplies at the two ends: that is how all-or-nothing EVs (no curvature, or
exponent 1) that tie at the clearing price come to share in proportion to their room.
"""

import numpy as np

from gridflock.core.compiled import Vector, compiled, inlined, summing

_STEEPEST = 1e200  # Stands for the infinite slope of an all-or-nothing EV.
# Nearer to 1 than this, rounding a price moves supply by more than the curve's bend does.
_NEARLY_LINEAR = 1.0 + 1e-8
_PRICE_RESOLUTION = 1e-15
_SUPPLY_TOLERANCE = 1e-13
_PASSES_BETWEEN_SIFTS = 3


@inlined
def _curve(gain: float, curvature: float, exponent: float) -> tuple[float, float, float]:
    """Return (top, slope, power), so that supply is ((top - price) * slope) ** power."""
    if exponent < _NEARLY_LINEAR:
        return gain - curvature, _STEEPEST, 1.0
    return gain, min(1.0 / (exponent * curvature), _STEEPEST), 1.0 / (exponent - 1.0)


@inlined
def _supply(price: float, top: float, slope: float, power: float, room: float) -> float:
    x = max((top - price) * slope, 0.0)
    return min(x if power == 1.0 else x**power, room)


@summing
def _total_supply(
    price: float, top: Vector, slope: Vector, power: Vector, room: Vector, linear: bool
) -> tuple[float, float]:
    """Return the supply at a price, and how fast it falls there."""
    supply = fall = 0.0
    if linear:
        for i in range(top.size):
            x = _supply(price, top[i], slope[i], 1.0, room[i])
            supply += x
            fall += slope[i] * ((x > 0.0) & (x < room[i]))
    else:
        for i in range(top.size):
            x = _supply(price, top[i], slope[i], power[i], room[i])
            supply += x
            if 0.0 < x < room[i]:
                fall += power[i] * x / (top[i] - price)
    return supply, fall


@inlined
def _resolution(low: float, high: float) -> float:
    """Return the gap within which two prices count as one."""
    return _PRICE_RESOLUTION * (abs(low) + abs(high)) + 1e-100


@inlined
def _full_below(top: float, slope: float, power: float, room: float) -> float:
    """Return the price below which an EV supplies all its room."""
    return top - (room if power == 1.0 else room ** (1.0 / power)) / slope


@inlined
def _sift(
    low: float, high: float, top: Vector, slope: Vector, power: Vector, room: Vector
) -> tuple[int, float, float, float]:
    """Move the EVs that are undecided within the bracket to the front.

    Returns their number, the supply of the others, and the prices between which theirs changes.
    """
    kept, settled, lowest, highest = 0, 0.0, np.inf, -np.inf
    for i in range(top.size):
        full = _supply(high, top[i], slope[i], power[i], room[i]) >= room[i]
        settled += room[i] * full
        if (top[i] > low) & (not full):
            lowest = min(lowest, _full_below(top[i], slope[i], power[i], room[i]))
            highest = max(highest, top[i])
            top[kept], slope[kept], power[kept], room[kept] = top[i], slope[i], power[i], room[i]
            kept += 1
    return kept, settled, lowest, highest


@compiled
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
    n = gain.size
    tops, slopes, powers, rooms = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    linear, low, high = True, np.inf, -np.inf
    for i in range(n):
        tops[i], slopes[i], powers[i] = _curve(gain[i], curvature[i], exponent[i])
        rooms[i] = room[i]
        linear &= powers[i] == 1.0
        if room[i] > 0.0:
            low = min(low, _full_below(tops[i], slopes[i], powers[i], room[i]))
            high = max(high, tops[i])
    if high <= lowest_price or total <= 0.0:
        out[:] = 0.0
        return

    low = max(low - _resolution(low, high), lowest_price)
    at_low, at_high = _total_supply(low, tops, slopes, powers, rooms, linear)[0], 0.0
    if at_low <= total:
        high, at_high = low, at_low
    settled, passes, newton, width = 0.0, 0, np.inf, np.inf
    while high - low > _resolution(low, high):
        passes += 1
        price = low + (high - low) * (at_low - total) / (at_low - at_high)
        if low < newton < high:
            price = newton
        if passes % _PASSES_BETWEEN_SIFTS == 1:
            # A round that failed to halve the bracket is followed by a bisection.
            if high - low > width / 2:
                price = (low + high) / 2
            width = high - low
        if not low < price < high:
            price = (low + high) / 2
        supply, fall = _total_supply(price, tops[:n], slopes[:n], powers[:n], rooms[:n], linear)
        supply += settled
        if abs(supply - total) <= _SUPPLY_TOLERANCE * total:
            low, high, at_low, at_high = price, price, supply, supply
            break
        if supply > total:
            low, at_low = price, supply
        else:
            high, at_high = price, supply
        # On a near-vertical piece the local slope says nothing about the rest of the bracket.
        smooth = 0.0 < fall * (high - low) < 100.0 * (at_low - at_high)
        newton = price + (supply - total) / fall if smooth else np.inf
        if passes % _PASSES_BETWEEN_SIFTS == 0:
            n, full, lowest, highest = _sift(low, high, tops[:n], slopes[:n], powers[:n], rooms[:n])
            settled += full
            if n == 0:
                break
            low, high = max(low, lowest - _resolution(low, high) / 2), min(high, highest)

    blend = (total - at_high) / (at_low - at_high) if at_low > at_high else 0.0
    for i in range(gain.size):
        top, slope, power = _curve(gain[i], curvature[i], exponent[i])
        least = _supply(high, top, slope, power, room[i])
        most = _supply(low, top, slope, power, room[i])
        out[i] = min(least + blend * (most - least), room[i])
