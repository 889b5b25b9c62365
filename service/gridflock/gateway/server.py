"""Accept chargers, and pass each slot's setpoints to them."""

import asyncio
import hmac
import logging
import ssl
import time
from base64 import b64encode
from http import HTTPStatus
from urllib.parse import unquote, urlsplit

from websockets.asyncio.server import ServerConnection, serve
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from gridflock.gateway.config import ConfigError
from gridflock.gateway.link import VERSIONS, Link
from gridflock.gateway.station import Station
from gridflock.gateway.stays import Stays
from gridflock.gateway.uplink import Uplink

_log = logging.getLogger(__name__)
_BOOT_WAIT_S = 1.0  # A charger that has restarted says so first; one that only reconnects may not.
_OFFLINE_REPORT_S = 5.0


def _name_in(path: str) -> str:
    return unquote(urlsplit(path).path.rstrip("/").rpartition("/")[2])


class Gateway:
    def __init__(self, stays: Stays, uplink: Uplink) -> None:
        self._stays, self._uplink = stays, uplink
        self._stations: dict[str, tuple[Station, ServerConnection]] = {}
        self._report_offline_at = time.monotonic() + _OFFLINE_REPORT_S

    async def run(self, host: str, port: int, tls: ssl.SSLContext | None) -> None:
        """Serve until cancelled."""
        try:
            server = await serve(
                self._attend,
                host,
                port,
                ssl=tls,
                subprotocols=[Subprotocol(f"ocpp{version}") for version in VERSIONS],
                process_request=self._admit,
                compression=None,
                server_header=None,
                max_size=2**18,
                close_timeout=2,
                backlog=2048,
            )
        except OSError as error:
            raise ConfigError(f"cannot listen on {host} port {port}: {error.strerror}") from None
        _log.info("listening", extra={"url": f"{'wss' if tls else 'ws'}://{host}:{port}/"})
        async with server:
            await asyncio.gather(self._uplink.deliver(), self._uplink.follow(self._on_slot))

    def _admit(self, socket: ServerConnection, request: Request) -> Response | None:
        name = _name_in(request.path)
        config = self._stays.chargers.get(name)
        expected = b64encode(
            f"{name}:{config.password.get_secret_value() if config else ''}".encode()
        )
        scheme, _, offered = "".join(request.headers.get_all("Authorization")).partition(" ")
        matches = hmac.compare_digest(offered.encode(errors="replace"), expected)
        if config and matches and scheme.lower() == "basic":
            return None
        _log.warning("a charger was refused", extra={"charger": name[:128], "known": bool(config)})
        response = socket.respond(HTTPStatus.UNAUTHORIZED, "Unknown charger or wrong password.\n")
        response.headers["WWW-Authenticate"] = 'Basic realm="gridflock"'
        return response

    async def _attend(self, socket: ServerConnection) -> None:
        name = _name_in(socket.request.path if socket.request else "")
        link = Link(socket, name)
        station = Station(name, link, self._stays)
        if earlier := self._stations.get(name):
            earlier[1].transport.abort()
        self._stations[name] = station, socket
        _log.info("a charger connected", extra={"charger": name, "version": link.version})
        timer = asyncio.get_running_loop().call_later(_BOOT_WAIT_S, station.match_pumps)
        try:
            await link.serve(station.handlers, station.match_pumps)
        finally:
            timer.cancel()
            station.stop_pumps()
            if self._stations.get(name) == (station, socket):
                del self._stations[name]
                _log.info("a charger disconnected", extra={"charger": name})

    def _on_slot(self, setpoints_kw: dict[str, float], valid_until: float) -> None:
        report = time.monotonic() > self._report_offline_at
        if report:
            self._report_offline_at = time.monotonic() + _OFFLINE_REPORT_S
        for ev_id, transaction in self._stays.by_ev.items():
            connected = self._stations.get(transaction.charger)
            if connected is None and report:
                # It draws its fallback by now, and the pool should plan around that.
                power_kw = self._stays.chargers[transaction.charger].safe_kw
                self._stays.read(transaction, {"refused": True, "power_kw": power_kw})
            elif (
                connected
                and transaction.in_pool
                and ev_id in setpoints_kw
                and (pump := connected[0].pumps.get(transaction))
            ):
                pump.offer(setpoints_kw[ev_id], valid_until)
