"""Independent masters drive a fleet through a real feed and a real service."""

import math
import socket
import ssl
import time
from contextlib import ExitStack, closing

import pytest
import trustme

from tests.support.feed import QUICK, Feed
from tests.support.masters import MASTERS, Meter
from tests.support.pools import HttpPool, iso, ok
from tests.support.proxy import Proxy
from tests.support.server import Server, wait_for

NAMES = ["echo", "delivered", "load", "baseline", "coming", "capability", "up", "down"]
LIVE = {"clock": "live", "slot_seconds": 0.25, "hold_seconds": 1}
IMPATIENT = QUICK + "probe_seconds = 0.2\nanswer_seconds = 1\n"
both = pytest.mark.parametrize("protocol", MASTERS)


def quickly(protocol):
    """Both protocols, but the other one only in the soak."""
    cases = [pytest.param(p, marks=() if p == protocol else pytest.mark.soak) for p in MASTERS]
    return pytest.mark.parametrize("protocol", cases)


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def with_cars(pool):
    """Four half-full cars of 10 kW each way, which need no charge."""
    for ev_id in "abcd":
        pool.plug_in(ev_id, energy_kwh=20)
    return pool


@pytest.fixture
def fleet(new_pool):
    return with_cars(new_pool(**LIVE))


@pytest.fixture
def start(stack, tmp_path, server, fleet):
    return lambda *flags, **options: stack.enter_context(
        Feed(tmp_path, server.url, fleet.name, *flags, **options)
    )


@pytest.fixture
def dial(stack, protocol):
    return lambda port, **options: stack.enter_context(closing(MASTERS[protocol](port, **options)))


def latest(pool):
    response = pool.get("/setpoints")
    return response.json() if response.is_success else {}


def slot_asking(pool, kw, source="feed"):
    def found():
        slot = latest(pool)
        return slot.get("source") == source and abs(slot["requested_kw"] - kw) < 0.01 and slot

    return wait_for(found)


def told(master, **expected):
    """Wait until the master reads these values, each as (number, quality)."""
    wanted = {
        master.FIRST_REPORT + NAMES.index(name): (pytest.approx(number, abs=0.05), quality)
        for name, (number, quality) in expected.items()
    }
    deadline = time.monotonic() + 20
    while (seen := {at: v for at, v in master.read().items() if at in wanted}) != wanted:
        assert time.monotonic() < deadline, seen
        time.sleep(0.02)


def certificates(folder, name, signer, trusted):
    """Return the paths of the authority to trust, a certificate and its key."""
    issued = signer.issue_cert("127.0.0.1", common_name=name, key_type=trustme.KeyType.RSA)
    paths = [str(folder / f"{name}-{part}.pem") for part in ("ca", "cert", "key")]
    blobs = trusted.cert_pem, issued.cert_chain_pems[0], issued.private_key_pem
    for blob, path in zip(blobs, paths, strict=True):
        blob.write_to_path(path)
    return paths


@both
def test_a_master_drives_the_fleet_and_reads_it_back(protocol, start, dial, fleet):
    feed = start(protocol, points=None)
    master = dial(feed.port).connected()
    assert master.command(master.SETPOINT, 12.5)
    slot = slot_asking(fleet, -12.5)
    assert sum(slot["setpoints_kw"].values()) == pytest.approx(-12.5)
    can = ok(fleet.get("/capacity"))
    assert can["offer_kw"] > 0
    told(master, echo=(12.5, "good"), delivered=(12.5, "estimated"), baseline=(0, "good"))
    told(master, **{n: (can[f"{n}_kw"], "good") for n in ("up", "down")})
    told(master, capability=(can["offer_kw"], "good"))

    for bad in (math.nan, math.inf, 1e30, -2e6):
        assert not master.command(master.SETPOINT, bad)
    assert not master.command(master.CAPACITY, -1)
    assert not master.command(master.SETPOINT + 7, 1)
    seen = latest(fleet)["slot"]
    wait_for(lambda: latest(fleet)["slot"] > seen + 5)  # Longer than the hold.
    assert (latest(fleet)["source"], latest(fleet)["requested_kw"]) == ("feed", -12.5)

    assert master.command(master.CAPACITY, 20)
    assert not master.command(master.SETPOINT, 22, select=True)
    assert master.command(master.SETPOINT, -8, select=True)
    slot_asking(fleet, 8)

    def meters_show_7_kw():
        ok(fleet.post("/readings", {"ev_ids": list("abcd"), "power_kw": [1.75] * 4}))
        return master.read()[master.FIRST_REPORT + 2] == (pytest.approx(7, abs=0.3), "good")

    wait_for(meters_show_7_kw)
    assert master.read()[master.FIRST_REPORT + 1] == (pytest.approx(-7, abs=0.6), "good")
    assert feed.stop() == 0
    assert latest(fleet)["requested_kw"] == 0
    assert "Traceback" not in feed.log


@both
def test_over_tls_only_a_master_with_the_right_certificate_is_heard(
    protocol, start, dial, fleet, tmp_path
):
    ours, theirs = (trustme.CA(key_type=trustme.KeyType.RSA) for _ in range(2))
    ca, cert, key = certificates(tmp_path, "feed", ours, ours)
    feed = start(protocol, "--tls-ca", ca, "--tls-cert", cert, "--tls-key", key)
    master = dial(feed.port, tls=certificates(tmp_path, "master", ours, ours)).connected()
    assert master.command(master.SETPOINT, 6)
    told(master, echo=(6, "good"), delivered=(6, "estimated"))
    for tls in (None, certificates(tmp_path, "stranger", theirs, ours)):
        assert not is_answered(protocol, feed.port, tls)
    assert is_answered(protocol, feed.port, certificates(tmp_path, "second", ours, ours))
    assert latest(fleet)["requested_kw"] == -6


def is_answered(protocol, port, tls=None, source="127.0.0.1"):
    """Send a protocol's test of the link, and see whether its answer comes."""
    ask, answer = {
        "dnp3": ("056405c90a000100feda", b"\x05\x64"),
        "iec104": ("680443000000", b"\x68\x04\x83"),
    }[protocol]
    with ExitStack() as stack:
        link = stack.enter_context(socket.create_connection(("127.0.0.1", port), 10, (source, 0)))
        try:
            if tls:
                context = ssl.create_default_context(cafile=tls[0])
                context.load_cert_chain(*tls[1:])
                link = stack.enter_context(context.wrap_socket(link, server_hostname="127.0.0.1"))
            link.sendall(bytes.fromhex(ask))
            return link.recv(64).startswith(answer)
        except OSError:
            return False


@quickly("dnp3")
def test_a_peer_that_is_not_listed_is_turned_away(protocol, start):
    feed = start(protocol, "--allow", "192.0.2.0/24")
    assert not is_answered(protocol, feed.port)
    assert "it is not in --allow" in feed.log


@quickly("dnp3")
def test_the_setpoint_lives_and_dies_with_the_link_that_gave_it(
    protocol, start, dial, fleet, stack
):
    feed = start(protocol, "--allow", "127.0.0.1", points=IMPATIENT)
    proxy = stack.enter_context(Proxy(feed.port))
    first, second = (dial(port) for port in (feed.port, proxy.port))
    for master in (first, second):
        if protocol == "iec104":
            master.connection.protocol_parameters.receive_window_size = 1  # Within our short t1.
        master.connected()
    assert first.command(first.SETPOINT, 5)
    socket.create_connection(("127.0.0.1", feed.port)).close()
    told(second, echo=(5, "good"))
    assert second.command(second.SETPOINT, 9)
    first.close()
    time.sleep(1.5)  # The second master says nothing, but answers the probes.
    assert (latest(fleet)["source"], latest(fleet)["requested_kw"]) == ("feed", -9)

    fleet.plug_in("due", energy_kwh=5, target_energy_kwh=30, departure_at=iso(time.time() + 3600))
    proxy.go_dark(new_too=True)
    assert slot_asking(fleet, 0, "service")["setpoints_kw"] == pytest.approx(
        dict.fromkeys("abcd", 0) | {"due": 10}
    )


@both
@pytest.mark.soak
def test_a_baseline_that_is_fixed_ahead_is_reported(protocol, start, dial, fleet):
    fleet.configure(**LIVE, baseline_lead_seconds=900)
    fleet.plug_in("due", energy_kwh=5, target_energy_kwh=30, departure_at=iso(time.time() + 3600))
    master = dial(start(protocol).port).connected()
    # 25 kWh in an hour is more than the car can take, so it charges at its full 10 kW.
    told(master, coming=(10, "good"))


@both
@pytest.mark.soak
def test_addresses_scale_and_sign_are_settings(protocol, start, dial, fleet):
    points = """
        scale = 0.1
        positive = "charges"
        station = 7
        outstation = 7
        points.setpoint.address = 300
        points.load = {address = 400, scale = -1000}
    """
    master = dial(start(protocol, points=QUICK + points).port, station=7).connected()
    assert master.command(300, 125, whole=True)
    slot_asking(fleet, 12.5)
    told(master, echo=(125, "good"), delivered=(125, "estimated"))
    assert master.read()[400] == (pytest.approx(-0.0125), "estimated")
    if protocol == "dnp3":
        assert master.read_range(2, 1, 1) == {1: (125, "estimated")}


@both
@pytest.mark.parametrize("cut", ["client", "server"])
@pytest.mark.soak
def test_a_master_that_comes_back_must_command_again(protocol, cut, start, dial, fleet, stack):
    proxy = stack.enter_context(Proxy(start(protocol).port))
    master = dial(proxy.port).connected()
    assert master.command(master.SETPOINT, 5)
    slot_asking(fleet, -5)
    proxy.reset(cut)
    slot_asking(fleet, 0, "service")
    master = dial(proxy.port).connected()
    told(master, echo=(0, "good"))
    assert master.command(master.SETPOINT, 4)
    slot_asking(fleet, -4)


@both
@pytest.mark.soak
def test_either_process_may_be_killed(protocol, stack, tmp_path, dial):
    keys = {f"GRIDFLOCK_{role}_KEY": f"{role}-key-for-tests" for role in ("ADMIN", "FEED", "READ")}
    service = stack.enter_context(Server(tmp_path / "service", env=keys))
    service.http.headers["Authorization"] = f"Bearer {keys.pop('GRIDFLOCK_ADMIN_KEY')}"
    fleet = with_cars(HttpPool(service.http, **LIVE))
    feed = stack.enter_context(Feed(tmp_path / "feed", service.url, fleet.name, protocol, env=keys))
    master = dial(feed.port).connected()
    assert master.command(master.SETPOINT, 5)
    told(master, delivered=(5, "estimated"))

    service.kill()
    wait_for(lambda: {quality for _, quality in master.read().values()} == {"bad"})
    assert master.command(master.SETPOINT, 7)
    service.start()
    slot_asking(fleet, -7)
    told(master, echo=(7, "good"), delivered=(7, "estimated"))

    feed.kill()
    slot_asking(fleet, 0, "service")
    feed.start()
    master.connected()
    told(master, echo=(0, "good"))
    assert master.command(master.SETPOINT, 3)
    slot_asking(fleet, -3)


@quickly("iec104")
def test_points_are_bad_while_the_service_is_out_of_reach(
    protocol, stack, tmp_path, server, fleet, dial
):
    route = stack.enter_context(ExitStack())
    proxy = route.enter_context(Proxy(server.port))
    now = time.time()
    ok(fleet.put("/prices", {"prices": [{"time": iso(now - 60), "energy_price": 0.3}]}))
    block = {"start": iso(now - 60), "end": iso(now + 3600), "up_kw": 10, "down_kw": 4}
    ok(fleet.put("/commitments", {"blocks": [block]}))
    url = f"http://127.0.0.1:{proxy.port}"
    master = dial(stack.enter_context(Feed(tmp_path, url, fleet.name, protocol)).port).connected()
    told(master, echo=(0, "good"))
    assert not master.command(master.SETPOINT, -5)  # More than was sold that way.
    assert master.command(master.SETPOINT, 5)
    told(master, delivered=(5, "estimated"))
    assert master.command(master.CAPACITY, 100)
    assert master.command(master.SETPOINT, 100)
    slot = slot_asking(fleet, -100)  # The cars have 40 kW. The rest costs the pool's own price.
    assert slot["external_cost"] == pytest.approx(0.3 * 60 * 0.25 / 3600, rel=0.02)
    route.close()
    told(master, echo=(100, "bad"), delivered=(40, "bad"))


def test_the_fleet_follows_a_frequency_meter_until_it_fails(start, fleet, stack):
    fleet.configure(**LIVE, frequency_response="fcr")
    meter = stack.enter_context(closing(Meter()))
    proxy = stack.enter_context(Proxy(meter.port))
    meter.show(49.9)
    flags = "--meter", f"127.0.0.1:{proxy.port}", "--capacity-kw", 20
    feed = start("modbus", *flags, points="meter = {silence_seconds = 0.6, poll_seconds = 0.1}")
    # Half of the 200 mHz at which all is given.
    assert sum(slot_asking(fleet, -10)["setpoints_kw"].values()) == pytest.approx(-10, abs=0.01)
    meter.show(math.nan)
    slot_asking(fleet, 0)
    assert "check meter.format" in feed.log
    meter.show(50.05)
    slot_asking(fleet, 5)
    proxy.go_dark(new_too=True)
    slot_asking(fleet, 0, "service")
    proxy.heal()
    slot_asking(fleet, 5)
    assert feed.stop() == 0


@pytest.mark.soak
def test_a_meter_may_count_millihertz_low_word_first(start, fleet, stack):
    fleet.configure(**LIVE, frequency_response="fcr")
    now = time.time()
    block = {"start": iso(now - 60), "end": iso(now + 3600), "up_kw": 8, "down_kw": 4}
    ok(fleet.put("/commitments", {"blocks": [block]}))
    meter = stack.enter_context(closing(Meter()))
    meter.bank.set_input_registers(70, [49_950, 0])
    points = """[meter]
        registers = "input"
        address = 70
        format = "uint32"
        word_order = "little"
        scale = 0.001
    """
    start("modbus", "--meter", f"127.0.0.1:{meter.port}", points=points)
    slot_asking(fleet, -2)
