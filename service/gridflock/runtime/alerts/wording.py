"""Write news as a message's body, for a program and for a person."""

import re
from itertools import chain, islice, zip_longest
from typing import Any, get_args

import orjson

from gridflock.runtime.alerts.episodes import News
from gridflock.runtime.alerts.troubles import MOST_NAMED, Kind, Trouble
from gridflock.times import to_iso

_OPENING = {"began": "Alert", "worsened": "Worse", "ended": "Over"}
_NAMES: dict[Kind, tuple[str, str]] = {
    "store_failing": ("a failing store", ""),
    "feed_silent": ("a silent feed", "silent feeds"),
    "cars_silent": ("a silent car", "silent cars"),
    "site_over_limit": ("a site over its limit", "sites over their limits"),
    "commitments_at_risk": ("a commitment at risk", "commitments at risk"),
    "targets_at_risk": ("a target at risk", "targets at risk"),
}
_MARKUP = re.compile(r"[<>@\[\]]")  # An id comes from a charger, and must not call a whole channel.


def _alert(kind: Kind, by_pool: dict[str | None, Trouble]) -> dict[str, Any]:
    pools = sorted(pool for pool in by_pool if pool is not None)
    # The pools take turns, so that a large one does not hide the others.
    named = (
        [{"pool": pool, "id": name} for name in by_pool[pool].ids or (None,)]
        for pool in pools[:MOST_NAMED]
    )
    return {
        "kind": kind,
        "count": sum(trouble.count for trouble in by_pool.values()),
        "pools": pools,
        "affected": list(islice(filter(None, chain(*zip_longest(*named))), MOST_NAMED)),
    }


def _phrase(alert: dict[str, Any]) -> str:
    count, (one, many) = alert["count"], _NAMES[alert["kind"]]
    what = one if count == 1 else f"{count:,} {many}"
    names = [
        f"{each['id']} in pool {each['pool']}" if each["id"] else f"pool {each['pool']}"
        for each in alert["affected"]
    ]
    if not names:
        return what
    is_cut = count > len(names) and (alert["affected"][0]["id"] or len(alert["pools"]) > len(names))
    return f"{what} ({', '.join(names)}{f' and {count - len(names):,} more' if is_cut else ''})"


def body_of(news: News, node: str, now: float) -> bytes:
    alerts = [
        _alert(kind, by_pool)
        for kind in get_args(Kind)
        if (by_pool := {s.pool: t for s, t in news.troubles.items() if s.kind == kind})
    ]
    phrases = _MARKUP.sub("_", "; ".join(map(_phrase, alerts)))
    return orjson.dumps(
        {
            "type": f"alert.{news.turn}",
            "timestamp": to_iso(now),
            "text": f"{_OPENING[news.turn]}: {phrases}. From Gridflock on {node}.",
            "data": {"node": node, "alerts": alerts},
        }
    )
