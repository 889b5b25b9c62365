"""The package works away from the checkout, and the README's walk-through works as pasted."""

import json
import re
import shutil
import site
import sys
from pathlib import Path

import pytest

from tests.conftest import ROOT
from tests.support.pools import HttpPool
from tests.support.server import Server, run


def installed(folder, source):
    """Install into a new environment that borrows this one's dependencies, but not its checkout."""
    run(sys.executable, "-m", "venv", "--clear", "--without-pip", folder)
    python = folder / "bin" / "python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", source)
    packages = Path(run(python, "-c", "import site; print(site.getsitepackages()[0])").strip())
    (packages / "dependencies.pth").write_text(site.getsitepackages()[0])
    found = run(python, "-c", "import gridflock; print(gridflock.__file__)", cwd=folder)
    assert found.startswith(str(packages))
    return folder / "bin" / "gridflock"


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    """Both kinds install at one path, so that the second finds the first's machine code."""
    return tmp_path_factory.mktemp("installed")


@pytest.mark.xdist_group("install")
@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_an_installed_copy_serves_slots(tmp_path, place, kind):
    source = tmp_path / "source"
    shutil.copytree(ROOT / "service", source / "service", ignore=shutil.ignore_patterns("__py*"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    if kind == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, source)
        [package] = tmp_path.glob("*.whl")
    else:
        git = "git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"
        for arguments in (["init"], ["add", "."], ["commit", "-m", "Test"]):
            run(*git, *arguments, cwd=source)
        package = f"git+{source.as_uri()}"
    command = installed(place / "env", package)
    shutil.rmtree(source)
    cache = {"NUMBA_CACHE_DIR": str(place / "compiled")}
    with Server(tmp_path / "run", command=[command, "serve"], env=cache) as server:
        pool = HttpPool(server.http)
        pool.plug_in(energy_kwh=20)
        assert pool.slot(-6)["setpoints_kw"] == pytest.approx({"a": -6})


def test_the_readme_walk_through_works_as_pasted(tmp_path):
    readme = (ROOT / "README.md").read_text()
    [script] = [b for b in re.findall(r"```sh\n(.*?)```", readme, re.S) if b.startswith("curl")]
    [shown] = re.findall(r"```json\n(.*?)```", readme, re.S)
    with Server(tmp_path) as server:
        output = run("bash", "-ec", script.replace(":8000", f":{server.port}"))
    events, slot, ev = map(json.loads, re.split(r"(?<=\})(?=\{)", output))
    assert [result["status"] for result in events["results"]] == ["applied", "applied"]
    for name, value in json.loads(shown).items():
        assert slot[name] == pytest.approx(value, abs=0.01)
    assert ev["status"] == "regulating"
