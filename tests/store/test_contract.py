"""What every kind of store must do."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from gridflock import Event, EvSpec, PoolSettings, SiteLimits, Slot
from gridflock.store.errors import StoreError
from gridflock.store.history import Kind, slots_from
from gridflock.store.journal import Journal, create_pool
from gridflock.store.postgres import PostgresStore
from gridflock.store.snapshots import encode_snapshot
from gridflock.store.sqlite import SqliteStore
from tests.support.pools import EV, PRICES, START


@pytest.fixture(params=["sqlite", "postgres"])
def store(request, tmp_path):
    if request.param == "sqlite":
        opened = SqliteStore(tmp_path)
    else:
        opened = PostgresStore(request.getfixturevalue("database"))
    with closing(opened):
        yield opened


@pytest.fixture
def journal(store):
    create_pool(store, "p", PoolSettings(clock="replay"))
    return Journal(store, "p")


def plug_in(journal, cars):
    events = [
        Event("plug_in", f"c{k}", id=f"e{k}", energy_kwh=5 + k % 30, ev=EvSpec(**EV)) for k in cars
    ]
    journal.pool.handle(events)
    journal.commit()


def step(journal, seconds):
    result = journal.pool.step(Slot(time=START + seconds, regulation_kw=-7, **PRICES))
    journal.commit()
    return result


def records(store):
    with store.reading() as sql:
        return sql.execute("SELECT count(*) FROM records").fetchone()[0]


def test_a_new_store_is_empty_until_it_has_held_a_pool(store):
    assert (store.is_new(), store.pools()) == (True, [])
    create_pool(store, "p", PoolSettings())
    store.drop(Journal(store, "p").lease)
    store.probe()
    assert (store.is_new(), store.pools(), records(store)) == (False, [], 0)


@pytest.mark.parametrize("policy", ["wmra", "wmra-scaled"])
def test_a_pool_comes_back_bit_for_bit_from_a_snapshot_and_the_journal_after_it(
    store, journal, policy
):
    pool = journal.pool
    pool.configure(replace(pool.settings, policy=policy))
    pool.set_site("s", SiteLimits(import_limit_kw=9))
    plug_in(journal, range(6000))
    pool.handle([Event("leave", "c7"), Event("leave", "stranger", time=START)])
    step(journal, 0)
    snapshot = journal.lease, encode_snapshot(pool.state)
    pool.remove("c3")
    last = step(journal, 2)
    store.write_snapshot(*snapshot)

    twin = Journal(store, "p").pool
    assert twin.state.fleet.ids == pool.state.fleet.ids
    assert np.array_equal(*(p.state.fleet.table[:, :5999] for p in (pool, twin)))
    assert twin.step(last.request).setpoints_kw == last.setpoints_kw
    again = [Event("leave", "c0", id="e0"), Event("leave", "stranger", time=START - 1)]
    assert [result.status for result in twin.handle(again)] == ["duplicate", "stale"]


def test_recovery_applies_the_recorded_decision_and_does_not_solve_again(store, journal):
    plug_in(journal, [10])
    result = journal.pool.step(Slot(time=START, regulation_kw=-7, **PRICES))
    result.power_kw[0] = 3.6  # As another release's policy might have decided.
    journal.commit()
    ev = Journal(store, "p").pool.ev("c10")
    assert (ev.setpoint_kw, ev.energy_kwh) == (3.6, pytest.approx(15.002))


def test_a_clock_that_was_set_back_is_so_after_recovery_too(store, journal):
    pool, slot = journal.pool, Slot(regulation_kw=3.6, **PRICES)
    pool.configure(PoolSettings(clock="live"))
    pool.handle([Event("plug_in", "a", energy_kwh=20, ev=EvSpec(**EV))], START)
    for now in (START, START - 3600, START - 3598):
        pool.step(slot, now)
    journal.commit()
    assert Journal(store, "p").pool.ev("a").energy_kwh == pytest.approx(20.006)


def test_a_snapshot_cut_short_leaves_the_journal_in_charge(store, journal):
    def failing():
        yield b"the first part"
        raise StoreError("cut short")

    plug_in(journal, range(3))
    with pytest.raises(StoreError):
        store.write_snapshot(journal.lease, failing())
    assert Journal(store, "p").pool.ev("c2").plugged_in


def test_upkeep_bounds_the_journal_and_history(store, journal):
    plug_in(journal, range(500))
    for half_hour in range(200):
        step(journal, 1800 * half_hour)
        if journal.upkeep_due:
            journal.begin_upkeep(3 * 3600)()
    assert records(store) < 100
    kept = store.history(journal.lease, Kind.slot, (0, -1), START + 1e6, 1000)
    assert slots_from([row.body for row in kept])["slot"].tolist() == list(range(192, 200))


def test_a_writer_that_is_out_of_date_cannot_append(store, journal):
    stale = Journal(store, "p")
    plug_in(stale, [1])
    with pytest.raises(StoreError, match="another writer"):
        plug_in(journal, [2])
    with pytest.raises(StoreError, match="another writer"):
        store.confirm(journal.lease)
    assert Journal(store, "p").pool.state.fleet.ids == ["c1"]
