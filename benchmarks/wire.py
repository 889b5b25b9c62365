"""Real servers on loopback, and a client so thin that its own cost hardly shows."""

import asyncio
import http.client
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import orjson

from gridflock import PoolSettings
from gridflock.sim.remote import RemotePool, wire_form
from tests.support.server import Server

ROOT = Path(__file__).parent.parent
EVENTS, SLOTS = "/v1/pools/p/events", "/v1/pools/p/slots?setpoints=columns"


@contextmanager
def service():
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as server:
        yield server


@contextmanager
def floor(evs):
    command, env = [sys.executable, "-m", "benchmarks.floor", str(evs)], {"PYTHONPATH": str(ROOT)}
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(Path(folder), command=command, env=env) as server,
    ):
        yield server


class Client:
    """Sends a pool's commands, and returns the seconds until the reply's last byte."""

    def __init__(self, server):
        self._connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=120)
        self._remote = RemotePool(server.url, "p", PoolSettings(clock="replay"))
        self.create, self.set_site = self._remote.create, self._remote.set_site

    def post(self, path, body):
        began = time.perf_counter()
        self._connection.request("POST", path, body, {"Content-Type": "application/json"})
        response = self._connection.getresponse()
        self.reply = response.read()
        seconds = time.perf_counter() - began
        assert response.status == 200, self.reply
        return seconds

    def handle(self, events):
        return self.post(EVENTS, orjson.dumps([wire_form(event) for event in events]))

    def step(self, slot):
        return self.post(SLOTS, orjson.dumps(wire_form(slot)))


def send_singly(port, bodies, senders, rate=None):
    """Post each body by itself over so many connections, and return the seconds that it took."""
    head = f"POST {EVENTS} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    waiting = enumerate(bodies)

    async def sender(began):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        for number, body in waiting:
            if rate:
                await asyncio.sleep(began + number / rate - time.perf_counter())
            writer.write(f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body)
            reply = await reader.readuntil(b"}]}")
            assert b'"applied"' in reply, reply
        writer.close()

    async def all_senders():
        began = time.perf_counter()
        await asyncio.wait_for(asyncio.gather(*(sender(began) for _ in range(senders))), 600)
        return time.perf_counter() - began

    return asyncio.run(all_senders())
