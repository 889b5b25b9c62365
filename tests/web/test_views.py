"""The views beside the first, and the addresses that open them."""

import re

from playwright.sync_api import expect

from tests.support.pools import START, iso, ok


def test_an_evs_link_survives_reload_and_back_and_has_its_recent_chart(page, server, new_pool):
    pool, name = new_pool(slot_seconds=10), "van 7&view=#?"
    pool.plug_in(name, energy_kwh=20)
    for kw in (2, -4, 6):
        pool.slot(kw)
        pool.event("reading", name, power_kw=kw)
    page.goto(f"{server.url}/?pool={pool.name}")
    page.get_by_role("link", name=name).click()
    page.reload()
    expect(page.get_by_role("dialog", name=name)).to_be_visible()
    for line, points in [("requested", 3), ("delivered", 2)]:
        drawn = re.compile(f"^M[^L]+(L[^L]+){{{points - 1}}}$")
        expect(page.locator(f"#ev-power-chart .{line}")).to_have_attribute("d", drawn)
    page.go_back()
    expect(page.get_by_role("dialog")).to_be_hidden()
    page.go_forward()
    expect(page.get_by_role("dialog", name=name)).to_be_visible()


def test_the_day_ahead_marks_what_is_at_risk_and_solves_once(page, server, pool, poll):
    solves = []
    page.on("request", lambda request: "/offers" in request.url and solves.append(request))
    pool.plug_in(energy_kwh=20, departure_at=iso(START + 6 * 3600))
    pool.slot(0)
    page.goto(f"{server.url}/?pool={pool.name}&view=ahead")
    expect(page.get_by_text("No prices for the next 24 hours")).to_be_visible()
    page.get_by_role("link", name="Now").click()

    price = {"time": iso(START), "energy_price": 0.125, "capability_price": 0.03}
    ok(pool.put("/prices", {"prices": [price], "until": iso(START + 6 * 3600)}))
    blocks = [
        {"start": iso(START + 3600 * k), "end": iso(START + 3600 * (k + 1))}
        | {"up_kw": kw, "down_kw": kw}
        for k, kw in [(1, 2), (3, 50)]
    ]
    ok(pool.put("/commitments", {"blocks": blocks}))
    poll()
    expect(page.get_by_role("link", name="1 commitment is at risk")).to_be_visible()
    assert solves == []
    page.get_by_role("link", name="1 commitment is at risk").click()
    expect(page.locator("#commitments li")).to_contain_text(["Held by the plan", "At risk"])
    row = re.compile(r"Mon 11:000\.1250\.030.*kW.*kW50\.0.kW, at.risk")
    expect(page.locator("#hours tr").nth(3)).to_have_text(row)
    expect(page.locator("#offer-basis")).to_contain_text("Offers were worked out")
    for view in ("Sites", "Next 24 h"):
        page.get_by_role("link", name=view, exact=True).click()
    ok(pool.put("/commitments", {"blocks": [blocks[1] | {"up_kw": 0, "down_kw": 0}]}))
    poll()
    expect(page.locator("#commitments li")).to_have_count(1)
    assert len(solves) == 1


def test_a_site_over_its_limit_is_found_in_the_tree(page, server, pool):
    for k in range(30):
        ok(pool.put(f"/sites/yard-{k}", {"import_limit_kw": 100}))
    ok(pool.put("/sites/shed", {"import_limit_kw": 10, "parent_id": "yard-29"}))
    pool.plug_in(energy_kwh=20, site_id="yard-29")
    pool.slot(5)
    ok(pool.post("/sites/shed/load", {"other_kw": 12}))
    page.goto(f"{server.url}/?pool={pool.name}")
    page.get_by_role("link", name="1 site is over its limit").click()
    above = ["yard-29", "17 of 100 kW in", "5.0 kW", "12.0 kW", "83.0 kW", "1", "None"]
    over = [
        "shed Over its limit",
        "12 of 10.0 kW in",
        "0.0 kW",
        "12.0 kW",
        "−2.0 kW",
        "0",
        "0 s old",
    ]
    expect(page.locator("#tree td")).to_have_text(above + over)
    page.get_by_label("Which sites").select_option("All")
    page.get_by_role("button", name="Next").click()
    expect(page.locator("#tree-note")).to_have_text("26–31 of 31")


def test_past_days_say_why_a_gain_is_unknown_and_list_a_days_stays(page, server, new_pool):
    pool = new_pool(timezone="America/New_York")
    for name in ("monday", "tuesday"):
        pool.plug_in(name, energy_kwh=20)
        pool.slot(3)
        pool.event("leave", name)
        pool.now += 86_398
    page.goto(f"{server.url}/?pool={pool.name}&view=days")
    expect(page.locator("#days td:first-child")).to_have_text(["Tue, Mar 3 so far", "Mon, Mar 2"])
    expect(page.locator("#days .sum")).to_have_text(["Unknown"] * 2)
    expect(page.locator("#days-unknown")).to_contain_text("its credit is not known")
    expect(page.locator("#stays a")).to_have_text(["tuesday"])
    page.get_by_role("link", name="Mon, Mar 2").click()
    expect(page.locator("#stays tr")).to_contain_text(["mondayMon 03:00"])
