"""Run one pool's commands one at a time, slots first."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from gridflock.core.errors import RefusedError
from gridflock.core.pool import Pool
from gridflock.runtime.errors import BusyError

_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)

MAX_WAITING_JOBS = 2_000


@dataclass(slots=True)
class _Job:
    run: Callable[[Pool], Any]
    future: asyncio.Future[Any]
    result: Any = None
    error: Exception | None = None


class PoolWorker:
    def __init__(self, name: str, pool: Pool) -> None:
        self.name, self._pool = name, pool
        self.settings, self.latest = pool.settings, pool.state.latest
        self._urgent: deque[_Job] = deque()
        self._ordinary: deque[_Job] = deque()
        self._task: asyncio.Task[None] | None = None

    async def read(self, look: Callable[[Pool], _Result]) -> _Result:
        return await self.run(look) if self._task else look(self._pool)

    async def run(self, command: Callable[[Pool], _Result], *, urgent: bool = False) -> _Result:
        queue = self._urgent if urgent else self._ordinary
        if len(queue) >= MAX_WAITING_JOBS:
            raise BusyError(f"pool {self.name!r} has too many writes waiting; try again shortly")
        future: asyncio.Future[_Result] = asyncio.get_running_loop().create_future()
        queue.append(_Job(command, future))
        self._task = self._task or asyncio.create_task(self._drain())
        return await future

    async def _drain(self) -> None:
        while queue := self._urgent or self._ordinary:
            job = queue.popleft()
            await asyncio.to_thread(self._execute, job)
            self.settings, self.latest = self._pool.settings, self._pool.state.latest
            if job.future.done():
                continue
            if job.error:
                job.future.set_exception(job.error)
            else:
                job.future.set_result(job.result)
        self._task = None

    def _execute(self, job: _Job) -> None:
        try:
            job.result = job.run(self._pool)
        except Exception as error:
            job.error = error
            if not isinstance(error, RefusedError):
                _log.exception("a command failed")
