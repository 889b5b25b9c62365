import json

import pytest

from gridflock.sim.synthetic import synthetic_scenario
from tests.support.pools import ok
from tests.support.scenarios import write_folder
from tests.support.server import free_port, run_cli


@pytest.fixture
def folder(tmp_path):
    return write_folder(tmp_path, synthetic_scenario(cars=12, hours=0.25))


def test_a_replay_drives_every_slot_and_stay_through_the_server(server, folder):
    done = run_cli("replay", folder, "--url", server.url, "--policy", "wmra", "--json")
    summary = json.loads(done.stdout)
    assert (summary["slots"], summary["stays"], summary["range_violations"]) == (450, 12, 0)
    pool = ok(server.http.get(f"/v1/pools/{summary['pool']}"))
    assert (pool["policy"], pool["status"]["slots"], pool["status"]["registered"]) == (
        "wmra",
        450,
        12,
    )


def test_a_replay_shows_the_rows_that_it_skipped(server, folder):
    with (folder / "signal.csv").open("a") as signal:
        signal.write("\nend of export,,\n")
    assert "signal.csv: Skipped 1 row" in run_cli("replay", folder, "--url", server.url).stdout


def test_a_replay_leaves_a_pool_that_is_in_use_alone(server, folder, pool):
    pool.plug_in(energy_kwh=20)
    done = run_cli("replay", folder, "--url", server.url, "--pool", pool.name)
    assert (done.returncode, "already has EVs" in done.stderr) == (1, True)
    assert pool.ev()["plugged_in"]


def test_a_missing_server_is_one_clear_line(folder):
    done = run_cli("replay", folder, "--url", f"http://127.0.0.1:{free_port()}")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "gridflock serve" in done.stderr


def test_a_replay_takes_the_flags_that_read_files(server, folder):
    signal = folder / "signal.csv"
    signal.write_text(signal.read_text().replace("signal", "x7", 1))
    done = run_cli("replay", folder, "--url", server.url, "--column", "signal=x7", "--json")
    assert json.loads(done.stdout)["slots"] > 0
