"""Run the service on a socket until it is told to stop."""

import asyncio
import gc
import logging
import signal
import socket
import ssl
import sys
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import uvicorn

from gridflock.api.access import Access, SetupError
from gridflock.api.app import create_app
from gridflock.runtime.service import Service

_log = logging.getLogger(__name__)
_GRACE_S = 5

Companion = Callable[[str], Coroutine[Any, Any, None]]


@dataclass(frozen=True, slots=True)
class Listening:
    host: str
    port: int
    tls_cert: Path | None = None
    tls_key: Path | None = None


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, service: Service) -> None:
        super().__init__(config)
        self._service = service

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # Streams never end by themselves, and uvicorn would wait for them.
        await self._service.begin_stopping()
        await super().shutdown(sockets)


def _bound(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except OSError as error:
        raise SetupError(
            f"cannot listen on {host} port {port}: {error.strerror}; give another --host or --port"
        ) from None


def run_server(
    service: Service, access: Access, listening: Listening, companion: Companion | None = None
) -> None:
    """Serve until SIGTERM or Ctrl-C. A companion is given the address, and runs alongside."""
    config = uvicorn.Config(
        create_app(service, access),
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=_GRACE_S,
        ssl_certfile=listening.tls_cert,
        ssl_keyfile=listening.tls_key,
    )
    try:
        config.load()
    except (OSError, ssl.SSLError) as error:
        raise SetupError(f"--tls-cert and --tls-key must be a PEM pair: {error}") from None
    server = _Server(config, service)

    async def serve() -> None:
        try:
            listener = _bound(listening.host, listening.port)
            host = f"[{listening.host}]" if ":" in listening.host else listening.host
            url = f"{'https' if config.ssl else 'http'}://{host}:{listener.getsockname()[1]}"
            await service.start(url)
            _log.info("listening", extra={"url": url, "needs_key": access.has_keys})
            gc.freeze()  # What is loaded by now lives for good; scanning it only delays slots.
            beside = asyncio.create_task(companion(url)) if companion else None
            if beside:
                beside.add_done_callback(lambda _: setattr(server, "should_exit", True))
            await server.serve([listener])
            if beside and not beside.cancel():
                beside.result()
        finally:
            await service.stop()
        _log.info("stopped")

    # uvicorn passes a signal on after shutting down, which would end the process before `stop`.
    for stop in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop, server.handle_exit)
    # A slot's thread and the event loop hand over several times, and each may wait this long.
    sys.setswitchinterval(0.0005)
    with asyncio.Runner(loop_factory=config.get_loop_factory()) as runner:
        runner.run(serve())
