"""A webhook receiver on loopback. It checks signatures by the specification, with no library."""

import base64
import hmac
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from tests.support.server import wait_for

KEY = b"thirty-two bytes, only for tests"
SECRET = "whsec_" + base64.b64encode(KEY).decode()
TOKEN = "token-in-the-path"
STALL = None


class Attempt(NamedTuple):
    path: str
    id: str
    body: dict
    status: int | None


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        receiver, body = self.server, self.rfile.read(int(self.headers["content-length"]))
        name, at = self.headers["webhook-id"], self.headers["webhook-timestamp"]
        digest = hmac.digest(KEY, f"{name}.{at}.".encode() + body, "sha256")
        signed = (
            f"v1,{base64.b64encode(digest).decode()}" in self.headers["webhook-signature"].split()
        )
        status = receiver.answers.pop(0) if receiver.answers else 204
        status = status if signed and abs(int(at) - time.time()) < 300 else 401
        receiver.attempts.append(Attempt(self.path, name, json.loads(body), status))
        if status is STALL:
            receiver.closing.wait()
            return
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *_):
        pass


class Receiver(ThreadingHTTPServer):
    """Gives the statuses in `answers` in turn, and after them takes every message."""

    def __init__(self, *answers):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/{TOKEN}"
        self.env = {"GRIDFLOCK_ALERT_URL": self.url, "GRIDFLOCK_ALERT_SECRET": SECRET}
        self.answers, self.attempts, self.closing = list(answers), [], threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    @property
    def taken(self):
        return [attempt.body for attempt in self.attempts if attempt.status == 204]

    def message(self, number):
        """Wait for a message, counted from 1, and return its type and its alerts by kind."""
        body = wait_for(lambda: self.taken[number - 1 :], 60)[0]
        return body["type"], {alert["kind"]: alert for alert in body["data"]["alerts"]}

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()
