"""The set of pools that this process runs."""

import asyncio
import logging
from collections.abc import Callable
from typing import TypeVar

from gridflock.core.errors import ConflictError, NotFoundError, require_id
from gridflock.core.settings import PoolSettings
from gridflock.runtime.errors import UnavailableError
from gridflock.runtime.resources import Resources
from gridflock.runtime.worker import PoolWorker
from gridflock.store.base import Store
from gridflock.store.errors import StoreError
from gridflock.store.journal import Journal, create_pool

_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)

MAX_POOLS = 1_000


class Service:
    def __init__(self, store: Store, retention_s: float) -> None:
        self.resources = Resources(store, retention_s)
        self.workers: dict[str, PoolWorker] = {}
        self._changing_pools = asyncio.Lock()

    async def start(self, url: str) -> None:
        """Restore every pool, or raise StoreError: half a store is never served."""
        self._create_default()
        store = self.resources.store
        for journal in [Journal(store, name) for name in store.pools()]:
            self._adopt(journal)

    def _create_default(self) -> None:
        if self.resources.store.is_new():
            create_pool(self.resources.store, "default", PoolSettings())

    def _adopt(self, journal: Journal) -> None:
        state = journal.pool.state
        self.workers[journal.lease.pool] = PoolWorker(self.resources, journal)
        counts = {"evs": len(state.fleet), "slots": state.progress.slots}
        _log.info("pool opened", extra={"pool": journal.lease.pool, **counts})

    async def begin_stopping(self) -> None:
        self.resources.stopping = True
        for worker in self.workers.values():
            worker.announce()

    async def stop(self) -> None:
        await asyncio.gather(*(worker.close() for worker in self.workers.values()))
        self.resources.upkeep.shutdown(wait=False, cancel_futures=True)
        self.resources.store.close()

    def worker(self, name: str) -> PoolWorker:
        try:
            return self.workers[name]
        except KeyError:
            raise NotFoundError(f"there is no pool {name[:128]!r}; create it with PUT") from None

    async def names(self) -> list[str]:
        return sorted(self.workers)

    async def locate(self, name: str) -> str | None:
        """Return the address of the node that owns a pool, or None to answer here."""
        return None

    async def with_store(self, use: Callable[[Store], _Result]) -> _Result:
        """Use the store on another thread."""
        try:
            return await asyncio.to_thread(use, self.resources.store)
        except StoreError as error:
            _log.error("the store failed", extra={"cause": str(error)})
            self.resources.metrics.store_failures.inc()
            raise UnavailableError("the store failed; the log has the cause") from None

    async def check_ready(self) -> None:
        if self.resources.stopping:
            raise UnavailableError("the service is stopping")
        if self.resources.store_fault:
            await self.with_store(lambda store: store.probe())
            self.resources.store_fault = None

    async def configure(self, name: str, settings: PoolSettings) -> None:
        require_id("pool", name)
        async with self._changing_pools:
            if name not in self.workers:
                await self._add(name, settings)
        if self.worker(name).settings != settings:
            await self.worker(name).run(lambda pool: pool.configure(settings))
            _log.info("pool configured", extra={"pool": name, "settings": settings})

    async def _add(self, name: str, settings: PoolSettings) -> None:
        await self._create(name, settings)
        self._adopt(await self.with_store(lambda store: Journal(store, name)))

    async def _create(self, name: str, settings: PoolSettings) -> None:
        if len({name, *await self.names()}) > MAX_POOLS:
            raise ConflictError(f"there are already {MAX_POOLS:,} pools; delete one first")
        await self.with_store(lambda store: create_pool(store, name, settings))

    async def remove(self, name: str) -> None:
        async with self._changing_pools:
            worker = self.worker(name)
            await worker.delete()
            self.workers.pop(name, None)
            await worker.close()
        _log.info("pool deleted", extra={"pool": name})
