"""Policies, utilities and wear functions that a researcher plugs in."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from gridflock import (
    CustomWmra,
    Event,
    EvSpec,
    InvalidError,
    Pool,
    PoolSettings,
    SiteLimits,
    Slot,
    Utility,
    Wear,
    Wmra,
)

SLOT_S, SLOT_H, PRICE = 180.0, 0.05, 0.1
SETTINGS = PoolSettings(clock="replay", slot_seconds=SLOT_S, hold_seconds=SLOT_S, price_cap=PRICE)
SPEC = EvSpec(capacity_kwh=10, max_charge_kw=10, max_discharge_kw=10)
ENERGIES_KWH = {"a": 3.0, "b": 5.0, "c": 7.0}
LOG = Utility(mu=1.0, marginal_inverse=lambda slope: 1 / slope - 1)
SQUARE = Wear(cost=np.square, marginal_inverse=lambda slope: slope / 2)


def pool_with(policy):
    pool = Pool(SETTINGS, policy)
    pool.handle(Event("plug_in", k, energy_kwh=kwh, ev=SPEC) for k, kwh in ENERGIES_KWH.items())
    return pool


def ask(pool, kw, number=0):
    slot = Slot(time=number * SLOT_S, regulation_kw=kw, surplus_price=PRICE, deficit_price=PRICE)
    return pool.step(slot)


def emptiest_first(fleet):
    shares, left_kw = np.zeros(len(fleet.ev_ids)), abs(fleet.wanted_kw)
    for i in np.argsort(fleet.energy_kwh * np.sign(fleet.wanted_kw)):
        shares[i] = min(fleet.room_kw[i], left_kw)
        left_kw -= shares[i]
    return shares


@pytest.mark.parametrize(
    ("request_kw", "expected_kw"),
    [(14, {"a": 10, "b": 4, "c": 0}), (-14, {"a": 0, "b": -4, "c": -10})],
)
def test_a_functions_shares_become_the_setpoints(request_kw, expected_kw):
    assert ask(pool_with(emptiest_first), request_kw).setpoints_kw == pytest.approx(expected_kw)


def test_a_site_limit_overrules_a_function():
    pool = pool_with(emptiest_first)
    pool.set_site("home", SiteLimits(import_limit_kw=3))
    pool.handle([Event("reading", "a", site_id="home")])
    result = ask(pool, 14)
    assert result.setpoints_kw == pytest.approx({"a": 3, "b": 4, "c": 0})
    assert result.shortfall_kw == pytest.approx(7)


@pytest.mark.parametrize(
    ("shares", "complaint"),
    [
        ([1, 1], "3 shares"),
        ([11, 0, 0], "room_kw"),
        ([-1, 0, 0], "room_kw"),
        ([np.nan, 0, 0], "room_kw"),
        ([9, 9, 0], "add up"),
    ],
)
def test_impossible_shares_are_refused(shares, complaint):
    with pytest.raises(InvalidError, match=complaint):
        ask(pool_with(lambda fleet: shares), 14)


@pytest.mark.parametrize(
    "parts",
    [{}, {"utility": LOG}, {"wear": SQUARE}, {"utility": LOG, "wear": SQUARE}],
    ids=["neither", "utility", "wear", "both"],
)
def test_log_utility_and_square_wear_give_the_published_algorithm(parts):
    published, custom = pool_with(Wmra()), pool_with(CustomWmra(**parts))
    trips = {20: Event("leave", "b"), 45: Event("plug_in", "b", energy_kwh=2.0)}
    for number, kw in enumerate(np.random.default_rng(0).uniform(-25, 25, 80)):
        if number in trips:
            published.handle([trips[number]])
            custom.handle([trips[number]])
        expected_kw = ask(published, kw, number).setpoints_kw
        assert ask(custom, kw, number).setpoints_kw == pytest.approx(expected_kw, abs=1e-6)
        for ev_id in ENERGIES_KWH:
            assert custom.ev(ev_id).queues == pytest.approx(published.ev(ev_id).queues, abs=1e-6)


def test_another_wear_function_is_minimised_and_fills_the_wear_queue():
    pool = pool_with(CustomWmra(wear=Wear(lambda x: np.cosh(x) - 1, np.arcsinh), guard=False))
    v, budget = (8 - 4 * 0.5) / (2 * (1 + PRICE)), 0.25 * (np.cosh(0.5) - 1)
    for number, kw in enumerate(np.random.default_rng(1).uniform(-25, 25, 40)):
        j, h, k = np.array([pool.ev(ev_id).queues for ev_id in ENERGIES_KWH]).T
        gain = v * PRICE + h - np.sign(kw) * k

        def loss(x, j=j, gain=gain):
            return j @ (np.cosh(x) - 1) - gain @ x

        limit = LinearConstraint(np.ones(3), ub=abs(kw) * SLOT_H)
        best = minimize(loss, np.zeros(3), bounds=[(0, 0.5)] * 3, constraints=limit, tol=1e-12)
        x = np.abs(ask(pool, kw, number).power_kw) * SLOT_H
        assert loss(x) == pytest.approx(best.fun, abs=1e-7)
        after = [pool.ev(ev_id).queues.wear for ev_id in ENERGIES_KWH]
        assert after == pytest.approx(np.maximum(j + np.cosh(x) - 1 - budget, 0))


def test_an_idle_evs_fairness_queue_settles_at_v_times_the_utilitys_mu():
    # U(x) = 2 log(1 + x)
    pool = pool_with(CustomWmra(utility=Utility(2.0, lambda slope: 2 / slope - 1)))
    for number in range(150):
        ask(pool, 0.0, number)
    v = (8 - 4 * 0.5) / (2 * (2 + PRICE))
    assert pool.ev("a").queues.fairness == pytest.approx(2 * v)
