"""Decide which troubles are news, and which news goes together. Time is an argument.

An episode is one kind of trouble in one pool. It is news once it has lasted, if it grows much
worse, and once it has stayed away.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

from gridflock.runtime.alerts.troubles import Findings, Kind, Trouble

Turn = Literal["began", "worsened", "ended"]

_LASTS_S = 1.5  # Less than two looks' rest, so three looks in a row make news.
# How long trouble must stay away. Each time that it returns within the memory, it takes the next.
_STAYS_AWAY_S = (4.5, 60.0, 900.0)
_MEMORY_S = 3600.0
_WORSE, _WORSE_AFTER_S = 2, 300.0  # So many times the count that was told, and no sooner.
_COMPANY_S, _LONGEST_WAIT_S = 2.5, 5.0  # News waits for more that is this near, but not for ever.
# With so many messages in this time, the next ones are spaced, and so each holds more.
_MANY, _MANY_WITHIN_S, _SPACING_S = 12, 600.0, 60.0


class Subject(NamedTuple):
    kind: Kind
    pool: str | None  # None for the node itself.


class News(NamedTuple):
    turn: Turn
    troubles: dict[Subject, Trouble]


@dataclass(slots=True)
class _Episode:
    trouble: Trouble
    since: float
    returns: int = 0
    gone_at: float | None = None
    told: Trouble | None = None
    told_at: float = 0.0

    def next_turn(self) -> tuple[Turn, float]:
        """Return what there will be to tell, and when, if nothing changes."""
        if self.told is None:
            return "began", self.since + _LASTS_S if self.gone_at is None else math.inf
        if self.gone_at is not None:
            return "ended", self.gone_at + _STAYS_AWAY_S[min(self.returns, len(_STAYS_AWAY_S) - 1)]
        is_worse = self.trouble.count >= _WORSE * self.told.count
        return "worsened", self.told_at + _WORSE_AFTER_S if is_worse else math.inf


class Episodes:
    def __init__(self) -> None:
        self._open: dict[Subject, _Episode] = {}
        self._ended: dict[Subject, _Episode] = {}
        self._sent_at = deque([-math.inf] * _MANY, _MANY)

    def note(self, pool: str | None, findings: Findings, now: float) -> None:
        for kind, trouble in findings.items():
            subject = Subject(kind, pool)
            episode = self._open.get(subject)
            if trouble and episode:
                episode.trouble, episode.gone_at = trouble, None
            elif trouble:
                last = self._ended.get(subject)
                self._open[subject] = _Episode(trouble, now, last.returns + 1 if last else 0)
            elif episode and episode.gone_at is None:
                episode.gone_at = now
            elif episode and not episode.told and now > (episode.gone_at or 0) + _STAYS_AWAY_S[0]:
                del self._open[subject]

    def inherit(self, subject: Subject, count: int, now: float) -> None:
        """Take on an alert whose beginning an earlier run or another node told."""
        told = Trouble(count)
        self._open.setdefault(subject, _Episode(told, now, told=told, told_at=now))

    def forget(self, matches: Callable[[Subject, bool], bool]) -> None:
        """Drop episodes without a word, chosen by their subject and whether they were told."""
        self._open = {s: e for s, e in self._open.items() if not matches(s, bool(e.told))}

    def pools(self) -> set[str]:
        return {subject.pool for subject in self._open if subject.pool is not None}

    def has_untold(self) -> bool:
        return any(episode.told is None for episode in self._open.values())

    def take_news(self, now: float) -> list[News]:
        self._ended = {s: e for s, e in self._ended.items() if now < e.told_at + _MEMORY_S}
        if now < self._sent_at[0] + _MANY_WITHIN_S and now < self._sent_at[-1] + _SPACING_S:
            return []
        news = [News(turn, due) for turn in get_args(Turn) if (due := self._take(turn, now))]
        self._sent_at.extend([now] * len(news))
        return news

    def _take(self, turn: Turn, now: float) -> dict[Subject, Trouble]:
        turns = {subject: episode.next_turn() for subject, episode in self._open.items()}
        near = {s: at for s, (what, at) in turns.items() if what == turn and at <= now + _COMPANY_S}
        if not near or (max(near.values()) > now and min(near.values()) > now - _LONGEST_WAIT_S):
            return {}
        due = {subject: self._open[subject] for subject, at in near.items() if at <= now}
        for subject, episode in due.items():
            episode.told_at = now
            if turn == "ended":
                self._ended[subject] = self._open.pop(subject)
            else:
                episode.told = episode.trouble
        # An end names those that its beginning did, so that a reader can match the two.
        return {subject: episode.told or episode.trouble for subject, episode in due.items()}
