import re

from playwright.sync_api import expect

from tests.support.pools import EV, START, HttpPool, iso, ok
from tests.support.server import GRIDFLOCK, Server

HOSTILE = "<img src=x onerror=alert(1)>"


def chart_has(page, slots, line="expected"):
    expect(page.locator(f"#chart .{line}")).to_have_attribute(
        "d", re.compile(f"^M[^L]+(L[^L]+){{{slots - 1}}}$")
    )


def test_the_chart_advances_and_a_car_appears(page, server, pool):
    page.goto(f"{server.url}/?pool={pool.name}")
    expect(page.get_by_text("No slots yet")).to_be_visible()
    expect(page.get_by_text("No car is plugged in")).to_be_visible()
    ok(pool.put("/sites/depot", {"import_limit_kw": 20}))
    pool.plug_in("van-7", energy_kwh=20, site_id="depot")
    for slots, request_kw in enumerate((-3, 2, 14), 1):
        pool.slot(request_kw)
        chart_has(page, slots)
    expect(page.locator(".tiles dt + dd")).to_contain_text(["14.0 kW", "10.0 kW", "4.0 kW", "50%"])
    expect(page.locator("#delivered-note")).to_have_text("Only expected: no meter readings")
    expect(page.get_by_role("row", name="van-7")).to_contain_text("Regulating")
    expect(page.locator("#sites")).to_contain_text("10 of 20.0 kW in")


def test_an_id_is_shown_as_text_and_the_keyboard_reaches_its_reason(page, server, pool):
    ok(pool.put(f"/sites/{HOSTILE}", {}))
    pool.plug_in(
        HOSTILE, energy_kwh=5, target_energy_kwh=35, departure_at=iso(START + 60), site_id=HOSTILE
    )
    pool.plug_in("fine", energy_kwh=20)
    pool.slot(0)
    page.goto(f"{server.url}/?pool={pool.name}")
    page.get_by_role("button", name="1 target is at risk").press("Enter")
    expect(page.locator("#evs tr")).to_have_count(1)
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog", name=HOSTILE)).to_contain_text("will not reach its target")
    page.keyboard.press("Escape")
    expect(page.get_by_role("link", name=HOSTILE)).to_be_focused()
    assert page.locator("main img, dialog img").count() == 0


def test_a_silent_car_needs_attention_and_a_view_tells_three_powers_apart(page, server, new_pool):
    pool = new_pool(slot_seconds=10)
    pool.plug_in("gone", energy_kwh=5, target_energy_kwh=35, departure_at=iso(START + 3600))
    for name in ("half", "asleep"):
        pool.plug_in(name, energy_kwh=10)
    for k in range(10):
        pool.slot(50)
        columns = {"ev_ids": ["half", "asleep", "gone"], "power_kw": [5, 0, 10 if k < 4 else None]}
        ok(pool.post("/readings", columns))
    page.goto(f"{server.url}/?pool={pool.name}")
    expect(page.locator("#attention li")).to_have_text(["1 target is at risk", "1 car is silent"])
    chart_has(page, 9, "delivered")
    expect(page.locator("#delivered-note")).to_have_text(re.compile(r"By 2 of 3 meters, 0.s.old"))
    expect(page.get_by_role("row", name="asleep")).to_contain_text("Not drawing")
    page.get_by_role("link", name="half").click()
    expect(page.get_by_role("dialog", name="half")).to_contain_text(
        re.compile(r"Offered10\.0 kWExpected5\.0 kW.*Measured5\.0 kW".replace(" ", r"\s"))
    )
    page.keyboard.press("Escape")
    page.get_by_role("button", name="1 car is silent").click()
    expect(page.locator("#evs td:nth-child(2)")).to_have_text(["Silent, target at risk"])


def test_the_table_pages_and_searches_and_pools_switch(page, server, new_pool):
    many, other = new_pool(), new_pool()
    ok(
        many.post(
            "/events", [{"type": "plug_in", "ev_id": f"van-{k:02}", "ev": EV} for k in range(40)]
        )
    )
    other.plug_in("lorry")
    page.goto(f"{server.url}/?pool={many.name}")
    page.get_by_role("button", name="Next").click()
    expect(page.locator("#evs-note")).to_have_text("16–30 of 40")
    page.get_by_label("Search by id").fill("-3")
    expect(page.locator("#evs-note")).to_have_text("1–10 of 10")
    page.get_by_label("Search by id").fill("")
    page.get_by_role("combobox", name="Pool").select_option(other.name)
    expect(page.locator("#evs a")).to_have_text(["lorry"])


def test_it_asks_for_a_key_and_reconnects_after_a_restart(page, tmp_path, allow_network_errors):
    keys = {"GRIDFLOCK_ADMIN_KEY": "admin", "GRIDFLOCK_READ_KEY": "reader"}
    with Server(tmp_path, env=keys) as server:
        server.http.headers["Authorization"] = "Bearer admin"
        pool = HttpPool(server.http)
        pool.slot(1)
        page.goto(f"{server.url}/?pool={pool.name}")
        expect(page.get_by_text("This service needs a key")).to_be_visible()
        assert page.errors == []
        for key, then in [("wrong", "That key cannot read"), ("reader", "No car is plugged in")]:
            page.get_by_label("Key", exact=True).fill(key)
            page.keyboard.press("Enter")
            expect(page.get_by_text(then)).to_be_visible()

        server.kill()
        expect(page.get_by_text("Disconnected")).to_be_visible()
        server.start()
        pool.slot(2)
        chart_has(page, 2)
        expect(page.locator("#banner")).to_be_hidden()
        page.goto("about:blank")
    allow_network_errors()


def test_the_api_docs_render_from_this_host_alone(page, server):
    response = page.goto(f"{server.url}/docs")
    page.get_by_text("Post Slot").click()
    expect(page.get_by_text("Split a request among the plugged-in EVs")).to_be_visible()
    assert "unsafe" not in response.headers["content-security-policy"]


def test_the_demo_moves_at_once_fills_every_view_and_fits_a_phone(page, tmp_path):
    with Server(tmp_path, command=[*GRIDFLOCK, "demo"]) as demo:
        page.set_viewport_size({"width": 360, "height": 740})
        page.goto(demo.url)
        line = page.locator("#chart .delivered")
        expect(line).to_have_attribute("d", re.compile("(L[^L]+){25}"))
        expect(line).not_to_have_attribute("d", line.get_attribute("d"))
        expect(page.locator("#evs-note")).to_have_text(re.compile(r"of 2\d\d"))
        for cell in ("charge", "departure"):
            expect(page.locator(f"#evs .{cell}").first).to_be_visible()
        for view, part, text in [
            ("Next 24 h", "#offer-basis", "Offers were worked out"),
            ("Next 24 h", "#commitments", "kW"),
            ("Past days", "#days tr:nth-child(3) .sum", re.compile(r"\d\.\d\d")),
            ("Sites", "#tree .fed >> nth=0", "Depot north"),
            ("Modes", "#overrides", "Charge now"),
            ("Now", "#attention", "1 stay has a mode"),
        ]:
            page.get_by_role("link", name=view, exact=True).click()
            expect(page.locator(part)).to_contain_text(text)
            assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert demo.url in demo.log
        page.goto("about:blank")
        assert (demo.stop(), demo.data.exists()) == (0, False)
