"""The curves that turn the grid's frequency into a signal, where +1 means inject."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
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


# Hours at full power, for a car that can discharge and for one that cannot. Continental FCR wants
# 15 to 30 minutes, so the longer is taken. The Nordic rules name one-way chargers.
_ENDURANCE_H = {
    "fcr": (0.5, 0.5),
    "fcr-n": (1.0, 2.0),
    "fcr-d-up": (1 / 3, 2.0),
    "fcr-d-down": (1 / 3, 2.0),
}


@dataclass(frozen=True, slots=True)
class Product:
    """What is sold: for how long full power must be possible, and in which directions."""

    endurance_h: float = 0.0
    one_way_endurance_h: float = 0.0
    has_up: bool = True
    has_down: bool = True

    def sides_kw(self, up_kw: float, down_kw: float) -> tuple[float, float]:
        """Return what to sell each way, of a pool that could hold these."""
        kw = min(up_kw if self.has_up else math.inf, down_kw if self.has_down else math.inf)
        return kw * self.has_up, kw * self.has_down


def product_of(response: str | Sequence[Sequence[float]] | None) -> Product:
    """Only a named curve has an endurance. Any curve that stays on one side of 0 is one-sided."""
    if response is None:
        return Product()
    signals = [signal for _, signal in curve_points(response)]
    hours = _ENDURANCE_H[response] if isinstance(response, str) else (0.0, 0.0)
    is_up, is_down = max(signals) > 0, min(signals) < 0
    return Product(*hours, has_up=is_up or not is_down, has_down=is_down or not is_up)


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
