"""What the pools of one process share."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from gridflock.runtime.metrics import Metrics
from gridflock.store.base import Store


def _threads(count: int, name: str) -> Callable[[], ThreadPoolExecutor]:
    return lambda: ThreadPoolExecutor(count, name)


@dataclass(slots=True)
class Resources:
    store: Store
    retention_s: float
    metrics: Metrics = field(default_factory=Metrics)
    # Each kind of work has its own threads, so that no kind can use up another's.
    commands: ThreadPoolExecutor = field(default_factory=_threads(16, "pool"))
    upkeep: ThreadPoolExecutor = field(default_factory=_threads(1, "upkeep"))
    store_fault: str | None = None  # Why the latest write failed, until one succeeds.
    shared: bool = False  # Whether other processes write to the store.
    stopping: bool = False
