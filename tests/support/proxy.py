"""A TCP proxy on loopback that misbehaves as a network does.

Darkness here is harsher than a real network's: the proxy's kernel still acknowledges packets, so
TCP's keepalives notice nothing, and only a deadline in the application ends the wait.
"""

import asyncio
import socket
import struct
import threading
import time
from contextlib import suppress

_CHUNK_BYTES = 2**16
_CHUNKS_IN_FLIGHT = 64


class _Link:
    """One connection. Once dark, it passes nothing ever again, not even the news of a close."""

    def __init__(self, client, dark):
        self.ends, self.dark = {"client": client}, dark
        self.markers_seen = 0

    def reset(self, side):
        self.dark = True
        if (end := self.ends.get(side)) and not end.is_closing():
            no_linger = struct.pack("ii", 1, 0)  # Makes the close a reset.
            end.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, no_linger)
            end.transport.abort()


class Proxy:
    """Passes connections from `port` to `target_port`. Its methods may be called from any thread.

    `forget_after_s` closes the surviving end of a cut connection, as its keepalive would in time.
    """

    def __init__(self, target_port, forget_after_s=3600):
        self._target_port, self._forget_after_s = target_port, forget_after_s
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.bytes_passed = 0
        self._links, self._delay_s, self._dark = set(), 0.0, False
        self._markers, self._fault = (), None
        self._flowing, self._closing = asyncio.Event(), asyncio.Event()
        self._flowing.set()

    def __enter__(self):
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self._loop = self._runner.get_loop()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()

    def delay(self, round_trip_s):
        self._delay_s = round_trip_s / 2

    def stall(self):
        """Hold all bytes until `heal`."""
        self._call(self._flowing.clear)

    def reset(self, side="client"):
        """Reset the "client" or "server" end of every connection, and don't tell the other end."""
        self._call(lambda: [link.reset(side) for link in self._links])

    def go_dark(self, *, new_too=False):
        """Swallow all that the present connections send. With `new_too`, any until `heal` too."""

        def darken():
            self._dark = new_too
            for link in self._links:
                link.dark = True

        self._call(darken)

    def heal(self):
        """End every fault, except that a connection that was cut stays cut."""

        def mend():
            self._delay_s, self._dark, self._fault = 0.0, False, None
            self._flowing.set()

        self._call(mend)

    def when(self, markers, fault):
        """Call `fault` once, when one connection has carried these bytes in order, either way.

        The fault comes before the last of them is delivered. Return an event that says it came.
        """
        fired = threading.Event()

        def arm():
            self._markers, self._fault = markers, lambda: (fault(), fired.set())
            for link in self._links:
                link.markers_seen = 0

        self._call(arm)
        return fired

    def disarm(self):
        self._call(lambda: setattr(self, "_fault", None))

    def _call(self, change):
        async def changed():
            change()

        if threading.current_thread() is self._thread:
            change()
        else:
            asyncio.run_coroutine_threadsafe(changed(), self._loop).result()

    def _run(self):
        async def serve():
            server = await asyncio.start_server(self._connect, sock=self._listener)
            await self._closing.wait()
            server.close()

        with self._runner:
            self._runner.run(serve())

    async def _connect(self, from_client, client):
        link = _Link(client, self._dark)
        self._links.add(link)
        carriers = []
        try:
            if link.dark:
                while await from_client.read(_CHUNK_BYTES):
                    pass
                return
            from_server, server = await asyncio.open_connection("127.0.0.1", self._target_port)
            link.ends["server"] = server
            for source, sink in ((from_client, server), (from_server, client)):
                carriers.append(asyncio.create_task(self._carry(link, source, sink)))
            await asyncio.wait(carriers, return_when=asyncio.FIRST_COMPLETED)
            if link.dark:
                await asyncio.wait(carriers, timeout=self._forget_after_s)
        except (OSError, asyncio.CancelledError):
            pass  # The target is down or the proxy is closing, and the client sees a close.
        finally:
            self._links.discard(link)
            for carrier in carriers:
                carrier.cancel()
            for end in link.ends.values():
                end.close()

    async def _carry(self, link, source, sink):
        # Reading runs ahead of delivery, so that a delay adds latency without cutting bandwidth.
        in_flight = asyncio.Queue(_CHUNKS_IN_FLIGHT)
        reading = asyncio.create_task(self._read(link, source, in_flight))
        try:
            while True:
                due, chunk = await in_flight.get()
                if (wait_s := due - time.monotonic()) > 0:
                    await asyncio.sleep(wait_s)
                await self._flowing.wait()
                if not chunk:
                    return
                if not (link.dark or sink.is_closing()):
                    self.bytes_passed += len(chunk)
                    sink.write(chunk)
                    with suppress(OSError):
                        await sink.drain()
        finally:
            reading.cancel()

    async def _read(self, link, source, in_flight):
        with suppress(OSError):
            while chunk := await source.read(_CHUNK_BYTES):
                self._watch(link, chunk)
                await in_flight.put((time.monotonic() + self._delay_s, chunk))
        await in_flight.put((time.monotonic() + self._delay_s, b""))

    def _watch(self, link, chunk):
        # The short messages that serve as markers are never split across reads on loopback.
        while self._fault and not link.dark:
            _, found, chunk = chunk.partition(self._markers[link.markers_seen])
            if not found:
                return
            link.markers_seen += 1
            if link.markers_seen == len(self._markers):
                fault, self._fault = self._fault, None
                fault()
