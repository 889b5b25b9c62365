from contextlib import closing

import numpy as np
import pytest

from gridflock import Event, EvSpec, PoolSettings, Readings, Slot
from gridflock.store.journal import Journal, create_pool
from gridflock.store.sqlite import SqliteStore
from tests.support.pools import EV, PRICES, START


@pytest.mark.parametrize(("copies", "has_snapshot"), [(1, False), (30_000, True)])
def test_all_that_readings_taught_is_restored(tmp_path, copies, has_snapshot):
    with closing(SqliteStore(tmp_path)) as store:
        create_pool(store, "p", PoolSettings(clock="replay"))
        journal = Journal(store, "p")
        pool = journal.pool
        pool.handle([Event("plug_in", name, energy_kwh=20, ev=EvSpec(**EV)) for name in "ab"])
        for time in START + np.arange(0, 12, 2.0):
            pool.step(Slot(time=float(time), regulation_kw=12, **PRICES))
            pool.read(Readings(["b", "a"] * copies, [2, None] * copies, [None, 51] * copies))
        journal.commit()
        journal.begin_upkeep(retention_s=3600)()
        with store.load("p", None) as (_, snapshot, _):
            assert (snapshot is not None) == has_snapshot
        restored = Journal(store, "p").pool
    assert restored.ev("b").measured_kw == 2
    np.testing.assert_array_equal(restored.state.fleet.table[:, :2], pool.state.fleet.table[:, :2])
