"""SQLite's log is emptied, but never beside a write, which can corrupt the database."""

import os
import sqlite3
import sys
import time
from contextlib import closing

from gridflock import PoolSettings
from gridflock.store.journal import Journal, create_pool
from gridflock.store.sqlite import SqliteStore
from tests.support.pools import EV, HttpPool
from tests.support.server import Server

# A real server, whose every checkpoint dawdles and notes the writes that begin meanwhile.
WATCHED = """
import pathlib, sqlite3, time
from gridflock.cli.main import main

class Watched(sqlite3.Connection):
    checkpointing = False

    def execute(self, statement, *values):
        if "wal_checkpoint" in statement:
            Watched.checkpointing = True
            time.sleep(0.03)
            try:
                return super().execute(statement, *values)
            finally:
                Watched.checkpointing = False
                pathlib.Path("checkpointed").touch()
        if Watched.checkpointing and statement in ("BEGIN IMMEDIATE", "COMMIT"):
            pathlib.Path("raced").touch()
        return super().execute(statement, *values)

connect = sqlite3.connect
sqlite3.connect = lambda *path, **options: connect(*path, factory=Watched, **options)
main()
"""


def test_no_write_runs_during_a_checkpoint(tmp_path):
    with Server(tmp_path, command=(sys.executable, "-c", WATCHED, "serve")) as server:
        pool = HttpPool(server.http)
        cars = [{"type": "plug_in", "ev_id": f"c{k}", "ev": EV} for k in range(500)]
        for _ in range(80):
            pool.post("/events", cars).raise_for_status()
            pool.slot(5)
    assert (tmp_path / "checkpointed").exists()
    assert not (tmp_path / "raced").exists()
    with closing(sqlite3.connect(server.data / "gridflock.db")) as sql:
        assert sql.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_the_log_stays_small_however_much_is_written(tmp_path):
    with closing(SqliteStore(tmp_path)) as store:
        create_pool(store, "p", PoolSettings())
        lease = Journal(store, "p").lease
        for _ in range(120):
            lease = store.append(lease, os.urandom(2**19), [])
            time.sleep(0.002)
        assert (tmp_path / "gridflock.db-wal").stat().st_size < 30 * 2**20
