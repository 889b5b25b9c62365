"""Changes and snapshots as frames. The names written here are the stored format."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridflock.core.fleet.agenda import Agenda, Habits, Spans
from gridflock.core.fleet.columns import DEFAULTS, Status, col
from gridflock.core.fleet.site_meters import SiteMeter, SiteMeters
from gridflock.core.fleet.sites import Sites
from gridflock.core.fleet.table import Fleet
from gridflock.core.model.changes import (
    Change,
    ClockSetBack,
    Configured,
    EvsChanged,
    EvsRead,
    EvsRemoved,
    Planned,
    Scheduled,
    SiteChanged,
    SiteMeasured,
    Stamp,
)
from gridflock.core.model.market import Capability, Plan
from gridflock.core.model.settings import PoolSettings, SiteLimits
from gridflock.core.model.slots import Slot, SlotResult
from gridflock.core.numeric.arrays import Table
from gridflock.core.state import PoolState, Progress, RecentIds
from gridflock.store.frames import Arrays, pack, unpack

_EVS_PER_PART = 5_000
_IDS_PER_PART = 50_000
_SPANS = "prices", "commitments", "baselines", "offers"
_NEVER = 1e300
_SLOT_ARRAYS = ("power_kw", "baselines_kw", "statuses", "at_risk")
_SLOT_VALUES = [f.name for f in fields(SlotResult) if f.name not in {"ev_ids", *_SLOT_ARRAYS}]
_DEFAULTS = DEFAULTS.ravel()


def _slot_parts(result: SlotResult) -> tuple[dict[str, Any], list[NDArray[Any]]]:
    values = {name: getattr(result, name) for name in _SLOT_VALUES}
    return values, [getattr(result, name) for name in _SLOT_ARRAYS]


def _was_at_risk(statuses: NDArray[Any]) -> NDArray[np.uint8]:
    """Format 1 kept that in the status."""
    return (statuses >= Status.target_at_risk).astype(np.uint8)


def _slot_from(values: dict[str, Any], arrays: Arrays, ev_ids: list[str]) -> SlotResult:
    columns = {name: next(arrays).copy() for name in _SLOT_ARRAYS[:-1]}
    is_format_1 = "metered_kw" not in values
    columns["at_risk"] = _was_at_risk(columns["statuses"]) if is_format_1 else next(arrays).copy()
    return SlotResult(**{**values, "request": Slot(**values["request"]), **columns}, ev_ids=ev_ids)


def _derive_missing(evs: Table, stored_columns: int) -> None:
    """Fill in the newer columns whose default would be wrong for an EV of an earlier release."""
    if stored_columns <= col.has_setpoint:
        evs[col.has_setpoint] = evs[col.status] > Status.waiting
        evs[col.at_risk], evs[col.expected_kw] = _was_at_risk(evs[col.status]), evs[col.setpoint_kw]
        able = [col.able_charge_kw, col.able_discharge_kw, col.able_min_kw]
        evs[able] = evs[[col.max_charge_kw, col.max_discharge_kw, col.min_charge_kw]]
        evs[col.gauge_kwh], evs[col.gauge_at] = -1.0, 0.0  # Format 1 used these otherwise.


def _widened(rows: NDArray[Any]) -> Table:
    """Give rows from an earlier release the defaults of the columns added since."""
    full = np.empty((len(rows), col.count))
    full[:, : rows.shape[1]], full[:, rows.shape[1] :] = rows, _DEFAULTS[rows.shape[1] :]
    _derive_missing(full.T, rows.shape[1])
    return full


def _plan_from(values: dict[str, Any]) -> Plan:
    steps, hour = [Capability(**step) for step in values["steps"]], values["could_offer"]
    return replace(Plan(**values), steps=steps, could_offer=hour and Capability(**hour))


def _agenda_values(agenda: Agenda) -> dict[str, Any]:
    values = {each.name: getattr(agenda, each.name) for each in fields(agenda)}
    return (
        values | {name: list(values[name]) for name in _SPANS} | {"habits": replace(agenda.habits)}
    )


def _agenda_from(values: dict[str, Any]) -> Agenda:
    values = values | {name: Spans(map(tuple, values[name])) for name in _SPANS}
    plan = values["plan"] and _plan_from(values["plan"])
    return replace(Agenda(**values), habits=Habits(**values["habits"]), plan=plan)


def encode_changes(changes: Iterable[Change]) -> bytes:
    entries: list[tuple[str, object]] = []
    arrays: list[NDArray[Any]] = []
    for change in changes:
        match change:
            case EvsChanged(ev_ids, rows, event_ids, gone_at):
                entries.append(("evs", (ev_ids, event_ids, gone_at)))
                arrays.append(rows)
            case EvsRead(now, stamp, positions, values):
                given = np.flatnonzero(~np.isnan(values).all(axis=1))
                # JSON has no infinity.
                entries.append(("read", (now, [min(at, _NEVER) for at in stamp], given)))
                arrays += [positions.astype(np.int32), values[given]]
            case SlotResult():
                totals, columns = _slot_parts(change)
                entries.append(("slot", totals))
                arrays += columns
            case SiteChanged(site_id, limits):
                entries.append(("site", (site_id, limits)))
            case Scheduled(kind, spans):
                entries.append(("scheduled", (kind, spans)))
            case Planned(plan, revision, positions, baselines_kw):
                entries.append(("plan", (plan, revision)))
                arrays += [positions.astype(np.int32), baselines_kw]
            case SiteMeasured():
                entries.append(("site_load", change))
            case EvsRemoved(ev_ids):
                entries.append(("evs_removed", ev_ids))
            case Configured(settings):
                entries.append(("settings", settings))
            case ClockSetBack(seconds):
                entries.append(("clock_set_back", seconds))
    return pack(entries, arrays)


def apply_changes(state: PoolState, frame: bytes) -> None:
    entries, arrays = unpack(frame)
    for kind, value in entries:
        match kind:
            case "evs":
                state.apply(EvsChanged(value[0], _widened(next(arrays)), value[1], value[2]))
            case "read":
                positions = next(arrays).astype(np.int64)
                values = np.full((3, positions.size), np.nan)
                values[value[2]] = next(arrays)
                state.apply(EvsRead(value[0], Stamp(*value[1]), positions, values))
            case "slot":
                state.apply(_slot_from(value, arrays, state.fleet.plugged_ids()))
            case "scheduled":
                state.apply(Scheduled(value[0], [*map(tuple, value[1])]))
            case "plan":
                state.apply(Planned(_plan_from(value[0]), value[1], next(arrays), next(arrays)))
            case "site_load":
                state.apply(SiteMeasured(**value))
            case "site":
                state.apply(SiteChanged(value[0], value[1] and SiteLimits(**value[1])))
            case "evs_removed":
                state.apply(EvsRemoved(value))
            case "ev_removed":  # Format 1.
                state.apply(EvsRemoved([value]))
            case "settings":
                state.apply(Configured(PoolSettings(**value)))
            case "clock_set_back":
                state.apply(ClockSetBack(value))
            case _:
                raise ValueError(f"unknown change {kind!r}")


def snapshot_size(state: PoolState) -> int:
    """Return roughly how many bytes a snapshot would take."""
    return len(state.fleet) * (_DEFAULTS.nbytes + 40) + 30 * len(state.event_ids.order)


def _squeezed(evs: Table) -> list[NDArray[Any]]:
    """Copy the first EV's values, which columns vary, and those columns. Many never do."""
    varies = (evs[:, :64] != evs[:, :1]).any(axis=1)
    for column in np.flatnonzero(~varies):
        varies[column] = (evs[column] != evs[column, 0]).any()
    return [evs[:, 0].copy(), varies.astype(np.uint8), evs[varies]]


def encode_snapshot(state: PoolState) -> Iterator[bytes]:
    """Copy the state now, and return its frames, which may be drawn later on another thread."""
    fleet, count = state.fleet, len(state.fleet)
    head = {
        "settings": state.settings,
        "progress": replace(state.progress),
        "sites": state.sites.entries.copy(),
        "early_leaves": state.gone_at.copy(),
        "site_meters": {name: replace(meter) for name, meter in state.site_meters.by_site.items()},
        "agenda": _agenda_values(state.agenda),
        "evs": count,
        "plugged": fleet.plugged,
    }
    ev_ids, event_ids = fleet.ids.copy(), list(state.event_ids.order)
    parts = [slice(k, min(k + _EVS_PER_PART, count)) for k in range(0, count, _EVS_PER_PART)]
    copies = deque(_squeezed(fleet.table[:, part]) for part in parts)
    # The latest slot is usually the latest that was fed, too.
    slots = dict.fromkeys(result for result in (state.latest_fed, state.latest) if result)

    def frames() -> Iterator[bytes]:
        yield pack(("head", head))
        for part in parts:
            yield pack(("evs", ev_ids[part]), copies.popleft())
        for first in range(0, len(event_ids), _IDS_PER_PART):
            yield pack(("event_ids", event_ids[first : first + _IDS_PER_PART]))
        for result in slots:
            values, columns = _slot_parts(result)
            yield pack(("slot", (values, result.ev_ids)), columns)

    return frames()


def decode_snapshot(frames: Iterator[bytes]) -> PoolState:
    (_, head), _ = unpack(next(frames))
    fleet, event_ids = Fleet(room=head["evs"]), []
    latest = latest_fed = None
    for frame in frames:
        (kind, value), arrays = unpack(frame)
        match kind:
            case "evs":
                part = slice(len(fleet), len(fleet) + len(value))
                first, varying = next(arrays), np.flatnonzero(next(arrays))
                # Memory that is never written to is never taken, and most such columns are 0.
                same = np.concatenate([first, _DEFAULTS[first.size :]])
                fleet.table[same != 0, part] = same[same != 0, None]
                fleet.table[varying, part] = next(arrays)
                _derive_missing(fleet.table[:, part], first.size)
                fleet.append_ids(value)
            case "event_ids":
                event_ids += value
            case "slot":
                latest = _slot_from(value[0], arrays, value[1])
                latest_fed = latest if latest.source == "feed" else latest_fed
            case _:
                raise ValueError(f"unknown part {kind!r}")
    if len(fleet) != head["evs"]:
        raise ValueError("some EVs are missing")
    fleet.plugged = head["plugged"]
    return PoolState(
        PoolSettings(**head["settings"]),
        fleet,
        Sites(site and (site[0], SiteLimits(**site[1])) for site in head["sites"]),
        RecentIds(event_ids),
        head["early_leaves"],
        Progress(**head["progress"]),
        latest,
        latest_fed,
        SiteMeters(
            {name: SiteMeter(**meter) for name, meter in head.get("site_meters", {}).items()}
        ),
        _agenda_from(head["agenda"]) if "agenda" in head else Agenda(),
    )
