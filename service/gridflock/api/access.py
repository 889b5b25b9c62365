"""Who may do what: keys by role, signed webhooks, and the guard on a service without keys."""

import hashlib
import hmac
import ipaddress
from collections.abc import Mapping
from functools import lru_cache
from typing import Literal, get_args
from urllib.parse import urlsplit

from standardwebhooks.webhooks import EmptyWebhookSecretError, Webhook, WebhookVerificationError
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException

Role = Literal["admin", "feed", "events", "read"]
_SECRET_VARIABLE = "GRIDFLOCK_WEBHOOK_SECRET"
SIGNATURE_LIFE_S = 600.0  # A timestamp may be five minutes off either way.


class SetupError(Exception):
    """The service must not start like this."""


def _variable(role: Role) -> str:
    return f"GRIDFLOCK_{role.upper()}_KEY"


def _listed(environment: Mapping[str, str], variable: str) -> list[str]:
    return [item for part in environment.get(variable, "").split(",") if (item := part.strip())]


def _digest(key: str) -> bytes:
    # Digests have one length, so comparing them tells nothing about a key's.
    return hashlib.sha256(key.encode(errors="replace")).digest()


@lru_cache(64)
def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def unauthorised(detail: str) -> HTTPException:
    return HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})


class Access:
    def __init__(self, environment: Mapping[str, str]) -> None:
        keys = [(r, key) for r in get_args(Role) for key in _listed(environment, _variable(r))]
        for role, key in keys:
            if not (key.isascii() and key.isprintable()):
                raise SetupError(f"{_variable(role)} must be printable ASCII")
        self._keys: list[tuple[Role, bytes]] = [(role, _digest(key)) for role, key in keys]
        try:
            self._webhooks = [Webhook(secret) for secret in _listed(environment, _SECRET_VARIABLE)]
        except (ValueError, EmptyWebhookSecretError):
            raise SetupError(f"{_SECRET_VARIABLE} must be base64, as in whsec_...") from None

    @property
    def has_keys(self) -> bool:
        return bool(self._keys)

    def check_address(self, host: str) -> None:
        if not (self._keys or is_loopback(host)):
            raise SetupError(
                f"without a key, anybody who can reach {host or 'this machine'} could discharge "
                f"the cars. Set {_variable('admin')}, or keep to a loopback address: 127.0.0.1"
            )

    def check_local(self, headers: Headers) -> None:
        """Without keys, keep out web pages: a browser on this machine can reach loopback too."""
        if self._keys:
            return
        host, origin = headers.get("host", ""), headers.get("origin")
        try:
            local = is_loopback(urlsplit(f"//{host}").hostname or "") and "@" not in host
        except ValueError:
            local = False
        if not local or origin not in (None, f"http://{host}", f"https://{host}"):
            raise HTTPException(
                403,
                f"this service has no key, so it refuses a foreign {'Origin' if local else 'Host'} "
                f"header; use its loopback address, or set {_variable('admin')}",
            )

    def needs_signature(self, role: Role, headers: Headers) -> bool:
        """Refuse a caller that lacks the role, unless a signature may yet admit it."""
        signable = role == "events" and bool(self._webhooks)
        if not (self._keys or signable):
            return False
        scheme, _, key = headers.get("authorization", "").partition(" ")
        offered = _digest(key.strip() if scheme.lower() == "bearer" else "")
        roles = {held for held, digest in self._keys if hmac.compare_digest(digest, offered)}
        if roles & {role, "admin"}:
            return False
        if signable and "webhook-signature" in headers:
            return True
        if roles:
            raise HTTPException(403, f"this key may not do that; use one from {_variable(role)}")
        wanted = [f"`Authorization: Bearer KEY` with a key from {_variable(role)}"] * self.has_keys
        raise unauthorised("send " + " or ".join(wanted + ["a webhook signature"] * signable))

    def verify(self, headers: Headers, body: bytes) -> str:
        """Check a Standard Webhooks signature, and return a name for that one signing."""
        fault = ""
        for webhook in self._webhooks:
            try:
                webhook.verify(body, dict(headers), json_parse=False)
            except WebhookVerificationError as error:
                fault = str(error).lower()
                continue
            signed_at = int(float(headers["webhook-timestamp"]))
            return _digest(f"{headers['webhook-id']}.{signed_at}").hex()
        raise unauthorised(f"the webhook signature was refused: {fault}")
