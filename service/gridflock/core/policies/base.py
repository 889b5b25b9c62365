"""What a pool needs from a policy, and the steps that all but the published WMRA share."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from gridflock.core.bounds import bound_evs, bound_wear
from gridflock.core.columns import Ev
from gridflock.core.compiled import Table
from gridflock.core.dispatch import find_room, share_out
from gridflock.core.fleet import Fleet
from gridflock.core.plan import Round
from gridflock.core.settings import PoolSettings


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
        fleet, plan, n, settings = now.fleet, now.plan, len(now.ev_ids), now.settings
        bound_evs(fleet, plan, n, now.now, settings.hold_s)
        planned_kw, _ = bound_wear(fleet, plan, n, settings.wear_burst_seconds, self.spend_s(now))
        baseline_kw = planned_kw if now.held_baseline_kw is None else now.held_baseline_kw
        wanted_kw = baseline_kw - planned_kw + now.requested_kw
        find_room(plan, n, math.copysign(1.0, wanted_kw or -1.0))
        share_out(fleet, plan, now.sites, n, wanted_kw, self.set_terms(now, wanted_kw))
        return baseline_kw

    def queues(self, ev: Ev, settings: PoolSettings, now: float) -> Queues:
        return Queues(ev.wear_backlog_s, ev.recent_share, None)
