import pytest

from tests.support.bench import HOUR, Bench

AC = {"max_discharge_kw": 0, "min_charge_kw": 1.4, "site": "s"}


def three_cars(limit_kw, hours):
    bench = Bench()
    bench.site(limit_kw)
    for ev_id, own_hours in zip("abc", hours, strict=True):
        bench.plug_in(ev_id, 10, target=30, hours=own_hours, **AC)
    return bench


@pytest.mark.parametrize("hours", [(None,) * 3, (2, 3, 4), (8, 9, 10), (20, 30, 40)])
def test_three_cars_all_charge_on_an_8_kw_site(hours):
    for setpoints in three_cars(8, hours).run(600):
        assert min(setpoints.values()) >= 1.4
        assert sum(setpoints.values()) <= 8 + 1e-9


@pytest.mark.parametrize("hours", [(4, 3, 2), (10, 9, 8), (40, 30, 20)])
def test_on_a_3_kw_site_the_two_most_urgent_charge(hours):
    for setpoints in three_cars(3, hours).run(600):
        assert setpoints["a"] == 0
        assert min(setpoints["b"], setpoints["c"]) >= 1.4
        assert sum(setpoints.values()) <= 3 + 1e-9


@pytest.mark.parametrize("least_kw", [0, 1.4])
@pytest.mark.parametrize("limit_kw", [40, 32])
def test_cars_behind_one_limit_do_not_all_wait_until_the_last_moment(limit_kw, least_kw):
    bench = Bench(slot_seconds=5)
    bench.site(limit_kw)
    for car in range(10):
        bench.plug_in(f"car-{car}", 8, target=33, hours=8, site="s", min_charge_kw=least_kw)
    assert max(sum(s.values()) for s in bench.run(8 * HOUR, -100)) <= limit_kw + 1e-9
    assert min(bench.energy.values()) >= 33 - 0.001


def test_a_tight_site_serves_the_early_departure_before_the_late_one():
    # 9.5 kW for two hours and then for four: feasible only in that order.
    bench = Bench(slot_seconds=5)
    bench.site(10)
    bench.plug_in("early", 10, target=29, hours=2, **AC)
    for ev_id in ("late-1", "late-2"):
        bench.plug_in(ev_id, 10, target=29, hours=6, **AC)
    bench.run(2 * HOUR, -100)
    assert bench.energy["early"] >= 29 - 0.001
    bench.run(4 * HOUR, -100)
    assert min(bench.energy.values()) >= 29 - 0.001


def test_a_hopeless_target_does_not_cost_its_neighbour_a_reachable_one():
    bench = Bench()
    bench.site(10)
    bench.plug_in("hopeless", 5, target=36, hours=2, site="s")
    bench.plug_in("modest", 10, target=20, hours=2, site="s")
    bench.run(2 * HOUR)
    assert bench.energy["modest"] >= 20 - 0.001
    assert bench.energy["hopeless"] > 14


def test_a_lowered_limit_is_obeyed_in_the_next_slot_and_the_target_is_flagged():
    bench = Bench()
    bench.site(20)
    bench.plug_in("a", 10, target=28, hours=2, site="s")
    assert bench.step()["a"] > 9
    bench.site(4)
    assert bench.step(50) == {"a": 4}
    assert (bench.status("a"), bench.last.targets_at_risk) == ("target_unreachable", 1)


def test_targets_that_fit_alone_but_not_together_are_flagged():
    bench = three_cars(3, (8, 9, 10))
    bench.step()
    assert {bench.status(ev_id) for ev_id in "abc"} == {"target_at_risk"}


@pytest.mark.parametrize("policy", ["wmra-scaled", "greedy"])
def test_what_a_site_cannot_carry_moves_to_cars_elsewhere(policy):
    bench = Bench(policy=policy)
    bench.site(import_kw=2, export_kw=1)
    for ev_id, site in [("a", "s"), ("b", "s"), ("c", None)]:
        bench.plug_in(ev_id, 20, site=site)
    assert bench.step(6) == pytest.approx({"a": 1, "b": 1, "c": 4})
    assert bench.step(-6) == pytest.approx({"a": -0.5, "b": -0.5, "c": -5})
    assert bench.status("a") == "site_limited"
