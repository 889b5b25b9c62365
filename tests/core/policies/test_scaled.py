"""Wear and fairness under wmra-scaled."""

import numpy as np
import pytest

from gridflock import EvSpec, Slot
from tests.support.bench import HOUR, Bench
from tests.support.pools import EV


def shares(slots):
    return np.abs([[s[ev_id] for ev_id in sorted(s)] for s in slots]).mean(axis=0)


@pytest.mark.parametrize("exponent", [1, 2, 3])
def test_wear_in_any_window_is_at_most_the_budget_plus_the_burst(exponent):
    bench = Bench(wear_burst_seconds=600)
    bench.plug_in("a", 20, wear_exponent=exponent)
    slots = bench.swing(1200, 50) + bench.run(900) + bench.swing(HOUR, 50)
    excess_s = np.cumsum([0] + [((abs(s["a"]) / 10) ** exponent - 0.25) * 2 for s in slots])
    worst_window_s = (excess_s - np.minimum.accumulate(excess_s)).max()
    assert 140 < worst_window_s <= 0.25 * 600 + 1e-6
    assert bench.status("a") == "wear_limited"


def test_a_fresh_car_at_its_rating_is_not_called_wear_limited():
    bench = Bench()
    bench.plug_in("a", 5, target=20, hours=2)
    assert (bench.step(50), bench.status("a")) == ({"a": 10}, "charging")


def test_equal_cars_share_in_proportion_to_their_ratings():
    bench = Bench()
    bench.plug_in("a", 20, max_charge_kw=4, max_discharge_kw=4)
    bench.plug_in("b", 20, max_charge_kw=12, max_discharge_kw=12)
    assert shares(bench.swing(600, 4)) == pytest.approx([1, 3], rel=0.01)


def test_a_new_weight_changes_shares_within_minutes():
    bench = Bench()
    bench.plug_in("a", 20)
    bench.plug_in("b", 20)
    assert shares(bench.swing(600, 6)) == pytest.approx([3, 3])
    bench.pool.register("b", EvSpec(**EV, weight=2))
    light, heavy = shares(bench.swing(120, 6))
    assert heavy > 1.5 * light


def test_a_greater_alpha_evens_out_unequal_weights():
    ratios = []
    for alpha in (0, 1, 4):
        bench = Bench(utility_alpha=alpha)
        bench.plug_in("a", 20)
        bench.plug_in("b", 20, weight=2)
        light, heavy = shares(bench.swing(600, 6))
        ratios.append(light / heavy)
    assert ratios[0] + 0.1 < ratios[1] < ratios[2] - 0.1 < 0.9


def test_a_low_weight_or_a_negative_price_never_drops_the_signal():
    bench = Bench()
    bench.plug_in("a", 20, weight=0.001)
    slot = Slot(time=bench.now, regulation_kw=10, surplus_price=-5, deficit_price=-5)
    assert bench.pool.step(slot).shortfall_kw == 0


def test_the_emptier_car_charges_first_and_the_fuller_discharges_first():
    bench = Bench()
    bench.plug_in("empty", 5)
    bench.plug_in("full", 35)
    up, down = bench.step(6), bench.step(-6)
    assert up["empty"] > up["full"]
    assert down["full"] < down["empty"]
