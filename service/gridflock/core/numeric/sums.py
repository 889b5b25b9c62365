"""Sums and groups over the fleet. They are apart from the loops that use them, as a loop that
adds up, or looks up a site, cannot also run as vector instructions."""

import numpy as np

from gridflock.core.numeric.arrays import Indices, Vector
from gridflock.core.numeric.compiled import helper, summing


@summing
def total_of(values: Vector) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total


@helper
def filled(size: int, value: float) -> Vector:
    """As `np.full`, of which each kind, and `np.zeros` and `np.ones` too, is compiled anew."""
    values = np.empty(size)
    for i in range(size):
        values[i] = value
    return values


@helper
def by_site(values: Vector, site_of: Indices, sites: int) -> Vector:
    sums = filled(sites, 0.0)
    if sites == 1:
        sums[0] = total_of(values[: site_of.size])
        return sums
    for i in range(site_of.size):
        sums[np.uint64(site_of[i])] += values[i]
    return sums


@helper
def spread(values: Vector, site_of: Indices) -> Vector:
    """Return each EV's site's value."""
    out = np.empty(site_of.size)
    for i in range(site_of.size):
        out[i] = values[np.uint64(site_of[i])]
    return out


@helper
def grouped(keys: Indices, wanted: Vector) -> tuple[Indices, Indices]:
    """Counting sort: group g is `members[starts[g]:starts[g + 1]]`, or empty if not `wanted[g]`."""
    places, starts = np.empty(wanted.size, np.int64), np.empty(wanted.size + 1, np.int64)
    for group in range(wanted.size):
        places[group] = 0
    for i in range(keys.size):
        places[np.uint64(keys[i])] += 1
    starts[0] = 0
    for group in range(wanted.size):
        starts[group + 1] = starts[group] + (places[group] if wanted[group] else 0)
    # The unwanted all land on one spare place at the end, which saves a branch for each EV.
    members, steps = np.empty(starts[-1] + 1, np.int64), np.empty(wanted.size, np.int64)
    for group in range(wanted.size):
        places[group], steps[group] = (starts[group], 1) if wanted[group] else (starts[-1], 0)
    for i in range(keys.size):
        key = np.uint64(keys[i])
        members[np.uint64(places[key])] = i
        places[key] += steps[key]
    return members[:-1], starts
