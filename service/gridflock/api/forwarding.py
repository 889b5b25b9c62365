"""Pass a request to the node that owns its pool, so that any node can answer any request."""

import asyncio
import ssl
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import suppress
from typing import TypeVar
from urllib.parse import quote

import httpx
from fastapi import Request, Response
from fastapi.responses import StreamingResponse

from gridflock.api.bodies import body_of
from gridflock.api.problems import problem
from gridflock.runtime.errors import MovedError, UnavailableError
from gridflock.runtime.service import Service

_Result = TypeVar("_Result")

_PASSED = "x-gridflock-forwarded"
_ASKING = ("authorization", "accept", "webhook-id", "webhook-timestamp", "webhook-signature")
_ANSWERING = (
    "content-type",
    "retry-after",
    "www-authenticate",
    "cache-control",
    "x-accel-buffering",
)
_PATIENCE_S = 5.0  # Long enough to wait out a takeover.
_POLL_S = 0.05
_MISDIRECTED = 421


class Forwarder:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._http: httpx.AsyncClient | None = None

    async def answer(
        self, request: Request, pool: str, here: Callable[[], Awaitable[Response]], path: str = ""
    ) -> Response:
        """Answer from the owner, trying again only while it is certain that nothing was applied."""
        deadline, passed_on = time.monotonic() + _PATIENCE_S, _PASSED in request.headers
        while True:
            try:
                owner = await self._service.locate(pool)
                if owner is None:
                    return await here()
                if passed_on:
                    raise MovedError(f"pool {pool!r} is on another node")
                return await self._pass(request, pool, owner, path)
            except MovedError as error:
                if passed_on:
                    return problem(_MISDIRECTED, str(error))
                if time.monotonic() > deadline:
                    raise UnavailableError(str(error)) from None
            await asyncio.sleep(_POLL_S)

    async def _pass(self, request: Request, pool: str, owner: str, path: str) -> Response:
        self._http = self._http or httpx.AsyncClient(
            timeout=httpx.Timeout(120, connect=1),
            limits=httpx.Limits(max_connections=None, max_keepalive_connections=32),
            trust_env=False,
            verify=ssl.create_default_context(),
        )
        headers = [(n, v) for n, v in request.headers.raw if n.decode("latin-1") in _ASKING]
        target = httpx.URL(
            # httpx would resolve a bare `..`, and so change what the request is about.
            owner + quote(path or request.scope["path"]).replace(".", "%2E"),
            query=request.scope["query_string"] or None,
        )
        async with body_of(request) as body:
            asked = self._http.build_request(
                request.method, target, headers=[*headers, (_PASSED.encode(), b"1")], content=body
            )
            reply = await self._until_deposed(self._http.send(asked, stream=True), pool, owner)
        kept = {name: reply.headers[name] for name in _ANSWERING if name in reply.headers}
        if kept.get("content-type", "").startswith("text/event-stream"):
            return StreamingResponse(self._relayed(reply, pool, owner), headers=kept)
        content = await self._until_deposed(reply.aread(), pool, owner)
        if reply.status_code == _MISDIRECTED:
            raise MovedError(f"pool {pool!r} is moving between nodes; send this again")
        return Response(content, reply.status_code, kept)

    async def _until_deposed(self, waiting: Awaitable[_Result], pool: str, owner: str) -> _Result:
        """Wait on the owner, but no longer than it remains the owner: it may have stalled."""
        task = asyncio.ensure_future(waiting)
        try:
            while not (await asyncio.wait([task], timeout=5 * _POLL_S))[0]:
                with suppress(MovedError):
                    if await self._service.locate(pool) != owner:
                        break
            else:
                return task.result()
        except (httpx.ConnectError, httpx.ConnectTimeout):
            raise MovedError(
                f"the owner of pool {pool!r} is not reachable; send this again"
            ) from None
        except httpx.TransportError:
            pass
        finally:
            task.cancel()
        raise UnavailableError(f"the owner of pool {pool!r} did not answer; send this again")

    async def _relayed(self, reply: httpx.Response, pool: str, owner: str) -> AsyncIterator[bytes]:
        chunks = reply.aiter_raw()
        try:
            with suppress(StopAsyncIteration, UnavailableError):
                while not self._service.resources.stopping:
                    yield await self._until_deposed(anext(chunks), pool, owner)
        finally:
            await reply.aclose()
