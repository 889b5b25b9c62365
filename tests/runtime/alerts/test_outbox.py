import asyncio

import pytest
from prometheus_client import CollectorRegistry

from gridflock.runtime.alerts import outbox
from tests.support.receiver import SECRET, STALL, TOKEN, Receiver
from tests.support.server import free_port


@pytest.fixture(autouse=True)
def _hurried(monkeypatch):
    monkeypatch.setattr(outbox, "_FIRST_PAUSE_S", 0.001)


def post(url, count, secret=SECRET):
    """Queue numbered messages, run until none waits, and return a reader of the metrics."""

    async def run():
        box = outbox.Outbox(outbox.Receiver.of(url, secret), registry)
        for number in range(count):
            box.put(b"%d" % number, lambda: None)
        task = asyncio.create_task(box.run())
        while registry.get_sample_value("gridflock_alerts_waiting"):
            await asyncio.sleep(0.01)
        task.cancel()

    registry = CollectorRegistry()
    asyncio.run(asyncio.wait_for(run(), 30))
    return lambda name: registry.get_sample_value(f"gridflock_{name}_total")


def test_a_message_keeps_its_id_and_its_place_through_stalls_errors_and_redirects(monkeypatch):
    monkeypatch.setattr(outbox, "_ANSWER_S", 1.0)
    with Receiver(STALL, 503, 307) as receiver:
        metric = post(receiver.url, 2, f"whsec_b2xk,{SECRET}")
    assert [attempt.body for attempt in receiver.attempts] == [0, 0, 0, 0, 1]
    assert len({(attempt.id, attempt.body) for attempt in receiver.attempts}) == 2
    assert receiver.attempts[0].id != receiver.attempts[-1].id
    assert {attempt.path for attempt in receiver.attempts} == {f"/{TOKEN}"}
    assert (metric("alert_failures"), metric("alerts_sent")) == (3, 2)


def test_a_full_queue_drops_the_oldest_that_waits():
    with Receiver() as receiver:
        metric = post(receiver.url, 103)
    assert receiver.taken == [0, *range(4, 103)]
    assert metric("alerts_dropped") == 3


def test_a_message_for_a_dead_receiver_is_given_up_in_the_end(monkeypatch, caplog):
    monkeypatch.setattr(outbox, "_GIVE_UP_S", 0.0)
    metric = post(f"http://127.0.0.1:{free_port()}/{TOKEN}", 2)
    assert (metric("alert_failures"), metric("alerts_dropped")) == (2, 2)
    assert "no connection" in caplog.records[0].cause
    assert TOKEN not in str([vars(record) for record in caplog.records])


@pytest.mark.parametrize(
    "url",
    ["", "127.0.0.1/x", "ftp://127.0.0.1", "http://", "http://127.0.0.1:99999", "http://[::1"],
)
def test_a_bad_address_is_refused(url):
    with pytest.raises(ValueError, match="--alert-url must look like"):
        outbox.Receiver.of(url, SECRET)


@pytest.mark.parametrize("secret", ["", "whsec_", "not base64!", "whsec_a", f"{SECRET},", "é"])
def test_a_bad_secret_is_refused(secret):
    with pytest.raises(ValueError, match="GRIDFLOCK_ALERT_SECRET"):
        outbox.Receiver.of("http://127.0.0.1/", secret)
