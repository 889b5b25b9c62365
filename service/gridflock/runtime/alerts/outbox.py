"""Post messages as Standard Webhooks, one at a time and in order, until each is taken."""

import asyncio
import base64
import logging
import time
import uuid
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple, Self

import httpx
from prometheus_client import CollectorRegistry, Counter, Gauge
from standardwebhooks.webhooks import Webhook

_log = logging.getLogger(__name__)

SECRET_VARIABLE = "GRIDFLOCK_ALERT_SECRET"
MOST_WAITING = 100
_ANSWER_S = 15.0
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 1.0, 60.0
_GIVE_UP_S = 86_400.0


@dataclass(frozen=True, slots=True, repr=False)
class Receiver:
    url: httpx.URL  # It may hold a token, so only its host is ever shown.
    signers: list[Webhook]

    @classmethod
    def of(cls, url: str, secrets: str) -> Self:
        """Raise ValueError with what to mend. Secrets are listed with commas, to rotate them."""
        try:
            parsed = httpx.URL(url)
            is_sound = parsed.scheme in ("http", "https") and parsed.host and " " not in url
        except (httpx.InvalidURL, ValueError):
            is_sound = False
        if not is_sound or not 0 < (80 if parsed.port is None else parsed.port) < 2**16:
            raise ValueError("--alert-url must look like https://example.com/hook")
        try:
            encoded = (
                part.strip().removeprefix("whsec_").rstrip("=") for part in secrets.split(",")
            )
            # The library would skip stray characters, and so sign with another key than was meant.
            keys = [base64.b64decode(k + "=" * (-len(k) % 4), validate=True) for k in encoded]
        except ValueError:
            keys = [b""]
        if not all(keys):
            raise ValueError(
                f"--alert-url needs a secret in base64: export {SECRET_VARIABLE}="
                "whsec_$(openssl rand -base64 32)"
            )
        return cls(parsed, [Webhook(key) for key in keys])


class _Message(NamedTuple):
    id: str
    body: bytes
    give_up_at: float
    on_delivery: Callable[[], None]


class Outbox:
    def __init__(self, receiver: Receiver, registry: CollectorRegistry) -> None:
        def counter(name: str, meaning: str) -> Counter:
            return Counter(f"gridflock_{name}", meaning, registry=registry)

        self._receiver, self._http = receiver, httpx.AsyncClient(timeout=None)
        self._waiting: deque[_Message] = deque()  # The first is the one being sent.
        self._has_mail = asyncio.Event()
        self._sent = counter("alerts_sent", "Alert messages that the receiver took.")
        self._failures = counter("alert_failures", "Attempts to post an alert that failed.")
        self._dropped = counter("alerts_dropped", "Alert messages that were given up.")
        waiting = Gauge("gridflock_alerts_waiting", "Alert messages to send.", registry=registry)
        waiting.set_function(lambda: len(self._waiting))

    def put(self, body: bytes, on_delivery: Callable[[], None]) -> None:
        if len(self._waiting) >= MOST_WAITING:
            self._drop(self._waiting[1], "too many are waiting")
            del self._waiting[1]
        give_up_at = time.monotonic() + _GIVE_UP_S
        self._waiting.append(_Message(f"msg_{uuid.uuid4().hex}", body, give_up_at, on_delivery))
        self._has_mail.set()

    async def run(self) -> None:
        async with self._http:
            while await self._has_mail.wait():
                while self._waiting:
                    await self._deliver(self._waiting[0])
                    self._waiting.popleft()
                self._has_mail.clear()

    async def _deliver(self, message: _Message) -> None:
        pause_s = _FIRST_PAUSE_S
        while cause := await self._post(message):
            self._failures.inc()
            where = {"id": message.id, "host": self._receiver.url.host}
            _log.warning("an alert was not taken", extra={**where, "cause": cause})
            if time.monotonic() > message.give_up_at:
                self._drop(message, "it is a day old")
                return
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
        self._sent.inc()
        message.on_delivery()

    async def _post(self, message: _Message) -> str | None:
        """Return why the attempt failed, if it did."""
        now = datetime.now(UTC)  # Each attempt is signed anew, as a signature soon expires.
        signatures = (each.sign(message.id, now, message.body) for each in self._receiver.signers)
        headers = {
            "content-type": "application/json",
            "webhook-id": message.id,
            "webhook-timestamp": str(int(now.timestamp())),
            "webhook-signature": " ".join(signatures),
        }
        url = self._receiver.url
        try:
            # As a stream, so that the reply's body is never read, however long it is.
            async with (
                asyncio.timeout(_ANSWER_S),
                self._http.stream("POST", url, content=message.body, headers=headers) as reply,
            ):
                return None if reply.is_success else f"status {reply.status_code}"
        except httpx.ConnectError as error:
            return f"no connection: {error}"
        except Exception as error:  # Whatever a receiver does, the service goes on.
            return type(error).__name__  # Its text could quote the request.

    def _drop(self, message: _Message, cause: str) -> None:
        self._dropped.inc()
        _log.error("an alert was given up", extra={"id": message.id, "cause": cause})
