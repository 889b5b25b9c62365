"""Paste docs/tutorial.md into bash, as written but for its ports and its install."""

import csv
import json
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import pytest

from tests.conftest import ROOT
from tests.support.server import clean_env, free_port, wait_for

BLOCKS = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.S)
A_DAY_LATER = "import time\ntoday = time.time\ntime.time = lambda: today() + 86_400\n"


class Terminal:
    def __init__(self, folder):
        self._ports = {port: str(free_port()) for port in ("8000", "9000", "20000")}
        self._screen = folder / "screen"
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        with self._screen.open("w") as screen:
            self.bash = subprocess.Popen(
                "bash",
                stdin=subprocess.PIPE,
                stdout=screen,
                stderr=screen,
                text=True,
                env=clean_env(PATH=path, TMPDIR=str(folder)),
                start_new_session=True,
            )

    def paste(self, block):
        """Return the lines that a block prints."""
        start = len(self._screen.read_text())
        block = re.sub(r"\b(8000|9000|20000)\b", lambda port: self._ports[port[0]], block)
        print(f"{block}\necho '<done>'", file=self.bash.stdin, flush=True)
        wait_for(lambda: "<done>" in self._screen.read_text()[start:], 200)
        return self._screen.read_text()[start:].splitlines()[:-1]

    def replies(self, block):
        return [json.loads(line) for line in self.paste(block)]


@pytest.fixture
def terminal(tmp_path):
    opened = Terminal(tmp_path)
    yield opened
    with suppress(ProcessLookupError):
        os.killpg(opened.bash.pid, signal.SIGKILL)
    opened.bash.communicate()


def meters_in(lines):
    """Return each line of the six chargers' own meters, in kW."""
    rows = (re.findall(r"bay-\d \(1\.6\) (\S+) kW", line) for line in lines)
    return [[float(kw) for kw in row] for row in rows if len(row) == 6]


def test_the_tutorial_works_as_pasted(terminal, tmp_path):
    _, start, connect, look, offer, sell, compare, override, stop, statement = BLOCKS
    assert terminal.replies(start) == [{"status": "ok"}]
    folder = Path(terminal.paste("pwd")[0])

    def meters():
        return meters_in((folder / "chargers.log").read_text().splitlines())

    def drawn(total_kw):
        """Return the readings that add up to this. Each meter is shown to 0.1 kW."""
        return [row for row in meters() if abs(sum(row) - total_kw) < 0.6]

    def reported():
        line = r"echo 8.0 +delivered [78]\.\d .* baseline (\S+)"
        return re.search(line, (folder / "operator.log").read_text())

    terminal.paste(connect)
    wait_for(lambda: (folder / "chargers.log").exists() and meters(), 60)
    wait_for(lambda: terminal.replies(look)[0]["plugged_in"] == 6)
    assert terminal.replies(look)[0]["other_kw"] == 45
    wait_for(lambda: all(ev["energy_kwh"] for ev in terminal.replies("api /evs")[0]["evs"]))
    [block] = terminal.replies(offer)[0]["blocks"]
    assert 10 < block["offer_kw"] <= (100 - 45) / 2

    [sold] = terminal.replies(sell)[0]["blocks"]
    assert sold["at_risk"] is False
    baseline_kw = float(wait_for(reported, 60)[1])
    wait_for(lambda: drawn(baseline_kw - 8))
    assert meters_in(terminal.paste(compare))

    history = terminal.replies(override)[1]["changes"]
    assert [(change["key"], change["id"]) for change in history] == [("night-shift", "bay-1-car")]
    wait_for(lambda: [row for row in drawn(baseline_kw + 8) if row[0] == 11])
    assert max(map(sum, meters())) <= 100 - 45

    withdrawn = json.loads(terminal.paste(stop)[0])["blocks"][-1]
    (tmp_path / "sitecustomize.py").write_text(A_DAY_LATER)
    terminal.paste(f"export PYTHONPATH={tmp_path}:$PYTHONPATH")
    tables = "\n".join(terminal.paste(statement)[1:]).removeprefix("\ufeff").split("\n\n")
    days, hours, vans = (list(csv.DictReader(table.splitlines())) for table in tables)

    def total(rows, name):
        return sum(float(row[name]) for row in rows)

    began, ended = (datetime.fromisoformat(each["start"]) for each in (sold, withdrawn))
    sold_h = (ended - began).total_seconds() / 3600
    # Give or take the feed's start, and one of the market's samples of 10 s.
    assert total(hours, "capacity_kw") == pytest.approx(10 * sold_h, abs=10 * 11 / 3600)
    earned = sum(0.08 * float(hour["capacity_kw"]) * float(hour["score"] or 0) for hour in hours)
    assert total(hours, "regulation_credit") == pytest.approx(earned)
    assert earned > 0
    assert total(days, "regulation_credit") == pytest.approx(earned, abs=1e-4)
    assert all(day["gain"] for day in days), days
    assert days[0]["date"] == began.date().isoformat()
    assert total(vans, "regulation_credit") == pytest.approx(total(hours, "regulation_credit"))
    # The last setpoints are booked for their hold of 10 s, as no meter says otherwise.
    metered_kwh = sum(map(sum, meters())) * 2 / 3600
    assert 0.6 * metered_kwh < total(vans, "energy_kwh") < metered_kwh + 55 * 12 / 3600
    assert total(vans, "energy_cost") == pytest.approx(0.12 * total(vans, "energy_kwh"))
    assert max(vans, key=lambda van: float(van["energy_kwh"]))["ev_id"] == "bay-1-car"
