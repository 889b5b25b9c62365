"""Read history on threads of its own, a step at a time, so that it can stop and delays no slot."""

import asyncio
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Result = TypeVar("_Result")

_MOST_AT_ONCE = 8  # Each may hold a sum for every EV. Those that run take turns, step by step.


class Reports:
    def __init__(self) -> None:
        # One thread works while the other waits for the store. More would only crowd out slots.
        self.threads = ThreadPoolExecutor(2, "report")
        self._places = asyncio.Semaphore(_MOST_AT_ONCE)

    async def step(self, work: Callable[[], _Result]) -> _Result:
        return await asyncio.get_running_loop().run_in_executor(self.threads, work)

    async def collect(self, steps: Iterator[_Result]) -> list[_Result]:
        """Return all that `steps` yields. If this is cancelled, no further step is taken."""
        results = []
        async with self._places:
            while (result := await self.step(lambda: next(steps, None))) is not None:
                results.append(result)
        return results
