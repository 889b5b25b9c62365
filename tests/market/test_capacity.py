import numpy as np
import pytest

from gridflock.market.capacity import capacity_offer
from tests.support.bench import HOUR, Bench


def offer(bench, minutes=60):
    return capacity_offer(bench.pool.state, bench.now, minutes * 60)


def test_energy_ratings_and_wear_each_limit_the_offer():
    bench = Bench()
    bench.plug_in("a", 7)
    assert (offer(bench, 5).up_kw, offer(bench, 5).down_kw) == (10, 10)
    # 3 kWh to give. The burst, 900 s, must last the hour and 300 s more.
    assert (offer(bench).up_kw, offer(bench).offer_kw) == pytest.approx((3, 3))
    assert offer(bench).down_kw == pytest.approx(10 * (0.25 + 900 / 3900) ** 0.5)


def test_a_car_that_is_leaving_or_needs_all_its_time_offers_nothing():
    bench = Bench()
    assert offer(bench).offer_kw == 0
    bench.plug_in("leaving", 20, hours=0.5)
    bench.plug_in("hurried", 10, target=30, hours=2)
    assert (offer(bench).up_kw, offer(bench).down_kw) == (0, 0)


def test_a_site_limits_the_offer():
    bench = Bench()
    bench.site(import_kw=5, export_kw=2)
    for ev_id in "ab":
        bench.plug_in(ev_id, 20, site="s")
    assert (offer(bench).up_kw, offer(bench).down_kw) == (2, 5)


@pytest.mark.parametrize("direction", [1, -1])
def test_the_offer_can_be_held_flat_out_for_the_whole_period(direction):
    random, bench = np.random.default_rng(5), Bench()
    for car in range(40):
        energy_kwh, two_way = random.uniform(5, 28), car % 3 > 0
        stay = {"target": energy_kwh + random.uniform(0, 8), "hours": random.uniform(0.5, 8)}
        bench.plug_in(f"car-{car}", energy_kwh, max_discharge_kw=10 * two_way, **stay)
    held = offer(bench)
    request_kw, missed_kw = held.down_kw if direction > 0 else -held.up_kw, []
    for _ in range(HOUR // 2):
        bench.step(request_kw)
        missed_kw.append(abs(bench.last.shortfall_kw))
    assert abs(request_kw) > 100
    assert np.mean(missed_kw) < 0.01 * abs(request_kw)
