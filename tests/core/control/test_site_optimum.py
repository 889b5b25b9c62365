"""Allocation on random trees of sites, beside general solvers."""

import clarabel
import numpy as np
import pytest
from scipy import optimize, sparse

from gridflock import Event, EvSpec, Pool, SiteLimits, Slot
from tests.support.pools import PRICES, START

PHASES = [[1], [2], [3], [1], [1, 2], [2, 3], [1, 2, 3], [1, 2, 3]]


def random_pool(random, *, has_phases):
    """Return a pool of fresh cars, their ratings, and its limits as rows of `A x <= b`."""
    pool, count, cars = Pool(), random.integers(2, 12), random.integers(3, 40)
    ratings, at = random.choice([3.7, 7.4, 11, 22], cars), random.integers(-1, count, cars)
    phases = [PHASES[k] for k in random.integers(len(PHASES), size=cars)]
    shares = np.array([[(phase in own) / len(own) for own in phases] for phase in (1, 2, 3)])
    parents = [
        random.integers(max(site - 3, -1), site) if site % 7 else -1 for site in range(count)
    ]
    feeds = np.array([at == site for site in range(count)])
    for site in reversed(range(count)):
        if parents[site] >= 0:
            feeds[parents[site]] |= feeds[site]
    rows, limits = [], []
    for site in range(count):
        size_kw = ratings @ feeds[site]
        limit_kw, phase_kw = size_kw * random.uniform(0.2, 1.1), size_kw * random.uniform(0.1, 0.4)
        parent_id = f"s{parents[site]}" if parents[site] >= 0 else None
        fields = {"import_limit_kw": limit_kw, "export_limit_kw": limit_kw, "parent_id": parent_id}
        pool.set_site(
            f"s{site}", SiteLimits(**fields, phase_limit_a=phase_kw / 0.23 if has_phases else None)
        )
        rows += [feeds[site], *(shares * feeds[site] if has_phases else [])]
        limits += [limit_kw, *[phase_kw] * 3 * has_phases]
    for car in range(cars):
        spec = EvSpec(
            capacity_kwh=100,
            max_charge_kw=ratings[car],
            max_discharge_kw=ratings[car],
            wear_budget=1,
        )
        site_id = f"s{at[car]}" if at[car] >= 0 else None
        # In mid-range and all alike but for their size, so that only wear is priced.
        pool.handle(
            [
                Event(
                    "plug_in",
                    f"c{car}",
                    energy_kwh=50,
                    ev=spec,
                    site_id=site_id,
                    phases=phases[car],
                )
            ]
        )
    return pool, ratings, np.array(rows, float), np.array(limits)


def most_power_kw(ratings, rows, limits):
    return -optimize.linprog(
        -np.ones(ratings.size), rows, limits, bounds=[(0, kw) for kw in ratings]
    ).fun


def answer(pool, request_kw):
    return abs(pool.step(Slot(time=START, regulation_kw=request_kw, **PRICES)).power_kw)


@pytest.mark.parametrize("seed", range(40))
def test_on_a_tree_the_allocation_is_the_one_of_least_wear(seed):
    random = np.random.default_rng(seed)
    pool, ratings, rows, limits = random_pool(random, has_phases=False)
    asked_kw = most_power_kw(ratings, rows, limits) * random.uniform(0.3, 0.99)
    eye, settings = np.eye(ratings.size), clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-12, 1e-12
    constraints = sparse.csc_matrix(np.vstack([np.ones(ratings.size), rows, eye, -eye]))
    bounds = np.concatenate([[asked_kw], limits, ratings, 0 * ratings])
    cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(bounds.size - 1)]
    wear = sparse.diags(1 / ratings, format="csc")
    best = clarabel.DefaultSolver(wear, 0 * ratings, constraints, bounds, cones, settings).solve()
    assert answer(pool, asked_kw * (-1) ** seed) == pytest.approx(best.x, abs=1e-4)


def test_with_phases_it_is_always_feasible_and_nearly_the_most_power():
    delivered = []
    for seed in range(200):
        pool, ratings, rows, limits = random_pool(np.random.default_rng(seed), has_phases=True)
        power_kw = answer(pool, ratings.sum() * (-1) ** seed)
        assert (rows @ power_kw <= limits + 1e-6).all()
        delivered.append(power_kw.sum() / most_power_kw(ratings, rows, limits))
    print(f"mean {np.mean(delivered):.4f}, worst {min(delivered):.4f}")
    assert np.mean(delivered) >= 0.95
