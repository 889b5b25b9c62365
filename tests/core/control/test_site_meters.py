"""Cars that share a connection with a building, on circuits and on phases."""

import math

import pytest

from gridflock import ConflictError, InvalidError, NotFoundError, SiteLimits, SiteLoad
from tests.support.real_cars import Car, Yard

TWO_WAY = {"max_discharge_kw": 11}


def depot(cars=4, target=90, minutes=60, terms=None, **limits):
    yard = Yard()
    yard.pool.set_site("s", SiteLimits(import_limit_kw=30, **limits))
    for k in range(cars):
        yard.plug_in(f"car-{k}", Car(40 + k, has_meter=False), target, minutes, terms, site_id="s")
    return yard


def drawn_with(yard, **load):
    yard.pool.read_site("s", SiteLoad(**load))
    yard.run(2)
    return yard.power_kw


def test_cars_make_room_for_a_building_in_the_next_slot_and_take_it_back():
    yard = depot()
    assert [drawn_with(yard, other_kw=kw) for kw in (3, 15, 3, -6)] == pytest.approx(
        [27, 15, 27, 36]
    )
    site = yard.pool.site("s")
    assert (site.load_kw, site.headroom_kw) == pytest.approx((30, 0), abs=1e-6)
    assert (site.over_limit, site.meter_silent, site.meter_age_seconds) == (False, False, 2)


@pytest.mark.parametrize("stamps", ["true", "on sending", "none"])
@pytest.mark.parametrize("delay_slots", [0, 2])
def test_a_late_total_neither_oscillates_nor_counts_the_cars_twice(stamps, delay_slots):
    yard, totals_kw, others_kw = depot(target=60, minutes=300, terms=TWO_WAY), [10] * 3, []
    for car in yard.cars.values():
        car.delay_slots, car.has_meter = delay_slots, bool(delay_slots)
    for _ in range(450):
        time = {"true": yard.now - 5, "on sending": yard.now, "none": None}[stamps]
        yard.pool.read_site("s", SiteLoad(time=time, total_kw=totals_kw[-3]))
        yard.run(2, lambda seconds: math.sin(seconds / 20), 14)
        totals_kw.append(10 + yard.power_kw)
        others_kw.append(yard.pool.site("s").other_kw)
    assert others_kw == pytest.approx([10] * 450, abs=0.5)
    assert 29.5 < max(totals_kw) <= 30.5


def test_a_total_shows_the_building_growing_while_the_cars_are_at_the_limit():
    yard = depot()
    for building_kw in (3, 15, 3):
        for _ in range(10):
            drawn_with(yard, total_kw=building_kw + yard.power_kw)
        assert yard.power_kw == pytest.approx(30 - building_kw)


@pytest.mark.parametrize(("stated_kw", "assumed_kw"), [(None, 18), (25, 25)])
def test_when_its_meter_stops_a_site_assumes_a_high_load_and_is_flagged(stated_kw, assumed_kw):
    yard = depot(silent_load_kw=stated_kw)
    assert [drawn_with(yard, other_kw=kw) for kw in (18, 4)] == pytest.approx([12, 26])
    yard.run(56)
    assert yard.power_kw == pytest.approx(30 - assumed_kw)
    assert yard.pool.site("s").meter_silent
    assert drawn_with(yard, other_kw=4) == pytest.approx(26)


def test_the_highest_load_is_forgotten_after_a_day():
    yard = depot(cars=0)
    for hours, other_kw in ((0, 20), (12, 9), (14, 5)):
        yard.now += hours * 3600
        yard.run(2)
        drawn_with(yard, other_kw=other_kw)
    yard.run(60)
    assert yard.pool.site("s").other_kw == 9


@pytest.mark.parametrize("signal", [-1, 0, 1])
def test_when_other_load_alone_is_over_the_limit_nobody_charges(signal):
    yard = depot(terms=TWO_WAY | {"min_charge_kw": 1.4})
    yard.run(20, lambda _: -1, 10)
    yard.pool.read_site("s", SiteLoad(other_kw=34))
    yard.run(2, lambda _: signal, 2)
    assert max(yard.results[-1].power_kw) <= 0
    assert yard.pool.site("s").over_limit


def test_two_circuits_under_one_connection_use_all_of_it_and_meet_their_targets():
    yard = Yard()
    yard.pool.set_site("s", SiteLimits(import_limit_kw=30))
    for name, cars in (("full", 4), ("half", 1)):
        yard.pool.set_site(name, SiteLimits(import_limit_kw=22, parent_id="s"))
        for k in range(cars):
            # 10.2 kWh each in two hours: 20.4 of 22 kW. The lone car needs 9 kW.
            target = 57 if name == "full" else 70
            yard.plug_in(
                f"{name}-{k}",
                Car(40, has_meter=False),
                target,
                124,
                site_id=name,
                soc_percent=None,
                energy_kwh=24,
            )
    full = [car for name, car in yard.cars.items() if name.startswith("full")]
    most_kw = 0
    for _ in range(124 * 30):
        yard.run(2, lambda seconds: math.sin(seconds / 90), 10)
        assert sum(car.power_kw for car in full) <= 22 + 1e-6
        most_kw = max(most_kw, yard.power_kw)
    assert most_kw == pytest.approx(30)
    assert [car.percent > 56.98 for car in full] == [True] * 4
    assert yard.cars["half-0"].percent > 69.98


def test_a_circuits_own_load_counts_against_a_connection_that_has_no_meter():
    yard = depot()
    yard.pool.set_site("workshop", SiteLimits(parent_id="s"))
    yard.pool.read_site("workshop", SiteLoad(other_kw=12))
    yard.run(2)
    assert yard.power_kw == pytest.approx(18)
    assert drawn_with(yard, other_kw=14) == pytest.approx(16)


def on_phases(*cars, **load):
    yard = Yard()
    yard.pool.set_site("s", SiteLimits(phase_limit_a=25))
    for k, (rating_kw, phases) in enumerate(cars):
        terms = {"max_charge_kw": rating_kw, "min_charge_kw": 1.38}
        yard.plug_in(
            f"car-{k}", Car(20, has_meter=False), 90, 60, terms, site_id="s", phases=phases
        )
    if load:
        yard.pool.read_site("s", SiteLoad(**load))
    yard.run(20, lambda _: -1, 50)
    return [car.power_kw for car in yard.cars.values()]


def test_three_cars_on_one_phase_keep_to_its_fuse_and_the_others_do_not_suffer():
    *crowded, second, third = on_phases(*[(3.7, [1])] * 3, (3.7, [2]), (3.7, [3]))
    assert sum(crowded) == pytest.approx(25 * 0.23)
    assert (second, third) == pytest.approx((3.7, 3.7))


def test_a_car_whose_phases_are_unknown_counts_in_the_worst_way_that_its_rating_allows():
    assert sum(on_phases((3.7, None), (7.4, None), (3.7, [2]))) == pytest.approx(25 * 0.23)
    assert sum(on_phases((11, None), (11, None))) == pytest.approx(3 * 25 * 0.23)


def test_other_load_counts_on_its_own_phase():
    drawn_kw = on_phases((3.7, [1]), (3.7, [2]), other_kw=3.45, other_a=[15, 0, 0])
    assert drawn_kw == pytest.approx([10 * 0.23, 3.7])


def test_sites_that_cannot_be_are_refused_with_the_cause():
    pool = depot(cars=0).pool
    for depth in range(1, 8):
        pool.set_site(f"s{depth}", SiteLimits(parent_id=f"s{depth - 1}" if depth > 1 else "s"))
    pool.set_site("top", SiteLimits())
    for site_id, parent_id, cause in (
        ("s", "s2", "loop: s -> s2 -> s1 -> s"),
        ("new", "new", "loop"),
        ("new", "nowhere", "'nowhere' is not a site"),
        ("s8", "s7", "9 deep"),
        ("s", "top", "9 deep"),
    ):
        with pytest.raises(InvalidError, match=cause):
            pool.set_site(site_id, SiteLimits(parent_id=parent_id))
    with pytest.raises(ConflictError, match="feeds 's1'"):
        pool.remove_site("s")
    with pytest.raises(InvalidError, match="limit is 30 kW; send kW, not W"):
        pool.read_site("s3", SiteLoad(other_kw=3000))
    with pytest.raises(NotFoundError):
        pool.read_site("nowhere", SiteLoad(other_kw=3))


def test_a_meter_that_repeats_its_time_goes_silent():
    yard, frozen_at = depot(silent_load_kw=20), None
    for _ in range(30):
        frozen_at = frozen_at or yard.now
        drawn_with(yard, other_kw=3, time=frozen_at)
    assert (yard.power_kw, yard.pool.site("s").meter_silent) == (pytest.approx(10), True)


def test_a_silent_meter_is_assumed_to_see_what_those_beneath_it_do():
    yard = depot(silent_load_kw=2)
    yard.pool.set_site("workshop", SiteLimits(parent_id="s"))
    yard.pool.read_site("workshop", SiteLoad(other_kw=25))
    yard.run(2)
    assert yard.power_kw == pytest.approx(5)
