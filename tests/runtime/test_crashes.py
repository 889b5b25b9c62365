"""A real server is killed, starved of disk and stopped, and compared with an untroubled twin."""

import json
import os
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import httpx
import psutil
import pytest

from tests.support.pools import EV, PRICES, HttpPool, iso, ok, refusal
from tests.support.server import Server, run_cli
from tests.support.traffic import PATH, everything, traffic

KILLS = int(os.environ.get("KILLS", "4"))


def test_kills_lose_nothing_and_apply_nothing_twice(tmp_path):
    chance, requests = random.Random(1), traffic(seed=1)
    with Server(tmp_path / "victim") as victim, Server(tmp_path / "twin") as twin:
        for _ in range(KILLS):
            killer = threading.Timer(chance.uniform(0.05, 0.8), victim.process.kill)
            killer.start()
            answered = []
            for method, path, body in requests:
                try:
                    answered.append(
                        (method, path, body, ok(victim.http.request(method, path, json=body)))
                    )
                except httpx.TransportError:
                    break
            victim.kill()
            victim.start()
            retried = ok(victim.http.request(method, path, json=body))

            for *request, sent, reply in answered:
                assert ok(twin.http.request(*request, json=sent)) == reply
            expected = ok(twin.http.request(method, path, json=body))
            if retried != expected:
                assert {result["status"] for result in retried["results"]} == {"duplicate"}
            for _, path, body, _ in answered[-2:]:
                if path.endswith("events"):
                    again = ok(victim.http.post(path, json=body))["results"]
                    assert {result["status"] for result in again} == {"duplicate"}
        assert everything(victim.http) == everything(twin.http)


def test_concurrent_webhooks_share_commits_and_all_survive(tmp_path):
    def commits():
        return int((server.data / "gridflock.commits").read_text())

    with Server(tmp_path) as server:
        pool, before = HttpPool(server.http), commits()
        with ThreadPoolExecutor(16) as senders:
            list(senders.map(lambda car: pool.plug_in(f"car-{car}"), range(600)))
        assert commits() - before < 600
        server.kill()
        server.start()
        assert ok(pool.get())["status"]["plugged_in"] == 600


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs Linux")
def test_a_full_disk_gives_503_changes_nothing_and_passes(tmp_path):
    with Server(tmp_path) as server:
        pool, process = HttpPool(server.http), psutil.Process(server.process.pid)
        pool.plug_in(energy_kwh=20)
        latest, before = pool.slot(5), pool.ev()
        event = {"type": "plug_in", "id": "e1", "ev_id": "b", "energy_kwh": 20, "ev": EV}
        slot = {"time": iso(pool.now), "regulation_kw": -8, **PRICES}

        limits = process.rlimit(psutil.RLIMIT_FSIZE)
        process.rlimit(psutil.RLIMIT_FSIZE, (0, limits[1]))
        for response in (pool.post("/events", event), pool.post("/slots", slot)):
            refusal(response, 503)
            assert response.headers["retry-after"]
        refusal(server.http.put("/v1/pools/another", json={}), 503)
        refusal(server.http.get("/readyz"), 503)
        refusal(pool.get("/evs/b"), 404)
        assert (pool.ev(), ok(pool.get("/setpoints"))) == (before, latest)

        process.rlimit(psutil.RLIMIT_FSIZE, limits)
        ok(server.http.get("/readyz"))
        assert ok(pool.post("/events", event))["results"] == [{"status": "applied"}]
        assert ok(pool.post("/slots", slot))["slot"] == 1


def test_sigterm_ends_streams_and_stops_cleanly(tmp_path):
    with Server(tmp_path) as server:
        pool = HttpPool(server.http)
        pool.plug_in(energy_kwh=20)
        ok(server.http.delete("/v1/pools/default"))
        with server.http.stream("GET", f"{pool.path}/stream") as stream:
            assert server.stop() == 0
            stream.read()
        lines = [json.loads(line) for line in server.log.splitlines()]
        assert {line["level"] for line in lines} == {"info"}
        assert lines[-1]["message"] == "stopped"
        server.start()
        assert pool.ev()["energy_kwh"] == 20
        refusal(server.http.get("/v1/pools/default"), 404)


def test_a_backup_taken_while_running_restores_whole(tmp_path):
    file, restored = tmp_path / "backup.db", Server(tmp_path / "restored")
    with Server(tmp_path / "first") as server:
        for method, path, body in islice(traffic(seed=2), 250):
            ok(server.http.request(method, path, json=body))
        expected = everything(server.http)
        assert "busy" in run_cli("backup", file, "--data", server.data).stdout
        assert "already exists" in run_cli("backup", file, "--data", server.data).stderr
        second = run_cli("serve", "--port", 0, "--data", server.data)
        assert (second.returncode, "another Gridflock process" in second.stderr) == (1, True)
        ok(server.http.get(PATH))
    assert "already in use" in run_cli("restore", file, "--data", server.data).stderr
    assert run_cli("restore", file, "--data", restored.data).returncode == 0
    with restored:
        assert everything(restored.http) == expected
