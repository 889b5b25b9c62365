"""Time this checkout beside another, taking turns: a first start, and a slot of 100,000 EVs.

python -m benchmarks.beside OTHER_CHECKOUT
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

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


def main(other, *parts):
    checkouts = ROOT, Path(other).resolve()
    for has_meters in (False, True) if "slots" in parts or not parts else ():
        ours, theirs = slots_s(checkouts, has_meters) * 1e3
        what = f"A slot of 100,000 EVs {'with' if has_meters else 'without'} meters"
        print(f"{what}: {ours:.2f} ms against {theirs:.2f}, {ours / theirs:.2f} times")
    if "start" in parts or not parts:
        ours, theirs = np.min([[*map(first_start_s, checkouts)] for _ in range(STARTS)], axis=0)
        print(f"A first start: {ours:.1f} s against {theirs:.1f}, {ours / theirs:.2f} times")


if __name__ == "__main__":
    main(*sys.argv[1:])
