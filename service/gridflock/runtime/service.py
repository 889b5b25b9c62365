"""The set of pools that this process runs."""

from gridflock.core.errors import ConflictError, NotFoundError, require_id
from gridflock.core.pool import Pool
from gridflock.core.settings import PoolSettings
from gridflock.runtime.worker import PoolWorker

MAX_POOLS = 1_000


class Service:
    def __init__(self) -> None:
        self.workers = {"default": PoolWorker("default", Pool(PoolSettings()))}

    def worker(self, name: str) -> PoolWorker:
        try:
            return self.workers[name]
        except KeyError:
            raise NotFoundError(f"there is no pool {name!r}; create it with PUT") from None

    async def configure(self, name: str, settings: PoolSettings) -> None:
        require_id("pool", name)
        if name in self.workers:
            await self.workers[name].run(lambda pool: pool.configure(settings))
        elif len(self.workers) >= MAX_POOLS:
            raise ConflictError(f"there are already {MAX_POOLS:,} pools; delete one first")
        else:
            self.workers[name] = PoolWorker(name, Pool(settings))

    async def remove(self, name: str) -> None:
        del self.workers[self.worker(name).name]
