"""An operator's modes. Cars hold 40 kWh, keep to 4 to 36, and are rated 10 kW each way."""

from dataclasses import replace

import pytest

from gridflock import Commitment, InvalidError, PoolSettings, Price, Slot
from gridflock.market.capacity import capacity_offer
from tests.support.bench import HOUR, Bench
from tests.support.pools import PRICES, START

POLICIES = pytest.mark.parametrize("policy", ["wmra-scaled", "greedy", "proportional", "wmra"])


def switch(bench, mode):
    bench.pool.configure(replace(bench.pool.settings, mode=mode))


def order(bench, ev_id, mode):
    assert bench.event("reading", ev_id, mode=mode).status == "applied"


def pair(site=None, **settings):
    bench = Bench(**settings)
    if site:
        bench.site(site)
    bench.plug_in("a", 30, site=site and "s")
    bench.plug_in("b", 30, site=site and "s")
    return bench


@POLICIES
def test_charge_only_stops_discharging_in_the_next_slot_and_still_absorbs(policy):
    bench = pair(policy=policy)
    assert sum(bench.step(-8).values()) == pytest.approx(-8)
    switch(bench, "charge_only")
    assert bench.step(-8) == {"a": 0, "b": 0}
    assert bench.last.shortfall_kw == -8
    switch(bench, "regulate")
    assert sum(bench.step(-8).values()) == pytest.approx(-8)

    bench = Bench(policy=policy, mode="charge_only")
    bench.plug_in("a", 10)
    assert bench.step(4) == {"a": pytest.approx(4)}


@POLICIES
@pytest.mark.parametrize("request_kw", [-8, 8])
def test_off_leaves_the_whole_request_short_and_still_meets_targets(policy, request_kw):
    bench = Bench(policy=policy, mode="off", slot_seconds=10)
    bench.plug_in("a", 20, target=25, hours=1)
    for _ in range(360):
        assert bench.step(request_kw)["a"] >= 0
        assert (bench.last.allocated_kw, bench.last.shortfall_kw) == (0, request_kw)
    assert 25 <= bench.energy["a"] <= 36


@POLICIES
@pytest.mark.parametrize("sold", [False, True], ids=["no capacity", "a request of 0 kW"])
def test_charge_now_does_not_discharge_the_neighbours_when_nothing_is_sold(policy, sold):
    bench = pair(policy=policy)
    bench.step(sold=sold)
    order(bench, "a", "charge_now")
    assert bench.run(20, sold=sold) == [{"a": 10, "b": 0}] * 10
    assert (bench.status("a"), bench.last.shortfall_kw) == ("charging_now", 0)
    order(bench, "a", "auto")
    assert bench.step(sold=sold) == {"a": 0, "b": 0}


def test_with_nothing_sold_no_neighbour_makes_up_for_what_an_overridden_car_does_later():
    bench = Bench()
    bench.site(4)
    bench.plug_in("a", 20, site="s")
    bench.plug_in("b", 20)
    bench.pool.set_commitments([Commitment(START, START + HOUR, 0, 0)])  # As one is withdrawn.
    bench.step()
    order(bench, "a", "charge_now")
    assert bench.step() == {"a": 4, "b": 0}
    bench.site(20)
    assert bench.step() == {"a": 10, "b": 0}
    bench.event("leave", "a")
    assert bench.step() == {"b": 0}


@POLICIES
def test_cars_with_minimums_that_are_all_told_to_charge_keep_to_their_site(policy):
    bench = Bench(policy=policy)
    bench.site(15)
    bench.plug_in("other", 30, site="s")
    for ev_id in "abcd":
        bench.plug_in(ev_id, 10, site="s", min_charge_kw=4.2)
        order(bench, ev_id, "charge_now")
    setpoints = bench.step(sold=False)
    assert setpoints["other"] == 0
    assert 3 * 4.2 - 1e-9 <= sum(setpoints.values()) <= 15 + 1e-9


def test_while_capacity_is_sold_the_declared_baseline_holds_through_charge_now():
    bench = pair()

    def step():
        slot = Slot(time=bench.now, signal=0, capacity_kw=9, **PRICES)
        return bench.follow(bench.pool.step(slot))

    step()
    order(bench, "a", "charge_now")
    assert step() == pytest.approx({"a": 10, "b": -10})
    assert bench.last.baseline_kw == 0


@POLICIES
def test_charge_now_ignores_the_signal_and_stops_at_the_top_of_the_range(policy):
    bench = pair(policy=policy, slot_seconds=10)
    order(bench, "a", "charge_now")
    assert bench.step(-20)["a"] == 10
    bench.run(HOUR)
    assert bench.energy["a"] == pytest.approx(36, abs=1e-6)


@POLICIES
def test_charge_now_shares_a_site_that_cannot_give_it_all(policy):
    bench = pair(site=14, policy=policy)
    order(bench, "a", "charge_now")
    assert bench.step(sold=False) == {"a": 10, "b": 0}
    order(bench, "b", "charge_now")
    assert sum(bench.step(50).values()) == pytest.approx(14)


def test_at_a_full_site_charge_now_goes_first_until_a_neighbour_s_target_needs_the_power():
    bench = Bench(slot_seconds=10)
    bench.site(10)
    bench.plug_in("urged", 4, site="s")
    bench.plug_in("promised", 10, target=20, hours=2, site="s")
    order(bench, "urged", "charge_now")
    assert bench.step(sold=False)["urged"] >= 10 - 1.4
    bench.run(2 * HOUR - 10, sold=False)
    assert bench.energy["promised"] >= 20 - 0.01
    assert sum(bench.energy.values()) == pytest.approx(14 + 2 * 10, abs=0.1)


@POLICIES
def test_a_paused_car_gets_nothing_until_its_stay_ends(policy):
    bench = Bench(policy=policy)
    bench.plug_in("a", 2, target=30, hours=3)
    order(bench, "a", "pause")
    assert bench.swing(60, 5) == [{"a": 0}] * 30
    assert (bench.status("a"), bench.pool.ev("a").mode) == ("paused", "pause")
    assert bench.pool.ev("a").at_risk == (policy != "wmra")  # Which knows no targets.
    bench.plug_in("a", 2, target=30, hours=3)
    assert bench.step(5)["a"] > 0
    assert bench.pool.ev("a").mode == "auto"


def test_the_offer_counts_only_what_the_modes_leave():
    bench = Bench()
    for ev_id in "ab":
        bench.plug_in(ev_id, 20, wear_budget=1)
    bench.step()

    def offer():
        found = capacity_offer(bench.pool.state, bench.now, 900)
        return found.up_kw, found.down_kw

    assert offer() == pytest.approx((20, 20))
    for mode in ("pause", "charge_now"):
        order(bench, "a", mode)
        assert offer() == pytest.approx((10, 10))
    switch(bench, "charge_only")
    assert offer() == pytest.approx((0, 10))
    switch(bench, "off")
    assert offer() == (0, 0)


@pytest.mark.parametrize("stop", ["off", "charge_only", "pause", "charge_now"])
def test_a_mode_warns_of_the_commitment_that_it_breaks(stop):
    bench = pair()
    bench.pool.set_prices([Price(START, 0.1, 0.03)], START + 6 * HOUR)
    for ev_id in "ab":
        bench.event("reading", ev_id, departure_at=START + 5 * HOUR)
    bench.pool.set_commitments([Commitment(START + HOUR, START + 4 * HOUR, 5, 5)])
    bench.step(sold=False)
    assert bench.last.commitments_at_risk == 0
    if stop in ("off", "charge_only"):
        switch(bench, stop)
    else:
        order(bench, "a", stop)
        order(bench, "b", stop)
    bench.step(sold=False)
    assert bench.last.commitments_at_risk == 1


def test_an_unknown_mode_is_refused():
    with pytest.raises(InvalidError, match="charge_only"):
        PoolSettings(mode="pause")
    with pytest.raises(InvalidError, match="charge_now"):
        pair().event("reading", "a", mode="off")
