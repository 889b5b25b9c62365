"""Run one pool's commands one at a time, slots first."""

import asyncio
import logging
import time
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
        self._occupied_since: float | None = None
        self._timer: asyncio.TimerHandle | None = None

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
        self._keep_time()

    def _own_slot_due(self) -> float | None:
        state = self._pool.state
        if state.settings.clock != "live" or not state.fleet.plugged:
            self._occupied_since = None
            return None
        self._occupied_since = self._occupied_since or time.time()
        due = self._occupied_since + state.settings.hold_s
        if latest := state.latest:
            due = max(due, latest.valid_until if latest.source == "feed" else state.slot_end)
        return due

    def _keep_time(self) -> None:
        if self._timer:
            self._timer.cancel()
        if (due := self._own_slot_due()) is not None:
            self._timer = asyncio.get_running_loop().call_later(due - time.time(), self._tick)

    def _tick(self) -> None:
        def own_slot(pool: Pool) -> None:
            if (due := self._own_slot_due()) is not None and time.time() >= due:
                pool.step_unfed(time.time())

        self._urgent.append(_Job(own_slot, asyncio.get_running_loop().create_future()))
        self._task = self._task or asyncio.create_task(self._drain())

    def _execute(self, job: _Job) -> None:
        try:
            job.result = job.run(self._pool)
        except Exception as error:
            job.error = error
            if not isinstance(error, RefusedError):
                _log.exception("a command failed")
