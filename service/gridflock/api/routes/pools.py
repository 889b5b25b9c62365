"""Pools and their settings."""

import time
from contextlib import suppress
from functools import partial

import orjson
from fastapi import Request, Response

from gridflock.api.bodies import read_model
from gridflock.api.openapi import takes
from gridflock.api.render import Json, json_response, pool_json
from gridflock.api.replies import PoolList, PoolReply
from gridflock.api.requests import PoolBody
from gridflock.api.routing import PoolName, forwarder_of, new_router, service_of, worker_of
from gridflock.core.errors import NotFoundError
from gridflock.core.pool import Pool
from gridflock.core.views import pool_view

router = new_router("pools")


async def _described(request: Request, name: str) -> Response:
    def describe(pool: Pool) -> Json:
        return pool_json(
            name, pool.settings, pool_view(pool.state, pool.state.time_at(time.time()))
        )

    return json_response(await worker_of(request, name).read(describe))


@router.get("", response_model=PoolList)
async def list_pools(request: Request) -> Response:
    pools = []
    for name in await service_of(request).names():
        with suppress(NotFoundError):  # It may have been deleted meanwhile.
            here, path = partial(_described, request, name), f"{router.prefix}/{name}"
            reply = await forwarder_of(request).answer(request, name, here, path)
            if reply.status_code not in (200, 404):
                return reply
            pools += [orjson.Fragment(bytes(reply.body))] * (reply.status_code == 200)
    return json_response({"pools": pools})


@router.put(
    "/{pool}",
    response_model=PoolReply,
    openapi_extra=takes(PoolBody, depot={"slot_seconds": 2, "timezone": "Europe/Berlin"}),
)
async def put_pool(pool: PoolName, request: Request) -> Response:
    """Create a pool, or replace its settings. Its EVs and their queues carry on."""
    settings = (await read_model(request, PoolBody)).to_settings()
    await service_of(request).configure(pool, settings)
    return await _described(request, pool)


@router.get("/{pool}", response_model=PoolReply)
async def get_pool(pool: PoolName, request: Request) -> Response:
    return await _described(request, pool)


@router.delete("/{pool}", status_code=204)
async def delete_pool(pool: PoolName, request: Request) -> None:
    """Remove a pool with its EVs, sites and history."""
    await service_of(request).remove(pool)
