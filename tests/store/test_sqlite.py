"""Stores that must be refused, and stores that must always open."""

import gzip
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from gridflock import Event, EvSpec, PoolSettings
from gridflock.store.errors import UnusableStoreError
from gridflock.store.journal import Journal, create_pool
from gridflock.store.sqlite import SqliteStore
from tests.support.pools import EV, PRICES, ok
from tests.support.server import Server, run_cli
from tests.support.traffic import PATH, everything

FIXTURES = Path(__file__).parent / "fixtures"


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


def assert_holds(found, expected):
    """Later releases may add fields, but not change or drop one."""
    if isinstance(expected, dict):
        for name, value in expected.items():
            assert_holds(found[name], value)
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_holds(*pair)
    else:
        assert found == (pytest.approx(expected) if isinstance(expected, float) else expected)


@pytest.mark.parametrize("version", [1])
def test_a_store_of_every_released_format_opens_whole(tmp_path, version):
    """Each fixture has a snapshot, a journal after it and history. Never write one again."""
    server = Server(tmp_path, "--retention-days", 36_500)
    server.data.mkdir()
    stored = gzip.decompress((FIXTURES / f"format-{version}.db.gz").read_bytes())
    (server.data / "gridflock.db").write_bytes(stored)
    expected = json.loads(gzip.decompress((FIXTURES / f"format-{version}.json.gz").read_bytes()))
    with server:
        assert_holds(everything(server.http), expected)
        first_event = {"type": "leave", "id": "e0", "ev_id": "car-0"}
        assert (
            ok(server.http.post(f"{PATH}/events", json=first_event))["results"][0]["status"]
            == "duplicate"
        )
        slot = {"time": "2026-03-03T00:00:00Z", "regulation_kw": 5, **PRICES}
        assert ok(server.http.post(f"{PATH}/slots", json=slot))["slot"] == len(expected["slots"])
