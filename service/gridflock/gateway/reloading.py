"""Read the chargers file again when it changes, and on SIGHUP."""

import asyncio
import logging
import signal
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from gridflock.gateway.config import ChargerConfig, ConfigError, read_chargers

_log = logging.getLogger(__name__)
_POLL_S = 0.5  # A file must also rest this long, lest half of it be taken for the whole.


class ChargersFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._read_at = self._stamp()
        self.chargers = read_chargers(path)
        self.fault: str | None = None  # Why the file on disk is not the one in use.

    def _stamp(self) -> tuple[int, ...] | None:
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns

    async def watch(self, apply: Callable[[dict[str, ChargerConfig]], None]) -> None:
        """Pass on each good version of the file, for ever."""
        asked = asyncio.Event()
        if hasattr(signal, "SIGHUP"):
            asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, asked.set)
        while True:
            before = self._stamp()
            with suppress(TimeoutError):
                await asyncio.wait_for(asked.wait(), _POLL_S)
            stamp = self._stamp()
            if asked.is_set() or before == stamp != self._read_at:
                asked.clear()
                self._read_at = stamp
                await self._read(apply)

    async def _read(self, apply: Callable[[dict[str, ChargerConfig]], None]) -> None:
        try:
            chargers = await asyncio.to_thread(read_chargers, self._path)
            if self._stamp() == self._read_at:  # Or else it is being written, and is read again.
                apply(chargers)
                self.fault = None
        except Exception as error:
            # No fault in here is worth every charger's connection.
            self.fault = str(error)
            _log.error(
                "the chargers file was not applied; the last good one stays in use",
                extra={"cause": self.fault},
                exc_info=not isinstance(error, ConfigError),
            )
