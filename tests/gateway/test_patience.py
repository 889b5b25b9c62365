"""The habits of chargers that take a minute or more to show."""

import time

import pytest

from tests.support.depot import Bay, running_depot

pytestmark = pytest.mark.soak
WATCH_S = 100  # Over two rounds of pings, and of a one-phase car being taken for a stalled one.
BAYS = {
    "slow": Bay("1.6", "slow"),
    "slow-2.1": Bay("2.1", "slow"),
    "no-pong": Bay("1.6", "no-pong"),
    "one-phase": Bay("1.6", table='unit = "A"', car={"phases": 1}),
    "steady": Bay("1.6", limits_kw=(50, 50)),
    "ordered": Bay(
        "1.6", "no-charge", "ev = { usual_needed_kwh = 0.15, usual_stay_hours = 0.025 }"
    ),
}


@pytest.fixture(scope="module")
def depot(server, tmp_path_factory):
    with running_depot(server, tmp_path_factory.mktemp("gateway"), BAYS) as depot:
        depot.draws("steady", 10.5, 11)
        depot.yard.chargers["steady"].received.clear()
        time.sleep(WATCH_S)
        yield depot


def test_a_constant_limit_spares_the_flash(depot):
    # A limit that lasted only as long as a setpoint, 10 s, would be sent about twice as often.
    assert depot.yard.chargers["steady"].received["SetChargingProfile"] <= WATCH_S / 10


def test_a_one_phase_car_keeps_its_current(depot):
    assert depot.yard.power_kw("one-phase") >= 1.38
    assert depot.yard.chargers["one-phase"].car.pauses == 0


def test_a_car_without_a_charge_reading_gets_what_was_ordered(depot):
    assert depot.yard.chargers["ordered"].car.imported_kwh >= 0.15 * 0.97


@pytest.mark.parametrize("name", ["slow", "slow-2.1", "no-pong"])
def test_a_charger_is_controlled_at_its_own_pace(depot, name):
    for tight, limit_kw in enumerate(BAYS[name].limits_kw):
        depot.set(tight=bool(tight))
        depot.draws(name, limit_kw - 1, limit_kw, seconds=40)
    assert depot.yard.chargers[name].connections == 1
