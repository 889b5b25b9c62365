"""The greedy policy against scipy, and the proportional one by hand."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from gridflock import Event, EvSpec, Pool, PoolSettings, Slot

SLOT_S, SLOT_H = 360.0, 0.1


def pool_of(policy, cars, **settings):
    """Plug in cars of 10 to 90 kWh, each given as its energy, rating and further terms."""
    timing = {"clock": "replay", "slot_seconds": SLOT_S, "hold_seconds": SLOT_S}
    pool = Pool(PoolSettings(policy=policy, **timing, **settings))
    for number, (energy_kwh, kw, terms) in enumerate(cars):
        spec = EvSpec(capacity_kwh=100, max_charge_kw=kw, **{"max_discharge_kw": kw} | terms)
        pool.handle([Event("plug_in", f"ev-{number}", energy_kwh=energy_kwh, ev=spec)])
    return pool


def ask(pool, kw, price=0.1):
    # The other direction's price is far off, so that using the wrong one shows.
    surplus, deficit = (price, -0.9) if kw > 0 else (-0.9, price)
    result = pool.step(Slot(time=0, regulation_kw=kw, surplus_price=surplus, deficit_price=deficit))
    return result, np.array([result.setpoints_kw[f"ev-{i}"] for i in range(len(result.ev_ids))])


@pytest.mark.parametrize("price", [0.11, 0.0, -0.7])
@pytest.mark.parametrize("alpha", [0.0, 0.5, 1.0, 3.0])
@pytest.mark.parametrize("seed", range(6))
def test_greedy_reaches_the_optimum_of_the_papers_one_slot_problem(seed, alpha, price):
    rng = np.random.default_rng(seed)
    energy, rating = rng.choice([10.2, 40.0, 60.0, 89.8], 8), rng.uniform(4, 22, 8)
    weight, budget = rng.uniform(0.5, 2, 8), rng.uniform(0.1, 1, 8)
    exponent, sign = rng.choice([1.0, 2.0, 3.0], 8), 1 if seed % 2 else -1
    space = 90 - energy if sign > 0 else energy - 10
    most = np.minimum(rating * SLOT_H * budget ** (1 / exponent), space)
    total = most.sum() * rng.uniform(0.2, 1.2)

    def loss(x):
        utility = np.log1p(x) if alpha == 1 else ((1 + x) ** (1 - alpha) - 1) / (1 - alpha)
        return price * (total - x.sum()) - weight @ utility

    best = minimize(
        loss,
        np.zeros(8),
        jac=lambda x: -price - weight * (1 + x) ** -alpha,
        method="SLSQP",
        bounds=[(0, limit) for limit in most],
        constraints=LinearConstraint(np.ones(8), ub=total),
        tol=1e-12,
    )
    terms = [
        {"weight": weight[i], "wear_budget": budget[i], "wear_exponent": exponent[i]}
        for i in range(8)
    ]
    pool = pool_of("greedy", zip(energy, rating, terms, strict=True), utility_alpha=alpha)
    x = sign * ask(pool, sign * total / SLOT_H, price)[1] * SLOT_H
    assert np.all((x >= 0) & (x <= most + 1e-9))
    assert x.sum() <= total + 1e-9
    assert loss(x) == pytest.approx(best.fun, abs=1e-8)


def test_greedy_holds_a_car_to_half_its_rating_under_the_default_budget():
    result, power_kw = ask(pool_of("greedy", [(50, 10, {}), (50, 4, {})]), 20)
    assert power_kw == pytest.approx([5, 2])
    assert result.shortfall_kw == pytest.approx(13)


@pytest.mark.parametrize(
    ("request_kw", "expected_kw", "shortfall_kw"),
    [
        (9, [5, 3, 1], 0),
        (30, [10, 6, 2], 12),
        (-7.5, [-2.5, 0, -5], 0),
        (-40, [-10, 0, -20], -10),
        (0, [0, 0, 0], 0),
    ],
)
def test_proportional_takes_the_same_fraction_of_each_cars_room(
    request_kw, expected_kw, shortfall_kw
):
    # The second car cannot discharge. The third has space for 0.2 kWh, which is 2 kW for a slot.
    cars = [(50, 10, {"weight": 5}), (50, 6, {"max_discharge_kw": 0}), (89.8, 20, {})]
    result, power_kw = ask(pool_of("proportional", cars), request_kw)
    assert power_kw == pytest.approx(expected_kw, abs=1e-9)
    assert result.shortfall_kw == pytest.approx(shortfall_kw, abs=1e-9)
