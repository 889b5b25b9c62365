"""Stores that must be refused."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from gridflock import Event, EvSpec, PoolSettings
from gridflock.store.errors import UnusableStoreError
from gridflock.store.journal import Journal, create_pool
from gridflock.store.sqlite import SqliteStore
from tests.support.pools import EV
from tests.support.server import run_cli


def filled(folder):
    store = SqliteStore(folder)
    create_pool(store, "p", PoolSettings(clock="replay"))
    journal = Journal(store, "p")
    for car in range(60):
        journal.pool.handle([Event("plug_in", f"car-{car}", ev=EvSpec(**EV))])
        journal.commit()
    return store


def opened(folder):
    with closing(SqliteStore(folder)) as store:
        return Journal(store, "p").pool


def edit(folder, statement):
    with closing(sqlite3.connect(folder / "gridflock.db")) as sql, sql:
        sql.execute(statement)


def rewrite(path, change):
    path.write_bytes(change(path.read_bytes()))


DAMAGE = {
    "emptied": lambda f: rewrite(f / "gridflock.db", lambda _: b""),
    "deleted": lambda f: (f / "gridflock.db").unlink(),
    "truncated": lambda f: rewrite(f / "gridflock.db", lambda b: b[: len(b) // 2]),
    "overwritten": lambda f: rewrite(f / "gridflock.db", lambda b: b"not a database" * 999),
    "one byte": lambda f: rewrite(f / "gridflock.db", lambda b: b.replace(b"car-33", b"car-34")),
    "a gap": lambda f: edit(f, "DELETE FROM records WHERE seq = 30"),
    "no end": lambda f: edit(f, "DELETE FROM records WHERE seq = 61"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_store_is_refused(tmp_path, damage):
    filled(tmp_path).close()
    assert opened(tmp_path).ev("car-59").plugged_in
    DAMAGE[damage](tmp_path)
    with pytest.raises(UnusableStoreError, match=r"damaged.*gridflock restore"):
        opened(tmp_path)


def test_a_log_damaged_after_a_crash_is_refused_rather_than_half_read(tmp_path):
    with closing(filled(tmp_path / "live")):
        shutil.copytree(tmp_path / "live", tmp_path / "crashed")
    rewrite(tmp_path / "crashed" / "gridflock.db-wal", lambda b: b.replace(b"car-33", b"car-34"))
    with pytest.raises(UnusableStoreError, match="lost its last 27 commits"):
        opened(tmp_path / "crashed")


def test_a_newer_format_is_refused_in_one_line_and_left_as_it_is(tmp_path):
    filled(tmp_path).close()
    edit(tmp_path, "UPDATE meta SET value = 99 WHERE name = 'format'")
    before = (tmp_path / "gridflock.db").read_bytes()
    done = run_cli("serve", "--port", 0, "--data", tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "format 99, from a newer release" in done.stderr
    assert (tmp_path / "gridflock.db").read_bytes() == before
