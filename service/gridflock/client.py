"""What the programs that call the service share: addresses, keys and errors."""

from urllib.parse import quote

import httpx


class ServiceError(Exception):
    """The service could not be reached (`status` is None), or refused a request."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


def pool_url(url: str, pool: str) -> str:
    try:
        parsed = httpx.URL(url)
    except httpx.InvalidURL:
        parsed = httpx.URL()
    if parsed.scheme not in ("http", "https") or not parsed.host:
        raise ServiceError(f"--url must look like http://127.0.0.1:8000, not {url!r}")
    return f"{url.rstrip('/')}/v1/pools/{quote(pool, safe='')}"


def headers_for(key: str | None) -> dict[str, str]:
    """Return request headers. Of a comma-separated list of keys, the first is used."""
    bearer = {"Authorization": f"Bearer {key.split(',')[0].strip()}"} if key else {}
    return {"Content-Type": "application/json", **bearer}


def checked(response: httpx.Response) -> httpx.Response:
    if response.is_success:
        return response
    try:
        detail = response.json()["detail"]
    except (ValueError, KeyError, TypeError):
        detail = response.reason_phrase
    status = response.status_code
    raise ServiceError(f"the service answered {status}: {detail}", status)
