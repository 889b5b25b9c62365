"""A pool on a running server, with the commands that the simulated grid needs."""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any
from urllib.parse import quote, urlencode

import httpx
import numpy as np
import orjson

from gridflock.client import ServiceError, checked, headers_for, pool_url
from gridflock.core.model.events import Event, Readings, SiteLoad
from gridflock.core.model.market import Capability, Commitment, Price
from gridflock.core.model.settings import EvSpec, PoolSettings, SiteLimits
from gridflock.core.model.slots import Slot
from gridflock.core.numeric.arrays import Codes, Singles, Vector
from gridflock.times import from_iso, to_iso

_EVENTS_PER_REQUEST = 10_000


@dataclass(slots=True, eq=False)
class _Answer:
    ev_ids: list[str]
    power_kw: Vector
    baselines_kw: Singles
    at_risk: Codes
    requested_kw: float
    baseline_kw: float
    external_cost: float


def _stated(settings: EvSpec | PoolSettings | SiteLimits) -> dict[str, Any]:
    """Leave defaults out, as an older server refuses a field that it doesn't know."""
    given = ((f, getattr(settings, f.name)) for f in dataclasses.fields(settings))
    return {field.name: value for field, value in given if value != field.default}


def wire_form(message: Price | Commitment | Event | Readings | SiteLoad | Slot) -> dict[str, Any]:
    fields = {name: v for name in message.__slots__ if (v := getattr(message, name)) is not None}
    if not fields.get("jump"):
        fields.pop("jump", None)
    if "ev" in fields:
        fields["ev"] = _stated(fields["ev"])
    return fields | {
        name: to_iso(fields[name])
        for name in {"time", "departure_at", "start", "end"} & set(fields)
    }


class RemotePool:
    def __init__(self, url: str, name: str, settings: PoolSettings, key: str | None = None) -> None:
        self.name, self.settings = name, settings
        self._url = pool_url(url, name)
        self._http = httpx.Client(headers=headers_for(key), timeout=60)

    def close(self) -> None:
        self._http.close()

    def call(self, method: str, path: str = "", body: object = None) -> Any:
        content = None if body is None else orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY)
        try:
            response = self._http.request(method, self._url + path, content=content)
        except httpx.TransportError as error:
            raise ServiceError(
                f"cannot reach {self._url}: {error}. Is `gridflock serve` running there?"
            ) from None
        return orjson.loads(checked(response).content or b"null")

    def is_unused(self) -> bool:
        """Return whether the pool is absent, or has never had an EV or a slot."""
        try:
            status = self.call("GET")["status"]
        except ServiceError as error:
            if error.status == 404:
                return True
            raise
        return not (status["registered"] or status["slots"])

    def create(self) -> None:
        self.call("PUT", "", _stated(self.settings))

    def set_site(self, site_id: str, limits: SiteLimits) -> None:
        self.call("PUT", f"/sites/{quote(site_id, safe='')}", _stated(limits))

    def set_prices(self, prices: Sequence[Price], until: float | None = None) -> None:
        self.call(
            "PUT",
            "/prices",
            {"prices": [*map(wire_form, prices)], "until": until and to_iso(until)},
        )

    def set_commitments(self, blocks: Sequence[Commitment]) -> None:
        self.call("PUT", "/commitments", {"blocks": [*map(wire_form, blocks)]})

    def offers(self, start: float, end: float, block_minutes: float) -> list[Capability]:
        query = urlencode(
            {"start": to_iso(start), "end": to_iso(end), "block_minutes": block_minutes}
        )
        amounts = itemgetter("up_kw", "down_kw", "offer_kw", "baseline_kw")
        blocks = self.call("GET", f"/offers?{query}")["blocks"]
        return [Capability(from_iso(b["start"]), from_iso(b["end"]), *amounts(b)) for b in blocks]

    def read_site(self, site_id: str, load: SiteLoad) -> None:
        self.call("POST", f"/sites/{quote(site_id, safe='')}/load", wire_form(load))

    def handle(self, events: Iterable[Event]) -> None:
        bodies = [wire_form(event) for event in events]
        for first in range(0, len(bodies), _EVENTS_PER_REQUEST):
            self.call("POST", "/events", bodies[first : first + _EVENTS_PER_REQUEST])

    def read(self, readings: Readings) -> None:
        self.call("POST", "/readings", wire_form(readings))

    def step(self, slot: Slot) -> _Answer:
        reply = self.call("POST", "/slots?setpoints=detail", wire_form(slot))
        setpoints = reply["setpoints"]
        return _Answer(
            setpoints["ev_ids"],
            np.array(setpoints["power_kw"], dtype=np.float64),
            np.array(setpoints["baseline_kw"], dtype=np.float32),
            np.array(setpoints["at_risk"], dtype=np.uint8),
            reply["requested_kw"],
            reply["baseline_kw"],
            reply["external_cost"],
        )
