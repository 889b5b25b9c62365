"""The webhook by which cars come, go and are read."""

import asyncio
import time
from datetime import tzinfo

from fastapi import Request, Response

from gridflock.api.bodies import MAX_EVENTS, parse_json, read_body, too_many_events, validated
from gridflock.api.openapi import takes
from gridflock.api.render import event_results_json, json_response
from gridflock.api.replies import EventResults
from gridflock.api.requests import EventBody
from gridflock.api.routing import PoolName, new_router, worker_of
from gridflock.core.errors import InvalidError
from gridflock.core.events import Event
from gridflock.times import zone_named

router = new_router("events")

_PARSED_INLINE_BYTES = 16_384
_EXAMPLES = {
    "plug_in": {
        "type": "plug_in",
        "ev_id": "van-7",
        "energy_kwh": 21.5,
        "ev": {"capacity_kwh": 40, "max_charge_kw": 11, "max_discharge_kw": 11},
    },
    "several": [
        {"type": "reading", "ev_id": "van-7", "soc_percent": 54, "power_kw": 3.2},
        {"type": "leave", "ev_id": "van-7"},
    ],
}


def _events(body: bytes, zone: tzinfo) -> list[Event]:
    content = parse_json(body, MAX_EVENTS)
    items = content if isinstance(content, list) else [content]
    if len(items) > MAX_EVENTS:
        raise too_many_events()
    events: list[Event] = []
    try:
        for item in items:
            events.append(validated(EventBody, item).to_event(zone))
    except InvalidError as error:
        raise InvalidError(f"event {len(events)}: {error}") from None
    return events


@router.post(
    "/{pool}/events",
    response_model=EventResults,
    openapi_extra=takes(EventBody, or_many=True, **_EXAMPLES),
)
async def post_events(pool: PoolName, request: Request) -> Response:
    """Apply one event, or an array of them in order. One malformed event refuses them all."""
    worker = worker_of(request, pool)
    body, zone = await read_body(request), zone_named(worker.settings.timezone)
    if len(body) <= _PARSED_INLINE_BYTES:
        events = _events(body, zone)
    else:
        events = await asyncio.to_thread(_events, body, zone)
    results = await worker.run(lambda core: core.handle(events, time.time()))
    return json_response(event_results_json(results))
