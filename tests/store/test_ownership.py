"""Leases and fencing, on a real database."""

from contextlib import closing

import pytest

from gridflock import PoolSettings
from gridflock.store import ownership
from gridflock.store.errors import StoreError, UnusableStoreError
from gridflock.store.journal import Journal, create_pool
from gridflock.store.postgres import PostgresStore
from tests.support.server import wait_for


def test_an_owner_stalled_inside_a_commit_is_deposed_and_can_write_nothing(database):
    with closing(PostgresStore(database)) as old, closing(PostgresStore(database)) as new:

        def take_over():
            ownership.renew(new, "http://new")
            ownership.evict_lapsed(new)
            ownership.claim(new, ["p"])
            owner = ownership.renew(new, "http://new").owners["p"]
            return owner and owner.url == "http://new"

        def stall():
            with old.writing() as sql:
                sql.execute("UPDATE pools SET head = head + 1")
                wait_for(take_over)

        create_pool(old, "p", PoolSettings())
        ownership.renew(old, "http://old")
        ownership.claim(old, ["p"])
        ownership.renew(new, "http://new")
        ownership.claim(new, ["p"])
        lease = Journal(old, "p").lease
        assert ownership.renew(old, "http://old").owners["p"].url == "http://old"
        with pytest.raises(StoreError, match="connection"):
            stall()

        for attempt in (
            lambda: old.append(lease, b"", []),
            lambda: old.write_snapshot(lease, [b""]),
            lambda: old.drop(lease),
            lambda: Journal(old, "p", lease.epoch),
        ):
            with pytest.raises(StoreError, match="another writer"):
                attempt()
        assert Journal(new, "p").lease.head == lease.head


def test_a_newer_format_is_refused(database):
    with closing(PostgresStore(database)) as store, store.writing() as sql:
        sql.execute("UPDATE meta SET value = 99 WHERE name = 'format'")
    with pytest.raises(UnusableStoreError, match="newer release"):
        PostgresStore(database)
