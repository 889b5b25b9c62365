"""The simulated grid: play a scenario to a controller, and record what the cars really do."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from gridflock.core.compiled import Vector
from gridflock.core.events import Event
from gridflock.core.settings import PoolSettings, SiteLimits
from gridflock.core.slots import Slot
from gridflock.files.scenario import Scenario, Signal
from gridflock.sim.chargers import Chargers, Faults

Progress = Callable[[int], None]  # Called with the number of slots done.


class Answer(Protocol):
    ev_ids: list[str]
    power_kw: Vector
    baselines_kw: NDArray[np.float32]
    requested_kw: float
    baseline_kw: float
    external_cost: float


class Controller(Protocol):
    """A pool, in this process or behind a server."""

    @property
    def settings(self) -> PoolSettings: ...
    def set_site(self, site_id: str, limits: SiteLimits) -> None: ...
    def handle(self, events: Iterable[Event]) -> object: ...
    def step(self, slot: Slot) -> Answer: ...


@dataclass(frozen=True, slots=True, eq=False)
class Run:
    """One value for each slot, as the cars' own meters had it, and the cars at the end."""

    settings: PoolSettings
    chargers: Chargers
    times: Vector
    capacity_kw: Vector
    requested_kw: Vector
    baseline_kw: Vector
    metered_kw: Vector
    state_of_charge: Vector
    external_cost: Vector

    @property
    def delivered_kw(self) -> Vector:
        return self.metered_kw - self.baseline_kw


def spacing_s(signal: Signal) -> float:
    """Return the usual time between samples."""
    return float(np.median(np.diff(signal.times))) if signal.times.size > 1 else 2.0


def play(
    scenario: Scenario,
    controller: Controller,
    faults: Faults | None = None,
    progress: Progress = lambda _: None,
) -> Run:
    """Run every slot of a scenario whose signal has a capacity."""
    signal, prices, settings = scenario.signal, scenario.prices, controller.settings
    assert signal.capacity_kw is not None
    for site_id, limits in scenario.sites.items():
        controller.set_site(site_id, limits)
    chargers = Chargers(scenario.sessions, faults or Faults())
    ends = np.append(signal.times[1:], signal.times[-1] + settings.slot_seconds)
    priced = np.maximum(np.searchsorted(prices.times, signal.times, "right") - 1, 0)
    costs = prices.surplus[priced], prices.deficit[priced]
    inputs = np.column_stack([signal.times, ends, signal.values, signal.capacity_kw, *costs])
    trace, hold_s = np.empty((len(inputs), 6)), settings.hold_s
    for k, values in enumerate(inputs):
        now, end, value, capacity_kw, surplus_price, deficit_price = values.tolist()
        if events := chargers.events(now):
            controller.handle(events)
        answer = controller.step(
            Slot(
                time=now,
                signal=value,
                capacity_kw=capacity_kw,
                surplus_price=surplus_price,
                deficit_price=deficit_price,
            )
        )
        setpoints = answer.ev_ids, answer.power_kw, answer.baselines_kw
        metered = chargers.run(*setpoints, end, end - now, min(end - now, hold_s))
        asked = capacity_kw, answer.requested_kw, answer.baseline_kw
        trace[k] = *asked, *metered, answer.external_cost
        progress(k + 1)
    controller.handle(chargers.unplug_all(float(ends[-1])))
    return Run(settings, chargers, signal.times, *trace.T.copy())
