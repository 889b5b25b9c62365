"""What a release wrote opens whole in every later one. `released.py` wrote the fixtures."""

import gzip
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psycopg
import pytest

from gridflock.store.postgres import PostgresStore
from tests.store.released import CHARGERS, KEEP_HISTORY, POLICIES, answers, report_transaction
from tests.support.gateway import Gateway
from tests.support.pools import PRICES, START, iso, ok
from tests.support.postgres import query
from tests.support.server import Server, run_cli, wait_for


@pytest.fixture(params=["format-1"])
def released(request):
    folder = Path(__file__).parent / "fixtures" / request.param
    return lambda name: gzip.decompress((folder / f"{name}.gz").read_bytes())


def assert_holds(found, expected, where=""):
    """Later releases may add fields, but not change or drop one."""
    if isinstance(expected, dict):
        for name, value in expected.items():
            assert_holds(found[name], value, f"{where}.{name}")
    elif isinstance(expected, list):
        for number, pair in enumerate(zip(found, expected, strict=True)):
            assert_holds(*pair, f"{where}[{number}]")
    else:
        assert found == (pytest.approx(expected) if type(expected) is float else expected), where


def assert_whole_and_working(http, said):
    expected = json.loads(said)
    assert_holds(answers(http), expected)
    for pool in POLICIES:
        events = [
            {"type": "leave", "ev_id": "old-0", "id": "old-in-0"},
            {"type": "leave", "ev_id": "new-0", "id": "new-in-0"},
            {"type": "plug_in", "ev_id": "old-unknown", "time": iso(START)},
            {"type": "plug_in", "ev_id": "old-2", "time": iso(START)},
            {"type": "plug_in", "ev_id": "old-2", "energy_kwh": 20},
        ]
        results = ok(http.post(f"/v1/pools/{pool}/events", json=events))["results"]
        assert [r["status"] for r in results] == [*["duplicate"] * 2, *["stale"] * 2, "applied"]
        slot = {"time": iso(START + 3700), "regulation_kw": 5, **PRICES}
        reply = ok(http.post(f"/v1/pools/{pool}/slots", json=slot))
        before = expected[f"{pool}/setpoints"]
        assert reply["slot"] == before["slot"] + 1
        assert set(reply["setpoints_kw"]) == {"old-2", *before["setpoints"]["ev_ids"]}


def assert_absences_are_dated(http):
    """The first format did not store when an EV left, yet none may go early or stay for ever."""
    path = "/v1/pools/greedy"
    ok(http.put(path, json={"clock": "replay", "forget_after_days": 1}))
    for hours, away in ((12, 3), (26, 0)):
        slot = {"time": iso(START + hours * 3600), "regulation_kw": 0, **PRICES}
        ok(http.post(f"{path}/slots", json=slot))
        assert ok(http.get(f"{path}/evs", params={"plugged_in": False}))["total"] == away


def test_a_sqlite_store_opens_whole(tmp_path, released):
    server = Server(tmp_path, *KEEP_HISTORY)
    server.data.mkdir()
    (server.data / "gridflock.db").write_bytes(released("sqlite.db"))
    with server:
        assert_whole_and_working(server.http, released("sqlite.json"))
        assert_absences_are_dated(server.http)


def test_a_postgresql_store_opens_whole(tmp_path, released, database):
    with psycopg.connect(database) as sql:
        sql.execute(released("postgres.sql"))
    with Server(tmp_path, "--database", database, *KEEP_HISTORY) as server:
        wait_for(lambda: server.http.get("/readyz").is_success)
        assert_whole_and_working(server.http, released("postgres.json"))


def test_an_upgrade_that_waits_for_a_backup_lets_older_nodes_renew(released, database):
    with psycopg.connect(database) as sql:
        sql.execute(released("postgres.sql"))
    waiters = "SELECT 1 FROM pg_locks WHERE relation = 'gridflock.nodes'::regclass AND NOT granted"
    with ThreadPoolExecutor() as threads, psycopg.connect(database) as backup:
        backup.execute("LOCK gridflock.nodes, gridflock.owners IN ACCESS SHARE MODE")
        upgrade = threads.submit(PostgresStore, database)
        wait_for(lambda: query(database, waiters))
        query(database, "SET lock_timeout = '5s'; UPDATE gridflock.nodes SET seen_at = now()")
    upgrade.result().close()


def test_a_backup_restores_whole(tmp_path, released):
    server = Server(tmp_path, *KEEP_HISTORY)
    (tmp_path / "backup.db").write_bytes(released("backup.db"))
    done = run_cli("restore", tmp_path / "backup.db", "--data", server.data)
    assert done.returncode == 0, done.stderr
    with server:
        assert_whole_and_working(server.http, released("sqlite.json"))


def test_a_gateway_keeps_its_transactions_and_delivers_its_outbox(
    tmp_path, released, server, new_pool
):
    pool = new_pool(clock="live")
    pool.plug_in("one-car")
    (tmp_path / "state.db").write_bytes(released("gateway.db"))
    with Gateway(tmp_path, server.url, pool.name, CHARGERS, "--state", "state.db") as gateway:
        # Sooner than the gateway's own check for missing cars, which would hide a lost outbox.
        wait_for(lambda: pool.get("/evs/two-car").is_success, 8)
        assert pool.ev("two-car")["charger"]["max_charge_kw"] == 8
        for charger in ("one", "two"):
            report_transaction(gateway, charger, "Ended", START + 600)
        wait_for(lambda: ok(pool.get())["status"]["plugged_in"] == 0)
