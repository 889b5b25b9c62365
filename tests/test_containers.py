"""The image's install steps and the containers' commands, run without Docker.

Only what belongs to the container is swapped: its folders, its port, its host names, and its
wildcard address, for loopback.
"""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.conftest import ROOT
from tests.support.pools import ok, refusal
from tests.support.server import Server, clean_env, run, wait_for

pytestmark = pytest.mark.xdist_group("image")  # Build it once.

BUILD, FINAL = (ROOT / "Dockerfile").read_text().split("\nFROM ")
SERVICES = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]


def instructions(stage, word):
    return re.findall(rf"^{word} (.*)$", stage, re.M)


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    """Run the build stage in a new environment, and return what stands for /opt/gridflock."""
    source, target = tmp_path_factory.mktemp("src"), tmp_path_factory.mktemp("opt")
    for *names, place in map(str.split, instructions(BUILD, "COPY")):
        for name in names:
            if (ROOT / name).is_dir():
                shutil.copytree(ROOT / name, source / place, ignore=shutil.ignore_patterns("__py*"))
            else:
                shutil.copy(ROOT / name, source / place)
    path = f"{Path(sys.executable).parent}:/usr/bin:/bin"
    for step in instructions(BUILD, "RUN"):
        run(
            "sh",
            "-c",
            step.replace("/opt/gridflock", str(target)),
            cwd=source,
            env=clean_env(PATH=path),
        )
    shutil.rmtree(source)
    return target


def container(name, image, folder, swaps):
    """Return a service as a Server that has not been started."""
    server, service = Server(folder / name), SERVICES[name]
    swaps = {"/opt/gridflock": image, "$PATH": "/usr/bin:/bin", "/data": server.data} | swaps
    swaps |= {f"http://{name}:8000": server.url}
    swaps |= {"0.0.0.0": "127.0.0.1", "8000": server.port}

    def swapped(text):
        text = re.sub(r"\$\{\w+:-([^}]*)\}", r"\1", text)
        return re.sub("|".join(map(re.escape, swaps)), lambda found: str(swaps[found[0]]), text)

    variables = (
        dict(line.split("=", 1) for line in instructions(FINAL, "ENV")) | service["environment"]
    )
    server.env = {variable: swapped(value) for variable, value in variables.items()}
    server.command = [
        *json.loads(instructions(FINAL, "ENTRYPOINT")[0]),
        *map(swapped, service["command"]),
    ]
    return server


def test_the_compose_file_is_valid_and_publishes_on_loopback_only():
    run(
        sys.executable,
        "-m",
        "check_jsonschema",
        "--builtin-schema",
        "compose-spec",
        ROOT / "compose.yaml",
    )
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert ports
    assert all(port.startswith("127.0.0.1:") for port in ports)
    assert instructions(FINAL, "USER") == ["10001"]


@pytest.mark.soak
def test_the_containers_run_a_fleet_behind_keys(image, tmp_path):
    check = json.loads(instructions(FINAL, "HEALTHCHECK")[0].partition("CMD ")[2])
    with container("service", image, tmp_path, {}) as service:
        run(*check, env=service.env)
        grid = container("grid", image, tmp_path, {"http://service:8000": service.url})
        grid.process = subprocess.Popen(grid.command, env=grid.env)
        try:
            refusal(service.http.get("/v1/pools/default"), 401)
            service.http.headers["Authorization"] = "Bearer demo-read-key"
            wait_for(lambda: ok(service.http.get("/v1/pools/default"))["status"]["slots"] > 20, 90)
            assert ok(service.http.get("/v1/pools/default/setpoints"))["plugged_in"] > 200
            assert "Gridflock" in service.http.get("/").text
            assert grid.stop() == 0
        finally:
            grid.kill()
    assert subprocess.run(check, env=service.env, capture_output=True).returncode == 1


@pytest.mark.soak
def test_the_cluster_profiles_nodes_share_a_database(image, tmp_path, database):
    swaps = {SERVICES["node-a"]["environment"]["GRIDFLOCK_DATABASE"]: database}
    with (
        container("node-a", image, tmp_path, swaps) as one,
        container("node-b", image, tmp_path, swaps) as other,
    ):
        for node in (one, other):
            node.http.headers["Authorization"] = "Bearer demo-admin-key"
            assert ok(node.http.get("/v1/pools/default"))["pool"] == "default"
