"""What a pool needs from a policy, and the steps that all but the published WMRA share."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from gridflock.core.bounds import bound_evs, bound_wear
from gridflock.core.columns import Ev, values_of
from gridflock.core.compiled import Table
from gridflock.core.contactors import choose_modes
from gridflock.core.dispatch import find_room, share_out
from gridflock.core.fleet import Fleet
from gridflock.core.plan import Round, row, without_dust
from gridflock.core.settings import PoolSettings
from gridflock.core.site_bounds import bound_sites, fit_sites

# The scales of H and K. Utility counts regulation in twentieths of an EV's rating: at a whole
# rating to the unit, log(1 + x) is too nearly linear to even out shares. K is flat in mid-range.
SHARE_SCALE = 20.0
ENERGY_PRICE = 0.1


class Queues(NamedTuple):
    """The paper's J, H and K. K is None while the energy is unknown."""

    wear: float
    fairness: float
    energy: float | None


class Policy(ABC):
    """Decides slots. Only a policy with queues of its own needs more than `decide`."""

    @abstractmethod
    def decide(self, now: Round) -> float:
        """Fill in the plan's powers, baselines and statuses, and return the pool's baseline."""

    @abstractmethod
    def queues(self, ev: Ev, settings: PoolSettings, now: float) -> Queues: ...

    def admit(self, ev_id: str, ev: Ev, settings: PoolSettings) -> None:
        """Refuse an EV that this policy cannot run."""

    def admit_fleet(self, fleet: Fleet, settings: PoolSettings) -> None:
        """Refuse settings under which this policy cannot run the fleet."""

    def start(self, fleet: Fleet, settings: PoolSettings) -> None:
        """Take over a fleet."""

    def before_write(self, fleet: Fleet, ev_ids: list[str], rows: Table, slots: int) -> None:
        """Learn that EVs are about to take new values, or to be removed if there are no rows."""

    def after_slot(self, fleet: Fleet) -> None:
        """Update queues from the setpoints just given."""

    def catch_up(self, table: Table, first: int, end: int, slots: int) -> None:
        """Bring the queues of absent EVs up to date, when the pool has run `slots` slots."""


class BoundedPolicy(Policy):
    """Keeps every promise first, then shares out what is left. Subclasses say who goes first."""

    def spend_s(self, now: Round) -> float:
        """Return the time over which an EV may spend what remains of its wear burst."""
        return now.settings.hold_s

    @abstractmethod
    def set_terms(self, now: Round, wanted_kw: float) -> float:
        """Fill in the kernel's gain, curvature and exponent, and return its lowest price."""

    def decide(self, now: Round) -> float:
        fleet, plan, sites, site_of = now.fleet, now.plan, now.sites, now.site_of
        hold_s, burst_s = now.settings.hold_s, now.settings.wear_burst_seconds
        n, has_sites, requested_kw = site_of.size, sites.shape[1] > 1, now.requested_kw
        bound_evs(fleet, plan, n, now.now, hold_s)
        if has_sites:
            bound_sites(fleet, plan, sites, site_of, hold_s)
        planned_kw, unmanaged_kw, switched = bound_wear(fleet, plan, n, burst_s, self.spend_s(now))
        held_kw = now.held_baseline_kw
        baseline_kw = planned_kw + unmanaged_kw if held_kw is None else held_kw
        managed_kw = planned_kw if held_kw is None else held_kw - unmanaged_kw
        if switched:
            choose_modes(fleet, plan, sites, site_of, managed_kw, requested_kw, burst_s)
        if switched or has_sites:
            planned_kw = fit_sites(plan, sites, site_of)
        wanted_kw = without_dust(managed_kw - planned_kw, planned_kw) + requested_kw
        find_room(plan, n, 1.0 if wanted_kw > 0 else -1.0)
        share_out(plan, sites, site_of, wanted_kw, self.set_terms(now, wanted_kw))
        return baseline_kw

    def queues(self, ev: Ev, settings: PoolSettings, now: float) -> Queues:
        allowance_s = max(ev.wear_budget * settings.wear_burst_seconds, 1.0)
        fairness = ev.weight * (1 + SHARE_SCALE * ev.recent_share) ** -settings.utility_alpha
        alone, plan = np.array(values_of(ev)).reshape(-1, 1), np.zeros((row.count, 1))
        bound_evs(alone, plan, 1, now, settings.hold_s)
        energy = ENERGY_PRICE * float(plan[row.position, 0]) ** 3 if ev.energy_known else None
        return Queues(ev.wear_backlog_s / allowance_s, fairness, energy)
