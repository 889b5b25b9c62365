"""One of several processes that share a database: run some pools, and know who runs the rest."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from gridflock.core.settings import PoolSettings
from gridflock.runtime.errors import MovedError, UnavailableError
from gridflock.runtime.service import Service
from gridflock.runtime.worker import PoolWorker
from gridflock.store import ownership
from gridflock.store.errors import StoreError
from gridflock.store.journal import Journal
from gridflock.store.ownership import LEASE_S, View
from gridflock.store.postgres import PostgresStore

_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)

_BEAT_S = 0.2
_RETRY_OPEN_S = 2.0
_AWAY = "the database cannot be reached; send this again"


class Node(Service):
    def __init__(self, store: PostgresStore, retention_s: float, url: str | None) -> None:
        super().__init__(store, retention_s)
        self.resources.shared = True
        self._store, self._url = store, url
        self._view = View({}, 1, has_lapsed=False)
        self._renewed_at = self._connected_since = -math.inf
        self._moving: dict[str, asyncio.Task[None]] = {}  # Pools being opened or closed here.
        self._unowned_since: dict[str, float] = {}
        # The heartbeat has a thread to itself, so that no other work can make it late.
        self._thread, self._one_beat = ThreadPoolExecutor(1, "heartbeat"), asyncio.Lock()
        self._beating: asyncio.Task[None] | None = None

    async def start(self, url: str) -> None:
        self._url = self._url or url
        self._create_default()
        await self._beat()
        await asyncio.gather(*self._moving.values())
        self._beating = asyncio.create_task(self._keep_beating())

    async def begin_stopping(self) -> None:
        """Hand every pool over. Until the socket closes, requests are passed to the new owners."""
        await super().begin_stopping()
        await asyncio.gather(*self._moving.values())
        await asyncio.gather(*(self._close(name) for name in list(self.workers)))
        async with self._one_beat:
            self._url = None
            with suppress(StoreError):
                await self._call(lambda: ownership.resign(self._store))
        await asyncio.sleep(3 * _BEAT_S)  # So that no other node is still sending here.

    async def stop(self) -> None:
        if self._beating and self._url:
            await self.begin_stopping()
        if self._beating:
            self._beating.cancel()
        await super().stop()

    @property
    def _in_touch(self) -> bool:
        return time.monotonic() < self._renewed_at + LEASE_S

    async def check_ready(self) -> None:
        if not self._in_touch:
            raise UnavailableError(_AWAY)
        await super().check_ready()

    def worker(self, name: str) -> PoolWorker:
        if name in self._view.owners and not (name in self.workers and self._in_touch):
            raise MovedError(f"pool {name!r} is moving between nodes; send this again")
        return super().worker(name)

    async def names(self) -> list[str]:
        return await self.with_store(lambda store: store.pools())

    async def locate(self, name: str) -> str | None:
        if not (self._in_touch and name in self._view.owners):
            try:
                await asyncio.wait_for(asyncio.shield(self._look()), LEASE_S)
            except TimeoutError:
                raise UnavailableError(_AWAY) from None
            if not self._in_touch:
                raise UnavailableError(_AWAY)
        if name in self.workers or name not in self._view.owners:
            return None
        owner = self._view.owners[name]
        if owner is None or owner.node == self._store.node:
            raise MovedError(f"pool {name!r} has no owner ready just now; send this again")
        return owner.url

    async def _add(self, name: str, settings: PoolSettings) -> None:
        await self._create(name, settings)
        await self._look()
        raise MovedError(f"pool {name!r} is being given an owner; send this again")

    async def remove(self, name: str) -> None:
        await super().remove(name)
        await self._look()

    async def _call(self, work: Callable[[], _Result]) -> _Result:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    async def _keep_beating(self) -> None:
        while True:
            await self._look()
            await asyncio.sleep(_BEAT_S)

    async def _look(self) -> None:
        """Beat, unless a beat that began after this was asked for has already been."""
        asked_at = time.monotonic()
        async with self._one_beat:
            if self._renewed_at > asked_at:
                return
            try:
                await self._beat()
            except StoreError as error:
                if self._connected_since > -math.inf:
                    _log.error("the database failed", extra={"cause": str(error)})
                self._connected_since = -math.inf

    async def _beat(self) -> None:
        store = self._store
        await self._renew()
        if self._url and not self.resources.stopping:
            # After an outage every lease has lapsed, and the others deserve time to renew theirs.
            if self._view.has_lapsed and self._renewed_at > self._connected_since + LEASE_S:
                await self._call(lambda: ownership.evict_lapsed(store))
                await self._renew()
            if wanted := self._to_claim():
                await self._call(lambda: ownership.claim(store, wanted))
                await self._renew()
            self._open_and_shed()

    async def _renew(self) -> None:
        began = time.monotonic()
        self._view = await self._call(lambda: ownership.renew(self._store, self._url))
        if self._connected_since == -math.inf or began > self._renewed_at + LEASE_S:
            self._connected_since = began
        # What was lost goes before the lease counts as renewed, so it is never read again.
        mine = self._mine()
        for name, worker in list(self.workers.items()):
            if mine.get(name) != worker.lease.epoch:
                _log.info("pool lost", extra={"pool": name})
                self._move(name, self.workers.pop(name).close())
        self._renewed_at = began

    def _mine(self) -> dict[str, int]:
        owners, node = self._view.owners.items(), self._store.node
        return {name: owner.epoch for name, owner in owners if owner and owner.node == node}

    @property
    def _fair_share(self) -> int:
        return math.ceil(len(self._view.owners) / max(self._view.nodes, 1))

    def _to_claim(self) -> list[str]:
        """Return a fair share of the free pools, and any that the others have left for too long."""
        now, free = time.monotonic(), [n for n, owner in self._view.owners.items() if not owner]
        self._unowned_since = {name: self._unowned_since.get(name, now) for name in free}
        room = self._fair_share - len(self._mine())
        return [n for k, n in enumerate(free) if k < room or now > self._unowned_since[n] + LEASE_S]

    def _open_and_shed(self) -> None:
        mine = self._mine()
        for name in mine.keys() - self.workers.keys() - self._moving.keys():
            self._move(name, self._open(name, mine[name]))
        if len(mine) > self._fair_share and not (self._moving or self._view.has_lapsed):
            # The smallest, as a pool answers nothing while its new owner reads it.
            name = min(
                self.workers.values(), key=lambda w: len(w.latest.ev_ids) if w.latest else 0
            ).name
            self._move(name, self._close(name))

    def _move(self, name: str, work: Coroutine[Any, Any, None]) -> None:
        self._moving[name] = asyncio.create_task(work)
        self._moving[name].add_done_callback(lambda _: self._moving.pop(name, None))

    async def _open(self, name: str, epoch: int) -> None:
        try:
            journal = await asyncio.to_thread(Journal, self._store, name, epoch)
        except StoreError as error:
            _log.error("a pool cannot be opened", extra={"pool": name, "cause": str(error)})
            await asyncio.sleep(_RETRY_OPEN_S)
            return
        if self._mine().get(name) == epoch:
            self._adopt(journal)

    async def _close(self, name: str) -> None:
        if worker := self.workers.pop(name, None):
            await worker.close()
            with suppress(StoreError):  # The lease lapses, or else the pool is opened here again.
                await self._call(lambda: ownership.release(self._store, name))
            _log.info("pool handed over", extra={"pool": name})
            self._view.owners[name] = None
