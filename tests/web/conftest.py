import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser(need):
    path = need(os.environ.get("CHROMIUM") or shutil.which("chromium"), "chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def page(browser, new_pool):
    """A page that must end with no error in `page.errors`, and no request to another host.

    It asks for `new_pool` so that it is closed before the pools that it polls are deleted.
    """
    page = browser.new_page()
    page.errors, hosts = [], set()
    page.on("console", lambda entry: entry.type == "error" and page.errors.append(entry.text))
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    page.on("dialog", lambda dialog: (page.errors.append("a script ran"), dialog.dismiss()))
    page.on(
        "request",
        lambda request: request.url.startswith("http") and hosts.add(request.url.split("/")[2]),
    )
    yield page
    page.close()
    assert page.errors == []
    assert len(hosts) == 1


@pytest.fixture
def allow_network_errors(page):
    """Call this where the test has caused failed requests, which the browser itself reports."""

    def allow():
        page.errors[:] = [e for e in page.errors if not e.startswith("Failed to load resource")]

    return allow


@pytest.fixture
def poll(page):
    """Call this to have the page look again at once, as it does when its tab is shown."""
    return lambda: page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
