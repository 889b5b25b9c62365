"""What every route has in common."""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.routing import APIRoute

from gridflock.api.problems import unknown
from gridflock.core.errors import InvalidError
from gridflock.runtime.service import Service
from gridflock.runtime.worker import PoolWorker

PoolName = Annotated[str, Path(examples=["default"])]
Limit = Annotated[int, Query(ge=1, le=1000)]
After = Annotated[str, Query(description="The `next` of the page before.")]


class _StrictRoute(APIRoute):
    """Refuses query parameters that the route does not have, so that a typo is never ignored."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        known = {parameter.alias for parameter in self.dependant.query_params}

        async def checked(request: Request) -> Response:
            if request.scope["query_string"]:
                for name in request.query_params.keys() - known:
                    raise InvalidError(unknown("query parameter", name, known))
            return await handle(request)

        return checked


def new_router(tag: str, prefix: str = "/v1/pools") -> APIRouter:
    return APIRouter(
        prefix=prefix,
        tags=[tag],
        route_class=_StrictRoute,
        generate_unique_id_function=lambda route: route.name,
    )


def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


def worker_of(request: Request, pool: str) -> PoolWorker:
    return service_of(request).worker(pool)
