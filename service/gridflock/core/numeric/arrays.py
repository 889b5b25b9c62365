"""The kinds of array that compiled functions take, and tables whose rows have names."""

from types import ModuleType

import numpy as np

Vector = np.ndarray[tuple[int], np.dtype[np.float64]]
Table = np.ndarray[tuple[int, int], np.dtype[np.float64]]
Indices = np.ndarray[tuple[int], np.dtype[np.int64]]
Singles = np.ndarray[tuple[int], np.dtype[np.float32]]
Codes = np.ndarray[tuple[int], np.dtype[np.uint8]]


def constants(**values: float) -> ModuleType:
    """Name some numbers for compiled code. numba folds a module's attributes into constants."""
    named = ModuleType("constants")
    vars(named).update(values)
    return named


def numbered(*names: str) -> ModuleType:
    """Number the rows of a table. `count` is how many there are."""
    return constants(**{name: number for number, name in enumerate(names)}, count=len(names))


def empty_table(rows: int, evs: int) -> Table:
    """Return a zeroed table with room for at least `evs` EVs.

    The width is an odd number of cache lines; otherwise one EV's values compete for one cache set.
    """
    return np.zeros((rows, (evs // 8 + 1 | 1) * 8))
