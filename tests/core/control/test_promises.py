"""Energy range, departure targets and the baseline. Cars have 40 kWh, 4 to 36, and 10 kW."""

from itertools import pairwise

import pytest

from gridflock import Slot
from tests.support.bench import HOUR, Bench

INJECT = -1000


@pytest.fixture(params=["wmra-scaled", "greedy", "proportional"])
def bench(request):
    return Bench(policy=request.param)


def test_a_car_that_cannot_tell_its_charge_only_charges_until_it_is_read(bench):
    bench.plug_in("a", 30)
    bench.step()
    bench.plug_in("a", None)
    assert {s["a"] for s in bench.run(HOUR, INJECT)} == {10}
    assert (bench.pool.ev("a").energy_kwh, bench.status("a")) == (None, "energy_unknown")
    bench.event("reading", "a", energy_kwh=25)
    assert bench.step(INJECT)["a"] < 0


def test_whole_percent_readings_keep_the_estimate_close_and_the_setpoint_smooth(bench):
    bench.plug_in("a", 10.3, target=30, hours=5)
    powers = []
    for _ in range(180):
        bench.event("reading", "a", soc_percent=bench.energy["a"] / 0.4 // 1)
        assert bench.pool.ev("a").energy_kwh == pytest.approx(bench.energy["a"], abs=0.4)
        powers += [s["a"] for s in bench.run(60, sold=False)]
    assert max(abs(b - a) for a, b in pairwise(powers)) < 0.01


@pytest.mark.parametrize("least_kw", [0, 1.4])
def test_a_car_below_its_range_is_charged_at_once_at_every_plug_in(bench, least_kw):
    for _ in range(2):
        bench.plug_in("a", 2, min_charge_kw=least_kw, min_discharge_kw=least_kw)
        powers = [bench.step(INJECT)["a"]]
        assert bench.status("a") == "below_range"
        powers += [s["a"] for s in bench.run(1800, INJECT)]
        assert set(powers[:350]) == {10}
        assert all(later <= earlier for earlier, later in pairwise(powers))
        assert min(powers) > -1e-6
        assert bench.energy["a"] == pytest.approx(4, abs=0.002)


def test_a_car_above_its_range_is_neither_charged_nor_forced_down(bench):
    bench.plug_in("a", 39)
    assert {s["a"] for s in bench.run(600) + bench.run(600, 50)} == {0}
    assert bench.status("a") == "full"


def test_a_target_out_of_reach_gets_full_power_and_says_so(bench):
    bench.plug_in("a", 10, target=35, hours=1)
    assert {s["a"] for s in bench.run(HOUR, INJECT)} == {10}
    assert (bench.status("a"), bench.last.targets_at_risk) == ("target_unreachable", 1)


def test_the_maximum_wins_over_a_higher_target(bench):
    assert "max_energy_kwh" in bench.plug_in("a", 30, target=39, hours=1).warning
    bench.run(HOUR, INJECT)
    assert 35.999 < bench.energy["a"] <= 36 + 1e-9


def test_a_target_without_a_departure_is_reached_promptly_and_kept(bench):
    bench.plug_in("a", 10, target=20)
    bench.run(HOUR + 60, INJECT)
    for _ in range(100):
        assert bench.energy["a"] >= 20 - 1e-6
        bench.run(30, INJECT)


def test_a_car_that_overstays_never_drops_below_its_target(bench):
    bench.plug_in("a", 25, target=20, hours=0.5)
    bench.run(1800, INJECT)
    for _ in range(100):
        assert bench.energy["a"] >= 20 - 1e-6
        bench.run(60, INJECT)


def test_two_hours_at_full_injection_cost_no_reachable_target(bench):
    stays = {"a": (10, 29.5), "b": (30, 30), "c": (5, 12), "d": (34, 36)}
    for ev_id, (energy_kwh, target_kwh) in stays.items():
        bench.plug_in(ev_id, energy_kwh, target=target_kwh, hours=2)
    bench.run(2 * HOUR, -40)
    for ev_id, (_, target_kwh) in stays.items():
        assert bench.energy[ev_id] >= target_kwh - 0.001
    assert bench.last.shortfall_kw == pytest.approx(-40 - bench.last.allocated_kw)
    assert bench.last.shortfall_kw < 0


def test_when_the_feed_stops_discharging_ends_and_cars_go_on_charging():
    bench = Bench(clock="live")
    bench.plug_in("idle", 20, min_discharge_kw=1.4)
    bench.plug_in("needy", 10, target=18, hours=1)
    assert bench.step(INJECT)["idle"] == -10
    bench.now = bench.last.valid_until
    later = [bench.follow(bench.pool.step_unfed(bench.now)) for _ in range(1795)]
    assert {s["idle"] for s in later} == {0}
    assert bench.energy["needy"] >= 18
    late_feed = Slot(time=bench.now - 30, regulation_kw=-1, surplus_price=0, deficit_price=0)
    assert bench.pool.step(late_feed, bench.now).valid_until == bench.now + 10


def test_a_clock_that_is_set_back_an_hour_breaks_no_bound():
    bench = Bench(clock="live")
    bench.plug_in("a", 6)
    bench.run(10, -10)
    bench.now -= HOUR
    assert bench.step(-10) == {"a": -10}
    assert bench.last.valid_until == bench.now + 8
    bench.run(HOUR / 2, -10)
    assert 4 <= bench.energy["a"] < 4.1
    assert bench.pool.ev("a").energy_kwh == pytest.approx(bench.energy["a"])


def test_a_small_hybrid_does_not_change_what_trucks_do():
    def trucks(with_hybrid):
        bench = Bench()
        for ev_id, energy_kwh in [("t1", 30), ("t2", 80)]:
            bench.plug_in(ev_id, energy_kwh, capacity_kwh=100)
        if with_hybrid:
            bench.plug_in("hybrid", 4, capacity_kwh=8)
            bench.event("leave", "hybrid")
        return bench.swing(200, 15)

    assert trucks(with_hybrid=True) == trucks(with_hybrid=False)


def test_the_declared_baseline_holds_for_its_interval_whatever_happens(bench):
    bench.plug_in("a", 10, target=24, hours=5)
    baselines = []
    for slot in range(151):
        if slot == 50:
            bench.plug_in("b", 10, target=24, hours=5)
        bench.step(3)
        baselines.append(bench.last.baseline_kw)
        assert bench.last.total_kw == pytest.approx(baselines[-1] + 3)
    # Halfway between target and maximum is 30 kWh: 20 kWh in 5 h.
    assert set(baselines[:150]) == {4}
    assert baselines[150] == pytest.approx(8, abs=0.1)


def test_with_no_capacity_sold_the_baseline_follows_the_cars(bench):
    bench.step(sold=False)
    bench.plug_in("a", 10, target=24, hours=5)
    assert bench.step(sold=False) == {"a": 4}
    assert (bench.last.baseline_kw, bench.last.shortfall_kw, bench.status("a")) == (
        4,
        0,
        "charging",
    )


def test_a_charge_only_car_regulates_around_its_baseline(bench):
    bench.plug_in("a", 10, target=24, hours=5, max_discharge_kw=0)
    assert [bench.step(kw)["a"] for kw in (-3, 3, -9)] == pytest.approx([1, 7, 0])


def test_efficiencies_stand_between_the_grid_and_the_battery(bench):
    bench.plug_in("a", 20, charge_efficiency=0.9, discharge_efficiency=0.8)
    bench.run(900, 4)
    assert bench.pool.ev("a").energy_kwh == pytest.approx(20.9)
    bench.run(900, -4)
    assert bench.pool.ev("a").energy_kwh == pytest.approx(20.9 - 1.25)
