"""Clients on bare sockets, for saying what no HTTP library would."""

import http.client
import json
import resource
import socket
import sys
from contextlib import ExitStack, suppress

_FILES_FOR_A_CROWD = 4096


def serve_after(*statements, files=None):
    """Return a command for `Server` that runs some Python first, or has a hard limit of files.

    The soft limit is then half of it.
    """
    lines = ["import resource, runpy", *statements]
    if files:
        lines.append(f"resource.setrlimit(resource.RLIMIT_NOFILE, ({files // 2}, {files}))")
    lines.append("runpy.run_module('gridflock', run_name='__main__')")
    return sys.executable, "-c", "\n".join(lines), "serve"


def head(path, length=None, extra=""):
    """Return the head of a GET, or of a POST that has a body of this length."""
    method, framing = ("GET", "") if length is None else ("POST", f"Content-Length: {length}\r\n")
    return f"{method} {path} HTTP/1.1\r\nHost: localhost\r\n{framing}{extra}\r\n".encode()


def reply_on(client):
    reply = http.client.HTTPResponse(client)
    reply.begin()
    return reply


def problem_on(client):
    """Read a reply that must be a problem document, and return its status."""
    reply = reply_on(client)
    assert reply.headers["content-type"] == "application/problem+json"
    assert json.loads(reply.read())["status"] == reply.status
    return reply.status


def read_to_end(client):
    """Return all that comes before the server closes. It is an error if it never does."""
    received = bytearray()
    with suppress(ConnectionError):
        while piece := client.recv(2**20):
            received += piece
    return bytes(received)


class Crowd(ExitStack):
    """Opens connections, and closes them all at the end."""

    def __init__(self):
        super().__init__()
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, _FILES_FOR_A_CROWD), hard))

    def connect(self, server, saying=b"", patience_s=30):
        address = "127.0.0.1", server.port
        client = self.enter_context(socket.create_connection(address, patience_s))
        client.sendall(saying)
        return client
