"""The allocation kernel against Clarabel and against hand calculations."""

import clarabel
import numpy as np
import pytest
from scipy import sparse

import gridflock
from gridflock._public import solve

CURVATURES = {
    "zero": lambda rng, n: np.zeros(n),
    "tiny": lambda rng, n: 10.0 ** rng.uniform(-18, -6, n),
    "plain": lambda rng, n: rng.uniform(0.05, 3, n),
    "mixed": lambda rng, n: rng.choice([0.0, 1e-14, 1e-7, 0.3, 5.0], n),
}
EXPONENTS = {
    "linear": lambda rng, n: np.full(n, 1.0),
    "square": lambda rng, n: np.full(n, 2.0),
    "cube": lambda rng, n: np.full(n, 3.0),
    "mixed": lambda rng, n: rng.choice([1.0, 1.1, 1.5, 2.0, 2.5, 3.0], n),
}


def instance(seed, curvatures, exponents):
    """Odd seeds draw gains from a few values, so that many EVs tie."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([1, 2, 7, 30]))
    gain = rng.choice([-1.0, 0.0, 1.0, 2.0], n) if seed % 2 else rng.normal(1, 1, n)
    room = rng.uniform(0.1, 2, n) * (rng.random(n) > 0.1)
    total = room.sum() * rng.uniform(0.02, 1.2)
    return gain, CURVATURES[curvatures](rng, n), EXPONENTS[exponents](rng, n), room, total


def least_cost(gain, curvature, exponent, room, total, *, exactly=False):
    """Solve over (x, t) with Clarabel, where a power cone says that t >= x ** exponent."""
    n = gain.size
    x, t = np.eye(2 * n)[:n], np.eye(2 * n)[n:]
    rows, limits = [x.sum(axis=0), *x, *-x], [total, *room, *np.zeros(n)]
    first = clarabel.ZeroConeT if exactly else clarabel.NonnegativeConeT
    cones = [first(1), clarabel.NonnegativeConeT(2 * n)]
    for i in range(n):
        # Without a ceiling, t would be unbounded wherever it costs nothing.
        rows += [t[i]]
        limits += [room[i] ** exponent[i] + 1]
        cones += [clarabel.NonnegativeConeT(1)]
        if exponent[i] == 1:
            rows, limits = [*rows, x[i] - t[i]], [*limits, 0]
            cones += [clarabel.NonnegativeConeT(1)]
        else:
            rows, limits = [*rows, -t[i], np.zeros(2 * n), -x[i]], [*limits, 0, 1, 0]
            cones += [clarabel.PowerConeT(1 / exponent[i])]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix((2 * n, 2 * n)),
        np.concatenate([-gain, curvature]),
        sparse.csc_matrix(np.array(rows)),
        np.array(limits, dtype=float),
        cones,
        settings,
    ).solve()
    assert str(solution.status) in ("Solved", "AlmostSolved")
    return solution.obj_val


@pytest.mark.parametrize("exponents", EXPONENTS)
@pytest.mark.parametrize("curvatures", CURVATURES)
def test_shares_are_feasible_and_cost_what_clarabel_finds(curvatures, exponents):
    for seed in range(16):
        gain, curvature, exponent, room, total = instance(seed, curvatures, exponents)
        x = gridflock.allocate(gain, curvature, room, total, exponent)
        assert np.all((x >= 0) & (x <= room))
        assert x.sum() <= total * (1 + 1e-12)
        best = least_cost(gain, curvature, exponent, room, total)
        assert curvature @ x**exponent - gain @ x == pytest.approx(best, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("exponents", EXPONENTS)
@pytest.mark.parametrize("curvatures", CURVATURES)
def test_without_a_lowest_price_all_that_fits_is_placed_at_least_cost(curvatures, exponents):
    for seed in range(100, 108):
        gain, curvature, exponent, room, total = instance(seed, curvatures, exponents)
        gain, x, fits = gain - 2, np.full(gain.size, np.nan), min(total, room.sum())
        solve(gain, curvature, exponent, room, total, -np.inf, x)
        assert np.all((x >= 0) & (x <= room))
        assert x.sum() == pytest.approx(fits, rel=1e-12)
        best = least_cost(gain, curvature, exponent, room, fits, exactly=True)
        assert curvature @ x**exponent - gain @ x == pytest.approx(best, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(("curvature", "exponent"), [(0.0, 2.0), (0.0, 3.0), (0.5, 1.0)])
def test_ties_share_in_proportion_to_room(curvature, exponent):
    x = gridflock.allocate([5, 2, 2, 2, 1], curvature, [1, 1, 2, 5, 9], 5.0, exponent)
    assert x == pytest.approx([1, 0.5, 1, 2.5, 0], abs=1e-12)


def test_a_tie_takes_what_a_curved_ev_leaves_at_that_price():
    # At a price of 1 the first EV supplies (3 - 1) / 2, which leaves 2.
    x = gridflock.allocate([3, 1, 1], [1, 0, 0], [5, 1, 3], 3.0)
    assert x == pytest.approx([1, 0.5, 1.5], abs=1e-12)


def test_with_total_to_spare_each_ev_stops_where_its_gain_runs_out():
    x = gridflock.allocate([4, 12, -1, 1], [1, 1, 0, 2], 10.0, 100.0, [2, 3, 2, 1])
    assert x == pytest.approx([2, 2, 0, 0], abs=1e-12)


@pytest.mark.parametrize("above_one", [2e-16, 1e-15, 1e-13, 1e-10])
def test_an_exponent_a_hair_above_one_still_places_the_whole_total(above_one):
    for seed in range(300):
        rng = np.random.default_rng(seed)
        curvature, room = rng.uniform(0.02, 0.99, (2, 20))
        total = room.sum() * rng.uniform(0.9, 1)
        x = gridflock.allocate(1.0, curvature, room, total, 1 + above_one)
        assert x.sum() == pytest.approx(total, rel=1e-12)


def test_no_evs_no_room_or_no_total_allocates_nothing():
    assert gridflock.allocate([], [], [], 5.0).shape == (0,)
    assert gridflock.allocate([1, 2], 0.0, 0.0, 5.0).tolist() == [0, 0]
    assert gridflock.allocate([1, 2], 0.0, 1.0, 0.0).tolist() == [0, 0]


@pytest.mark.parametrize(
    "change",
    [{"gain": np.nan}, {"curvature": -1}, {"room": -1}, {"total": -1}, {"exponent": 0.5}],
    ids=lambda change: next(iter(change)),
)
def test_terms_that_make_no_convex_problem_are_refused(change):
    with pytest.raises(gridflock.InvalidError):
        gridflock.allocate(**{"gain": 1, "curvature": 1, "room": 1, "total": 1} | change)


@pytest.mark.parametrize("seed", range(40))
def test_a_fleet_large_enough_to_be_sampled_meets_the_conditions_for_optimality(seed):
    random, size = np.random.default_rng(seed), 3000
    gain = random.normal(1, 1, size).round(random.choice([1, 12]))
    curvature = random.choice([0, 1e-9, 1e-3, 1], size, p=random.dirichlet(np.ones(4) / 2))
    exponent = random.choice([2.0] if seed % 3 else [1.5, 2, 3], size)
    room = random.uniform(0, 10, size) * (random.random(size) < 0.8)
    total = random.uniform(0.001, 0.3) * room.sum()
    x = gridflock.allocate(gain, curvature, room, total, exponent)
    worth = gain - exponent * curvature * x ** (exponent - 1)
    price = worth[x > 1e-9].min()
    assert worth[x < room - 1e-9].max() <= price + 1e-4
    assert x.sum() == pytest.approx(total, rel=1e-9) or (x.sum() < total and abs(price) < 1e-4)
