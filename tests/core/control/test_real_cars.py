"""Ordinary cars, judged by their own batteries and meters."""

import math

import pytest

from gridflock import ChargerRatings, SiteLimits
from gridflock.market.capacity import capacity_offer
from tests.support.real_cars import Car, Yard

TWO_WAY = {"max_discharge_kw": 11}


def wave(seconds):
    return 0.6 * math.sin(seconds / 47) + 0.4 * math.sin(seconds / 13)


def slow_to_wake(car, limit_kw):
    return limit_kw if car.offered_s >= 45 else 0


def tapering(car, limit_kw):
    return min(limit_kw, 11 * min((100 - car.percent) / 20, 1))


@pytest.mark.parametrize("least_kw", [0, 1.38, 4.14])
@pytest.mark.parametrize("sold_kw", [0, 6])
def test_a_car_that_takes_45_s_to_wake_meets_its_target(least_kw, sold_kw):
    yard = Yard()
    yard.pool.set_site("s", SiteLimits(import_limit_kw=50))
    car = yard.plug_in("a", Car(50, slow_to_wake), 60, 60, {"min_charge_kw": least_kw}, site_id="s")
    yard.run(3600, wave, sold_kw)
    assert car.percent >= 60


@pytest.mark.parametrize("sold_kw", [0, 1])
def test_a_one_phase_car_meets_its_target_without_being_stopped(sold_kw):
    yard = Yard()
    car = yard.plug_in("a", Car(50, lambda _, kw: kw / 3), 57, 90, {"min_charge_kw": 4.14})
    yard.run(90 * 60, wave, sold_kw)
    assert car.percent >= 57
    assert car.stops < 10


def test_energy_follows_the_meter_of_a_car_that_tells_its_charge_only_once():
    yard = Yard()
    car = yard.plug_in("a", Car(50, lambda _, kw: 0.92 * kw, lambda _: None), 88, 180)
    yard.run(180 * 60, wave, 2)
    assert 87.5 <= car.percent <= 90
    assert yard.pool.ev("a").energy_kwh == pytest.approx(car.percent * 0.6, abs=0.1)
    assert yard.pool.ev("a").stay.charged_kwh == pytest.approx((car.percent - 50) * 0.6, abs=0.1)


@pytest.mark.parametrize("sold_kw", [0, 5])
def test_time_is_left_for_a_taper_that_has_not_shown_yet(sold_kw):
    yard = Yard()
    car = yard.plug_in("a", Car(80, tapering), 95, 105, {"max_energy_kwh": 57})
    yard.run(105 * 60, wave, sold_kw)
    assert 94.5 <= car.percent <= 95
    assert not any(result.targets_at_risk for result in yard.results)


def test_a_car_that_stops_itself_is_at_risk_and_stays_so_with_power_on_offer():
    yard = Yard()
    car = yard.plug_in("a", Car(79, lambda car, kw: kw * (car.percent < 80)), 90, 240)
    while car.percent < 80:
        yard.run(2)
    yard.run(180)
    del yard.results[:]
    yard.run(3600)
    assert all(result.targets_at_risk == 1 and result.power_kw[0] > 0 for result in yard.results)
    assert (yard.pool.ev("a").at_risk, yard.pool.ev("a").status) == (True, "not_drawing")
    assert yard.pool.ev("a").energy_kwh == pytest.approx(48, abs=0.6)
    car.draws = lambda _, kw: kw
    yard.run(60)
    assert not yard.pool.ev("a").at_risk


@pytest.mark.parametrize("stated", [0, 0.69])
@pytest.mark.parametrize("charges", [(40, 40, 40, 40), (31, 38, 42, 50)])
def test_chargers_that_round_down_follow_the_signal_all_the_same(stated, charges):
    yard = Yard()
    for k, percent in enumerate(charges):
        car = Car(percent, lambda _, kw: (kw / 0.69 + 1e-9) // 1 * 0.69)
        yard.plug_in(f"car-{k}", car, 80, 300, charger=ChargerRatings(step_kw=stated))
    yard.run(1200, wave, 10)
    assert yard.precision(600) > 0.9
    if stated:
        steps = [kw / 0.69 for result in yard.results for kw in result.power_kw]
        assert steps == pytest.approx([round(step) for step in steps])


def test_a_gauge_that_stands_still_does_not_drain_the_battery():
    yard = Yard()
    car = yard.plug_in("a", Car(15, shows=lambda _: 15), terms=TWO_WAY)
    yard.run(3600, lambda _: 1, 5)
    assert 10 <= car.percent <= 11.5
    assert "stood still" in yard.warnings[-1]


def test_a_gauge_that_stands_still_does_not_overfill_the_battery():
    yard = Yard()
    car = yard.plug_in("a", Car(80, shows=lambda _: 80), 90, 60)
    yard.run(3600)
    assert 88.5 <= car.percent <= 90


def test_a_late_charge_reading_is_applied_with_what_was_metered_since():
    yard = Yard()
    car = yard.plug_in("a", Car(40, shows=lambda _: None), terms=TWO_WAY, soc_percent=89)
    yard.run(120, lambda _: 1, 9)
    then, stamp = car.percent, yard.now
    yard.run(60, lambda _: 1, 9)
    assert yard.send("reading", "a", soc_percent=then, time=stamp) == "applied"
    assert yard.pool.ev("a").energy_kwh == pytest.approx(car.percent * 0.6, abs=0.02)


def test_an_event_is_stale_only_against_a_later_word_on_the_same_thing():
    yard = Yard()
    yard.plug_in("a", Car(50, has_meter=False))
    arrived = yard.now
    yard.run(60)
    assert [
        yard.send("reading", "a", power_kw=0, time=yard.now),
        yard.send("reading", "a", power_kw=3, time=yard.now - 5),
        yard.send("reading", "a", target_soc_percent=70, time=yard.now - 5),
        yard.send("reading", "a", target_soc_percent=60, time=yard.now - 6),
        yard.send("reading", "a", soc_percent=9, time=arrived - 1),
        yard.send("plug_in", "a", soc_percent=50, time=arrived),
    ] == ["applied", "stale", "applied", "stale", "stale", "stale"]
    assert (yard.pool.ev("a").target_energy_kwh, yard.pool.ev("a").measured_kw) == (42, 0)
    assert yard.send("leave", "a", time=yard.now - 5) == "applied"
    assert not yard.pool.ev("a").plugged_in


def test_a_car_that_drives_off_unannounced_has_no_share_offer_or_credit():
    yard = Yard()
    cars = [yard.plug_in(name, Car(50), terms=TWO_WAY) for name in "abc"]
    yard.run(120, wave, 9)
    offer_kw = capacity_offer(yard.pool.state, yard.now, 900).offer_kw
    cars[0].is_there = False
    yard.run(50, wave, 9)
    before = yard.pool.ev("a")
    yard.run(300, wave, 9)
    after = yard.pool.ev("a")
    assert (before.status, after.status, after.setpoint_kw) == ("silent", "silent", 0)
    assert after.stay.regulation_kwh == before.stay.regulation_kwh
    assert yard.precision(150) > 0.999
    assert capacity_offer(yard.pool.state, yard.now, 900).offer_kw == pytest.approx(
        offer_kw * 2 / 3, rel=0.05
    )
    cars[0].is_there = True
    yard.run(20, wave, 9)
    assert yard.pool.ev("a").status == "regulating"


def test_a_car_whose_meter_dies_is_still_charged_and_not_overfilled():
    yard = Yard()
    car = yard.plug_in("a", Car(50), 70, 120)
    yard.run(120)
    car.has_meter = False
    yard.run(118 * 60)
    assert yard.pool.ev("a").status == "silent"
    assert 70 <= car.percent <= 90
    yard.run(3 * 3600)
    assert car.percent <= 90.2  # What it drew before it was known to be silent is booked too.


def test_a_car_without_a_meter_is_never_silent():
    yard = Yard()
    car = yard.plug_in("a", Car(50, has_meter=False), terms=TWO_WAY)
    for _ in range(5):
        yard.run(900, wave, 3)
        assert yard.pool.ev("a").status == "regulating"
        yard.send("reading", "a", soc_percent=math.floor(car.percent))
    assert yard.results[-1].metered_kw is None


def test_the_metered_total_is_what_the_cars_draw():
    yard = Yard()
    yard.plug_in("a", Car(50, lambda _, kw: 0.9 * kw), 80, 180)
    yard.plug_in("b", Car(50, lambda _, kw: min(kw, 3.7)), 80, 180)
    yard.run(300)
    assert yard.results[-1].metered_kw == pytest.approx(yard.power_kw, abs=0.05)
    assert yard.pool.ev("b").setpoint_kw > 3.7


def test_a_site_holds_though_its_cars_act_late_and_wake_when_they_like():
    yard = Yard()
    yard.pool.set_site("s", SiteLimits(import_limit_kw=20, export_limit_kw=6))
    for k in range(6):
        habit, terms = (slow_to_wake, {"min_charge_kw": 1.38}) if k % 2 else (tapering, TWO_WAY)
        car = Car(40 + 7 * k, habit, delay_slots=1 + k % 3)
        yard.plug_in(f"car-{k}", car, 50 + 6 * k, 150, terms, site_id="s")
    drawn_kw = []
    for _ in range(150 * 30):
        yard.run(2, wave, 25)
        drawn_kw.append(yard.power_kw)
    assert 19 < max(drawn_kw) <= 20 + 1e-6
    assert min(drawn_kw) >= -6 - 1e-6
    assert all(car.percent >= 50 + 6 * k - 0.5 for k, car in enumerate(yard.cars.values()))


def test_cars_that_have_stopped_themselves_leave_a_full_site_to_one_that_needs_it():
    yard = Yard()
    yard.pool.set_site("s", SiteLimits(import_limit_kw=12))
    for k in range(4):
        yard.plug_in(
            f"full-{k}", Car(80, lambda *_: 0), 90, 60, {"min_charge_kw": 4.14}, site_id="s"
        )
    car = yard.plug_in("a", Car(20), 45, 120, {"min_charge_kw": 4.14}, site_id="s")
    yard.run(7200)
    assert car.percent >= 45


@pytest.mark.parametrize(
    "after", [lambda kw: kw / 3, lambda kw: min(kw, 4), lambda kw: min(kw / 2, 4.5)]
)
def test_a_car_that_changes_its_habit_in_mid_stay_is_learned_again(after):
    yard = Yard()
    car = yard.plug_in("a", Car(30), 50, 240, {"min_charge_kw": 1.38})
    yard.plug_in("b", Car(50), terms=TWO_WAY)
    yard.run(600, wave, 4)
    car.draws = lambda _, kw: after(kw)
    yard.run(230 * 60, wave, 4)
    assert car.percent >= 50
    assert yard.precision(3000) > 0.97


def test_a_minimum_that_was_not_stated_is_learned():
    yard = Yard()
    car = yard.plug_in("a", Car(50, lambda _, kw: kw * (kw >= 4.14)), 70, 480)
    yard.run(480 * 60)
    assert car.percent >= 70
    assert car.stops < 5


def test_a_standby_draw_is_not_taken_for_charging():
    yard = Yard()
    yard.plug_in("a", Car(80, lambda *_: 0, has_meter=False), 82, 600, {"min_charge_kw": 1.38})
    for _ in range(360):
        yard.run(10)
        yard.send("reading", "a", power_kw=0.25)
    assert yard.pool.ev("a").at_risk
    assert yard.pool.ev("a").energy_kwh == pytest.approx(48, abs=0.02)


def test_a_reading_that_is_sent_again_counts_once():
    yard = Yard()
    yard.plug_in("a", Car(50, has_meter=False))
    yard.run(20)
    for _ in range(5):
        assert yard.send("reading", "a", power_kw=7, time=yard.now) == "applied"
    assert yard.pool.ev("a").status == "idle"


def test_a_minimum_power_does_not_keep_a_car_from_the_last_of_a_stated_need():
    yard, terms = Yard(), {"min_charge_kw": 4.14, "usual_needed_kwh": 0.15}
    car = Car(50, lambda _, kw: 0.95 * kw, lambda _: None)
    yard.plug_in("a", car, terms=terms, soc_percent=None)
    yard.run(600)
    assert 0.15 <= (car.percent - 50) * 0.6 < 0.3
