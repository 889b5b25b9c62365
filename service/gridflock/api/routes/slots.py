"""The signal feed, and the setpoints that answer it."""

import time
from typing import Annotated

from fastapi import Query, Request, Response

from gridflock.api.bodies import read_model
from gridflock.api.openapi import takes
from gridflock.api.render import json_response, slot_json
from gridflock.api.replies import SetpointForm, SlotReply
from gridflock.api.requests import SlotBody
from gridflock.api.routing import PoolName, new_router, worker_of
from gridflock.core.errors import NotFoundError
from gridflock.times import zone_named

router = new_router("slots")
Form = Annotated[
    SetpointForm,
    Query(description="`columns` suits large fleets; `detail` adds baselines and statuses to it."),
]
_PRICES = {"surplus_price": 0.1, "deficit_price": 0.12}


@router.post(
    "/{pool}/slots",
    response_model=SlotReply,
    openapi_extra=takes(
        SlotBody,
        power={"regulation_kw": -8, **_PRICES},
        signal={"signal": 0.4, "capacity_kw": 20, **_PRICES},
    ),
)
async def post_slot(pool: PoolName, request: Request, setpoints: Form = "map") -> Response:
    """Split a request among the plugged-in EVs.

    Sending the latest slot again returns the same reply and changes nothing.
    """
    worker = worker_of(request, pool)
    slot = (await read_model(request, SlotBody)).to_slot(zone_named(worker.settings.timezone))
    result = await worker.run(lambda core: core.step(slot, time.time()), urgent=True)
    return json_response(slot_json(result, setpoints))


@router.get("/{pool}/setpoints", response_model=SlotReply)
async def get_setpoints(pool: PoolName, request: Request, setpoints: Form = "map") -> Response:
    """Return the reply to the latest slot. Its setpoints hold only until `valid_until`."""
    latest = worker_of(request, pool).latest
    if latest is None:
        raise NotFoundError(f"pool {pool!r} has not run a slot yet")
    return json_response(slot_json(latest, setpoints))
