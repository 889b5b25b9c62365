"""A grid operator's DNP3 master, which sends setpoints to a feed and shows what it reports."""

import asyncio
import time
from collections.abc import Callable, Sequence
from itertools import cycle

from py1815.master import Master, Outstation, Tasks
from py1815.objects import AnalogQuality

from gridflock.feed.settings import Settings

_POLL_S = 2.0
_CONNECT_S = 10.0  # The feed may be starting too.
_SHOWN = ("echo", "delivered", "load", "baseline")


class OperatorError(Exception):
    """The feed cannot be reached, or refuses a setpoint."""


async def _reports(station: Outstation, settings: Settings) -> str:
    if not (await station.scan("class0")).complete:
        raise ConnectionError
    layout, shown = settings.layout("dnp3"), []
    for name in _SHOWN:
        point = station.store.analog_input(layout[name].address)
        is_good = point and (point.flags or 0) & AnalogQuality.ONLINE
        shown.append(f"{name} {point.value:.1f}" if point and is_good else f"{name} unknown")
    return "   ".join(shown)


async def run_operator(
    host: str,
    port: int,
    settings: Settings,
    setpoints: Sequence[float],
    every_s: float,
    show: Callable[[str], None],
) -> None:
    """Send the setpoints in turn, round and round. All numbers are in the wire's units."""
    address = settings.layout("dnp3")["setpoint"].address
    try:
        async with Master() as master:
            station = await master.add(
                "feed",
                host=host,
                port=port,
                wait=_CONNECT_S,
                outstation_address=settings.outstation,
                master_address=settings.master,
                tasks=Tasks.none(),
                reconnect=None,
            )
            for setpoint in cycle(setpoints):
                sent = await station.operate(analog_outputs={address: setpoint}, variation=3)
                if sent.accepted is None:
                    raise ConnectionError
                if not sent.accepted:
                    raise OperatorError(
                        f"the feed refused {setpoint:g}; keep within what is sold and its limit_kw"
                    )
                until = time.monotonic() + every_s
                while (left_s := until - time.monotonic()) > 0:
                    await asyncio.sleep(min(left_s, _POLL_S))
                    show(await _reports(station, settings))
    except OSError:
        raise OperatorError(
            f"no answer from {host} port {port}; run `gridflock feed --protocol dnp3` there, "
            "with the same --points"
        ) from None
