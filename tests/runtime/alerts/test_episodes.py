"""What becomes news, with a look each second on a clock of the test's own."""

import json

from gridflock.runtime.alerts.episodes import Episodes, News, Subject
from gridflock.runtime.alerts.troubles import Trouble
from gridflock.runtime.alerts.wording import body_of


def news_of(count_at, seconds, pools=1):
    """Return each message's time, turn and number of pools."""
    episodes, told = Episodes(), []
    for now in range(seconds):
        for pool in range(pools):
            count = int(count_at(now, pool))
            episodes.note(str(pool), {"targets_at_risk": Trouble(count) if count else None}, now)
        told += [(now, news.turn, len(news.troubles)) for news in episodes.take_news(now)]
    return told


def test_a_passing_trouble_is_no_news():
    assert news_of(lambda now, _: now % 20 == 0, 100) == []


def test_a_quick_flicker_is_one_alert():
    assert news_of(lambda now, _: now <= 60 and now % 2 == 0, 100) == [
        (2, "began", 1),
        (66, "ended", 1),
    ]


def test_a_slow_flicker_soon_stays_open_and_ends_when_it_has_stopped():
    told = news_of(lambda now, _: now < 7200 and now % 120 < 10, 9000)
    assert [turn for _, turn, _ in told] == ["began", "ended"] * 3
    assert (told[-2][0], told[-1][0]) == (242, 7090 + 900)


def test_pools_that_fail_within_seconds_share_their_messages():
    told = news_of(lambda now, pool: pool % 4 <= now < 30 + pool % 3, 60, pools=1000)
    assert told == [(5, "began", 1000), (37, "ended", 1000)]


def test_a_long_run_of_pools_failing_slows_to_a_message_a_minute_and_leaves_none_out():
    told = news_of(lambda now, pool: now >= 5 * pool, 600, pools=100)
    assert sum(pools for *_, pools in told) == 100
    assert len(told) <= 12 + 600 / 60


def test_an_alert_is_told_again_only_if_it_has_doubled():
    told = news_of(lambda now, _: 2 if now < 10 else 3 if now < 400 else 4, 2000)
    assert told == [(2, "began", 1), (400, "worsened", 1)]


def test_a_message_names_few_from_each_pool_and_its_text_holds_no_markup():
    troubles = {
        Subject("targets_at_risk", "large"): Trouble(5000, tuple("abcde")),
        Subject("targets_at_risk", "small"): Trouble(1, ("<!channel>",)),
    }
    body = json.loads(body_of(News("began", troubles), "node-a", 0))
    assert body["text"] == (
        "Alert: 5,001 targets at risk (a in pool large, _!channel_ in pool small, b in pool large, "
        "c in pool large, d in pool large and 4,996 more). From Gridflock on node-a."
    )
    assert body["data"]["alerts"][0]["affected"][1] == {"pool": "small", "id": "<!channel>"}
