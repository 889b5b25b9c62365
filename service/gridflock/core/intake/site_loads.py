"""Turn what a site's meter says into its other load: all that it feeds but the pool's cars."""

import math

from gridflock.core.fleet.response import RESPONSE_S
from gridflock.core.fleet.site_meters import SILENT_AFTER_S
from gridflock.core.fleet.wiring import PHASES
from gridflock.core.intake.stamps import stamp_of
from gridflock.core.model.changes import SiteMeasured
from gridflock.core.model.errors import InvalidError
from gridflock.core.model.events import SiteLoad
from gridflock.core.model.settings import MAX_AMPS
from gridflock.core.state import PoolState

# Whatever time a meter gives, it averages over some seconds, and the cars were late too.
_LOOKING_BACK_S = 1.5 * RESPONSE_S
_LARGEST_SITE_KW = 1e5  # For a site without any limit to go by.


def check_plausible(
    state: PoolState, site_id: str | None, name: str, kw: float, own_kw: float = 0
) -> None:
    """Refuse a load that only watts given for kW could explain."""
    sites = state.sites
    sizes_kw = (own_kw, *(sites.limits(above).size_kw for above in sites.upwards(site_id)))
    size_kw = next((size for size in sizes_kw if size), None)
    if not abs(kw) <= (10 * size_kw + 25 if size_kw else _LARGEST_SITE_KW):
        beside = f" but the site's limit is {size_kw:g} kW" if size_kw else ""
        raise InvalidError(f"{name} is {kw:g}{beside}; send kW, not W")


def _span_drawn(
    state: PoolState, site_id: str, sent: float, now: float
) -> list[tuple[float, float]]:
    """Return, for each channel, the least and most that the cars drew while the meter looked."""
    place, last, tables = state.sites.place(site_id), min(sent, now), list[list[float]]()
    for start, drawn_kw in reversed(state.site_meters.drawn_lately(state.sites, state.fleet, now)):
        if start <= last:
            tables.append(drawn_kw[:, place].tolist())
        if start <= last - _LOOKING_BACK_S:
            break
    # The reading may be older than all that is remembered, or setpoints may have expired.
    if not tables or state.progress.valid_until < now:
        tables.append([0.0] * len(state.sites.tree.limits))
    rows, channels = list(zip(*tables, strict=True)), len(tables[0]) // 2
    return [(min(rows[channels + c]), max(rows[c])) for c in range(channels)]


def change_for(state: PoolState, site_id: str, load: SiteLoad, now: float) -> SiteMeasured | None:
    """Return None if the reading is no news. A frozen meter repeats its time, so goes silent."""
    limits, stamp = state.sites.limits(site_id), stamp_of(state, load.time, now)
    is_total = load.total_kw is not None or load.total_a is not None
    prefix = "total" if is_total else "other"
    kw, amps = (load.total_kw, load.total_a) if is_total else (load.other_kw, load.other_a)
    phases_kw = [a * limits.volts / 1000 for a in amps or ()]
    if amps and not all(
        abs(a) <= min(10 * (limits.phase_limit_a or math.inf) + 100, MAX_AMPS) for a in amps
    ):
        raise InvalidError(f"{prefix}_a is far beyond the site's limit; send amps")
    kw = sum(phases_kw) if kw is None else kw
    check_plausible(state, site_id, f"{prefix}_kw", kw)
    meter = state.site_meters.by_site.get(site_id)
    last = meter.stamp if meter and meter.stamp <= stamp.horizon else 0.0
    if stamp.sent < last or (meter and stamp.sent == last and now > meter.heard_at):
        return None

    loads_kw = [kw, *phases_kw]
    if is_total:
        # Each reading moves the estimate only as far as the cars cannot explain it. Taking their
        # present power off a late total would make the two chase each other.
        is_fresh = meter is not None and now - meter.heard_at <= SILENT_AFTER_S
        spans = _span_drawn(state, site_id, stamp.sent, now)
        spans += [(spans[0][0] / PHASES, spans[0][1] / PHASES)] * (len(loads_kw) - len(spans))
        import_kw, _, phase_kw = limits.as_kw()
        for channel, total_kw in enumerate(loads_kw):
            known_kw = meter.other_kw[channel] if meter and is_fresh else math.inf
            least_kw, most_kw = spans[channel]
            if total_kw > max(known_kw + most_kw, phase_kw if channel else import_kw):
                known_kw = math.inf  # It has risen past the limit, so the doubt goes to the fuse.
            loads_kw[channel] = min(max(known_kw, total_kw - most_kw), total_kw - least_kw)
    loads_kw += [] if phases_kw else [loads_kw[0] / PHASES] * PHASES
    return SiteMeasured(site_id, now, max(last, stamp.kept), loads_kw)
