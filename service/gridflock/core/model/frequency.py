"""The curves that turn the grid's frequency into a signal, where +1 means inject."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

Points = tuple[tuple[float, float], ...]

_EDGE_HZ = 1e-6  # A jump at a deadband's edge is a ramp, far finer than any meter reads.
_FCR_AT_EDGE = (0.01 + _EDGE_HZ) / 0.2  # Proportional from 50 Hz, and full at 200 mHz.

CURVES: dict[str, Points] = {
    "fcr": (
        (49.8, 1.0),
        (49.99 - _EDGE_HZ, _FCR_AT_EDGE),
        (49.99, 0.0),
        (50.01, 0.0),
        (50.01 + _EDGE_HZ, -_FCR_AT_EDGE),
        (50.2, -1.0),
    ),
    "fcr-n": ((49.9, 1.0), (50.0, 0.0), (50.1, -1.0)),
    "fcr-d-up": ((49.5, 1.0), (49.9, 0.0)),
    "fcr-d-down": ((50.1, 0.0), (50.5, -1.0)),
}


def curve_points(name_or_points: str | Sequence[Sequence[float]]) -> Points:
    """Return a named curve, or check a list of [hz, signal] points. Raises `ValueError`."""
    if isinstance(name_or_points, str):
        if name_or_points not in CURVES:
            raise ValueError(
                f"{name_or_points!r} is not one of {', '.join(CURVES)}, "
                "or a list of [hz, signal] points"
            )
        return CURVES[name_or_points]
    try:
        points = tuple((float(hz), float(signal)) for hz, signal in name_or_points)
    except (TypeError, ValueError):
        raise ValueError("each point must be two numbers, [hz, signal]") from None
    if len(points) < 2 or any(low[0] >= high[0] for low, high in pairwise(points)):
        raise ValueError("a curve needs two or more points, in rising order of Hz")
    if not all(0 < hz < math.inf and -1 <= signal <= 1 for hz, signal in points):
        raise ValueError("each point needs a frequency above 0 and a signal from -1 to 1")
    return points


@overload
def signal_at(points: Points, hz: float) -> float: ...
@overload
def signal_at(points: Points, hz: NDArray[np.float64]) -> NDArray[np.float64]: ...
def signal_at(points: Points, hz: Any) -> Any:
    """Return the signal: on a straight line between points, and level beyond the ends."""
    frequencies, signals = zip(*points, strict=True)
    return np.interp(hz, frequencies, signals)
