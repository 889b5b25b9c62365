"""Sites: groups of chargers behind one grid connection."""

import time
from typing import Annotated, Literal

from fastapi import Path, Query, Request, Response

from gridflock.api.bodies import read_model
from gridflock.api.openapi import takes
from gridflock.api.paging import Page, page_of
from gridflock.api.render import json_response
from gridflock.api.replies import SiteList, SiteReply
from gridflock.api.requests import SiteBody
from gridflock.api.routing import After, Limit, PoolName, new_router, worker_of
from gridflock.core.pool import Pool
from gridflock.core.site_views import SiteLoads, SiteView

router = new_router("sites")
SiteId = Annotated[str, Path(examples=["depot"])]


def _loads(pool: Pool) -> SiteLoads:
    return SiteLoads(pool.state, pool.state.time_at(time.time()))


@router.get("/{pool}/sites", response_model=SiteList)
async def list_sites(
    pool: PoolName,
    request: Request,
    limit: Limit = 100,
    after: After = "",
    order: Annotated[
        Literal["id", "load"], Query(description="`load` gives one page: those nearest a limit.")
    ] = "id",
) -> Response:
    worker = worker_of(request, pool)
    ids = await worker.read(lambda core: [*core.state.sites.numbers])
    if order == "load":
        page = Page(await worker.read(lambda core: _loads(core).most_loaded(limit)), len(ids), None)
    else:
        page = await page_of(ids, after, limit)
    views = await worker.read(
        lambda core: _loads(core).views(filter(core.state.sites.numbers.__contains__, page.ids))
    )
    return json_response({"sites": views, "total": page.total, "next": page.next})


@router.put(
    "/{pool}/sites/{site_id}",
    response_model=SiteReply,
    openapi_extra=takes(SiteBody, depot={"import_limit_kw": 150, "export_limit_kw": 60}),
)
async def put_site(pool: PoolName, site_id: SiteId, request: Request) -> Response:
    """Create a site or replace its limits, which hold from the next slot."""
    worker = worker_of(request, pool)
    limits = (await read_model(request, SiteBody)).to_limits()

    def limit(core: Pool) -> SiteView:
        core.set_site(site_id, limits)
        return core.site(site_id, time.time())

    return json_response(await worker.run(limit))


@router.get("/{pool}/sites/{site_id}", response_model=SiteReply)
async def get_site(pool: PoolName, site_id: SiteId, request: Request) -> Response:
    worker = worker_of(request, pool)
    return json_response(await worker.read(lambda core: core.site(site_id, time.time())))


@router.delete("/{pool}/sites/{site_id}", status_code=204)
async def delete_site(pool: PoolName, site_id: SiteId, request: Request) -> None:
    """Remove a site at which no EV is plugged in."""
    await worker_of(request, pool).run(lambda core: core.remove_site(site_id))
