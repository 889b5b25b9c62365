"""Every error as an RFC 9457 problem document."""

import logging
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from http import HTTPStatus
from typing import Any

import orjson
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from gridflock.core.model.errors import ConflictError, InvalidError, NotFoundError
from gridflock.runtime.errors import BusyError, MovedError, UnavailableError

_log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
_STATUSES: dict[type[Exception], int] = {
    NotFoundError: 404,
    ConflictError: 409,
    InvalidError: 422,
    BusyError: 429,
    UnavailableError: 503,
    MovedError: 503,
}
_MOST_FAULTS_SHOWN = 5


class Problem(BaseModel):
    """`detail` names the field and the mend. A refused request changes nothing."""

    type: str
    title: str
    status: int
    detail: str


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    title = HTTPStatus(status).phrase
    detail = detail.encode(errors="replace").decode()
    body = {"type": "about:blank", "title": title, "status": status, "detail": detail}
    retry = {"Retry-After": "1"} if status in (429, 503) else {}
    return Response(orjson.dumps(body), status, {**retry, **(headers or {})}, MEDIA_TYPE)


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    close = get_close_matches(name[:64], list(known), 1)
    return f"{name[:64]} is not a known {kind}; " + (
        f"did you mean {close[0]}?" if close else "remove it"
    )


def describe(faults: Iterable[Mapping[str, Any]], known: Iterable[str] = ()) -> str:
    """Turn pydantic's errors into one line that names each field."""
    lines = []
    for fault in list(faults)[:_MOST_FAULTS_SHOWN]:
        where = ".".join(str(part)[:64] for part in fault["loc"]) or "the body"
        match fault["type"]:
            case "extra_forbidden":
                lines.append(unknown("field", where, known))
            case "missing":
                lines.append(f"{where} is required")
            case "model_type":
                lines.append(f"{where} must be a JSON object")
            case _:
                lines.append(f"{where}: {fault['msg']}")
    return "; ".join(lines)


async def _as_problem(request: Request, error: Exception) -> Response:
    response = _problem_for(request, error)
    if response.status_code != 404:
        # Not the detail or the query, which could repeat a secret that was sent by mistake.
        asked = {"method": request.method, "path": request.scope["path"][:300]}
        client = request.client and request.client.host
        _log.info("refused", extra={**asked, "status": response.status_code, "client": client})
    return response


def _problem_for(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        return problem(422, describe(error.errors()))
    if isinstance(error, HTTPException):
        detail = error.detail
        if error.status_code in (404, 405):
            detail = f"there is no route {request.method} {request.scope['path'][:200]}; see /docs"
        return problem(error.status_code, detail, error.headers)
    if type(error) in _STATUSES:
        return problem(_STATUSES[type(error)], str(error))
    return problem(500, "this is a bug in the service; its log has the cause")


def install(app: FastAPI) -> None:
    for kind in (*_STATUSES, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, _as_problem)
