"""Both pages behind a proxy that serves them under /flock/."""

import http.client
import threading
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect


@pytest.fixture
def prefixed(server):
    """Yield the service's address behind the proxy, and fail if any request left the prefix."""
    strays = []

    class Proxy(BaseHTTPRequestHandler):
        def do_GET(self):
            if not self.path.startswith("/flock/"):
                strays.append(self.path)
                self.send_error(404)
                return
            upstream = http.client.HTTPConnection("127.0.0.1", server.port)
            with closing(upstream), suppress(ConnectionError, http.client.IncompleteRead):
                body = self.rfile.read(int(self.headers["content-length"] or 0)) or None
                upstream.request(self.command, self.path.removeprefix("/flock"), body, self.headers)
                reply = upstream.getresponse()
                self.send_response(reply.status)
                for name in {"content-type", "content-security-policy"} & set(reply.headers):
                    self.send_header(name, reply.headers[name])
                self.end_headers()
                while piece := reply.read1():
                    self.wfile.write(piece)

        def do_PATCH(self):
            self.do_GET()

    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, args=(0.05,)).start()
        yield f"http://127.0.0.1:{proxy.server_port}/flock"
        proxy.shutdown()
    assert strays == []


def test_try_it_out_stays_under_the_prefix(page, prefixed):
    page.goto(f"{prefixed}/docs")
    page.get_by_text("Get Health").click()
    page.get_by_role("button", name="Try it out").click()
    with page.expect_response("**/healthz") as asked:
        page.get_by_role("button", name="Execute").click()
    assert (asked.value.url, asked.value.status) == (f"{prefixed}/healthz", 200)


@pytest.mark.soak
def test_the_page_follows_a_pool_under_the_prefix(page, prefixed, pool):
    pool.plug_in("van-7", energy_kwh=20)
    page.goto(f"{prefixed}/?pool={pool.name}")
    expect(page.get_by_text("No slots yet")).to_be_visible()
    pool.slot(3)
    expect(page.get_by_role("row", name="van-7")).to_contain_text("Regulating")
    page.get_by_role("link", name="van-7").click()
    page.get_by_role("button", name="Pause").click()
    expect(page.locator("#stay-result")).to_contain_text("offered nothing")
    assert pool.slot(3)["setpoints_kw"] == {"van-7": 0}
    page.keyboard.press("Escape")
    page.get_by_role("link", name="API").click()
    expect(page).to_have_url(f"{prefixed}/docs")
    expect(page.get_by_text("Post Slot")).to_be_visible()
