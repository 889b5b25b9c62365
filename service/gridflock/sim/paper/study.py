"""The runs behind the paper's table and figures, spread over the machine's cores."""

import multiprocessing
import os
import signal
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from gridflock.core.model.settings import POLICY_NAMES, PolicyName
from gridflock.core.numeric.ahead import compile_ahead
from gridflock.sim.paper.experiment import Outcome, Scenario, run

Outcomes = Mapping[Scenario, Outcome]

COMPARED: tuple[PolicyName, ...] = ("wmra", "greedy")
PRESENCES = (0.95, 0.05)
TOPS = (0.3, 0.5, 0.7, 0.9)
V_FRACTIONS = (0.2, 0.5, 1.0, 2.0, 3.0, 5.0)

# A worker takes about as long to start as this many slots take to run.
_SLOTS_WORTH_A_WORKER = 10_000


def policy_runs(base: Scenario) -> list[Scenario]:
    return [replace(base, policy=name) for name in POLICY_NAMES]


def range_runs(base: Scenario, policy: PolicyName, presence: float) -> list[Scenario]:
    return [replace(base, policy=policy, presence=presence, top=top) for top in TOPS]


def v_runs(base: Scenario) -> list[Scenario]:
    return [replace(base, policy="wmra", v_fraction=fraction) for fraction in V_FRACTIONS]


def plan(base: Scenario, *, sweeps: bool) -> list[Scenario]:
    """Return each run that is needed, once."""
    runs = policy_runs(base)
    if sweeps:
        runs += v_runs(base)
        runs += [one for name in COMPARED for p in PRESENCES for one in range_runs(base, name, p)]
    return list(dict.fromkeys(runs))


def run_all(scenarios: list[Scenario]) -> Iterator[tuple[Scenario, Outcome]]:
    """Yield each outcome in order, as soon as it is ready."""
    worthwhile = sum(scenario.slots for scenario in scenarios) // _SLOTS_WORTH_A_WORKER
    workers = min(os.cpu_count() or 1, len(scenarios), worthwhile)
    if workers < 2:
        yield from zip(scenarios, map(run, scenarios), strict=True)
        return
    compile_ahead()  # Or each worker would compile for itself.
    # Forking is unsafe beside a progress bar's thread. Ctrl-C is left to the parent, which ends
    # the workers on its way out, so that they print no tracebacks of their own.
    context = multiprocessing.get_context("spawn")
    with context.Pool(workers, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as processes:
        yield from zip(scenarios, processes.imap(run, scenarios), strict=True)


def report(base: Scenario, outcomes: Outcomes) -> dict[str, Any]:
    """Return the results as plain data. `sweeps` appears if there are runs beyond the table's."""
    table = policy_runs(base)
    results = {
        "slots": base.slots,
        "seed": base.seed,
        "policies": {one.policy: outcomes[one].summary() for one in table},
        "B": base.b,
        "V": base.v,
        "bound": base.b / base.v,
    }
    if len(outcomes) > len(table):
        results["sweeps"] = [
            {"policy": one.policy, "p": one.presence, "s_max": one.top}
            | {"v_fraction": one.v_fraction, **outcome.summary()}
            for one, outcome in outcomes.items()
        ]
    return results
