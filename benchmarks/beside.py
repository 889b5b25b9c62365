"""Time this checkout beside another, taking turns: a first start, and a slot of 100,000 EVs.

python -m benchmarks.beside OTHER_CHECKOUT
"""

import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from itertools import product
from pathlib import Path

import numpy as np
import orjson

from benchmarks.readings import as_events, bodies
from benchmarks.slots import filled
from benchmarks.wire import EVENTS
from tests.conftest import ROOT
from tests.support.server import Server, clean_env

STARTS, ROUNDS = 2, 150
# Uses only the public names, which every release has. It runs a slot for each line that it reads.
STEPPER = """
import sys, time
from benchmarks.fleet import warmed_pool
from gridflock import Event
pool, feed = warmed_pool(100_000)
for turn, has_meters in enumerate(map(int, sys.stdin)):
    slot = next(feed)
    began = time.perf_counter()
    result = pool.step(slot)
    seconds = time.perf_counter() - began
    if has_meters:
        ids, power_kw = result.ev_ids[turn % 5 :: 5], 0.96 * result.power_kw[turn % 5 :: 5]
        pool.handle([Event("reading", i, power_kw=kw) for i, kw in zip(ids, power_kw.tolist())])
    print(seconds, flush=True)
"""


def first_start_s(checkout):
    with tempfile.TemporaryDirectory() as folder:
        fresh = Path(folder, "service")
        shutil.copytree(checkout / "service", fresh, ignore=shutil.ignore_patterns("__pycache__"))
        env = {"PYTHONPATH": str(fresh), "NUMBA_CACHE_DIR": f"{folder}/compiled"}
        began = time.perf_counter()
        with Server(Path(folder, "run"), env=env):
            return time.perf_counter() - began


def slots_s(checkouts, has_meters):
    steppers = [
        subprocess.Popen(
            [sys.executable, "-c", STEPPER],
            cwd=checkout,
            env=clean_env(PYTHONPATH=str(checkout / "service")),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            bufsize=1,
        )
        for checkout in checkouts
    ]

    def step(stepper):
        stepper.stdin.write(f"{has_meters:d}\n")
        return float(stepper.stdout.readline())

    seconds = [
        [step(stepper) for stepper in steppers]
        for _ in range(ROUNDS // 3 if has_meters else ROUNDS)
    ]
    for stepper in steppers:
        stepper.communicate()
    return np.median(seconds, axis=0)


def served_slots_s(checkouts, has_meters):
    with tempfile.TemporaryDirectory() as folder, ExitStack() as running:
        servers = [
            Server(Path(folder, str(k)), env={"PYTHONPATH": str(checkout / "service")})
            for k, checkout in enumerate(checkouts)
        ]
        pools = [filled(running.enter_context(server), 100_000) for server in servers]

        def step(client, feed, turn):
            time.sleep(0.5 * has_meters)  # For the snapshot that so many events bring on.
            seconds = client.step(next(feed))
            for body in bodies(client, turn, 10_000) if has_meters else ():
                client.post(EVENTS, orjson.dumps(as_events(body)))
            return seconds

        rounds = range(ROUNDS // 5 if has_meters else ROUNDS)
        return np.median([[step(*pool, turn) for pool in pools] for turn in rounds], axis=0)


def main(other, *parts):
    checkouts = ROOT, Path(other).resolve()
    ways = {"in process": slots_s, "over HTTP": served_slots_s}
    for way, has_meters in product(ways, (False, True)) if "slots" in parts or not parts else ():
        ours, theirs = ways[way](checkouts, has_meters) * 1e3
        what = f"A slot of 100,000 EVs {way}, {'with' if has_meters else 'without'} meters"
        print(f"{what}: {ours:.2f} ms against {theirs:.2f}, {ours / theirs:.2f} times")
    if "start" in parts or not parts:
        ours, theirs = np.min([[*map(first_start_s, checkouts)] for _ in range(STARTS)], axis=0)
        print(f"A first start: {ours:.1f} s against {theirs:.1f}, {ours / theirs:.2f} times")


if __name__ == "__main__":
    main(*sys.argv[1:])
