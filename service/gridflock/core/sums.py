"""Sums and groups over the fleet. They are apart from the loops that use them, as a loop that
adds up, or looks up a site, cannot also run as vector instructions."""

import numpy as np

from gridflock.core.columns import col
from gridflock.core.compiled import Indices, Table, Vector, compiled, helper, summing


@summing
def total_of(values: Vector) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total


@compiled
def find_sites(fleet: Table, last: int, site_of: Indices) -> None:
    """Fill in each EV's site number. Those without a site get `last`, which has no limits."""
    for i in range(site_of.size):
        site_of[i] = np.int32(fleet[col.site, i] if fleet[col.site, i] >= 0.0 else last)


@helper
def by_site(values: Vector, site_of: Indices, sites: int) -> Vector:
    sums = np.zeros(sites)
    if sites == 1:
        sums[0] = total_of(values[: site_of.size])
        return sums
    for i in range(site_of.size):
        sums[np.uint64(site_of[i])] += values[i]
    return sums


@helper
def spread(values: Vector, site_of: Indices, out: Vector) -> None:
    """Give each EV its site's value."""
    for i in range(site_of.size):
        out[i] = values[np.uint64(site_of[i])]


@helper
def grouped(keys: Indices, wanted: Vector) -> tuple[Indices, Indices]:
    """Counting sort: group g is `members[starts[g]:starts[g + 1]]`, or empty if not `wanted[g]`."""
    places = np.zeros(wanted.size, np.int64)
    for i in range(keys.size):
        places[np.uint64(keys[i])] += 1
    starts = np.zeros(wanted.size + 1, np.int64)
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
