"""Gain, and the bill of its yardstick: plain charging, flat out from plug-in, selling nothing."""

from typing import NamedTuple

import numpy as np

from gridflock.market.score import Array

_DUST_KWH = 1e-4  # What rounding leaves of large sums that cancel.


class Spells(NamedTuple):
    """Each draws a steady power from its start to its end."""

    start: Array
    end: Array
    power_kw: Array


class Tariff(NamedTuple):
    """Each price holds from its time until the next, and the first also before. NaN is unknown."""

    times: Array
    prices: Array


def gain_over_plain(credit: float, energy_cost: float, plain_bill: float) -> float:
    return credit - energy_cost + plain_bill


def flat_out(start: Array, until: Array, needed_kwh: Array, power_kw: Array) -> Spells:
    """Return the spells of cars that stop once they have drawn what they need, or must leave."""
    hours = np.divide(needed_kwh.clip(0.0), power_kw, np.zeros(start.size), where=power_kw > 0)
    return Spells(start, np.minimum(start + 3600 * hours, until).clip(start), power_kw)


def bills_between(edges: Array, spells: Spells, tariff: Tariff) -> Array:
    """Return the cost between each edge and the next, or NaN if energy was drawn at no price."""
    inner = tariff.times[(edges[0] < tariff.times) & (tariff.times < edges[-1])]
    cuts = np.union1d(edges, inner)

    def kws_since(times: Array) -> Array:
        """Return the kW·s between the cuts, had each spell begun then and never ended."""
        places = np.searchsorted(cuts, times := times.clip(cuts[0], cuts[-1]))
        joining_kw = np.bincount(places, spells.power_kw, cuts.size)
        first_kws = np.bincount(places, spells.power_kw * (cuts[places] - times), cuts.size)
        return np.asarray(joining_kw.cumsum()[:-1] * np.diff(cuts) + first_kws[1:])

    kwh = (kws_since(spells.start) - kws_since(spells.end)) / 3600
    price = tariff.prices[np.maximum(np.searchsorted(tariff.times, cuts[:-1], "right") - 1, 0)]
    costs = np.where(np.isnan(price) & (kwh < _DUST_KWH), 0.0, kwh * price)
    return np.add.reduceat(costs, np.searchsorted(cuts, edges[:-1]))
