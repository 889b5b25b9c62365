"""Pools and their settings."""

import time

from fastapi import Request, Response

from gridflock.api.bodies import read_model
from gridflock.api.openapi import takes
from gridflock.api.render import Json, json_response, pool_json
from gridflock.api.replies import PoolList, PoolReply
from gridflock.api.requests import PoolBody
from gridflock.api.routing import PoolName, new_router, service_of, worker_of
from gridflock.core.views import pool_view
from gridflock.runtime.worker import PoolWorker

router = new_router("pools")


async def _described(worker: PoolWorker) -> Json:
    return await worker.read(
        lambda pool: pool_json(
            worker.name, pool.settings, pool_view(pool.state, pool.time(time.time()))
        )
    )


@router.get("", response_model=PoolList)
async def list_pools(request: Request) -> Response:
    workers = sorted(service_of(request).workers.items())
    return json_response({"pools": [await _described(worker) for _, worker in workers]})


@router.put(
    "/{pool}",
    response_model=PoolReply,
    openapi_extra=takes(PoolBody, depot={"slot_seconds": 2, "timezone": "Europe/Berlin"}),
)
async def put_pool(pool: PoolName, request: Request) -> Response:
    """Create a pool, or replace its settings. Its EVs and their queues carry on."""
    settings = (await read_model(request, PoolBody)).to_settings()
    await service_of(request).configure(pool, settings)
    return json_response(await _described(worker_of(request, pool)))


@router.get("/{pool}", response_model=PoolReply)
async def get_pool(pool: PoolName, request: Request) -> Response:
    return json_response(await _described(worker_of(request, pool)))


@router.delete("/{pool}", status_code=204)
async def delete_pool(pool: PoolName, request: Request) -> None:
    """Remove a pool with its EVs, sites and history."""
    await service_of(request).remove(pool)
