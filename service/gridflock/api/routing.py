"""What every route has in common: its role, and the checks that come before it."""

from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator, Callable, Coroutine
from contextlib import aclosing
from functools import partial
from typing import Annotated, Any, Literal, cast

from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.responses import StreamingResponse
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException

from gridflock.api.access import Access, Need
from gridflock.api.deadlines import DEADLINE_S, REPORT_DEADLINE_S, in_time
from gridflock.api.forwarding import Forwarder
from gridflock.api.keys import Key
from gridflock.api.problems import unknown
from gridflock.core.model.errors import InvalidError
from gridflock.runtime.service import Service
from gridflock.runtime.worker import PoolWorker

PoolName = Annotated[str, Path(examples=["default"])]
Limit = Annotated[int, Query(ge=1, le=1000)]
After = Annotated[str, Query(description="The `next` of the page before.")]
PUBLIC = {"x-role": "none"}
OPERATOR = {"x-role": "operator"}
REPORT = {"x-deadline-seconds": REPORT_DEADLINE_S}


def role_of(methods: set[str] | None, extra: dict[str, Any] | None) -> Need | Literal["none"]:
    """Return the role that a route needs: its `x-role`, or else one that fails safe."""
    role: Need | Literal["none"] = (extra or {}).get(
        "x-role", "read" if methods == {"GET"} else "admin"
    )
    return role


async def _while_admitted(
    chunks: AsyncIterable[Any], access: Access, admit: Callable[[], Key]
) -> AsyncIterator[Any]:
    """End a stream once its key no longer reaches it. Even a quiet one has chunks."""
    checked = None
    async with aclosing(cast(AsyncGenerator[Any], chunks)):
        async for chunk in chunks:
            if checked is not access.keyring.known:
                checked = access.keyring.known
                try:
                    admit()
                except HTTPException:
                    return
            yield chunk


class _GuardedRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle, role = super().get_route_handler(), role_of(self.methods, self.openapi_extra)
        extra = self.openapi_extra or {}
        needs = () if role == "none" else (role, *extra.get("x-other-roles", ()))
        known = {parameter.alias for parameter in self.dependant.query_params}
        # The webhook has nothing for FastAPI to convert, and is spared the cost of checking.
        direct = role == "events"
        deadline_s = extra.get("x-deadline-seconds", DEADLINE_S)

        async def here(request: Request) -> Response:
            if not direct:
                return await handle(request)
            response: Response = await self.endpoint(request=request, **request.path_params)
            return response

        async def guarded(request: Request) -> Response:
            access, pool = access_of(request), request.path_params.get("pool")
            access.check_site(request.method, request.headers)
            admit = partial(access.admit, needs, pool, request.headers)
            if needs:
                request.scope["key"] = admit()
                if request.scope["query_string"]:
                    for name in request.query_params.keys() - known:
                        raise InvalidError(unknown("query parameter", name, known))
            if pool is None:
                return await here(request)
            answer = partial(forwarder_of(request).answer, request, pool, partial(here, request))
            response = await in_time(request, deadline_s, answer)
            if isinstance(response, StreamingResponse):
                response.body_iterator = _while_admitted(response.body_iterator, access, admit)
            return response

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


def key_of(request: Request) -> Key:
    key: Key = request.scope["key"]
    return key


def forwarder_of(request: Request) -> Forwarder:
    forwarder: Forwarder = request.app.state.forwarder
    return forwarder


def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


def worker_of(request: Request, pool: str) -> PoolWorker:
    return service_of(request).worker(pool)
