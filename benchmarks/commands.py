"""Time the command line: `--help`, and a backtest of each policy from start to finish."""

import statistics
import sys
import time

from gridflock.core.model.settings import POLICY_NAMES
from tests.support.server import run_cli


def seconds(*arguments):
    began = time.perf_counter()
    run_cli(*arguments).check_returncode()
    return time.perf_counter() - began


def main(*folder):
    print(f"--help: {statistics.median(seconds('--help') for _ in range(9)):.2f} s")
    seconds("backtest", "--policy", "greedy")  # The first run of a release compiles.
    what = f"backtest of {folder[0] if folder else 'the synthetic day'}"
    for policy in POLICY_NAMES:
        taken = statistics.median(
            seconds("backtest", *folder, "--policy", policy) for _ in range(3)
        )
        print(f"{what}, {policy}: {taken:.1f} s")
    planned_s = seconds("backtest", *folder, "--policy", "wmra-scaled", "--capacity", "planned")
    print(f"{what}, selling the plan's offer: {planned_s:.1f} s")
    print(f"{what}, all at once: {seconds('backtest', *folder) / len(POLICY_NAMES):.1f} s a policy")


if __name__ == "__main__":
    main(*sys.argv[1:])
