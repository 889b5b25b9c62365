"""A page from another origin, in a real browser, changes nothing."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.keys import secret_of, write_keys
from tests.support.pools import HttpPool, ok
from tests.support.server import Server

KEY = {"Authorization": f"Bearer {secret_of('office')}"}
PAUSE = '{"type": "reading", "ev_id": "a", "mode": "pause"}'
FETCH = "([url, options]) => fetch(url, options).then(reply => reply.status, () => 'blocked')"
# A form cannot send JSON, but its one field can be made to look like it.
FORM = """<form method="post" enctype="text/plain" action="{url}"><button>Send</button>
<input name='{{"type": "reading", "ev_id": "a", "mode": "pause", "id": "' value='"}}'></form>"""


@pytest.fixture
def other_port(tmp_path):
    (folder := tmp_path / "site").mkdir()
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as site:
        threading.Thread(target=site.serve_forever, args=(0.05,)).start()
        yield site.server_port
        site.shutdown()


@pytest.fixture(params=["no keys", pytest.param("keys", marks=pytest.mark.soak)])
def service(request, tmp_path):
    if request.param == "no keys":
        yield request.getfixturevalue("server")
        return
    with Server(tmp_path, "--keys", write_keys(tmp_path / "keys", {"office": ("admin",)})) as keyed:
        keyed.http.headers.update(KEY)
        yield keyed


def test_only_the_services_own_page_can_write(browser, service, other_port, tmp_path):
    pool = HttpPool(service.http)
    pool.plug_in()
    url = service.url + pool.path
    (tmp_path / "site" / "index.html").write_text(FORM.format(url=f"{url}/events"))
    simple = [f"{url}/events", {"method": "POST", "mode": "no-cors", "body": PAUSE}]
    patch = [url, {"method": "PATCH", "headers": KEY, "body": '{"mode": "off"}'}]
    # The worst case: every request carries the key, as behind a proxy that adds it.
    with browser.new_context(extra_http_headers=KEY) as context:
        page = context.new_page()
        for host in ("127.0.0.1", "localhost"):  # The same site, and another.
            page.goto(f"http://{host}:{other_port}/")
            assert page.evaluate(FETCH, patch) == page.evaluate(FETCH, [url, {}]) == "blocked"
            page.evaluate(FETCH, simple)
            with page.expect_navigation() as sent:
                page.get_by_role("button").click()
            assert sent.value.status == 403
        assert (ok(pool.get())["mode"], pool.ev()["mode"]) == ("regulate", "auto")

        page.goto(f"{service.url}/docs")
        simple[1]["mode"] = "cors"
        assert page.evaluate(FETCH, patch) == page.evaluate(FETCH, simple) == 200
    assert (ok(pool.get())["mode"], pool.ev()["mode"]) == ("off", "pause")
    ok(service.http.delete(pool.path))
