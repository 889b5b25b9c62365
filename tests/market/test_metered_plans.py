from gridflock.planning.planner import Planner
from tests.support.bench import Bench


def test_a_car_that_sends_readings_is_in_a_plan_that_begins_later():
    bench = Bench()
    bench.plug_in("a", 10, target=30, hours=8)
    for _ in range(10):
        bench.event("reading", "a", power_kw=bench.run(10)[-1]["a"])
    cars = Planner(bench.pool.state, bench.now, bench.now + 300).cars
    assert (cars.departure_h * 3600).round().tolist() == [8 * 3600 - 100 - 300]
