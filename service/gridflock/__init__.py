"""Real-time control of an aggregator of electric vehicles.

The names in `__all__` are the Python API. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gridflock._public import *  # noqa: F403

__version__ = "0.1.0"
__all__ = [  # noqa: F405
    "ChargerRatings",
    "Commitment",
    "ConflictError",
    "CustomWmra",
    "EvSpec",
    "EvView",
    "Event",
    "EventResult",
    "FleetView",
    "InvalidError",
    "NotFoundError",
    "Pool",
    "PoolSettings",
    "Price",
    "ReadingCounts",
    "Readings",
    "RefusedError",
    "SiteLimits",
    "SiteLoad",
    "SiteView",
    "Slot",
    "SlotResult",
    "Utility",
    "Wear",
    "Wmra",
    "allocate",
]


def __getattr__(name: str) -> object:
    # Loading the compiled core takes a second, which `gridflock --help` should not pay.
    if name in __all__:
        return getattr(import_module("gridflock._public"), name)
    raise AttributeError(f"module 'gridflock' has no attribute {name!r}")
