"""Share out a request among the EVs, exactly, within their sites' limits."""

import numpy as np

from gridflock.core.control.reasons import note, reason
from gridflock.core.control.sheet import TINY, SlotWork, row, site_row
from gridflock.core.numeric.arrays import Indices, Table, Vector
from gridflock.core.numeric.compiled import compiled, helper
from gridflock.core.numeric.kernel import allocate
from gridflock.core.numeric.sums import by_site, filled, grouped


def find_room(work: SlotWork, wanted_kw: float) -> None:
    """Reads low_kw, high_kw and power_kw. Writes room_kw: how far each EV can go that way."""
    _find_room(work.sheet, work.site_of.size, 1.0 if wanted_kw > 0 else -1.0)


def share_out(work: SlotWork, wanted_kw: float, lowest_price: float) -> None:
    """Move the powers by `wanted_kw` in all, or as far as the kernel's terms and the sites allow.

    Reads gain, curvature, exponent and room_kw. Changes power_kw, which is then the setpoint.
    """
    _share_out(work.sheet, work.sites, work.site_of, wanted_kw, lowest_price)


@compiled
def _find_room(sheet: Table, n: int, direction: float) -> None:
    bound = sheet[row.high_kw if direction > 0.0 else row.low_kw]
    for i in range(n):
        sheet[row.room_kw, i] = max(direction * (bound[i] - sheet[row.power_kw, i]), 0.0)


@helper
def _cap_sites(
    sheet: Table,
    site_of: Indices,
    spare_kw: Vector,
    tight: Vector,
    lowest_price: float,
    caps_kw: Vector,
) -> None:
    """Clear each tight site on its own, and cap its EVs' room at the outcome.

    An EV's supply at the higher of two prices is the lower of its two supplies, so the pool-wide
    solution within these caps is the exact optimum under both kinds of limit.
    """
    members, starts = grouped(site_of, tight)
    terms, share = np.empty((4, members.size)), np.empty(members.size)
    for term, source in enumerate((row.gain, row.curvature, row.exponent, row.room_kw)):
        for k in range(members.size):
            terms[term, k] = sheet[source, np.uint64(members[k])]
    gain, curvature, exponent, room = terms[0], terms[1], terms[2], terms[3]
    for site in range(spare_kw.size):
        a, b = starts[site], starts[site + 1]
        if a < b:
            own = gain[a:b], curvature[a:b], exponent[a:b], room[a:b]
            allocate(*own, spare_kw[site], lowest_price, share[a:b])
    for k in range(members.size):
        caps_kw[np.uint64(members[k])] = share[k]


@compiled
def _share_out(
    sheet: Table, sites: Table, site_of: Indices, wanted_kw: float, lowest_price: float
) -> None:
    n, count, direction = site_of.size, sites.shape[1], 1.0 if wanted_kw > 0.0 else -1.0
    share_kw, caps_kw, spare_kw = np.empty(n), np.empty(n), np.empty(count)
    terms = sheet[row.gain, :n], sheet[row.curvature, :n], sheet[row.exponent, :n], caps_kw
    for i in range(n):
        caps_kw[i] = sheet[row.room_kw, i]
    drawn_kw = by_site(sheet[row.power_kw], site_of, count)
    limits_kw = sites[site_row.import_kw if direction > 0.0 else site_row.export_kw]
    for site in range(count):
        spare_kw[site] = max(limits_kw[site] - direction * drawn_kw[site], 0.0)
    # Most requests strain no site. Otherwise cap the sites that are over, and then, if the rest
    # of the request overloads others, every site that could be.
    uncapped, tight = filled(count, 1.0), np.empty(count)
    for attempt in range(3):
        allocate(*terms, abs(wanted_kw), lowest_price, share_kw)
        site_share_kw, strained = by_site(share_kw, site_of, count), False
        for site in range(count):
            over = site_share_kw[site] > spare_kw[site]
            strained |= over & (uncapped[site] > 0.0)
            tight[site] = uncapped[site] if (site < count - 1 if attempt else over) else 0.0
            uncapped[site] -= tight[site]
        if not strained:
            break
        _cap_sites(sheet, site_of, spare_kw, tight, lowest_price, caps_kw)

    for i in range(n):
        power_kw = sheet[row.power_kw, i] + direction * share_kw[i]
        low, high = sheet[row.low_kw, i], sheet[row.high_kw, i]
        sheet[row.power_kw, i] = min(max(power_kw, low), high) + 0.0  # Which turns -0.0 into 0.0.
        # A site is the reason for a setpoint only if the EV has run into its cap.
        is_capped = caps_kw[i] < sheet[row.room_kw, i] * (1.0 - TINY)
        note(
            sheet, i, is_capped & (share_kw[i] >= caps_kw[i] * (1.0 - TINY)), reason.capped_by_site
        )
