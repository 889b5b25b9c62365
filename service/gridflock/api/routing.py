"""What every route has in common: its role, and the checks that come before it."""

from collections.abc import Callable, Coroutine
from functools import partial
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.routing import APIRoute

from gridflock.api.access import Access, Role
from gridflock.api.deadlines import DEADLINE_S, REPORT_DEADLINE_S, in_time
from gridflock.api.forwarding import Forwarder
from gridflock.api.problems import unknown
from gridflock.core.model.errors import InvalidError
from gridflock.runtime.service import Service
from gridflock.runtime.worker import PoolWorker

PoolName = Annotated[str, Path(examples=["default"])]
Limit = Annotated[int, Query(ge=1, le=1000)]
After = Annotated[str, Query(description="The `next` of the page before.")]
PUBLIC = {"x-role": "none"}
REPORT = {"x-deadline-seconds": REPORT_DEADLINE_S}


def role_of(methods: set[str] | None, extra: dict[str, Any] | None) -> Role | Literal["none"]:
    """Return the role that a route needs: its `x-role`, or else one that fails safe."""
    role: Role | Literal["none"] = (extra or {}).get(
        "x-role", "read" if methods == {"GET"} else "admin"
    )
    return role


class _GuardedRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle, role = super().get_route_handler(), role_of(self.methods, self.openapi_extra)
        known = {parameter.alias for parameter in self.dependant.query_params}
        # The webhook has nothing for FastAPI to convert, and is spared the cost of checking.
        direct = role == "events"
        deadline_s = (self.openapi_extra or {}).get("x-deadline-seconds", DEADLINE_S)

        async def here(request: Request) -> Response:
            if not direct:
                return await handle(request)
            response: Response = await self.endpoint(request=request, **request.path_params)
            return response

        async def guarded(request: Request) -> Response:
            access = access_of(request)
            access.check_local(request.headers)
            if role != "none":
                request.scope["needs_signature"] = access.needs_signature(role, request.headers)
                if request.scope["query_string"]:
                    for name in request.query_params.keys() - known:
                        raise InvalidError(unknown("query parameter", name, known))
            if (pool := request.path_params.get("pool")) is None:
                return await here(request)
            answer = partial(forwarder_of(request).answer, request, pool, partial(here, request))
            return await in_time(request, deadline_s, answer)

        return guarded


def new_router(tag: str, prefix: str = "/v1/pools") -> APIRouter:
    return APIRouter(
        prefix=prefix,
        tags=[tag],
        route_class=_GuardedRoute,
        generate_unique_id_function=lambda route: route.name,
    )


def access_of(request: Request) -> Access:
    access: Access = request.app.state.access
    return access


def forwarder_of(request: Request) -> Forwarder:
    forwarder: Forwarder = request.app.state.forwarder
    return forwarder


def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


def worker_of(request: Request, pool: str) -> PoolWorker:
    return service_of(request).worker(pool)
