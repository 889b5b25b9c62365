"""Read a JSON body within the limits, and check it against a model."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any, TypeVar

import orjson
from fastapi import Request
from pydantic import BaseModel, ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from gridflock.api.problems import describe
from gridflock.core.errors import InvalidError
from gridflock.runtime.errors import BusyError

MAX_BODY_BYTES = 32 * 2**20
SMALL_BODY_BYTES = 16_384
_MOST_HELD_BYTES = 2 * MAX_BODY_BYTES
_MOST_VALUES_IN_AN_OBJECT = 40
_BODY_WAIT_S = 60

_Model = TypeVar("_Model", bound=BaseModel)


class Intake:
    """Bounds the memory that large bodies hold, from their first byte until their reply."""

    def __init__(self) -> None:
        self.held_bytes = 0


@asynccontextmanager
async def body_of(request: Request) -> AsyncIterator[bytes]:
    """Yield the body. One that declares too great a length is refused before a byte is read."""
    if "body" in request.scope:  # The request is being tried again.
        yield request.scope["body"]
        return
    declared = request.headers.get("content-length", "")
    if declared.isdigit() and int(declared) > MAX_BODY_BYTES:
        raise _too_large()
    intake: Intake = request.app.state.intake
    chunks, size, held = [], 0, 0
    try:
        try:
            async with asyncio.timeout(_BODY_WAIT_S):
                async for chunk in request.stream():
                    chunks.append(chunk)
                    size += len(chunk)
                    if size > MAX_BODY_BYTES:
                        raise _too_large()
                    if size > SMALL_BODY_BYTES:
                        intake.held_bytes, held = intake.held_bytes + size - held, size
                        if intake.held_bytes > _MOST_HELD_BYTES:
                            raise BusyError("too many large requests are waiting; send this again")
        except (ClientDisconnect, TimeoutError):
            raise HTTPException(400, "the body was cut short, or took over a minute") from None
        body, chunks = b"".join(chunks), []
        request.scope["body"] = body
        yield body
    finally:
        intake.held_bytes -= held


def _too_large() -> HTTPException:
    return HTTPException(413, "a body may be at most 32 MiB; split it into several requests")


def parse_json(body: bytes, most_objects: int = 1) -> Any:
    """Parse a body, unless counting its bytes shows that it would swell beyond any valid one."""
    if len(body) > 4096:
        marks = body.count(b",") + 4 * (body.count(b"{") + body.count(b"["))
        if marks > 1000 + most_objects * _MOST_VALUES_IN_AN_OBJECT:
            raise InvalidError("the body has more values or nesting than any valid request")
    try:
        return orjson.loads(body)
    except orjson.JSONDecodeError as error:
        near = error.doc[max(error.pos - 40, 0) : error.pos + 12]
        raise InvalidError(
            f"the body is not valid JSON near {near!r}: {error.msg}. "
            "Send JSON in UTF-8, with finite numbers"
        ) from None


async def read_model(request: Request, model: type[_Model]) -> _Model:
    async with body_of(request) as body:
        try:
            return model.model_validate(parse_json(body))
        except ValidationError as error:
            raise InvalidError(describe(error.errors(), model.model_fields)) from None
