"""Write the files that a release leaves behind, and its own account of what is in them.

Run `python -m tests.store.released FOLDER` with the release installed. Never write a folder again.
"""

import gzip
import json
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import psycopg
from websockets.sync.client import connect

from tests.support.gateway import Gateway
from tests.support.pools import EV, START, HttpPool, iso, ok
from tests.support.postgres import Postgres
from tests.support.server import GRIDFLOCK, Server, run, wait_for

KEEP_HISTORY = "--retention-days", 36_500
POLICIES = "wmra-scaled", "wmra", "greedy"
CARS = 12
CHARGERS = """
[one]
password = "1"
ev = { capacity_kwh = 40, max_charge_kw = 7 }
[two]
password = "2"
max_charge_kw = 8
ev = { capacity_kwh = 50, max_charge_kw = 11 }
"""


def answers(http):
    """Return all that a server tells about what it has stored."""
    span = {"start": iso(START), "end": iso(START + 7200)}
    queries = {name: {"limit": 1000} for name in ("evs", "sites", "slots", "stays")}
    queries |= {"setpoints": {"setpoints": "detail"}, "performance": span, "settlement": span}
    found = {"pools": ok(http.get("/v1/pools")), "default": ok(http.get("/v1/pools/default/evs"))}
    for pool in POLICIES:
        for name, query in queries.items():
            found[f"{pool}/{name}"] = ok(http.get(f"/v1/pools/{pool}/{name}", params=query))
    return found


def report_transaction(gateway, charger, kind, at):
    """As an OCPP 2.0.1 charger, say that its car's transaction has `Started` or `Ended`."""
    event = {"eventType": kind, "timestamp": iso(at), "triggerReason": "Authorized", "seqNo": 0}
    event |= {"transactionInfo": {"transactionId": "t"}, "evse": {"id": 1}}
    if kind == "Started":
        event["idToken"] = {"idToken": f"{charger}-car", "type": "ISO14443"}
    login = f"{charger}:{gateway.configs[charger].password.get_secret_value()}"
    url = f"ws://{login}@127.0.0.1:{gateway.port}/{charger}"
    with connect(url, subprotocols=["ocpp2.0.1"], proxy=None) as socket:
        socket.send(json.dumps([2, "x", "TransactionEvent", event]))
        while (reply := json.loads(socket.recv(20)))[0] == 2:
            pass
    assert reply[0] == 3, reply


def _live_through(pool, prefix):
    """Make every kind of change and of history, to cars whose ids begin with `prefix`."""
    for site in ("depot", "closed"):
        ok(pool.put(f"/sites/{prefix}-{site}", {"import_limit_kw": 18, "export_limit_kw": 9}))
    ok(pool.http.delete(f"{pool.path}/sites/{prefix}-closed"))
    ok(pool.put(f"/evs/{prefix}-never-came", EV))
    pool.event("leave", f"{prefix}-unknown", time=iso(pool.now))
    for car in range(CARS // 2):
        stay = {"energy_kwh": 8 + 4 * car, "target_energy_kwh": 32, "time": iso(pool.now)}
        stay |= {"id": f"{prefix}-in-{car}", "departure_at": iso(pool.now + 4 * 3600)}
        stay |= {"site_id": f"{prefix}-depot"} if car % 2 else {"charger": {"max_charge_kw": 7}}
        pool.plug_in(f"{prefix}-{car}", EV | {"min_charge_kw": car % 3 * 1.4}, **stay)
    for slot in range(12):
        pool.slot(signal=slot % 5 / 2 - 1, capacity_kw=20, capability_price=0.03)
    pool.event("reading", f"{prefix}-1", refused=True, power_kw=3)
    pool.event("leave", f"{prefix}-2", time=iso(pool.now))
    ok(pool.http.delete(f"{pool.path}/evs/{prefix}-3"))
    pool.slot(5)


def _fill(server, query):
    """Give each pool a snapshot, a journal after it, and history in two hours."""
    ok(server.http.put("/v1/pools/default/evs/parked", json=EV))
    for policy in POLICIES:
        pool = HttpPool(server.http, policy, policy=policy, timezone="Europe/Berlin")
        pool.now = START + 3584
        _live_through(pool, "old")
        readings = [{"type": "reading", "ev_id": f"old-{car}"} for car in range(CARS // 2)]
        while query(f"SELECT snapshot FROM pools WHERE pool = '{policy}'") == (0,):
            ok(pool.post("/events", readings))
        pool.configure(policy=policy, timezone="Europe/Berlin", price_cap=0.5)
        _live_through(pool, "new")
    return json.dumps(answers(server.http)).encode()


def _sqlite_files(scratch):
    with Server(scratch / "sqlite", *KEEP_HISTORY) as server:
        with closing(sqlite3.connect(server.data / "gridflock.db")) as sql:
            said = _fill(server, lambda query: sql.execute(query).fetchall()[0])
        run(*GRIDFLOCK, "backup", scratch / "backup.db", "--data", server.data)
    with closing(sqlite3.connect(server.data / "gridflock.db")) as sql:
        sql.execute("VACUUM")  # Its free pages still hold the trimmed journal, and are most of it.
    yield "sqlite.db", (server.data / "gridflock.db").read_bytes()
    yield "backup.db", (scratch / "backup.db").read_bytes()
    yield "sqlite.json", said


def _postgres_files(scratch):
    with Postgres() as postgres:
        url = postgres.new_database()
        with (
            Server(scratch / "postgres", "--database", url, *KEEP_HISTORY) as server,
            psycopg.connect(url, autocommit=True, options="-c search_path=gridflock") as sql,
        ):
            yield "postgres.json", _fill(server, lambda query: sql.execute(query).fetchone())
        dump = run(postgres._programs / "bin" / "pg_dump", "--inserts", "--no-owner", url)
    lines = [line for line in dump.splitlines() if line and not line.startswith(("--", "\\"))]
    yield "postgres.sql", "\n".join(lines).encode()


def _gateway_files(scratch):
    """One transaction is known to the service. The other began while that was down."""
    with Server(scratch / "service") as server:
        flags = server.url, "default", CHARGERS, "--state", "state.db"
        with Gateway(scratch / "gateway", *flags) as gateway:
            report_transaction(gateway, "one", "Started", START)
            wait_for(lambda: server.http.get("/v1/pools/default/evs/one-car").is_success)
            server.stop()
            report_transaction(gateway, "two", "Started", START + 60)
    yield "gateway.db", (scratch / "gateway" / "state.db").read_bytes()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        for files in (_sqlite_files, _postgres_files, _gateway_files):
            for file_name, content in files(Path(temporary)):
                Path(sys.argv[1], f"{file_name}.gz").write_bytes(gzip.compress(content, mtime=0))
