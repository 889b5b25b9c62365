"""Compare the policies on a scenario folder, at several capacities and with faulty chargers.

python -m benchmarks.policies FOLDER
"""

import sys
from dataclasses import replace
from pathlib import Path

from gridflock import Pool, PoolSettings
from gridflock.cli.terminal import print_columns
from gridflock.core.settings import POLICY_NAMES
from gridflock.files.folder import read_folder
from gridflock.sim.audit import audit, audit_rows
from gridflock.sim.chargers import Faults
from gridflock.sim.grid import play

MINIMUM = Faults(min_power_kw=1.4)
DEAF = replace(MINIMUM, ignoring_share=0.05, reading_seconds=10)
EVERYTHING = replace(
    DEAF,
    lag_slots=1,
    meter_noise_kw=0.1,
    whole_percent=True,
    lost_share=0.02,
    repeated_share=0.02,
    delayed_share=0.02,
)


def figures(scenario, policy, scale, faults=None):
    signal = replace(scenario.signal, capacity_kw=scenario.signal.capacity_kw * scale)
    pool = Pool(PoolSettings(policy=policy, clock="replay"))
    return audit_rows(audit(play(replace(scenario, signal=signal), pool, faults)))


def main(folder):
    scenario = read_folder(Path(folder))
    for scale in (1, 1.2):
        columns = {policy: figures(scenario, policy, scale) for policy in POLICY_NAMES}
        print_columns(f"{scale} times the capacity", columns)
    cases = {"no faults": None, "minimum": MINIMUM, "and deaf": DEAF, "every fault": EVERYTHING}
    columns = {name: figures(scenario, "wmra-scaled", 0.8, case) for name, case in cases.items()}
    print_columns("wmra-scaled at 0.8 times the capacity", columns)


if __name__ == "__main__":
    main(*sys.argv[1:])
